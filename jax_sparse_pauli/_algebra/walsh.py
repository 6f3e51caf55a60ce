"""The Walsh-Hadamard transform."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Inexact, Num

from . import compiled
from .arrays import Array, Count, floor_log2

_HOST_STAGE_BITS = 4
_JAX_STAGE_BITS = 2
"""XLA compiles wider stages far more slowly, and they run no faster."""


@functools.cache
def _averaging_matrix(n_bits: int, inner: int = 1) -> np.ndarray:
    """The Hadamard matrix over its size, acting on an axis with `inner` elements behind it."""
    index = np.arange(1 << n_bits)
    signs = 1.0 - 2.0 * (np.bitwise_count(index[:, None] & index) & 1)
    return np.kron(signs / len(index), np.eye(inner))


def _stages(n_bits: int, most: int) -> list[int]:
    """`n_bits` cut into nearly equal steps of up to `most`."""
    count = -(-n_bits // most)
    return [(n_bits + step) // count for step in range(count)]


def _by_products(table: np.ndarray) -> np.ndarray:
    """The host kernel of `spectrum`, for doubles: a few matrix products, which beat sums there.

    The products are kept small enough that BLAS starts no threads beside ours.
    """
    shape, dtype = table.shape, table.dtype
    if not table.size:
        return table
    table = np.ascontiguousarray(table).reshape(shape[0], shape[1], -1).view(float)
    inner = table.shape[-1]
    for step in _stages(floor_log2(shape[1]), _HOST_STAGE_BITS):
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


def _butterflies(array: jax.Array, n_bits: int) -> jax.Array:
    """Reshape and sum over the lowest bits of a flat index, which then become its highest."""
    parts = jnp.unstack(array.reshape(-1, 1 << n_bits), axis=1)
    for _ in range(n_bits):
        pairs = list(zip(parts[::2], parts[1::2], strict=True))
        parts = (*(a + b for a, b in pairs), *(a - b for a, b in pairs))
    return jnp.concatenate(parts)


@compiled.jit
def transform(array: Array, *, axis: int) -> Array:
    """The unnormalised transform along one axis, in JAX."""
    last = jnp.moveaxis(array, axis, -1)
    flat, length = last.ravel(), last.shape[-1]
    for step in _stages(floor_log2(length), _JAX_STAGE_BITS) if last.size else ():
        flat = _butterflies(flat, step)
    return jnp.moveaxis(flat.reshape(length, *last.shape[:-1]), 0, axis)


def spectrum(table: Num[Array, "batch size"]) -> Inexact[Array, "batch size"]:
    """The weights of the characters in each row: the transform over the row's length."""
    if isinstance(table, jax.Array):
        return transform(table / table.shape[1], axis=1)
    return _by_products(table)


def evaluated(weights: Inexact[Array, "batch size"]) -> Inexact[Array, "batch size"]:
    """The inverse of `spectrum`: the sums of characters that have these weights."""
    if isinstance(weights, jax.Array):
        return transform(weights, axis=1)
    return _by_products(weights) * weights.shape[1]


def spectra_of_runs(array: Inexact[Array, "length"], n_bits: Count) -> Inexact[Array, "length"]:
    """The `spectrum` of each run of 2^n_bits numbers: the first weights of all runs, and so on.

    Every stage keeps the array's shape, so `n_bits` may be traced, and one program serves them all.
    """
    if isinstance(array, jax.Array):
        return jax.lax.fori_loop(0, n_bits, lambda _, now: _butterflies(now / 2, 1), array)
    return _by_products(array.reshape(-1, 1 << n_bits)).T.ravel()
