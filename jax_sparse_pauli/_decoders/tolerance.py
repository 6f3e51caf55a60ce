"""The thresholds that separate terms from rounding and from noise."""

from typing import NamedTuple

import numpy as np

from .._algebra.arrays import Array, Flag, Real, epsilon, from_parts, modulus, namespace, parts_of

ENTRY_SLACK = 8
"""An entry may be off by this many rounding thresholds, since it sums many terms."""


def rounding(dtype: np.dtype | type) -> float:
    """The size, relative to the largest entry, up to which a coefficient counts as rounding.

    Doubles can afford room for a long computation behind each entry. Narrower types cannot.
    """
    spacing = epsilon(dtype)
    return spacing * (128 if spacing < 1e-10 else 4 if spacing < 1e-5 else 0.5)


class Tolerance(NamedTuple):
    """The thresholds of a call, which rise with the largest value that it has read."""

    scale: Real
    """The largest part of any value so far, before and after repeats add up."""
    rounding: Real
    atol: Real | None

    def seeing(self, size: Real) -> "Tolerance":
        return self._replace(scale=namespace(self.scale, size).maximum(self.scale, size))

    @property
    def bin(self) -> Real:
        """A bin or a misfit above this is unexplained."""
        return self.scale * self.rounding if self.atol is None else self.atol

    @property
    def term(self) -> Real:
        """A term above this is worth subtracting."""
        return self.bin if self.atol is None else self.atol / 4

    @property
    def entry(self) -> Real:
        """A slice whose residual entries all stay under this holds nothing more."""
        return ENTRY_SLACK * self.bin if self.atol is None else self.atol

    @property
    def dust(self) -> Real:
        """A real or imaginary part up to this is rounding."""
        half = self.scale * self.rounding / 2
        return half if self.atol is None else namespace(half).minimum(half, self.atol / 16)

    @property
    def too_fine(self) -> Flag:
        """Whether `atol` is so small that the rounding of doubles would pass for terms."""
        return self.atol is not None and self.atol < self.scale * rounding(float) / 16


def reaches(coeffs: Array, atol: Real) -> Array:
    """Whether each coefficient is at least `atol`, allowing for its last digits."""
    return modulus(coeffs) >= atol * (1 - rounding(coeffs.dtype))


def without_dust(values: Array, dust: Real) -> Array:
    parts = parts_of(values)
    return from_parts(namespace(parts).where(modulus(parts) > dust, parts, 0))
