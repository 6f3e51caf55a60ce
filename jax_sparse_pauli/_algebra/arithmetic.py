"""Sums, products and norms of Pauli sums, given as their arrays with any leading batch axes.

Each array stays in NumPy unless JAX is needed for it, so traced coefficients leave strings known.
"""

import math
from typing import NamedTuple

import jax
import numpy as np

from . import bits
from .action import power_of_i
from .arrays import Array, complex_dtype, for_jax, is_traced, modulus, namespace
from .checks import check_fits
from .indexing import first_equal, scatter_add

_MOST_PRODUCT_GIB = 4
"""Simplifying a product takes about three times its size again."""


class Parts(NamedTuple):
    x: Array
    z: Array
    coeffs: Array

    @property
    def batch(self) -> tuple[int, ...]:
        return self.coeffs.shape[:-1]

    def broadcast(self, batch: tuple[int, ...]) -> "Parts":
        """The same sums with the axes `batch`, in fresh views that are safe to give to JAX."""
        own = len(self.batch)
        if self.batch == batch:
            return Parts(*map(for_jax, self))
        return Parts(*(namespace(a).broadcast_to(a, (*batch, *a.shape[own:])) for a in self))


def common_batch(first: tuple[int, ...], second: tuple[int, ...]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(first, second)
    except ValueError:
        raise ValueError(
            f"Batches of shapes {first} and {second} do not broadcast. Give them the same members,"
            " or pick one, as in terms[0]."
        ) from None


def _aligned(a: Parts, b: Parts) -> tuple[Parts, Parts]:
    if a.x.shape[-1] != b.x.shape[-1]:
        raise ValueError(
            f"The sums act on different numbers of qubits, {a.x.shape[-1]} and {b.x.shape[-1]}."
            " Write I for each idle qubit of the shorter."
        )
    batch = common_batch(a.batch, b.batch)
    return a.broadcast(batch), b.broadcast(batch)


def add(a: Parts, b: Parts) -> Parts:
    a, b = _aligned(a, b)
    pairs = zip(a, b, strict=True)
    return Parts(*(namespace(*pair).concatenate(pair, axis=len(a.batch)) for pair in pairs))


def multiply(a: Parts, b: Parts) -> Parts:
    """Each term of `a` times each of `b`.

    A string is i^|x∧z| X^x Z^z, and moving Z^z past X^x' gives the sign (-1)^(z·x').
    """
    a, b = _aligned(a, b)
    n_qubits, lengths = a.x.shape[-1], (a.coeffs.shape[-1], b.coeffs.shape[-1])
    shape = *a.batch, math.prod(lengths)
    check_fits(
        math.prod(shape) * (2 * n_qubits + 16),
        _MOST_PRODUCT_GIB,
        f"The product of {lengths[0]:,} and {lengths[1]:,} terms on {n_qubits} qubits",
        "Simplify the factors, multiply a part at a time as in (a[:1000] @ b).simplify(), or apply"
        " them in turn as in a @ (b @ state).",
    )
    left, right = [s[..., :, None, :] for s in a[:2]], [s[..., None, :, :] for s in b[:2]]
    x1, z1, x2, z2 = map(bits.pack, (*left, *right))
    turns = bits.overlap(x1, z1) + bits.overlap(x2, z2) + 2 * bits.overlap(z1, x2)
    phases = power_of_i(turns - bits.overlap(x1 ^ x2, z1 ^ z2))
    coeffs = a.coeffs[..., :, None] * b.coeffs[..., None, :]
    coeffs = coeffs * phases.astype(np.complex64, copy=False)
    x, z = ((p ^ q).reshape(*shape, n_qubits) for p, q in zip(left, right, strict=True))
    return Parts(x, z, coeffs.reshape(shape))


def merge_repeats(x: Array, z: Array, coeffs: Array) -> tuple[Array, Array]:
    """Each string's total at its first place and zeros at the others, and which are the first."""
    xp, count = namespace(x, z), coeffs.size
    if not count:
        return coeffs, np.ones(coeffs.shape, bool)
    position = xp.arange(count, dtype=np.int32)
    member = (position // coeffs.shape[-1]).astype(np.uint32)
    keys = xp.hstack([member[:, None], *(bits.pack(s).reshape(count, -1) for s in (x, z))])
    # A key that the hashing left over stands for itself.
    first = xp.minimum(first_equal(keys, xp.ones(count, bool), count), position)
    merged = scatter_add(first, coeffs.ravel(), count)
    return merged.reshape(coeffs.shape), (first == position).reshape(coeffs.shape)


def simplify(terms: Parts, atol: float) -> Parts:
    """The terms that count come first. The length is the least that is known to hold them."""
    coeffs, kept = merge_repeats(*terms)
    # No term is under 0, so by default one that passes through zero keeps its derivative.
    coeffs = namespace(coeffs).where(modulus(coeffs) < atol, 0, coeffs)
    if not is_traced(coeffs):
        kept = np.asarray(coeffs) != 0
    elif is_traced(kept):
        kept = coeffs != 0
    order = namespace(kept).argsort(~kept, axis=-1, stable=True)
    if not is_traced(kept):
        order = order[..., : np.asarray(kept).sum(axis=-1).max(initial=0)]

    def ordered(array: Array, places: Array) -> Array:
        return namespace(array, places).take_along_axis(array, places, axis=order.ndim - 1)

    x, z = (ordered(strings, order[..., None]) for strings in terms[:2])
    return Parts(x, z, ordered(coeffs, order))


def norm(terms: Parts, order: float) -> Array:
    """A norm of the merged coefficients, safe from overflow, and with derivative 0 at zeros."""
    coeffs = merge_repeats(*terms)[0]
    xp = namespace(coeffs)
    peak = modulus(coeffs).max(axis=-1, keepdims=True, initial=0)
    peak = peak if xp is np else jax.lax.stop_gradient(peak)
    if not coeffs.size:
        return peak[..., 0][()]
    scale = xp.where(xp.isfinite(peak) & (peak > 0), peak, 1)
    # NumPy's complex division overflows at a subnormal scale.
    scaled = xp.where(peak == 0, 1, (modulus(coeffs) if xp is np else coeffs) / scale)
    # JAX gives the modulus a slope of 0 at zero only if the number is complex.
    scaled = scaled if xp is np else scaled.astype(complex_dtype(coeffs.dtype))
    total = xp.where(peak[..., 0] == 0, 0, xp.linalg.norm(scaled, order, axis=-1) * scale[..., 0])
    # XLA's maximum may pass over a NaN.
    return xp.where(xp.isnan(coeffs).any(axis=-1), np.nan, total)[()]
