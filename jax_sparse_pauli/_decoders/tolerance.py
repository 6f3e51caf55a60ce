"""The thresholds that separate terms from rounding and from noise."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._algebra.arrays import Array, epsilon, namespace

ENTRY_SLACK = 8
"""An entry may be off by this many rounding thresholds, since it sums many terms."""


def rounding(dtype: Any) -> float:
    """The size, relative to the largest entry, up to which a coefficient counts as rounding.

    Doubles can afford room for a long computation behind each entry. Narrower types cannot.
    """
    spacing = epsilon(dtype)
    return spacing * (128 if spacing < 1e-10 else 4 if spacing < 1e-5 else 0.5)


class Thresholds(NamedTuple):
    bin: Array
    """A bin or a misfit above this is unexplained."""
    term: Array
    """A term above this is worth subtracting."""
    entry: Array
    """A slice whose residual entries all stay under this holds nothing more."""
    dust: Array
    """A real or imaginary part up to this is rounding."""


def thresholds(scale: Array, dtype: Any, atol: float | None) -> Thresholds:
    """The thresholds for a matrix whose largest entry seen so far is `scale`."""
    level = scale * rounding(dtype)
    if atol is None:
        return Thresholds(level, level, ENTRY_SLACK * level, level / 2)
    return Thresholds(atol, atol / 4, atol, namespace(level).minimum(level / 2, atol / 16))


def reaches(coeffs: Array, atol: float) -> Array:
    """Whether each coefficient is at least `atol`, allowing for its last digits."""
    return abs(coeffs) >= atol * (1 - rounding(coeffs.dtype))


def without_dust(coeffs: Array, dust: Array) -> Array:
    xp = namespace(coeffs)
    real, imag = (xp.where(abs(part) > dust, part, 0) for part in (coeffs.real, coeffs.imag))
    return real + 1j * imag


def round_up(value: float) -> str:
    """`value` rounded up to two digits, to be quoted as advice."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return f"{math.ceil(value / unit) * unit:.2g}"


def advise_largest(coeffs: np.ndarray, max_terms: int) -> str:
    """An `atol` that leaves at most `max_terms` of `coeffs`, if one leaves any."""
    sizes = np.sort(abs(coeffs))[::-1]
    if len(sizes) <= max_terms or 2 * sizes[max_terms] >= sizes[0]:
        return ""
    atol = max(2 * sizes[max_terms], math.sqrt(sizes[max_terms] * sizes[max_terms - 1]))
    return f"With atol={round_up(atol)} the terms would fit."


def advise_above_typical(coeffs: np.ndarray, scale: float) -> str:
    """An `atol` above a flood of `coeffs`, if they are far under the largest entry."""
    typical = float(np.median(abs(coeffs)))
    if typical > scale / 1e4:
        return ""
    return f"Most are near {typical:.2g}, and atol={round_up(16 * typical)} would leave those out."


def advise_precision(atol: float | None, scale: float) -> str | None:
    """What to do about an `atol` so small that rounding would pass for terms."""
    floor = scale * rounding(float)
    if atol is None or atol >= floor / 16:
        return None
    return (
        f"The noise floor of double precision is about {floor / 16:.2g} here;"
        f" atol={round_up(floor)} would work, and so would atol=None."
    )
