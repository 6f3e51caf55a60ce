"""Labels such as "XIZ", and the bit strings they stand for."""

from collections.abc import Iterable

import numpy as np

_LETTERS = np.frombuffer(b"IXZY", np.uint8)


def parse_labels(labels: Iterable[str], n_qubits: int | None) -> tuple[np.ndarray, np.ndarray]:
    """The X and Z parts of `labels`, which must all have `n_qubits` letters if that is given."""
    labels = list(labels)
    for label in labels:
        if not isinstance(label, str):
            raise TypeError(f'A label must be a string such as "XIZ", but one is {label!r}.')
        if not label or label.strip("IXYZ"):
            raise ValueError(f"The label {label!r} is invalid: use only the letters I, X, Y and Z.")
        n_qubits = n_qubits or len(label)
        if len(label) != n_qubits:
            raise ValueError(
                f"The label {label!r} has {len(label)} letters, but {n_qubits} are needed, one for"
                " each qubit. Write I for an idle qubit."
            )
    if n_qubits is None:
        raise ValueError("There are no labels to count the qubits from. Pass n_qubits.")
    letters = np.frombuffer("".join(labels).encode(), np.uint8).reshape(len(labels), n_qubits)
    is_y = letters == ord("Y")
    return is_y | (letters == ord("X")), is_y | (letters == ord("Z"))


def format_labels(x: np.ndarray, z: np.ndarray) -> list[str]:
    text = _LETTERS[x.view(np.uint8) + 2 * z.view(np.uint8)].tobytes().decode()
    n_qubits = x.shape[-1]
    return [text[start : start + n_qubits] for start in range(0, len(text), n_qubits)]
