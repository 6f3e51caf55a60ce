"""A list of entries in JAX as a source: a sparse matrix, or all rows of a rule."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Int

from .._algebra import bits
from .._algebra.arrays import Array, Count, to_working
from .._algebra.indexing import ABSENT, scatter_add
from .device_dense import OnDevice
from .source import Block


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class ListOnDevice(OnDevice):
    """`values[i]` lies at `(row_numbers[i], row_numbers[i] ^ offsets[i])`. Repeats add up."""

    row_numbers: Int[Array, "entries"]
    offsets: Int[Array, "entries"]
    flawed: Bool[Array, "size"] | None = None
    """The rows for which a rule gave a malformed answer."""

    exact_cost = 0.0
    """Reading any rows takes a pass over the list, as the exact transform does."""

    def _places(self, wanted: Array) -> Array:
        """For each number under 2^n a position at which `wanted` holds it, or `ABSENT`."""
        places = jnp.full(self.width, ABSENT, np.int32)
        return places.at[wanted].min(jnp.arange(len(wanted), dtype=np.int32), mode="drop")

    def _tabulate(self, shape: tuple[int, int], index: tuple[Array, Array]) -> Array:
        values = to_working(self.values)
        return jnp.zeros(shape, values.dtype).at[index].add(values, mode="drop")

    def rows(self, rows: Array) -> Block:
        places = self._places(index := bits.to_index(rows))
        table = self._tabulate((self.width, len(rows)), (self.offsets, places[self.row_numbers]))
        return self._by_x(table[:, places[index]])

    def times(self, vector: Array) -> Array:
        terms = self.values * vector[self.row_numbers ^ self.offsets]
        return scatter_add(self.row_numbers, terms, self.width)

    def occupied(self) -> tuple[Array, Count]:
        used = scatter_add(self.offsets, self.values != 0, self.width) > 0
        offsets = jnp.where(used, jnp.arange(self.width, dtype=np.int32), self.width)
        return jnp.sort(offsets, stable=False), used.sum()

    def table(self, offsets: Array) -> Array:
        index = self._places(offsets)[self.offsets], self.row_numbers
        return self._tabulate((len(offsets), self.width), index)

    def peak(self) -> Array:
        peak = super().peak()
        return peak if self.flawed is None else jnp.where(self.flawed.any(), jnp.inf, peak)

    def flaw(self) -> tuple[Count, Array]:
        sound = jnp.isfinite(self.values)
        place = (sound if self.flawed is None else sound & ~self.flawed[self.row_numbers]).argmin()
        return self.row_numbers[place], self.values[place]
