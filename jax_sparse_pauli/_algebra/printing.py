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


def largest_terms(
    x: np.ndarray, z: np.ndarray, coeffs: np.ndarray, limit: int | None
) -> list[tuple[str, complex]]:
    """Labels and coefficients by falling magnitude. Ties within rounding keep their order."""
    size = np.abs(coeffs)
    relative = size / size.max(initial=np.finfo(size.dtype).tiny)
    order = np.argsort(-relative.astype(np.float32), kind="stable")[:limit]
    labels = format_labels(x[order], z[order])
    return list(zip(labels, coeffs[order].astype(complex).tolist(), strict=True))


def count_of(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def format_table(x: np.ndarray, z: np.ndarray, coeffs: np.ndarray, limit: int | None) -> list[str]:
    shown = largest_terms(x, z, coeffs, limit)
    numbers = [format_number(value) for _, value in shown]
    width = max(map(len, numbers), default=0)
    lines = [
        f"  {number:<{width}}  {shorten_label(label)}"
        for number, (label, _) in zip(numbers, shown, strict=True)
    ]
    if len(coeffs) > len(shown):
        lines.append(f"  ... and {len(coeffs) - len(shown):,} more, none larger")
    return lines
