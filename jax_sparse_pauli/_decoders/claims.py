"""Checking terms that came from elsewhere, in an ordinary call."""

import math

import numpy as np

from .._algebra.arrays import norm
from .certify import promised_terms
from .host_exact import decode_exact
from .host_run import Run, Stop
from .host_sparse import decode_sparse
from .outcome import Outcome, Status
from .probe import probe
from .terms import Terms, look_up, merge


def tidy_claim(x: np.ndarray, z: np.ndarray, coeffs: np.ndarray) -> Outcome:
    """Packed terms in double precision, with repeats added up."""
    x_parts, number = np.unique(x, axis=0, return_inverse=True)
    terms = merge(Terms(number.ravel(), z, coeffs.astype(complex)), 0)
    return Outcome(x_parts[terms.slice], terms.z, terms.weight)


def _verdict(claim: Outcome, agrees: bool, residual: float, certified: float) -> Outcome:
    status = Status.OK if agrees else Status.MISMATCH
    return claim._replace(status=status, residual=float(residual), certified_terms=certified)


def _against(truth: Outcome, claim: Outcome, atol: float) -> Outcome:
    """An approximate claim against all terms down to atol / 8. No cheaper test is conclusive."""
    if truth.status != Status.OK:
        return claim._replace(status=truth.status, detail=truth.detail)
    actual = look_up(truth.terms, claim.x, claim.z)
    error = abs(claim.coeffs - actual)
    unclaimed = truth.coeffs[look_up(claim.terms, truth.x, truth.z) == 0]
    agrees = bool((error <= atol / 2).all() and (abs(unclaimed) < 2 * atol).all())
    # A claimed term too small to look up is taken as right, and so is not part of what truth lacks.
    small = (actual == 0) & (error < atol / 8)
    lacking = math.sqrt(max((truth.residual / atol) ** 2 - (norm(error[small]) / atol) ** 2, 0))
    residual = math.hypot(norm(error[~small]), norm(unclaimed), lacking * atol)
    return _verdict(claim, agrees, residual, truth.certified_terms)


def check_claim(run: Run, claim: Outcome, read_all: bool) -> Outcome:
    """`claim` with a verdict, from every entry or from uniform rows."""
    goal = run.goal
    if goal.atol is not None and read_all:
        finer = goal._replace(atol=goal.atol / 8, max_terms=None)
        return _against(decode_exact(run.source, finer), claim, goal.atol)
    run.assume(claim.terms)
    if goal.atol is not None:
        run.goal = goal._replace(atol=goal.atol / 2)
        return _against(decode_sparse(run, read_all=False, truncate=False), claim, goal.atol)
    try:
        if read_all:
            return _verdict(claim, probe(run) is None, run.residual, math.inf)
        agrees = not (run.sample(attempt=1).peak > run.limits.entry).any()
    except Stop as stop:
        return claim._replace(status=stop.status, residual=run.residual, detail=stop.detail)
    return _verdict(claim, agrees, run.residual, promised_terms(run.terms, run.limits, goal))
