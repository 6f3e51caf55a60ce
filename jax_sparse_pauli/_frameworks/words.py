"""Pauli strings as most frameworks hold them: words of (qubit name, letter) pairs, without I."""

import itertools
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from typing import Any, TypeAlias

import numpy as np

from .._algebra.arrays import as_numbers, is_traced
from .._algebra.foreign import ForeignValueError
from .._algebra.pauli_sum import PauliSum
from .._algebra.printing import count_of

Word: TypeAlias = Iterable[tuple[Any, Any]]

MOST_LETTERS = 2**30
"""The limit on terms times qubits, which a few high qubit numbers can make enormous."""
_X, _Z, _Y = 1, 2, 3
_CYCLIC = {(_X, _Y), (_Y, _Z), (_Z, _X)}
"""The pairs whose product is +i times the third letter."""


def check_names(names: Any, argument: str, n_qubits: int | None = None) -> list[Hashable]:
    """`names` as a list that names each qubit once."""
    if isinstance(names, str | Set) or not isinstance(names, Iterable):
        raise TypeError(f"{argument} must be a list that names the qubits in order, not {names!r}.")
    names = names.tolist() if hasattr(names, "tolist") else list(names)
    try:
        repeated = [name for name, count in Counter(names).items() if count > 1]
    except TypeError:
        raise TypeError(f"{argument} must hold hashable names, but is {names!r:.200}.") from None
    if repeated:
        raise ValueError(f"{argument} names {repeated[0]!r} twice. Give each qubit its own name.")
    if n_qubits is not None and len(names) != n_qubits:
        raise ValueError(
            f"The sum acts on {count_of(n_qubits, 'qubit')}, but {argument} names {len(names)}."
            " Name every qubit, idle ones included."
        )
    return names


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
    pairs = [(name, letter) for name in names for letter in letters]
    term, qubit = np.nonzero(x | z)
    letter = np.where(x[term, qubit], z[term, qubit], 2)
    factors = [pairs[index] for index in (3 * qubit + letter).tolist()]
    starts = np.searchsorted(term, np.arange(len(x) + 1)).tolist()
    return [tuple(factors[start:stop]) for start, stop in itertools.pairwise(starts)]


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
