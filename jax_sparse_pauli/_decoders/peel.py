"""One round of the sparse decoder: reading terms out of bins, and sizing the next round."""

from typing import NamedTuple

import numpy as np

from .._algebra import bits
from .._algebra.arrays import Array, is_complex, namespace, scatter_add
from .fold import Fold, bin_of
from .terms import Terms
from .tolerance import Thresholds

FEWEST_BITS = 2
_CROWDED = 0.85
_BINS_PER_COLLISION = 2.5
_QUIET_FLOOR = 0.2


class Reading(NamedTuple):
    """What each cell holds."""

    terms: Terms
    """Its term if it holds just one, and otherwise padding."""
    misfit: Array
    """The largest distance, over the shifts, from the character that fits best."""
    collided: Array
    """Whether it holds something above the threshold that no single term explains."""


def read_bins(bins: Array, fold: Fold, owners: Array, limits: Thresholds) -> Reading:
    """Fit one character to each cell of a decoding fold. `owners` maps ranks to slices."""
    xp = namespace(bins)
    cell = xp.arange(len(bins), dtype=np.int32)
    size = abs(bins[:, :1])
    base = bins[:, :1].conj() / xp.where(size > 0, size, 1)
    # A term flips its sign at shift e_j exactly where z_j is set.
    flips = ((bins * base).real if is_complex(bins) else bins * base) < 0
    aligned = bins * (1 - 2 * flips.astype(np.int8))
    mean = aligned.sum(axis=1) / bins.shape[1]
    misfit = abs(aligned - mean[:, None]).max(axis=1)
    z, height = bits.pack(flips[:, 1:]), abs(mean)
    single = (
        (height > limits.term)
        & (misfit <= xp.minimum(limits.bin, height / 2))
        & (bin_of(fold, z)[:, 0] == cell & (1 << fold.n_bits) - 1)
    )
    weight = xp.where(single, mean * bits.character(z, fold.shifts[0]), 0)
    collided = ~single & (abs(bins).max(axis=1) > limits.bin)
    return Reading(Terms(owners[cell >> fold.n_bits], z, weight), misfit, collided)


def wanted_bits(
    reading: Reading, n_bits: Array, limits: Thresholds, advanced: Array, n_slices: int
) -> Array:
    """For each slice, log2 of the bins that its next round needs, or 0 if it is finished."""
    xp = namespace(reading.misfit)
    owner, n_bins = reading.terms.slice, 1 << n_bits
    collisions = scatter_add(owner, reading.collided.astype(np.int32), n_slices)
    by_count = xp.round(xp.log2(_BINS_PER_COLLISION * xp.maximum(collisions, 1)))

    # The bins that did not collide show the noise floor, whose power halves as the bins double.
    noise = xp.minimum(reading.misfit, limits.bin) / xp.where(limits.bin > 0, limits.bin, 1)
    power = scatter_add(owner, xp.where(reading.collided, 0, noise * noise), n_slices)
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
    return 2 * collisions > max_terms + terms.count()
