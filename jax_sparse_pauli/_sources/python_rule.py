"""A `HostOracle` as a source."""

import operator
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from .._algebra import bits
from .._algebra.arrays import Array, as_numbers, coarsest, is_numeric, to_working
from .._algebra.foreign import ForeignValueError
from .host import HostSource, ragged_block
from .oracles import HostOracle
from .source import Block

_MOST_ROWS = 2**14
"""In one call of a batched rule, which may have to send them over a network."""
_FIRST_ROWS = 2**11
"""Before the width of a row is known."""


def _dtype_of(value: Any) -> np.dtype:
    if hasattr(value, "dtype") and is_numeric(value.dtype):
        return np.dtype(value.dtype)
    return np.dtype(int if isinstance(value, int) else float)


class PythonSource(HostSource):
    def __init__(self, oracle: HostOracle) -> None:
        super().__init__(oracle.n_qubits, int, 1, oracle.by == "column")
        self._oracle, self._most_rows = oracle, _FIRST_ROWS

    def rows_within(self, n_bytes: int) -> int:
        return min(super().rows_within(n_bytes), self._most_rows)

    def _ask(self, rule: Callable[..., Any], name: str, *numbers: list[int]) -> Iterator[Any]:
        """The answers one by one, so that a rule may reuse its buffer."""
        if not self._oracle.batched:
            # Not `map`, which would take a StopIteration in the rule for the end of the rows.
            for question in zip(*numbers, strict=True):
                yield rule(*question)
            return
        answers = rule(*map(list, numbers))
        if not hasattr(answers, "__iter__"):
            raise TypeError(f"A batched {name} must return a list, but returned {answers!r}.")
        answers = list(answers)
        if len(answers) != len(numbers[0]):
            raise ValueError(
                f"A batched {name} must return one answer for each of its {len(numbers[0])}"
                f" queries, but returned {len(answers)}."
            )
        yield from answers

    def rows(self, rows: Array) -> Block:
        numbers = bits.to_ints(rows)
        lengths, columns, values = self._collect(numbers)
        self.width, self._most_rows = max(self.width, *lengths), _MOST_ROWS
        if self._oracle.entry is not None:
            self.entry_cost = 1 / (self.width + 0.5)
        owners = np.repeat(np.array(numbers, object), lengths)
        packed, checked = self._pack(columns, owners), self._numbers(values, owners)
        return ragged_block(rows, np.array(lengths), packed, checked)

    def _collect(self, rows: list[int]) -> tuple[list[int], list[Any], list[Any]]:
        lengths, columns, values = [], [], []
        for row, answer in zip(rows, self._ask(self._oracle.rule, "rule", rows), strict=True):
            if not hasattr(answer, "__iter__"):
                raise self._not_pairs(row, answer)
            pairs = list(answer.items() if isinstance(answer, Mapping) else answer)
            try:
                for column, value in pairs:
                    columns.append(column)
                    values.append(value)
            except (TypeError, ValueError):
                raise self._not_pairs(row, pairs) from None
            lengths.append(len(pairs))
        return lengths, columns, values

    def _not_pairs(self, row: int, answer: Any) -> TypeError:
        return TypeError(
            f"rule must return (column, value) pairs, but for {self._oracle.by} {row} it returned"
            f" {answer!r:.200}."
        )

    def _pack(self, columns: list[Any], owners: np.ndarray) -> np.ndarray:
        size = 1 << self.n_qubits
        try:
            numbers = list(map(operator.index, columns))
        except TypeError:
            owner, bad = next(
                (owner, column)
                for owner, column in zip(owners, columns, strict=True)
                if not isinstance(column, int | np.integer)
            )
            raise TypeError(
                f"rule must return integer columns, but for {self._oracle.by} {owner} it returned"
                f" {bad!r}."
            ) from None
        for extreme in (min(numbers, default=0), max(numbers, default=0)):
            if not 0 <= extreme < size:
                raise ValueError(
                    f"rule returned column {extreme} for {self._oracle.by}"
                    f" {owners[numbers.index(extreme)]}, which is out of range: columns run from 0"
                    f" to 2^{self.n_qubits} - 1. Check n_qubits."
                )
        return bits.from_ints(numbers, self.n_qubits)

    def _numbers(self, values: list[Any], owners: Any) -> np.ndarray:
        try:
            array = np.asarray(as_numbers(values, "values"))
            if array.ndim != 1:
                raise ValueError
        except ForeignValueError:
            raise
        except (TypeError, ValueError):
            owner, bad = next(
                (owner, value)
                for owner, value in zip(owners, values, strict=True)
                if not (hasattr(value, "__float__") or hasattr(value, "__complex__"))
                or isinstance(value, str)
                or np.ndim(value)
            )
            raise TypeError(
                f"Each value must be one number, but {self._oracle.by} {owner} holds {bad!r}."
            ) from None
        # One single-precision value among doubles still brings its rounding with it.
        examples = dict(zip(map(type, values), values, strict=True)).values()
        self.dtype = coarsest(self.dtype, *map(_dtype_of, examples))
        return array

    def entries(self, x: Array, rows: Array) -> Array:
        if self._oracle.entry is None:
            return super().entries(x, rows)
        pieces = []
        for start in range(0, len(x) * len(rows), _MOST_ROWS):
            flat = np.arange(start, min(start + _MOST_ROWS, len(x) * len(rows)))
            part, row = np.divmod(flat, len(rows))
            numbers = [bits.to_ints(rows[row]), bits.to_ints(rows[row] ^ x[part])]
            order = numbers[::-1] if self.transposed else numbers
            pieces.append(
                self._numbers(list(self._ask(self._oracle.entry, "entry", *order)), numbers[0])
            )
        return to_working(np.concatenate(pieces).reshape(len(x), len(rows)))
