"""The kernels of a round: reading terms out of bins, and sizing each slice's next round."""

from typing import Annotated, NamedTuple

import chex
import jax
import numpy as np

from ..._algebra import bits
from ..._algebra.arrays import (
    Array,
    Count,
    Flag,
    Real,
    iterate,
    larger_part,
    largest_part,
    namespace,
    norm,
)
from ..._algebra.tables import (
    ABSENT,
    combine,
    compacted,
    first_equal,
    joined,
    looked_up,
    scatter_add,
)
from ..terms import Terms, merge
from ..tolerance import Tolerance
from .fold import Sweep, bin_of, to_bins
from .state import FEWEST_BITS, Bins, Demand, Slices, State

_MOST_PASSES = 32
"""Only a false term that is found and cancelled in turn would take more."""
_CROWDED = 0.85
"""Past this share of collided bins, their count no longer tells how many terms are left."""
_BINS_PER_COLLISION = 2.5
"""A collision holds about three terms. Fewer bins leave more of a tail unread, and save little."""
_QUIET_FLOOR = 0.2
"""The noise power to aim for, in units of the threshold's, at which few bins pass it by chance."""
_QUIET_TAIL = 0.4
"""The same for a tail, whose misfit is that of a bin's largest term more than of their sum."""


class Round(NamedTuple):
    """What the decision needs to know of a round."""

    wanted: Demand
    advanced: Flag
    """Whether it found a term."""
    n_bins: Count
    n_terms: Count
    """The lengths that these two tables need."""
    n_collided: Count
    n_large: Count
    """The terms well above the threshold."""
    residual: Real
    scale: Real


class _Peeling(NamedTuple):
    terms: Terms
    misfit: Array
    collided: Array
    n_terms: Count
    advanced: Flag
    promising: Flag
    """Whether the last pass found a term that might free another, in a bin of another round."""
    passes: Count


def _power(size: Array, tolerance: Tolerance) -> Array:
    """In units of the threshold's, and 0 for what passes that."""
    xp, limit = namespace(size), tolerance.entry
    return (xp.where(size > limit, 0, size) / xp.where(limit > 0, limit, 1)) ** 2


def _collect(
    state: State, sweep: Sweep, values: Array, tolerance: Tolerance
) -> tuple[Bins, Array, Array]:
    """The occupied bins of a round ahead of the old ones.

    For each slice, their number and the noise power in its other bins follow.
    """
    xp, old, terms = namespace(values), state.bins, state.terms
    chex.assert_equal_shape_suffix([values, old.values], 1)
    # A false term has to be found again to cancel, also where its bin is empty.
    claimed = sweep.first_cell(terms.slice) + bin_of(sweep.fold.hashes, terms.z)
    occupied = scatter_add(claimed, terms.weight != 0, len(values)) > 0
    occupied |= (size := larger_part(values).max(axis=1)) > tolerance.term

    numbers = xp.arange(len(state.slices.wanted), dtype=np.int32)
    rank, number = xp.divmod(xp.arange(len(values), dtype=np.int32), 1 << sweep.fold.n_bits)
    owner = looked_up(scatter_add(sweep.rank_of(numbers), numbers, len(numbers)), rank, 0)
    useful = old.collided & (old.age < len(state.folds)) & (state.slices.wanted[old.slice] > 0)
    new = values, owner, number.astype(np.int32), xp.ones_like(owner)
    both = joined(new, (old.values, old.slice, old.number, old.age + 1))
    kept = compacted(both, joined(occupied, useful), len(useful))
    power = xp.where(occupied, 0, _power(size, tolerance))
    counts, powers = (scatter_add(owner, part, len(numbers)) for part in (occupied, power))
    return Bins(*kept, old.misfit, old.collided), counts, powers


