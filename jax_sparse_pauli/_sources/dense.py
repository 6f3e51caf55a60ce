"""A NumPy array as a source."""

import functools
from collections.abc import Iterator

import numpy as np
from jaxtyping import Int

from .._algebra import bits
from .._algebra.arrays import Array, is_complex, largest_part, nonzero, to_working
from .._backend import progress
from .._backend.threads import in_threads
from .fit import Placement
from .host import HostSource, ragged_block, sampled_norm
from .source import Block, Dropped, Slices

_SCANNED_ENTRIES = 2**16


def block_of_full_rows(rows: Array, full: np.ndarray, n_qubits: int) -> Block:
    """The nonzero entries of a C-ordered table `[row, column]`."""
    row, column = np.divmod(flat := nonzero(full.ravel()), 1 << n_qubits)
    lengths = np.bincount(row, minlength=len(rows))
    return ragged_block(rows, lengths, bits.from_index(column, n_qubits), full.take(flat))


@functools.lru_cache(maxsize=8)
def places_in_runs(size: int, run: int) -> Int[np.ndarray, "run size"]:
    """Where `run` neighbouring slices lie in a flat table that has `run` entries of each row."""
    rows = np.arange(size)
    return rows * run + ((rows % run) ^ np.arange(run)[:, None])


@np.errstate(over="ignore")  # A finite long double may not fit a double.
def _peak_of_rows(matrix: np.ndarray, count: int, start: int) -> float:
    return float(largest_part(to_working(matrix[start : start + count])))


class DenseSource(HostSource):
    """It is its own `Slices`."""

    stored = True
    pass_is_queried = False
    skipped = Dropped()

    def __init__(self, matrix: np.ndarray, placement: Placement) -> None:
        self.placement, n_qubits = placement, placement.n_qubits
        transposed = abs(matrix.strides[0]) < abs(matrix.strides[1])
        super().__init__(n_qubits, matrix.dtype, len(matrix), transposed)
        self._matrix = matrix.T if transposed else matrix
        # Measured: a row is scanned eight times faster than it is transformed, and an entry that
        # misses the cache costs as much as 32 in a row.
        self.exact_cost, self.row_cost = 4.0**n_qubits, len(matrix) / 8
        self.entry_cost = min(32 / len(matrix), 1)

    @property
    def matrix(self) -> np.ndarray:
        """The array itself, never its transpose."""
        return self._matrix.T if self.transposed else self._matrix

    def rows(self, rows: Array) -> Block:
        full = np.ascontiguousarray(self._matrix[bits.to_index(rows)])
        return block_of_full_rows(rows, full, self.n_qubits)

    def entries(self, x: Array, rows: Array) -> Array:
        index = bits.to_index(rows)
        return to_working(self._matrix[index, index ^ bits.to_index(x)])

    def times(self, vector: Array) -> Array:
        matrix, size = self._matrix, len(vector)
        direct = matrix.flags.c_contiguous and matrix.dtype == complex
        # Other arrays are converted a few rows at a time, which then stay in the cache.
        step = size if direct else self.rows_within(0)
        real, imag = vector.real.copy(), vector.imag.copy()
        product = np.zeros(size, complex)
        for start in range(0, size, step):
            part = slice(start, start + step)
            block = to_working(matrix[part])
            block, into, out_of = (block.T, ..., part) if self.transposed else (block, part, ...)
            if is_complex(block):
                product[into] += block @ vector[out_of]
            else:
                product[into] += block @ real[out_of] + 1j * (block @ imag[out_of])
        return product

    def all_slices(self, max_bytes: int, least: float) -> Slices:
        return self

    def occupied(self) -> tuple[Array, int]:
        return np.arange(self.width), self.width

    def _gathered(self, offsets: Array) -> Array:
        rows = np.arange(self.width)
        return to_working(self._matrix[rows, rows ^ offsets[:, None]])

    def slice_entries(self, tiles: list[Array]) -> Iterator[tuple[Array, Array]]:
        return ((np.arange(self.width), self._gathered(offsets)) for offsets in tiles)

    def table(self, offsets: Array) -> Array:
        runs, size, run = self._matrix, self.width, len(offsets)
        if not runs.flags.c_contiguous:
            return self._gathered(offsets)
        if run < size:
            # Neighbouring slices share cache lines, so a run of entries is fetched from each row.
            diagonal = np.arange(0, size * (size + 1), size + 1) // run
            runs = runs.reshape(-1, run).take(diagonal ^ (offsets[0] // run), axis=0)
        return to_working(runs.take(places_in_runs(size, run)))

    def peak(self) -> float:
        size, peak = self.width, 0.0
        step = min(max(_SCANNED_ENTRIES // size, 1), size)
        scan = functools.partial(_peak_of_rows, self._matrix, step)
        for part in (in_threads if step < size else map)(scan, range(0, size, step)):
            peak = max(peak, part) if part < np.inf else np.inf
            progress.advance("rows", step, size)
        return peak

    def rough_norm(self) -> float:
        return sampled_norm(self._matrix, 16)

    @np.errstate(over="ignore")
    def flaw(self) -> tuple[int, Array]:
        rows = enumerate(map(to_working, self._matrix))
        number, row = next(pair for pair in rows if not np.isfinite(pair[1]).all())
        return number, row[np.isfinite(row).argmin()]
