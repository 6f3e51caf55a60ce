"""Asking a source for many rows or entries, a chunk at a time, and keeping the accounts."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Int, UInt32

from ..._algebra import bits
from ..._algebra.arrays import Array, Count, Flag, Real, namespace
from ..._backend import control, progress
from ..._backend.location import location_of
from ..._backend.tables import padded
from ..._sources.source import Block, Source
from ..outcome import Status
from ..tolerance import Tolerance
from .reductions import peak_of
from .slices import locate

T = TypeVar("T")
_BYTES_PER_SLICE = 512
"""Its share of a hash table, of the tallies, and of the smallest table of a check."""
_SLICES_OF_A_MATRIX = 128
"""The room to start with, where the width of a row says nothing about their number."""


class Survey(NamedTuple):
    """What the queries so far have shown. Slices are numbered in their order of appearance."""

    x: UInt32[Array, "slices words"]
    n_slices: Count
    """The slices met, which exceed the length of `x` if they did not fit."""
    tolerance: Tolerance
    slots: Int[Array, "slots"] | None = None
    """The slice of each slot, if the source's layout is fixed."""
    rows: Count = 0
    entries: Count = 0

    def seeing(self, size: Real) -> "Survey":
        return self._replace(tolerance=self.tolerance.seeing(size))


class Queries(NamedTuple):
    """Whole rows, or one entry of each."""

    total: Count
    rows_at: Callable[[Count, int], Array]
    """The packed rows from a start on. Any past the `total` are ignored."""
    unit: int
    """The size of chunk that suits a traced call."""
    x_at: Callable[[Count, int], Array] | None = None
    """For entries, the X part of each or one for all."""
    multiple: int = 1
    """Of which each chunk has to be one."""
    tables: int = 0
    """How many tables of all slices will be held for a chunk."""


class Chunk(NamedTuple):
    """The answer to some queries. `block` and `numbers` lie where the source lives."""

    start: Count
    n_asked: Count
    """The others only fill the chunk up to its size. They repeat the first, and read as zeros."""
    rows: UInt32[Array, "rows words"]
    block: Block
    numbers: Int[Array, "slots"]
    """The slice of each slot."""
    survey: Survey


def _answer(source: Source, query: Array, x: Array | None, n_asked: Count | None) -> Block | Array:
    """The one kernel that holds a rule. It returns only the values if their X parts are known.

    Rows from `n_asked` on are made zero here, where that takes no pass of its own.
    """
    block = source.rows(query) if x is None else Block(x, source.entries(x, query)[None])
    if n_asked is not None:
        xp, values = namespace(block.values), block.values
        place = xp.arange(values.shape[1]) + (0 if block.first is None else block.first[:, None])
        block = block._replace(values=xp.where(place < n_asked, values, xp.zeros_like(values)))
    return block.values if source.fixed_layout or x is not None else block


def _layout(source: Source) -> Block:
    return source.layout()


def _peak(values: Array, flawed: Array | None) -> Real:
    """The largest part of any entry. It is not finite if one is not, or if an answer is malformed.

    In one program with the rule, XLA would compute the entries twice.
    """
    peak = peak_of(values)
    return peak if flawed is None else namespace(peak).where(flawed.any(), np.inf, peak)


