"""Many small matrices in host memory, read a tile of whole members at a time."""

import abc
from typing import Annotated, NamedTuple

import numpy as np

from ..._algebra.arrays import Array, larger_part, parts_of, to_working
from ..._backend.threads import keep_heap
from ..._sources.fit import Placement

TILE_ENTRIES = 2**17
"""Smaller tiles spend their time in Python, and larger ones leave the cache."""
MOST_MEMBER_ENTRIES = 2**18
"""Past this, a member's own work hides the cost of a call, and the sparse decoder may be faster."""


class Tile(NamedTuple):
    """The occupied slices of some members, in order."""

    peaks: Annotated[Array, "members"]
    """The largest part of any entry. It is not finite if any is not."""
    members: Annotated[Array, "slices"]
    """Counted from the tile's first."""
    offsets: Annotated[Array, "slices"]
    table: Annotated[Array, "slices 2^n"]


class Stack(abc.ABC):
    def __init__(self, count: int, placement: Placement, dtype: np.dtype, most_slices: int) -> None:
        keep_heap()
        self.count, self.placement, self.dtype = count, placement, dtype
        self.n_qubits = placement.n_qubits
        self.member_entries = max(most_slices, 1) << self.n_qubits
        self.step = max(TILE_ENTRIES // self.member_entries, 1)
        self.starts = range(0, count, self.step)

    @abc.abstractmethod
    def tile(self, start: int) -> Tile:
        """`step` members from number `start` on."""


class DenseStack(Stack):
    def __init__(
        self, array: Annotated[np.ndarray, "members rows columns"], placement: Placement
    ) -> None:
        n_qubits = placement.n_qubits
        super().__init__(len(array), placement, array.dtype, 1 << n_qubits)
        self._array, self._rows = array, np.arange(1 << n_qubits)
        self._places = (self._rows << n_qubits) + (self._rows ^ self._rows[:, None])

    def matrices(self, start: int) -> Annotated[np.ndarray, "members 2^n 2^n"]:
        part = np.ascontiguousarray(to_working(self._array[start : start + self.step]))
        return np.asarray(self.placement.filled(part))

    def by_slices(self, matrices: np.ndarray) -> Annotated[np.ndarray, "slices 2^n"]:
        table = matrices.reshape(len(matrices), -1).take(self._places, axis=1)
        return table.reshape(-1, len(self._rows))

    def slice_of_all(self, offset: int) -> Annotated[Array, "members 2^n"]:
        rows, given_rows, given_columns = self.placement.slice_places(offset)
        inside = to_working(self._array[:, given_rows, given_columns])
        values = np.zeros((self.count, len(self._rows)), inside.dtype)
        values[:, rows] = inside
        return values

    def tile(self, start: int) -> Tile:
        matrices = self.matrices(start)
        parts = parts_of(matrices).reshape(len(matrices), -1)
        members, offsets = np.divmod(np.arange(len(matrices) << self.n_qubits), len(self._rows))
        peaks = np.maximum(parts.max(axis=1), -parts.min(axis=1))
        return Tile(peaks, members, offsets, self.by_slices(matrices))


class ListedStack(Stack):
    """From the member, the row and the column of each of `values`. Repeats add up."""

    def __init__(
        self, places: list[np.ndarray], values: np.ndarray, count: int, placement: Placement
    ) -> None:
        import scipy.sparse

        (members, rows, columns), size = places, 1 << placement.n_qubits
        # SciPy has no half precision.
        wide = values if values.dtype.kind in "biu" or values.itemsize > 2 else values.astype("f4")
        slices = members.astype(np.int64) * size + (rows ^ columns)
        listed = scipy.sparse.coo_array((wide, (slices, rows)), (count * size, size)).tocsr()
        listed.eliminate_zeros()
        self._listed, self._occupied = listed, np.diff(listed.indptr).reshape(count, size) > 0
        super().__init__(count, placement, values.dtype, int(self._occupied.sum(axis=1).max()))

    def tile(self, start: int) -> Tile:
        occupied = self._occupied[start : start + self.step]
        members, offsets = np.divmod(slices := np.flatnonzero(occupied), occupied.shape[1])
        table = to_working(self._listed[slices + start * occupied.shape[1]].toarray())
        peaks = np.zeros(len(occupied))
        np.maximum.at(peaks, members, larger_part(table).max(axis=1))
        return Tile(peaks, members, offsets, table)