def _residual(bins: Bins, folds: Array, terms: Terms) -> Annotated[Array, "bins shifts"]:
    """The bins without the terms, each of which has a bin in every fold."""
    xp, n_bins, n_folds = namespace(bins.values), len(bins.age), len(folds)
    # Bit 0 is the sign at the fold's offset, and the others are the bin.
    code = bin_of(folds, terms.z[:, None])
    groups = terms.slice[:, None] * n_folds + np.arange(n_folds, dtype=np.int32)
    wanted = xp.stack([groups, code >> 1], axis=-1).reshape(-1, 2)
    held = xp.stack([bins.slice * n_folds + bins.age - 1, bins.number], axis=-1)
    live = joined(bins.age > 0, (terms.weight != 0).repeat(n_folds))
    place = first_equal(joined(held, wanted).astype(np.uint32), live, n_bins, among=n_bins)[n_bins:]

    signs = bits.character(terms.z[:, None], bits.unit_shifts(xp, bins.values.shape[1] - 1))
    factors = xp.where((code & 1) == 1, terms.weight[:, None], -terms.weight[:, None])
    return combine(bins.values, place.reshape(code.shape), factors, signs)


def _read_singles(values: Array) -> tuple[Array, Array, Array]:
    """The one character that fits each bin best: its value at the offset, its flips, its misfit."""
    xp, size = namespace(values), larger_part(values[:, :1])
    base = values[:, :1].conj() / xp.where(size > 0, size, 1)
    # A term flips its sign at shift e_j exactly where z_j is set.
    flips = (values * base).real < 0
    aligned = xp.where(flips, -values, values)
    # Equal values then give their mean exactly.
    mean = values[:, 0] + (aligned - values[:, :1]).sum(axis=1) / values.shape[1]
    return mean, flips, abs(aligned - mean[:, None]).max(axis=1)


def _read_pairs(values: Array, tolerance: Tolerance) -> tuple[Array, Array, Array]:
    """Two terms a and b, whose values are ±(a + b) and ±(a - b), their flips, and if they fit.

    If |a| = |b| one of the two is zero, and the bin does not tell which term flipped.
    """
    xp = namespace(values)

    def distance(value: Array) -> tuple[Array, Array]:
        to_plus, to_minus = larger_part(values - value), larger_part(values + value)
        return xp.minimum(to_plus, to_minus), to_minus < to_plus

    total = values[:, :1]
    from_total, total_flips = distance(total)
    difference = xp.take_along_axis(values, from_total.argmax(axis=1, keepdims=True), axis=1)
    from_difference, difference_flips = distance(difference)
    apart = from_difference < from_total
    flips = xp.where(apart, difference_flips, total_flips)
    weights = xp.hstack([total + difference, total - difference]) / 2

    least = larger_part(xp.hstack([weights, total, difference])).min(axis=1)
    misfit = xp.minimum(from_total, from_difference).max(axis=1)
    fits = (least > 2 * tolerance.term) & (misfit <= xp.minimum(tolerance.entry, least / 2))
    return weights, xp.stack([flips, flips ^ apart], axis=1), fits


def _peel(now: _Peeling, bins: Bins, folds: Array, tolerance: Tolerance) -> _Peeling:
    """One pass, which adds the terms that the bins now show."""
    xp, values = namespace(bins.values), _residual(bins, folds, now.terms)
    mean, flips, misfit = _read_singles(values)
    height = xp.abs(mean)
    fits = (height > tolerance.term) & (misfit <= xp.minimum(tolerance.entry, height / 2))
    # A light term shows twice its size in the misfit, and a tail of them adds up in the height.
    loud = (height / 4 + misfit / 2 if tolerance.has_tail else height + misfit) > tolerance.entry
    weights, flips = mean[:, None], flips[:, None]
    if tolerance.atol is None:
        pair_weights, pair_flips, pair_fits = _read_pairs(values, tolerance)
        weights = xp.where(fits[:, None], xp.hstack([weights, 0 * weights]), pair_weights)
        flips, fits = xp.where(fits[:, None, None], flips, pair_flips), fits | pair_fits

    z = bits.pack(flips[..., 1:])
    code = bin_of(folds[xp.maximum(bins.age - 1, 0), None], z)
    solved = fits & ((code >> 1) == bins.number[:, None]).all(axis=1) & (bins.age > 0)
    weights = xp.where(solved[:, None], xp.where((code & 1) == 1, -weights, weights), 0)
    if tolerance.integral:
        weights = xp.round(weights / tolerance.grid) * tolerance.grid
    found = Terms(bins.slice.repeat(z.shape[1]), z.reshape(-1, z.shape[2]), weights.ravel())
    terms, n_terms = merge(now.terms, found, tolerance.term, by_size=tolerance.atol is not None)

    collided = loud & ~solved
    promising = solved.any() & (collided & (bins.age == 1)).any() & (bins.age > 1).any()
    # A tail always yields a few tiny terms, which is no sign that this many bins will do.
    least = tolerance.entry if tolerance.has_tail else 0
    advanced: Flag = (larger_part(weights) > least).any()
    n_terms, advanced = xp.maximum(n_terms, now.n_terms), advanced | now.advanced
    return _Peeling(terms, misfit, collided, n_terms, advanced, promising, now.passes + 1)


