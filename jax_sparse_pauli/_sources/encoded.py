"""Sparse matrices and operators on sites of several levels, encoded as they are read.

Each starts from the matrix moved to the used codes, with zeros elsewhere. Any row is then that of
its stand-in, without the X parts that touch a frozen site.
"""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int

from .._algebra import bits
from .._algebra.arrays import Array, Count, Real, namespace
from .._algebra.indexing import scatter_add
from .._backend.threads import in_threads
from .device_dense import OnDevice
from .device_list import ListOnDevice
from .host import HostSource
from .levels import Sites
from .source import BYTES_PER_ROW, Block, Dropped, Slices


def _spread(table: Array, offsets: Array, stand_ins: Array, frozen: Array) -> Array:
    """Slices that are given on the used codes, on all codes."""
    xp = namespace(table)
    return xp.where(offsets[:, None] & frozen[None], 0, xp.take(table, stand_ins, axis=1))


class EncodedSource(HostSource):
    stored = True
    pass_is_queried = False

    def __init__(self, used: HostSource, sites: Sites, max_bytes: int) -> None:
        size = 1 << sites.n_qubits
        # All entries of `used` lie in the rows of used codes, which are the ones that are read.
        self.row_cost = used.row_cost * size / sites.n_states
        self.exact_cost = used.exact_cost and max(self.row_cost, 1) * size
        super().__init__(sites.n_qubits, used.dtype, self.row_cost, used.transposed)
        self._used, self._sites, self._max_bytes = used, sites, max_bytes
        self.placement = used.placement

    @functools.cached_property
    def _all_stand_ins(self) -> tuple[np.ndarray, np.ndarray]:
        return self._sites.stand_ins(np.arange(1 << self.n_qubits))

    def spread(self, table: Array, offsets: Array) -> Array:
        return _spread(table, offsets, *self._all_stand_ins)

    def rows(self, rows: Array) -> Block:
        stand_ins, frozen = self._sites.stand_ins(np.asarray(bits.to_index(rows)))
        block = self._used.rows(bits.from_index(stand_ins, self.n_qubits))
        assert block.first is not None
        kept = np.flatnonzero((bits.to_index(block.x) & frozen[block.first]) == 0)
        return Block(*(part.take(kept, axis=0) for part in (block.x, block.values, block.first)))

    def times(self, vector: Array) -> Array:
        step = self.rows_within(0)

        def band(start: int) -> Array:
            rows = np.arange(start, min(start + step, len(vector)))
            block = self.rows(bits.from_index(rows, self.n_qubits))
            assert block.first is not None
            terms = block.values[:, 0] * vector[(block.first + start) ^ bits.to_index(block.x)]
            return scatter_add(block.first, terms, len(rows))

        return np.concatenate(list(in_threads(band, range(0, len(vector), step))))

    def slice_entries(self, tiles: list[Array]) -> Iterator[tuple[Array, Array]]:
        if BYTES_PER_ROW << self.n_qubits > self._max_bytes:
            raise ValueError(
                f"One slice of a matrix encoded on {self.n_qubits} qubits takes more than"
                f" max_bytes={self._max_bytes:,}. Raise max_bytes."
            )
        for offsets, (rows, values) in zip(tiles, self._used.slice_entries(tiles), strict=True):
            table = np.zeros((len(offsets), 1 << self.n_qubits), values.dtype)
            table[:, rows] = values
            yield np.arange(table.shape[1]), self.spread(table, offsets)

    def all_slices(self, max_bytes: int, least: float) -> Slices:
        # A slice that is weak on the used codes need not be so with its copies.
        return _EncodedSlices(self, self._used.all_slices(max_bytes, 0))


@dataclasses.dataclass
class _EncodedSlices:
    source: EncodedSource
    used: Slices
    skipped = Dropped()

    def occupied(self) -> tuple[Array, Count]:
        return self.used.occupied()

    def table(self, offsets: Array) -> Array:
        return self.source.spread(self.used.table(offsets), offsets)

    def peak(self) -> Real:
        return self.used.peak()

    def rough_norm(self) -> Real:
        return self.used.rough_norm()

    def flaw(self) -> tuple[Count, Array]:
        return self.used.flaw()


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class EncodedOnDevice(OnDevice):
    """The first three arrays are those of a `ListOnDevice` on the used codes."""

    row_numbers: Int[Array, "entries"]
    offsets: Int[Array, "entries"]
    stand_ins: Int[Array, "size"]
    frozen: Int[Array, "size"]

    exact_cost = 0.0

    @property
    def _used(self) -> ListOnDevice:
        return ListOnDevice(self.values, self.n_qubits, False, self.row_numbers, self.offsets)

    def rows(self, rows: Array) -> Block:
        index = bits.to_index(rows)
        block = self._used.rows(bits.from_index(jnp.take(self.stand_ins, index), self.n_qubits))
        touched = bits.to_index(block.x)[:, None] & jnp.take(self.frozen, index)[None]
        return block._replace(values=jnp.where(touched, 0, block.values))

    def times(self, vector: Array) -> Array:
        (offsets, count), rows = self.occupied(), jnp.arange(self.width, dtype=np.int32)

        def add_slice(number: Count, product: Array) -> Array:
            (values,) = self.table(offsets[number][None])
            return product + (values * vector[rows ^ offsets[number]]).astype(product.dtype)

        return jax.lax.fori_loop(0, count, add_slice, jnp.zeros_like(vector))

    def occupied(self) -> tuple[Array, Count]:
        return self._used.occupied()

    def table(self, offsets: Array) -> Array:
        return _spread(self._used.table(offsets), offsets, self.stand_ins, self.frozen)

    def flaw(self) -> tuple[Count, Array]:
        return self._used.flaw()


def encoded_on_device(rows: Array, columns: Array, values: Array, sites: Sites) -> EncodedOnDevice:
    codes = sites.codes(np.arange(sites.n_states)).astype(np.int32)
    rows, columns = (jnp.take(codes, states) for states in (rows, columns))
    every = (part.astype(np.int32) for part in sites.stand_ins(np.arange(1 << sites.n_qubits)))
    return EncodedOnDevice(values, sites.n_qubits, False, rows, rows ^ columns, *every)


class EncodedOperator:
    """What is used of a `LinearOperator`. A product takes one with it for each nonzero block."""

    def __init__(self, operator: Any, sites: Sites) -> None:
        self.shape, self.dtype = (1 << sites.n_qubits,) * 2, operator.dtype
        self._operator, (self._states, self._blocks) = operator, sites.blocks()

    def matvec(self, vector: Array) -> np.ndarray:
        product = np.zeros(len(vector), np.int8)
        for block in np.unique(self._blocks[vector != 0]):
            codes = np.flatnonzero(self._blocks == block)
            part = np.zeros(self._operator.shape[1], vector.dtype)
            part[self._states[codes]] = vector[codes]
            image = self._operator.matvec(part)
            # The dtype of the answers tells their precision.
            product = product.astype(np.result_type(product, image), copy=False)
            product[codes] = image[self._states[codes]]
        return product
