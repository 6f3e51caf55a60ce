"""A `HostOracle` as a source."""

import collections
import itertools
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from .._algebra import bits
from .._algebra.arrays import Array, coarsest
from .host import HostSource
from .oracles import HostOracle
from .python_values import as_values
from .source import Block, row_name

_MOST_ROWS = 2**14
"""In one call of a batched rule, which may have to send them over a network."""
_FIRST_ROWS = 2**11
"""Before the width of a row is known."""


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
        lengths, parts, part, values = self._collect(numbers)
        self.width, self._most_rows = max(self.width, *lengths), _MOST_ROWS
        if self._oracle.entry is not None:
            self.entry_cost = 1 / (self.width + 0.5)
        first = np.repeat(np.arange(len(rows)), lengths)
        for x in min(parts, default=0), max(parts, default=0):
            if not 0 <= x < 1 << self.n_qubits:
                raise self._out_of_range(x, numbers[first[part.index(parts.index(x))]])
        checked = self._numbers(values, lambda entry: numbers[first[entry]])
        packed, slots = bits.from_ints(parts, self.n_qubits), np.fromiter(part, np.int32, len(part))
        return Block(packed, checked[:, None], first, slots)

    def _collect(self, rows: list[int]) -> tuple[list[int], list[int], list[int], list[Any]]:
        """The rows' lengths, the distinct X parts, and each entry's number among those and value.

        No Python code of ours runs for a single entry.
        """
        lengths: list[int] = []
        part: list[int] = []
        values: list[Any] = []
        numbering: dict[int, int] = collections.defaultdict(itertools.count().__next__)
        for row, answer in zip(rows, self._ask(self._oracle.rule, "rule", rows), strict=True):
            if not hasattr(answer, "__iter__"):
                raise self._not_pairs(row, answer)
            if type(answer) is not list:
                answer = list(answer.items() if isinstance(answer, Mapping) else answer)
            try:
                columns, entries = zip(*answer, strict=True) if answer else ((), ())
            except (TypeError, ValueError):
                raise self._not_pairs(row, answer) from None
            try:
                part += map(numbering.__getitem__, map(row.__xor__, map(operator.index, columns)))
            except TypeError:
                raise self._not_integers(row, columns) from None
            values += entries
            lengths.append(len(entries))
        return lengths, list(numbering), part, values

    def _place(self, row: int) -> str:
        return f"{self._oracle.by} {row_name(row)}"

    def _not_pairs(self, row: int, answer: Any) -> TypeError:
        return TypeError(
            f"rule must return (column, value) pairs, but for {self._place(row)} it returned"
            f" {answer!r:.200}."
        )

    def _not_integers(self, row: int, columns: Iterable[Any]) -> TypeError:
        bad = next(column for column in columns if not isinstance(column, int | np.integer))
        return TypeError(
            f"rule must return integer columns, but for {self._place(row)} it returned {bad!r}."
        )

    def _out_of_range(self, x: int, row: int) -> ValueError:
        return ValueError(
            f"rule returned column {row_name(x ^ row)} for {self._place(row)}, which is out of"
            f" range: columns run from 0 to 2^{self.n_qubits} - 1. Check n_qubits."
        )

    def _numbers(self, values: list[Any], row_of: Callable[[int], int]) -> np.ndarray:
        def complaint(entry: int) -> str:
            place = self._place(row_of(entry))
            return (
                f"Each value must be one number that a double holds,"
                f" but {place} holds {values[entry]!r:.200}."
            )

        array, dtype = as_values(values, complaint)
        self.dtype = coarsest(self.dtype, dtype)
        return array

    def entries(self, x: Array, rows: Array) -> Array:
        if self._oracle.entry is None:
            return super().entries(x, rows)
        pieces, both = [], (rows, rows ^ x)
        for start in range(0, len(rows), _MOST_ROWS):
            numbers = [bits.to_ints(strings[start : start + _MOST_ROWS]) for strings in both]
            order = numbers[::-1] if self.transposed else numbers
            answers = list(self._ask(self._oracle.entry, "entry", *order))
            pieces.append(self._numbers(answers, numbers[0].__getitem__))
        return np.concatenate(pieces)
