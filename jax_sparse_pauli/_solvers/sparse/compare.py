"""What all checks share: comparing the terms with rows, and sending slices back to the rounds."""

import math

import numpy as np
from jaxtyping import Bool, Float

from ..._algebra.arrays import Array, Count, Real, namespace
from ..._algebra.indexing import looked_up, scatter_add
from ..._backend import control
from ..outcome import Goal
from ..queries.reader import Queries
from ..queries.residual import Residual, read_residual
from ..tolerance import ENTRY_SLACK
from . import budget
from .config import FEWEST_BITS, Config
from .state import State

MOST_ATTEMPTS = 16
_TAIL_SLACK = 16
"""The peak of a quadratic form of signs, in root mean squares, over some million rows."""
_FLOOR_SLACK = 4
"""A floor from a few bins can be this much too low."""
_NARROW, _COMMON, _LARGEST_TAIL = 4, 8, 2**12
"""A tail may be 4 times its limit, or over it in one row of 8 and up to 2^12 tolerances."""
_SHORT_REST = 2
_MOST_INTEGER_SLACK = 1 / 8


def log_odds(attempt: Count, goal: Goal) -> Real:
    """ln(1/δ) for one test of one attempt. The attempts' shares 1/(a(a+1)) sum to less than 1."""
    tests = 1 if goal.atol is None else 3
    return namespace(attempt).log(attempt * (attempt + 1.0) * tests) - math.log(goal.delta)


def tail_slack(n_qubits: int) -> int:
    """In special rows the n²/2 terms of a two-body tail reach n times their root mean square."""
    return _TAIL_SLACK + 2 * n_qubits


def limits(config: Config, state: State, uniform: bool) -> Float[Array, "slices"]:
    """The largest residual entry that each slice may have.

    Terms under the threshold add up to the slice's floor in most rows. In rows that are not
    `uniform` all of them may add up, and so may the rounding of all others.
    """
    (terms, slices), tolerance = (state.terms, state.slices), state.survey.tolerance
    xp, n_slices = namespace(terms.z), len(slices.floor)
    if config.noisy:
        return xp.full(n_slices, tolerance.entry)
    total = xp.maximum(scatter_add(terms.slice, xp.abs(terms.weight), n_slices), tolerance.scale)
    rounded = ENTRY_SLACK * tolerance.rounding * total
    if tolerance.integral:
        # A sum is exact if all its terms are multiples of the spacing at its size.
        spacing = (xp.nextafter(total, xp.inf) - total)[terms.slice]
        inexact = scatter_add(terms.slice, terms.weight.real % spacing != 0, n_slices) > 0
        slack = xp.where(inexact, xp.minimum(rounded, _MOST_INTEGER_SLACK), 0)
        return xp.maximum(tolerance.entry, slack * (not (uniform and config.repairs)))
    floor = slices.floor if uniform else xp.maximum(slices.floor, slices.sampled)
    least = tolerance.entry if uniform else xp.maximum(tolerance.entry, rounded)
    return xp.maximum(least, tail_slack(config.source.n_qubits) * floor)


def compare(
    config: Config,
    state: State,
    queries: Queries,
    so_far: Residual,
    *,
    uniform: bool,
    block_bits: int = 0,
) -> tuple[State, Residual, Bool[Array, "slices"]]:
    """`so_far` with the rows of `queries`, and the slices that are over their limits."""
    known = state.terms, limits(config, state, uniform), so_far, block_bits
    survey, residual = read_residual(config.reader, state.survey, queries, *known)
    state = budget.after_request(config, state, survey)
    # The new rows may have raised the thresholds.
    allowed, entry = limits(config, state, uniform), survey.tolerance.entry
    xp, certificate, worst = namespace(allowed), state.certificate, residual.worst
    excess = looked_up(residual.peak - allowed, worst.slice, 0)
    residual = residual._replace(worst=worst._replace(excess=excess))
    state = state.certified(peak=xp.fmax(certificate.peak, residual.peak.max(initial=0)))
    if survey.tolerance.integral and not config.repairs:
        slack = xp.where(allowed > entry, allowed, 0).max(initial=0)
        state = state.certified(cutoff=xp.fmax(certificate.cutoff, slack))
    # Sums that overflow leave a residual or a limit that is not finite.
    return state, residual, ~((residual.peak <= allowed) & (allowed < np.inf))


def hides_a_term(state: State, rms: Float[Array, "slices"]) -> Bool[Array, "slices"]:
    """A tail has a high peak only in a few rows. One lost term would hide under that in all."""
    tolerance = state.survey.tolerance
    most = namespace(rms).maximum(tolerance.entry, _FLOOR_SLACK * state.slices.floor)
    return (rms > most) & tolerance.has_tail


def send_back(
    state: State, failed: Bool[Array, "slices"], residual: Residual, n_rows: Count | Real
) -> State:
    """The `failed` slices want a round. Their hits count as those among `n_rows` uniform rows."""
    xp, slices = namespace(failed), state.slices
    # A residual that shows in one row of r has at least r terms.
    rarity = xp.maximum(n_rows, 1) / xp.maximum(residual.hits, 1)
    n_bits = xp.maximum(xp.ceil(xp.log2(rarity)) + 1, FEWEST_BITS) + 2 * slices.failures
    wanted = xp.where(failed, n_bits.astype(np.int32), 0)
    state = state._replace(slices=slices._replace(wanted=wanted, failures=slices.failures + failed))
    worst = xp.where(xp.arange(len(failed)) == residual.worst.slice, rarity, 0).sum()
    # A tail passes its limit by little, or in many rows.
    peak, entry = residual.peak.max(initial=0), state.survey.tolerance.entry
    little = residual.worst.excess <= (1 - 1 / _NARROW) * peak
    narrow = (little | (worst <= _COMMON)) & (peak <= _LARGEST_TAIL * entry)
    noted = state.certified(witness=residual.worst, rarity=worst, narrow=narrow).certificate
    return state._replace(certificate=control.select(failed.any(), noted, state.certificate))


def next_batch(config: Config, n_compared: Count, n_missing: Count | Real) -> Array:
    """The rows to compare before the next verdict."""
    xp = namespace(n_compared, n_missing)
    grown = xp.minimum(config.sizes.batch_growth * n_compared, 2**30)
    most = xp.maximum(grown, config.batch_rows)
    # A short rest is not worth a batch of its own.
    return xp.where(n_missing <= most + _SHORT_REST * config.batch_rows, n_missing, most)
