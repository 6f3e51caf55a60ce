"""The members of a batch of sources, and going through them in turn."""

import math
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import numpy as np

from .._algebra.arrays import Array, as_numbers, epsilon, for_jax, namespace
from .._algebra.optional import is_instance
from .._algebra.settings import own_settings
from .._backend import devices, progress
from .._solvers.exact.stacks import of_member
from .._sources.convert import as_array
from .._sources.framework_objects import held_matrix
from .._sources.stored import is_jax_sparse, is_sparse, sparse_member

T = TypeVar("T")
Index = tuple[int, ...]
_ARRAYS = [("pandas", "DataFrame"), ("torch", "Tensor"), ("sympy", "MatrixBase")]


def is_on_host(matrices: Any) -> bool:
    return all(map(devices.in_host_memory, jax.tree.leaves(matrices)))


def _member(sources: Any, index: Index) -> Any:
    if isinstance(sources, list):
        return sources[index[0]]
    if is_sparse(sources) and not is_jax_sparse(sources):
        return sources[index]
    with own_settings(sources):
        if is_jax_sparse(sources):
            return sparse_member(sources, index)
        return jax.tree.map(lambda array: array[*index, ...], sources)


def for_member(function: Callable[[Any, Index], T], sources: Any, index: Index) -> T:
    """`function(member, index)`, for a list, a dense or sparse array, or a batched `RowOracle`."""
    try:
        with progress.shown(False):
            return function(_member(sources, index), index)
    except Exception as error:
        of_member(error, index)
        raise


def each_member(function: Callable[[Any, Index], T], sources: Any, batch: Index) -> Iterator[T]:
    for index in np.ndindex(batch):
        yield for_member(function, sources, index)
        progress.advance("matrices", 1, math.prod(batch))


def _checked(source: Any, depth: int, index: Index = ()) -> Any:
    """Lists of matrices with each checked as on its own: stacking drops masks and labels."""
    if depth > 2 and isinstance(source, list | tuple):
        return [_checked(part, depth - 1, (*index, place)) for place, part in enumerate(source)]
    if not index or type(source) is np.ndarray:
        return source
    try:
        held_matrix(source)
        return as_array(source)
    except Exception as error:
        of_member(error, index)
        raise


def as_stack(source: Any) -> Any:
    """`source` as a dense or sparse array if it has leading batch axes, and otherwise `None`."""
    depth, first = 0, source
    while isinstance(first, list | tuple) and first:
        depth, first = depth + 1, first[0]
    if is_sparse(source):
        depth = source.ndim
    elif isinstance(first, np.ndarray | jax.Array) or any(is_instance(first, *k) for k in _ARRAYS):
        depth += len(first.shape)
    if depth < 3:
        return None
    stack = source
    if not is_sparse(source):
        stack = as_numbers(_checked(source, depth), "The matrix", in_place=True)
    if 0 in stack.shape[:-2]:
        raise ValueError(f"The batch is empty: its shape is {stack.shape}. It needs a member.")
    return stack


@own_settings()
def mapped(function: Callable[[Any], Array], stack: Any, traced: bool) -> Array:
    """The arrays that `function` gives for the matrices of `stack`, behind its batch axes."""
    batch = stack.shape[:-2]
    if is_sparse(stack) and not (traced and getattr(stack, "n_batch", 0) >= len(batch)):
        arrays = list(each_member(lambda member, _: function(member), stack, batch))
        return namespace(*arrays).stack(arrays).reshape(*batch, *arrays[0].shape)
    vmapped = function
    for _ in batch:
        vmapped = jax.vmap(vmapped)
    with jax.enable_x64(jax.enable_x64.value or (not traced and epsilon(stack.dtype) < 1e-10)):
        result = vmapped(jax.tree.map(lambda a: devices.without_explicit_axes(for_jax(a)), stack))
        if not traced:
            finite = namespace(result).isfinite(result).all(axis=range(len(batch), result.ndim))
            for index in np.argwhere(~devices.gather(finite))[:1].tolist():
                # Alone, that member raises the error that names its entry.
                for_member(lambda member, _: function(member), stack, tuple(index))
    return result
