"""What Pauli strings do to rows and vectors.

The string with parts x and z has one entry in row v: `(-i)^|x∧z| (-1)^(z·v)`, at column `v ⊕ x`.
A term's *weight* is its coefficient times that power of -i.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from . import bits
from .arrays import Array, floor_log2, namespace, product

MAX_MATRIX_BYTES = 2**34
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


def row_rule(row: Array, x: Array, z: Array, coeffs: Array) -> tuple[Array, Array]:
    """A row of a Pauli sum, one entry for each term."""
    packed = bits.pack(z)
    return x ^ row, to_weights(bits.pack(x), packed, coeffs) * bits.character(
        packed, bits.pack(row)
    )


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
        bits.character(z[:, None], bits.from_index(half, n_qubits)) for half in halves
    )
    return high_signs, low_signs


def _slices(x: Array, z: Array, coeffs: Array) -> Any:
    """Each X part as a number, with its entries in all rows."""
    n_qubits = x.shape[-1]
    x, z = bits.pack(x), bits.pack(z)
    weights, offsets = to_weights(x, z, coeffs), bits.to_index(x)
    order = np.argsort(offsets, kind="stable")
    distinct, starts = np.unique(offsets[order], return_index=True)
    for offset, members in zip(distinct, np.split(order, starts[1:]), strict=False):
        high, low = _split_signs(z[members], n_qubits)
        yield offset, ((high.T * weights[members]) @ low.astype(float)).ravel()


def check_fits(n_bytes: int, what: str) -> None:
    if n_bytes > MAX_MATRIX_BYTES:
        raise ValueError(
            f"{what} would take 2^{n_bytes.bit_length() - 1} bytes or more, past the limit of"
            " 16 GiB. Query its rows through oracle() instead."
        )


def sparse_matrix(x: np.ndarray, z: np.ndarray, coeffs: np.ndarray) -> Any:
    import scipy.sparse

    size, width = 1 << x.shape[-1], len(np.unique(x, axis=0))
    check_fits(size * (20 * width + 8), "The sparse matrix")
    index = np.int32 if size * max(width, 1) < 2**31 else np.int64
    rows = np.arange(size, dtype=index)
    values = np.empty((size, width), np.result_type(coeffs, np.complex64))
    columns = np.empty((size, width), index)
    for slot, (offset, entries) in enumerate(_slices(x, z, coeffs)):
        values[:, slot], columns[:, slot] = entries, rows ^ offset
    starts = np.arange(size + 1, dtype=index) * width
    matrix = scipy.sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=(size, size))
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


def dense_matrix(x: Array, z: Array, coeffs: Array) -> Array:
    size = 1 << x.shape[-1]
    check_fits(16 * size * size, "The dense matrix")
    rows = np.arange(size)
    if namespace(x, z, coeffs) is jnp:
        x, z = bits.pack(x), bits.pack(z)
        values = to_weights(x, z, coeffs) * bits.character(z, rows.astype(np.uint32)[:, None, None])
        zeros = jnp.zeros((size, size), values.dtype)
        return zeros.at[rows[:, None], rows[:, None] ^ bits.to_index(x)].add(values)
    matrix = np.zeros((size, size), np.result_type(coeffs, np.complex64))
    for offset, entries in _slices(x, z, coeffs):
        matrix[rows, rows ^ offset] = entries
    return matrix


def apply(x: Array, z: Array, coeffs: Array, vector: Array) -> Array:
    """The sum times `vector`, whose first axis has length 2^n, in memory of the vector's size."""
    dtype = jnp.promote_types(jnp.promote_types(coeffs.dtype, vector.dtype), np.complex64)
    along_rows = (-1,) + (1,) * (vector.ndim - 1)
    if namespace(x, z, coeffs, vector) is np:
        rows, total = np.arange(len(vector)), np.zeros(vector.shape, dtype)
        for offset, entries in _slices(x, z, coeffs):
            total += entries.reshape(along_rows) * vector[rows ^ offset]
        return total
    vector = jnp.asarray(vector)
    words = jnp.arange(len(vector), dtype=np.uint32)[:, None]

    def add_term(total: jax.Array, term: tuple[Array, Array, Array]) -> tuple[jax.Array, None]:
        term_x, term_z, weight = term
        entries = (weight * bits.character(term_z, words)).reshape(along_rows)
        return total + entries * vector[bits.to_index(words ^ term_x)], None

    x, z = bits.pack(x), bits.pack(z)
    zero = jnp.zeros(vector.shape, jax.dtypes.canonicalize_dtype(dtype))
    return jax.lax.scan(add_term, zero, (x, z, to_weights(x, z, coeffs)))[0]


def apply_to_product(x: Array, z: Array, weights: Array, high: Array, low: Array) -> Array:
    """Packed terms times the vector `kron(high, low)`: one small matrix product."""
    xp, n_qubits = namespace(weights, high), floor_log2(len(high) * len(low))
    total, step = xp.zeros((len(high), len(low)), high.dtype), _PRODUCT_ENTRIES // len(high) + 1
    for start in range(0, len(weights), step):
        part = slice(start, start + step)
        high_x, low_x = xp.divmod(bits.to_index(x[part])[:, None], len(low))
        high_signs, low_signs = _split_signs(z[part], n_qubits)
        left = weights[part, None] * high_signs * high[np.arange(len(high)) ^ high_x]
        total += product(left.T, low_signs * low[np.arange(len(low)) ^ low_x])
    return total.ravel()
