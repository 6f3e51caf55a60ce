"""SciPy sparse matrices as sources. The user's arrays are read and never changed."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse

from .._algebra import bits
from .._algebra.arrays import Array, is_complex, to_working
from .._backend.threads import in_threads
from .fit import Placement
from .host import BLOCK_ENTRIES, HostSource, SortedEntries, ragged_block
from .source import Block, Slices


class SparseSource(HostSource):
    """Entries sorted by row. A shape under 2^n × 2^n is padded with zeros."""

    stored = True
    pass_is_queried = False

    def __init__(self, matrix: Any, placement: Placement) -> None:
        self.placement, size = placement, 1 << (n_qubits := placement.n_qubits)
        super().__init__(n_qubits, matrix.dtype, matrix.nnz / size, matrix.format == "csc")
        if matrix.dtype.kind in "biu" and not getattr(matrix, "has_canonical_format", True):
            # Repeats add up as SciPy adds them, in the matrix's own dtype.
            matrix = matrix.copy()
            matrix.sum_duplicates()
        matrix = matrix.T if self.transposed else matrix
        self._occupied: np.ndarray | None = None
        if matrix.format != "csr" and 8 * matrix.nnz < size:
            # An index of all rows would be far larger than the matrix.
            entries = matrix.tocoo()
            self._occupied, rank = np.unique(entries.row, return_inverse=True)
            shape = len(self._occupied), size
            matrix = scipy.sparse.coo_array((entries.data, (rank, entries.col)), shape)
        self._matrix = matrix.tocsr()
        self.row_cost = self._matrix.nnz / size
        # With most rows empty, sampling sees nothing and the exact transform is all there is.
        self.exact_cost = 0 if self.row_cost < 1 / 8 else max(self._matrix.nnz, size)

    def rows(self, rows: Array) -> Block:
        matrix, index = self._matrix, bits.to_index(rows)
        present = index < matrix.shape[0]
        if self._occupied is not None:
            present, index = np.isin(index, self._occupied), self._occupied.searchsorted(index)
        starts, stops = matrix.indptr[index * present], matrix.indptr[(index + 1) * present]
        lengths = (stops - starts).astype(np.int64)
        where = np.repeat(stops - lengths.cumsum(), lengths) + np.arange(lengths.sum())
        columns = bits.from_index(matrix.indices[where], self.n_qubits)
        return ragged_block(rows, lengths, columns, matrix.data[where])

    def _row_numbers(self) -> np.ndarray:
        if self._occupied is not None:
            return self._occupied
        return np.arange(self._matrix.shape[0], dtype=self._matrix.indptr.dtype)

    def _band(self, first: int, last: int) -> Any:
        """Some rows in double precision. SciPy's own slicing and constructor would copy them."""
        matrix = self._matrix
        starts = matrix.indptr[first : last + 1]
        shape = len(starts) - 1, matrix.shape[1]
        band = (
            scipy.sparse.csc_array(shape[::-1])
            if self.transposed
            else scipy.sparse.csr_array(shape)
        )
        band.indptr, band.indices = starts - starts[0], matrix.indices[starts[0] : starts[-1]]
        band.data = to_working(matrix.data[starts[0] : starts[-1]])
        return band

    def times(self, vector: Array) -> Array:
        matrix, numbers = self._matrix, self._row_numbers()
        # A band of columns gives a whole vector, so it has to be wide to be worth that.
        entries = 8 * max(len(vector) * self.transposed, BLOCK_ENTRIES // 4)
        step = max(entries * len(numbers) // max(matrix.nnz, 1), 1)
        product = np.zeros(len(vector), complex)

        def multiply(first: int) -> Array:
            band = self._band(first, first + step)
            part = vector[numbers[first : first + step]] if self.transposed else vector
            part = part[: band.shape[1]]
            if is_complex(band.data):
                return band @ part
            return (band @ part.view(float).reshape(-1, 2)).view(complex)[:, 0]

        firsts = range(0, len(numbers), step)
        for first, piece in zip(firsts, in_threads(multiply, firsts), strict=True):
            if self.transposed:
                product[: len(piece)] += piece
            else:
                product[numbers[first : first + step]] = piece
        return product

    def slice_entries(self, tiles: list[Array]) -> Iterator[tuple[Array, Array]]:
        if not np.isfinite(self._matrix.data[: self._matrix.nnz]).all():
            row, value = self.all_slices(0, 0).flaw()
            raise self.complaint(value, int(row))
        matrix, last = scipy.sparse.csr_array(self._matrix), self._matrix.shape[1] - 1
        places = np.flatnonzero(np.diff(matrix.indptr))
        rows = places if self._occupied is None else self._occupied[places].astype(np.int64)
        for offsets in tiles:
            columns = rows ^ offsets[:, None]
            # In SciPy's own dtype, which it would otherwise convert to, twice over.
            index = places[None].astype(matrix.indices.dtype).repeat(len(offsets), axis=0)
            inside = np.minimum(columns, last).astype(index.dtype)
            values = matrix[index.ravel(), inside.ravel()] if len(rows) else np.zeros(0)
            yield rows, np.where(columns <= last, to_working(values).reshape(columns.shape), 0)

    def all_slices(self, max_bytes: int, least: float) -> Slices:
        values = to_working(self._matrix.data[: self._matrix.nnz])
        rows = np.repeat(self._row_numbers(), np.diff(self._matrix.indptr))
        offsets = rows ^ self._matrix.indices[: len(rows)]
        if not values.all():
            kept = values != 0
            rows, offsets, values = rows[kept], offsets[kept], values[kept]
        return SortedEntries(rows, offsets, values, self.n_qubits, least)
