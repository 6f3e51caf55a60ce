"""One round of the sparse decoder: reading terms out of bins, and sizing the next round."""

from typing import NamedTuple

import numpy as np

from .._algebra import bits
from .._algebra.arrays import Array, namespace, scatter_add
from .fold import Fold, bin_of
from .terms import Terms
from .tolerance import Thresholds

FEWEST_BITS = 2
_CROWDED = 0.85
_BINS_PER_COLLISION = 2.5
_QUIET_FLOOR = 0.2


class Reading(NamedTuple):
    """The terms read from a table of bins, with padding, and the state of each cell."""

    terms: Terms
    owner: Array
    """The cell's slice."""
    misfit: Array
    """The largest distance, over the shifts, from the one character that fits best."""
    collided: Array
    """Whether it holds something above the threshold that the terms do not explain."""


def _hashes_to(fold: Fold, z: Array, cell: Array) -> Array:
    return bin_of(fold, z)[:, 0] == cell & (1 << fold.n_bits) - 1


def _read_singles(bins: Array, fold: Fold, owners: Array, limits: Thresholds) -> Reading:
    xp = namespace(bins)
    cell = xp.arange(len(bins), dtype=np.int32)
    size = abs(bins[:, :1])
    base = bins[:, :1].conj() / xp.where(size > 0, size, 1)
    # A term flips its sign at shift e_j exactly where z_j is set.
    flips = (bins * base).real < 0
    aligned = xp.where(flips, -bins, bins)
    mean = aligned.sum(axis=1) / bins.shape[1]
    misfit = abs(aligned - mean[:, None]).max(axis=1)
    z, height = bits.pack(flips[:, 1:]), abs(mean)
    clean = misfit <= xp.minimum(limits.bin, height / 2)
    single = (height > limits.term) & clean & _hashes_to(fold, z, cell)
    weight = xp.where(single, mean * bits.character(z, fold.shifts[0]), 0)
    owner, collided = owners[cell >> fold.n_bits], ~single & (height + misfit > limits.bin)
    return Reading(Terms(owner, z, weight), owner, misfit, collided)


def _read_pairs(
    bins: Array, cell: Array, owner: Array, fold: Fold, limits: Thresholds
) -> tuple[Terms, Array]:
    """Split bins of two terms a and b, whose values are ±(a + b) and ±(a - b). Also which were.

    If |a| = |b| one of the two is zero, and the bin does not tell which term flipped.
    """
    xp = namespace(bins)

    def distance(value: Array) -> tuple[Array, Array]:
        to_plus, to_minus = abs(bins - value[:, None]), abs(bins + value[:, None])
        return xp.minimum(to_plus, to_minus), to_minus < to_plus

    total = bins[:, 0]
    from_total, total_flips = distance(total)
    difference = bins[xp.arange(len(bins)), from_total.argmax(axis=1)]
    from_difference, difference_flips = distance(difference)
    apart = from_difference < from_total
    flips = xp.where(apart, difference_flips, total_flips)
    z = bits.pack(xp.concatenate([flips, flips ^ apart])[:, 1:])
    values = xp.concatenate([total + difference, total - difference]) / 2

    sound = (abs(values) > limits.entry) & _hashes_to(fold, z, xp.concatenate([cell, cell]))
    solved = sound.reshape(2, -1).all(axis=0)
    solved &= xp.minimum(abs(total), abs(difference)) > limits.entry
    solved &= xp.minimum(from_total, from_difference).max(axis=1) <= limits.bin
    weight = values * bits.character(z, fold.shifts[0]) * xp.concatenate([solved, solved])
    return Terms(xp.concatenate([owner, owner]), z, weight), solved


def read_bins(bins: Array, fold: Fold, owners: Array, limits: Thresholds, exact: bool) -> Reading:
    """Read the bins of a decoding fold that hold one term, or two if there is no noise.

    `owners` maps ranks to slices.
    """
    xp, singles = namespace(bins), _read_singles(bins, fold, owners, limits)
    cell = singles.collided.nonzero()[0] if xp is np else xp.arange(len(bins), dtype=np.int32)
    if not exact or not len(cell):
        return singles
    pairs, solved = _read_pairs(bins[cell], cell, singles.owner[cell], fold, limits)
    solved = scatter_add(cell, solved, len(bins)) if xp is np else solved
    return singles._replace(terms=singles.terms.join(pairs), collided=singles.collided & ~solved)


def wanted_bits(
    reading: Reading, n_bits: Array, limits: Thresholds, advanced: Array, n_slices: int
) -> Array:
    """For each slice, log2 of the bins that its next round needs, or 0 if it is finished."""
    xp = namespace(reading.misfit)
    owner, n_bins = reading.owner, 1 << n_bits
    collisions = scatter_add(owner, reading.collided.astype(np.int32), n_slices)
    by_count = xp.round(xp.log2(_BINS_PER_COLLISION * xp.maximum(collisions, 1)))

    # The bins that did not collide show the noise floor, whose power halves as the bins double.
    noise = xp.minimum(reading.misfit, limits.bin) / xp.where(limits.bin > 0, limits.bin, 1)
    power = scatter_add(owner, xp.where(reading.misfit > limits.bin, 0, noise * noise), n_slices)
    floor = power / xp.maximum(n_bins - collisions, 1)
    by_floor = n_bits + xp.ceil(xp.log2(xp.maximum(floor, 1e-20) / _QUIET_FLOOR))

    wanted = xp.maximum(by_count, by_floor).astype(np.int32)
    wanted = xp.maximum(wanted, xp.where(advanced, FEWEST_BITS, n_bits + 1))
    wanted = xp.where(collisions >= _CROWDED * n_bins, n_bits + 2, wanted)
    return xp.where(collisions > 0, wanted, 0).astype(np.int32)


def exceeds(reading: Reading, terms: Terms, limits: Thresholds, max_terms: int) -> Array:
    """Whether an exact round proves that there are more than `max_terms` terms.

    A collision takes two residual terms, each of which is a true term or a found one.
    """
    collisions = (reading.collided & (reading.misfit > limits.entry)).sum()
    return 2 * collisions > max_terms + terms.n_above(0)
