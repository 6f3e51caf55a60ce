"""PRNG keys of either kind, and the bits that they determine."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, UInt32

from . import bits
from .arrays import Array, Count, namespace
from .jax_core import threefry2x32_p

_KEY_SHAPES = [(1,), (2,), (4,)]
"""Those of the words of JAX's generators."""


def key_data(key: Any) -> UInt32[Array, "words"]:
    """The words of a typed or raw key. `None` stands for `jax.random.key(0)`."""
    if key is None:
        return np.zeros(2, np.uint32)
    if isinstance(key, jax.Array) and jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key):
        if key.shape == ():
            return jax.random.key_data(key)
    elif getattr(key, "dtype", None) == np.uint32 and key.shape in _KEY_SHAPES:
        return key
    given = f"an array of shape {key.shape}" if hasattr(key, "shape") else repr(key)
    raise TypeError(f"key must be one JAX PRNG key, such as jax.random.key(0), but is {given}.")


def _draw(
    key: Array, stream: Count, start: Count, count: int, width: int, lane: int = 0
) -> UInt32[Array, "_ _"]:
    """Rows `start` to `start + count` of a table of uniform words for each stream and lane.

    Both generators work by counters, so any rows can be drawn again. NumPy's compiles nothing.
    """
    if namespace(key, stream, start) is np:
        first, skipped = divmod(int(start) * width, 8)
        seed = int.from_bytes(np.asarray(key, "<u4").tobytes(), "little")
        philox = np.random.Philox(key=seed, counter=[first, int(stream), lane, 0])
        words = philox.random_raw((skipped + count * width + 1) // 2).view(np.uint32)
        return words[skipped : skipped + count * width].reshape(count, width)
    key = key[:2] ^ (key[2:] * np.uint32(0x9E3779B1)) if len(key) == 4 else key
    counters = start + jnp.arange(count)[:, None], stream + (jnp.arange(width)[None] << 16)
    # Stacked, so that vmap batches both or neither: JAX cannot lower the primitive otherwise.
    high, low = jnp.stack(jnp.broadcast_arrays(*(part.astype(np.uint32) for part in counters)))
    high |= np.uint32(lane << 31)
    return threefry2x32_p.bind(key[0], key[-1], high, low)[0]


def random_words(key: Array, stream: Count, count: int) -> UInt32[Array, "count"]:
    """Uniform 32-bit words, independent for each `stream`, and of all `random_strings`."""
    return _draw(key, stream, 0, count, 1, lane=1)[:, 0]


def random_strings(
    key: Array, stream: Count, start: Count = 0, *, count: int, n_qubits: int
) -> UInt32[Array, "count words"]:
    """Uniform packed strings, from number `start` of a stream."""
    return bits.trim(_draw(key, stream, start, count, bits.word_count(n_qubits)), n_qubits)


def signed_factors(words: UInt32[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Random words as numbers of either sign, between 1 and 2 in size."""
    fraction = words.astype(np.int32) / 2.0**31
    return fraction + namespace(words).where(fraction < 0, -1, 1)


def subkey(key: Array, stream: Count) -> UInt32[Array, "2"]:
    """The words of an independent key for each number `stream`."""
    return random_words(key, stream, 2)
