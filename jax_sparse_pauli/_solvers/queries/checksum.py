"""One number that stands for all the entries of a fold.

The *checksum* is their sum, each times a factor for its slice and a phase for its row. What any
terms predict for it has a closed form, so they can be held against an old fold without a query.
"""

from types import ModuleType

import numpy as np
from jaxtyping import Float, Inexact, Int

from ..._algebra import bits
from ..._algebra.arrays import Array, computed_once, namespace
from ..._algebra.keys import signed_factors
from ..._backend.chunks import map_chunks
from ..terms import Terms
from .fold import Fold, digits_of


def scrambled(numbers: Array) -> Array:
    """Fractions of a turn, in units of 2^-32, that follow no pattern which a matrix could share."""
    mixed = (numbers.astype(np.uint32) + np.uint32(1)) * np.uint32(0x9E3779B1)
    return (mixed ^ (mixed >> 15)) * np.uint32(0x85EBCA6B)


def _phase(turns: Array) -> Array:
    return namespace(turns).exp((2j * np.pi / 2**32) * turns.astype(np.int32))


def _bit_turns(xp: ModuleType, n_bits: int) -> Array:
    """Near a quarter, so that all bins weigh about the same, but never so that two rows cancel."""
    return np.uint32(15 << 26) + (scrambled(xp.arange(n_bits)) >> 5)


def slice_factors(numbers: Int[Array, "slices"]) -> Float[Array, "slices"]:
    """With either sign, the rounding of many slices does not add up."""
    return signed_factors(scrambled(numbers))


def of_rows(fold: Fold, numbers: Int[Array, "rows"], sums: Inexact[Array, "rows"]) -> Array:
    """The share of some rows, given the sum of each one's entries times their `slice_factors`."""
    xp, n_bits, (shift, point) = namespace(sums), fold.hashes.shape[1], fold.split(numbers)
    turns = xp.where(digits_of(point, n_bits), _bit_turns(xp, n_bits)[None], 0)
    return (sums * _phase(turns.sum(axis=1, dtype=np.uint32) + scrambled(shift))).sum()


def predicted(fold: Fold, terms: Terms) -> Array:
    """The checksum of terms. A fold without `columns` has to shift by 0, e_1, ..., e_n."""
    xp = namespace(terms.z)
    bit, shift = xp.arange(fold.hashes.shape[1]), xp.arange(len(fold.shifts))
    steps = xp.where(bit < fold.n_bits, _phase(_bit_turns(xp, len(bit))), 0)
    phases = xp.where(shift < fold.n_shifts, _phase(scrambled(shift)), 0)
    fold, steps, phases = computed_once((fold, steps, phases))

    def of_strings(z: Array) -> Array:
        if fold.columns is None:
            signs = bits.unit_signs(z, len(shift) - 1) * bits.character(z, fold.shifts[:1])[:, None]
        else:
            signs = bits.character(z[:, None], fold.shifts[None])
        factors = 1 + steps[None] * bits.character(z[:, None], fold.hashes)
        return factors.prod(axis=1) * (signs * phases[None]).sum(axis=1)

    shares = map_chunks(of_strings, terms.z, terms.weight != 0, len(shift) + len(bit))
    return (terms.weight * slice_factors(terms.slice) * shares).sum()
