"""A sum in host memory as a matrix and on states, a slice at a time and in double precision.

A slice costs a few passes over 2^n numbers, however many terms it has.
"""

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np

from . import bits
from .action import slice_entries, slice_sums, to_weights
from .arrays import Array, complex_dtype, floor_log2, to_working
from .checks import check_fits


def check_matrix_fits(n_bytes: int, what: str) -> None:
    check_fits(n_bytes, 16, what, "Query its rows through oracle() instead.")


def _slices(x: Annotated[Array, "terms words"]) -> Iterator[tuple[int, np.ndarray]]:
    """Each X part as a number, with the places of its terms."""
    offsets = bits.to_index(x)
    order = np.argsort(offsets, kind="stable")
    distinct, starts = np.unique(offsets[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, starts[1:]), strict=False)


def _entries(x: Array, z: Array, coeffs: Array) -> Iterator[tuple[int, Array]]:
    """Each X part as a number, with its entries in all rows."""
    n_qubits, x, z = x.shape[-1], bits.pack(x), bits.pack(z)
    weights = to_weights(x, z, to_working(coeffs))
    weights = weights if weights.imag.any() else weights.real
    for offset, members in _slices(x):
        yield offset, slice_entries(z[members], weights[members], n_qubits)


def sparse_matrix(x: np.ndarray, z: np.ndarray, coeffs: np.ndarray) -> Any:
    import scipy.sparse

    size = 1 << x.shape[-1]
    # The first check also rules out X parts that are too long to be numbers.
    check_matrix_fits(8 * size, "The sparse matrix")
    offsets = np.unique(bits.to_index(bits.pack(x)))
    check_matrix_fits(size * (20 * len(offsets) + 8), "The sparse matrix")
    index = np.int32 if size * max(len(offsets), 1) < 2**31 else np.int64
    values = np.empty((size, len(offsets)), complex_dtype(coeffs.dtype))
    for slot, (_, entries) in enumerate(_entries(x, z, coeffs)):
        values[:, slot] = entries
    columns = np.arange(size, dtype=index)[:, None] ^ offsets.astype(index)
    starts = np.arange(size + 1, dtype=index) * len(offsets)
    matrix = scipy.sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=(size, size))
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


def dense_matrix(x: Array, z: Array, coeffs: Array) -> Array:
    rows = np.arange(1 << x.shape[-1])
    matrix = np.zeros((len(rows), len(rows)), complex_dtype(coeffs.dtype))
    for offset, entries in _entries(x, z, coeffs):
        matrix[rows, rows ^ offset] = entries
    return matrix


def apply(x: Array, z: Array, coeffs: Array, columns: Annotated[Array, "2^n columns"]) -> Array:
    columns = np.ascontiguousarray(columns, complex)
    rows, total, moved = np.arange(len(columns)), np.zeros_like(columns), np.empty_like(columns)
    for offset, entries in _entries(x, z, coeffs):
        # The default mode would buffer the output.
        columns.take(rows ^ offset, axis=0, out=moved, mode="clip")
        total += np.multiply(moved, entries[:, None], out=moved)
    return total


def means(
    x: Array, z: Array, states: Annotated[Array, "states 2^n"]
) -> Annotated[Array, "states terms"]:
    """⟨ψ|P|ψ⟩ for each state and string.

    Rows v and v ⊕ x give conjugate products, so only those with the top bit of x clear are read.
    """
    states, x, z = np.ascontiguousarray(to_working(states)), bits.pack(x), bits.pack(z)
    (count, size), conjugates = states.shape, states.conj()
    sums = np.empty((count, len(x)), states.dtype)
    rows, table = np.arange(size // 2), np.empty((count, size // 2), states.dtype)
    for offset, members in _slices(x):
        if not offset:
            sums[:, members] = slice_sums(z[members], (conjugates * states).real.copy())
            continue
        top = 1 << floor_log2(offset)
        products = table.reshape(-1, top)
        states.reshape(-1, 2 * top).take(rows[:top] ^ offset, axis=1, out=products, mode="clip")
        products *= conjugates.reshape(-1, 2 * top)[:, :top]
        without_top = (z[members] // top // 2 * top) | (z[members] % top)
        sums[:, members] = 2 * slice_sums(without_top, table)
    return to_weights(x, z, sums).real
