"""Which weights an approximation keeps, and what error they leave."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Inexact, Int

from ..._algebra.arrays import (
    Array,
    Real,
    complex_dtype,
    epsilon,
    is_complex,
    modulus,
    namespace,
    norm,
)
from ..._algebra.truncation import cut
from ..._backend import control
from ..outcome import Status
from ..tolerance import Tolerance, in_result_precision, without_negligible_parts
from .threshold import exact_up_to, is_imprecise

_NEGLIGIBLE_SHARE = 1 / 64
"""A real or imaginary part is rounding only if it is also this small beside its term."""


class Choice(NamedTuple):
    """The figures have a last axis of length 1."""

    weights: Inexact[Array, "*batch terms"]
    """As they are returned, with zeros for those that are dropped."""
    errors: Float[Array, "*batch terms"]
    status: Int[Array, "*batch 1"]
    crowded: Bool[Array, "*batch 1"]
    """Whether `largest` has cut the terms short."""
    residual: Float[Array, "*batch 1"]
    norm: Float[Array, "*batch 1"]
    cutoff: Float[Array, "*batch 1"]


def rounding_level(tolerance: Tolerance, n_qubits: int, matrix_norm: Real = 0.0) -> Real:
    """A weight up to this may be rounding. Without the matrix's norm, it is the least it can be.

    The largest entry is no measure alone: one spike is 2^n terms that are far smaller.
    """
    xp, scale = namespace(tolerance.scale), tolerance.scale
    level = tolerance.rounding * xp.clip(matrix_norm, scale * 2 ** (-n_qubits / 2), scale)
    return xp.where(is_imprecise(tolerance, n_qubits), level, 0) if tolerance.integral else level


def surely_dropped(rtol: float, matrix_norm: Real, n_weights: int) -> Real:
    """All the weights up to this size together are within `rtol`."""
    return rtol * matrix_norm / math.sqrt(max(n_weights, 1))


def _transform_error(n_qubits: int) -> float:
    """The relative error that the transform leaves in the weights."""
    return epsilon(control.real_dtype()) * math.sqrt(n_qubits) / 2


def may_need_rounding(rtol: float | None, dtype: np.dtype, n_qubits: int) -> bool:
    """Many weights under the rounding level can add up to more than an `rtol` that is in reach."""
    finest = max(_transform_error(n_qubits), epsilon(complex_dtype(dtype)) / 2)
    return rtol is not None and rtol > finest


def _as_returned(weights: Array, negligible: Real, dtype: np.dtype) -> Array:
    """Without parts that are rounding, and in the precision of the coefficients."""
    if is_complex(weights):
        negligible = namespace(weights).minimum(negligible, _NEGLIGIBLE_SHARE * modulus(weights))
        weights = without_negligible_parts(weights, negligible[..., None])  # type: ignore[index]
    return in_result_precision(weights, dtype)


def choose(
    weights: Inexact[Array, "*batch terms"],
    rest: Real,
    floor: Real,
    tolerance: Tolerance,
    dtype: np.dtype,
    n_qubits: int,
    rtol: float | None,
    largest: int | None,
) -> Choice:
    """Among the largest weights of a matrix of `dtype`, whose others have the 2-norm `rest`.

    Each of those is under all that are given, or at most `floor`.
    """
    xp, sizes = namespace(weights), modulus(weights)

    def with_rest(values: Array) -> Array:
        return xp.hypot(norm(values, axis=-1)[..., None], rest)

    total = with_rest(sizes)
    level = rounding_level(tolerance, n_qubits, total)
    usable = sizes > (0 if may_need_rounding(rtol, dtype, n_qubits) else level)
    returned = xp.where(usable, _as_returned(weights, level / 2, dtype), 0)
    errors = modulus(weights - returned)
    # The transform has rounded the weights themselves, unless they are those of small integers.
    exact = tolerance.integral and tolerance.scale <= exact_up_to(tolerance, n_qubits)
    doubt = xp.where(exact, 0, total * _transform_error(n_qubits))
    allowed = None if rtol is None else rtol * total
    lost = xp.hypot(with_rest(errors), doubt)
    kept, met = cut(xp.where(usable, sizes, 0), allowed, largest, lost)

    crowded = (usable & ~kept).any(axis=-1, keepdims=True) & (~met | (rtol is None))
    failure = xp.where(crowded, Status.TOO_MANY_TERMS.value, Status.TOO_NOISY.value)
    errors = xp.where(kept, errors, sizes)
    # A term as large as the first that was dropped is missing too.
    dropped = xp.where(kept, 0, sizes).max(axis=-1, keepdims=True, initial=0)
    cutoff = xp.maximum(dropped * (1 + 4 * epsilon(complex_dtype(dtype))), xp.maximum(level, floor))
    status = xp.where(met | (rtol is None), Status.OK.value, failure)
    figures = status, crowded, with_rest(errors), total, cutoff
    return Choice(xp.where(kept, returned, 0), errors, *figures)
