"""The public `fwht`. Its kernels are in `walsh`."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Int64, Shaped

from . import walsh
from .arrays import Array, as_numbers, is_integral, to_working
from .settings import own_settings


def fwht(array: Any, axis: int = -1) -> Array:
    """The unnormalised Walsh-Hadamard transform, `out[z] = Σ_v (-1)^(z·v) array[v]`.

    Applying it twice multiplies by the length of `axis`.

    Args:
        array: numbers of any shape. Booleans and integers are widened to the default integer: 64
            bits in NumPy, and in JAX 32 unless `jax_enable_x64` is on.
        axis: the axis to transform, whose length must be a power of two.

    Returns:
        A JAX array for a JAX array. Anything else gives a NumPy array without using JAX, so double
        precision survives with `jax_enable_x64` off. Floats keep their dtype.

    Raises:
        TypeError: if `array` is not numeric.
        ValueError: if `axis` is out of range, or its length is no power of two.
        OverflowError: if the transform of NumPy integers does not fit 64 bits. JAX integers wrap.

    >>> fwht([1.0, 2.0, 3.0, 4.0]).tolist()
    [10.0, -2.0, -4.0, 0.0]
    """
    array = as_numbers(array, "array")
    if not -array.ndim <= axis < array.ndim:
        raise ValueError(f"axis={axis} is out of range for an array of shape {array.shape}.")
    length = array.shape[axis]
    if length < 1 or length & (length - 1):
        raise ValueError(
            f"The length of axis {axis} must be a power of two, but array has shape {array.shape}."
            " Pad it with zeros."
        )
    if array.size == 0:
        return array
    if isinstance(array, jax.Array):
        with own_settings(array):
            array = array.astype(int) if is_integral(array.dtype) else array
            return walsh.transform(array, axis=axis % array.ndim)
    moved = np.moveaxis(array, axis, -1)
    lines = moved.reshape(-1, length)
    if is_integral(array.dtype):
        result = _of_integers(lines)
    else:
        result = np.asarray(walsh.evaluated(to_working(lines)), array.dtype)
    return np.moveaxis(result.reshape(moved.shape), -1, axis)


def _of_integers(lines: Shaped[np.ndarray, "lines size"]) -> Int64[np.ndarray, "lines size"]:
    """In doubles while they are exact, and otherwise by sums and differences."""
    doubles = to_working(lines)
    rounded = walsh.evaluated(doubles)
    if np.abs(doubles).max() * lines.shape[1] < 2.0**53:
        return np.asarray(rounded, np.int64)
    exact = lines.astype(np.int64)
    for _ in range(lines.shape[1].bit_length() - 1):
        even, odd = exact[:, ::2], exact[:, 1::2]
        exact = np.concatenate([even + odd, even - odd], axis=1)
    # A sum that wrapped is off by a multiple of 2^64, far more than the rounding of doubles.
    if abs(exact - rounded).max() > 2.0**63:
        raise OverflowError(
            "The transform of these integers does not fit 64 bits. Pass array.astype(float)."
        )
    return exact
