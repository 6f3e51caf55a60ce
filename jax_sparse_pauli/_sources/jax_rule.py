"""A `RowOracle` as vmapped queries."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jax.tree_util import Partial
from jaxtyping import Bool, UInt32

from .._algebra import bits, sites
from .._algebra.arrays import (
    STATIC,
    Array,
    to_working,
)
from .._algebra.settings import own_settings
from .._backend.devices import share_rows
from .device_list import ListOnDevice
from .source import Block, Slices, Source, TooLargeError, row_name

_BATCH_BYTES = 2**26
"""The working memory of the rule in a pass over very many rows."""
_BYTES_PER_ENTRY = 16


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
    has_effects: bool = dataclasses.field(metadata=STATIC)
    entry_cost: float = dataclasses.field(metadata=STATIC)
    mesh: Mesh | None = dataclasses.field(metadata=STATIC)
    x64: bool = dataclasses.field(metadata=STATIC)

    def rows_within(self, n_bytes: int) -> int:
        if not self.names_flips:
            return super().rows_within(n_bytes)
        return max(n_bytes // (_BYTES_PER_ENTRY * self.width + self.n_qubits + 8 * self.work), 1)

    def _row(self, row: Bool[Array, "qubits"]) -> tuple[Array, Array, Array | None]:
        """The X parts, packed or as lists of sites, the values, and whether a site is no qubit."""
        named, values = self.row(*self.args, row)
        if not self.names_flips:
            return bits.pack(named ^ row[None]), values, None
        stray = self._stray(named)
        return sites.normal_form(jnp.where(stray, -1, named)), values, jnp.any(stray)

    def _stray(self, named: Array) -> Array:
        return (named < -1) | (named >= self.n_qubits)

    def _packed(self, parts: Array) -> Array:
        return sites.to_words(parts, self.n_qubits) if self.names_flips else parts

    def complaint(self, value: Array, row: int) -> Exception:
        # Outside a compiled program, a rule whose integers overflow raises its own error.
        with own_settings(), jax.enable_x64(self.x64):
            string = bits.unpack(bits.from_ints([row], self.n_qubits)[0], self.n_qubits)
            named = np.asarray(self.row(*self.args, string)[0])
        if self.names_flips:
            for site in named[self._stray(named)][:1]:
                return ValueError(
                    f"rule flips site {site} in {'column' if self.transposed else 'row'}"
                    f" {row_name(row)}, which is out of range: sites run from 0 to"
                    f" {self.n_qubits - 1}, and -1 is padding. Check n_qubits."
                )
        return super().complaint(value, row)

    def _entry(self, x: Array, row: Array) -> Array:
        if self.entry is None:
            parts, values, flawed = self._row(bits.unpack(row, self.n_qubits))
            if flawed is None:
                return jnp.where(bits.equal(parts, x), to_working(values), 0).sum()
            total = jnp.where(sites.spell(parts, x, self.n_qubits), to_working(values), 0).sum()
            return jnp.where(flawed, jnp.nan, total)
        strings = [bits.unpack(words, self.n_qubits) for words in (row, row ^ x)]
        return self.entry(*self.args, *strings[:: -1 if self.transposed else 1])[0]

    def query_for(self, rows: UInt32[Array, "rows words"]) -> Bool[Array, "qubits rows"]:
        """With each qubit's bits side by side, XLA vectorises a rule over the rows."""
        return bits.unpack_transposed(rows, self.n_qubits)

    def rows(self, query: Bool[Array, "qubits rows"]) -> Block:
        def values_by_slot(source: RuleSource, some: Array) -> Array:
            return jax.vmap(lambda row: source._row(row)[1], in_axes=1, out_axes=1)(some.T)

        def answers(source: RuleSource, some: Array) -> tuple[Array, Array, Array | None]:
            return jax.vmap(source._row, in_axes=1)(some.T)

        rows = query.T
        if self.fixed_layout:
            values = share_rows(values_by_slot, self, rows, self.mesh, axis=1)
            return self.layout()._replace(values=values)
        parts, values, flawed = share_rows(answers, self, rows, self.mesh, axis=0)
        first = jnp.arange(len(rows), dtype=np.int32).repeat(self.width)
        block = Block(parts.reshape(values.size, -1), values.reshape(-1, 1), first, flawed=flawed)
        return block._replace(x=bits.pack(rows[:0]), sites=parts) if self.names_flips else block

    def layout(self) -> Block:
        parts, _, flawed = self._row(jnp.zeros(self.n_qubits, bool))
        flawed = None if flawed is None else flawed[None]
        return Block(self._packed(parts), jnp.ones((self.width, 1)), flawed=flawed)

    def entries(self, x: Array, rows: Array) -> Array:
        def answer(source: RuleSource, pairs: Array) -> Array:
            return jax.vmap(source._entry)(*jnp.split(pairs, 2, axis=1))

        pairs = jnp.hstack([jnp.broadcast_to(x, rows.shape), rows])
        return share_rows(answer, self, pairs, self.mesh, axis=0)

    def all_slices(self, max_bytes: int, least: float) -> Slices:
        if (_BYTES_PER_ENTRY * self.width) << self.n_qubits > max_bytes:
            raise TooLargeError("Holding every entry")

        def one_row(source: RuleSource, row: Array) -> tuple[Array, Array, Array | None]:
            parts, values, flawed = source._row(bits.unpack(row, self.n_qubits))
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
