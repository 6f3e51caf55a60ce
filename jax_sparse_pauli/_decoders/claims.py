"""Checking terms that came from elsewhere, in an ordinary call."""

import math

import numpy as np

from .._algebra import action
from .._algebra.arrays import norm
from .._sources.source import Source
from . import certify
from .host_exact import decode_exact
from .host_run import Run, Stop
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


def check_by_sampling(run: Run, claim: Outcome) -> Outcome:
    """The sparse decoder's own check, on fresh rows."""
    goal = run.goal
    weights = action.to_weights(claim.x, claim.z, claim.coeffs, run.source.transposed)
    run.terms = Terms(run.slices.number(claim.x), claim.z, weights)
    vote_bits = (goal.max_queries // certify.voters(goal) // 4).bit_length() - 1
    vote_bits = certify.MOST_BITS if vote_bits >= run.n_qubits else vote_bits
    try:
        seen = run.sample(1, vote_bits)
        if goal.atol is None:
            agrees = not (seen.peak > run.limits.entry).any()
        else:
            close = (abs(seen.pull) / seen.count <= goal.atol / 2).all()
            agrees = close and not run.vote(seen, vote_bits).any()
            if close and (certify.bits_to_vote(seen, goal.atol) > vote_bits).any():
                raise Stop(Status.TOO_NOISY)
    except Stop as stop:
        return claim._replace(status=stop.status, residual=run.residual, detail=stop.detail)
    return _verdict(
        claim, agrees, run.residual, certify.promised_terms(run.terms, run.limits, goal)
    )


def check_in_full(
    source: Source, claim: Outcome, generator: np.random.Generator, goal: Goal
) -> Outcome:
    """Against every entry. With `atol` no cheaper test is safe, so the truth is computed."""
    if goal.atol is None:
        residual, odd_rows = probe(source, claim[:3], generator, goal)
        return _verdict(claim, not len(odd_rows), residual, math.inf)
    truth = decode_exact(source, goal._replace(atol=goal.atol / 2, max_terms=None))
    if truth.status != Status.OK:
        return claim._replace(status=truth.status, detail=truth.detail)
    actual = look_up(truth, claim.x, claim.z)
    unclaimed = truth.coeffs[look_up(claim, truth.x, truth.z) == 0]
    error = abs(claim.coeffs - actual)
    # A claimed string that the truth lacks is under atol / 2, which the guarantee forbids.
    agrees = (error <= goal.atol / 2).all() and actual.all()
    agrees = agrees and (abs(unclaimed) < 2 * goal.atol).all()
    residual = math.hypot(norm(error), norm(unclaimed), truth.residual)
    return _verdict(claim, agrees, residual, math.inf)
