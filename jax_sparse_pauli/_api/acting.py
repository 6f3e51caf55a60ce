"""A sum as a matrix and on states: checks, batch axes, and the choice between NumPy and JAX."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._algebra import slice_loops, slices
from .._algebra.arithmetic import Parts, common_batch
from .._algebra.arrays import Array, as_numbers, complex_dtype, for_jax, namespace, to_working
from . import acting_rules

_MOST_QUBITS_IN_JAX = 30
"""Row numbers are 32-bit integers there."""


def _each_member(
    function: Callable[..., Array], batch: tuple[int, ...], *arrays: Array, in_jax: bool
) -> Array:
    """`function` over the leading axes `batch` of all `arrays`."""
    if not batch:
        return function(*arrays)
    flat = [array.reshape(math.prod(batch), *array.shape[len(batch) :]) for array in arrays]
    if in_jax:
        results = jax.vmap(function)(*flat)
    elif len(flat[0]):
        results = np.stack([function(*member) for member in zip(*flat, strict=True)])
    else:
        raise ValueError(f"The batch is empty: its shape is {batch}. It needs at least one member.")
    return results.reshape(*batch, *results.shape[1:])


def _needs_jax(terms: Parts, state: Array) -> bool:
    in_jax = namespace(*terms, state) is jnp
    if in_jax and terms.x.shape[-1] > _MOST_QUBITS_IN_JAX:
        raise ValueError(
            f"In JAX a state has at most {_MOST_QUBITS_IN_JAX} qubits, but this one has"
            f" {terms.x.shape[-1]}. Give the sum and the state as NumPy arrays."
        )
    return in_jax


def dense_matrix(terms: Parts) -> Array:
    slices.check_matrix_fits(16 * math.prod(terms.batch) << (2 * terms.x.shape[-1]), "The matrix")
    in_jax = namespace(*terms) is jnp
    kernel = slice_loops.dense_matrix if in_jax else slices.dense_matrix
    return _each_member(kernel, terms.batch, *terms, in_jax=in_jax)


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
    in_jax, columns = _needs_jax(terms, vector), vector.reshape(len(vector), -1)
    dtype = jnp.promote_types(complex_dtype(terms.coeffs.dtype), vector.dtype)

    def member(*parts: Array) -> Array:
        if in_jax:
            return acting_rules.apply(*parts, columns)
        return slices.apply(*parts, columns).astype(dtype, copy=False)

    product = _each_member(member, terms.batch, *terms, in_jax=in_jax)
    return product.reshape(*terms.batch, *vector.shape)


def expectation(terms: Parts, state: Any) -> Array:
    state, n_qubits = for_jax(as_numbers(state, "state")), terms.x.shape[-1]
    if state.shape[-1:] != (1 << n_qubits,):
        raise ValueError(
            f"state must be a vector of length 2^{n_qubits}, after any batch axes, but has shape"
            f" {state.shape}."
        )
    batch, in_jax = common_batch(terms.batch, state.shape[:-1]), _needs_jax(terms, state)
    if not math.prod(batch):
        raise ValueError(f"The batch is empty: its shape is {batch}. It needs at least one member.")

    def member(x: Array, z: Array, coeffs: Array, states: Array) -> Array:
        flat = states.reshape(-1, states.shape[-1])
        if in_jax:
            # The state is read in the precision of the result.
            flat = jnp.asarray(flat, jnp.result_type(coeffs, flat))
        means = acting_rules.means(x, z, flat) if in_jax else slices.means(x, z, flat)
        return (means * coeffs[None]).sum(axis=1).reshape(states.shape[:-1])[()]

    if not terms.batch:
        return member(*terms, state)
    state = namespace(state).broadcast_to(state, (*batch, state.shape[-1]))
    return _each_member(member, batch, *terms.broadcast(batch), state, in_jax=in_jax)
