"""Checking terms that came from elsewhere."""

from .._algebra.arrays import Array, either, namespace, norm
from .._backend import control
from .._sources.source import Source
from .exact.decode import decode_exact
from .outcome import Goal, Outcome, Packed, Status
from .sparse.decode import check_exact_claim, decode_sparse
from .terms import look_up

_ROOM_UNDER_ATOL = 4
"""Under tracing, how many terms down to atol / 8 may stand beside each claimed one."""


def _against(truth: Outcome, claim: Packed, atol: float) -> Outcome:
    """An approximate claim against all terms down to atol / 8. No cheaper test is conclusive."""
    xp, claimed = namespace(*truth.terms, *claim), claim.coeffs != 0
    actual = xp.where(claimed, look_up(truth.terms, claim.x, claim.z), 0)
    error = abs(claim.coeffs - actual)
    unclaimed = xp.where(look_up(claim, *truth.terms[:2]) == 0, truth.terms.coeffs, 0)
    agrees = (error <= atol / 2).all() & (abs(unclaimed) < 2 * atol).all()
    # A claimed term too small to look up is taken as right, and so is not part of what truth lacks.
    small = (actual == 0) & (error < atol / 8)
    lacking = (truth.residual / atol) ** 2 - (norm(xp.where(small, error, 0)) / atol) ** 2
    parts = norm(xp.where(small, 0, error)), norm(unclaimed), xp.sqrt(xp.maximum(lacking, 0)) * atol
    verdict = either(agrees, Status.OK.value, Status.MISMATCH.value), norm(xp.stack(parts))
    status, residual = either(truth.status == Status.OK.value, verdict, (truth.status, xp.nan))
    return truth._replace(
        terms=claim, status=status, residual=residual, exact=False, cutoff=2 * atol
    )


def check_claim(source: Source, key: Array, goal: Goal, read_all: bool, claim: Packed) -> Outcome:
    """`claim`, whose strings are distinct, with a verdict from every entry or from uniform rows."""
    if goal.atol is None:
        return check_exact_claim(source, key, goal, read_all, claim)
    if read_all:
        room = _ROOM_UNDER_ATOL * max(len(claim.coeffs), goal.max_terms or 0, 16)
        truth = decode_exact(
            source, goal._replace(atol=goal.atol / 8, max_terms=control.by_way(None, room))
        )
    else:
        truth = decode_sparse(source, key, goal._replace(atol=goal.atol / 2), False, claim=claim)
    return _against(truth, claim, goal.atol)
