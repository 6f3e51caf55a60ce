"""Sentences that tell which `atol`, `rtol` or limit would work."""

import math

import numpy as np

from .._algebra.arrays import Array, Real, norm
from .outcome import Goal
from .tolerance import ENTRY_SLACK, Tolerance, rounding

_FEWEST_SMALL_TERMS = 12
_ROWS_PER_TERM = 100
"""More than an approximation takes."""
_USUAL_RTOL = 1e-3
"""A finer one may be in reach, but is no first try."""


def round_up(value: float) -> str:
    """`value` rounded up to two digits, to be quoted as advice."""
    if not 0 < value < math.inf:
        return f"{value:.2g}"
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return f"{math.ceil(value / unit - 1e-5) * unit:.2g}"


def quote_queries(count: Real) -> str:
    return f"max_queries={int(float(round_up(float(count)))):_}"


def advise_reach(residual: Real, total: Real) -> str | None:
    """What the partial terms of an approximation are worth, if that was measured."""
    if not 0 < residual < total:
        return None
    return f"The terms so far reach a relative error of {round_up(float(residual / total))}."


def advise_decay(bins: Array, goal: Goal) -> str | None:
    """An `rtol`, if the sizes of a fold's bins run on down to the typical one.

    Noise leaves a gap under the terms. A decaying spectrum has ever more terms as they get smaller.
    """
    typical = float(np.median(bins))
    small, larger = (((bins > f * typical) & (bins <= 8 * f * typical)).sum() for f in (3, 24))
    if not (small >= _FEWEST_SMALL_TERMS and small > larger > 0):
        return None
    # Half of what the limits allow, and no more than this fold can tell apart.
    count = min(goal.max_terms or math.inf, goal.max_queries / _ROWS_PER_TERM, len(bins) / 2) / 2
    rtol = max(float(norm(np.sort(bins)[::-1][int(count) :]) / norm(bins)), _USUAL_RTOL)
    return (
        "Its terms get ever smaller, as those of a smooth function do. To keep as"
        f" few as leave a given relative error, pass rtol{' in place of atol' * bool(goal.atol)}"
        f"{f': try rtol={round_up(rtol)}' * (rtol < 0.5)}."
    )


def advise_largest(coeffs: Array, max_terms: int) -> str:
    """An `atol` that leaves at most `max_terms` of `coeffs`, if one leaves any, or more room."""
    sizes = np.sort(np.abs(coeffs))[::-1]
    if len(sizes) <= max_terms or 2 * sizes[max_terms] >= sizes[0]:
        return "Raise max_terms."
    atol = max(2 * sizes[max_terms], math.sqrt(sizes[max_terms] * sizes[max_terms - 1]))
    return (
        f"Raise max_terms to keep them all. With atol={round_up(atol)} the largest would fit."
        f" For the best approximation, pass rtol or largest={max_terms} instead."
    )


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
