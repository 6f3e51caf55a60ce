"""Sums and look-ups by index, and finding equal strings, for NumPy and JAX arrays alike.

An index past the end of an array marks an item that is left out.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Int, Shaped, UInt32

from . import bits
from .arrays import Array, Count, ceil_log2, namespace

ABSENT = 2**30
"""An index past the end of any table."""
_MOST_COMPARISONS = 2**19
"""Up to here, comparing all pairs in one kernel beats a dozen kernels that hash."""
_HASH_LEVELS = 4
"""At a load of 1/4 the chance to be left over squares at each level, and is then near 1e-14."""
_FEWEST_HASH_BITS = 11
"""Two keys then collide at all levels with a chance of 2^-44, however few keys there are."""


def looked_up(array: Shaped[Array, "items"], index: Count, missing: int) -> Array:
    """`array[index]`, with `missing` for an index past the end."""
    if namespace(array, index) is np:
        return np.append(array, np.array(missing, array.dtype)).take(index, mode="clip")
    if not len(array):
        return jnp.full(jnp.shape(index), missing, array.dtype)
    return jnp.asarray(array).at[index].get(mode="fill", fill_value=missing)


def scatter_add(index: Array, values: Array, size: int) -> Array:
    """Sums of `values` by `index`, in an array of length `size`. Booleans are counted."""
    values = values.astype(np.int32) if values.dtype == bool else values
    if namespace(index, values) is jnp:
        return jnp.zeros(size, values.dtype).at[index].add(values, mode="drop")
    total = np.zeros(size + 1, values.dtype)
    np.add.at(total, np.minimum(index, size).ravel(), values.ravel())
    return total[:size]


def _hashed(keys: Array, level: Count, n_bits: int) -> Array:
    """`n_bits` bits of each key, by the multipliers of MurmurHash3, unrelated between levels."""
    xp, n_words = namespace(keys), keys.shape[1]
    salts = (level * n_words + xp.arange(1, n_words + 1, dtype=np.int32)).astype(np.uint32)
    mixed = (keys ^ (salts[None] * np.uint32(0x9E3779B1))) * np.uint32(0xCC9E2D51)
    mixed = (mixed ^ (mixed >> 16)) * np.uint32(0x85EBCA6B)
    mixed = (mixed ^ (mixed >> 13)) * np.uint32(0xC2B2AE35)
    return (bits.xor_of_words(mixed) >> (32 - n_bits)).astype(np.int32)


def first_equal(
    keys: UInt32[Array, "items words"],
    live: Bool[Array, "items"],
    most_distinct: int,
    among: int | None = None,
) -> Int[Array, "items"]:
    """For each live key the position of its first copy, or `ABSENT` if none is in `keys[:among]`.

    Each slot of a hash table goes to the first key that asks for it, and the others ask again at
    the next level. Unlike a sort this is linear, and in JAX it takes a fixed number of steps: there
    keys may be left `ABSENT` if far more than `most_distinct` differ.
    """
    size, among = len(keys), len(keys) if among is None else among
    n_bits = max(ceil_log2(4 * most_distinct), _FEWEST_HASH_BITS)
    if namespace(keys, live) is np:
        return _first_equal_on_host(np.asarray(keys), live, n_bits, among)
    position = jnp.arange(size, dtype=np.int32)
    if keys.size * among <= _MOST_COMPARISONS:
        same = bits.equal(keys[:, None], keys[None, :among]) & live[:, None] & live[None, :among]
        return jnp.where(same, position[None, :among], ABSENT).min(axis=1, initial=ABSENT)

    def settle(level: Count, first: jax.Array) -> jax.Array:
        slot, pending = _hashed(keys, level, n_bits), live & (first == ABSENT)
        bids = jnp.where(pending, position, ABSENT)[:among]
        winners = jnp.full(1 << n_bits, ABSENT, np.int32)
        winner = winners.at[slot[:among]].min(bids, mode="promise_in_bounds")[slot]
        same = bits.equal(jnp.take(keys, winner, axis=0, mode="clip"), keys)
        return jnp.where(pending & same, winner, first)

    return jax.lax.fori_loop(0, _HASH_LEVELS, settle, jnp.full(size, ABSENT, np.int32))


def _first_equal_on_host(keys: np.ndarray, live: Array, n_bits: int, among: int) -> Array:
    """The same levels, each for the keys that are left, until none is."""
    first, pending, level = np.full(len(keys), ABSENT, np.int32), live.nonzero()[0], 0
    while n_bids := pending.searchsorted(among):
        some = keys.take(pending, axis=0)
        slot, winners = _hashed(some, level, n_bits), np.full(1 << n_bits, ABSENT, np.int32)
        np.minimum.at(winners, slot[:n_bids], pending[:n_bids].astype(np.int32))
        first[pending] = winner = winners.take(slot)
        lost = ~bits.equal(keys.take(winner, axis=0, mode="clip"), some) & (winner != ABSENT)
        pending, level = pending[lost], level + 1
        first[pending] = ABSENT
    return first
