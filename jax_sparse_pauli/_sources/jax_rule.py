"""A `RowOracle` as vmapped queries on packed rows."""

import contextlib
import dataclasses
import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jax.tree_util import Partial

from .._algebra import bits, sites
from .._algebra.arrays import (
    STATIC,
    Array,
    coarsest,
    epsilon,
    for_jax,
    in_transformation,
    to_working,
)
from .._runtime.devices import share_rows
from .answers import finish_entry, finish_flips, finish_row
from .closure import arrays_in_reach
from .device_list import ListOnDevice
from .oracles import RowOracle
from .program import array_leaves, other_leaves, program_of, trace
from .source import Block, Source, TooLargeError, Whole, row_name

_BATCH_BYTES = 2**26
"""The working memory of the rule in a pass over very many rows."""
_BYTES_PER_ENTRY = 16
_NO_MESH = jax.sharding.AbstractMesh((), ())
_SWITCHED = (
    "The rule ran with jax_enable_x64 on, because its input is in double precision. Make the rule"
    " work in both settings, or pass its numbers as float32 arrays."
)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class RuleSource(Source):
    """A traced rule. Its leaves are the values that it closes over and those of its `args`."""

    row: Partial
    entry: Partial | None
    args: list[Array]
    n_qubits: int = dataclasses.field(metadata=STATIC)
    dtype: np.dtype = dataclasses.field(metadata=STATIC)
    width: int = dataclasses.field(metadata=STATIC)
    transposed: bool = dataclasses.field(metadata=STATIC)
    is_complex: bool = dataclasses.field(metadata=STATIC)
    fixed_layout: bool = dataclasses.field(metadata=STATIC)
    names_flips: bool = dataclasses.field(metadata=STATIC)
    work: int = dataclasses.field(metadata=STATIC)
    """About how many numbers the rule computes for a row."""
    entry_cost: float = dataclasses.field(metadata=STATIC)
    mesh: Mesh | None = dataclasses.field(metadata=STATIC)
    x64: bool = dataclasses.field(metadata=STATIC)
    """The setting of `jax_enable_x64` under which the rule was traced, and has to run."""

    def rows_within(self, n_bytes: int) -> int:
        if not self.names_flips:
            return super().rows_within(n_bytes)
        return max(n_bytes // (_BYTES_PER_ENTRY * self.width + self.n_qubits + 8 * self.work), 1)

    def _row(self, row: Array) -> tuple[Array, Array, Array | None]:
        """The X parts, packed or as lists of sites, the values, and whether a site is no qubit."""
        named, values = self.row(*self.args, bits.unpack(row, self.n_qubits))
        if not self.names_flips:
            return bits.pack(named) ^ row, values, None
        stray = self._stray(named)
        return sites.normal_form(jnp.where(stray, -1, named)), values, jnp.any(stray)

    def _stray(self, named: Array) -> Array:
        return (named < -1) | (named >= self.n_qubits)

    def _packed(self, parts: Array) -> Array:
        return sites.to_words(parts, self.n_qubits) if self.names_flips else parts

    def complaint(self, value: Array, row: int) -> Exception:
        if self.names_flips:
            with jax.enable_x64(self.x64):
                string = bits.unpack(bits.from_ints([row], self.n_qubits)[0], self.n_qubits)
                named = np.asarray(self.row(*self.args, string)[0])
            for site in named[self._stray(named)][:1]:
                return ValueError(
                    f"rule flips site {site} in {'column' if self.transposed else 'row'}"
                    f" {row_name(row)}, which is out of range: sites run from 0 to"
                    f" {self.n_qubits - 1}, and -1 is padding. Check n_qubits."
                )
        return super().complaint(value, row)

    def _entry(self, x: Array, row: Array) -> Array:
        if self.entry is None:
            parts, values, flawed = self._row(row)
            if flawed is None:
                return jnp.where(bits.equal(parts, x), to_working(values), 0).sum()
            total = jnp.where(sites.spell(parts, x, self.n_qubits), to_working(values), 0).sum()
            return jnp.where(flawed, jnp.nan, total)
        strings = [bits.unpack(words, self.n_qubits) for words in (row, row ^ x)]
        return self.entry(*self.args, *strings[:: -1 if self.transposed else 1])[0]

    def rows(self, rows: Array) -> Block:
        if self.fixed_layout:
            by_slot = jax.vmap(lambda source, row: source._row(row)[1], (None, 0), out_axes=1)
            layout, values = self.layout(), share_rows(by_slot, self, rows, self.mesh, axis=1)
            return layout._replace(values=values)
        answer = jax.vmap(RuleSource._row, (None, 0))
        parts, values, flawed = share_rows(answer, self, rows, self.mesh, axis=0)
        first = jnp.arange(len(rows), dtype=np.int32).repeat(self.width)
        block = Block(parts.reshape(values.size, -1), values.reshape(-1, 1), first, flawed=flawed)
        return block._replace(x=rows[:0], sites=parts) if self.names_flips else block

    def layout(self) -> Block:
        parts, _, flawed = self._row(jnp.zeros(bits.word_count(self.n_qubits), np.uint32))
        flawed = None if flawed is None else flawed[None]
        return Block(self._packed(parts), jnp.ones((self.width, 1)), flawed=flawed)

    def entries(self, x: Array, rows: Array) -> Array:
        at_once = max(int(self.rows_within(_BATCH_BYTES) / min(self.entry_cost, 1)), 1)

        def answer(shared: tuple[RuleSource, Array], some: Array) -> Array:
            source, parts = shared
            row_of_entries = jax.vmap(source._entry, (0, None))
            return _map(functools.partial(row_of_entries, parts), some, at_once)

        return share_rows(answer, (self, x), rows, self.mesh, axis=0).T

    def whole(self, max_bytes: int, least: float) -> Whole:
        if (_BYTES_PER_ENTRY * self.width) << self.n_qubits > max_bytes:
            raise TooLargeError("Holding every entry")

        def one_row(source: RuleSource, row: Array) -> tuple[Array, Array, Array | None]:
            parts, values, flawed = source._row(row)
            return bits.to_index(source._packed(parts)), values, flawed

        def answer(source: RuleSource, some: Array) -> tuple[Array, Array, Array | None]:
            return _map(functools.partial(one_row, source), some, self.rows_within(_BATCH_BYTES))

        numbers = jnp.arange(1 << self.n_qubits, dtype=np.int32)
        rows = bits.from_index(numbers, self.n_qubits)
        offsets, values, flawed = share_rows(answer, self, rows, self.mesh, axis=0)
        listed = numbers.repeat(self.width), offsets.ravel(), flawed
        return ListOnDevice(values.ravel(), self.n_qubits, self.transposed, *listed)


def _map(function: Any, rows: Array, at_once: int) -> Any:
    """`vmap(function)(rows)`, in equal batches of up to `at_once`, so that it compiles once."""
    if len(rows) <= at_once:
        return jax.vmap(function)(rows)
    batches = 1 << (-(-len(rows) // at_once) - 1).bit_length()
    return jax.lax.map(function, rows, batch_size=max(len(rows) // batches, 1))


def trace_rules(oracle: RowOracle, mesh: Mesh | None) -> RuleSource:
    """Under a transformation precision is JAX's. An ordinary call turns on 64 bits if needed."""
    n_qubits, entry, entry_cost = oracle.n_qubits, None, math.inf
    switched = not (jax.enable_x64.value or in_transformation()) and needs_x64(oracle)
    x64 = jax.enable_x64.value or switched
    # A trace records the mesh around it, and this one is to run under another.
    with (
        jax.enable_x64(x64),
        jax.sharding.use_abstract_mesh(_NO_MESH) if mesh else contextlib.nullcontext(),
    ):
        try:
            row = trace(
                oracle.rule, finish_flips if oracle.flips else finish_row, 1, n_qubits, oracle.args
            )
        except TypeError as error:
            if switched and "64" in str(error):
                error.add_note(_SWITCHED)
            raise
        if oracle.entry is not None:
            entry = trace(oracle.entry, finish_entry, 2, n_qubits, oracle.args)
    program = program_of(row)
    named, values = program.outputs
    dtypes = [values.dtype]
    if entry is not None:
        works = program_of(entry).work + 2 * n_qubits, program.work + named.size
        # An entry rule is always worth using for a lone slice.
        entry_cost = min(works[0] / works[1], 0.9)
        dtypes.append(program_of(entry).outputs[0].dtype)
    return RuleSource(
        row=row,
        entry=entry,
        args=list(map(for_jax, array_leaves(oracle.args))),
        n_qubits=n_qubits,
        dtype=coarsest(*dtypes),
        width=values.size,
        transposed=oracle.by == "column",
        is_complex=any(dtype.kind == "c" for dtype in dtypes),
        fixed_layout=program.fixed_layout,
        names_flips=oracle.flips,
        work=program.work if oracle.flips else 0,
        entry_cost=entry_cost,
        mesh=mesh,
        x64=x64,
    )


def _too_wide_for_32_bits(value: Any) -> bool:
    if isinstance(value, int):
        return abs(value) >= 2**31
    wide = isinstance(value, np.ndarray | np.generic) and value.dtype in (np.int64, np.uint64)
    return wide and bool(value.max(initial=0) >= 2**31 or value.min(initial=0) < -(2**31))


def _doubles(values: list[Any]) -> set[bool]:
    """Whether each floating-point array among `values` is in double precision."""
    dtypes = [value.dtype for value in values if hasattr(value, "dtype")]
    return {epsilon(dtype) < 1e-10 for dtype in dtypes if jnp.issubdtype(dtype, jnp.inexact)}


def needs_x64(oracle: RowOracle) -> bool:
    """Whether the rule's input takes 64 bits."""
    leaves = array_leaves(oracle.args)
    if True in _doubles(leaves):
        return True
    enclosed = arrays_in_reach((oracle.rule, other_leaves(oracle.args)))
    if any(map(_too_wide_for_32_bits, [*leaves, *enclosed])):
        return True
    python_floats = {True for leaf in leaves if isinstance(leaf, float | complex)}
    return _doubles([*leaves, *enclosed]) | python_floats == {True}
