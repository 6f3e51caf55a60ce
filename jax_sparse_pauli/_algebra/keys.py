"""PRNG keys of either kind, and the bits that they determine."""

import math
from typing import Annotated, Any

import jax
import numpy as np

from . import bits
from .arrays import Array, Count, namespace

_ROTATIONS = [
    [(np.array(r, np.uint32), np.array(32 - r, np.uint32)) for r in group]
    for group in ((13, 15, 26, 6), (17, 29, 16, 24))
]


def key_data(key: Any) -> Annotated[Array, "2 or 4"]:
    """The words of a typed or raw key. `None` stands for `jax.random.key(0)`."""
    if key is None:
        return np.zeros(2, np.uint32)
    if isinstance(key, jax.Array) and jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key):
        if key.shape == ():
            return jax.random.key_data(key)
    elif getattr(key, "dtype", None) == np.uint32 and key.shape in [(2,), (4,)]:
        return key
    given = f"an array of shape {key.shape}" if hasattr(key, "shape") else repr(key)
    raise TypeError(f"key must be one JAX PRNG key, such as jax.random.key(0), but is {given}.")


def _threefry(key: Array, high: Array, low: Array) -> Array:
    """JAX's generator, Threefry-2x32, at broadcast counters of two words.

    It is spelled out so that NumPy draws the same bits and compiles nothing, and so that XLA makes
    it one kernel.
    """
    key = key if len(key) == 2 else key[:2] ^ (key[2:] * np.uint32(0x9E3779B1))
    schedule = key[:1], key[1:], key[:1] ^ key[1:] ^ np.uint32(0x1BD11BDA)
    high, low = high.astype(np.uint32) + schedule[0], low.astype(np.uint32) + schedule[1]
    for number in range(1, 6):
        for left, right in _ROTATIONS[(number - 1) % 2]:
            high = high + low
            low = high ^ ((low << left) | (low >> right))
        high, low = high + schedule[number % 3], low + (schedule[(number + 1) % 3] + number)
    return high ^ low


def random_words(key: Array, stream: Count, shape: tuple[int, ...]) -> Array:
    """Uniform 32-bit words, independent for each `stream`. Stream 0 equals `jax.random.bits`."""
    xp = namespace(key, stream)
    return _threefry(key, xp.asarray(stream), xp.arange(math.prod(shape))).reshape(shape)


def random_strings(
    key: Array, stream: Count, start: Count = 0, *, count: int, n_qubits: int
) -> Annotated[Array, "count words"]:
    """Uniform packed strings from number `start` of a stream, apart from all of `random_words`."""
    xp, n_words = namespace(key, stream, start), bits.word_count(n_qubits)
    number = (start + xp.arange(count, dtype=np.int32)).astype(np.uint32) | np.uint32(2**31)
    words = _threefry(key, number[:, None], stream * n_words + xp.arange(n_words, dtype=np.int32))
    return bits.trim(words, n_qubits)


def signed_factors(words: Array) -> Array:
    """Random words as numbers of either sign, between 1 and 2 in size."""
    fraction = words.astype(np.int32) / 2.0**31
    return fraction + namespace(words).where(fraction < 0, -1, 1)


def subkey(key: Array, stream: Count) -> Array:
    """The words of an independent key for each number `stream`."""
    return random_words(key, stream, (2,))
