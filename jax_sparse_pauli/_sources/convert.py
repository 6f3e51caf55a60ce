"""From whatever a user passes as a source to a `Source`."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from .._algebra.arrays import (
    Array,
    as_numbers,
    ceil_log2,
    for_jax,
    in_transformation,
    is_numeric,
    namespace,
    to_working,
)
from .._algebra.loaded import is_instance
from .._algebra.pauli_sum import PauliSum
from .._runtime import devices
from .answers import diagonal_rule
from .dense import DenseSource
from .device_dense import DenseOnDevice
from .device_list import ListOnDevice
from .holders import as_bcoo, held_matrix, refuse_symbolic
from .jax_rule import trace_rules
from .linear_operator import OperatorSource
from .netket import NetKetSource, is_netket
from .oracles import DiagonalOracle, HostOracle, RowOracle
from .python_cost import CostSource
from .python_rule import PythonSource
from .source import Source

BYTES_PER_ROW = 64
"""The working memory of a pass over a whole slice or vector, for each of its 2^n elements."""
_MOST_DIAGONAL_ENTRIES = 2**31
_MOST_QUBITS = 62
_MOST_QUBITS_IN_JAX = 30
"""Row numbers are 64-bit integers on the host, and 32-bit ones in JAX."""
_FOR_A_VECTOR = (
    " For the diagonal matrix of a vector, write"
    " decompose(scipy.sparse.diags_array(vector, dtype=None))."
)
_FOR_A_FUNCTION = (
    " For a cost of n bits write decompose(DiagonalOracle(cost, n)), with host=True if it is plain"
    " Python. Wrap a rule for rows in RowOracle or HostOracle."
)


def is_jax_sparse(value: Any) -> bool:
    return is_instance(value, "jax.experimental.sparse", "BCOO", "BCSR", "COO", "CSR", "CSC")


def is_sparse(value: Any) -> bool:
    return is_instance(value, "scipy.sparse", "spmatrix", "sparray") or is_jax_sparse(value)


def count_qubits(shape: tuple[int, ...], pad: bool) -> int:
    shape = tuple(map(int, shape))
    if 0 in shape:
        raise ValueError(f"The matrix is empty: its shape is {shape}.")
    if len(shape) != 2:
        hint = {1: _FOR_A_VECTOR, 3: " For a stack of matrices use decompose_batch."}.get(
            len(shape), ""
        )
        raise ValueError(f"The matrix must have two dimensions, but its shape is {shape}.{hint}")
    n_qubits = max(ceil_log2(max(shape)), 1)
    size = 1 << n_qubits
    if shape != (size, size) and not pad:
        raise ValueError(
            f"The matrix must be square with a side that is a power of two, at least 2, but its"
            f" shape is {shape}. Pass pad=True to pad it with zeros to {(size, size)}."
        )
    if n_qubits > _MOST_QUBITS:
        raise ValueError(f"A stored matrix of shape {shape} is past the limit of 2^62 rows.")
    return n_qubits


def as_square_array(matrix: Any, pad: bool, max_bytes: int) -> Array:
    """A dense 2^n × 2^n array, copied only if it has to be padded."""
    if isinstance(matrix, str | bytes | dict) or callable(matrix) or matrix is None:
        raise TypeError(
            f"source must be a matrix or an oracle, but is a {type(matrix).__name__}."
            + (
                _FOR_A_FUNCTION
                if callable(matrix)
                else " Wrap a rule in RowOracle or HostOracle, and load a file first."
            )
        )
    if isinstance(matrix, list | tuple) and matrix:
        refuse_symbolic(matrix[0])
    array = as_numbers(matrix, "The matrix")
    size = 1 << count_qubits(array.shape, pad)
    if array.shape == (size, size):
        return array
    if size * size * array.dtype.itemsize > max_bytes:
        raise ValueError(
            f"Padding shape {array.shape} to {(size, size)} takes more than max_bytes={max_bytes}."
            " Raise max_bytes, or pass a SciPy sparse matrix."
        )
    return namespace(array).pad(array, [(0, size - side) for side in array.shape])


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


def _from_the_start(index: Array, size: int) -> Array:
    """As JAX reads an index: a negative one counts from the end."""
    if index.dtype in (np.uint32, np.uint64):
        return index
    return jnp.where(index < 0, index.astype(int) + size, index.astype(int))


def coordinates(matrix: Any) -> tuple[Array, Array, Array]:
    """The rows, columns and values of a sparse matrix, with any padding made zero."""
    if not is_jax_sparse(matrix):
        entries = _without_diagonals(matrix).tocoo()
        return entries.row, entries.col, for_jax(entries.data)
    matrix = as_bcoo(matrix)
    rows, columns = map(_from_the_start, matrix.indices.T, matrix.shape)
    inside = (rows >= 0) & (rows < matrix.shape[0]) & (columns >= 0) & (columns < matrix.shape[1])
    return rows * inside, columns * inside, jnp.where(inside, matrix.data, 0)


def _sparse_source(matrix: Any, pad: bool) -> Source:
    import scipy.sparse

    from .sparse import SparseSource

    n_qubits = count_qubits(matrix.shape, pad)
    if not is_jax_sparse(matrix):
        if not is_numeric(matrix.dtype):
            raise TypeError(f"The matrix must be numeric, but has dtype {matrix.dtype}.")
        return SparseSource(_without_diagonals(matrix), n_qubits)
    with jax.enable_x64(True):
        rows, columns, values = map(np.asarray, coordinates(matrix))
    # SciPy has no half precision.
    wide = values.astype(np.float32) if values.itemsize < 4 else values
    source = SparseSource(scipy.sparse.coo_array((wide, (rows, columns)), matrix.shape), n_qubits)
    source.dtype = values.dtype
    return source


def _list_on_device(matrix: Any, pad: bool, max_bytes: int) -> Source:
    n_qubits = count_qubits(matrix.shape, pad)
    if n_qubits > _MOST_QUBITS_IN_JAX or BYTES_PER_ROW << n_qubits > max_bytes:
        raise ValueError(
            f"In JAX, one slice of a matrix of shape {matrix.shape} takes more than"
            f" max_bytes={max_bytes:,}. Raise it, or decompose a SciPy matrix in an ordinary call."
        )
    rows, columns, values = coordinates(matrix)
    rows, columns = rows.astype(np.int32), columns.astype(np.int32)
    return ListOnDevice(values, n_qubits, False, rows, rows ^ columns)


def _python_source(source: Any, pad: bool, max_bytes: int) -> Source:
    if in_transformation():
        raise TypeError(
            f"A {type(source).__name__} runs on the host, so it cannot be used under jit, vmap or"
            " grad. Decompose it outside the transformation, or write its rule as a RowOracle."
        )
    if isinstance(source, HostOracle):
        return PythonSource(source)
    if isinstance(source, DiagonalOracle):
        return CostSource(source)
    if is_netket(source):
        return NetKetSource(source)
    return OperatorSource(source, count_qubits(source.shape, pad), max_bytes)


def unwrap(source: Any) -> Any:
    """The oracle or matrix that an object stands for."""
    if isinstance(source, DiagonalOracle) and not source.host:
        rule = functools.partial(diagonal_rule, source.cost)
        return RowOracle(rule, source.n_qubits, source.args, flips=True)
    return source.oracle() if isinstance(source, PauliSum) else held_matrix(source)


def as_source(source: Any, pad: bool, max_bytes: int, mesh: Mesh | None = None) -> Source:
    """The source where it lives, or on `mesh` if it can move there."""
    source, traced = unwrap(source), in_transformation()
    if isinstance(source, RowOracle):
        return trace_rules(source, mesh)
    operator = is_instance(source, "scipy.sparse.linalg", "LinearOperator")
    if operator or isinstance(source, HostOracle | DiagonalOracle) or is_netket(source):
        return _python_source(source, pad, max_bytes)
    held = source.data if is_jax_sparse(source) else source
    if not traced and mesh is None and devices.in_host_memory(held):
        if is_sparse(source):
            return _sparse_source(source, pad)
        on_host = np.asarray(source) if isinstance(source, jax.Array) else source
        array = np.asarray(as_square_array(on_host, pad, max_bytes))
        return DenseSource(array, ceil_log2(len(array)))

    def placed(array: Array) -> Array:
        # JAX has nothing longer than a double.
        too_long = isinstance(array, np.ndarray) and array.real.itemsize > 8
        array = devices.without_explicit_axes(for_jax(to_working(array) if too_long else array))
        return array if mesh is None else devices.place(array, devices.split(mesh, len(array)))

    with jax.enable_x64(jax.enable_x64.value or not traced):
        if is_jax_sparse(source) or isinstance(source, jax.Array):
            source = jax.tree.map(devices.without_explicit_axes, source)
        if is_sparse(source):
            return jax.tree.map(placed, _list_on_device(source, pad, max_bytes))
        square = as_square_array(source, pad, max_bytes)
        return DenseOnDevice(placed(square), ceil_log2(len(square)), False)
