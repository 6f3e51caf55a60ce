"""Peeling: reading terms out of bins, and subtracting them from the other bins that they are in."""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Inexact, UInt32

from ..._algebra import bits
from ..._algebra.arrays import Array, Count, Flag, larger_part, namespace, ratio
from ..._algebra.indexing import ABSENT, first_equal, scatter_add
from ..._backend import control
from ..._backend.chunks import map_chunks, reduce_chunks
from ..._backend.tables import combine, joined, narrowed, taken, updated
from ..queries.fold import bin_of
from ..terms import Terms, merge
from ..tolerance import Tolerance
from . import codes
from .state import Bins, Pool


class Peeling(NamedTuple):
    terms: Terms
    misfit: Float[Array, "bins"]
    collided: Bool[Array, "bins"]
    n_terms: Count
    """The length that the table of terms needs."""
    advanced: Flag
    promising: Bool[Array, "slices"]
    """Where the last pass found a term that might free another, in a bin of another round."""


class _Fit(NamedTuple):
    """Up to two terms for each bin. Their weights are zero if none explain it."""

    weights: Inexact[Array, "bins two"]
    z: UInt32[Array, "bins two words"]
    misfit: Float[Array, "bins"]
    collided: Bool[Array, "bins"]


def _bases(pool: Pool) -> UInt32[Array, "ages basis words"]:
    return pool.folds[:, : control.length(1 + pool.n_bits.max(), pool.folds.shape[1])]


def residual(pool: Pool, terms: Terms) -> Inexact[Array, "bins columns"]:
    """The bins without the terms, each of which has a bin in every fold."""
    bins, xp = pool.bins, namespace(pool.bins.values)
    (n_bins, n_columns), n_folds = bins.values.shape, len(pool.folds)
    # Bit 0 is the sign at the fold's offset, and the others are the bin.
    hashed = bin_of(_bases(pool)[None], terms.z[:, None])
    groups = terms.slice[:, None] * n_folds + np.arange(n_folds, dtype=np.int32)[None]
    wanted = xp.stack([groups, hashed >> 1], axis=-1).reshape(-1, 2)
    held = xp.stack([bins.slice * n_folds + bins.age - 1, bins.number], axis=-1)
    live = joined(bins.age > 0, (terms.weight != 0).repeat(n_folds))
    place = first_equal(joined(held, wanted).astype(np.uint32), live, n_bins, among=n_bins)[n_bins:]
    factors = xp.where((hashed & 1) == 1, terms.weight[:, None], -terms.weight[:, None])

    def subtract(values: Array, some: tuple[Array, Array, Array]) -> Array:
        return combine(values, *some[:2], bits.unit_signs(some[2], n_columns - 1))

    items = place.reshape(hashed.shape), factors, terms.z
    present = (items[0] != ABSENT).any(axis=1)
    return reduce_chunks(subtract, bins.values, items, present, n_folds * n_columns)


def _fit_singleton(values: Inexact[Array, "bins columns"]) -> tuple[Array, Array, Array]:
    """The one character that fits each bin best: its value at the offset, its flips, its misfit."""
    xp, size = namespace(values), larger_part(values[:, :1])
    base = ratio(values[:, :1].conj(), size)
    # A term flips its sign at shift e_j exactly where z_j is set.
    flips = (values * base).real < 0
    aligned = xp.where(flips, -values, values)
    # Equal values then give their mean exactly.
    mean = values[:, 0] + (aligned - values[:, :1]).sum(axis=1) / values.shape[1]
    return mean, flips, abs(aligned - mean[:, None]).max(axis=1)


def _fit_pair(
    values: Inexact[Array, "bins columns"], tolerance: Tolerance, coded: bool
) -> tuple[Array, Array, Array]:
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
    weights = total / 2 + xp.hstack([difference, -difference]) / 2

    least = larger_part(xp.hstack([weights, total, difference])).min(axis=1)
    misfit = xp.minimum(from_total, from_difference).max(axis=1)
    fits = (least > 2 * tolerance.term) & (misfit <= xp.minimum(tolerance.entry, least / 2))
    if coded:
        # Three terms of one size look like 2a and a, and a syndrome has no bits to tell.
        sizes = xp.abs(weights)
        fits &= abs(sizes.max(axis=1) - 2 * sizes.min(axis=1)) > 2 * tolerance.entry
    return weights, xp.stack([flips, flips ^ apart], axis=1), fits


