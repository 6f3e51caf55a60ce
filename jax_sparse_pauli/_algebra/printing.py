"""Pauli sums as text."""

import numpy as np

from .labels import format_labels

_LONGEST_FULL_LABEL = 40


def format_number(value: complex) -> str:
    if value.imag == 0:
        return f"{value.real:+.6g}"
    return f"{value.imag:+.6g}j" if value.real == 0 else f"{value.real:+.6g}{value.imag:+.6g}j"


def shorten_label(label: str) -> str:
    """A long label of few letters by their positions, such as "X3 X4"."""
    if len(label) <= _LONGEST_FULL_LABEL:
        return label
    short = " ".join(f"{letter}{qubit}" for qubit, letter in enumerate(label) if letter != "I")
    return min(label, short or "I", key=len)


def _by_size(coeffs: np.ndarray, limit: int | None) -> np.ndarray:
    """Places by falling magnitude. Ties within rounding keep their order."""
    size = np.abs(coeffs)
    relative = size / size.max(initial=np.finfo(size.dtype).tiny)
    return np.argsort(-relative.astype(np.float32), kind="stable")[:limit]


def largest_terms(
    x: np.ndarray, z: np.ndarray, coeffs: np.ndarray, limit: int | None
) -> list[tuple[str, complex]]:
    """Labels and coefficients by falling magnitude."""
    order = _by_size(coeffs, limit)
    labels = format_labels(x[order], z[order])
    return list(zip(labels, coeffs[order].astype(complex).tolist(), strict=True))


def count_of(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _aligned(shown: list[tuple[str, complex]], total: int) -> list[str]:
    numbers = [format_number(value) for _, value in shown]
    width = max(map(len, numbers), default=0)
    lines = [
        f"  {number:<{width}}  {name}" for number, (name, _) in zip(numbers, shown, strict=True)
    ]
    if total > len(shown):
        lines.append(f"  ... and {total - len(shown):,} more, none larger")
    return lines


def format_table(x: np.ndarray, z: np.ndarray, coeffs: np.ndarray, limit: int | None) -> list[str]:
    shown = largest_terms(x, z, coeffs, limit)
    return _aligned([(shorten_label(label), value) for label, value in shown], len(coeffs))


def format_by_place(coeffs: np.ndarray, limit: int) -> list[str]:
    """The table of a gradient, which has no strings to name its terms by."""
    shown = [(f"term {place}", complex(coeffs[place])) for place in _by_size(coeffs, limit)]
    return _aligned(shown, len(coeffs))
