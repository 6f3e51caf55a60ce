"""The kernels that compare the terms with rows, and the vote that follows with `atol`."""

import math
from typing import NamedTuple

import numpy as np

from ..._algebra import bits
from ..._algebra.arrays import (
    Array,
    Count,
    Flag,
    Real,
    either,
    is_complex,
    largest_part,
    namespace,
    norm,
)
from ..._algebra.indexing import ABSENT, looked_up, scatter_add
from ..outcome import Diagnosis
from ..runner import RowsAt, Runner
from ..survey import Chunk, Survey, add_block
from ..terms import Terms
from ..tolerance import ENTRY_SLACK, Tolerance, reaches
from . import sample
from .fold import Sweep, bin_of, to_bins
from .plan import Demand, Plan
from .policy import FEWEST_BITS, TABLES_PER_BLOCK
from .sample import Claim
from .state import Slices, State, Witness

_TAIL_SLACK = 16
"""The peak of a quadratic form of signs, in root mean squares, over some million rows."""
_FLOOR_SLACK = 4
"""A floor from a few bins can be this much too low."""
_INTEGER_SLACK = 1 / 8
_VOTE_BINS_PER_POWER = 32
_VOTE_LEVEL = 1.25
"""With these two, a term of 2·atol stays unheard in one fold with a chance of at most 1/9."""


class Tally(NamedTuple):
    """The parts of the state that a check adds to."""

    slices: Slices
    scale: Real
    witness: Witness
    pull: Array | None = None
    n_rows: Count = 0
    coherent: Flag = False
    """Whether the rows are special ones, in which small things may all add up."""


class Audit(NamedTuple):
    """What the decision needs to know of a check so far."""

    wanted: Demand
    polled: Demand
    n_found: Count
    n_visible: Count
    """The terms above the entry tolerance."""
    largest_slice: Count
    rms: Real
    peak: Real
    """These two are of the worst slice."""
    residual: Real
    scale: Real


def _limits(tally: Tally, terms: Terms, tolerance: Tolerance, n_qubits: int) -> Array:
    """The largest residual entry that each slice may have.

    Terms under the threshold add up to the slice's floor in most rows. In special rows the n²/2
    terms of a two-body tail reach n times as much, and the rounding of all terms adds up too.
    """
    xp, floor = namespace(terms.z), tally.slices.floor
    if tolerance.atol is not None:
        return xp.full(len(floor), tolerance.entry)
    total = xp.maximum(scatter_add(terms.slice, xp.abs(terms.weight), len(floor)), tolerance.scale)
    rounded = xp.where(tally.coherent, ENTRY_SLACK * tolerance.rounding * total, 0)
    if tolerance.integral:
        return xp.maximum(tolerance.entry, xp.minimum(rounded, _INTEGER_SLACK))
    floor = xp.maximum(floor, xp.where(tally.coherent, tally.slices.sampled, 0))
    return xp.maximum(xp.maximum(tolerance.entry, rounded), (_TAIL_SLACK + 2 * n_qubits) * floor)


