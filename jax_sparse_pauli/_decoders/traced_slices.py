"""Sorting a rule's entries into slices, at static shapes."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._algebra import bits
from .._algebra.arrays import Array, ceil_log2


class SliceIndex(NamedTuple):
    """The X parts met so far, numbered in order of appearance."""

    x: Array
    size: Array
    order: Array
    """Their numbers in the order of their values, then the unused ones."""


def empty_index(capacity: int, n_qubits: int) -> SliceIndex:
    x = jnp.zeros((capacity, bits.word_count(n_qubits)), np.uint32)
    return SliceIndex(x, jnp.int32(0), jnp.arange(capacity, dtype=np.int32))


def _at_most(a: Array, b: Array) -> Array:
    """Whether `a <= b`, as numbers."""
    if a.shape[-1] == 1:
        return a[..., 0] <= b[..., 0]
    word = np.arange(a.shape[-1], dtype=np.int32)
    first_lower, first_higher = (jnp.where(m, word, len(word)).min(-1) for m in (a < b, a > b))
    return first_lower <= first_higher


def find(index: SliceIndex, x: Array) -> Array:
    """The number of each X part, by binary search, or the capacity if it is absent."""
    capacity = len(index.x)
    ascending = index.x[index.order]
    steps = max(ceil_log2(capacity), 1)

    def halve(step: Array, low: Array) -> Array:
        probe = low + (np.int32(1 << steps - 1) >> step)
        value = ascending.at[probe].get(mode="clip")
        return jnp.where((probe < index.size) & _at_most(value, x), probe, low)

    low = jax.lax.fori_loop(np.int32(0), np.int32(steps), halve, jnp.zeros(x.shape[:-1], np.int32))
    found = (index.size > 0) & bits.equal(ascending.at[low].get(mode="clip"), x)
    return jnp.where(found, index.order.at[low].get(mode="clip"), capacity)


def _add_some(index: SliceIndex, x: Array, missing: Array) -> SliceIndex:
    """Add one of the missing X parts from each hash bucket, which avoids sorting all entries."""
    capacity = len(index.x)
    bucket_bits = ceil_log2(4 * capacity)
    salt = index.size.astype(np.uint32) + np.arange(1, x.shape[-1] + 1, dtype=np.uint32)
    mixed = (x ^ salt * np.uint32(0x632BE5AB)) * np.uint32(0x9E3779B1)
    mixed = ((mixed ^ mixed >> 15) * np.uint32(0x85EBCA6B)).sum(axis=-1, dtype=np.uint32)
    bucket = jnp.where(missing, (mixed >> 32 - bucket_bits).astype(np.int32), 1 << bucket_bits)
    entries = jnp.arange(len(x), dtype=np.int32)
    winner = jnp.full(1 << bucket_bits, -1, np.int32).at[bucket].max(entries, mode="drop")
    places = index.size + (winner >= 0).cumsum(dtype=np.int32)
    parts = index.x.at[jnp.where(winner >= 0, places - 1, capacity)].set(x[winner], mode="drop")
    size = jnp.minimum(places[-1], capacity)
    order = jnp.lexsort([*bits.sort_keys(parts), jnp.arange(capacity) >= size])
    return SliceIndex(parts, size, order.astype(np.int32))


def locate(index: SliceIndex, x: Array, live: Array) -> tuple[SliceIndex, Array, Array]:
    """`find` after adding the `live` entries' X parts, and whether those overflowed the index."""
    capacity, shape = len(index.x), live.shape
    x, live = x.reshape(-1, x.shape[-1]), live.ravel()

    def incomplete(carry: tuple[SliceIndex, Array]) -> Array:
        return (live & (carry[1] == capacity)).any() & (carry[0].size < capacity)

    def grow(carry: tuple[SliceIndex, Array]) -> tuple[SliceIndex, Array]:
        grown = _add_some(carry[0], x, live & (carry[1] == capacity))
        return grown, find(grown, x)

    index, numbers = jax.lax.while_loop(incomplete, grow, (index, find(index, x)))
    return index, numbers.reshape(shape), (live & (numbers == capacity)).any()


def tabulate(numbers: Array, values: Array, size: int) -> Array:
    """The table `[number, row]` of a block's values. Numbers from `size` up are dropped."""
    rows = np.arange(len(values), dtype=np.int32)[:, None]
    return jnp.zeros((size, len(rows)), values.dtype).at[numbers, rows].add(values, mode="drop")
