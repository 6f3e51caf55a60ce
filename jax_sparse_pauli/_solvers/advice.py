"""Sentences that tell which `atol`, `rtol` or limit would work."""

import math

import numpy as np

from .._algebra.arrays import Array, Real
from .tolerance import ENTRY_SLACK, Tolerance, rounding


def round_up(value: float) -> str:
    """`value` rounded up to two digits, to be quoted as advice."""
    if not 0 < value < math.inf:
        return f"{value:.2g}"
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return f"{math.ceil(value / unit) * unit:.2g}"


def quote_queries(count: Real) -> str:
    return f"max_queries={int(float(round_up(float(count)))):_}"


def advise_reach(residual: float, norm: float) -> str | None:
    """What the partial terms of an approximation are worth, if that was measured."""
    if not 0 < residual < norm:
        return None
    return f"The terms so far reach a relative error of {round_up(float(residual / norm))}."


def advise_largest(coeffs: Array, max_terms: int) -> str:
    """An `atol` that leaves at most `max_terms` of `coeffs`, if one leaves any, or more room."""
    sizes = np.sort(np.abs(coeffs))[::-1]
    if len(sizes) <= max_terms or 2 * sizes[max_terms] >= sizes[0]:
        return "Raise max_terms."
    atol = max(2 * sizes[max_terms], math.sqrt(sizes[max_terms] * sizes[max_terms - 1]))
    return f"Raise max_terms to keep them all. With atol={round_up(atol)} the largest would fit."


def advise_above_typical(coeffs: Array, scale: float) -> str:
    """An `atol` above a flood of `coeffs`, if they are far under the largest entry."""
    typical = float(np.median(np.abs(coeffs)))
    if typical > scale / 1e4:
        return ""
    return f"Most are near {typical:.2g}, and atol={round_up(16 * typical)} would leave those out."


def advise_precision(tolerance: Tolerance) -> str:
    floor = float(tolerance.scale) * rounding(float) / 16
    enough = ENTRY_SLACK * float(tolerance.scale * tolerance.rounding)
    return (
        f"The noise floor of double precision is about {floor:.2g} here;"
        f" atol={round_up(enough)} would work, and so would atol=None."
    )
