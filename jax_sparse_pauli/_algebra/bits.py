"""Bit strings: boolean `(..., n)` outside, 32-bit words `(..., ceil(n / 32))` inside kernels.

Words are big-endian and aligned right, so they sort as the row numbers do, at any n.
"""

import functools
from collections.abc import Iterable
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np

from .arrays import Array, namespace

WORD = 32


def word_count(n_bits: int) -> int:
    return -(-n_bits // WORD)


def pack(bits: Array) -> Array:
    n_bits = bits.shape[-1]
    spare = -n_bits % WORD
    if namespace(bits) is np:
        padded = np.zeros((*bits.shape[:-1], spare + n_bits), bool)
        padded[..., spare:] = bits
        return np.packbits(padded, axis=-1).view(">u4").astype(np.uint32)

    def join(piece: Array) -> Array:
        places = np.arange(piece.shape[-1], dtype=np.uint32)[::-1]
        shifted = piece.astype(np.uint32) << np.expand_dims(places, tuple(range(piece.ndim - 1)))
        return jnp.sum(shifted, axis=-1, dtype=np.uint32)

    # The short first word is packed apart, since padding it would stop XLA from fusing.
    head = WORD - spare
    first = join(bits[..., :head])[..., None]
    if n_bits == head:
        return first
    rest = bits[..., head:].reshape(*bits.shape[:-1], (n_bits - head) // WORD, WORD)
    return jnp.concatenate([first, join(rest)], axis=-1)


def unpack(words: Array, n_bits: int) -> Array:
    spare = -n_bits % WORD
    if namespace(words) is np:
        aligned = words << spare
        if spare and n_bits > WORD:
            aligned[..., :-1] |= words[..., 1:] >> (WORD - spare)
        octets = np.ascontiguousarray(aligned, ">u4").view(np.uint8)
        return np.unpackbits(octets, axis=-1, count=n_bits).view(bool)
    places = np.arange(WORD, dtype=np.uint32)[::-1]
    if n_bits <= WORD:
        return ((words >> places[spare:].reshape(*[1] * (words.ndim - 1), -1)) & 1).astype(bool)
    bits = ((words[..., None] >> places.reshape(*[1] * words.ndim, -1)) & 1).astype(bool)
    return bits.reshape(*words.shape[:-1], spare + n_bits)[..., spare:]


def unpack_transposed(words: Array, n_bits: int) -> Array:
    """`unpack(words, n_bits).T` for a list of strings, with contiguous rows."""
    if namespace(words) is jnp:
        return unpack(words, n_bits).T
    # Transposing the bytes is several times faster than transposing the bits.
    octets = np.ascontiguousarray(np.ascontiguousarray(words, ">u4").view(np.uint8).T)
    masked = octets[:, None] & (np.uint8(128) >> np.arange(8, dtype=np.uint8))[:, None]
    return masked.reshape(8 * len(octets), len(words))[-n_bits:] != 0


def trim(words: Array, n_bits: int) -> Array:
    """Random words cut down to uniform strings of `n_bits` bits."""
    mask = np.full(word_count(n_bits), 2**WORD - 1, np.uint32)
    mask[0] >>= -n_bits % WORD
    return words & mask


def unit_shifts(xp: ModuleType, n_bits: int) -> Array:
    """0, e_1, ..., e_n."""
    place = xp.arange(n_bits + 1, dtype=np.int32)[:, None] + (-n_bits % WORD - 1)
    word = np.uint32(2**31) >> (place % WORD).astype(np.uint32)
    units = xp.where(place // WORD == np.arange(word_count(n_bits)), word, 0)
    return trim(units, n_bits)


def unit_signs(z: Array, n_bits: int) -> Array:
    """The characters of packed strings at `unit_shifts`."""
    flips = unpack(z, n_bits).astype(np.int8)
    return 1 - 2 * namespace(z).pad(flips, [(0, 0), (1, 0)])


def overlap(a: Array, b: Array) -> Array:
    """The number of ones that two broadcast strings share."""
    counts = namespace(a, b).bitwise_count(a & b)
    return counts[..., 0].astype(np.int32) if a.shape[-1] == 1 else counts.sum(-1, dtype=np.int32)


def xor_of_words(words: Array) -> Array:
    if isinstance(words, jax.Array):
        return jax.lax.reduce(words, np.uint32(0), jax.lax.bitwise_xor, [words.ndim - 1])
    # NumPy reduces slowly along a short axis.
    return functools.reduce(np.bitwise_xor, (words[..., word] for word in range(words.shape[-1])))


def parity(a: Array, b: Array) -> Array:
    """The inner product modulo 2 of two broadcast strings, as uint8."""
    if namespace(a, b) is jnp:
        return jnp.bitwise_count(xor_of_words(a & b)) & 1
    # Word by word, so that the broadcast is never held for all words.
    shared = (a[..., word] & b[..., word] for word in range(a.shape[-1]))
    return np.bitwise_count(functools.reduce(np.bitwise_xor, shared)) & 1


def character(z: Array, rows: Array) -> Array:
    """The signs (-1)^(z·v), as int8."""
    return 1 - 2 * parity(z, rows).astype(np.int8)


def equal(a: Array, b: Array) -> Array:
    return a[..., 0] == b[..., 0] if a.shape[-1] == 1 else (a == b).all(axis=-1)


def sort_keys(words: Array) -> list[Array]:
    """The keys with which `lexsort` puts strings in numeric order."""
    return [words[:, word] for word in reversed(range(words.shape[-1]))]


def to_index(words: Array) -> Array:
    """Row numbers of a stored matrix, which fit a machine integer."""
    if namespace(words) is jnp:
        return words[..., -1].astype(np.int32)
    index = words[..., -1].astype(np.int64)
    return index if words.shape[-1] == 1 else index | (words[..., 0].astype(np.int64) << WORD)


def from_index(index: Array, n_bits: int) -> Array:
    low = index.astype(np.uint32)[..., None]
    if n_bits <= WORD:
        return low
    return np.concatenate([(index >> WORD).astype(np.uint32)[..., None], low], axis=-1)


def to_ints(words: Array) -> list[int]:
    """Row numbers as Python integers, at any n."""
    if words.shape[-1] == 1:
        return words[:, 0].tolist()
    return [int.from_bytes(row.tobytes(), "big") for row in words.astype(">u4")]


def from_ints(numbers: Iterable[int], n_bits: int) -> np.ndarray:
    width = word_count(n_bits)
    if width == 1:
        return np.fromiter(numbers, np.uint32)[:, None]
    octets = b"".join(number.to_bytes(4 * width, "big") for number in numbers)
    return np.frombuffer(octets, ">u4").reshape(-1, width).astype(np.uint32)
