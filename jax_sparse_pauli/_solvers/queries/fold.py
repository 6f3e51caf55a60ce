"""Folds, which hash the terms of a slice into bins by reading it on affine subspaces.

The transform of `t -> f(Rᵀt ⊕ w)` holds, in bin s, the sum of `weight * (-1)^(z·w)` over the terms
with `Rz = s`. A fold does that for several shifts w. Its row number `j * 2^m + t` is `Rᵀt ⊕ w_j`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int, UInt32

from ..._algebra import bits
from ..._algebra.arrays import Array, Count, computed_once, namespace


class Fold(NamedTuple):
    hashes: UInt32[Array, "#shifts bits words"]
    """R, for all shifts or for each. Its rows past `n_bits` are zero."""
    shifts: UInt32[Array, "shifts words"]
    n_bits: Count
    """m, for 2^m bins."""
    columns: Int[Array, "columns"] | None = None
    """If only the first shifts are read, the one that gives each column of a bin."""

    @property
    def n_shifts(self) -> Count:
        return len(self.shifts) if self.columns is None else self.columns.max() + 1

    @property
    def n_rows(self) -> Count:
        return self.n_shifts << self.n_bits

    def split(self, numbers: Int[Array, "rows"]) -> tuple[Array, Array]:
        """The shift j and the point t of row numbers."""
        shift = namespace(numbers).minimum(numbers >> self.n_bits, self.n_shifts - 1)
        return shift, numbers & ((1 << self.n_bits) - 1)

    def row_finder(self) -> Callable[[Array], Array]:
        """A function from row numbers to packed rows. It looks Rᵀt up by the two halves of t."""
        half = self.hashes.shape[1] // 2
        low, high = computed_once((span(self.hashes[:, :half]), span(self.hashes[:, half:])))

        def rows_of(numbers: Array) -> Array:
            shift, point = self.split(numbers)
            own = shift if len(self.hashes) > 1 else 0
            spans = low[own, point & ((1 << half) - 1)] ^ high[own, point >> half]
            return spans ^ self.shifts[shift]

        return rows_of


def numbers_from(start: Count, count: int) -> Int[Array, "count"]:
    return start + namespace(start).arange(count, dtype=np.int32)


def digits_of(points: Int[Array, "points"], n_bits: int) -> Bool[Array, "points bits"]:
    return ((points[:, None] >> np.arange(n_bits, dtype=np.int32)[None]) & 1) == 1


def span(hashes: UInt32[Array, "folds bits words"]) -> UInt32[Array, "folds points words"]:
    """Rᵀt for every t."""
    xp, n_bits = namespace(hashes), hashes.shape[1]
    chosen = digits_of(xp.arange(1 << n_bits, dtype=np.int32), n_bits)
    return xp.bitwise_xor.reduce(xp.where(chosen[None, :, :, None], hashes[:, None], 0), axis=2)


def bin_of(hashes: UInt32[Array, "... bits words"], z: UInt32[Array, "... words"]) -> Array:
    """Rz as a number, with the leading axes broadcast."""
    digits = bits.parity(z[..., None, :], hashes).astype(np.int32)
    return (digits << np.arange(hashes.shape[-2], dtype=np.int32)).sum(axis=-1, dtype=np.int32)