def _compare(tally: Tally, claim: Claim, chunk: Chunk, *, n_qubits: int, block_bits: int) -> Tally:
    """The tally with the chunk's residual added. The first row of a check begins it anew."""
    (slices, scale, witness, pull, n_rows, _), rows, terms = tally, chunk.rows, claim.terms
    xp, shape = namespace(rows), (len(slices.peak), len(rows))
    origins = xp.where(chunk.numbers < shape[0], chunk.numbers * len(rows), ABSENT)
    table = add_block(xp.zeros(math.prod(shape), terms.weight.dtype), origins, chunk.block)
    tolerance = chunk.survey.tolerance.seeing(scale).seeing(largest_part(table))
    residual = sample.residual(table.reshape(shape), claim, rows, block_bits)

    # In this unit, squares neither overflow nor underflow.
    unit = xp.maximum(tolerance.scale, largest_part(terms.weight))
    unit = xp.where(unit > 0, unit, 1)
    power = (residual.real / unit) ** 2
    power = power + (residual.imag / unit) ** 2 if is_complex(residual) else power
    allowed = (_limits(tally, terms, tolerance, n_qubits) / unit) ** 2
    found = (power > allowed[:, None]).sum(axis=1, dtype=np.int32)
    if len(found):
        row = power[number := found.argmax()].argmax()
        # The entry itself is kept, since later terms may come to explain it.
        seen = Witness(rows[row], number.astype(np.int32), table.reshape(shape)[number, row])
        witness = either(found[number] > 0, seen, witness)

    earlier = slices.peak, slices.norm, slices.hits
    peak, size, hits = either(n_rows > 0, earlier, tuple(map(xp.zeros_like, earlier)))
    peak = xp.maximum(peak, unit * xp.sqrt(power.max(axis=1)))
    size = xp.hypot(size, unit * xp.sqrt(power.sum(axis=1)))
    slices = slices._replace(peak=peak, norm=size, hits=hits + found)
    pull = None if pull is None else pull + (residual[terms.slice] * claim.signs(rows)).sum(axis=1)
    return Tally(slices, tolerance.scale, witness, pull, n_rows + len(rows), tally.coherent)


def add_rows(
    run: Runner,
    survey: Survey,
    tally: Tally,
    claim: Claim,
    rows_at: RowsAt,
    n_rows: Count,
    unit: int,
    block_bits: int = 0,
) -> tuple[Survey, Tally, Count]:
    """Read rows as `run.read` does, and add their residual to the tally."""

    def absorb(tally: Tally, chunk: Chunk) -> Tally:
        tally = tally._replace(slices=run.padded(tally.slices, len(chunk.survey.x)))
        return run.call(
            _compare, tally, claim, chunk, n_qubits=run.source.n_qubits, block_bits=block_bits
        )

    xp = namespace(tally.n_rows, tally.coherent)
    tally = tally._replace(
        n_rows=xp.asarray(tally.n_rows, np.int32), coherent=xp.asarray(tally.coherent)
    )
    # A block takes a few numbers for each term, and other rows one each.
    held = 1 + (len(claim.terms.z) >> (0 if run.traced else max(block_bits - 2, 0)))
    held = max(held, TABLES_PER_BLOCK * len(survey.x) if block_bits else 0)
    return run.read(survey, tally, absorb, rows_at, n_rows, unit, held=held, block=1 << block_bits)


def _reopened(slices: Slices, failed: Array, n_rows: Count | float) -> Slices:
    """The `failed` slices want a round. A residual that shows in one row of r has r terms."""
    xp = namespace(failed)
    rarity = xp.ceil(xp.log2(xp.maximum(n_rows, 1) / xp.maximum(slices.hits, 1)))
    n_bits = (xp.maximum(rarity + 1, FEWEST_BITS) + 2 * slices.strikes).astype(np.int32)
    return slices._replace(wanted=xp.where(failed, n_bits, 0), strikes=slices.strikes + failed)


def audit(
    tally: Tally, terms: Terms, tolerance: Tolerance, span: Real, vote_bits: Count, *, n_qubits: int
) -> tuple[Slices, Audit]:
    """The verdict on the tally's rows, each of which stands for `span` rows.

    With `atol`, a slice fails if it is so loud that its vote would take more than `vote_bits` bits.
    """
    xp, slices, tolerance = namespace(terms.z), tally.slices, tolerance.seeing(tally.scale)
    rms, polled = slices.norm / xp.sqrt(xp.maximum(tally.n_rows, 1.0)), Demand()
    failed = slices.peak > _limits(tally, terms, tolerance, n_qubits)
    if tolerance.has_tail:
        # A tail has a high peak only in a few rows. One lost term would hide under that in all.
        loud = rms > xp.maximum(tolerance.entry, _FLOOR_SLACK * slices.floor)
        loud &= ~failed & xp.logical_not(tally.coherent)
        failed, slices = (
            failed | loud,
            slices._replace(hits=xp.where(loud, tally.n_rows, slices.hits)),
        )
    if tolerance.atol is not None:
        ratio = xp.maximum(rms / tolerance.atol, 1e-3)
        n_bits = xp.ceil(2 * xp.log2(ratio) + math.log2(_VOTE_BINS_PER_POWER))
        n_bits = xp.where(failed, xp.clip(n_bits, FEWEST_BITS, 2**20), 0).astype(np.int32)
        slices, failed, polled = (
            slices._replace(polled=n_bits),
            n_bits > vote_bits,
            Demand.of(n_bits),
        )
    sampled = xp.where(tally.coherent, slices.sampled, rms)
    slices = _reopened(slices._replace(sampled=sampled), failed, tally.n_rows * span)
    largest_slice = terms.largest_slice(len(rms))
    counts = terms.n_above(tolerance.term), terms.n_above(tolerance.entry), largest_slice
    sizes = rms.max(initial=0), slices.peak.max(initial=0), norm(rms), tolerance.scale
    return slices, Audit(Demand.of(slices.wanted, slices.degree), polled, *counts, *sizes)


