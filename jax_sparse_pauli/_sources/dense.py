"""Matrices whose rows come as full vectors: NumPy arrays and SciPy linear operators."""

import abc
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._algebra import bits
from .._algebra.arrays import epsilon, is_complex, nonzero, to_working
from .._runtime.host import in_threads
from .source import BLOCK_ENTRIES, Block, Slices, Source, slices_per_tile


class _FullRows(Source):
    stored = True

    def __init__(self, matrix: Any, n_qubits: int) -> None:
        super().__init__(n_qubits, matrix.dtype or float)
        self.exact_cost = 4.0**n_qubits
        self.row_cost = 2.0**n_qubits / 8

    @abc.abstractmethod
    def _read(self, index: np.ndarray) -> np.ndarray:
        """The rows with these numbers, as a C-ordered array."""

    def _rows(self, rows: np.ndarray) -> Iterator[Block]:
        step = max(BLOCK_ENTRIES // 4 >> self.n_qubits, 1)
        for start in range(0, len(rows), step):
            chunk = rows[start : start + step]
            full = self._read(bits.to_index(chunk)).ravel()
            row, column = np.divmod(flat := nonzero(full), 1 << self.n_qubits)
            lengths = np.bincount(row, minlength=len(chunk))
            columns = bits.from_index(column, self.n_qubits)
            yield from self.ragged_blocks(chunk, lengths, columns, full[flat])


class DenseSource(_FullRows):
    pass_is_queried = False

    def __init__(self, matrix: np.ndarray, n_qubits: int) -> None:
        super().__init__(matrix, n_qubits)
        self.transposed = abs(matrix.strides[0]) < abs(matrix.strides[1])
        self._matrix = matrix.T if self.transposed else matrix
        self.default_queries += 16 << n_qubits
        self.entry_cost = min(32 / len(matrix), 1)

    def _read(self, index: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(self._matrix[index])

    def _entries(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        index = bits.to_index(rows)
        table = self._matrix[index, index ^ bits.to_index(x)[:, None]]
        return self.checked_table(table.T, rows).T

    def times(self, vector: np.ndarray) -> np.ndarray:
        matrix, size = self._matrix, len(vector)
        direct = matrix.flags.c_contiguous and matrix.dtype == complex
        # Other arrays are converted a few rows at a time, which then stay in the cache.
        step = size if direct else max(BLOCK_ENTRIES // size, 1)
        real, imag = vector.real.copy(), vector.imag.copy()
        product = np.zeros(size, complex)
        for start in range(0, size, step):
            part = slice(start, start + step)
            block = to_working(matrix[part])
            block, into, out_of = (block.T, ..., part) if self.transposed else (block, part, ...)
            with np.errstate(over="ignore", invalid="ignore"):
                if is_complex(block):
                    product[into] += block @ vector[out_of]
                else:
                    product[into] += block @ real[out_of] + 1j * (block @ imag[out_of])
            self.count_rows(min(step, size - start))
        if not np.isfinite(product).all():
            self.peak()
        return product

    def peak(self) -> float:
        """The largest part of any entry, all of which are checked on the way."""
        step = max(BLOCK_ENTRIES // 8 // len(self._matrix), 1)

        def scan(start: int) -> None:
            self.checked(self._matrix[start : start + step], lambda position: start + position[0])

        for _ in in_threads(scan, range(0, len(self._matrix), step)):
            pass
        return self.scale

    def slices(self, max_bytes: int, least: float = 0) -> Slices:
        matrix, size = self._matrix, len(self._matrix)
        rows = np.arange(size)
        # Neighbouring slices share cache lines, so a run of entries is fetched from each row.
        run = slices_per_tile(self.n_qubits)
        first_runs = rows * (size + 1) // run
        within = rows * run + (rows % run ^ np.arange(run)[:, None])

        def read(start: int, stop: int) -> np.ndarray:
            if matrix.flags.c_contiguous:
                table = matrix.reshape(-1, run).take(first_runs ^ start // run, axis=0).take(within)
            else:
                table = matrix[rows, rows ^ np.arange(start, stop)[:, None]]
            return to_working(table)

        self.count_rows(size)
        return Slices(rows, read, self.peak)


class OperatorSource(_FullRows):
    """A `LinearOperator`, whose products with unit vectors are its columns."""

    transposed = True

    def __init__(self, operator: Any, n_qubits: int) -> None:
        super().__init__(operator, n_qubits)
        self._operator = operator
        self.row_cost = 2.0**n_qubits / 4
        self.default_queries = min(max(2**32 >> n_qubits, 2**13), self.default_queries)

    def _read(self, index: np.ndarray) -> np.ndarray:
        units = np.zeros((len(index), 1 << self.n_qubits), np.result_type(self.dtype, np.float32))
        units[np.arange(len(index)), index] = 1
        # One vector at a time: many a matvec is wrong for the (N, 1) arrays that matmat passes.
        columns = np.stack([self._apply(unit) for unit in units])
        columns = self.checked(columns, lambda position: index[position[0]])
        size = np.abs(columns)
        # Products through an FFT or a solve leave rounding in every place.
        return np.where(size > epsilon(self.dtype) * size.max(axis=1, keepdims=True), columns, 0)

    def _apply(self, vector: np.ndarray) -> np.ndarray:
        product = np.array(self._operator.matvec(vector))
        self.dtype = max(self.dtype, product.dtype, key=epsilon)
        return product

    def times(self, vector: np.ndarray) -> np.ndarray:
        self.count_rows(1)
        if self.dtype.kind == "c":
            product = self._apply(vector.copy())
        else:
            product = self._apply(vector.real.copy()) + 1j * self._apply(vector.imag.copy())
        if not np.isfinite(product).all():
            for _ in self._all_entries():
                pass
        return product
