"""A SciPy `LinearOperator` as a source. Its products with unit vectors are its columns."""

from typing import Any

import numpy as np

from .._algebra import bits
from .._algebra.arrays import Array, coarsest, epsilon
from .dense import block_of_full_rows
from .encoded import EncodedOperator
from .fit import Placement
from .host import HostSource
from .source import Block


class OperatorSource(HostSource):
    """A shape under 2^n × 2^n is padded with zeros."""

    stored = True

    def __init__(self, operator: Any, placement: Placement, max_bytes: int) -> None:
        n_qubits, sites = placement.n_qubits, placement.sites
        if 16 << n_qubits > max_bytes:
            raise ValueError(
                f"One column of a LinearOperator of shape {operator.shape} takes more than"
                f" max_bytes={max_bytes}. Raise max_bytes, or give its columns by a HostOracle."
            )
        super().__init__(n_qubits, operator.dtype or float, 1 << n_qubits, transposed=True)
        self._operator = operator if sites is None else EncodedOperator(operator, sites)
        self.placement = placement
        self.exact_cost, self.row_cost = 4.0**n_qubits, self.width / 4

    @property
    def default_queries(self) -> int:
        """Each costs a whole product, so 2^32 elements are about a minute."""
        return min(max(2**32 >> self.n_qubits, 2**13), super().default_queries)

    def rows(self, rows: Array) -> Block:
        units = np.zeros((len(rows), self.width), np.result_type(self.dtype, np.float32))
        units[np.arange(len(rows)), bits.to_index(rows)] = 1
        # One vector at a time: many a matvec is wrong for the (N, 1) arrays that matmat passes.
        columns = np.stack([self._apply(unit) for unit in units]) + 0.0
        size = abs(columns)
        # Products through an FFT or a solve leave rounding in every place.
        columns[size < epsilon(self.dtype) * size.max(axis=1, keepdims=True)] = 0
        return block_of_full_rows(rows, columns, self.n_qubits)

    def _apply(self, vector: Array) -> np.ndarray:
        height, width = self._operator.shape
        product = np.pad(self._operator.matvec(vector[:width]), (0, self.width - height))
        self.dtype = coarsest(self.dtype, product.dtype)
        return product

    def times(self, vector: Array) -> Array:
        if self.dtype.kind == "c":
            return self._apply(vector.copy())
        return self._apply(vector.real.copy()) + 1j * self._apply(vector.imag.copy())
