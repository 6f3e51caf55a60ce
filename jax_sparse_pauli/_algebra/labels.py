"""Labels, in full as "XIZ" or sparse as "X0 Z2", and the bit strings they stand for."""

import itertools
import re
from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np
from jaxtyping import Bool

from .arrays import Array
from .checks import check_fits

T = TypeVar("T")
_LETTERS = np.frombuffer(b"IXZY", np.uint8)
_FACTOR = re.compile("[IXYZ][0-9]{1,18}")


def parse_labels(
    labels: Iterable[str], n_qubits: int | None
) -> tuple[Bool[np.ndarray, "terms qubits"], Bool[np.ndarray, "terms qubits"]]:
    """The X and Z parts of `labels`. Sparse ones, with "I" for the identity, need `n_qubits`."""
    labels, width = list(labels), n_qubits
    if n_qubits is not None:
        size = 4 * len(labels) * n_qubits
        check_fits(size, 16, f"Labels on {n_qubits:,} qubits", "Use fewer qubits or fewer terms.")
    for place, label in () if _are_full(labels, width) else enumerate(labels):
        if not isinstance(label, str):
            raise TypeError(f'A label must be a string such as "XIZ", but one is {label!r}.')
        if not label or label.strip("IXYZ") or (label == "I" and n_qubits):
            labels[place] = _in_full(label, n_qubits)
        elif len(label) != (width := width or len(label)):
            raise ValueError(
                f"The label {label!r} has {len(label)} letters, but {width} are needed, one for"
                " each qubit. Write I for an idle qubit."
            )
    if width is None:
        raise ValueError("There are no labels to count the qubits from. Pass n_qubits.")
    letters = np.frombuffer("".join(labels).encode(), np.uint8).reshape(len(labels), width)
    is_y = letters == ord("Y")
    return is_y | (letters == ord("X")), is_y | (letters == ord("Z"))


def _are_full(labels: list[str], n_qubits: int | None) -> bool:
    """Whether all have a letter for each qubit, several times faster than by a look at each."""
    if not n_qubits or {*map(type, labels)} != {str} or {*map(len, labels)} != {n_qubits}:
        return False
    return not "".join(labels).encode(errors="replace").translate(None, b"IXYZ")


def _in_full(label: str, n_qubits: int | None) -> str:
    """A sparse label with a letter for every qubit."""
    factors = ["I0"] if label == "I" else label.split()
    if not factors or not all(map(_FACTOR.fullmatch, factors)):
        raise ValueError(
            f"The label {label!r} is invalid: use only the letters I, X, Y and Z, one for each"
            ' qubit as in "XIZ", or each with its qubit\'s number as in "X0 Z2".'
        )
    if n_qubits is None:
        raise ValueError(
            f"The label {label!r} is sparse, so it does not tell the number of qubits. Pass"
            " n_qubits to PauliSum.from_dict, or write a letter for each qubit."
        )
    letters, named = bytearray(b"I" * n_qubits), set()
    for factor in factors:
        if (qubit := int(factor[1:])) >= n_qubits:
            raise ValueError(
                f"The label {label!r} names qubit {qubit}, which is out of range: the qubits run"
                f" from 0 to {n_qubits - 1}."
            )
        if qubit in named:
            raise ValueError(
                f"The label {label!r} names qubit {qubit} twice. Give each qubit one letter. For a"
                " product, multiply two sums with @."
            )
        named.add(qubit)
        letters[qubit] = ord(factor[0])
    return letters.decode()


def format_labels(
    x: Bool[np.ndarray, "terms qubits"], z: Bool[np.ndarray, "terms qubits"], sparse: bool = False
) -> list[str]:
    if sparse:
        return [" ".join(factors) or "I" for factors in factors_of(x, z, "{1}{0}".format)]
    text = _LETTERS[x.view(np.uint8) + 2 * z.view(np.uint8)].tobytes().decode()
    n_qubits = x.shape[-1]
    return [text[start : start + n_qubits] for start in range(0, len(text), n_qubits)]


def factors_of(
    x: Bool[Array, "terms qubits"], z: Bool[Array, "terms qubits"], name: Callable[[int, str], T]
) -> list[tuple[T, ...]]:
    """For each string, `name(qubit, letter)` of its letters other than I, by rising qubit.

    `name` is called once for each pair that occurs.
    """
    term, qubit = np.nonzero(x | z)
    codes = (3 * qubit + np.where(x[term, qubit], z[term, qubit], 2)).tolist()
    names = {code: name(code // 3, "XYZ"[code % 3]) for code in set(codes)}
    factors = [names[code] for code in codes]
    starts = np.searchsorted(term, np.arange(len(x) + 1)).tolist()
    return [tuple(factors[start:stop]) for start, stop in itertools.pairwise(starts)]
