"""What Pauli strings do to rows and vectors.

The string with parts x and z has one entry in row v: `(-i)^|x∧z| (-1)^(z·v)`, at column `v ⊕ x`.
A term's *weight* is its coefficient times that power of -i.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Inexact, UInt32

from . import bits
from .arrays import Array, floor_log2, namespace, product
from .indexing import scatter_add
from .settings import own_settings
from .walsh import spectrum

FEW_TERMS = 64
"""Up to this many terms in a slice, a matrix product measures faster than the FWHT."""
_PRODUCT_ENTRIES = 2**22
"""The size of a factor in one matrix product, 64 MiB."""
_POWERS_OF_I = np.array([1, 1j, -1, -1j])


def power_of_i(exponent: Array) -> Array:
    if isinstance(exponent, jax.Array):
        return jnp.asarray(_POWERS_OF_I, np.complex64)[exponent & 3]
    return _POWERS_OF_I.take(exponent & 3)


def to_weights(x: Array, z: Array, coeffs: Array, transposed: bool = False) -> Array:
    """The weights of terms with packed parts, in the matrix or in its transpose."""
    return coeffs * power_of_i(bits.overlap(x, z) * (1 if transposed else -1))


def to_coefficients(x: Array, z: Array, weights: Array, transposed: bool = False) -> Array:
    return to_weights(x, z, weights, not transposed)


@own_settings()
def row_rule(row: Array, x: Array, z: Array, coeffs: Array) -> tuple[Array, Array]:
    """A row of a Pauli sum, one entry for each term."""
    packed = bits.pack(z)
    signs = bits.character(packed, bits.pack(row)[None])
    return x ^ row[None], to_weights(bits.pack(x), packed, coeffs) * signs


@own_settings()
def entry_rule(row: Array, column: Array, x: Array, z: Array, coeffs: Array) -> Array:
    """One entry of a Pauli sum."""
    x, z, row, column = map(bits.pack, (x, z, row, column))

    def add_term(total: jax.Array, term: tuple[Array, Array, Array]) -> tuple[jax.Array, None]:
        term_x, term_z, weight = term
        sign = jnp.where(bits.equal(term_x, row ^ column), bits.character(term_z, row), 0)
        return total + jax.lax.complex(sign * weight.real, sign * weight.imag), None

    # Term by term, so that a batch of entries takes no memory for each term.
    weights = to_weights(x, z, coeffs)
    return jax.lax.scan(add_term, jnp.zeros((), weights.dtype), (x, z, weights), unroll=4)[0]


def _split_signs(z: Array, n_qubits: int) -> tuple[Array, Array]:
    """Signs over the high and the low half of a row number. Their product is the character."""
    low = n_qubits // 2
    halves = np.arange(1 << (n_qubits - low)) << low, np.arange(1 << low)
    high_signs, low_signs = (
        bits.character(z[:, None], bits.from_index(half[None], n_qubits)) for half in halves
    )
    return high_signs, low_signs


def _signed_sums(signs: Array, values: Array) -> Array:
    """`signs @ values`. In NumPy a real product does for complex values, at half the work."""
    if namespace(signs, values) is jnp:
        return product(signs.astype(values.dtype), values)
    return (signs.astype(float) @ values.view(float)).view(values.dtype)


def slice_entries(
    z: UInt32[Array, "terms words"], weights: Inexact[Array, " terms"], n_qubits: int
) -> Inexact[Array, " 2**{n_qubits}"]:
    """Σ_t weights[t] (-1)^(z[t]·v) in every row v: one FWHT, or one thin matrix product."""
    if len(z) > FEW_TERMS:
        table = scatter_add(bits.to_index(z), weights, 1 << n_qubits)
        return spectrum(table[None])[0] * float(len(table))
    high, low = _split_signs(z, n_qubits)
    return _signed_sums(high.T, weights[:, None] * low).ravel()


def slice_sums(
    z: UInt32[Array, "terms words"], table: Inexact[Array, "batch rows"]
) -> Inexact[Array, "batch terms"]:
    """Σ_v table[v] (-1)^(z[t]·v) for every term t: the transpose of `slice_entries`."""
    count, size = table.shape
    if len(z) > FEW_TERMS:
        return spectrum(table)[:, bits.to_index(z)] * float(size)
    high, low = _split_signs(z, floor_log2(size))
    partial = _signed_sums(high[None], table.reshape(count, high.shape[1], low.shape[1]))
    return (partial * low[None]).sum(axis=-1)


def apply_to_product(x: Array, z: Array, weights: Array, high: Array, low: Array) -> Array:
    """Packed terms times the vector `kron(high, low)`: one small matrix product."""
    xp, n_qubits = namespace(weights, high), floor_log2(len(high) * len(low))
    total, step = xp.zeros((len(high), len(low)), high.dtype), _PRODUCT_ENTRIES // len(high) + 1
    for start in range(0, len(weights), step):
        part = slice(start, start + step)
        high_x, low_x = xp.divmod(bits.to_index(x[part])[:, None], len(low))
        high_signs, low_signs = _split_signs(z[part], n_qubits)
        left = weights[part, None] * high_signs * high[np.arange(len(high))[None] ^ high_x]
        total += product(left.T, low_signs * low[np.arange(len(low))[None] ^ low_x])
    return total.ravel()