def disagreement(witness: Witness, terms: Terms, tolerance: Tolerance) -> Diagnosis:
    """The witness's row, and whether it still differs from the terms."""
    xp, signs = namespace(terms.weight), bits.character(terms.z, witness.row)
    predicted = xp.where(terms.slice == witness.slice, terms.weight * signs, 0).sum()
    return Diagnosis(witness.row, xp.abs(witness.value - predicted) > tolerance.entry)


def _correction(terms: Terms, pull: Array, n_rows: Count) -> Array:
    """What refits each weight: the mean of the residual times its character."""
    xp = namespace(pull, n_rows)
    return xp.where(terms.weight != 0, pull / xp.maximum(n_rows, 1), 0)


def truncate(
    terms: Terms, pull: Array, plan: Plan, atol: float, least: float
) -> tuple[Terms, Real]:
    """The refitted terms that reach `least`, and the 2-norm of all that they leave out."""
    xp, step = namespace(pull), _correction(terms, pull, plan.compared)
    kept = reaches(weight := terms.weight + step, least)
    unexplained = xp.maximum((plan.residual / atol) ** 2 - (norm(step) / atol) ** 2, 0)
    lost = xp.hypot(xp.sqrt(unexplained) * atol, norm(xp.where(kept, 0, weight)))
    return terms._replace(weight=xp.where(kept, weight, 0)), lost


def count_votes(
    state: State, sweep: Sweep, table: Array, n_rows: Count
) -> tuple[Slices, tuple[Demand, Demand]]:
    """A slice fails if more than a quarter of the voters see a large bin in it."""
    assert state.pull is not None and state.survey.tolerance.atol is not None
    xp, terms, folded = namespace(table), state.terms, sweep.fold
    bins, n_slices = to_bins(table, folded, fixed=True), len(state.slices.polled)
    (cells, voters), voter = bins.shape, np.arange(len(folded.shifts), dtype=np.int32)
    cell = xp.minimum(sweep.first_cell(terms.slice), cells)[:, None] + bin_of(
        folded.hashes, terms.z[:, None]
    )
    weight = terms.weight + _correction(terms, state.pull, n_rows)
    signed = weight[:, None] * bits.character(terms.z[:, None], folded.shifts)
    bins = bins - scatter_add(cell * voters + voter, signed, bins.size).reshape(cells, voters)
    loud = xp.abs(bins) > _VOTE_LEVEL * state.survey.tolerance.atol

    rank = xp.arange(cells, dtype=np.int32)[:, None] >> folded.n_bits
    heard = (
        scatter_add(rank * voters + voter, loud, n_slices * voters).reshape(n_slices, voters) > 0
    )
    own_rank = sweep.rank_of(xp.arange(n_slices, dtype=np.int32))
    slices = _reopened(state.slices, 4 * looked_up(heard.sum(axis=1), own_rank, 0) > voters, n_rows)
    slices = slices._replace(polled=xp.where(own_rank == ABSENT, slices.polled, 0))
    return slices, (Demand.of(slices.wanted, slices.degree), Demand.of(slices.polled))
