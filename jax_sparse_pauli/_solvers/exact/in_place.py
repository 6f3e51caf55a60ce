"""Turning a dense matrix into its slices, in an array that may be the matrix itself.

A slice takes one entry from every row. Gathering a few slices at a time would read each page of a
mapped file many times over, and could not overwrite the matrix. Square blocks do neither: all of
block (i, j) belongs in block (i ^ j, i), and that move comes round after three steps.
"""

import numpy as np

from ..._algebra.arrays import is_complex, to_working
from ..._backend import progress
from ..._backend.threads import in_threads
from ..._sources.dense import places_in_runs
from .tiles import Tile, Tiles

_BLOCK_SIDE = 256
"""A row of such a block of complex doubles is one page."""
_LEAST_BLOCKS_ACROSS = 16
"""So that the blocks in hand are a small share of a matrix, unless that is tiny."""
_SMALLEST_SIDE = 64


class TilesInPlace(Tiles):
    """The tiles `like` those of `matrix`, read from `out`. Making them overwrites `out`."""

    def __init__(self, matrix: np.ndarray, out: np.ndarray, like: Tiles) -> None:
        _write_slices(matrix, out)
        self.count, self.step, self.threaded = like.count, like.step, like.threaded
        self._slices = out if is_complex(matrix) else out.real

    def read(self, start: int) -> Tile:
        stop = start + self.step
        return np.arange(start, stop), to_working(self._slices[start:stop])


def _write_slices(matrix: np.ndarray, out: np.ndarray) -> None:
    """`out[x, v] = matrix[v, v ^ x]`."""
    side = min(max(len(matrix) // _LEAST_BLOCKS_ACROSS, _SMALLEST_SIDE), _BLOCK_SIDE, len(matrix))
    across, places = len(matrix) // side, places_in_runs(side, side)
    given, written = (array.reshape(across, side, across, side) for array in (matrix, out))

    def move_cycle(number: int) -> int:
        i, j = divmod(number, across)
        cycle = {(i, j), (i ^ j, i), (j, i ^ j)}
        if (i, j) != min(cycle):
            return 0
        blocks = [np.ascontiguousarray(given[row, :, column]).take(places) for row, column in cycle]
        for (row, column), block in zip(cycle, blocks, strict=True):
            written[row ^ column, :, row] = block
        return len(cycle)

    for moved in in_threads(move_cycle, range(across**2)):
        progress.advance("tiles", moved, across**2)