def _wanted_bits(
    bins: Bins,
    occupied: Array,
    power: Array,
    n_bits: Count,
    advanced: Flag,
    tolerance: Tolerance,
) -> tuple[Array, Array]:
    """For each slice, log2 of its next round's bins or 0 if all are explained, and its floor."""
    xp, n_slices, n_bins = namespace(bins.misfit), len(occupied), 1 << n_bits
    owner = xp.where(bins.age == 1, bins.slice, ABSENT)
    # A bin that found no room in the table counts as a collision.
    collisions = occupied - scatter_add(owner, ~bins.collided, n_slices)
    by_count = xp.round(xp.log2(_BINS_PER_COLLISION * xp.maximum(collisions, 1)))

    # The bins that did not collide show the noise floor, whose power halves as the bins double.
    power = power + scatter_add(owner, _power(bins.misfit, tolerance), n_slices)
    power = power / xp.maximum(n_bins - collisions, 1)
    by_floor = n_bits + xp.ceil(
        xp.log2(xp.maximum(power, 1e-20) / (_QUIET_TAIL if tolerance.has_tail else _QUIET_FLOOR))
    )

    wanted = xp.maximum(by_count, by_floor).astype(np.int32)
    wanted = xp.maximum(wanted, xp.where(advanced, FEWEST_BITS, n_bits + 1))
    wanted = xp.where(collisions >= _CROWDED * n_bins, n_bits + 2, wanted)
    return xp.where(collisions > 0, wanted, 0).astype(np.int32), tolerance.entry * xp.sqrt(
        power * n_bins
    )


def settle(
    state: State, sweep: Sweep, table: Array, *, passes: int | None
) -> tuple[tuple[Slices, Terms, Bins, Array], Round]:
    """Peel a filled table together with the old bins, for `passes` or for as long as it pays."""
    xp, folded = namespace(table), sweep.fold
    tolerance = state.survey.tolerance.seeing(largest_part(table))
    folds = joined(joined(folded.shifts[:1], folded.hashes[0])[None], state.folds[:-1])
    values = to_bins(table, folded, fixed=passes is not None)
    bins, occupied, power = _collect(state, sweep, values, tolerance)

    def step(now: _Peeling) -> _Peeling:
        return _peel(now, bins, folds, tolerance)

    now = _Peeling(state.terms, bins.misfit, bins.collided, np.int32(0), np.False_, np.True_, 0)
    if passes is None:
        now = iterate(lambda now: now.promising & (now.passes < _MOST_PASSES), step, now)
    else:
        now = jax.lax.fori_loop(0, passes, lambda _, now: step(now), now, unroll=passes == 1)
    bins = bins._replace(misfit=now.misfit, collided=now.collided)

    took_part = sweep.rank_of(xp.arange(len(occupied), dtype=np.int32)) != ABSENT
    needs = _wanted_bits(bins, occupied, power, folded.n_bits, now.advanced, tolerance)
    earlier = state.slices.wanted, state.slices.floor
    wanted, floor = (xp.where(took_part, *pair) for pair in zip(needs, earlier, strict=True))
    slices = state.slices._replace(wanted=wanted, floor=floor)
    misfit = xp.where(bins.age == 1, bins.misfit, 0)
    return (slices, now.terms, bins, folds), Round(
        wanted=Demand.of(slices.wanted),
        advanced=now.advanced,
        n_bins=occupied.sum(),
        n_terms=now.n_terms,
        n_collided=(bins.collided & (misfit > tolerance.entry)).sum(dtype=np.int32),
        n_large=now.terms.n_above(2 * tolerance.entry),
        residual=norm(misfit),
        scale=tolerance.scale,
    )
