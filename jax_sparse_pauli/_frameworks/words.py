"""Pauli strings as most frameworks hold them: words of (qubit name, letter) pairs, without I."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from .._algebra.arrays import as_numbers, is_traced
from .._algebra.foreign import ForeignValueError
from .._algebra.labels import factors_of
from .._algebra.pauli_sum import PauliSum
from .._algebra.printing import count_of

Word: TypeAlias = Iterable[tuple[Any, Any]]

MOST_LETTERS = 2**30
"""The limit on terms times qubits, which a few high qubit numbers can make enormous."""
_X, _Z, _Y = 1, 2, 3
_CYCLIC = {(_X, _Y), (_Y, _Z), (_Z, _X)}
"""The pairs whose product is +i times the third letter."""


def require_room(n_terms: int, n_qubits: int) -> None:
    if max(n_terms, 64) * n_qubits > MOST_LETTERS:
        raise ValueError(
            f"A sum of {count_of(n_terms, 'term')} on {n_qubits:,} qubits is too large to hold."
            " If most of the qubits are idle, number the others from 0."
        )


def to_words(
    x: np.ndarray, z: np.ndarray, names: Sequence[Any], letters: Sequence[Any] = "XYZ"
) -> list[tuple[tuple[Any, Any], ...]]:
    """Each string by rising qubit, with `letters` for X, Y and Z."""
    return factors_of(x, z, lambda qubit, letter: (names[qubit], letters["XYZ".index(letter)]))


def from_words(
    words: Sequence[Word],
    coeffs: Sequence[Any],
    names: Sequence[Hashable],
    argument: str,
    letters: Sequence[Any] = "XYZ",
) -> PauliSum:
    """The sum with `names[j]` as qubit j. `argument` is how the user can choose the names.

    Letters on one qubit are multiplied from left to right.
    """
    if not len(names):
        raise ValueError(f"The operator names no qubit, so its size is unknown. Pass {argument}.")
    require_room(len(words), len(names))
    position = {name: qubit for qubit, name in enumerate(names)}
    code = dict(zip(letters, (_X, _Y, _Z), strict=True))
    codes = np.zeros((len(words), len(names)), np.uint8)
    coeffs = list(coeffs)
    for term, (row, word) in enumerate(zip(codes, words, strict=True)):
        held: dict[int, int] = {}
        for name, letter in word:
            qubit = _find(position, name, argument)
            left, right = held.get(qubit, 0), code[letter]
            if left not in (0, right):
                coeffs[term] = coeffs[term] * (1j if (left, right) in _CYCLIC else -1j)
            row[qubit] = held[qubit] = left ^ right
    return from_arrays(codes % 2 == 1, codes >= 2, coeffs)


def _find(position: Mapping[Hashable, int], name: Hashable, argument: str) -> int:
    try:
        return position[name]
    except KeyError:
        raise ValueError(
            f"The operator acts on {name!r}, which {argument} leaves out. Include all its qubits."
        ) from None


def from_arrays(x: np.ndarray, z: np.ndarray, coeffs: Any) -> PauliSum:
    """The sum of a framework's coefficients, in arrays of its own and without zeros."""
    try:
        coeffs = as_numbers(coeffs, "A coefficient")
    except ForeignValueError:
        raise
    except TypeError as error:
        raise TypeError(
            "The operator has a coefficient that is not a number. Give its parameters values first."
        ) from error
    if is_traced(coeffs):
        return PauliSum(x, z, coeffs)
    if not np.isfinite(coeffs).all():
        raise ValueError("The operator has a coefficient that is NaN or infinite.")
    return PauliSum(x, z, coeffs)[coeffs != 0]
