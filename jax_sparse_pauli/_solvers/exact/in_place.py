"""Turning a dense matrix into its slices, in an array that may be the matrix itself.

A slice takes one entry from every row. Gathering a few slices at a time would read each page of a
mapped file many times over, and could not overwrite the matrix. Square tiles do neither: all of
tile (i, j) belongs in tile (i ^ j, i), and that move comes round after three steps.
"""

from typing import NamedTuple

import numpy as np

from ..._algebra.arrays import Array, largest_part, to_working
from ..._backend import progress
from ..._backend.threads import in_threads
from ..._sources.dense import DenseSource

_TILE_SIDE = 256
"""A row of such a tile of complex doubles is one page."""
_LEAST_TILES_ACROSS = 16
"""So that the tiles in hand are a small share of a matrix, unless that is tiny."""
_SMALLEST_SIDE = 64


def all_finite(array: np.ndarray) -> bool:
    """As doubles, which a finite long double may overflow."""
    with np.errstate(over="ignore"):
        return bool(np.isfinite(largest_part(to_working(array))))


def scan_rows(source: DenseSource) -> bool:
    """`all_finite` in the order of memory, and with progress, since it reads a whole file."""
    matrix = source.matrix.T if source.transposed else source.matrix
    step, size = max(_TILE_SIDE**2 // len(matrix), 1), len(matrix)
    for finite in in_threads(
        lambda row: all_finite(matrix[row : row + step]), range(0, size, step)
    ):
        if not finite:
            return False
        progress.advance("rows", min(step, size), size)
    return True


def write_slices(matrix: np.ndarray, out: np.ndarray) -> None:
    """`out[x, v] = matrix[v, v ^ x]`."""
    side = min(max(len(matrix) // _LEAST_TILES_ACROSS, _SMALLEST_SIDE), _TILE_SIDE, len(matrix))
    across, rows = len(matrix) // side, np.arange(side)
    places = rows * side + (rows ^ rows[:, None])
    given, written = (array.reshape(across, side, across, side) for array in (matrix, out))

    def move_cycle(number: int) -> int:
        i, j = divmod(number, across)
        cycle = {(i, j), (i ^ j, i), (j, i ^ j)}
        if (i, j) != min(cycle):
            return 0
        tiles = [np.ascontiguousarray(given[row, :, column]).take(places) for row, column in cycle]
        for (row, column), tile in zip(cycle, tiles, strict=True):
            written[row ^ column, :, row] = tile
        return len(cycle)

    for moved in in_threads(move_cycle, range(across**2)):
        progress.advance("tiles", moved, across**2)


class WrittenSlices(NamedTuple):
    """What `each_tile` needs of a `Slices`, for the array that `write_slices` filled."""

    slices: np.ndarray

    def occupied(self) -> tuple[Array, int]:
        return np.arange(len(self.slices)), len(self.slices)

    def table(self, offsets: Array) -> Array:
        return to_working(self.slices[offsets[0] : offsets[-1] + 1])
