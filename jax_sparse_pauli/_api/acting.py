"""A sum as a matrix and on states: checks, batch axes, and the choice between NumPy and JAX."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._algebra import slice_loops, slices
from .._algebra.arithmetic import Parts, common_batch
from .._algebra.arrays import (
    Array,
    as_numbers,
    complex_dtype,
    for_jax,
    in_transformation,
    namespace,
)
from .._backend import devices
from . import acting_rules
from .members import is_on_host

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
    if any_jax and (in_transformation() or not is_on_host(arrays)):
        for _ in batch:
            in_jax = jax.vmap(in_jax)
        return in_jax(*map(devices.without_explicit_axes, arrays))
    host = list(map(np.asarray, arrays))
    members = [on_host(*(array[index] for array in host)) for index in np.ndindex(batch)]
    result = np.stack(members).reshape(*batch, *members[0].shape) if batch else members[0]
    result = result.astype(dtype, copy=False)
    return devices.placed(result, devices.home_of(arrays)) if any_jax else result


def _with_axes(states: Array, batch: tuple[int, ...]) -> Array:
    return namespace(states).broadcast_to(states, (*batch, *states.shape[-2:])) if batch else states


def dense_matrix(terms: Parts) -> Array:
    size = 1 << terms.x.shape[-1]
    slices.check_matrix_fits(16 * math.prod(terms.batch) * size * size, "The dense matrix")
    dtype = complex_dtype(terms.coeffs.dtype)
    return _run(slices.dense_matrix, slice_loops.dense_matrix, dtype, terms.batch, *terms)


def apply(terms: Parts, vector: Any) -> Array:
    vector, n_qubits = for_jax(as_numbers(vector, "vector")), terms.x.shape[-1]
    if vector.shape[:1] != (1 << n_qubits,):
        raise ValueError(
            f"vector must have shape (2^{n_qubits}, ...), but has shape {vector.shape}."
        )
    if terms.batch and vector.ndim > 2:
        raise ValueError(
            "Every member of a batch acts on the same vector or columns, but these have shape"
            f" {vector.shape}. To give each member its own, use jax.vmap."
        )
    states = _with_axes(vector.reshape(len(vector), math.prod(vector.shape[1:])).T, terms.batch)
    dtype = jnp.promote_types(complex_dtype(terms.coeffs.dtype), vector.dtype)
    product = _run(slices.apply, acting_rules.apply, dtype, terms.batch, *terms, states)
    return product.mT.reshape(*terms.batch, *vector.shape)


def expectation(terms: Parts, state: Any) -> Array:
    state, n_qubits = for_jax(as_numbers(state, "state")), terms.x.shape[-1]
    if state.shape[-1:] != (1 << n_qubits,):
        raise ValueError(
            f"state must be a vector of length 2^{n_qubits}, after any batch axes, but has shape"
            f" {state.shape}."
        )
    batch = common_batch(terms.batch, state.shape[:-1])
    if terms.batch or not state.size:
        terms, states = terms.broadcast(batch), _with_axes(state[..., None, :], batch)
    else:
        # One sum takes all states in the same pass.
        states = state.reshape(-1, state.shape[-1])
    real = np.finfo(jnp.promote_types(state.dtype, np.complex64)).dtype
    dtype = jnp.promote_types(terms.coeffs.dtype, real)
    values = _run(
        slices.expectations, acting_rules.expectations, dtype, terms.batch, *terms, states
    )
    return values.reshape(batch)[()]
