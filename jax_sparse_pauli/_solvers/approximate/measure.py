"""Comparing terms with rows that their fit has not seen.

A *cut* is the first so many of the terms held. The same rows serve several cuts at once.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Float, Int, UInt32

from ..._algebra.arrays import Array, Count, Real, floor_log2, namespace, ratio
from ..._backend import control
from ..._backend.location import Location
from ..._backend.tables import fitted
from ..queries import prediction
from ..queries.fold import numbers_from
from ..queries.residual import TABLES_PER_BLOCK
from ..queries.rows import RowsAt, uniform_rows
from ..terms import Terms
from .config import N_CUTS, TRACED_BATCH, Config
from .reading import read_entries
from .sketch import power
from .state import State

T = TypeVar("T")
_FEWEST_BLOCK_BITS = 3


class Errors(NamedTuple):
    """Of a batch of rows, as squares in units of the largest entry. Rows not asked for have 0."""

    rows: UInt32[Array, "rows words"]
    number: Int[Array, "rows"]
    """Of each among the rows of its kind."""
    entries: Float[Array, "slices cuts rows"]
    tested: Float[Array, "cuts rows"]
    """The error of T / (1 - rtol²), which is what a check bounds."""


class Moments(NamedTuple):
    total: Float[Array, "cuts"]
    squares: Float[Array, "cuts"]

    def add(self, values: Float[Array, "cuts rows"]) -> "Moments":
        return Moments(self.total + values.sum(axis=1), self.squares + (values**2).sum(axis=1))

    def spread(self, count: Count) -> Float[Array, "cuts"]:
        """The standard deviation over the mean."""
        xp = namespace(self.total)
        return xp.sqrt(xp.maximum(ratio(count * self.squares, self.total**2) - 1, 0))


class Tally(NamedTuple):
    """Sums and maxima of `Errors`."""

    by_slice: Float[Array, "slices"]
    """Of the first cut."""
    witness: UInt32[Array, "cuts words"]
    worst: Float[Array, "cuts"]
    """The error of that row, which is the largest."""
    peak: Float[Array, "cuts"]
    rows: Moments
    tested: Moments

    def add(self, errors: Errors) -> "Tally":
        xp, by_row = namespace(errors.rows), errors.entries.sum(axis=0)
        worst, witness = by_row.max(axis=1), errors.rows[by_row.argmax(axis=1)]
        return Tally(
            fitted(self.by_slice, len(errors.entries)) + errors.entries[:, 0].sum(axis=1),
            xp.where((worst > self.worst)[:, None], witness, self.witness),
            xp.maximum(self.worst, worst),
            xp.maximum(self.peak, errors.entries.max(axis=(0, 2), initial=0)),
            self.rows.add(by_row),
            self.tested.add(errors.tested),
        )


def block_bits(config: Config, state: State, n_rows: Any, n_blocks: int) -> int:
    """log2 of the rows in a block, if there are to be at least `n_blocks`. A traced call has 0."""
    n_bits = floor_log2(min(control.length(n_rows, 0) // n_blocks, _batch(config, state) // 2))
    return n_bits if n_bits >= _FEWEST_BLOCK_BITS else 0


def _batch(config: Config, state: State) -> int:
    """The rows that are compared at once. So many new rows bring no more slices than are known."""
    survey = state.survey
    n_slices = max(control.length(survey.n_slices, len(survey.x)), 1)
    fitting = config.most_values // (N_CUTS * TABLES_PER_BLOCK * n_slices)
    return 1 << floor_log2(min(fitting, max(control.length(survey.rows, 0), TRACED_BATCH)))


class Comparison:
    """Cuts of some terms, from the longest to the shortest, ready to be compared with rows."""

    def __init__(self, config: Config, terms: Terms, cuts: Int[Array, "cuts"], unit: Real) -> None:
        self.config, self.terms, self.cuts, self.unit = config, terms, cuts, unit
        # The terms that one cut adds to the next are evaluated together, as a slice of their own.
        shortest = (namespace(cuts).arange(len(terms.weight))[:, None] < cuts[None, 1:]).sum(axis=1)
        parts = (terms.slice * len(cuts) + shortest).astype(np.int32)
        self._parts = prediction.grouped(Terms(parts, terms.z, terms.weight / unit), Location(None))

    def _errors(self, table: Array, rows: Array, number: Array, asked: Array, b: int) -> Errors:
        xp, rtol, n_cuts = namespace(table), self.config.goal.rtol or 0, len(self.cuts)
        table = (table / self.unit)[:, None]
        parts = xp.zeros((len(table) * n_cuts, len(rows)), xp.result_type(table, self.terms.weight))
        parts = prediction.residual(parts, self._parts, rows, b) if len(table) else parts
        left = table + parts.reshape(-1, n_cuts, len(rows))[:, ::-1].cumsum(axis=1)[:, ::-1]
        tested = power(left - rtol**2 * table).sum(axis=0) / (1 - rtol**2) ** 2
        # A square may be infinite, and a product with 0 would then hide it as NaN.
        return Errors(rows, number, xp.where(asked, power(left), 0), xp.where(asked, tested, 0))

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

        def batch(loop: tuple[State, T, Count]) -> tuple[State, T, Count]:
            state, total, start = loop
            most = max(_batch(self.config, state), 1 << block_bits)
            size = min(control.length(n_rows - start, most), most)
            number, rows = numbers_from(start, size), rows_at(start, size)
            state, table = read_entries(self.config, state, rows)
            errors = self._errors(table, rows, number, number < n_rows, block_bits)
            return state, absorb(total, errors), start + size

        first: tuple[State, T, Count] = state, total, np.int32(0)
        return control.while_loop(lambda loop: loop[2] < n_rows, batch, first)[:2]

    def sample(self, state: State, n_rows: Count, block_bits: int) -> tuple[State, Tally]:
        """Uniform rows, in independent blocks."""
        xp, last, (state, stream) = namespace(state.key), state.measurement, state.next_stream()
        rows_at = uniform_rows(state.key, stream, self.config.source.n_qubits, block_bits)
        zeros, witness = xp.zeros(len(self.cuts)), xp.tile(last.witness, (len(self.cuts), 1))
        none = Moments(zeros, zeros)
        nothing = Tally(xp.zeros_like(last.by_slice), witness, zeros, zeros, none, none)
        return self.over(state, rows_at, n_rows, Tally.add, nothing, block_bits)
