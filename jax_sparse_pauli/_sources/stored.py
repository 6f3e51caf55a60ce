"""A dense or sparse matrix as a source, on the host or in JAX."""

import dataclasses
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._algebra.arrays import Array, for_jax, is_numeric, namespace
from .._algebra.optional import is_instance
from .._algebra.settings import own_settings
from .dense import DenseSource
from .device_dense import DenseOnDevice
from .device_list import ListOnDevice
from .encoded import EncodedSource, encoded_on_device
from .fit import Placement
from .framework_objects import as_bcoo
from .host import HostSource
from .source import BYTES_PER_ROW, Source

_MOST_DIAGONAL_ENTRIES = 2**31
_MOST_QUBITS_IN_JAX = 30
"""Row numbers are 32-bit integers there."""
_MOST_QUBITS_ENCODED_DENSELY = 8
"""Past this a list of entries is faster, since most of an encoded matrix is zero."""
_BYTES_PER_LISTED_ENTRY = 64


def is_jax_sparse(value: Any) -> bool:
    return is_instance(value, "jax.experimental.sparse", "BCOO", "BCSR", "COO", "CSR", "CSC")


def is_sparse(value: Any) -> bool:
    return is_instance(value, "scipy.sparse", "spmatrix", "sparray") or is_jax_sparse(value)


def _filled(array: Array, placement: Placement, max_bytes: int) -> Array:
    if placement.is_plain:
        return array
    if array.dtype.itemsize << 2 * placement.n_qubits > max_bytes:
        raise _too_large_to_fill(placement, max_bytes)
    return placement.filled(array)


def _too_large_to_fill(placement: Placement, max_bytes: int) -> ValueError:
    return ValueError(
        f"{'Encoding' if placement.sites else 'Padding'} shape {placement.shape} to"
        f" {(1 << placement.n_qubits,) * 2} takes more than max_bytes={max_bytes}."
        " Raise max_bytes, or pass a SciPy sparse matrix."
    )


def dense_on_host(array: Array, placement: Placement, max_bytes: int) -> HostSource:
    array, sites = np.asarray(array), placement.sites
    if (
        sites is None
        or sites.n_qubits <= _MOST_QUBITS_ENCODED_DENSELY
        or sites.n_states == 1 << sites.n_qubits
    ):
        return DenseSource(np.asarray(_filled(array, placement, max_bytes)), placement)
    if _BYTES_PER_LISTED_ENTRY * np.count_nonzero(array) > max_bytes:
        raise _too_large_to_fill(placement, max_bytes)
    rows, columns = array.nonzero()
    return _listed_on_host(rows, columns, array[rows, columns], placement, max_bytes)


def dense_on_device(array: Array, placement: Placement, max_bytes: int) -> Source:
    square = _filled(array, placement, max_bytes)
    return DenseOnDevice(square, placement.n_qubits, False, placement=placement)


def _without_diagonals(matrix: Any) -> Any:
    """A DIA matrix as a list of entries. SciPy's conversion takes memory for every row."""
    if matrix.format != "dia":
        return matrix
    import scipy.sparse

    data = matrix.data[:, : matrix.shape[1]]
    # A broadcast view can stand for far more entries than it holds.
    if data.size > _MOST_DIAGONAL_ENTRIES:
        raise ValueError(
            f"A DIA matrix of shape {matrix.shape} with {data.size:,} entries is too large to read."
            " Give its rows by a HostOracle or a RowOracle."
        )
    diagonal, columns = data.nonzero()
    rows = columns - matrix.offsets[diagonal].astype(np.int64)
    inside = (rows >= 0) & (rows < matrix.shape[0])
    places = rows[inside], columns[inside]
    return scipy.sparse.coo_array((data[diagonal, columns][inside], places), matrix.shape)


def bcoo_places(indices: Array, shape: tuple[int, ...]) -> tuple[list[Array], Array]:
    """The index along each sparse axis of a BCOO, and which entries are no padding.

    As JAX reads an index, a negative one counts from the end and one out of range marks padding.
    """
    xp = namespace(indices)
    if indices.dtype not in (np.uint32, np.uint64):
        indices = indices.astype(int)
    places, inside = [], xp.ones(indices.shape[:-1], bool)
    for place, size in zip(xp.moveaxis(indices, -1, 0), shape, strict=True):
        places.append(
            xp.where(place < 0, place + size, place) if place.dtype.kind == "i" else place
        )
        inside &= (places[-1] >= 0) & (places[-1] < size)
    return places, inside


