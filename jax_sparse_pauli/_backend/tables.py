"""Tables: arrays, or tuples of arrays, whose first axis runs over the same items.

A NumPy table follows its data. A JAX table keeps a static length and is padded with zeros.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Inexact, Int, Shaped

from .._algebra.arrays import Array, Count, is_complex, namespace
from .._algebra.indexing import ABSENT, scatter_add

T = TypeVar("T")
_LARGEST_DENSE_PRODUCT = 2**13
"""Up to this many elements, building a SciPy matrix costs more than multiplying by zeros."""
_LONG_WINDOW = 512
"""From here on, adding a slice at a time beats listing the place of every value."""


def each(function: Callable[..., Any], *trees: Any) -> Any:
    """`jax.tree.map` for an array or a flat tuple of arrays, at a fifth of its overhead."""
    if not isinstance(trees[0], tuple):
        return function(*trees)
    return getattr(trees[0], "_make", tuple)(map(function, *trees))


def length_of(tree: Any) -> int:
    return len(tree[0] if isinstance(tree, tuple) else tree)


def padded(tree: T, length: int) -> T:
    """Each array with zeros added along its first axis, up to `length`."""

    def pad(array: Array) -> Array:
        xp = namespace(array)
        spare = xp.zeros((max(length - len(array), 0), *array.shape[1:]), array.dtype)
        return xp.concatenate([array, spare]) if len(spare) else array

    return each(pad, tree)


def fitted(tree: T, length: int) -> T:
    """Each array cut or padded to `length`."""
    return padded(taken(tree, slice(length)), length)


def joined(*trees: T) -> T:
    return each(lambda *arrays: namespace(*arrays).concatenate(arrays), *trees)


def taken(tree: T, index: Count | slice) -> T:
    if isinstance(index, np.ndarray) and index.dtype != bool:
        # Several times faster than indexing, for a table with more than one axis.
        return each(lambda array: array.take(index, axis=0), tree)
    return each(lambda array: array[index], tree)


def narrowed(mask: Bool[Array, "items"]) -> Array | slice:
    """An index that includes the items of `mask`. Static shapes gain nothing by leaving others."""
    return mask.nonzero()[0] if namespace(mask) is np else slice(None)


def updated(tree: T, index: Array | slice, new: T) -> T:
    """`tree` with `new` items at an index from `narrowed`."""
    if isinstance(index, slice):
        return new

    def update(array: np.ndarray, items: np.ndarray) -> np.ndarray:
        array = array.copy()
        array[index] = items
        return array

    return each(update, tree, new)


def largest(tree: T, sizes: Float[Array, "items"], length: int) -> T:
    """The items of nonzero size: all of them in NumPy, and the `length` largest in JAX."""
    if namespace(sizes) is np:
        return compacted(tree, sizes > 0, length)
    return taken(tree, jnp.argsort(-sizes)[:length])


def compacted(tree: T, kept: Bool[Array, "items"], length: int) -> T:
    """The items where `kept` holds: all of them in NumPy, and the first `length` in JAX."""
    if namespace(kept) is np:
        return taken(tree, kept.nonzero()[0])
    # One sort compiles several times faster than a cumulative sum and a scatter.
    index = jnp.where(kept, jnp.arange(len(kept), dtype=np.int32), ABSENT)
    index = jnp.sort(index, stable=False)[:length]
    gathered = each(lambda a: jnp.asarray(a).at[index].get(mode="fill", fill_value=0), tree)
    return padded(gathered, length)


def written(table: Inexact[Array, "size"], start: Count, values: Shaped[Array, "length"]) -> Array:
    """`table` with as many `values` as fit from `start` on. `table` is used up."""
    if namespace(table, start, values) is jnp:
        return jnp.asarray(table).at[start + jnp.arange(len(values))].add(values, mode="drop")
    table = np.asarray(table, np.result_type(table, values))
    table[start : start + len(values)] = values[: len(table) - start]
    return table


def add_windows(
    table: Inexact[Array, "size"],
    starts: Int[Array, "windows"],
    values: Shaped[Array, "windows length"],
) -> Array:
    """`table` with each row of `values` added from its start on. `table` is used up."""
    if namespace(table, starts, values) is jnp:
        axes = jax.lax.ScatterDimensionNumbers((1,), (), (0,))
        return jax.lax.scatter_add(
            table, starts[:, None], values.astype(table.dtype), axes, mode="drop"
        )
    table = np.asarray(table, np.result_type(table, values))
    inside = starts < len(table)
    if not inside.all():
        starts, values = starts[inside], values[inside]
    if (length := values.shape[1]) >= _LONG_WINDOW:
        for start, window in zip(starts.tolist(), values, strict=True):
            table[start : start + length] += window
        return table
    places = starts if length == 1 else starts[:, None] + np.arange(length)
    np.add.at(table, places.ravel(), values.ravel())
    return table


def combine(
    table: Inexact[Array, "size columns"],
    index: Int[Array, "items copies"],
    factors: Inexact[Array, "items copies"],
    signs: Int[Array, "items columns"],
) -> Array:
    """`table`, whose row `index[i, j]` receives `factors[i, j] * signs[i]`."""
    if namespace(table, index, factors, signs) is jnp:
        return jnp.asarray(table).at[index].add(factors[:, :, None] * signs[:, None], mode="drop")
    size, wanted = len(table), (index < len(table)).any(axis=1)
    if not wanted.any():
        return table
    if not wanted.all():
        index, factors, signs = index[wanted], factors[wanted], signs[wanted]
    index, (items, copies), real_signs = np.minimum(index, size), index.shape, signs.astype(float)

    def product(part: Array) -> np.ndarray:
        if size * items <= _LARGEST_DENSE_PRODUCT:
            matrix = np.zeros((size + 1, items))
            matrix[index, np.arange(items)[:, None]] = part
            return matrix[:size] @ real_signs
        import scipy.sparse

        arrays = part.ravel(), index.ravel(), copies * np.arange(items + 1)
        return (scipy.sparse.csc_array(arrays, shape=(size + 1, items)) @ real_signs)[:size]

    # Two real products take half the work of a complex one.
    total = np.array(table, np.result_type(table, factors))
    total.real += product(factors.real)
    if is_complex(factors):
        total.imag += product(factors.imag)
    return total


def numbered_items(numbers: Int[Array, "items"], length: int) -> Array:
    """The positions of the items that `numbers` counts off from 0. JAX gives the first `length`."""
    if namespace(numbers) is np:
        return np.flatnonzero(numbers != ABSENT)
    return scatter_add(numbers, jnp.arange(len(numbers), dtype=np.int32), length)


def top(sizes: Float[Array, "items"], count: int) -> Int[Array, "_"]:
    """The positions of the `count` largest sizes, in descending order. NumPy leaves out zeros."""
    if namespace(sizes) is jnp:
        return jax.lax.top_k(sizes, min(count, len(sizes)))[1]
    index = np.flatnonzero(sizes > 0)
    if len(index) > count:
        index = index[np.argpartition(-sizes[index], count)[:count]]
    return index[np.argsort(-sizes[index], kind="stable")]