class Reader:
    """A source, and what is fixed while a solver queries it."""

    def __init__(self, source: Source, max_bytes: int, complex_terms: bool = False) -> None:
        self.location, self.source, self._max_bytes = location_of(source), source, max_bytes
        self.real = control.real_dtype()
        is_complex = complex_terms or source.is_complex
        self.dtype = np.result_type(self.real, np.complex64) if is_complex else self.real
        # By default an ordinary chunk then fits a last-level cache. Larger ones measure slower.
        self.chunk_bytes = max_bytes // control.by_way(16, 4)
        self.overflow = control.by_way(Status.MEMORY_LIMIT, Status.TOO_MANY_TERMS)
        """What it means that the slices do not fit."""

    def survey(self, atol: float | None, most_terms: int, n_claimed: int = 0) -> Survey:
        """The survey before any query. A fixed layout already tells the slices."""
        source, xp = self.source, control.table_namespace()
        # Entries that cancel, and with atol the noise, occupy slices that hold no term.
        most = source.width + n_claimed + (0 if source.fixed_layout else most_terms)
        length = control.length(0, min(most, 1 << source.n_qubits))
        x = xp.zeros((length, bits.word_count(source.n_qubits)), np.uint32)
        survey = Survey(x, np.int32(0), Tolerance.of(source.dtype, self.real, atol))
        if not source.fixed_layout:
            return survey
        layout = self.location.fetch(self.location.ask(_layout))
        survey, slots = self.with_slices(survey, layout)
        # Its values only mark the slots, but its sites may be out of range.
        peak = _peak(0 * layout.values, layout.flawed)
        first_row = np.zeros((1, x.shape[1]), np.uint32)
        return self._seeing(survey._replace(slots=slots), peak, layout, first_row)

    def with_slices(self, survey: Survey, block: Block) -> tuple[Survey, Array]:
        """The survey with the X parts of a block in the solver's hands, and their numbers."""
        x, numbers, count = locate(survey.x, survey.n_slices, block, n_qubits=self.source.n_qubits)
        return survey._replace(x=x, n_slices=count), numbers

    def overflowed(self, survey: Survey) -> Flag:
        most = self._max_bytes // (_BYTES_PER_SLICE + 8 * survey.x.shape[1])
        return survey.n_slices > control.by_way(most, len(survey.x))

    def _located(self, survey: Survey, block: Block) -> tuple[Survey, Array]:
        """`with_slices` for an answer, where the source lives."""
        location, source = self.location, self.source
        likely = 0 if source.on_host else _SLICES_OF_A_MATRIX if source.stored else source.width
        length = len(survey.x) or location.capacity(likely)
        while True:
            known = padded(survey.x, length), survey.n_slices
            x, numbers, count = location.run(locate, *known, block, n_qubits=source.n_qubits)
            x, count = location.fetch((x, count))
            if (length := location.capacity(count, len(x))) == len(x):
                return survey._replace(x=x, n_slices=count), numbers

    def _seeing(self, survey: Survey, peak: Real, block: Block, rows: Array) -> Survey:
        """The survey after an answer. An ordinary call raises if its peak is not finite."""
        peak = namespace(peak).asarray(peak, self.real)
        control.raise_if(~(peak < np.inf), lambda: self._complaint(block, rows))
        tolerance = survey.tolerance.for_dtype(self.source.dtype, self.real)
        return survey._replace(tolerance=tolerance.seeing(peak))

    def _complaint(self, block: Block, rows: Array) -> Exception:
        """The error for the first answer that is malformed or not finite."""
        block = self.location.fetch(block)
        if block.flawed is not None and block.flawed.any():
            value, place = np.array(np.inf), int(block.flawed.argmax())
        else:
            slot, depth = np.argwhere(~np.isfinite(block.values))[0]
            value = np.asarray(block.values[slot, depth])
            place = depth + (0 if block.first is None else block.first[slot])
        return self.source.complaint(value, bits.to_ints(rows[None, place])[0])

    def _chunk_size(self, survey: Survey, queries: Queries, start: Count) -> int:
        cost = 1 if queries.x_at is None else min(self.source.entry_cost, 1)
        most = int(self.source.rows_within(self.chunk_bytes) / cost)
        if held := queries.tables * len(survey.x):
            most = min(most, max(self.chunk_bytes // (16 * held), 1))
        remaining = queries.total - start
        size = self.location.chunk_size(queries.total, remaining, queries.unit, most, cost)
        return -(-size // queries.multiple) * queries.multiple

    def _ask(self, survey: Survey, queries: Queries, start: Count) -> Chunk:
        xp, size = namespace(start), self._chunk_size(survey, queries, start)
        n_asked = xp.minimum(queries.total - start, size)
        full = control.by_way(n_asked == size, False)

        def filled_up(strings_at: Callable[[Count, int], Array]) -> Array:
            strings = strings_at(start, size)
            if full or len(strings) == 1:
                return strings
            return xp.where((xp.arange(size) < n_asked)[:, None], strings, strings[:1])

        rows, x = filled_up(queries.rows_at), queries.x_at and filled_up(queries.x_at)
        query = self.source.query_for(rows) if x is None else rows
        # A compiled program serves full chunks too.
        limit = None if full and self.source.on_host else n_asked
        answer = self.location.ask(_answer, query, x, limit)
        block = answer if isinstance(answer, Block) else Block(rows[:0], answer)
        peak = self.location.fetch(self.location.run(_peak, block.values, block.flawed))
        survey = self._seeing(survey, peak, block, rows)
        progress.advance("queries", n_asked)
        if x is not None:
            # All entries are one slot.
            survey = survey._replace(entries=survey.entries + n_asked)
            return Chunk(start, n_asked, rows, block, xp.zeros(1, np.int32), survey)
        if (numbers := survey.slots) is None:
            survey, numbers = self._located(survey, block)
        survey = survey._replace(rows=survey.rows + n_asked)
        return Chunk(start, n_asked, rows, block, numbers, survey)

    def read(
        self, survey: Survey, queries: Queries, absorb: Callable[[T, Chunk], T], total: T
    ) -> tuple[Survey, T]:
        """`absorb(total, chunk)` for the answers to all queries, or until the slices overflow."""

        def unfinished(loop: tuple[Survey, T, Count]) -> Flag:
            survey, _, start = loop
            return namespace(start).logical_and(start < queries.total, ~self.overflowed(survey))

        def step(loop: tuple[Survey, T, Count]) -> tuple[Survey, T, Count]:
            survey, total, start = loop
            chunk = self._ask(survey, queries, start)
            return chunk.survey, absorb(total, chunk), start + chunk.n_asked

        loop: tuple[Survey, T, Count] = survey, total, np.int32(0)
        return control.while_loop(unfinished, step, loop)[:2]
