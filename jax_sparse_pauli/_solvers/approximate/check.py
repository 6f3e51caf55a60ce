"""A pilot or a check: what the rows say of the cuts, and which is the shortest that passes."""

import numpy as np
from jaxtyping import Bool

from ..._algebra.arrays import Array, Count, Flag, namespace, norm
from ..._backend import control
from ..terms import Terms
from ..tolerance import in_result_precision, without_negligible_parts
from .config import Config
from .measure import Comparison, Moments, Tally
from .plan import Plan, margin
from .rare_rows import unseen_error, with_rare_rows
from .sketch import power
from .state import Estimate, Measurement, State

_UNSEEN_SLACK = 4
"""The search near one witness finds part of one sliver, and a well has two."""
_LAST_DIGITS = 8


def as_returned(config: Config, state: State) -> Terms:
    """The terms held in the precision of a result, so that a check covers their last digits.

    They must not depend on the survey, which the check goes on to change.
    """
    weights = state.terms.weight
    negligible = _LAST_DIGITS * norm(weights) * np.finfo(weights.dtype).eps
    weights = without_negligible_parts(weights, negligible)
    return state.terms._replace(weight=in_result_precision(weights, config.source.dtype))


def _shortest(passes: Bool[Array, "cuts"]) -> Count:
    """The last answer before the first that fails, or the longest if that fails.

    To test in a fixed order and stop at a failure risks no more than one test does.
    """
    return namespace(passes).maximum(passes[1:].cumprod().sum(), 1)


def measured(config: Config, state: State, plan: Plan, is_check: Flag) -> tuple[State, Flag]:
    """The state with the errors of the best cut, and whether that has passed a check."""
    xp, rtol, unit = namespace(state.key), config.goal.rtol or 0, state.unit
    comparison, n_rows = (
        Comparison(config, as_returned(config, state), plan.cuts, unit),
        plan.n_rows,
    )
    state, sample = comparison.sample(state, n_rows, control.length(plan.block_bits, 0))
    errors = sample.rows.total / n_rows
    number, n_blocks = state.n_checks + 1, n_rows >> plan.block_bits

    def upper(moments: Moments) -> Array:
        slack = margin(config, number, moments.spread(n_rows), 1.0 * n_rows, 1.0 * n_blocks)
        return slack * moments.total / n_rows

    sizes = xp.append(0, power(comparison.terms.weight / unit).cumsum())[plan.cuts]
    room = sizes * (rtol / (1 - rtol**2)) ** 2 - upper(sample.tested)

    def beyond_the_sample() -> tuple[State, Tally, Array]:
        after, tally = with_rare_rows(comparison, state, sample, likely := _shortest(room >= 0))
        after, unseen = unseen_error(comparison, after, sample, tally, likely)
        return after.with_scale_of(state), tally, unseen

    state, tally, unseen = control.cond(
        is_check, beyond_the_sample, lambda: (state, sample, xp.zeros_like(errors))
    )
    hidden, before = _UNSEEN_SLACK * unseen, state.estimate
    cut = _shortest(passes := room >= hidden)
    size, bound = xp.sqrt(sizes + errors + unseen)[cut], xp.sqrt(upper(sample.rows) + hidden)[cut]
    found = Measurement(
        sample.by_slice,
        tally.witness[cut],
        plan.cuts[cut],
        residual=unit * xp.sqrt((errors + unseen)[cut]),
        norm=unit * size,
        peak=unit * xp.sqrt(tally.peak[cut]),
        bound=unit * xp.where(passes[cut], xp.minimum(bound, rtol * size), bound),
    )
    # The rows of the fit are evidence too, and so is a check that has failed.
    estimate = Estimate(
        xp.maximum(unit * xp.sqrt((errors + hidden)[0]), before.error),
        sample.rows.spread(n_rows)[0],
        sample.tested.spread(n_rows)[cut],
        1.0 * n_rows,
        before.failures + is_check,
    )
    state = state._replace(measurement=found, estimate=estimate, n_checks=state.n_checks + is_check)
    return state, is_check & passes[cut]
