"""PRNG keys, of either kind."""

from typing import Any

import jax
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


def as_key(data: Array) -> jax.Array:
    """A typed key from the words of any key."""
    words = data if len(data) == 2 else data[:2] ^ (data[2:] * np.uint32(0x9E3779B1))
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def host_generator(data: Array) -> np.random.Generator:
    """The stream that a key determines on the host, where `jax.random` would compile per shape."""
    if is_traced(data):
        raise TypeError("key must be concrete here. Make this call outside jit and vmap.")
    return np.random.default_rng(np.asarray(data))
