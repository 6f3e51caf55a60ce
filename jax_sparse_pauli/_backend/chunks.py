"""Work on the items of a long table, a piece at a time."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from .._algebra.arrays import Array, floor_log2, namespace
from .tables import each, joined, length_of, padded, taken

T = TypeVar("T")
_PIECE_COST = 2**22
"""The numbers that one piece takes: some tens of MiB."""


def _pieces(tree: T, live: Array, cost: int) -> tuple[T, Any]:
    """JAX tables with a new leading axis of pieces, and whether each piece has a live item."""
    size = 1 << floor_log2(_PIECE_COST // cost)
    length = -(-len(live) // size) * size
    cut = each(lambda array: array.reshape(-1, size, *array.shape[1:]), padded(tree, length))
    return cut, padded(live, length).reshape(-1, size).any(axis=1)


def _on_host_in_pieces(tree: T, cost: int) -> Iterator[T]:
    size = max(_PIECE_COST // cost, 1)
    return (taken(tree, slice(start, start + size)) for start in range(0, length_of(tree), size))


def in_pieces(function: Callable[[Any], T], tree: Any, live: Array, cost: int) -> T:
    """An itemwise function, in pieces that bound memory. Items that are not live may get zeros.

    `cost` counts the numbers that one item takes.
    """
    if len(live) * cost <= _PIECE_COST:
        return function(tree)
    if namespace(live) is np:
        return joined(*map(function, _on_host_in_pieces(tree, cost)))
    pieces, wanted = _pieces(tree, live, cost)
    function = jax.jit(function, inline=True)
    zeros = each(jnp.zeros_like, jax.eval_shape(function, taken(pieces, 0)))
    results = jax.lax.map(
        lambda pair: jax.lax.cond(pair[1], function, lambda _: zeros, pair[0]), (pieces, wanted)
    )
    return each(lambda array: array.reshape(-1, *array.shape[2:])[: len(live)], results)


def over_pieces(step: Callable[[T, Any], T], carry: T, tree: Any, live: Array, cost: int) -> T:
    """The same for a function that adds items to `carry`."""
    if len(live) * cost <= _PIECE_COST:
        return step(carry, tree)
    if namespace(live) is np:
        return functools.reduce(step, _on_host_in_pieces(tree, cost), carry)

    def add(carry: T, pair: tuple[Any, Array]) -> tuple[T, None]:
        return jax.lax.cond(pair[1], step, lambda carry, _: carry, carry, pair[0]), None

    return jax.lax.scan(add, carry, _pieces(tree, live, cost))[0]