def coordinates(
    matrix: Any, xp: ModuleType = jnp, member: tuple[int, ...] = ()
) -> tuple[Array, Array, Array]:
    """The rows, columns and values of a sparse matrix, with any padding made zero.

    Of a JAX stack they are those of `member`, to which the other entries are padding.
    """
    if not is_jax_sparse(matrix):
        entries = _without_diagonals(matrix).tocoo()
        return entries.row, entries.col, for_jax(entries.data)
    matrix = as_bcoo(matrix)
    if matrix.n_batch or matrix.n_dense:
        matrix = matrix.update_layout(n_batch=0, n_dense=0, on_inefficient=None)
    (*leading, rows, columns), inside = bcoo_places(xp.asarray(matrix.indices), matrix.shape)
    for place, wanted in zip(leading, member, strict=True):
        inside &= place == wanted
    return (
        rows * inside,
        columns * inside,
        xp.where(inside, xp.asarray(matrix.data), np.zeros((), matrix.dtype)),
    )


def sparse_member(stack: Any, index: tuple[int, ...]) -> Any:
    """A matrix of a JAX sparse stack. JAX's own indexing drops entries at negative indices."""
    from jax.experimental.sparse import BCOO

    stack = as_bcoo(stack)
    batched, listed = index[: stack.n_batch], index[stack.n_batch :]
    # Members may share their indices, or their values.
    data, indices = (
        array[tuple(number % size for number, size in zip(batched, array.shape, strict=False))]
        for array in (stack.data, stack.indices)
    )
    rest = BCOO((data, indices), shape=stack.shape[len(batched) :])
    if not listed:
        return rest
    rows, columns, values = coordinates(rest, member=listed)
    return BCOO((jnp.asarray(values), jnp.stack([rows, columns], axis=1)), shape=stack.shape[-2:])


def sparse_on_host(matrix: Any, placement: Placement, max_bytes: int) -> HostSource:
    from .sparse import SparseSource

    if not is_jax_sparse(matrix) and not is_numeric(matrix.dtype):
        raise TypeError(f"The matrix must be numeric, but has dtype {matrix.dtype}.")
    if not is_jax_sparse(matrix) and placement.sites is None:
        return SparseSource(_without_diagonals(matrix), placement)
    with own_settings(), jax.enable_x64(True):
        rows, columns, values = map(np.asarray, coordinates(matrix, np))
    return _listed_on_host(rows, columns, values, placement, max_bytes)


def _listed_on_host(
    rows: np.ndarray, columns: np.ndarray, values: np.ndarray, placement: Placement, max_bytes: int
) -> HostSource:
    import scipy.sparse

    from .sparse import SparseSource

    sites, shape = placement.sites, placement.shape
    if sites is not None:
        rows, columns, shape = sites.codes(rows), sites.codes(columns), (1 << sites.n_qubits,) * 2
    # SciPy has no half precision.
    is_half = values.dtype.kind not in "biu" and values.itemsize < 4
    wide = values.astype(np.float32) if is_half else for_jax(values)
    listed = scipy.sparse.coo_array((wide, (rows, columns)), shape)
    source = SparseSource(listed, placement)
    source.dtype = values.dtype
    return source if sites is None else EncodedSource(source, sites, max_bytes)


def sparse_on_device(matrix: Any, placement: Placement, max_bytes: int) -> Source:
    n_qubits = placement.n_qubits
    if n_qubits > _MOST_QUBITS_IN_JAX or BYTES_PER_ROW << n_qubits > max_bytes:
        raise ValueError(
            f"In JAX, one slice of a matrix of shape {matrix.shape} takes more than"
            f" max_bytes={max_bytes:,}. Raise it, or decompose a SciPy matrix in an ordinary call."
        )
    rows, columns, values = coordinates(matrix)
    rows, columns = rows.astype(np.int32), columns.astype(np.int32)
    if placement.sites is None:
        return ListOnDevice(values, n_qubits, False, rows, rows ^ columns, placement=placement)
    encoded = encoded_on_device(rows, columns, values, placement.sites)
    return dataclasses.replace(encoded, placement=placement)
