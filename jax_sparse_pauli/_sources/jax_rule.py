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

from .._algebra import bits
from .._algebra.arrays import (
    STATIC,
    Array,
    coarsest,
    epsilon,
    for_jax,
    in_transformation,
    is_numeric,
    to_working,
)
from .._runtime.devices import share_rows
from .closure import arrays_in_reach
from .device_list import ListOnDevice
from .oracles import RowOracle
from .program import trace
from .source import Block, Source, TooLargeError, Whole

_BATCH_BYTES = 2**26
"""The working memory of the rule in a pass over very many rows."""
_BYTES_PER_ENTRY = 16
_NO_MESH = jax.sharding.AbstractMesh((), ())
_SWITCHED = (
    "The rule ran with jax_enable_x64 on, because its input is in double precision. Make the rule"
    " work in both settings, or pass its numbers as float32 arrays."
)


def _finish_row(answer: Any, n_qubits: int) -> tuple[Array, Array]:
    if not isinstance(answer, tuple | list) or len(answer) != 2:
        raise TypeError(
            f"rule must return a pair (columns, values), but returned a {type(answer).__name__}."
        )
    columns, values = jnp.asarray(answer[0]), _numeric(answer[1], "rule")
    if columns.dtype != bool:
        raise TypeError(
            f"rule must return columns of dtype bool, one bit for each qubit, but their dtype is"
            f" {columns.dtype}. For integer column numbers use HostOracle."
        )
    if columns.ndim != 2 or columns.shape[1] != n_qubits:
        raise ValueError(
            f"rule must return columns of shape (w, {n_qubits}), but their shape is"
            f" {columns.shape}."
        )
    if values.shape != columns.shape[:1]:
        raise ValueError(
            f"rule must return values of shape {columns.shape[:1]}, one for each column, but their"
            f" shape is {values.shape}."
        )
    if len(values) == 0:
        return jnp.zeros((1, n_qubits), bool), jnp.zeros(1, values.dtype)
    return columns, values


def _finish_entry(answer: Any, n_qubits: int) -> Array:
    value = _numeric(answer, "entry")
    if value.shape != ():
        raise ValueError(f"entry must return one number, but returned shape {value.shape}.")
    return value


def _numeric(values: Any, name: str) -> Array:
    dtype = getattr(values, "dtype", None)
    if values is None or isinstance(values, str) or (dtype is not None and not is_numeric(dtype)):
        raise TypeError(f"{name} must return numeric values, but returned {values!r}.")
    return jnp.asarray(values)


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
    entry_cost: float = dataclasses.field(metadata=STATIC)
    mesh: Mesh | None = dataclasses.field(metadata=STATIC)
    x64: bool = dataclasses.field(metadata=STATIC)
    """The setting of `jax_enable_x64` under which the rule was traced, and has to run."""

    def _row(self, row: Array) -> tuple[Array, Array]:
        columns, values = self.row(*self.args, bits.unpack(row, self.n_qubits))
        return bits.pack(columns) ^ row, values

    def _entry(self, x: Array, row: Array) -> Array:
        if self.entry is None:
            parts, values = self._row(row)
            return jnp.where(bits.equal(parts, x), to_working(values), 0).sum()
        strings = [bits.unpack(words, self.n_qubits) for words in (row, row ^ x)]
        return self.entry(*self.args, *strings[:: -1 if self.transposed else 1])[0]

    def rows(self, rows: Array) -> Block:
        if self.fixed_layout:
            by_slot = jax.vmap(lambda source, row: source._row(row)[1], (None, 0), out_axes=1)
            return Block(self.layout().x, share_rows(by_slot, self, rows, self.mesh, axis=1))
        x, values = share_rows(jax.vmap(RuleSource._row, (None, 0)), self, rows, self.mesh, axis=0)
        first = jnp.arange(len(rows), dtype=np.int32).repeat(self.width)
        return Block(x.reshape(values.size, -1), values.reshape(-1, 1), first)

    def layout(self) -> Block:
        x = self._row(jnp.zeros(bits.word_count(self.n_qubits), np.uint32))[0]
        return Block(x, jnp.ones((self.width, 1)))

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

        def answer(source: RuleSource, some: Array) -> tuple[Array, Array]:
            x, values = _map(source._row, some, self.rows_within(_BATCH_BYTES))
            return bits.to_index(x), values

        numbers = jnp.arange(1 << self.n_qubits, dtype=np.int32)
        rows = bits.from_index(numbers, self.n_qubits)
        offsets, values = map(jnp.ravel, share_rows(answer, self, rows, self.mesh, axis=0))
        numbers = numbers.repeat(self.width)
        return ListOnDevice(values, self.n_qubits, self.transposed, numbers, offsets)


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
            row = trace(oracle.rule, _finish_row, 1, n_qubits, oracle.args)
        except TypeError as error:
            if switched and "64" in str(error):
                error.add_note(_SWITCHED)
            raise
        values = row.func.outputs[1]  # type: ignore[attr-defined]
        dtypes, width = [values.dtype], values.shape[0]
        if oracle.entry is not None:
            entry = trace(oracle.entry, _finish_entry, 2, n_qubits, oracle.args)
            works = entry.func.work + 2 * n_qubits, row.func.work + n_qubits * width  # type: ignore[attr-defined]
            # An entry rule is always worth using for a lone slice.
            entry_cost = min(works[0] / works[1], 0.9)
            dtypes.append(entry.func.outputs[0].dtype)  # type: ignore[attr-defined]
    return RuleSource(
        row=row,
        entry=entry,
        args=list(map(for_jax, jax.tree.leaves(oracle.args))),
        n_qubits=n_qubits,
        dtype=coarsest(*dtypes),
        width=width,
        transposed=oracle.by == "column",
        is_complex=any(dtype.kind == "c" for dtype in dtypes),
        fixed_layout=row.func.fixed_layout,  # type: ignore[attr-defined]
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
    leaves = jax.tree.leaves(oracle.args)
    if True in _doubles(leaves):
        return True
    enclosed = arrays_in_reach(oracle.rule)
    if any(map(_too_wide_for_32_bits, [*leaves, *enclosed])):
        return True
    python_floats = {True for leaf in leaves if isinstance(leaf, float | complex)}
    return _doubles([*leaves, *enclosed]) | python_floats == {True}
