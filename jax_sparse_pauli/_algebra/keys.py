"""PRNG keys, of either kind."""

import math
from typing import Any

import jax
import jax.extend.random
import jax.numpy as jnp
import numpy as np

from .arrays import Array, is_traced


def key_data(key: Any) -> Array:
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


def random_words(data: Array, stream: Array, shape: tuple[int, ...]) -> jax.Array:
    """Uniform 32-bit words, independent for each number `stream`.

    This is `bits(fold_in(key, stream))` in one pass of Threefry rather than two, as each pass adds
    much to the time that a traced call takes to compile.
    """
    key = data if len(data) == 2 else data[:2] ^ (data[2:] * np.uint32(0x9E3779B1))
    size = math.prod(shape)
    position = jnp.arange((size + 1) // 2, dtype=np.uint32)
    counters = jnp.concatenate([jnp.full_like(position, stream), position])
    return jax.extend.random.threefry_2x32((key[0], key[1]), counters)[:size].reshape(shape)


def subkey(data: Array, stream: Array) -> jax.Array:
    """The words of an independent key for each number `stream`."""
    return random_words(data, stream, (2,))


def host_generator(data: Array) -> np.random.Generator:
    """The stream that a key determines on the host, where `jax.random` would compile per shape."""
    if is_traced(data):
        raise TypeError("key must be concrete here. Make this call outside jit and vmap.")
    return np.random.default_rng(np.asarray(data))
