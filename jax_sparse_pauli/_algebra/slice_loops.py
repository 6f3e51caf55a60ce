"""A sum in JAX as a matrix and on states, a slice at a time, also if its strings are traced.

`apply` and `overlaps` are the two sides of Σ_t Σ_v w[t] u[v] (-1)^(z[t]·v) ψ[v ⊕ x[t]], and so each
other's transposes. Their strings are packed, and their other arrays are complex with a batch axis.
"""

import functools
from collections.abc import Callable
from typing import Annotated

import jax
import jax.numpy as jnp
import numpy as np

from . import bits, compiled
from .action import FEW_TERMS, slice_entries, slice_sums, to_weights
from .arrays import Array, floor_log2
from .indexing import ABSENT, looked_up
from .walsh import spectrum

_MOST_ROWS = 2**30
"""Row numbers are 32-bit integers."""
_WINDOW = 8
"""The terms of a small slice that are taken at once. Most slices of a molecule have 4 or 8."""


def _over_slices(
    offsets: jax.Array, size: int, step: Callable[[Array, Array, Array], Array], carry: Array
) -> Array:
    """`step(carry, partners, places)` for windows of terms that share an X part x.

    `partners` is v ⊕ x for every row v, and `places` is padded with `ABSENT`. One loop takes the
    slices that are worth an FWHT, and another the rest.
    """
    if size > _MOST_ROWS:
        raise ValueError(
            f"Compiled JAX takes states of up to {floor_log2(_MOST_ROWS)} qubits, but this one has"
            f" {floor_log2(size)}. Give the sum and the state as NumPy arrays."
        )
    count = len(offsets)
    crowded = jnp.zeros(size, np.int32).at[offsets].add(1)[offsets] > FEW_TERMS
    order = jnp.lexsort([offsets, ~crowded]).astype(np.int32)

    def window(width: int, loop: tuple[Array, Array]) -> tuple[Array, Array]:
        start, carry = loop
        places = looked_up(order, start + jnp.arange(width, dtype=np.int32), ABSENT)
        parts = looked_up(offsets, places, -1)
        alike, partners = parts == parts[0], jnp.arange(size, dtype=np.int32) ^ parts[0]
        carry = step(carry, partners, jnp.where(alike, places, ABSENT))
        return start + alike.sum(dtype=np.int32), carry

    def run(width: int, stop: Array | int, loop: tuple[Array, Array]) -> tuple[Array, Array]:
        return jax.lax.while_loop(lambda now: now[0] < stop, functools.partial(window, width), loop)

    # Under shard_map, the position must vary between devices if the strings do.
    loop: tuple[Array, Array] = jnp.zeros_like(order, shape=()), carry
    if count > FEW_TERMS:
        loop = run(min(count, max(size, FEW_TERMS)), crowded.sum(), loop)
    return run(min(count, _WINDOW), count, loop)[1] if count else carry


def _moved(states: Array, partners: Array) -> Array:
    return jnp.asarray(states).at[:, partners].get(mode="promise_in_bounds")


def apply(
    x: Array,
    z: Array,
    weights: Annotated[Array, "batch terms"],
    states: Annotated[Array, "batch 2^n"],
) -> Annotated[Array, "batch 2^n"]:
    size = states.shape[1]

    def add(total: Array, partners: Array, places: Array) -> Array:
        def entries(own: Array) -> Array:
            return slice_entries(z[places], looked_up(own, places, 0), floor_log2(size))

        return total + jax.vmap(entries)(weights) * _moved(states, partners)

    return _over_slices(jnp.asarray(bits.to_index(x)), size, add, jnp.zeros_like(states))


def overlaps(
    x: Array, z: Array, left: Annotated[Array, "batch 2^n"], right: Annotated[Array, "batch 2^n"]
) -> Annotated[Array, "batch terms"]:
    def record(sums: Array, partners: Array, places: Array) -> Array:
        found = slice_sums(z[places], left * _moved(right, partners))
        return jnp.asarray(sums).at[:, places].set(found, mode="drop")

    zeros = jnp.zeros_like(left, shape=(len(left), len(x)))
    return _over_slices(jnp.asarray(bits.to_index(x)), left.shape[1], record, zeros)


@compiled.jit
def dense_matrix(x: Array, z: Array, coeffs: Array) -> Array:
    """One FWHT for each X part that the sum could have."""
    size, x, z = 1 << x.shape[-1], bits.pack(x), bits.pack(z)
    weights, offsets, room = to_weights(x, z, coeffs), bits.to_index(x), min(len(x), size)
    rows = jnp.arange(size, dtype=np.int32)
    occupied = jnp.zeros(size, bool).at[offsets].set(True)
    # The last slot stays empty, and serves all X parts without terms.
    slots = jnp.where(occupied, occupied.cumsum(dtype=np.int32) - 1, room)
    table = jnp.zeros((room + 1, size), weights.dtype)
    entries = spectrum(table.at[slots[offsets], bits.to_index(z)].add(weights)) * size
    return entries[slots[rows[:, None] ^ rows[None]], rows[:, None]]
