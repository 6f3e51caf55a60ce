"""A sum in host memory as a matrix and on states, a slice at a time and in double precision.

A slice costs a few passes over 2^n numbers, however many terms it has.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from jaxtyping import Complex, Inexact, Shaped, UInt32

from .. import bits
from ..action import slice_entries, slice_sums, to_weights
from ..arrays import Array, complex_dtype, floor_log2, to_working
from ..checks import check_fits
from ..parts import Coeffs, Strings

_RUN = 256
"""Numbers that move together. Moving them one by one defeats the prefetcher, at thrice the time."""


def check_matrix_fits(n_bytes: int, what: str) -> None:
    check_fits(n_bytes, 16, what, "Query its rows through oracle() instead.")


def _slices(x: UInt32[Array, "terms words"]) -> Iterator[tuple[int, np.ndarray]]:
    """Each X part as a number, with the places of its terms. Equal low bits come together."""
    offsets = bits.to_index(x)
    order = np.lexsort([offsets, offsets % _RUN])
    starts = np.flatnonzero(np.diff(offsets[order], prepend=-1))
    return zip(offsets[order[starts]].tolist(), np.split(order, starts[1:]), strict=False)


def _entries(x: Array, z: Array, coeffs: Array) -> Iterator[tuple[int, Array]]:
    """Each X part as a number, with its entries in all rows."""
    n_qubits, x, z = x.shape[-1], bits.pack(x), bits.pack(z)
    weights = to_weights(x, z, to_working(coeffs))
    weights = weights if weights.imag.any() else weights.real
    for offset, members in _slices(x):
        yield offset, slice_entries(z[members], weights[members], n_qubits)


def _mover(states: Inexact[np.ndarray, "states rows"]) -> Callable[[int, int], np.ndarray]:
    """A function of x and `clear` for `states[:, v ^ x]`, over the v without the bit `clear`.

    It shuffles within runs only when the low bits of x change, and reuses its answer's memory.
    """
    (count, size), run = states.shape, min(_RUN, states.shape[1])
    runs, memory = states.reshape(count, size // run, run), np.empty(states.size, states.dtype)
    numbers, spare = np.arange(runs.shape[1]), np.empty_like(runs)

    @functools.lru_cache(maxsize=1)
    def shuffled(low: int) -> np.ndarray:
        # The default mode would buffer the output.
        return runs.take(np.arange(run) ^ low, axis=2, out=spare, mode="clip") if low else runs

    def moved(offset: int, clear: int) -> np.ndarray:
        wanted = numbers[numbers & (clear // run) == 0] ^ (offset // run)
        out = memory[: count * len(wanted) * run].reshape(count, len(wanted), run)
        shuffled(offset % run).take(wanted, axis=1, out=out, mode="clip")
        return out.reshape(count, len(wanted) * run)

    return moved


def sparse_matrix(x: np.ndarray, z: np.ndarray, coeffs: np.ndarray) -> Any:
    import scipy.sparse

    size = 1 << x.shape[-1]
    # The first check also rules out X parts that are too long to be numbers.
    check_matrix_fits(8 * size, "The sparse matrix")
    offsets = np.unique(bits.to_index(bits.pack(x)))
    check_matrix_fits(size * (20 * len(offsets) + 8), "The sparse matrix")
    index = np.int32 if size * max(len(offsets), 1) < 2**31 else np.int64
    values = np.empty((size, len(offsets)), complex_dtype(coeffs.dtype))
    for offset, entries in _entries(x, z, coeffs):
        values[:, offsets.searchsorted(offset)] = entries
    columns = np.arange(size, dtype=index)[:, None] ^ offsets.astype(index)
    starts = np.arange(size + 1, dtype=index) * len(offsets)
    matrix = scipy.sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=(size, size))
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


def dense_matrix(x: Strings, z: Strings, coeffs: Coeffs) -> Complex[Array, "rows rows"]:
    rows = np.arange(1 << x.shape[-1])
    matrix = np.zeros((len(rows), len(rows)), complex_dtype(coeffs.dtype))
    for offset, entries in _entries(x, z, coeffs):
        matrix[rows, rows ^ offset] = entries
    return matrix


def apply(
    x: Strings, z: Strings, coeffs: Coeffs, states: Shaped[Array, "states rows"]
) -> Complex[Array, "states rows"]:
    states = np.ascontiguousarray(states, complex)
    total, moved = np.zeros_like(states), _mover(states)
    for offset, entries in _entries(x, z, coeffs):
        part = moved(offset, 0)
        total += np.multiply(part, entries, out=part)
    return total


def expectations(
    x: Strings, z: Strings, coeffs: Coeffs, states: Shaped[Array, "states rows"]
) -> Inexact[Array, " states"]:
    states, x, z = np.ascontiguousarray(to_working(states)), bits.pack(x), bits.pack(z)
    count, conjugates, moved = len(states), states.conj(), _mover(states)
    sums = np.empty((count, len(x)), states.dtype)
    for offset, members in _slices(x):
        if offset < _RUN:
            sums[:, members] = slice_sums(z[members], conjugates * moved(offset, 0))
            continue
        # Rows v and v ⊕ x give conjugate products, so those without the top bit of x will do.
        top = 1 << floor_log2(offset)
        products = moved(offset, top).reshape(-1, top)
        products *= conjugates.reshape(-1, 2 * top)[:, :top]
        without_top = (z[members] // top // 2 * top) | (z[members] % top)
        sums[:, members] = 2 * slice_sums(without_top, products.reshape(count, -1))
    return to_weights(x, z, sums).real @ coeffs


def traces(x: Strings, z: Strings, matrices: Any) -> Complex[Array, "matrices terms"]:
    """tr(Pρ) for each string, and each ρ of a stack or one SciPy CSR array."""
    rows, x, z = np.arange(matrices.shape[-1]), bits.pack(x), bits.pack(z)
    is_stack = matrices.ndim == 3
    sums = np.empty((len(matrices) if is_stack else 1, len(x)), complex)
    for offset, members in _slices(x):
        met = matrices[:, rows ^ offset, rows] if is_stack else matrices[rows ^ offset, rows][None]
        sums[:, members] = slice_sums(z[members], np.ascontiguousarray(to_working(met)))
    return to_weights(x, z, sums)
