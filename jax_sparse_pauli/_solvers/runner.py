"""How a decoder's pure steps are run. This file has what is shared, and the `lax` loops.

A step reaches its kernels, its loops and its source through a runner, and so is written once for
NumPy, for compiled kernels under a Python loop, and for tracing.
"""

import abc
import functools
from collections.abc import Callable, Iterator, Sequence
from types import ModuleType
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from .._algebra import bits
from .._algebra.arrays import Array, Count, Flag, ceil_log2, either, floor_log2, namespace
from .._backend.tables import fitted, length_of, taken
from .._sources.source import Block, Source
from .outcome import Status
from .survey import Chunk, Survey, larger_scale, locate, query
from .tolerance import Tolerance

T = TypeVar("T")
RowsAt = Callable[[Count, int], Array]
"""The rows of a reading, from their start and their number."""
_BYTES_PER_SLICE = 512
"""Its share of a hash table, of the tallies, and of the smallest table of a check."""
_WIDE_RULE = 1024
_CHUNK_LADDER_BITS = 4
"""Each size of chunk compiles, so sizes are 16 times apart."""


class Runner(abc.ABC):
    """The defaults are those of static shapes."""

    traced: bool
    overflow: Status
    """What it means that the slices do not fit."""

    def __init__(self, source: Source, max_bytes: int, chunk_bytes: int, real: np.dtype) -> None:
        self.source, self.max_bytes, self.chunk_bytes = source, max_bytes, chunk_bytes
        self.real = real
        self.dtype = np.result_type(real, np.complex64) if source.is_complex else real

    def widen(self) -> None:
        """Make the tables complex, as a claim may be even about a real source."""
        self.dtype = np.result_type(self.real, np.complex64)

    @abc.abstractmethod
    def call(self, kernel: Callable[..., T], *arrays: Any, **static: Any) -> T:
        """A pure function of arrays, whose keyword arguments are static.

        It may write over an argument named `spent`.
        """

    @abc.abstractmethod
    def repeat(
        self, go: Callable[[T], Flag], step: Callable[[T], T], carry: T, count: int = 0
    ) -> T:
        """A loop. A `count` that is known in advance spares a device the stops."""

    @abc.abstractmethod
    def branch(self, flag: Flag, chosen: Callable[[], T], otherwise: Callable[[], T]) -> T: ...

    def select(self, cases: Sequence[tuple[Flag, Callable[[], T]]], default: Callable[[], T]) -> T:
        """The case that holds, or the default. All are cheap, so a traced call does not branch."""
        if not self.traced:
            return next((case for holds, case in cases if holds), default)()
        return functools.reduce(
            lambda rest, case: either(case[0], case[1](), rest), cases, default()
        )

    def ask(self, kernel: Callable[..., T], *arrays: Any, **static: Any) -> T:
        """A kernel that takes the source first."""
        return self.call(kernel, self.source, *arrays, **static)

    def fetch(self, tree: T) -> T:
        """A few numbers, where the decisions are made."""
        return tree

    def length_for(self, needed: Count, current: int = 0) -> int:
        """The length that a table of the `current` length takes for `needed` items."""
        return current

    def padded(self, tree: T, length: int) -> T:
        return tree

    def grown(self, table: T, needed: Count) -> T:
        return self.padded(table, self.length_for(needed, length_of(table)))

    def noted(self, survey: Survey, queries: int) -> Survey:
        """The survey after some queries."""
        return survey

    def checked(self, survey: Survey, replay: Iterator[tuple[Block, Array]]) -> Survey:
        """The survey after a reading, whose blocks and rows can be had again from `replay`."""
        return survey

    def zeros(self, length: int) -> Array:
        xp = np if self.source.on_host else jnp
        return self.call(_zeros, xp=xp, length=length, dtype=self.dtype)

    def tolerance(self, atol: float | None) -> Tolerance:
        return Tolerance.of(self.source.dtype, self.real, atol)

    def survey(self, atol: float | None, most_terms: int, n_claimed: int = 0) -> Survey:
        """The survey before any query. A fixed layout already tells the slices."""
        source = self.source
        # Entries that cancel, and with atol the noise, occupy slices that hold no term.
        length = source.width + n_claimed + (0 if source.fixed_layout else most_terms)
        length = min(length, 1 << source.n_qubits)
        length = length if self.traced else self.length_for(0 if source.stored else source.width)
        x = np.zeros((length, bits.word_count(source.n_qubits)), np.uint32)
        survey = Survey(x, np.int32(0), self.tolerance(atol))
        if not source.fixed_layout:
            return survey
        survey, slots = self.locate(survey, self.ask(type(source).layout))
        # Many slots can share a slice, and a check takes time for each place in the table.
        fitting = self.length_for(survey.n_slices) or length
        # A wide rule's kernels compile for its width anyway, so its table needs no round length.
        length = min(fitting, source.width) if source.width > _WIDE_RULE else fitting
        if length < len(survey.x):
            survey = survey._replace(x=self.call(fitted, survey.x, length=length))
        return survey._replace(slots=slots)

    def overflowed(self, survey: Survey) -> Flag:
        most = self.max_bytes // (_BYTES_PER_SLICE + 8 * survey.x.shape[1])
        return survey.n_slices > (len(survey.x) if self.traced else min(len(survey.x), most))

    def locate(self, survey: Survey, block: Block) -> tuple[Survey, Array]:
        known = survey.x, survey.n_slices
        x, numbers, count = self.call(locate, *known, block, n_qubits=self.source.n_qubits)
        count = self.fetch(count)
        if self.length_for(count, len(x)) > len(x):
            return self.locate(survey._replace(x=self.grown(survey.x, count)), block)
        return survey._replace(x=x, n_slices=count), numbers

    def _query(self, survey: Survey, rows: Array, x: Array | None) -> tuple[Survey, Block]:
        block = self.ask(query, rows, x)
        scale = self.call(larger_scale, survey.tolerance.scale, block.values, block.flawed)
        survey = survey._replace(tolerance=survey.tolerance._replace(scale=scale))
        survey = self.checked(survey, iter([(block, rows)])) if self.source.on_host else survey
        return self.noted(survey, len(rows) * (1 if x is None else len(x))), block

    def entries(self, survey: Survey, rows: Array, x: Array) -> tuple[Survey, Block]:
        survey, block = self._query(survey, rows, x)
        return self.checked(survey, iter([(block, rows)])), block

    def _chunk_size(self, remaining: Count, unit: int, most: int) -> int:
        if self.source.on_host:
            return min(int(remaining), most)
        if most < unit or self.traced:
            return -(-unit >> ceil_log2(-(-unit // most)))
        fitting, top = floor_log2(int(remaining) // unit), floor_log2(most // unit)
        return unit << (top if fitting >= top else fitting - fitting % _CHUNK_LADDER_BITS)

    def read(
        self,
        survey: Survey,
        carry: T,
        absorb: Callable[[T, Chunk], T],
        rows_at: RowsAt,
        n_rows: Count,
        unit: int,
        *,
        only: Array | None = None,
        held: int = 0,
        block: int = 1,
    ) -> tuple[Survey, T, Count]:
        """Query `rows_at(start, size)` up to `n_rows`, as many at once as memory allows.

        A compiled chunk is a multiple or a part of `unit` rows, so the count that is returned may
        pass `n_rows`. With `only`, just the entries of those slices are asked for. With `held`,
        `absorb` holds that many numbers for each row, and one for each slice. Each chunk is a
        multiple of `block` rows.
        """
        x = None if only is None else self.call(taken, survey.x, only)

        def size(survey: Survey, start: Count) -> int:
            most = self.source.rows_within(self.chunk_bytes)
            if only is not None:
                most = int(most / min(self.source.entry_cost * len(only), 1))
            if held:
                most = min(most, max(self.chunk_bytes // (16 * max(held, len(survey.x))), 1))
            return -(-self._chunk_size(n_rows - start, unit, most) // block) * block

        def step(loop: tuple[Survey, T, Count]) -> tuple[Survey, T, Count]:
            survey, carry, start = loop
            rows = rows_at(start, size(survey, start))
            survey, answer = self._query(survey, rows, x)
            numbers = survey.slots if only is None else only
            if numbers is None:
                survey, numbers = self.locate(survey, answer)
            carry = absorb(carry, Chunk(start, rows, answer, numbers, survey))
            return survey, carry, start + len(rows)

        def unfinished(loop: tuple[Survey, T, Count]) -> Flag:
            return namespace(loop[2]).logical_and(loop[2] < n_rows, ~self.overflowed(loop[0]))

        def replay(start: int = 0) -> Iterator[tuple[Block, Array]]:
            while start < n_rows:
                rows = rows_at(start, size(survey, start))
                yield self.ask(query, rows, x), rows
                start += len(rows)

        count = -(-n_rows // size(survey, 0)) if self.traced and isinstance(n_rows, int) else 0
        loop: tuple[Survey, T, Count] = survey, carry, np.int32(0)
        after, carry, n_read = self.repeat(unfinished, step, loop, count)
        return self.checked(after, replay()), carry, n_read


def _zeros(*, xp: ModuleType, length: int, dtype: np.dtype) -> Array:
    return xp.zeros(length, dtype)


class TracedRunner(Runner):
    """`lax` loops at static shapes, in JAX's precision. What does not fit is a failure."""

    traced = True
    overflow = Status.TOO_MANY_TERMS

    def __init__(self, source: Source, max_bytes: int) -> None:
        real = jax.dtypes.canonicalize_dtype(float)
        # The other three quarters of the memory are for the tables.
        super().__init__(jax.lax.stop_gradient(source), max_bytes, max_bytes // 4, np.dtype(real))

    def call(self, kernel: Callable[..., T], *arrays: Any, **static: Any) -> T:
        return kernel(*jax.tree.map(jnp.asarray, arrays), **static)

    def repeat(
        self, go: Callable[[T], Flag], step: Callable[[T], T], carry: T, count: int = 0
    ) -> T:
        carry = jax.tree.map(jnp.asarray, carry)
        if count == 1:
            return _like(carry, step(carry))
        if count:
            return jax.lax.fori_loop(0, count, lambda _, now: _like(carry, step(now)), carry)
        return jax.lax.while_loop(go, lambda now: _like(carry, step(now)), carry)

    def branch(self, flag: Flag, chosen: Callable[[], T], otherwise: Callable[[], T]) -> T:
        if isinstance(flag, bool):
            return chosen() if flag else otherwise()
        answers: list[T] = []

        def typed(function: Callable[[], T]) -> T:
            answers.append(jax.tree.map(jnp.asarray, function()))
            return _like(answers[0], answers[-1])

        return jax.lax.cond(flag, lambda: typed(chosen), lambda: typed(otherwise))


def _like(model: T, tree: T) -> T:
    """`tree` in the dtypes of `model`, as loops and branches need them."""
    return jax.tree.map(lambda old, new: jnp.asarray(new, old.dtype), model, tree)
