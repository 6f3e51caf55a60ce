"""Comparing terms with rows that their fit has not seen."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Bool, Float, UInt32

from ..._algebra import bits
from ..._algebra.arrays import Array, Count, Flag, Real, ceil_log2, floor_log2, namespace, ratio
from ..._algebra.indexing import scatter_add
from ..._algebra.keys import random_words
from ..._backend import control
from ..._backend.location import Location
from ..._backend.tables import fitted
from ..queries import prediction
from ..queries.fold import Fold, numbers_from
from ..queries.residual import TABLES_PER_BLOCK
from ..queries.rows import RowsAt, n_weighted_rows, uniform_rows, weighted_rows
from ..terms import Terms
from .config import FOLDS_PER_STEP, Config
from .reading import read_entries
from .sketch import power
from .state import State

T = TypeVar("T")
LEAST_SAMPLE = 1024
LEAST_PILOT = 128
_TRACED_BATCH = 256
_FEWEST_BLOCK_BITS = 3
_FEWEST_CORNER_BITS = 6
_LOCAL_DRAWS = 64
_UNSEEN = 2
"""A row is unlike the sample if its squared error is this many times any in that."""


class Errors(NamedTuple):
    """Of a batch of rows, as squares in units of the largest entry. Rows not asked for have 0."""

    rows: UInt32[Array, "rows words"]
    number: Array
    """Of each among the rows of its kind."""
    kept: Float[Array, "slices rows"]
    held: Float[Array, "slices rows"]
    """With the terms that were cut off too."""
    tested: Float[Array, "rows"]
    """The error of T / (1 - rtol²), which is what a check bounds."""


class Moments(NamedTuple):
    total: Real = 0.0
    squares: Real = 0.0

    def add(self, values: Float[Array, "rows"]) -> "Moments":
        return Moments(self.total + values.sum(), self.squares + (values**2).sum())

    def spread(self, count: Count) -> Real:
        """The standard deviation over the mean."""
        xp = namespace(self.total)
        return xp.sqrt(xp.maximum(ratio(xp.asarray(count * self.squares), self.total**2) - 1, 0))


class Tally(NamedTuple):
    """Sums and maxima of `Errors`."""

    by_slice: Float[Array, "slices"]
    """Of the terms held."""
    witness: UInt32[Array, "words"]
    worst: Real = 0.0
    """The error of that row, which is the largest."""
    peak: Real = 0.0
    kept: Real = 0.0
    held: Moments = Moments()
    tested: Moments = Moments()

    def add(self, errors: Errors) -> "Tally":
        xp, by_row = namespace(errors.rows), errors.kept.sum(axis=0)
        return Tally(
            fitted(self.by_slice, len(errors.held)) + errors.held.sum(axis=1),
            xp.where(by_row.max() > self.worst, errors.rows[by_row.argmax()], self.witness),
            xp.maximum(self.worst, by_row.max()),
            xp.maximum(self.peak, errors.kept.max(initial=0)),
            self.kept + by_row.sum(),
            self.held.add(errors.held.sum(axis=0)),
            self.tested.add(errors.tested),
        )


def _corner_bits(config: Config, n_terms: int) -> int:
    affordable = floor_log2(config.goal.max_queries // 64)
    n_bits = max(ceil_log2(min(n_terms, config.goal.largest or n_terms)), _FEWEST_CORNER_BITS)
    return min(n_bits, affordable, config.source.n_qubits - 1)


def n_special_rows(config: Config) -> int:
    """The most rows that a check reads beside its sample."""
    n_qubits, corners = config.source.n_qubits, 2 << _corner_bits(config, config.goal.max_queries)
    # A traced call fills up the last batch of each kind.
    filling = control.length(0, 6 * _TRACED_BATCH)
    return n_weighted_rows(n_qubits) + 1 + corners + n_qubits + _LOCAL_DRAWS + filling


def least_check_rows(config: Config) -> int:
    return LEAST_SAMPLE + n_special_rows(config)


def least_queries(config: Config) -> int:
    """Those of the first folds, a pilot and a check."""
    return least_check_rows(config) + LEAST_PILOT + ((FOLDS_PER_STEP + 1) << config.bits[0])


def block_bits(config: Config, state: State, n_rows: Any, n_blocks: int) -> int:
    """log2 of the rows in a block, if there are to be at least `n_blocks`. A traced call has 0."""
    n_bits = floor_log2(min(control.length(n_rows, 0) // n_blocks, _batch(config, state) // 2))
    return n_bits if n_bits >= _FEWEST_BLOCK_BITS else 0


def _batch(config: Config, state: State) -> int:
    """The rows that are compared at once. So many new rows bring no more slices than are known."""
    survey = state.survey
    n_slices = max(control.length(survey.n_slices, len(survey.x)), 1)
    fitting = config.most_values // (4 * TABLES_PER_BLOCK * n_slices)
    return 1 << floor_log2(min(fitting, max(control.length(survey.rows, 0), _TRACED_BATCH)))


class Comparison:
    """The terms that are kept and those that are cut off, ready to be compared with rows."""

    def __init__(self, config: Config, state: State, kept: Terms, cut_off: Terms) -> None:
        self._config, self._terms, self.unit = config, kept, state.unit
        self._kept, self._cut_off = (
            prediction.grouped(part._replace(weight=part.weight / self.unit), Location(None))
            for part in (kept, cut_off)
        )

    def _errors(self, table: Array, rows: Array, number: Array, asked: Array, b: int) -> Errors:
        xp, rtol = namespace(table), self._config.goal.rtol or 0
        table = (table / self.unit).astype(xp.result_type(table, self._terms.weight))
        kept = prediction.residual(table, self._kept, rows, b) if len(table) else table
        held = prediction.residual(kept, self._cut_off, rows, b) if len(table) else table
        tested = power((kept - rtol**2 * table) / (1 - rtol**2)).sum(axis=0)
        squares = (xp.where(asked, part, 0) for part in (power(kept), power(held), tested))
        return Errors(rows, number, *squares)

    def over(
        self,
        state: State,
        rows_at: RowsAt,
        n_rows: Count,
        absorb: Callable[[T, Errors], T],
        total: T,
        block_bits: int = 0,
    ) -> tuple[State, T]:
        """`absorb(total, errors)` for each batch of the rows."""
        config = self._config

        def batch(loop: tuple[State, T, Count]) -> tuple[State, T, Count]:
            state, total, start = loop
            most = max(_batch(config, state), 1 << block_bits)
            size = min(control.length(n_rows - start, most), most)
            number, rows = numbers_from(start, size), rows_at(start, size)
            state, table = read_entries(config, state, rows)
            errors = self._errors(table, rows, number, number < n_rows, block_bits)
            return state, absorb(total, errors), start + size

        first: tuple[State, T, Count] = state, total, np.int32(0)
        return control.while_loop(lambda loop: loop[2] < n_rows, batch, first)[:2]

    def sample(self, state: State, n_rows: Count, block_bits: int) -> tuple[State, Tally]:
        """Uniform rows, in independent blocks."""
        state, stream = state.next_stream()
        rows_at = uniform_rows(state.key, stream, self._config.source.n_qubits, block_bits)
        nothing = Tally(0 * state.measurement.by_slice, state.measurement.witness)
        return self.over(state, rows_at, n_rows, Tally.add, nothing, block_bits)

    def special(self, state: State, so_far: Tally) -> tuple[State, Tally]:
        """Rows of each weight, the last witness, and the corners of the terms' cells."""
        config, xp, n_qubits = self._config, namespace(state.key), self._config.source.n_qubits
        count = n_weighted_rows(n_qubits)
        by_weight, witness = weighted_rows(state.key, n_qubits), state.measurement.witness

        def rows_at(start: Count, size: int) -> Array:
            is_last = numbers_from(start, size)[:, None] == count
            return xp.where(is_last, witness, by_weight(start, size))

        state, tally = self.over(state, rows_at, count + 1, Tally.add, so_far)
        fold = _corners(
            self._terms,
            _corner_bits(
                config,
                control.length(
                    self._terms.largest_slice(len(state.survey.x)), len(self._terms.weight)
                ),
            ),
            n_qubits,
        )
        rows_of, n_bits = fold.row_finder(), block_bits(config, state, fold.n_rows, 1)
        return self.over(
            state, lambda *span: rows_of(numbers_from(*span)), fold.n_rows, Tally.add, tally, n_bits
        )

    def unseen(self, state: State, sampled: Tally, special: Tally) -> tuple[State, Real]:
        """The mean square error in rows near the witness that are worse than any in the sample.

        Flipping each qubit tells which ones the error depends on. Rows are then drawn with those
        qubits mostly kept, and weighted by how much likelier that makes them.
        """
        xp, n_qubits = namespace(state.key), self._config.source.n_qubits
        witness, threshold = special.witness, _UNSEEN * sampled.worst

        def errors_of(state: State, rows: Array) -> tuple[State, Array]:
            def keep(known: Array, errors: Errors) -> Array:
                return known + scatter_add(errors.number, errors.kept.sum(axis=0), len(rows))

            def rows_at(start: Count, size: int) -> Array:
                return rows[xp.minimum(numbers_from(start, size), len(rows) - 1)]

            return self.over(state, rows_at, len(rows), keep, xp.zeros(len(rows)))

        def explore() -> tuple[State, Real]:
            now, near = errors_of(state, witness ^ bits.unit_shifts(xp, n_qubits)[1:])
            odds = xp.minimum(ratio(near, special.worst), 1)
            now, stream = now.next_stream()
            draws = random_words(now.key, stream, _LOCAL_DRAWS * n_qubits).reshape(-1, n_qubits)
            flipped: Bool[Array, "draws qubits"] = draws / 2.0**32 < odds / (1 + odds)
            now, errors = errors_of(now, witness ^ bits.pack(flipped))
            weights = xp.exp(xp.log((1 + odds) / 2 / xp.where(flipped, odds, 1)).sum(axis=1))
            return now, xp.where(errors > threshold, errors * weights, 0).mean()

        worthwhile: Flag = special.worst > threshold
        return control.cond(worthwhile, explore, lambda: (state, 0 * special.worst))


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
