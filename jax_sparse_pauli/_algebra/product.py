"""The simplified product of two known sums, in memory that follows the result and not the pairs.

The string of a pair is the XOR of its two strings. So under a hash that is linear over GF(2), the
pairs whose string has the hash h are those whose own hashes differ by h. Each such *bucket* of
pairs holds all repeats of its strings, and is added up and cut before the next is formed.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Inexact, Int, UInt32

from . import bits
from .action import to_coefficients, to_weights
from .arrays import Array, ceil_log2, floor_log2, modulus, to_working
from .checks import check_fits
from .indexing import first_equal
from .parts import Parts, aligned, as_batch, on_host
from .repeats import cut_totals, first_places, is_first, relative_rounding, totals

_BUCKET_PAIRS = 2**15
"""The arrays of a bucket then stay in the cache."""
_MOST_GIB = 16
_TELLING_TERMS = 2**20
"""Buckets that have given this many terms foretell the size of the whole result."""


class _Factor(NamedTuple):
    """The distinct terms of all members of a batch, in one list."""

    member: Int[Array, " terms"]
    x: Bool[Array, "terms qubits"]
    z: Bool[Array, "terms qubits"]
    weights: Inexact[Array, " terms"]
    sizes: Float[Array, " terms"]
    """The sum of the magnitudes of each term's repeats."""


def _factor(terms: Parts) -> _Factor:
    x, z, coeffs = on_host(terms)
    first, coeffs = first_places(x, z), to_working(coeffs)
    kept = is_first(first)
    x, z = x[kept], z[kept]
    weights = to_weights(bits.pack(x), bits.pack(z), totals(first, coeffs)[kept])
    weights = weights if weights.imag.any() else weights.real.copy()
    return _Factor(kept.nonzero()[0], x, z, weights, totals(first, modulus(coeffs))[kept])


def _linear_hash(words: UInt32[Array, "terms words"], n_bits: int) -> Int[Array, " terms"]:
    """Parities with fixed random masks. They decide the work's order, and not its result."""
    masks = np.random.default_rng(0).integers(2**32, size=(n_bits, words.shape[1]), dtype=np.uint32)
    value = np.zeros(len(words), int)
    for mask in masks:
        value = 2 * value + bits.parity(words, mask)
    return value


def _buckets(
    left_cells: Int[Array, " left"], right_cells: Int[Array, " right"], n_cells: int, n_bits: int
) -> Iterator[tuple[Array, Array]]:
    """The places i and j of the pairs in each bucket, by rising i.

    A term's cell is its member's number, followed by the `n_bits` of its hash.
    """
    order, sizes = right_cells.argsort(), np.bincount(right_cells, minlength=n_cells)
    ends, places = sizes.cumsum(), np.arange(len(left_cells))
    for bucket in range(1 << n_bits):
        partners = left_cells ^ bucket
        counts = sizes.take(partners)
        shifts = (ends.take(partners) - counts.cumsum()).repeat(counts)
        yield places.repeat(counts), order.take(shifts + np.arange(len(shifts)))


def _merged_pairs(
    a: _Factor, b: _Factor, n_members: int, dtype: np.dtype, atol: float
) -> Iterator[tuple[Array, Array, Array, float]]:
    """By bucket: the first pair i, j and the weight of each term, and the share of work done."""
    # With the member's number in the left keys, strings of different members stay apart.
    tag = (a.member[:, None] >> np.arange(ceil_log2(n_members))) & 1 == 1
    a_keys = bits.pack(np.hstack([tag, a.x, a.z]))
    b_keys = bits.pack(np.hstack([np.zeros((len(b.x), tag.shape[1]), bool), b.x, b.z]))
    # A weight multiplies Z^z X^x, and moving X^x past Z^z' gives (-1)^(x·z').
    a_signs = bits.pack(np.hstack([np.zeros_like(tag), np.zeros_like(a.x), a.x]))
    # Each bucket passes over all of a, which must stay a small part of its work.
    n_bits = floor_log2(len(b.x) / max(n_members, 1) * min(len(a.x) / _BUCKET_PAIRS, 1 / 8))
    a_cells = a.member << n_bits | _linear_hash(a_keys, n_bits)
    b_cells = b.member << n_bits | _linear_hash(b_keys, n_bits)
    a_rounding = relative_rounding(dtype) * a.sizes
    for done, (i, j) in enumerate(_buckets(a_cells, b_cells, n_members << n_bits, n_bits), 1):
        right = b_keys.take(j, axis=0)
        first = first_equal(a_keys.take(i, axis=0) ^ right, np.ones(len(i), bool), len(i))
        signs = bits.character(a_signs.take(i, axis=0), right)
        weights = a.weights.take(i) * b.weights.take(j) * signs
        weights = cut_totals(first, weights, a_rounding.take(i) * b.sizes.take(j), atol)
        kept = np.flatnonzero(weights != 0)
        yield i[kept], j[kept], weights[kept], done / (1 << n_bits)


def product(a: Parts, b: Parts, atol: float) -> Parts:
    """`simplify(multiply(a, b), atol)` in NumPy, with the same terms in the same order."""
    a, b = aligned(a, b)
    dtype = np.result_type(a.coeffs.dtype, b.coeffs.dtype, np.complex64)
    left, right = _factor(a), _factor(b)
    found, count = [], 0
    for *pairs, share in _merged_pairs(left, right, math.prod(a.batch), dtype, atol):
        found.append(pairs)
        count += len(pairs[0])
        expected = int(count / share) if count > _TELLING_TERMS else count
        check_fits(
            expected * (3 * a.n_qubits + 80),
            _MOST_GIB,
            f"The product, of about {expected:,} terms on {a.n_qubits} qubits,",
            "Pass an atol, or apply the factors in turn as in a @ (b @ state).",
        )
    i, j, weights = map(np.concatenate, zip(*found, strict=True))
    del found
    order = np.argsort(i * len(right.x) + j)
    i, j, weights = i.take(order), j.take(order), weights.take(order)
    x = bits.pack(left.x).take(i, axis=0) ^ bits.pack(right.x).take(j, axis=0)
    z = bits.pack(left.z).take(i, axis=0) ^ bits.pack(right.z).take(j, axis=0)
    coeffs = to_coefficients(x, z, weights).astype(dtype, copy=False)
    terms = Parts(bits.unpack(x, a.n_qubits), bits.unpack(z, a.n_qubits), coeffs)
    return as_batch(terms, left.member.take(i), a.batch)
