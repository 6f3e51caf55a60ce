"""The rows that a check reads beside its sample, where a large error is likelier than by chance.

They give the peak, and they can fail a check, but the bound on the error does not rest on them.
"""

import numpy as np
from jaxtyping import Bool, Float

from ..._algebra import bits
from ..._algebra.arrays import Array, Count, namespace, ratio
from ..._algebra.indexing import scatter_add
from ..._algebra.keys import random_words
from ..._backend import control
from ..queries.fold import Fold, numbers_from
from ..queries.rows import n_weighted_rows, weighted_rows
from ..terms import Terms
from .config import LOCAL_DRAWS
from .measure import Comparison, Errors, Tally, block_bits
from .state import State

_UNSEEN = 2
"""A row is unlike the sample if its squared error is this many times any in that."""


def _corners(terms: Terms, n_bits: int, n_qubits: int) -> Fold:
    """Every value of the qubits that the terms depend on most, with all others 0 or all 1.

    On a grid these are the ends of the steps in the approximation. A jump that lies very near one
    leaves a sliver of large errors, which uniform rows would miss.
    """
    xp = namespace(terms.z)
    influence = (bits.unpack(terms.z, n_qubits) * xp.abs(terms.weight)[:, None]).sum(axis=0)
    place = xp.argsort(xp.argsort(-influence, stable=True))
    hashes = bits.pack(xp.minimum(place, n_bits) == np.arange(n_bits + 1)[:, None])
    return Fold(hashes[None], 0 * hashes[:1], n_bits + 1)


def with_rare_rows(
    comparison: Comparison, state: State, so_far: Tally, cut: Count
) -> tuple[State, Tally]:
    """After rows of each weight, the last witness, and the corners of that cut."""
    config, xp, terms = comparison.config, namespace(state.key), comparison.terms
    n_qubits, witness = config.source.n_qubits, state.measurement.witness
    count, by_weight = n_weighted_rows(n_qubits), weighted_rows(state.key, n_qubits)

    def rows_at(start: Count, size: int) -> Array:
        is_last = numbers_from(start, size)[:, None] == count
        return xp.where(is_last, witness, by_weight(start, size))

    state, tally = comparison.over(state, rows_at, count + 1, Tally.add, so_far)
    kept = terms.first(comparison.cuts[cut])
    longest = control.length(kept.largest_slice(len(state.survey.x)), len(terms.weight))
    fold = _corners(kept, config.corner_bits(longest), n_qubits)
    rows_of, n_bits = fold.row_finder(), block_bits(config, state, fold.n_rows, 1)
    return comparison.over(
        state, lambda *span: rows_of(numbers_from(*span)), fold.n_rows, Tally.add, tally, n_bits
    )


def unseen_error(
    comparison: Comparison, state: State, sampled: Tally, everywhere: Tally, cut: Count
) -> tuple[State, Float[Array, "cuts"]]:
    """The mean square error in rows near that cut's witness that are worse than any in the sample.

    Flipping each qubit tells which ones the error depends on. Rows are then drawn with those
    qubits mostly kept, and weighted by how much likelier that makes them.
    """
    xp, n_qubits = namespace(state.key), comparison.config.source.n_qubits
    witness, worst = everywhere.witness[cut], everywhere.worst[cut]
    thresholds = _UNSEEN * sampled.worst

    def errors_of(state: State, rows: Array) -> tuple[State, Float[Array, "rows cuts"]]:
        def keep(known: Array, errors: Errors) -> Array:
            places = errors.number[None] * len(thresholds) + np.arange(len(thresholds))[:, None]
            return known + scatter_add(places, errors.entries.sum(axis=0), len(known))

        def rows_at(start: Count, size: int) -> Array:
            return rows[xp.minimum(numbers_from(start, size), len(rows) - 1)]

        none = xp.zeros(len(rows) * len(thresholds))
        state, errors = comparison.over(state, rows_at, len(rows), keep, none)
        return state, errors.reshape(len(rows), -1)

    def explore() -> tuple[State, Array]:
        now, near = errors_of(state, witness ^ bits.unit_shifts(xp, n_qubits)[1:])
        odds = xp.where(near[:, cut] < worst, ratio(near[:, cut], worst), 1)
        now, stream = now.next_stream()
        draws = random_words(now.key, stream, LOCAL_DRAWS * n_qubits).reshape(-1, n_qubits)
        flipped: Bool[Array, "draws qubits"] = draws / 2.0**32 < odds / (1 + odds)
        now, errors = errors_of(now, witness ^ bits.pack(flipped))
        weights = xp.exp(xp.log((1 + odds) / 2 / xp.where(flipped, odds, 1)).sum(axis=1))
        return now, xp.where(errors > thresholds, errors * weights[:, None], 0).mean(axis=0)

    return control.cond(worst > thresholds[cut], explore, lambda: (state, 0 * thresholds))
