"""PRNG keys of either kind, and the bits that they determine."""

import math
from typing import Annotated, Any

import jax
import numpy as np

from . import bits
from .arrays import Array, Count, namespace

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))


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


def random_words(key: Array, stream: Count, shape: tuple[int, ...], start: Count = 0) -> Array:
    """Uniform 32-bit words from position `start` of an independent stream for each number.

    This is JAX's generator, Threefry-2x32, and stream 0 equals `jax.random.bits`. It is spelled out
    so that NumPy draws the same bits and compiles nothing, and so that XLA makes it one kernel.
    """
    xp = namespace(key, stream, start)
    key = key if len(key) == 2 else key[:2] ^ (key[2:] * np.uint32(0x9E3779B1))
    schedule = key[:1], key[1:], key[:1] ^ key[1:] ^ np.uint32(0x1BD11BDA)
    high = xp.asarray(stream).astype(np.uint32) + schedule[0]
    low = xp.arange(math.prod(shape), dtype=np.uint32) + xp.asarray(start).astype(np.uint32)
    low = low + schedule[1]
    for number in range(1, 6):
        for rotation in _ROTATIONS[(number - 1) % 2]:
            high = high + low
            low = high ^ ((low << np.uint32(rotation)) | (low >> np.uint32(32 - rotation)))
        high, low = high + schedule[number % 3], low + (schedule[(number + 1) % 3] + number)
    return (high ^ low).reshape(shape)


def random_strings(
    key: Array, stream: Count, start: Count = 0, *, count: int, n_qubits: int
) -> Annotated[Array, "count words"]:
    """Uniform packed strings, from string number `start` of a stream."""
    n_words = bits.word_count(n_qubits)
    return bits.trim(random_words(key, stream, (count, n_words), start * n_words), n_qubits)


def subkey(key: Array, stream: Count) -> Array:
    """The words of an independent key for each number `stream`."""
    return random_words(key, stream, (2,))
