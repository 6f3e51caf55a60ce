"""Sums, products and norms of Pauli sums, in shapes that are known beforehand.

Each array stays in NumPy unless JAX is needed for it, so traced coefficients leave strings known.
"""

import math

import jax
import numpy as np
from jaxtyping import Bool, Complex64

from . import bits
from .action import power_of_i
from .arrays import Array, complex_dtype, modulus, namespace
from .checks import check_fits
from .parts import Parts, aligned, broadcast_both
from .repeats import first_places, totals

_MOST_GIB = 4
"""For the pairs of a product. Simplifying them takes about three times as much again."""
_PHASE_BYTES = 32
"""For each pair while its phase is found. That memory is free again before the strings are made."""


def add(a: Parts, b: Parts) -> Parts:
    a, b = aligned(a, b)
    pairs = zip(a, b, strict=True)
    return Parts(*(namespace(*pair).concatenate(pair, axis=len(a.batch)) for pair in pairs))


def _paired(a: Parts, b: Parts) -> tuple[Parts, Parts]:
    """The sums with an axis for each other's terms, so that they broadcast to all pairs."""
    left = Parts(a.x[..., :, None, :], a.z[..., :, None, :], a.coeffs[..., :, None])
    return left, Parts(b.x[..., None, :, :], b.z[..., None, :, :], b.coeffs[..., None, :])


def _in_one_list(x: Array, z: Array, coeffs: Array) -> Parts:
    shape = *coeffs.shape[:-2], math.prod(coeffs.shape[-2:])
    x, z = (strings.reshape(*shape, strings.shape[-1]) for strings in (x, z))
    return Parts(x, z, coeffs.reshape(shape))


def _phases(left: Parts, right: Parts) -> Complex64[Array, "*batch left right"]:
    """A string is i^|x∧z| X^x Z^z, and moving Z^z past X^x' gives the sign (-1)^(z·x')."""
    x1, z1, x2, z2 = map(bits.pack, (left.x, left.z, right.x, right.z))
    turns = bits.overlap(x1, z1) + bits.overlap(x2, z2) + 2 * bits.overlap(z1, x2)
    turns -= bits.overlap(x1 ^ x2, z1 ^ z2)
    return power_of_i(turns).astype(np.complex64, copy=False)


def multiply(a: Parts, b: Parts) -> Parts:
    """Each term of `a` times each of `b`."""
    a, b = aligned(a, b)
    check_fits(
        a.coeffs.size * b.n_terms * max(2 * a.n_qubits + 16, _PHASE_BYTES),
        _MOST_GIB,
        f"The product of {a.n_terms:,} and {b.n_terms:,} terms on {a.n_qubits} qubits",
        "Call a.product(b) outside jit, vmap and grad, where it adds up repeats as it goes, or"
        " apply the factors in turn as in a @ (b @ state).",
    )
    left, right = _paired(a, b)
    coeffs = _phases(left, right) * (left.coeffs * right.coeffs)
    return _in_one_list(left.x ^ right.x, left.z ^ right.z, coeffs)


def tensor(a: Parts, b: Parts) -> Parts:
    """Each string of `a` followed by each of `b`."""
    a, b = broadcast_both(a, b)
    check_fits(
        a.coeffs.size * b.n_terms * (2 * (a.n_qubits + b.n_qubits) + 16),
        _MOST_GIB,
        f"The tensor product of {a.n_terms:,} and {b.n_terms:,} terms",
        "Simplify the factors, or take a part at a time as in a[:1000].tensor(b).",
    )
    left, right = _paired(a, b)
    coeffs = left.coeffs * right.coeffs

    def joined(*halves: Array) -> Array:
        xp = namespace(*halves)
        wide = [xp.broadcast_to(half, (*coeffs.shape, half.shape[-1])) for half in halves]
        return xp.concatenate(wide, axis=-1)

    return _in_one_list(joined(left.x, right.x), joined(left.z, right.z), coeffs)


def on_qubits(terms: Parts, qubits: list[int], n_qubits: int) -> Parts:
    """Qubit i moved to `qubits[i]`, with the others idle."""
    check_fits(
        (2 * terms.coeffs.size + 8) * n_qubits,
        _MOST_GIB,
        f"The sum on {n_qubits:,} qubits",
        "Use fewer qubits or fewer terms.",
    )
    origins = np.full(n_qubits, len(qubits))
    origins[qubits] = np.arange(len(qubits))

    def moved(strings: Bool[Array, "*terms own"]) -> Bool[Array, "*terms qubits"]:
        idle = np.zeros((*strings.shape[:-1], 1), bool)
        return namespace(strings).concatenate([strings, idle], axis=-1).take(origins, axis=-1)

    return Parts(moved(terms.x), moved(terms.z), terms.coeffs)


def transpose(terms: Parts) -> Parts:
    """Only Y changes, by its sign."""
    x, z, coeffs = terms
    return Parts(x, z, coeffs * bits.character(bits.pack(x), bits.pack(z)))


def norm(terms: Parts, order: float) -> Array:
    """A norm of the merged coefficients, safe from overflow, and with derivative 0 at zeros."""
    coeffs = totals(first_places(terms.x, terms.z), terms.coeffs)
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
