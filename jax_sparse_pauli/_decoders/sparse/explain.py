"""Why the sparse decoder failed, with the figures that it measured."""

import math

import numpy as np

from ..._algebra.arrays import either
from ..._sources.source import TooLargeError
from ..advice import advise_largest, advise_precision, round_up
from ..outcome import Outcome, Status
from ..runner import Runner
from .decide import queries_left
from .state import PROBE, SAMPLE, Plan, Policy, State


def _noise_floor(run: Runner, plan: Plan, state: State) -> float:
    """The noise in each entry of the loudest slice, from the median misfit in the last round."""
    owner, age, misfit = run.fetch((state.bins.slice, state.bins.age, state.bins.misfit))
    n_bins, owner, misfit = 1 << int(plan.last_bits), owner[age == 1], misfit[age == 1]
    # The bins that are not listed were empty.
    ends = np.bincount(owner).cumsum()[np.bincount(owner) > n_bins // 2]
    typical = misfit[np.lexsort([misfit, owner])][ends - 1 - n_bins // 2].max(initial=0)
    # The largest of n + 1 normal deviates is about this many standard deviations.
    spread = 0.8 * math.sqrt(2 * math.log(run.source.n_qubits + 1))
    return float(typical) * math.sqrt(n_bins) / spread


def _advise_on_noise(run: Runner, plan: Plan, state: State) -> str | None:
    floor, tolerance = _noise_floor(run, plan, state), state.survey.tolerance
    atol = tolerance.atol
    if floor <= (tolerance.entry if atol is None else atol / 4):
        return None
    advice = floor * 32 / 2 ** (plan.last_bits / 2)
    advice = max(advice, floor if atol is None else 2 * float(atol))
    if atol is None and advice > tolerance.scale / 8:
        return None
    return (
        f"The noise floor measured is about {floor:.2g} in each entry;"
        f" atol={round_up(float(advice))} would work."
    )


def _excess(run: Runner, policy: Policy, plan: Plan, state: State) -> str:
    n_qubits = run.source.n_qubits
    if run.overflowed(state.survey):
        return f"Tracking {state.survey.n_slices:,} X parts"
    if plan.task == PROBE:
        return f"Checking all 2^{n_qubits} rows"
    if plan.task == SAMPLE:
        return f"A check on {n_qubits:,} qubits"
    if policy.most_cells >> plan.n_bits == 0 or plan.rows == 0:
        return f"A round of {1 << plan.n_bits:,} bins on {n_qubits:,} qubits"
    return f"Holding the terms of {state.survey.n_slices:,} slices"


def explained(run: Runner, policy: Policy, plan: Plan, state: State, outcome: Outcome) -> Outcome:
    """`outcome` with a sentence of detail, and with noise named as the cause where it was."""
    status, goal = outcome.status, policy.goal
    if run.traced:
        stuck = (status == Status.QUERY_LIMIT.value) | (plan.stalls > 0) & (
            status == Status.NOT_CONVERGED.value
        )
        return outcome._replace(
            status=either(policy.noisy and stuck, Status.TOO_NOISY.value, status)
        )
    if status in (Status.OK, Status.MISMATCH):
        return outcome
    tolerance, coeffs = state.survey.tolerance, outcome.terms.coeffs
    detail: str | None
    if plan.status == Status.OK:
        detail = f"It has {len(coeffs):,}. {advise_largest(coeffs, goal.max_terms or 0)}".strip()
    elif tolerance.too_fine:
        detail = advise_precision(tolerance)
    elif (
        not policy.noisy
        and plan.task == SAMPLE
        and plan.compared
        and plan.to_compare - plan.compared > queries_left(plan, policy)
    ):
        detail = (
            f"The check alone needs {plan.to_compare:,.0f} rows, and fewer with a lower max_terms."
        )
    elif detail := _advise_on_noise(run, plan, state):
        status = Status.TOO_NOISY if policy.noisy else status
    elif status == Status.MEMORY_LIMIT:
        detail = TooLargeError(_excess(run, policy, plan, state)).explain(goal.max_bytes)
    return outcome._replace(status=status, detail=detail)
