"""Reading terms out of bins."""

from typing import Annotated, NamedTuple

import jax
import numpy as np

from ..._algebra import bits
from ..._algebra.arrays import Array, Count, Flag, iterate, larger_part, namespace, ratio
from ..._algebra.indexing import ABSENT, first_equal
from ..._backend.chunks import over_pieces
from ..._backend.tables import combine, joined
from ..terms import Terms, merge
from ..tolerance import Tolerance
from . import sketch
from .fold import bin_of
from .state import Pool

_MOST_PASSES = 32
"""A cascade that runs longer frees few terms in each pass."""


class Peeling(NamedTuple):
    terms: Terms
    misfit: Array
    collided: Array
    n_terms: Count
    """The length that the table of terms needs."""
    advanced: Flag
    promising: Flag
    """Whether the last pass found a term that might free another, in a bin of another round."""
    passes: Count


def residual(pool: Pool, terms: Terms) -> Annotated[Array, "bins shifts"]:
    """The bins without the terms, each of which has a bin in every fold."""
    (bins, folds), xp = pool, namespace(pool.bins.values)
    (n_bins, n_shifts), n_folds = bins.values.shape, len(folds)
    # Bit 0 is the sign at the fold's offset, and the others are the bin.
    code = bin_of(folds[None], terms.z[:, None])
    groups = terms.slice[:, None] * n_folds + np.arange(n_folds, dtype=np.int32)[None]
    wanted = xp.stack([groups, code >> 1], axis=-1).reshape(-1, 2)
    held = xp.stack([bins.slice * n_folds + bins.age - 1, bins.number], axis=-1)
    live = joined(bins.age > 0, (terms.weight != 0).repeat(n_folds))
    place = first_equal(joined(held, wanted).astype(np.uint32), live, n_bins, among=n_bins)[n_bins:]
    factors = xp.where((code & 1) == 1, terms.weight[:, None], -terms.weight[:, None])

    def subtract(values: Array, some: tuple[Array, Array, Array]) -> Array:
        return combine(values, *some[:2], bits.unit_signs(some[2], n_shifts - 1))

    items = place.reshape(code.shape), factors, terms.z
    present = (items[0] != ABSENT).any(axis=1)
    return over_pieces(subtract, bins.values, items, present, n_folds * n_shifts)


def _read_singles(values: Array) -> tuple[Array, Array, Array]:
    """The one character that fits each bin best: its value at the offset, its flips, its misfit."""
    xp, size = namespace(values), larger_part(values[:, :1])
    base = ratio(values[:, :1].conj(), size)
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


def _peel(now: Peeling, pool: Pool, tolerance: Tolerance, coded: bool) -> Peeling:
    """One pass, which adds the terms that the bins now show."""
    bins, values = pool.bins, residual(pool, now.terms)
    xp, folds = namespace(values), pool.folds[namespace(values).maximum(bins.age - 1, 0), None]
    if coded:
        n_bits = pool.folds[:, 1:].any(axis=2).sum(axis=1, dtype=np.int32)
        values = sketch.without_unread(values, n_bits[xp.maximum(bins.age - 1, 0)])
    mean, flips, misfit = _read_singles(values)
    height = xp.abs(mean)
    fits = (height > tolerance.term) & (misfit <= xp.minimum(tolerance.entry, height / 2))
    # A light term shows twice its size in the misfit, and a tail of them adds up in the height.
    loud = (height / 4 + misfit / 2 if tolerance.has_tail else height + misfit) > tolerance.entry
    weights, flips = mean[:, None], flips[:, None]
    if tolerance.atol is None:
        pair_weights, pair_flips, pair_fits = _read_pairs(values, tolerance)
        if coded:
            # Three terms of one size look like 2a and a, and a signature has no bits to tell.
            sizes = xp.abs(pair_weights)
            pair_fits &= abs(sizes.max(axis=1) - 2 * sizes.min(axis=1)) > 2 * tolerance.entry
        weights = xp.where(fits[:, None], xp.hstack([weights, 0 * weights]), pair_weights)
        flips, fits = xp.where(fits[:, None, None], flips, pair_flips), fits | pair_fits

    z = bits.pack(flips[..., 1:])
    if coded:
        z = sketch.completed(flips[..., 1:], (bin_of(folds, z) >> 1) ^ bins.number[:, None])
    code = bin_of(folds, z)
    solved = fits & ((code >> 1) == bins.number[:, None]).all(axis=1) & (bins.age > 0)
    weights = xp.where(solved[:, None], xp.where((code & 1) == 1, -weights, weights), 0)
    if tolerance.integral:
        weights = xp.round(weights / tolerance.grid) * tolerance.grid
    found = Terms(bins.slice.repeat(z.shape[1]), z.reshape(-1, z.shape[2]), weights.ravel())
    terms, n_terms = merge(now.terms, found, tolerance.term, by_size=tolerance.atol is not None)

    collided = loud & ~solved
    # A false term can be found and cancelled in turn for ever, so only growth counts.
    promising = solved.any() & (n_terms > now.n_terms)
    promising &= (collided & (bins.age == 1)).any() & (bins.age > 1).any()
    # A tail always yields a few tiny terms, which is no sign that this many bins will do.
    least = tolerance.entry if tolerance.has_tail else 0
    advanced: Flag = (larger_part(weights) > least).any()
    n_terms, advanced = xp.maximum(n_terms, now.n_terms), advanced | now.advanced
    return Peeling(terms, misfit, collided, n_terms, advanced, promising, now.passes + 1)


def peel(
    pool: Pool, terms: Terms, tolerance: Tolerance, passes: int | None, coded: bool
) -> Peeling:
    """`terms` with those that the bins show, in `passes` or for as long as it pays."""

    def step(now: Peeling) -> Peeling:
        return _peel(now, pool, tolerance, coded)

    now = Peeling(terms, pool.bins.misfit, pool.bins.collided, np.int32(0), np.False_, np.True_, 0)
    if passes is None:
        return iterate(lambda now: now.promising & (now.passes < _MOST_PASSES), step, now)
    return jax.lax.fori_loop(0, passes, lambda _, now: step(now), now, unroll=passes == 1)
