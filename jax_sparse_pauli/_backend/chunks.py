"""Work on the items of a long table, a chunk at a time, so that memory stays bounded.

`cost` counts the numbers that one item takes, and items that are not `live` may be skipped.
"""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool

from .._algebra.arrays import Array, floor_log2, namespace
from .tables import each, joined, padded, taken

T = TypeVar("T")
_CHUNK_COST = 2**22
"""The numbers that one chunk takes: some tens of MiB."""
_CACHED_COST = 2**18
"""NumPy makes many passes over a chunk, which are faster while it fits the cache."""


def _static_chunks(tree: T, live: Array, cost: int) -> tuple[T, Any]:
    """JAX tables with a new leading axis of chunks, and whether each chunk has a live item."""
    size = 1 << floor_log2(_CHUNK_COST // cost)
    length = -(-len(live) // size) * size
    cut = each(
        lambda array: array.reshape(length // size, size, *array.shape[1:]), padded(tree, length)
    )
    return cut, padded(live, length).reshape(-1, size).any(axis=1)


def _live_chunks(tree: T, index: np.ndarray, size: int) -> Iterator[T]:
    for start in range(0, len(index) or 1, size := max(size, 1)):
        yield taken(tree, index[start : start + size])


def map_chunks(function: Callable[[Any], T], tree: Any, live: Bool[Array, "items"], cost: int) -> T:
    """A function of each item. One that is skipped gets zeros."""
    if namespace(live) is np:
        index = np.flatnonzero(live)

        def in_place(part: np.ndarray) -> np.ndarray:
            whole = np.zeros((len(live), *part.shape[1:]), part.dtype)
            whole[index] = part
            return whole

        results = joined(*map(function, _live_chunks(tree, index, _CACHED_COST // cost)))
        return results if len(index) == len(live) else each(in_place, results)
    if len(live) * cost <= _CHUNK_COST:
        return function(tree)
    chunks, wanted = _static_chunks(tree, live, cost)
    function = jax.jit(function, inline=True)
    zeros = each(jnp.zeros_like, jax.eval_shape(function, taken(chunks, 0)))
    results = jax.lax.map(
        lambda pair: jax.lax.cond(pair[1], function, lambda _: zeros, pair[0]), (chunks, wanted)
    )
    return each(lambda array: array.reshape(-1, *array.shape[2:])[: len(live)], results)


def reduce_chunks(
    step: Callable[[T, Any], T], total: T, tree: Any, live: Bool[Array, "items"], cost: int
) -> T:
    """`step(total, items)` for all items."""
    if namespace(live) is np:
        for chunk in _live_chunks(tree, np.flatnonzero(live), _CHUNK_COST // cost):
            total = step(total, chunk)
        return total
    if len(live) * cost <= _CHUNK_COST:
        return step(total, tree)

    def add(total: T, pair: tuple[Any, Array]) -> tuple[T, None]:
        return jax.lax.cond(pair[1], step, lambda total, _: total, total, pair[0]), None

    return jax.lax.scan(add, total, _static_chunks(tree, live, cost))[0]
