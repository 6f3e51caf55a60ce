"""From whatever a user passes as a source to a `Source`."""

import functools
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

from .._algebra.arrays import Array, as_numbers, for_jax, in_transformation, to_working
from .._algebra.optional import is_instance
from .._algebra.pauli_sum import PauliSum
from .._algebra.settings import own_settings
from .._backend import devices
from . import stored
from .answers import diagonal_rule
from .fit import Fit
from .framework_objects import held_levels, held_matrix, refuse_symbolic
from .linear_operator import OperatorSource
from .netket import NetKetSource, is_netket
from .oracles import DiagonalOracle, HostOracle, RowOracle
from .python_cost import CostSource
from .python_rule import PythonSource
from .source import Source
from .tracing import trace_rules

_FOR_A_FUNCTION = (
    " For a cost of n bits write decompose(DiagonalOracle(cost, n)), with host=True if it is plain"
    " Python. Wrap a rule for rows in RowOracle or HostOracle."
)


def as_array(matrix: Any) -> Array:
    if isinstance(matrix, str | bytes | dict) or callable(matrix) or matrix is None:
        raise TypeError(
            f"source must be a matrix or an oracle, but has type {type(matrix).__name__}."
            + (
                _FOR_A_FUNCTION
                if callable(matrix)
                else " Wrap a rule in RowOracle or HostOracle, and load a file first."
            )
        )
    if isinstance(matrix, list | tuple) and matrix:
        refuse_symbolic(first := matrix[0])
        if stored.is_sparse(first) or is_netket(first) or is_instance(first, "qutip", "Qobj"):
            raise TypeError(
                f"source is a list that holds a {type(first).__name__}. Pass one at a time, or the"
                " list to decompose_batch."
            )
        for row in matrix:
            if isinstance(row, np.ndarray):
                as_numbers(row, "The matrix")  # Joining the rows would drop a mask.
    return as_numbers(matrix, "The matrix", in_place=True)


def _python_source(source: Any, fit: Fit, max_bytes: int) -> Source:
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
        return NetKetSource(source, fit)
    return OperatorSource(source, fit.place(source.shape), max_bytes)


def _stored_on_device(matrix: Any, fit: Fit, max_bytes: int, mesh: Mesh | None) -> Source:
    def placed(array: Array) -> Array:
        # JAX has nothing longer than a double.
        too_long = isinstance(array, np.ndarray) and array.real.itemsize > 8
        array = devices.without_explicit_axes(for_jax(to_working(array) if too_long else array))
        return array if mesh is None else devices.place(array, devices.split(mesh, len(array)))

    if stored.is_jax_sparse(matrix) or isinstance(matrix, jax.Array):
        matrix = jax.tree.map(devices.without_explicit_axes, matrix)
    build = stored.sparse_on_device if stored.is_sparse(matrix) else stored.dense_on_device
    return jax.tree.map(placed, build(matrix, fit.place(matrix.shape), max_bytes))


def unwrap(source: Any) -> Any:
    """The oracle or matrix that an object stands for."""
    if isinstance(source, DiagonalOracle) and not source.host:
        rule = functools.partial(diagonal_rule, source.cost)
        return RowOracle(rule, source.n_qubits, source.args, flips=True)
    return source.oracle() if isinstance(source, PauliSum) else held_matrix(source)


def as_source(given: Any, fit: Fit, max_bytes: int, mesh: Mesh | None = None) -> Source:
    """The source where it lives, or on `mesh` if it can move there."""
    traced = in_transformation()
    # Ruling out every other kind would take longer than decomposing a small array.
    if type(given) is np.ndarray and given.dtype.kind in "biufc" and not (traced or mesh):
        return stored.dense_on_host(given, fit.place(given.shape), max_bytes)
    source = unwrap(given)
    if fit.levels is None and not fit.pad:
        fit = fit._replace(levels=held_levels(given))
    if isinstance(source, RowOracle | HostOracle | DiagonalOracle):
        fit.require_qubits(given)
    if isinstance(source, RowOracle):
        return trace_rules(source, mesh)
    operator = is_instance(source, "scipy.sparse.linalg", "LinearOperator")
    if operator or isinstance(source, HostOracle | DiagonalOracle) or is_netket(source):
        return _python_source(source, fit, max_bytes)
    matrix: Any = source if stored.is_sparse(source) else as_array(source)
    held = matrix.data if stored.is_jax_sparse(matrix) else matrix
    if not traced and mesh is None and devices.in_host_memory(held):
        build = stored.sparse_on_host if stored.is_sparse(matrix) else stored.dense_on_host
        return build(matrix, fit.place(matrix.shape), max_bytes)
    with own_settings(), jax.enable_x64(jax.enable_x64.value or not traced):
        return _stored_on_device(matrix, fit, max_bytes, mesh)
