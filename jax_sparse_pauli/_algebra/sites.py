"""Strings given by the sites of their ones, in which -1 is padding."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Int, UInt32

from . import bits
from .arrays import Array

_LONGEST_NETWORK = 4
"""Up to here, unrolled exchanges are far faster than XLA's sort."""


def _sorted(sites: Array) -> Array:
    if sites.shape[-1] > _LONGEST_NETWORK:
        return jnp.sort(sites, stable=False)
    items = list(jnp.unstack(sites, axis=-1))
    for sweep in range(len(items)):
        for j in range(sweep % 2, len(items) - 1, 2):
            items[j : j + 2] = jnp.minimum(*items[j : j + 2]), jnp.maximum(*items[j : j + 2])
    return jnp.stack(items, axis=-1)


def normal_form(sites: Int[Array, "strings d"]) -> Array:
    """Ascending and without repeats, which cancel in pairs. Equal strings are then equal lists."""
    sites, position = _sorted(sites), np.arange(sites.shape[1], dtype=np.int32)[None]
    if sites.shape[1] <= _LONGEST_NETWORK:
        odd = (sites[:, :, None] == sites[:, None]).sum(axis=2, dtype=np.int32) % 2 == 1
    else:
        firsts = jnp.where(sites != jnp.roll(sites, 1, axis=1), position, 0)
        odd = (position - jax.lax.cummax(firsts, axis=1)) % 2 == 0
    last = (sites != jnp.roll(sites, -1, axis=1)) | (position == sites.shape[1] - 1)
    return _sorted(jnp.where(last & odd, sites, -1))


def _word_and_bit(sites: Array, n_bits: int) -> tuple[Array, Array]:
    place = sites + -n_bits % bits.WORD
    bit = np.uint32(2**31) >> (place % bits.WORD).astype(np.uint32)
    return jnp.maximum(place, 0) // bits.WORD, jnp.where(sites < 0, 0, bit)


def to_words(sites: Int[Array, "strings d"], n_bits: int) -> Array:
    """The packed strings of lists in normal form."""
    words = jnp.zeros((len(sites), bits.word_count(n_bits)), np.uint32)
    word, bit = _word_and_bit(sites, n_bits)
    return words.at[jnp.arange(len(sites))[:, None], word].add(bit, mode="drop")


def spell(
    sites: Int[Array, "strings d"], x: UInt32[Array, " words"], n_bits: int
) -> Bool[Array, " strings"]:
    """Whether each list in normal form is that of the packed string `x`."""
    word, bit = _word_and_bit(sites, n_bits)
    weight = (sites >= 0).sum(axis=1, dtype=np.int32)
    return ((x[word] & bit) == bit).all(axis=1) & (weight == bits.overlap(x, x))
