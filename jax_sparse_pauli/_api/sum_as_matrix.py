"""A sum as a matrix and on states: checks, batch axes, and the choice between NumPy and JAX."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._algebra.arrays import (
    Array,
    as_numbers,
    complex_dtype,
    in_transformation,
    is_traced,
    namespace,
)
from .._algebra.parts import Parts, common_batch
from .._algebra.settings import own_settings
from .._algebra.slices import jax_loops, jax_primitives, numpy_loops
from .._backend import devices
from .._sources.framework_objects import held_state
from .._sources.stored import is_jax_sparse, is_sparse

Kernel = Callable[..., Array]


def _run(
    on_host: Kernel, in_jax: Kernel, dtype: np.dtype, batch: tuple[int, ...], *arrays: Array
) -> Array:
    """One of two kernels over the leading axes `batch`. JAX arrays give a JAX array.

    Those in host memory are still read by NumPy, which is faster and compiles nothing.
    """
    if not math.prod(batch):
        raise ValueError(f"The batch is empty: its shape is {batch}. It needs a member.")
    any_jax = namespace(*arrays) is jnp
    if any_jax and (in_transformation() or not all(map(devices.in_host_memory, arrays))):
        for _ in batch:
            in_jax = jax.vmap(in_jax)
        return in_jax(*map(devices.without_explicit_axes, arrays))
    host = list(map(np.asarray, arrays))
    members = [on_host(*(array[index] for array in host)) for index in np.ndindex(batch)]
    result = np.stack(members).reshape(*batch, *members[0].shape) if batch else members[0]
    result = result.astype(dtype, copy=False)
    return devices.placed(result, devices.home_of(arrays)) if any_jax else result


def dense_matrix(terms: Parts) -> Array:
    size = 1 << terms.n_qubits
    numpy_loops.check_matrix_fits(16 * math.prod(terms.batch) * size * size, "The dense matrix")
    dtype = complex_dtype(terms.coeffs.dtype)
    with own_settings(terms):
        return _run(numpy_loops.dense_matrix, jax_loops.dense_matrix, dtype, terms.batch, *terms)


def apply(terms: Parts, vector: Any) -> Array:
    with own_settings(terms, vector):
        return _apply(terms, as_numbers(vector, "vector"))


def _apply(terms: Parts, vector: Array) -> Array:
    if vector.shape[:1] != (1 << terms.n_qubits,):
        raise ValueError(
            f"vector must have shape (2^{terms.n_qubits}, ...), but has shape {vector.shape}."
        )
    if terms.batch and vector.ndim > 2:
        raise ValueError(
            "Every member of a batch acts on the same vector or columns, but these have shape"
            f" {vector.shape}. To give each member its own, use jax.vmap."
        )
    states = vector.reshape(len(vector), math.prod(vector.shape[1:])).T
    states = namespace(states).broadcast_to(states, (*terms.batch, *states.shape))
    dtype = jnp.promote_types(complex_dtype(terms.coeffs.dtype), vector.dtype)
    product = _run(numpy_loops.apply, jax_primitives.apply, dtype, terms.batch, *terms, states)
    return product.mT.reshape(*terms.batch, *vector.shape)


def expectation(terms: Parts, state: Any, density: bool) -> Array:
    state, density = held_state(state, density)
    if is_sparse(state) and not density:
        raise TypeError("state is sparse. Pass a dense vector, or density=True if it is a matrix.")
    with own_settings(terms, state):
        if is_sparse(state):
            return _in_sparse_matrix(terms, state)
        return (_in_matrices if density else _in_vectors)(terms, as_numbers(state, "state"))


def _paired(terms: Parts, states: Array, ndim: int) -> tuple[Parts, Array, tuple[int, ...]]:
    """Each sum with a stack of its states, which have `ndim` axes, and the shape of the answer."""
    own = states.shape[-ndim:]
    batch = common_batch(terms.batch, states.shape[:-ndim])
    if not terms.batch and states.size:
        # One sum takes all states in the same pass.
        return terms, states.reshape(-1, *own), batch
    stacks = states.reshape(*states.shape[:-ndim], 1, *own)
    return terms.broadcast(batch), namespace(states).broadcast_to(stacks, (*batch, 1, *own)), batch


def _in_vectors(terms: Parts, state: Array) -> Array:
    if state.shape[-1:] != (1 << terms.n_qubits,):
        raise ValueError(
            f"state must be a vector of length 2^{terms.n_qubits}, after any batch axes, but has"
            f" shape {state.shape}."
        )
    terms, states, batch = _paired(terms, state, 1)
    real = np.finfo(jnp.promote_types(state.dtype, np.complex64)).dtype
    dtype = jnp.promote_types(terms.coeffs.dtype, real)
    kernels = numpy_loops.expectations, jax_primitives.expectations
    return _run(*kernels, dtype, terms.batch, *terms, states).reshape(batch)[()]


def _require_matrix(terms: Parts, shape: tuple[int, ...]) -> None:
    if shape[-2:] != (1 << terms.n_qubits,) * 2:
        raise ValueError(
            f"A density matrix must have shape (2^{terms.n_qubits}, 2^{terms.n_qubits}), after any"
            f" batch axes, but state has shape {shape}. For a vector, leave out density=True."
        )


def _in_matrices(terms: Parts, state: Array) -> Array:
    _require_matrix(terms, state.shape)
    (x, z, coeffs), matrices, batch = _paired(terms, state, 2)
    dtype = jnp.promote_types(complex_dtype(coeffs.dtype), matrices.dtype)
    traces = _run(numpy_loops.traces, jax_loops.traces, dtype, x.shape[:-2], x, z, matrices)
    coeffs = devices.without_explicit_axes(coeffs)
    return (traces * coeffs[..., None, :]).sum(axis=-1).reshape(batch)[()]


def _in_sparse_matrix(terms: Parts, state: Any) -> Array:
    _require_matrix(terms, state.shape)
    if is_jax_sparse(state) or state.ndim > 2 or is_traced(terms[:2]):
        # Only SciPy's CSR can look entries up, and only for strings that are known.
        numpy_loops.check_matrix_fits(16 * math.prod(state.shape), "The dense form of state")
        return _in_matrices(terms, state.todense() if is_jax_sparse(state) else state.toarray())
    import scipy.sparse

    kernel = functools.partial(numpy_loops.traces, matrices=scipy.sparse.csr_array(state))
    dtype = jnp.promote_types(complex_dtype(terms.coeffs.dtype), state.dtype)
    traces = _run(kernel, kernel, dtype, terms.batch, *map(np.asarray, terms[:2]))
    return (traces[..., 0, :] * terms.coeffs).sum(axis=-1)
