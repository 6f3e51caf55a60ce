"""The check against every entry.

For a stored matrix, one product with a random vector finds the rows that may differ, and only
those are compared. With an oracle, any row may.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Int

from ..._algebra import action, bits
from ..._algebra.arrays import Array, Count, Flag, namespace, norm
from ..._algebra.keys import random_words
from ..._backend import control, progress
from ..._backend.tables import compacted
from ..._sources.source import BYTES_PER_ROW, Source
from ..outcome import Status
from ..queries.fold import numbers_from
from ..queries.reader import Queries
from ..queries.residual import Residual, no_residual
from ..tolerance import ENTRY_SLACK
from . import budget
from .compare import compare, hides_a_term, next_batch, send_back
from .config import Config
from .state import State

_PRODUCT_EFFORT = 1 / 32
"""The measured cost of a matrix-vector product, in exact transforms."""


class Suspects(NamedTuple):
    """The rows to compare."""

    total: Count
    numbers: Int[Array, "rows"] | None = None
    """Without a list, every row is one."""
    first: Count = 0
    """The place to begin at: that of the worst, since a check ends at its first failure."""


def _multiply(source: Source, high: Complex[Array, "high"], low: Complex[Array, "low"]) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        return source.times(namespace(high).outer(high, low).ravel())


def _find_suspects(config: Config, state: State) -> tuple[State, Suspects]:
    """Multiply the matrix and the terms by a Kronecker product of two vectors of random phases.

    Every element has modulus 1, so a lone wrong entry or a missing term shows at its full size.
    Rounding in all entries of a row can add up past the tolerance, so rows are only suspects.
    """
    source, location, (state, stream) = config.source, config.reader.location, state.next_stream()
    xp, size, n_low = namespace(state.key), 1 << source.n_qubits, 1 << (source.n_qubits // 2)
    turns = random_words(state.key, stream, n_low + size // n_low) / 2.0**32
    low, high = xp.split(xp.exp(2j * np.pi * turns), [n_low])
    actual = location.fetch(location.ask(_multiply, high, low))
    progress.advance("queries", n_rows := 1 if source.pass_is_queried else size)
    tolerance = state.survey.tolerance.for_dtype(source.dtype, config.reader.real)
    survey = state.survey._replace(tolerance=tolerance, rows=state.survey.rows + n_rows)

    x, (_, z, weights) = survey.x[state.terms.slice], state.terms
    weights = weights * bits.character(x, z) if source.transposed else weights
    errors = xp.abs(action.apply_to_product(x, z, weights, high, low) - actual)
    finite = xp.isfinite(errors)
    largest = xp.where(finite, abs(actual), 0).max()
    limit = ENTRY_SLACK * tolerance.rounding * largest
    if tolerance.integral:
        # Integers with k terms have none under 1/k.
        limit = xp.minimum(limit, 1 / (8.0 * state.terms.n_above(0) + 8))
    doubtful = ~finite | (errors > limit)
    # A row of the product does not tell which column is at fault.
    doubtful = doubtful | doubtful.any() if source.transposed else doubtful

    # The other rows are seen only through the product.
    peak = xp.fmax(state.certificate.peak, xp.where(doubtful, 0, errors).max())
    state = state._replace(survey=survey)
    state = state.certified(residual=norm(errors) / math.sqrt(size), peak=peak)
    if not config.repairs:
        # No row has been read, so only the product can set the thresholds.
        state = budget.after_request(config, state, survey.seeing(largest))
        state = state.certified(cutoff=state.survey.tolerance.cutoff(limit))
    rows = xp.arange(size, dtype=np.int32)
    first = (doubtful & (rows < errors.argmax())).sum(dtype=np.int32)
    return state, Suspects(doubtful.sum(dtype=np.int32), compacted(rows, doubtful, size), first)


def _suspects(config: Config, state: State) -> tuple[State, Suspects]:
    source, size = config.source, 1 << config.source.n_qubits
    too_long = BYTES_PER_ROW * size > config.goal.max_bytes
    state = state.stop(
        state.passing & too_long,
        Status.MEMORY_LIMIT,
        lambda: budget.too_large(config, f"Checking all 2^{source.n_qubits} rows"),
    )
    if not source.stored:
        return state, Suspects(size)
    effort = _PRODUCT_EFFORT * source.exact_cost * state.passing
    state = budget.spend(state, effort)
    nothing = Suspects(0, control.table_namespace().zeros(control.length(0, size), np.int32))
    return control.cond(
        state.passing, lambda: _find_suspects(config, state), lambda: (state, nothing)
    )


def run(config: Config, state: State) -> State:
    source, (state, suspects) = config.source, _suspects(config, state)
    xp, sampled = namespace(state.key), state.certificate.n_needed
    state = state.certified(n_needed=control.select(state.passing, 1.0 * suspects.total, sampled))

    def rows_at(start: Count, count: int) -> Array:
        place = xp.minimum(numbers_from(start, count), suspects.total - 1)
        if suspects.numbers is not None:
            place = suspects.numbers[(place + suspects.first) % suspects.total]
        return bits.from_index(place, source.n_qubits)

    def unfinished(loop: tuple[State, Residual]) -> Flag:
        return loop[0].passing & (loop[1].n_rows < suspects.total)

    def batch(loop: tuple[State, Residual]) -> tuple[State, Residual]:
        (state, so_far), done = loop, loop[1].n_rows
        n_rows = next_batch(config, done, suspects.total - done).astype(int)
        # The rows of an oracle's full check were granted beforehand.
        asked, effort = n_rows * source.stored, budget.effort_of_rows(config, state, n_rows)
        state = budget.afford(
            config, state, asked, effort, lambda: f"the check would take {suspects.total - done:,}."
        )
        queries = Queries(
            n_rows * state.running,
            lambda start, size: rows_at(done + start, size),
            config.batch_rows,
        )
        state, residual, failed = compare(config, state, queries, so_far, uniform=False)
        if not config.repairs:
            # No sample came first, to rule out a term that is small against the sum of all.
            failed |= hides_a_term(state, residual.norm / math.sqrt(1 << source.n_qubits))
        share = residual.n_rows / suspects.total
        state = send_back(state, failed, residual, share * 2.0**source.n_qubits)
        if not source.stored:
            # These rows measure the whole residual, as the product does for a stored matrix.
            cutoff = xp.fmax(state.certificate.cutoff, state.survey.tolerance.cutoff())
            state = state.certified(residual=norm(residual.rms), cutoff=cutoff)
        return state, residual

    state, _ = control.while_loop(
        unfinished, batch, (state, no_residual(config.reader, state.survey))
    )
    return state.certified(certified_terms=math.inf)
