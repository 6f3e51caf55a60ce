"""Which kind of round each slice needs, by the syndromes that a coded round could not decode."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from ..._algebra.arrays import Array, Real, namespace, ratio
from ..._algebra.indexing import scatter_add
from ..queries.fold import Fold
from . import codes
from .config import FEWEST_BITS
from .pooling import Peeled
from .state import Bins

_ANY_DEGREE = 2**20
_FEW_TERMS = 4
"""So few take one smallest round of n + 1 shifts, which costs less than trying other degrees."""
_LIGHT_RATE = 0.2
"""A probe flips a string of weight 8 with this chance, and a heavy one with a half."""
_LIGHT_SHARE = 0.35
"""The probes' share of the change in a bin stays under this for strings of that weight."""
_DEVIATIONS = 3
"""Taking light strings for heavy costs n + 1 shifts for all, and the reverse only a coded round."""
_BORROWED_PROBES = 64
"""A slice with few undecoded syndromes is judged by the others' too."""
_DECODED_PER_UNDECODED = 8
"""With fewer undecoded syndromes than this, it is cheaper to finish the light strings first."""


class Census(NamedTuple):
    """What a coded round met in each slice."""

    collisions: Int[Array, "slices"]
    decoded: Int[Array, "slices"]
    undecoded: Int[Array, "slices"]
    flips: Int[Array, "slices"]
    """Of the signs of the undecoded syndromes, by the probes."""

    @classmethod
    def of(cls, code: codes.Code, peeled: Peeled, least: Real) -> "Census":
        found, decodable, collisions = peeled.syndromes, peeled.decodable, peeled.collisions
        assert found is not None and decodable is not None
        xp = namespace(collisions)
        large = xp.abs(found.weight) > least
        flips = xp.where(large & ~decodable, codes.probe_flips(code, found.z), 0)
        counted = large & decodable, large & ~decodable, flips
        return cls(collisions, *(scatter_add(found.slice, c, len(collisions)) for c in counted))


def _look_heavy(census: Census) -> Bool[Array, "slices"]:
    xp, own = namespace(census.flips), codes.PROBES * census.undecoded
    borrowed = xp.minimum(own.sum() - own, _BORROWED_PROBES)
    flips = census.flips + borrowed * ratio(census.flips.sum() - census.flips, own.sum() - own)
    mean = _LIGHT_RATE * (own + borrowed)
    return flips > mean + _DEVIATIONS * xp.sqrt(mean * (1 - _LIGHT_RATE))


def count_heavy(bins: Bins) -> Real:
    """About how many collisions of the latest coded round hold a heavy string, at least."""
    excess = (codes.probe_shares(bins.values) - _LIGHT_SHARE) / (0.5 - _LIGHT_SHARE)
    return namespace(excess).where(bins.collided & (bins.age == 1), excess, 0).sum()


def revised(
    census: Census, code: codes.Code, fold: Fold, wanted: Array, degree: Array
) -> tuple[Int[Array, "slices"], Int[Array, "slices"]]:
    """The bits and the least degree of each slice's next round."""
    xp, (collisions, decoded, undecoded, _) = namespace(wanted), census
    # Three terms of one size pass for one, unless some shift finds all their signs equal.
    false = collisions * 0.75 ** (fold.n_shifts - 1.0 - codes.PROBES) / 2
    heavy = _look_heavy(census) | ((undecoded + 2 * collisions).sum() <= _FEW_TERMS)
    # Heavy strings wait until the light ones are fewer, since those would be read with them.
    moves = (undecoded - xp.round(false)) * xp.where(heavy, 1, _DECODED_PER_UNDECODED) > decoded
    finest = codes.most_hash_bits(len(code.places), code.degree)
    outgrown = (fold.n_bits == finest) & (wanted > finest)
    degree = xp.where(moves | outgrown, code.degree + 1, degree)

    # Among many heavy strings some pass as light. A round that comes anyway shows them for free.
    common = (moves & heavy).any() & (_DECODED_PER_UNDECODED * undecoded.sum() > decoded.sum())
    doubted = common & (decoded > 0) & (wanted == 0)
    degree = xp.where((moves & heavy) | doubted, _ANY_DEGREE, degree)
    return xp.where(doubted, FEWEST_BITS, wanted).astype(np.int32), degree.astype(np.int32)
