"""Why the sparse decoder failed, and what would work. The last round's bins tell the causes apart.

Noise leaves no bin explained, and differs from each row to its neighbour. Too many terms leave
some bins explained, or if they are local, change little when one qubit flips.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._algebra.arrays import Array, Count, ceil_log2, either, norm, ratio
from ..._sources.source import TooLargeError
from ..advice import advise_largest, advise_precision, round_up
from ..outcome import Outcome, Status
from ..runner import Runner
from .decide import queries_left, voters
from .plan import PROBE, ROUND, SAMPLE, Plan
from .policy import BYTES_PER_CELL, Policy
from .sketch import PROBES, probe_size
from .state import State

_BINS_TO_INSPECT = 256
_FEWEST_TELLING_BINS = 64
_SATURATED_RATE = 0.3
"""Probes that flip more terms than this no longer tell light strings from noise."""
_LARGEST_ESTIMATE = 10**7
"""No budget is worth quoting for a slice of more terms."""


class _Loudest(NamedTuple):
    """The slice that had the most collisions in the last round."""

    n_bins: int
    n_collided: int
    noise: float
    """What the noise in each entry would be, by the median misfit."""
    weight: float
    """What the mean weight of its strings would be."""
    sizes: np.ndarray
    """Of its terms, and of what its bins hold."""
    others: np.ndarray
    """The same for all slices."""


def _spread(n_shifts: Count) -> float:
    """The largest of so many normal deviates is about this many standard deviations."""
    return 0.8 * math.sqrt(2 * math.log(n_shifts))


def _mean_weight(values: Array, coded: bool, n_qubits: int) -> float:
    """A term changes by twice its size at each shift that meets an odd number of its qubits."""
    values = ratio(values, np.abs(values).max())
    power = (np.abs(values) ** 2).mean(axis=1)
    # A few large terms, such as the identity, say nothing about the many.
    change = np.abs(values - values[:, :1])[usual := power <= 30 * np.median(power)] ** 2
    rates = ratio(change.sum(axis=0), 4 * power[usual].sum())
    if not coded:
        return float(rates.sum())
    # The other shifts of a coded round change half of all signs.
    others, share = rates[1 + PROBES :], probe_size(n_qubits) / n_qubits
    rate = ratio(rates[1 : 1 + PROBES].mean(), 2 * others[others > 0].mean() if others.any() else 0)
    return math.log(1 - 2 * rate) / math.log(1 - 2 * share) if rate < _SATURATED_RATE else math.inf


def _loudest(run: Runner, policy: Policy, plan: Plan, state: State) -> _Loudest | None:
    coded = bool(plan.last_degree)
    (values, owner, _, age, misfit, collided), terms = run.fetch(
        (state.pools[coded].bins, state.terms)
    )
    if not (collided := collided & (age == 1)).any():
        return None
    number = np.lexsort([np.bincount(owner, misfit * collided), np.bincount(owner, collided)])[-1]
    own, n_bins = np.flatnonzero((owner == number) & (age == 1)), 1 << int(plan.last_bits)
    # The bins that are not listed were empty.
    typical = np.median(np.pad(misfit[own], (0, n_bins - len(own))))
    weight = _mean_weight(values[own[:_BINS_TO_INSPECT]], coded, run.source.n_qubits)
    sizes = np.concatenate([np.abs(terms.weight), np.abs(values[collided]).max(axis=1)])
    mine = np.concatenate([terms.slice, owner[collided]]) == number
    spread = _spread(policy.n_shifts(plan.last_bits, plan.last_degree))
    noise = float(typical) * math.sqrt(n_bins) / spread
    return _Loudest(n_bins, int(collided[own].sum()), noise, weight, sizes[mine], sizes)


def _explains_some(loudest: _Loudest) -> bool:
    return loudest.n_bins - loudest.n_collided >= 4


def _terms_left(loudest: _Loudest, n_qubits: int) -> float | None:
    """An estimate of the terms that the slice still holds, if terms are what it holds."""
    explained = (loudest.n_bins - loudest.n_collided) / loudest.n_bins
    if _explains_some(loudest):
        # The terms in a bin follow a Poisson law, and up to two can be read.
        loads = np.linspace(0, 20, 201)
        return (
            float(np.interp(-explained, -np.exp(-loads) * (1 + loads + loads**2 / 2), loads))
            * loudest.n_bins
        )
    if loudest.weight > n_qubits / 8:
        return None
    strings = sum(math.comb(n_qubits, d) for d in range(round(max(loudest.weight, 2)) + 1))
    return strings if 4 * loudest.n_bins < strings < _LARGEST_ESTIMATE else None


def _queries(count: Count | float) -> str:
    return f"max_queries={int(float(round_up(float(count)))):_}"


def _advise_queries(policy: Policy, plan: Plan, loudest: _Loudest) -> str | None:
    goal = policy.goal
    if (left := _terms_left(loudest, policy.source.n_qubits)) is None:
        return None
    degree = (
        policy.degree_for(max(plan.degree, round(min(loudest.weight, 99)))) if plan.degree else 0
    )
    n_shifts = int(policy.n_shifts(plan.last_bits, degree))
    n_terms = left + (loudest.sizes > 0).sum() - loudest.n_collided
    # A round grows fourfold at a time, and the later ones together take up to twice as many rows.
    n_rows = 3 * max(int(left), 4 * loudest.n_bins) * n_shifts
    queries = plan.rows + plan.entries + n_rows + 80 * (n_terms + (goal.max_terms or 64))
    memory = BYTES_PER_CELL * policy.width(bool(degree), degree) * n_rows // n_shifts * 2 // 3
    limits = [_queries(queries)] if queries > goal.max_queries else []
    limits += [f"max_bytes={1 << ceil_log2(memory):_}"] if memory > goal.max_bytes else []
    advice = f", for which {' and '.join(limits)} should do" if limits else ""
    about, count = "about" if _explains_some(loudest) else "up to about", float(f"{n_terms:.2g}")
    return f"The cause is not noise: one slice has {about} {count:,.0f} terms{advice}."


def _noise_under(loudest: _Loudest, atol: float) -> float:
    """Terms that are too small for `atol` to subtract act as noise."""
    return math.hypot(loudest.noise, float(norm(loudest.sizes[loudest.sizes <= atol])))


def _rows_for_atol(policy: Policy, loudest: _Loudest, atol: float) -> float:
    """About three times what the rounds, the sample and the votes were measured to take."""
    n_shifts, loudness = policy.source.n_qubits + 1, _noise_under(loudest, atol) / atol
    n_terms = int((loudest.sizes > atol / 4).sum())
    rounds = n_shifts * (32 + 12 * n_terms + 60 * (_spread(n_shifts) * loudness) ** 2)
    sample = 32 * ((policy.goal.max_terms or 64) + 2 * n_terms + 32 * loudness**2 + 40 * loudness)
    return rounds + sample + 128 * voters(policy.goal) * loudness**2


def _advise_atol(policy: Policy, state: State, loudest: _Loudest) -> str | None:
    """The noise floor, and an `atol` that fits the budget and leaves some terms."""
    goal, tolerance, noise = policy.goal, state.survey.tolerance, loudest.noise
    if noise <= (tolerance.entry if goal.atol is None else goal.atol / 4):
        return None
    floor = f"The noise floor measured is about {noise:.2g} in each entry"
    if goal.atol is None and 1e-9 < noise / tolerance.scale < 1e-6:
        floor += ", as from rounding to single precision"
    budget = min(goal.max_queries, policy.most_values[0])
    atol = max(
        noise * 32 / math.sqrt(loudest.n_bins), noise if goal.atol is None else 2 * goal.atol
    )
    # A term of twice atol is sure to be kept, and a bin may be the sum of two.
    while 4 * atol <= loudest.others.max():
        fits = (loudest.others > atol / 2).sum() <= (goal.max_terms or math.inf)
        if fits and _rows_for_atol(policy, loudest, atol) <= budget:
            return f"{floor}; atol={round_up(atol)} would work."
        atol *= 1.5
    return (
        f"{floor}, or that is the sum of many terms. No atol within the budget would keep a term."
    )


def _excess(run: Runner, policy: Policy, plan: Plan, state: State) -> str:
    n_qubits = run.source.n_qubits
    if run.overflowed(state.survey):
        return f"Tracking {state.survey.n_slices:,} X parts"
    if plan.task == PROBE:
        return f"Checking all 2^{n_qubits} rows"
    if plan.task == SAMPLE:
        return f"A check on {n_qubits:,} qubits"
    if policy.most_cells(plan.degree) >> plan.n_bits == 0 or plan.rows == 0:
        return f"A round of {1 << plan.n_bits:,} bins on {n_qubits:,} qubits"
    return f"Holding the terms of {state.survey.n_slices:,} slices"


def _shortfall(policy: Policy, plan: Plan) -> str:
    spent, goal = int(plan.rows + plan.entries), policy.goal
    used = f"After {spent:,} of {goal.max_queries:,} queries,"
    if plan.task != SAMPLE:
        cost = plan.n_rows * (plan.n_slices if plan.by_entries else 1)
        return f"{used} the next {'round' if plan.task == ROUND else 'step'} would take {cost:,}."
    needed = max(plan.to_compare - plan.compared, plan.n_rows)
    fewer = ", and fewer with a lower max_terms" if goal.max_terms else ""
    if policy.noisy or not plan.compared:
        return f"{used} the check would take at least {needed:,.0f}{fewer}."
    # A check can fail once or twice, and each attempt is a little longer than the last.
    enough = _queries(spent + 4 * plan.to_compare + 64 * policy.unit)
    return f"{used} the check would take {needed:,.0f}{fewer}; {enough} should do."


def explained(run: Runner, policy: Policy, plan: Plan, state: State, outcome: Outcome) -> Outcome:
    """`outcome` with some sentences of detail, and with noise named as the cause where it was."""
    status, goal, tolerance = outcome.status, policy.goal, state.survey.tolerance
    if run.traced:
        stalled = (plan.stalls > 0) & (status == Status.NOT_CONVERGED.value)
        noise = policy.noisy and (status == Status.QUERY_LIMIT.value) | stalled
        return outcome._replace(status=either(noise, Status.TOO_NOISY.value, status))
    if status in (Status.OK, Status.MISMATCH, Status.IMPRECISE):
        return outcome
    if plan.status == Status.OK:
        advice = advise_largest(coeffs := outcome.terms.coeffs, goal.max_terms or 0)
        return outcome._replace(detail=f"It has {len(coeffs):,}. {advice}".strip())
    if tolerance.too_fine:
        return outcome._replace(detail=advise_precision(tolerance))
    sentences: list[str | None] = []
    if status == Status.MEMORY_LIMIT:
        sentences.append(TooLargeError(_excess(run, policy, plan, state)).explain(goal.max_bytes))
    elif (
        status == Status.QUERY_LIMIT
        and plan.n_rows + plan.to_compare + plan.n_slices * plan.n_rows > queries_left(plan, policy)
    ):
        sentences.append(_shortfall(policy, plan))
    if tolerance.coarse:
        return outcome._replace(status=Status.IMPRECISE, detail=" ".join(filter(None, sentences)))
    loudest = _loudest(run, policy, plan, state)
    # So few bins are all full whatever the cause, and a tight limit allowed no more.
    limited = status in (Status.QUERY_LIMIT, Status.MEMORY_LIMIT)
    if loudest and not (limited and loudest.n_bins < _FEWEST_TELLING_BINS):
        terms = None if status == Status.TOO_MANY_TERMS else _advise_queries(policy, plan, loudest)
        noisy = policy.noisy and loudest.noise > (goal.atol or 0) / 4
        if not terms or noisy:
            terms, status = (
                _advise_atol(policy, state, loudest),
                Status.TOO_NOISY if noisy else status,
            )
        sentences.append(terms)
    return outcome._replace(status=status, detail=" ".join(filter(None, sentences)))
