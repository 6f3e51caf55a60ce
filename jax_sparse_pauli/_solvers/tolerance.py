"""The thresholds that separate terms from rounding and from noise."""

from typing import NamedTuple

import numpy as np

from .._algebra.arrays import (
    Array,
    Flag,
    Real,
    complex_dtype,
    computed_once,
    epsilon,
    from_parts,
    is_complex,
    is_integral,
    modulus,
    namespace,
    parts_of,
    ratio,
)

ENTRY_SLACK = 8
"""An entry or a bin may be off by this many rounding thresholds, since it sums many terms."""
_COARSEST_GRID = 0.25
"""An integer that differs from the terms then differs by more than half a step."""
_ROOMY_GRID = 2**-12
"""Up to here the grid holds the terms of any integer function of 12 qubits."""


def rounding(dtype: np.dtype | type) -> float:
    """The size, relative to the largest entry, up to which a coefficient counts as rounding.

    Doubles can afford room for a long computation behind each entry. Narrower types cannot.
    """
    spacing = epsilon(dtype)
    return spacing * (128 if spacing < 1e-10 else 4 if spacing < 1e-5 else 0.5)


class Tolerance(NamedTuple):
    """The thresholds of a call, which rise with the largest value that it has read.

    Integers carry no rounding, and their terms are multiples of a power of two. Theirs is the
    spacing of the working precision at that value, on which sums are exact.
    """

    scale: Real
    """The largest part of any value so far, before and after repeats add up."""
    rounding: Real
    atol: Real | None
    integers: tuple[()] | None = None
    """An empty tuple for an exact call on integers, which JAX then knows when it compiles."""

    @classmethod
    def of(cls, dtype: np.dtype, real: np.dtype, atol: Real | None, scale: Real = 0) -> "Tolerance":
        """For values of `dtype` that are computed with as `real`."""
        level = real.type(max(rounding(dtype), rounding(real)))
        integers = () if atol is None and is_integral(dtype) else None
        return cls(real.type(scale), level, atol and real.type(atol), integers)

    def for_dtype(self, dtype: np.dtype, real: np.dtype) -> "Tolerance":
        """A Python rule shows its precision only by what it returns."""
        fresh = Tolerance.of(dtype, real, None if self.atol is None else 1)
        return self._replace(rounding=fresh.rounding, integers=fresh.integers)

    def seeing(self, size: Real) -> "Tolerance":
        return self._replace(scale=namespace(self.scale, size).maximum(self.scale, size))

    @property
    def integral(self) -> bool:
        return self.integers is not None

    @property
    def has_tail(self) -> bool:
        """Whether terms may go on under the rounding threshold."""
        return self.atol is None and not self.integral

    @property
    def grid(self) -> Real:
        xp = namespace(self.scale)
        scale = xp.maximum(self.scale, 1)
        spacing = xp.nextafter(scale, xp.inf) - scale
        return xp.minimum(spacing, _COARSEST_GRID)

    @property
    def inexact(self) -> Flag:
        """Whether integers are so large that the working precision has rounded them."""
        return (
            self.integral
            and self.scale * epsilon(namespace(self.scale).result_type(self.scale)) >= 2
        )

    @property
    def coarse(self) -> Flag:
        """Whether integers leave their terms so few bits after the point that a call may fail."""
        return self.integral and self.grid > _ROOMY_GRID

    def _threshold(self, slack: float, share: float) -> Real:
        if self.atol is not None:
            return share * self.atol
        return self.grid / 2 if self.integral else slack * self.rounding * self.scale

    @property
    def term(self) -> Real:
        """A term above this is worth subtracting."""
        return self._threshold(1, 1 / 4)

    @property
    def entry(self) -> Real:
        """A residual entry, a bin or a misfit above this is unexplained."""
        return self._threshold(ENTRY_SLACK, 1)

    @property
    def negligible(self) -> Real:
        """A real or imaginary part up to this is rounding."""
        negligible = self._threshold(1 / 2, 1 / 16)
        return namespace(negligible, self.scale).minimum(negligible, self.scale * self.rounding / 2)

    def power(self, size: Array) -> Array:
        """Squares in units of the entry threshold's, and 0 for what passes that."""
        return ratio(namespace(size).where(size > self.entry, 0, size), self.entry) ** 2

    def cutoff(self, peak: Real = 0, rms: Real = 0) -> Real:
        """The size under which a term may be missing, given the residual of the worst slice.

        No term is larger than the root mean square. The peak is the safer bound on few rows, but
        past twice the entry tolerance it is that of a whole tail.
        """
        if self.atol is not None or self.integral:
            # Adding zero turns -0.0 into 0.0.
            return 0 * self.scale + 0 if self.atol is None else 2 * self.atol
        xp = namespace(self.scale, peak)
        return xp.maximum(xp.clip(peak, self.term, 2 * self.entry), rms)

    @property
    def too_fine(self) -> Flag:
        """Whether `atol` is so small that the rounding of doubles would pass for terms."""
        return self.atol is not None and self.atol < self.scale * rounding(float) / 16


def reaches(coeffs: Array, atol: Real) -> Array:
    """Whether each coefficient is at least `atol`, allowing for its last digits."""
    return modulus(coeffs) >= atol * (1 - rounding(coeffs.dtype))


def in_result_precision(weights: Array, dtype: np.dtype) -> Array:
    """Rounded as the coefficients for a matrix of `dtype` will be, in the dtype that they have."""
    if complex_dtype(dtype) == np.complex128:
        return weights
    single = weights.astype(np.complex64 if is_complex(weights) else np.float32)
    return computed_once(single).astype(weights.dtype)


def without_negligible_parts(values: Array, negligible: Real) -> Array:
    parts = parts_of(values)
    return from_parts(namespace(parts).where(modulus(parts) > negligible, parts, 0))
