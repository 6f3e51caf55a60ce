"""A dense JAX array as a source: traced, on an accelerator or sharded. It never leaves them."""

import abc
import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Shaped

from .._algebra import bits
from .._algebra.arrays import (
    STATIC,
    Array,
    Count,
    from_parts,
    is_complex,
    largest_part,
    norm,
    parts_of,
    product,
    to_working,
)
from .fit import Placement
from .source import Block, Dropped, Slices, Source


@dataclasses.dataclass(frozen=True)
class OnDevice(Source):
    """What a dense array and a list of entries share. Each is its own `Slices`."""

    values: Array
    n_qubits: int = dataclasses.field(metadata=STATIC)
    transposed: bool = dataclasses.field(metadata=STATIC)
    placement: Placement | None = dataclasses.field(default=None, kw_only=True, metadata=STATIC)

    stored = True
    pass_is_queried = False
    skipped = Dropped()

    @property
    def dtype(self) -> np.dtype:  # type: ignore[override]
        return self.values.dtype

    @property
    def is_complex(self) -> bool:  # type: ignore[override]
        return is_complex(self.values)

    @property
    def width(self) -> int:  # type: ignore[override]
        return 1 << self.n_qubits

    def _by_x(self, values: Shaped[Array, "size rows"]) -> Block:
        """Slot x holds the entries with X part x, so all rows have the same layout."""
        x = jnp.arange(self.width, dtype=np.uint32)
        return Block(x[:, None], to_working(values))

    @abc.abstractmethod
    def table(self, offsets: Array) -> Array: ...

    def entries(self, x: Array, rows: Array) -> Array:
        return self.table(bits.to_index(x))[jnp.arange(len(x)), bits.to_index(rows)]

    def all_slices(self, max_bytes: int, least: float) -> Slices:
        return self  # type: ignore[return-value]

    def peak(self) -> Array:
        return largest_part(to_working(self.values))

    def rough_norm(self) -> Array:
        return norm(to_working(self.values))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class DenseOnDevice(OnDevice):
    @property
    def exact_cost(self) -> float:  # type: ignore[override]
        return 4.0**self.n_qubits

    @property
    def row_cost(self) -> float:  # type: ignore[override]
        return self.width / 8

    def rows(self, rows: Array) -> Block:
        index = bits.to_index(rows)
        columns = index ^ jnp.arange(self.width, dtype=np.int32)[:, None]
        return self._by_x(jnp.asarray(self.values).at[index, columns].get(mode="promise_in_bounds"))

    def times(self, vector: Array) -> Array:
        # In the matrix's own precision, since converting it would copy it.
        matrix = self.values if self.dtype.kind in "fc" else to_working(self.values)
        matrix = matrix if matrix.itemsize >= 4 else to_working(matrix)
        if self.is_complex:
            return product(matrix, vector.astype(matrix.dtype))
        return from_parts(product(matrix, parts_of(vector).astype(matrix.dtype)))

    def occupied(self) -> tuple[Array, int]:
        return jnp.arange(self.width, dtype=np.int32), self.width

    def table(self, offsets: Array) -> Array:
        columns = jnp.arange(self.width, dtype=np.int32)[:, None] ^ offsets[None]
        return to_working(_along_rows(self.values, columns).T)

    def flaw(self) -> tuple[Count, Array]:
        row = self.values[number := jnp.isfinite(self.values).all(axis=1).argmin()]
        return number, row[jnp.isfinite(row).argmin()]


def _along_rows(matrix: Array, columns: Array) -> Array:
    return jnp.take_along_axis(matrix, columns, axis=1, mode="promise_in_bounds")
