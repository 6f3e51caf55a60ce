"""A sum in JAX as a matrix and on states, a slice at a time, also if its strings are traced.

`apply` and `overlaps` are the two sides of Σ_t Σ_v w[t] u[v] (-1)^(z[t]·v) ψ[v ⊕ x[t]], and so each
other's transposes. Their strings are packed, and their other arrays are complex with a batch axis.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Shaped, UInt32

from .. import bits, compiled
from ..action import FEW_TERMS, slice_entries, slice_sums, to_weights
from ..arrays import Array, floor_log2, to_working
from ..indexing import ABSENT, looked_up
from ..parts import Coeffs, Strings
from ..walsh import evaluated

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
    x: UInt32[Array, "terms words"],
    z: UInt32[Array, "terms words"],
    weights: Complex[Array, "batch terms"],
    states: Complex[Array, "batch rows"],
) -> Complex[Array, "batch rows"]:
    size = states.shape[1]

    def add(total: Array, partners: Array, places: Array) -> Array:
        def entries(own: Array) -> Array:
            return slice_entries(z[places], looked_up(own, places, 0), floor_log2(size))

        return total + jax.vmap(entries)(weights) * _moved(states, partners)

    return _over_slices(jnp.asarray(bits.to_index(x)), size, add, jnp.zeros_like(states))


def overlaps(
    x: UInt32[Array, "terms words"],
    z: UInt32[Array, "terms words"],
    left: Complex[Array, "batch rows"],
    right: Complex[Array, "batch rows"],
) -> Complex[Array, "batch terms"]:
    def record(sums: Array, partners: Array, places: Array) -> Array:
        found = slice_sums(z[places], left * _moved(right, partners))
        # Each place comes once. Setting a complex128 would compile to a serial loop on a GPU.
        return jnp.asarray(sums).at[:, places].add(found, mode="drop")

    zeros = jnp.zeros_like(left, shape=(len(left), len(x)))
    return _over_slices(jnp.asarray(bits.to_index(x)), left.shape[1], record, zeros)


def _slots(x: UInt32[Array, "terms words"], size: int) -> tuple[Array, Array]:
    """The X parts that occur, as numbers, and for every number its slot among them.

    There is a slot for each X part that the sum could have, and a last one for those without terms.
    """
    room = min(len(x), size)
    occupied = jnp.zeros(size, bool).at[bits.to_index(x)].set(True)
    slots = jnp.where(occupied, occupied.cumsum(dtype=np.int32) - 1, room)
    return jnp.zeros(room + 1, np.int32).at[slots].max(jnp.arange(size, dtype=np.int32)), slots


@compiled.jit
def dense_matrix(x: Strings, z: Strings, coeffs: Coeffs) -> Complex[Array, "rows rows"]:
    """One FWHT for each slot."""
    size, x, z = 1 << x.shape[-1], bits.pack(x), bits.pack(z)
    weights, (offsets, slots) = to_weights(x, z, coeffs), _slots(x, size)
    table, rows = jnp.zeros((len(offsets), size), weights.dtype), jnp.arange(size, dtype=np.int32)
    entries = evaluated(table.at[slots[bits.to_index(x)], bits.to_index(z)].add(weights))
    return entries[slots[rows[:, None] ^ rows[None]], rows[:, None]]


@compiled.jit
def traces(
    x: Strings, z: Strings, matrices: Shaped[Array, "matrices rows rows"]
) -> Complex[Array, "matrices terms"]:
    """tr(Pρ) for each string and each ρ: the transpose of `dense_matrix`."""
    size, x, z = matrices.shape[-1], bits.pack(x), bits.pack(z)
    (offsets, slots), rows = _slots(x, size), jnp.arange(size, dtype=np.int32)
    met = to_working(matrices[:, offsets[:, None] ^ rows, rows])
    sums = evaluated(met.reshape(-1, size)).reshape(met.shape)
    return to_weights(x, z, sums[:, slots[bits.to_index(x)], bits.to_index(z)])
