"""Many small matrices in host memory, read a tile of whole members at a time."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from jaxtyping import Inexact, Shaped

from ..._algebra.arrays import Array, largest_part, to_working
from ..._backend.threads import in_threads, keep_heap
from ..._sources.dense import places_in_runs
from ..._sources.fit import Placement
from ..._sources.source import non_finite
from .tiles import Tile, Tiles

TILE_ENTRIES = 2**17
"""Smaller tiles spend their time in Python, and larger ones leave the cache."""
MOST_MEMBER_ENTRIES = 2**18
"""Past this, a member's own work hides the cost of a call, and the sparse decoder may be faster."""


def of_member(error: Exception, index: Iterable[object]) -> Exception:
    error.add_note(f"This was member {', '.join(map(str, index))} of the batch.")
    return error


class Stack(Tiles):
    unit = "matrices"

    def __init__(self, count: int, placement: Placement, dtype: np.dtype, most_slices: int) -> None:
        keep_heap()
        self.count, self.placement, self.dtype = count, placement, dtype
        self.n_qubits = placement.n_qubits
        self.member_entries = max(most_slices, 1) << self.n_qubits
        self.step = max(TILE_ENTRIES // self.member_entries, 1)


class DenseStack(Stack):
    def __init__(
        self, array: Shaped[np.ndarray, "*batch rows columns"], placement: Placement
    ) -> None:
        self._array, self._batch, self._size = array, array.shape[:-2], 1 << placement.n_qubits
        super().__init__(math.prod(self._batch), placement, array.dtype, self._size)

    def _members(self, start: int) -> np.ndarray:
        """A tile's matrices as they were given. Merging the batch axes could copy all of them."""
        numbers = np.arange(start, min(start + self.step, self.count))
        several = len(self._batch) > 1
        index = np.unravel_index(numbers, self._batch) if several else slice(start, numbers[-1] + 1)
        with np.errstate(over="ignore"):
            return np.ascontiguousarray(to_working(self._array[index]))

    def read(self, start: int) -> Tile:
        matrices, size = self.placement.filled(self._members(start)), self._size
        table = matrices.reshape(len(matrices), -1).take(places_in_runs(size, size), axis=1)
        return np.arange(start * size, (start + len(matrices)) * size), table.reshape(-1, size)

    def require_finite(self) -> None:
        starts = range(0, self.count, self.step)
        peaks = in_threads(lambda start: largest_part(self._members(start)), starts)
        for start, peak in zip(starts, peaks, strict=True):
            if not np.isfinite(peak):
                member, row, column = np.argwhere(~np.isfinite(part := self._members(start)))[0]
                error = non_finite(part[member, row, column], row, False)
                raise of_member(error, np.unravel_index(start + member, self._batch))

    def slice_entries(self, tiles: list[Array]) -> Iterator[tuple[Array, Array]]:
        """As for one matrix, with the batch axes in front."""
        for offsets in tiles:
            yield np.arange(self._size), np.stack([*map(self._slice, offsets)], axis=-2)

    def _slice(self, offset: int) -> Inexact[np.ndarray, "*batch size"]:
        rows, given_rows, given_columns = self.placement.slice_places(offset)
        inside = to_working(self._array[..., given_rows, given_columns])
        values = np.zeros((*self._batch, self._size), inside.dtype)
        values[..., rows] = inside
        return values

    def complaint(self, value: Array, row: int, *index: int) -> Exception:
        return of_member(non_finite(value, self.placement.given_row(row), False), index)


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

    def read(self, start: int) -> Tile:
        occupied = np.flatnonzero(self._occupied[start : start + self.step])
        numbers = occupied + (start << self.n_qubits)
        return numbers, to_working(self._listed[numbers].toarray())
