"""Why the sparse decoder failed, and what might work, by what its last round left unexplained.

Too many terms leave some bins explained, or if they are local, change little when one qubit flips.
A constraint or a boundary lies in few rows. Noise does neither, and no more do very many heavy
terms, so those two cannot be told apart.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Inexact

from ..._algebra import bits
from ..._algebra.arrays import Array, Count, Real, ceil_log2, namespace, norm, ratio
from ..._algebra.walsh import evaluated
from ..._backend import control
from ..advice import advise_decay, advise_largest, advise_precision, quote_queries, round_up
from ..outcome import ADVICE, Diagnosis, Outcome, Status
from . import budget, codes, peel, vote
from .compare import tail_slack
from .config import BYTES_PER_VALUE, Config
from .folding import draw_round
from .sample import SPARE_TERMS
from .state import State

_BINS_TO_INSPECT = 256
_FEWEST_TELLING_BINS = 64
_SATURATED_RATE = 0.3
"""Probes that flip more terms than this no longer tell light strings from noise."""
_LARGEST_ESTIMATE = 10**7
"""No budget is worth quoting for a slice of more terms."""
_NEAR_THRESHOLD = 64
"""Bins that miss the tolerance by less than this factor may hold nothing but rounding."""
_RARE = 64
"""A residual is rare if it lies in one row of this many. Noise lies in about one of three."""


class _Unexplained(NamedTuple):
    """What is left of the slice that had the most collisions in the last round."""

    n_bins: int
    n_collided: int
    noise: float
    """What the noise in each entry would be, by the median misfit."""
    near_threshold: bool
    weight: float
    """What the mean weight of its strings would be."""
    peak: float
    rarity: float
    """It lies in about one of this many rows."""
    sizes: np.ndarray
    """Of its terms, and of what its collisions hold."""
    others: np.ndarray
    """The same for all slices."""
    bins: Array
    """The 2-norm of each of its listed bins over the shifts, with no term subtracted."""

    @property
    def partly_explained(self) -> bool:
        return self.n_bins - self.n_collided >= 4


def _spread(n_shifts: Count) -> float:
    """The largest of so many normal deviates is about this many standard deviations."""
    return 0.8 * math.sqrt(2 * math.log(n_shifts))


def _mean_weight(values: Inexact[Array, "bins columns"], coded: bool, n_qubits: int) -> float:
    """A term changes by twice its size at each shift that meets an odd number of its qubits."""
    values = ratio(values, np.abs(values).max())
    power = (np.abs(values) ** 2).mean(axis=1)
    # A few large terms, such as the identity, say nothing about the many.
    change = np.abs(values - values[:, :1])[usual := power <= 30 * np.median(power)] ** 2
    rates = ratio(change.sum(axis=0), 4 * power[usual].sum())
    if not coded:
        return float(rates.sum())
    # The other shifts of a coded round change half of all signs.
    probes, others = np.split(rates[1:], [codes.PROBES])
    rate = ratio(probes.mean(), 2 * others[others > 0].mean() if others.any() else 0)
    share = codes.probe_size(n_qubits) / n_qubits
    return math.log(1 - 2 * rate) / math.log(1 - 2 * share) if rate < _SATURATED_RATE else math.inf


def _unexplained(config: Config, state: State) -> _Unexplained | None:
    last, terms = state.rounds.last, state.terms
    pool = state.rounds.pools[coded := bool(last.degree)]
    values, owner, place, age, misfit, collided = pool.bins
    if not (collided := collided & (age == 1)).any():
        return None
    number = np.lexsort([np.bincount(owner, misfit * collided), np.bincount(owner, collided)])[-1]
    own, n_bins = np.flatnonzero((owner == number) & (age == 1)), 1 << int(last.n_bits)
    fold, _, code = draw_round(config, state.key, last, coded)
    # The bins that are not listed were empty.
    left = np.zeros((values.shape[1], n_bins), values.dtype)
    left[:, place[own]] = peel.residual(
        pool, terms if code is None else codes.encoded(code, terms)
    )[own].T
    entries = np.abs(evaluated(left))
    power = ratio(entries, entries.max()) ** 2
    sizes = np.concatenate([np.abs(terms.weight), np.abs(values[collided]).max(axis=1)])
    typical = float(np.median(np.pad(misfit[own], (0, n_bins - len(own)))))
    collision = np.median(misfit[own][collided[own]])
    return _Unexplained(
        n_bins=n_bins,
        n_collided=int(collided[own].sum()),
        noise=typical * math.sqrt(n_bins) / _spread(fold.n_shifts),
        near_threshold=bool(collision <= _NEAR_THRESHOLD * state.survey.tolerance.entry),
        weight=_mean_weight(values[own[:_BINS_TO_INSPECT]], coded, config.source.n_qubits),
        peak=float(entries.max()),
        rarity=float(ratio((power**2).mean(), power.mean() ** 2)),
        sizes=sizes[np.concatenate([terms.slice, owner[collided]]) == number],
        others=sizes,
        bins=norm(values[own], axis=1),
    )


def _terms_left(left: _Unexplained, n_qubits: int) -> float | None:
    """An estimate of the terms that the slice still holds, if terms are what it holds."""
    if left.partly_explained:
        # The terms in a bin follow a Poisson law, and up to two can be read.
        loads, explained = np.linspace(0, 20, 201), 1 - left.n_collided / left.n_bins
        readable = np.exp(-loads) * (1 + loads + loads**2 / 2)
        return float(np.interp(-explained, -readable, loads)) * left.n_bins
    if left.weight > n_qubits / 8:
        return None
    strings = sum(math.comb(n_qubits, d) for d in range(round(max(left.weight, 2)) + 1))
    return strings if 4 * left.n_bins < strings < _LARGEST_ESTIMATE else None


def _advise_budget(config: Config, state: State, left: _Unexplained) -> str | None:
    goal, last, n_qubits = config.goal, state.rounds.last, config.source.n_qubits
    if (missing := _terms_left(left, n_qubits)) is None:
        return None
    least = max(state.slices.degree.max(), last.degree, round(min(left.weight, 99)))
    degree = config.degree_for(least) if last.degree else 0
    width = config.width(bool(degree), degree)
    n_shifts = max(width - last.n_bits * bool(degree), 1)
    n_terms = missing + (left.sizes > 0).sum() - left.n_collided
    # A round grows fourfold at a time, and the later ones together take up to twice as many rows.
    n_bins = 3 * max(int(missing), 4 * left.n_bins)
    checked = 80 * (n_terms + (goal.max_terms or SPARE_TERMS))
    queries = budget.queries_spent(state) + n_bins * n_shifts + checked
    memory = BYTES_PER_VALUE * width * n_bins * 2 // 3
    limits = [quote_queries(queries)] if queries > goal.max_queries else []
    limits += [f"max_bytes={1 << ceil_log2(memory):_}"] if memory > goal.max_bytes else []
    if not limits:
        return None
    count, needed = f"{float(f'{n_terms:.2g}'):,.0f}", " and ".join(limits)
    if left.partly_explained:
        return f"One slice has about {count} terms, for which {needed} should do."
    atol = _workable_atol(config, left)
    return (
        f"Every bin of one slice holds several terms on few qubits. If there are no others, it has"
        f" up to about {count}: try {needed}. They may also go on without end,"
        f" as in a smooth function: then pass rtol{f', or try atol={atol}' * bool(atol)}."
    )


def _rows_for_atol(config: Config, left: _Unexplained, atol: float) -> float:
    """About three times what the rounds, the sample and the votes were measured to take."""
    # Terms that are too small for `atol` to subtract act as noise.
    noise = math.hypot(left.noise, float(norm(left.sizes[left.sizes <= atol]))) / atol
    n_shifts, n_terms = config.source.n_qubits + 1, int((left.sizes > atol / 4).sum())
    rounds = n_shifts * (32 + 12 * n_terms + 60 * (_spread(n_shifts) * noise) ** 2)
    sample = 32 * (
        (config.goal.max_terms or SPARE_TERMS) + 2 * n_terms + 32 * noise**2 + 40 * noise
    )
    return rounds + sample + 128 * vote.n_voters(config.goal) * noise**2


def _workable_atol(config: Config, left: _Unexplained) -> str | None:
    """One that fits the budget and leaves some terms."""
    goal, sizes = config.goal, left.others
    most_rows = min(goal.max_queries, config.sizes.most_values[0])
    atol = max(left.noise * 32 / math.sqrt(left.n_bins), 2 * goal.atol if goal.atol else left.noise)
    # A term of twice atol is sure to be kept, and a bin may be the sum of two.
    while 0 < 4 * atol <= sizes.max():
        fits = (sizes > atol / 2).sum() <= (goal.max_terms or math.inf)
        if fits and _rows_for_atol(config, left, atol) <= most_rows:
            # A wide gap above it leaves room for a margin.
            return round_up(atol if ((sizes > atol) & (sizes < 256 * atol)).any() else 16 * atol)
        atol *= 1.5
    return None


def _advise_atol(config: Config, state: State, left: _Unexplained) -> str | None:
    goal, tolerance, noise = config.goal, state.survey.tolerance, left.noise
    if noise <= (tolerance.entry if goal.atol is None else goal.atol / 4):
        return None
    single = goal.atol is None and 1e-9 < noise / float(tolerance.scale) < 1e-6
    floor = (
        f"A noise floor of about {noise:.2g} in each entry is left unexplained. That may be noise"
        f"{', as from rounding to single precision,' * single} or the sum of very many terms."
    )
    if atol := _workable_atol(config, left):
        return f"{floor} To leave it out, try atol={atol}."
    return f"{floor} No term was seen far above it, so the matrix is probably not sparse."


def _advise_rare(error: Real, rarity: Real) -> str:
    rows = float(f"{rarity:.1g}")
    return (
        f"An entry is off by {error:.3g}, but only about one row in {rows:,.0f} was seen to"
        " differ, as with a hard constraint or a boundary. Such a part has that many terms or more."
        " If the limits cannot be raised for them, decompose the matrix without it."
    )


def _witness_error(state: State) -> Real:
    """By how much the worst entry of the last failed check still differs from the terms."""
    terms, witness = state.terms, state.certificate.witness
    values = terms.weight * bits.character(terms.z, witness.row)
    xp = namespace(values)
    return xp.abs(witness.value - xp.where(terms.slice == witness.slice, values, 0).sum())


def _with_cause(config: Config, state: State, outcome: Outcome) -> Outcome:
    """An ordinary call's failure, with what was measured and what to do."""
    status, goal, tolerance = outcome.status, config.goal, state.survey.tolerance
    if status in (Status.OK, Status.MISMATCH, Status.IMPRECISE):
        return outcome
    if state.status == Status.OK:
        advice = advise_largest(coeffs := outcome.terms.coeffs, goal.max_terms or 0)
        return outcome._replace(detail=f"It has {len(coeffs):,}. {advice}")
    if tolerance.too_fine:
        return outcome._replace(detail=advise_precision(tolerance))
    left, error, cause = _unexplained(config, state), _witness_error(state), None
    rounded = left.near_threshold if left else tolerance.entry < error < 1
    if tolerance.coarse and (rounded or status == Status.NOT_CONVERGED):
        return outcome._replace(status=Status.IMPRECISE, detail=None)
    # So few bins are all full whatever the cause, and a tight limit allowed no more.
    limited = status in (Status.QUERY_LIMIT, Status.MEMORY_LIMIT)
    left = None if left is None or (limited and left.n_bins < _FEWEST_TELLING_BINS) else left
    visible = tail_slack(config.source.n_qubits) * tolerance.entry
    if error > visible and state.certificate.rarity >= (_RARE if left else 4):
        cause = _advise_rare(error, max(state.certificate.rarity, left.rarity if left else 0))
    elif left and left.peak > visible and left.rarity >= _RARE:
        cause = _advise_rare(left.peak, left.rarity)
    elif left:
        noisy = config.noisy and left.noise > tolerance.entry / 4
        may_be_noise = noisy if config.noisy else left.near_threshold
        if not may_be_noise and status != Status.TOO_MANY_TERMS:
            cause = _advise_budget(config, state, left)
        if decay := advise_decay(left.bins, goal):
            cause = f"{cause} {decay}" if cause and left.partly_explained else decay
        elif cause is None and (may_be_noise or not left.partly_explained):
            cause = _advise_atol(config, state, left)
        status = Status.TOO_NOISY if noisy else status
    elif status == Status.QUERY_LIMIT and not (state.unfinished or config.noisy):
        # A check can fail once or twice, and each attempt is a little longer than the last.
        rows = 4 * state.certificate.n_needed + 64 * config.batch_rows
        enough = quote_queries(budget.queries_spent(state) + rows)
        cause = f"For the check, {enough} should do."
    detail = " ".join(filter(None, [state.detail, cause or ADVICE[Status(int(status))]]))
    return outcome._replace(status=status, detail=detail)


def _named_noise(config: Config, state: State, outcome: Outcome) -> Outcome:
    """A traced call can only choose among the statuses."""
    stalled = (state.rounds.stalls > 0) & (outcome.status == Status.NOT_CONVERGED.value)
    noise = config.noisy and (outcome.status == Status.QUERY_LIMIT.value) | stalled
    return outcome._replace(status=control.select(noise, Status.TOO_NOISY.value, outcome.status))


def explained(config: Config, state: State, outcome: Outcome) -> Outcome:
    if not config.noisy:
        failed = outcome.status != Status.OK.value
        disagrees = failed & (_witness_error(state) > state.survey.tolerance.entry)
        outcome = outcome._replace(diagnosis=Diagnosis(state.certificate.witness.row, disagrees))
    return control.by_way(_with_cause, _named_noise)(config, state, outcome)
