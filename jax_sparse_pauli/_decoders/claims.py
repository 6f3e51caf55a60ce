"""Checking terms that came from elsewhere, in an ordinary call."""

import math

import numpy as np

from .._algebra import action
from .._algebra.arrays import norm
from .._sources.source import Source
from .certify import promised_terms
from .host_exact import decode_exact
from .host_run import Run, Stop
from .host_sparse import decode_sparse
from .outcome import Goal, Outcome, Status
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
    """An approximate claim against a finer decomposition. No cheaper test is conclusive."""
    if truth.status != Status.OK:
        return claim._replace(status=truth.status, detail=truth.detail)
    error = abs(claim.coeffs - look_up(truth, claim.x, claim.z))
    unclaimed = truth.coeffs[look_up(claim, truth.x, truth.z) == 0]
    agrees = bool((error <= atol / 2).all() and (abs(unclaimed) < 2 * atol).all())
    residual = math.hypot(norm(error), norm(unclaimed), truth.residual)
    return _verdict(claim, agrees, residual, truth.certified_terms)


def check_by_sampling(
    source: Source, claim: Outcome, generator: np.random.Generator, goal: Goal
) -> Outcome:
    if goal.atol is not None:
        finer = goal._replace(atol=goal.atol / 2, max_terms=goal.max_terms and 4 * goal.max_terms)
        return _against(decode_sparse(Run(source, generator, finer), False), claim, goal.atol)
    run = Run(source, generator, goal)
    weights = action.to_weights(claim.x, claim.z, claim.coeffs, source.transposed)
    run.terms = Terms(run.slices.number(claim.x), claim.z, weights)
    try:
        agrees = not (run.sample(attempt=1).peak > run.limits.entry).any()
    except Stop as stop:
        return claim._replace(status=stop.status, residual=run.residual, detail=stop.detail)
    return _verdict(claim, agrees, run.residual, promised_terms(run.terms, run.limits, goal))


def check_in_full(
    source: Source, claim: Outcome, generator: np.random.Generator, goal: Goal
) -> Outcome:
    if goal.atol is not None:
        finer = goal._replace(atol=goal.atol / 4, max_terms=None)
        return _against(decode_exact(source, finer), claim, goal.atol)
    residual, _, n_odd = probe(source, claim[:3], generator, goal)
    return _verdict(claim, n_odd == 0, residual, math.inf)
