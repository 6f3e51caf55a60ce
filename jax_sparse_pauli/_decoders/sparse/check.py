"""The kernels that compare the terms with rows, and the vote that follows with `atol`."""

import math
from typing import NamedTuple

import numpy as np

from ..._algebra import bits
from ..._algebra.arrays import Array, Count, Real, either, is_complex, largest_part, namespace, norm
from ..._algebra.tables import ABSENT, combine, looked_up, scatter_add
from ..runner import RowsAt, Runner
from ..survey import Chunk, Survey, add_block
from ..terms import Terms
from ..tolerance import Tolerance, reaches
from .fold import Sweep, bin_of, to_bins
from .state import FEWEST_BITS, Demand, Plan, Slices, State

_VOTE_BINS_PER_POWER = 32
_VOTE_LEVEL = 1.25
"""With these two, a term of 2·atol stays unheard in one fold with a chance of at most 1/9."""


class Tally(NamedTuple):
    """The parts of the state that a check adds to."""

    slices: Slices
    pull: Array | None
    scale: Real
    n_rows: Count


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
    """These two are of the worst slice, and only measured with `atol`."""
    residual: Real
    scale: Real


def _compare(tally: Tally, terms: Terms, chunk: Chunk) -> Tally:
    """The tally with the chunk's residual added. The first row of a check begins it anew."""
    (slices, pull, scale, n_rows), rows = tally, chunk.rows
    xp, shape = namespace(rows), (len(slices.peak), len(rows))
    origins = xp.where(chunk.numbers < shape[0], chunk.numbers * len(rows), ABSENT)
    table = add_block(xp.zeros(math.prod(shape), terms.weight.dtype), origins, chunk.block)
    tolerance = chunk.survey.tolerance.seeing(scale).seeing(largest_part(table))
    signs = bits.character(terms.z[:, None], rows)
    owner = xp.where(terms.weight != 0, terms.slice, ABSENT)
    residual = combine(table.reshape(shape), owner[:, None], -terms.weight[:, None], signs)

    # In this unit, squares neither overflow nor underflow.
    unit = xp.maximum(tolerance.scale, largest_part(terms.weight))
    unit = xp.where(unit > 0, unit, 1)
    power = (residual.real / unit) ** 2 + (
        (residual.imag / unit) ** 2 if is_complex(residual) else 0
    )
    earlier = slices.peak, slices.norm, slices.hits
    peak, size, hits = either(n_rows > 0, earlier, tuple(map(xp.zeros_like, earlier)))
    slices = slices._replace(
        peak=xp.maximum(peak, unit * xp.sqrt(power.max(axis=1))),
        norm=xp.hypot(size, unit * xp.sqrt(power.sum(axis=1))),
        hits=hits + (power > (tolerance.entry / unit) ** 2).sum(axis=1, dtype=np.int32),
    )
    pull = None if pull is None else pull + (residual[terms.slice] * signs).sum(axis=1)
    return Tally(slices, pull, tolerance.scale, n_rows + len(rows))


def add_rows(
    run: Runner,
    survey: Survey,
    tally: Tally,
    terms: Terms,
    rows_at: RowsAt,
    n_rows: Count,
    unit: int,
) -> tuple[Survey, Tally, Count]:
    """Read rows as `run.read` does, and add their residual to the tally."""

    def absorb(tally: Tally, chunk: Chunk) -> Tally:
        tally = tally._replace(slices=run.padded(tally.slices, len(chunk.survey.x)))
        return run.call(_compare, tally, terms, chunk)

    tally = tally._replace(n_rows=namespace(tally.n_rows).asarray(tally.n_rows, np.int32))
    return run.read(survey, tally, absorb, rows_at, n_rows, unit, held=len(terms.weight) + 1)


def _reopened(slices: Slices, failed: Array, n_rows: Count | float) -> Slices:
    """The `failed` slices want a round. A residual that shows in one row of r has r terms."""
    xp = namespace(failed)
    rarity = xp.ceil(xp.log2(xp.maximum(n_rows, 1) / xp.maximum(slices.hits, 1)))
    n_bits = (xp.maximum(rarity + 1, FEWEST_BITS) + 2 * slices.strikes).astype(np.int32)
    return slices._replace(wanted=xp.where(failed, n_bits, 0), strikes=slices.strikes + failed)


def audit(
    tally: Tally, terms: Terms, tolerance: Tolerance, span: Real, vote_bits: Count
) -> tuple[Slices, Audit]:
    """The verdict on the tally's rows, each of which stands for `span` rows.

    With `atol`, a slice fails if it is so loud that its vote would take more than `vote_bits` bits.
    """
    xp, slices, tolerance = namespace(terms.z), tally.slices, tolerance.seeing(tally.scale)
    rms, failed = (
        slices.norm / xp.sqrt(xp.maximum(tally.n_rows, 1.0)),
        slices.peak > tolerance.entry,
    )
    polled, loudest = Demand(), [0.0, 0.0]
    if tolerance.atol is not None:
        ratio = xp.maximum(rms / tolerance.atol, 1e-3)
        n_bits = xp.ceil(2 * xp.log2(ratio) + math.log2(_VOTE_BINS_PER_POWER))
        n_bits = xp.where(failed, xp.clip(n_bits, FEWEST_BITS, 2**20), 0).astype(np.int32)
        slices, failed = slices._replace(polled=n_bits), n_bits > vote_bits
        polled, loudest = Demand.of(n_bits), [xp.max(a, initial=0) for a in (rms, slices.peak)]
    slices = _reopened(slices, failed, tally.n_rows * span)
    largest_slice = scatter_add(terms.slice, terms.weight != 0, len(rms)).max(initial=0)
    counts = terms.n_above(tolerance.term), terms.n_above(tolerance.entry), largest_slice
    return slices, Audit(
        Demand.of(slices.wanted),
        polled,
        *counts,
        loudest[0],
        loudest[1],
        norm(rms),
        tolerance.scale,
    )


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
    return slices, (Demand.of(slices.wanted), Demand.of(slices.polled))
