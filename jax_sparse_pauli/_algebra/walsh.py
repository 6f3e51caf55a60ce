"""The Walsh-Hadamard transform."""

import functools
import math
from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np

from . import compiled
from .arrays import Array, Count, as_numbers, namespace, precision_of

_RADIX_BITS = 4


@functools.cache
def _averaging_matrix(n_bits: int, inner: int = 1) -> np.ndarray:
    """The Hadamard matrix over its size, acting on an axis with `inner` elements behind it."""
    index = np.arange(1 << n_bits)
    signs = 1.0 - 2.0 * (np.bitwise_count(index[:, None] & index) & 1)
    return np.kron(signs / len(index), np.eye(inner))


def _stages(n_bits: int) -> list[int]:
    """`n_bits` cut into nearly equal steps, each small enough for one matrix product."""
    count = -(-n_bits // _RADIX_BITS)
    return [(n_bits + step) // count for step in range(count)]


def _by_products(table: np.ndarray) -> np.ndarray:
    """The host kernel of `spectrum`, for doubles: a few matrix products.

    The products are kept small enough that BLAS starts no threads beside ours.
    """
    shape, dtype = table.shape, table.dtype
    if not table.size:
        return table
    table = np.ascontiguousarray(table).reshape(shape[0], shape[1], -1).view(float)
    inner = table.shape[-1]
    for step in _stages(shape[1].bit_length() - 1):
        if inner <= 2:
            # A product from the right keeps BLAS busy where the trailing axis is short.
            height = math.gcd((table.size // inner) >> step, 128)
            table = table.reshape(-1, height, inner << step) @ _averaging_matrix(step, inner)
        else:
            width = math.gcd(inner, 512) if inner > 512 and inner % 64 == 0 else inner
            parts = table.reshape(-1, 1 << step, inner // width, width)
            table = np.empty_like(parts)
            np.matmul(_averaging_matrix(step), parts.swapaxes(1, 2), out=table.swapaxes(1, 2))
        inner <<= step
    return table.reshape(shape[0], -1).view(dtype).reshape(shape)


def spectrum(table: Annotated[Array, "batch size ..."]) -> Array:
    """The weights of the characters along axis 1: the transform over that axis's length."""
    if isinstance(table, jax.Array):
        return _reshape_and_sum(table / table.shape[1], axis=1)
    return _by_products(table)


def evaluated(weights: Annotated[Array, "batch size"]) -> Array:
    """The inverse of `spectrum`: the sums of characters that have these weights."""
    if isinstance(weights, jax.Array):
        return _reshape_and_sum(weights, axis=1)
    return _by_products(weights) * weights.shape[1]


def grouped_spectrum(
    table: Annotated[Array, "cells columns"], n_bits: Count, stages: Count
) -> Array:
    """The `spectrum` of each run of 2^n_bits cells.

    In JAX every stage has one shape, so `n_bits` may be traced. Those past `n_bits` do nothing,
    which lets the number of `stages` be static.
    """
    cells, columns = table.shape
    if not isinstance(table, jax.Array):
        return spectrum(table.reshape(-1, 1 << n_bits, columns)).reshape(cells, columns)

    def stage(number: jax.Array, values: jax.Array) -> jax.Array:
        cell, bit = jnp.arange(cells, dtype=np.int32), (1 << number).astype(np.int32)
        partner = values.at[cell ^ bit].get(mode="promise_in_bounds")
        summed = 0.5 * jnp.where((cell & bit)[:, None] > 0, partner - values, partner + values)
        return jnp.where(number < n_bits, summed, values)

    return jax.lax.fori_loop(0, stages, stage, table)


@compiled.jit
def _reshape_and_sum(array: jax.Array, *, axis: int) -> jax.Array:
    shape = array.shape
    inner = math.prod(shape[axis + 1 :])
    for step in _stages(shape[axis].bit_length() - 1):
        parts = jnp.unstack(array.reshape((array.size // inner) >> step, 1 << step, inner), axis=1)
        for _ in range(step):
            pairs = list(zip(parts[::2], parts[1::2], strict=True))
            parts = (*(a + b for a, b in pairs), *(a - b for a, b in pairs))
        array = jnp.stack(parts, axis=1)
        inner <<= step
    return array.reshape(shape)


def fwht(array: Any, axis: int = -1) -> Array:
    """The unnormalised Walsh-Hadamard transform, `out[z] = Σ_v (-1)^(z·v) array[v]`.

    Applying it twice multiplies by the length of `axis`, which must be a power of two. A JAX array
    gives a JAX array, and anything else a NumPy array, so double precision survives with
    `jax_enable_x64` off. Booleans and integers are widened to the default integer first.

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
    on_host = namespace(array) is np
    with jax.enable_x64(True) if on_host else precision_of(array):
        if array.dtype.kind in "biu":
            array = array.astype(int)
        if not on_host:
            return _reshape_and_sum(array, axis=axis % array.ndim)
        with jax.core.eval_context():
            return np.array(_reshape_and_sum(array, axis=axis % array.ndim))
