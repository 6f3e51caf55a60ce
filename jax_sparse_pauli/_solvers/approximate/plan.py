"""The bound that a check rests on, and the choice of the terms to keep and the rows to read.

More rows leave less of a margin between the measured error and its bound, and so need fewer terms.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..._algebra.arrays import Array, Count, Flag, Real, namespace
from .config import Config
from .growth import queries_left
from .measure import LEAST_PILOT, LEAST_SAMPLE, block_bits, least_check_rows, n_special_rows
from .pursuit import n_terms_of
from .sketch import power
from .state import State

VARIANCE_SLACK = 2
"""The condition of the guarantee: the true variance is at most this many times the measured."""
_PILOT_BLOCKS = 64
_PRICE_OF_ROWS = 0.15
"""A check may raise the rows by 1% for each 0.15% of the terms that this saves."""
_INSURANCE = 0.05
"""The share of terms that may be added to make a second check less likely."""
_ROWS_PER_TERM = 4
_ROWS_IF_EMPTY = 2**14
_MOST_DOUBT = 0.25
_NOISE_SPREAD = 4
_HITS_IN_A_PILOT = 32
_HELD_SHARE = 0.45
"""Of the error allowed, the terms held may leave this. The last ones are too uncertain to keep."""


class Plan(NamedTuple):
    n_kept: Count
    n_rows: Count
    block_bits: Count
    ready: Flag
    """Whether the terms are likely to pass."""


def _log_odds(config: Config, n_checks: Count) -> Real:
    """ln(1/δ) for a check. The shares 1/(a(a+1)) of all checks sum to less than 1."""
    return namespace(n_checks).log(n_checks * (n_checks + 1.0)) - math.log(config.goal.delta)


def margin(config: Config, n_checks: Count, spread: Real, n_rows: Real, n_blocks: Real) -> Real:
    """The upper bound on a mean square over its measured value, by docs/guarantees.md."""
    xp, odds = namespace(n_checks, spread, n_rows), _log_odds(config, n_checks)
    deviation = spread * xp.sqrt(2 * VARIANCE_SLACK * odds / n_rows)
    return (1 + deviation) / xp.maximum(1 - odds / (3 * n_blocks), 0)


def _whole_blocks(config: Config, state: State, n_rows: Real, n_blocks: int) -> tuple[Count, int]:
    n_bits = block_bits(config, state, n_rows, n_blocks)
    return namespace(state.key).asarray(n_rows).astype(np.int32) >> n_bits << n_bits, n_bits


def _cut_errors(config: Config, state: State) -> tuple[Float[Array, "counts"], Real, Real]:
    """The squared errors of the first 0, 1, 2, ... terms and of all, and what `rtol` allows."""
    xp, sizes = namespace(state.key), power(state.terms.weight / state.unit)
    own = (state.estimate.error / state.unit) ** 2
    allowed = (config.goal.rtol or 0) ** 2 * (sizes.sum() + own)
    doubt = state.estimate.spread / xp.sqrt(state.estimate.n_rows)
    likely = own * (1 + xp.minimum(doubt, _MOST_DOUBT))
    return likely + xp.append(sizes[::-1].cumsum()[::-1], 0), own, allowed


def _most_kept(config: Config, state: State) -> Count:
    n_held = n_terms_of(state.terms)
    return namespace(n_held).minimum(n_held, config.goal.largest or n_held)


def plan_pilot(config: Config, state: State) -> Plan:
    """A small sample, which tells how far there is to go and how large a check has to be."""
    xp, (errors, _, allowed) = namespace(state.key), _cut_errors(config, state)
    n_kept = xp.minimum((errors > allowed).sum(), _most_kept(config, state))
    spare = queries_left(config, state) - least_check_rows(config)
    # An error that lies in one row of r has a spread of about √r.
    telling = xp.minimum(_HITS_IN_A_PILOT * state.estimate.spread**2, state.survey.rows / 2)
    n_rows = xp.minimum(xp.maximum(xp.maximum(state.longest, telling), LEAST_PILOT), spare)
    return Plan(n_kept, *_whole_blocks(config, state, n_rows, _PILOT_BLOCKS), np.False_)


def plan_check(config: Config, state: State) -> Plan:
    """A check of the fewest terms that are likely to pass, or else of as many as are allowed."""
    xp, n_most = namespace(state.key), _most_kept(config, state)
    affordable = queries_left(config, state) - n_special_rows(config)
    # A slice of p terms can have features that only one row in p shows.
    least = xp.maximum(_ROWS_PER_TERM * xp.minimum(state.longest, n_most), LEAST_SAMPLE)
    least = xp.where(n_most > 0, least, _ROWS_IF_EMPTY)
    n_kept, n_rows = n_most, xp.minimum(least, affordable)
    ready: Flag = np.False_
    if config.goal.rtol is not None:
        # It has to leave room for a last one.
        most = (affordable - least_check_rows(config)) / 2
        n_cut, n_read, ready = _cut(config, state, n_most, least, most)
        n_kept, n_rows = xp.where(ready, n_cut, n_kept)[()], xp.where(ready, n_read, n_rows)
    return Plan(n_kept, *_whole_blocks(config, state, n_rows, _fewest_blocks(config)), ready)


def _fewest_blocks(config: Config) -> int:
    """With these, the blocks add about 1% to the margin."""
    return 32 * math.ceil(2 - math.log(config.goal.delta))


def _cut(
    config: Config, state: State, n_most: Count, least: Real, most: Real
) -> tuple[Count, Real, Flag]:
    """The fewest terms that are likely to pass a check, its rows, and whether there are such."""
    xp, estimate, n_checks = namespace(state.key), state.estimate, state.n_checks + 1
    errors, own, allowed = _cut_errors(config, state)

    def terms_for(n_rows: Real, spread: Real) -> Array:
        """Those that leave room for the margin, and for one standard deviation of the sample."""
        n_blocks = xp.minimum(n_rows, _fewest_blocks(config))
        slack = margin(config, n_checks, spread, n_rows, n_blocks) + spread / xp.sqrt(n_rows)
        return xp.searchsorted(-errors, -allowed / slack)

    options = xp.minimum(least * 2 ** (np.arange(64) / 4), xp.maximum(most, least))
    counts = terms_for(options, estimate.kept_spread)
    costs = xp.log1p(counts) + _PRICE_OF_ROWS * xp.log(state.survey.rows + options)
    best = xp.where(counts <= n_most, costs, np.inf).argmin()
    n_rows, n_needed = options[best], counts[best]
    # The spread is uncertain. Where terms fall fast, a few more insure against a second check.
    insured = xp.minimum(terms_for(n_rows, 2 * estimate.kept_spread), (1 + _INSURANCE) * n_needed)
    n_kept = xp.minimum(insured.astype(np.int32), n_most)
    # Once growing has stalled on what looks like noise, the terms are as good as they will be.
    finished = state.growth.stalled & (estimate.spread < _NOISE_SPREAD)
    ripe = (own < np.inf) & (own <= xp.where(finished, 1, _HELD_SHARE) * allowed)
    return n_kept, n_rows, ripe & (n_needed <= n_most) & (most >= least) & (estimate.failures < 2)
