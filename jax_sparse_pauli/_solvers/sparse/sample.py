"""The check on uniform rows, on which the guarantee rests.

A large slice is sampled in *blocks*, each a random affine subspace, since one transform then gives
what the terms predict for a whole block.
"""

import functools
from typing import NamedTuple

from jaxtyping import Bool

from ..._algebra.arrays import Array, Count, Flag, Real, namespace, norm
from ..._backend import control
from ..queries.reader import Queries
from ..queries.residual import Residual, no_residual
from ..queries.rows import uniform_rows
from . import budget, vote
from .compare import compare, hides_a_term, log_odds, next_batch, send_back
from .config import Config
from .state import SAMPLED, Recipe, State

SPARE_TERMS = 64
_SPARE_TERMS_IF_EMPTY = 1024
"""Without `max_terms`, a check certifies this many terms more than were found."""


class Sample(NamedTuple):
    residual: Residual
    needed: Real
    """The rows after which a wrong slice has shown itself, but for this attempt's share of δ."""


def run(config: Config, state: State) -> tuple[State, Residual]:
    """Batches of fresh rows, until a slice fails or enough have agreed."""
    survey, (state, stream) = state.survey, state.next_stream()
    block_bits = config.block_bits(state.terms.largest_slice(len(survey.x)), survey.n_slices)
    rows_at = uniform_rows(state.key, stream, config.source.n_qubits, block_bits)
    block = 1 << block_bits
    unit = -(-config.batch_rows // block) * block

    def batch_size(sample: Sample) -> Count:
        done = sample.residual.n_rows
        rows = next_batch(config, done, sample.needed - done)
        return (namespace(rows).ceil(rows / unit) * unit).astype(int)

    def afford(state: State, sample: Sample) -> State:
        """Past its first batch, which shows most failures, only a whole sample is worth reading."""
        done, rows = sample.residual.n_rows, batch_size(sample) * unfinished((state, sample))
        rest = namespace(rows).maximum((sample.needed - done) * ((rows > 0) & (done > 0)), rows)
        what = functools.partial(_shortfall, config, rest)
        state = state.certified(n_needed=sample.needed)
        return budget.afford(config, state, rest, budget.effort_of_rows(config, state, rows), what)

    def unfinished(loop: tuple[State, Sample]) -> Flag:
        return loop[0].passing & (loop[1].residual.n_rows < loop[1].needed)

    def batch(loop: tuple[State, Sample]) -> tuple[State, Sample]:
        (state, sample), done = loop, loop[1].residual.n_rows
        queries = Queries(batch_size(sample), lambda start, size: rows_at(done + start, size), unit)
        state, residual, over = compare(
            config, state, queries, sample.residual, uniform=True, block_bits=block_bits
        )
        state = _judged(config, state, residual, over)
        state = state.logged(Recipe(stream, block_bits, SAMPLED), residual.n_rows)
        sample = Sample(residual, _rows_needed(config, state, residual, block))
        return afford(state, sample), sample

    nothing = no_residual(config.reader, survey, state.terms if config.noisy else None)
    sample = Sample(nothing, _rows_needed(config, state, nothing, block))
    state, sample = control.while_loop(unfinished, batch, (afford(state, sample), sample))
    return state, sample.residual


def _judged(
    config: Config, state: State, residual: Residual, failed: Bool[Array, "slices"]
) -> State:
    """The state with the verdict on a sample so far, and with what it would certify."""
    xp, tolerance, rms = namespace(failed), state.survey.tolerance, residual.rms
    if config.noisy:
        failed = vote.too_noisy(config, state, residual)
    spread = ~failed & hides_a_term(state, rms)
    residual = residual._replace(hits=xp.where(spread, residual.n_rows, residual.hits))
    state = state._replace(slices=state.slices._replace(sampled=rms))

    peak = residual.peak.max(initial=0)
    cutoff = tolerance.cutoff(peak, rms.max(initial=0))
    state = state.certified(
        residual=norm(rms),
        cutoff=xp.fmax(cutoff, state.certificate.cutoff) if tolerance.integral else cutoff,
        certified_terms=_promised_terms(config, state),
        n_sampled=residual.n_rows,
        tail=tolerance.has_tail & (peak > tolerance.entry),
    )
    return send_back(state, failed | spread, residual, residual.n_rows)


def _promised_terms(config: Config, state: State) -> Real:
    """The most terms that the matrix may have for the sample to vouch for it."""
    if config.goal.max_terms:
        return float(config.goal.max_terms)
    n_found = state.terms.n_above(state.survey.tolerance.term)
    return 1.0 * n_found + control.select(n_found > 0, SPARE_TERMS, _SPARE_TERMS_IF_EMPTY)


def _rows_needed(config: Config, state: State, residual: Residual, block: int) -> Real:
    """By the theorem in docs/algorithm.md."""
    if config.read_all:
        # One batch will do: it only saves the full check from likely failures.
        return 1.0
    xp, goal, terms, tolerance = (
        namespace(residual.peak),
        config.goal,
        state.terms,
        state.survey.tolerance,
    )
    unclaimed = xp.maximum(_promised_terms(config, state) - terms.n_above(tolerance.entry), 0)
    sparsity = xp.maximum(unclaimed + 2 * terms.largest_slice(len(residual.peak)), 1)
    odds = log_odds(state.attempt, goal)
    # A block of b rows misses a difference of s terms with a chance of at most 1 / (1 + b / s).
    needed = odds * (sparsity if block == 1 else block / xp.log1p(block / sparsity))
    if goal.atol is not None:
        # What Bernstein's inequality needs to refit every weight to within atol / 2.
        sizes = residual.rms.max(initial=0), residual.peak.max(initial=0)
        rms, peak = (xp.minimum(size, 1e9 * goal.atol) / goal.atol for size in sizes)
        odds += xp.log(4.0 * xp.maximum(terms.n_above(tolerance.term), 1))
        needed = xp.maximum(needed, odds * (32 * rms * rms + 8 * peak))
    return xp.ceil(needed)


def _shortfall(config: Config, rows: Real) -> str:
    fewer = ", and fewer with a lower max_terms" if config.goal.max_terms else ""
    return f"the check would take {'at least ' * config.noisy}{rows:,.0f}{fewer}."
