"""Which kind of round each slice needs, by what a coded round could not name."""

from typing import NamedTuple

import numpy as np

from ..._algebra.arrays import Array, Real, namespace, ratio
from ..._algebra.indexing import scatter_add
from ..terms import Terms
from . import sketch
from .fold import Fold
from .policy import FEWEST_BITS
from .state import Bins

ANY_DEGREE = 2**20
_FEW_TERMS = 4
"""So few take one smallest round of n + 1 shifts, which costs less than trying other degrees."""
_LIGHT_RATE = 0.2
"""A probe flips a string of weight 8 with this chance, and a heavy one with a half."""
_LIGHT_SHARE = 0.35
"""The probes' share of the change in a bin stays under this for strings of that weight."""
_DEVIATIONS = 3
"""Taking light strings for heavy costs n + 1 shifts for all, and the reverse only a coded round."""
_BORROWED_PROBES = 64
"""A slice with few strangers is judged by the others' too."""
_LIGHT_PER_STRANGER = 8
"""With fewer strangers than this, it is cheaper to finish the light strings first."""


class Census(NamedTuple):
    """What a coded round met in each slice."""

    collisions: Array
    named: Array
    strangers: Array
    flips: Array
    """Of the strangers' signs, by the probes."""

    @classmethod
    def of(
        cls, code: sketch.Sketch, found: Terms, light: Terms, least: Real, collisions: Array
    ) -> "Census":
        xp = namespace(collisions)
        large, named = xp.abs(found.weight) > least, light.weight != 0
        flips = xp.where(large & ~named, sketch.probe_flips(code, found.z), 0)
        counted = large & named, large & ~named, flips
        return cls(collisions, *(scatter_add(found.slice, c, len(collisions)) for c in counted))


def _look_heavy(census: Census) -> Array:
    xp, own = namespace(census.flips), sketch.PROBES * census.strangers
    borrowed = xp.minimum(own.sum() - own, _BORROWED_PROBES)
    flips = census.flips + borrowed * ratio(census.flips.sum() - census.flips, own.sum() - own)
    mean = _LIGHT_RATE * (own + borrowed)
    return flips > mean + _DEVIATIONS * xp.sqrt(mean * (1 - _LIGHT_RATE))


def count_heavy(bins: Bins) -> Real:
    excess = (sketch.probe_shares(bins.values) - _LIGHT_SHARE) / (0.5 - _LIGHT_SHARE)
    return namespace(excess).where(bins.collided & (bins.age == 1), excess, 0).sum()


def revised(census: Census, fold: Fold, wanted: Array, degree: Array) -> tuple[Array, Array]:
    """The bits and the least degree of each slice's next round."""
    assert fold.sketch is not None
    xp, (collisions, named, strangers, _) = namespace(wanted), census
    # Three terms of one size pass for one, unless some shift finds all their signs equal.
    false = collisions * 0.75 ** (fold.n_shifts - 1.0 - sketch.PROBES) / 2
    heavy = _look_heavy(census) | ((strangers + 2 * collisions).sum() <= _FEW_TERMS)
    # Heavy strings wait until the light ones are fewer, since those would be read with them.
    moves = (strangers - xp.round(false)) * xp.where(heavy, 1, _LIGHT_PER_STRANGER) > named
    finest = sketch.most_hash_bits(len(fold.sketch.places), fold.sketch.degree)
    outgrown = (fold.n_bits == finest) & (wanted > finest)
    degree = xp.where(moves | outgrown, fold.sketch.degree + 1, degree)

    # Among many strangers some pass as light. A round that comes anyway shows them for free.
    common = (moves & heavy).any() & (_LIGHT_PER_STRANGER * strangers.sum() > named.sum())
    doubted = common & (named > 0) & (wanted == 0)
    degree = xp.where((moves & heavy) | doubted, ANY_DEGREE, degree)
    return xp.where(doubted, FEWEST_BITS, wanted).astype(np.int32), degree.astype(np.int32)
