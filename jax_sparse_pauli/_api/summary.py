"""The lines in which a result says how it ended, and how far its terms can be trusted."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from .._algebra.arrays import norm
from .._algebra.printing import count_of
from .._solvers.advice import round_up
from .._solvers.outcome import Status

if TYPE_CHECKING:
    from .result import Result

_TAIL_NOTICE = (
    "Not certified: the residual passed the tolerance, and was accepted as a sum of tiny terms"
)
_SAMPLE_NOTICE = (
    "Only a sample of the rows was checked: what lies in a few other rows would be missed"
)
_CONCENTRATED = 50
"""A peak of this many residuals is worth a warning. Smooth functions measure up to about 40."""
_ROUNDING = 64
"""A peak of this many spacings, at the size of the largest possible entry, may be rounding."""


def summary(result: Result) -> list[str]:
    """For one matrix, whose result is not traced."""
    rows, entries = map(int, result.stats)
    asked = [count_of(rows, "row")] * (rows > 0 or not entries)
    asked += [f"{entries:,} {'entry' if entries == 1 else 'entries'}"] * (entries > 0)
    verdict = (
        f"{result.status.name}: method {result.method}, {' and '.join(asked)} queried,"
        f" residual {float(result.residual):.2g}"
    )
    ending = _check(result) if result.ok else [result.message]
    return [verdict, *filter(None, [result._notes.notice]), *_errors(result), *ending]


def _errors(result: Result) -> list[str]:
    """For terms that may be off by more than rounding."""
    notes, residual, peak = result._notes, float(result.residual), float(result.peak)
    inexact = notes.approximate or notes.atol or result.status == Status.MISMATCH
    if not (inexact or notes.method == "paper") or math.isnan(peak):
        return []
    sizes = np.abs(np.asarray(result.terms.coeffs), dtype=float)
    rounding = _ROUNDING * notes.spacing * sizes.sum()
    # The paper's algorithm never looks at rare rows, so only its peak tells of them.
    if not inexact and peak <= rounding:
        return []
    total = float(result._norm) if notes.approximate else math.hypot(norm(sizes), residual)
    line = f"Largest error of an entry (peak) {peak:.2g}"
    if result.method != "verify":
        relative = residual / (total or 1)
        line = f"Relative error {relative:.2g}, largest error of an entry (peak) {peak:.2g}"
    lines = [line]
    if not math.isnan(one_norm := float(result._one_norm)):
        lines.append(
            f"The dropped terms have a 1-norm of {one_norm:.2g}, which bounds the error in the"
            " operator norm"
        )
    if result.ok and peak > max(_CONCENTRATED * residual, rounding):
        lines.append(
            "Warning: the peak is far above the residual, the typical error of a row. A few rows"
            " hold the error, as at a hard constraint, a jump or a singularity"
        )
    return lines


def _check(result: Result) -> list[str]:
    """What a success rests on."""
    if math.isinf(result.certified_terms):
        return ["Checked against every entry", *_cutoff_notice(result)]
    if result._notes.approximate:
        bound = round_up(float(result.cutoff) / (float(result._norm) or 1))
        promise = (
            f"The sample puts the relative error at {bound} or less, with delta={result.delta:g}"
        )
        return [promise, _SAMPLE_NOTICE]
    promise = count_of(int(result.certified_terms), "term")
    certificate = f"Certified with delta={result.delta:g} for a matrix of up to {promise}"
    certificate = _TAIL_NOTICE if result._diagnosis.tail else certificate
    return [certificate, _SAMPLE_NOTICE, *_cutoff_notice(result)]


def _cutoff_notice(result: Result) -> list[str]:
    """A line if the cut-off of an exact call may have cost terms."""
    notes, cutoff = result._notes, float(result.cutoff)
    if notes.approximate or notes.atol or not cutoff:
        return []
    precision = "double" if notes.spacing < 1e-10 else "single" if notes.spacing < 1e-5 else "half"
    notice = f"In {precision} precision, terms under {cutoff:.2g} may be missing."
    if precision != "double":
        return [f"{notice} To keep them, give the matrix or the rule's args as float64"]
    # Rounding alone leaves a residual far under the cut-off, and no terms near it.
    sizes = np.abs(np.asarray(result.terms.coeffs))
    tail = result.residual > cutoff / 8 or (sizes[sizes > 0] < 100 * cutoff).any()
    remedy = "To keep them, decompose the largest part of the matrix apart from the rest"
    return [f"{notice} {remedy}"] if tail or cutoff > 1e-9 else []