def _fit(pool: Pool, tolerance: Tolerance, coded: bool, bins: Bins) -> _Fit:
    """The terms that explain each of the pool's `bins`, if they hash to it."""
    xp, values = namespace(bins.values), bins.values
    fold = xp.maximum(bins.age - 1, 0)
    values = codes.without_unread(values, pool.n_bits[fold]) if coded else values
    mean, flips, misfit = _fit_singleton(values)
    height = xp.abs(mean)
    fits = (height > tolerance.term) & (misfit <= xp.minimum(tolerance.entry, height / 2))
    # A small term shows twice its size in the misfit, and a tail of them adds up in the height.
    size = height / 4 + misfit / 2 if tolerance.has_tail else height + misfit
    weights, flips = mean[:, None], flips[:, None]
    if tolerance.atol is None:
        fit_pair = functools.partial(_fit_pair, tolerance=tolerance, coded=coded)
        pair = map_chunks(fit_pair, values, ~fits & (misfit > tolerance.term), values.shape[1])
        weights = xp.where(fits[:, None], xp.hstack([weights, 0 * weights]), pair[0])
        flips, fits = xp.where(fits[:, None, None], flips, pair[1]), fits | pair[2]

    basis, z = _bases(pool)[fold, None], bits.pack(flips[..., 1:])
    if coded:
        z = codes.completed(flips[..., 1:], (bin_of(basis, z) >> 1) ^ bins.number[:, None])
    hashed = bin_of(basis, z)
    solved = fits & ((hashed >> 1) == bins.number[:, None]).all(axis=1) & (bins.age > 0)
    weights = xp.where(solved[:, None], xp.where((hashed & 1) == 1, -weights, weights), 0)
    if tolerance.integral:
        weights = xp.round(weights / tolerance.grid) * tolerance.grid
    return _Fit(weights, z, misfit, (size > tolerance.entry) & ~solved)


def _pass(now: Peeling, pool: Pool, tolerance: Tolerance, coded: bool) -> Peeling:
    """Add the terms that the bins of the promising slices now show."""
    xp, index = namespace(now.misfit), narrowed(now.promising[pool.bins.slice])
    bins = taken(pool.bins, index)
    theirs = taken(now.terms, narrowed(now.promising[now.terms.slice]))
    bins = bins._replace(values=residual(pool._replace(bins=bins), theirs))
    fit_bins = functools.partial(_fit, pool, tolerance, coded)
    weights, z, *judged = map_chunks(fit_bins, bins, bins.age > 0, 4 * bins.values.shape[1])
    found = Terms(bins.slice.repeat(z.shape[1]), z.reshape(-1, z.shape[2]), weights.ravel())
    terms, n_terms = merge(now.terms, found, tolerance.term, by_size=tolerance.atol is not None)

    def in_slice(flags: Array) -> Array:
        return scatter_add(bins.slice, flags, len(now.promising)) > 0

    promising = in_slice(weights[:, 0] != 0) & in_slice(judged[1] & (bins.age == 1))
    # A false term can be found and cancelled in turn for ever, so only growth counts.
    promising &= in_slice(bins.age > 1) & (n_terms > now.n_terms)
    # A tail always yields a few tiny terms, which is no sign that this many bins will do.
    advanced = (larger_part(weights) > (tolerance.entry if tolerance.has_tail else 0)).any()
    misfit, collided = updated((now.misfit, now.collided), index, tuple(judged))
    n_terms = xp.maximum(n_terms, now.n_terms)
    return Peeling(terms, misfit, collided, n_terms, advanced | now.advanced, promising)


def peel(
    pool: Pool, terms: Terms, tolerance: Tolerance, n_slices: int, passes: int, *, coded: bool
) -> Peeling:
    """`terms` with those that the bins show, in up to `passes`."""
    bins = pool.bins
    occupied = scatter_add(bins.slice, bins.age > 0, n_slices) > 0
    start = Peeling(terms, bins.misfit, bins.collided, np.int32(0), np.False_, occupied)
    step = functools.partial(_pass, pool=pool, tolerance=tolerance, coded=coded)
    return control.bounded_loop(passes, lambda now: now.promising.any(), step, start)
