"""Checking terms that came from elsewhere."""

import numpy as np

from .._algebra.arrays import Array, Real, from_parts, is_integral, namespace, norm, parts_of
from .._algebra.keys import subkey
from .._backend import control
from .._sources.source import Source
from .exact.decode import ExactSolver
from .exact.difference import peak_of_claim
from .outcome import Goal, Outcome, Packed, Status
from .peak import with_peak
from .solver import solve
from .sparse.config import most_traced_terms
from .sparse.solver import decode_sparse
from .terms import look_up
from .tolerance import ENTRY_SLACK, rounding

_ROOM_UNDER_ATOL = 4
"""Under tracing, how many terms down to atol / 8 may stand beside each claimed one."""


def _differences(truth: Packed, claim: Packed) -> tuple[Array, Array, Array]:
    """For the claimed strings their true coefficients and errors, and then the unclaimed terms."""
    xp = namespace(*truth, *claim)
    actual = xp.where(claim.coeffs != 0, look_up(truth, claim.x, claim.z), 0)
    unclaimed = xp.where(look_up(claim, truth.x, truth.z) == 0, truth.coeffs, 0)
    return actual, xp.abs(claim.coeffs - actual), xp.abs(unclaimed)


def _check_approximate(
    source: Source, key: Array, goal: Goal, read_all: bool, claim: Packed
) -> Outcome:
    """A claim against all terms down to atol / 8. No cheaper test is conclusive."""
    atol = goal.atol
    assert atol is not None
    if read_all:
        room = _ROOM_UNDER_ATOL * max(len(claim.coeffs), goal.max_terms or 0, 16)
        finer = goal._replace(atol=atol / 8, max_terms=control.by_way(None, room))
        solver = ExactSolver(source, finer)
        truth = solve(solver, key)
        known = truth.status == Status.OK.value
        peak = control.cond(known, lambda: peak_of_claim(solver.tiles, claim), lambda: truth.peak)
        truth = truth._replace(peak=peak)
    else:
        truth = decode_sparse(source, key, goal._replace(atol=atol / 2), False, claim=claim)
        truth = truth._replace(peak=np.nan)
    xp, (actual, error, unclaimed) = namespace(*claim), _differences(truth.terms, claim)
    agrees = (error <= atol / 2).all() & (unclaimed < 2 * atol).all()
    # A claimed term too small to look up is taken as right, and so is not part of what truth lacks.
    small = (actual == 0) & (error < atol / 8)
    lacking = (truth.residual / atol) ** 2 - (norm(xp.where(small, error, 0)) / atol) ** 2
    parts = norm(xp.where(small, 0, error)), norm(unclaimed), xp.sqrt(xp.maximum(lacking, 0)) * atol
    verdict = control.select(agrees, Status.OK.value, Status.MISMATCH.value), norm(xp.stack(parts))
    decoded = truth.status == Status.OK.value
    status, residual = control.select(decoded, verdict, (truth.status, xp.nan))
    return truth._replace(status=status, residual=residual, exact=False, cutoff=2 * atol)


def _snapped(claim: Packed) -> tuple[Packed, Real]:
    """A claim about integers without the rounding that another tool may have left in it.

    The coefficients of k terms whose sums are integers are multiples of 2^-⌊log2 k⌋. The largest
    change follows. A term that is missing stays so, and shows in an exact comparison.
    """
    xp, parts = namespace(claim.coeffs), parts_of(claim.coeffs)
    steps = 2.0 ** len(parts).bit_length()
    nearest = xp.round(parts * steps) / steps
    slack = ENTRY_SLACK * rounding(parts.dtype) * xp.abs(parts).sum()
    snapped = xp.where((xp.abs(nearest - parts) <= slack) & (slack < np.inf), nearest, parts)
    return claim._replace(coeffs=from_parts(snapped)), xp.abs(snapped - parts).max(initial=0)


def _rest_of(goal: Goal, spent: Outcome) -> Goal:
    """A traced call's budget is static, and so holds for each of its checks apart."""
    left = goal.max_queries - spent.rows - spent.entries
    return goal._replace(max_queries=max(control.length(left, goal.max_queries), 0))


def _unless_tail(
    source: Source, key: Array, goal: Goal, read_all: bool, claim: Packed, verdict: Outcome
) -> Outcome:
    """A narrow mismatch may be the sum of terms under the threshold, as `decompose` leaves them.

    So the decoder goes on from the claim, which passes if that changes no term by much.
    """
    xp = namespace(claim.coeffs)
    narrow = (verdict.status == Status.MISMATCH.value) & verdict.narrow

    def decoded() -> Outcome:
        # The first check has spent at most half of δ, the share of a first attempt.
        rest = _rest_of(goal, verdict)._replace(delta=goal.delta / 2)
        truth = decode_sparse(source, subkey(key, 1), rest, read_all, claim=claim)
        changes = xp.concatenate(_differences(truth.terms, claim)[1:])
        largest = changes.max(initial=0)
        close = largest <= xp.maximum(2 * truth.cutoff, truth.entry_tolerance)
        passed = verdict._replace(
            status=Status.OK.value,
            tail=True,
            certified_terms=truth.certified_terms,
            cutoff=xp.maximum(truth.cutoff, largest),
        )
        chosen = control.select((truth.status == Status.OK.value) & close, passed, verdict)
        return chosen.after(truth)

    return control.cond(narrow, decoded, lambda: verdict)


def _check_exact(source: Source, key: Array, goal: Goal, read_all: bool, claim: Packed) -> Outcome:
    def check(terms: Packed, goal: Goal = goal) -> Outcome:
        return decode_sparse(source, key, goal, read_all, claim=terms, repairs=False)

    if not is_integral(source.dtype):
        verdict = check(claim)
    else:
        snapped, change = _snapped(claim)
        verdict = check(snapped)
        verdict = verdict._replace(cutoff=namespace(change).fmax(verdict.cutoff, change))
        # A Python rule shows only now whether its values are integers.
        if is_integral(source.dtype):
            return verdict
        if change and verdict.status != Status.OK:
            verdict = check(claim, _rest_of(goal, verdict)).after(verdict)
    most = control.by_way(np.inf, most_traced_terms(source.n_qubits, goal.max_bytes))
    fits = max(len(claim.coeffs), goal.max_terms or 0) <= most
    return _unless_tail(source, key, goal, read_all, claim, verdict) if fits else verdict


def check_claim(source: Source, key: Array, goal: Goal, read_all: bool, claim: Packed) -> Outcome:
    """`claim`, whose strings are distinct, with a verdict from every entry or from uniform rows."""
    check = _check_exact if goal.atol is None else _check_approximate
    # The claim may have come from a call with the same key, whose rows must not be met again.
    with np.errstate(all="ignore"):
        verdict = check(source, subkey(key, 0), goal, read_all, claim)._replace(terms=claim)
    if goal.atol is not None and read_all:
        return verdict
    # Only an exact check that runs to its end compares the rows of each weight.
    unreviewed = (verdict.status == Status.OK.value) & (verdict.tail | (goal.atol is not None))
    wanted = unreviewed | (verdict.status == Status.MISMATCH.value)
    return with_peak(source, subkey(key, 0), goal, verdict, wanted, claimed=True)
