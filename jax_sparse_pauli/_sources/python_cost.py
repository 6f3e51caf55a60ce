"""A `DiagonalOracle` with a Python cost as a source."""

import numpy as np

from .._algebra import bits
from .._algebra.arrays import Array, coarsest
from .host import HostSource
from .oracles import DiagonalOracle
from .python_values import as_values
from .source import Block, row_name

_BITS_AT_ONCE = 2**17
"""As integers they then stay in the cache until the cost reads them."""


class CostSource(HostSource):
    names_flips = True

    def __init__(self, oracle: DiagonalOracle) -> None:
        super().__init__(oracle.n_qubits, int, 1, False)
        self._cost, self._args = oracle.cost, oracle.args

    def rows_within(self, n_bytes: int) -> int:
        return max(min(super().rows_within(n_bytes) // 32, n_bytes // self.n_qubits), 1024)

    def rows(self, rows: Array) -> Block:
        cost, args, step = self._cost, self._args, max(_BITS_AT_ONCE // self.n_qubits, 1)
        values = [
            cost(x, *args)
            for start in range(0, len(rows), step)
            for x in bits.unpack(rows[start : start + step], self.n_qubits).astype(np.int64)
        ]

        def complaint(place: int) -> str:
            row, value = row_name(bits.to_ints(rows[place : place + 1])[0]), values[place]
            return (
                f"cost must return one number that a double holds,"
                f" but for row {row} it returned {value!r:.200}."
            )

        array, dtype = as_values(values, complaint)
        self.dtype = coarsest(self.dtype, dtype)
        part = np.zeros(len(rows), np.int32)
        return Block(np.zeros_like(rows[:1]), array[:, None], np.arange(len(rows)), part)
