"""The choice of the cuts to measure, and of the rows to read for that.

More rows leave less of a margin between the measured error and its bound, and so need fewer terms.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ..._algebra.arrays import Array, Count, Flag, Real, namespace
from ..._backend import control
from .config import LEAST_PILOT, LEAST_SAMPLE, Config
from .growth import queries_left
from .measure import block_bits
from .pursuit import n_terms_of
from .sketch import power
from .state import State

VARIANCE_SLACK = 2
"""The condition of the guarantee: the true variance is at most this many times the measured."""
_PILOT_BLOCKS = 64
_HITS_IN_A_PILOT = 32
_ROWS_PER_TERM = 4
_ROWS_IF_EMPTY = 2**14
_TERMS_FOR_THE_MARGIN = 1.08
"""A check reads rows until its margin costs no more than this factor in terms."""
_CHEAP_ROWS = 2**16
"""But it reads no more than these, or twice the rows so far."""
_CAUTION = np.array([6, 2.5, 1, 0, -1])
"""For each cut after the first, by how many standard deviations it expects a larger bound."""
_MOST_DOUBT = 0.25
_NOISE_SPREAD = 4
_HELD_SHARE = 0.45
"""Of the error allowed, the terms held may leave this. The last ones are too uncertain to keep."""


class Plan(NamedTuple):
    cuts: Int[Array, "cuts"]
    """The number of terms held, and then those of the possible answers, in descending order."""
    n_rows: Count
    block_bits: Count
    ready: Flag = np.False_
    """Whether an answer is likely to pass."""


def margin(config: Config, n_checks: Count, spread: Real, n_rows: Real, n_blocks: Real) -> Real:
    """The upper bound on a mean square over its measured value, by docs/guarantees.md."""
    xp = namespace(n_checks, spread, n_rows)
    # The shares 1/(a(a+1)) of delta, for the checks a = 1, 2, ..., sum to less than 1.
    log_odds = xp.log(n_checks * (n_checks + 1.0)) - math.log(config.goal.delta)
    deviation = spread * xp.sqrt(2 * VARIANCE_SLACK * log_odds / n_rows)
    return (1 + deviation) / xp.maximum(1 - log_odds / (3 * n_blocks), 0)


def _fewest_blocks(config: Config) -> int:
    """With these, the blocks add about 1% to the margin."""
    return 32 * math.ceil(2 - math.log(config.goal.delta))


def _plan(config: Config, state: State, answers: Array, n_rows: Real, n_blocks: int) -> Plan:
    xp, n_bits = namespace(state.key), block_bits(config, state, n_rows, n_blocks)
    length = control.length(len(answers), len(_CAUTION) if config.goal.rtol else 1)
    answers = xp.broadcast_to(xp.minimum(answers, _most_kept(config, state)), length)
    cuts = xp.append(n_terms_of(state.terms), answers).astype(np.int32)
    return Plan(cuts, xp.asarray(n_rows).astype(np.int32) >> n_bits << n_bits, n_bits)


def _most_kept(config: Config, state: State) -> Count:
    n_held = n_terms_of(state.terms)
    return namespace(n_held).minimum(n_held, config.goal.largest or n_held)


class _Forecast(NamedTuple):
    """Squared errors, in units of the largest entry."""

    dropped: Float[Array, "counts"]
    """What a cut of 0, 1, 2, ... terms adds to `held`."""
    held: Real
    allowed: Real

    @classmethod
    def of(cls, config: Config, state: State) -> "_Forecast":
        sizes = power(state.terms.weight / state.unit)
        held = (state.estimate.error / state.unit) ** 2
        allowed = (config.goal.rtol or 0) ** 2 * (sizes.sum() + held)
        return cls(namespace(sizes).append(sizes[::-1].cumsum()[::-1], 0), held, allowed)

    def terms_for(self, slack: Real, doubt: Real = 0.0) -> Array:
        """The fewest whose error times `slack` is allowed. If none do, more than are held."""
        room = self.allowed / slack - self.held * (1 + doubt)
        return namespace(self.dropped).searchsorted(-self.dropped, -room)


def plan_pilot(config: Config, state: State) -> Plan:
    """A small sample, which tells how far there is to go and how large a check has to be."""
    xp, spare = namespace(state.key), queries_left(config, state) - config.least_check_rows
    # An error that lies in one row of r has a spread of about √r.
    telling = xp.minimum(_HITS_IN_A_PILOT * state.estimate.spread**2, state.survey.rows / 2)
    n_rows = xp.minimum(xp.maximum(xp.maximum(state.longest, telling), LEAST_PILOT), spare)
    return _plan(
        config, state, _Forecast.of(config, state).terms_for(np.ones(1)), n_rows, _PILOT_BLOCKS
    )


def plan_check(config: Config, state: State, is_last: Flag) -> Plan:
    """A check of cuts around the shortest that is likely to pass."""
    xp, estimate, n_most = namespace(state.key), state.estimate, _most_kept(config, state)
    affordable = queries_left(config, state) - config.n_rare_rows
    # A slice of p terms can have features that only one row in p shows.
    least = xp.maximum(_ROWS_PER_TERM * xp.minimum(state.longest, n_most), LEAST_SAMPLE)
    least = xp.minimum(xp.where(n_most > 0, least, _ROWS_IF_EMPTY), affordable)
    if config.goal.rtol is None:
        return _plan(config, state, xp.asarray([n_most]), least, _fewest_blocks(config))
    forecast = _Forecast.of(config, state)

    def terms_for(n_rows: Real, caution: Real) -> Array:
        # The margin is about 8 standard deviations, and its spread is good to a quarter.
        spread, n_blocks = estimate.cut_spread * (1 + caution / 4), _fewest_blocks(config)
        slack = margin(config, state.n_checks + 1, spread, n_rows, xp.minimum(n_rows, n_blocks))
        doubt = xp.minimum(estimate.spread / xp.sqrt(estimate.n_rows), _MOST_DOUBT)
        return forecast.terms_for(slack, caution * doubt)

    # Unless it is the last, a check has to leave room for another.
    spare = xp.where(is_last, affordable, (affordable - config.least_check_rows) / 2)
    most = xp.maximum(xp.minimum(xp.maximum(2.0 * state.survey.rows, _CHEAP_ROWS), spare), least)
    options = xp.minimum(least * 2 ** (np.arange(64) / 4), most)
    frugal = terms_for(options, 0.0) <= _TERMS_FOR_THE_MARGIN * terms_for(np.inf, 0.0)
    n_rows = xp.where(frugal & (terms_for(options, 1.0) <= n_most), options, most).min()

    # Once growing has stalled on what looks like noise, the terms are as good as they will be.
    finished = state.growth.stalled & (estimate.spread < _NOISE_SPREAD)
    ripe = forecast.held <= xp.where(finished, 1, _HELD_SHARE) * forecast.allowed
    ready = ripe & (forecast.held < np.inf) & (terms_for(n_rows, 1.0) <= n_most)
    ready &= (spare >= least) & (estimate.failures < 2)
    answers = xp.where(is_last & (_CAUTION[0] == _CAUTION), n_most, terms_for(n_rows, _CAUTION))
    n_rows = xp.where(ripe, n_rows, least)
    return _plan(config, state, answers, n_rows, _fewest_blocks(config))._replace(ready=ready)
