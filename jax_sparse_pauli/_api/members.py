"""The members of a batch of sources, and a function of one matrix taken over them."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from .._algebra.arrays import Array, as_numbers, epsilon, for_jax, namespace, precision_of
from .._algebra.optional import is_instance
from .._backend import devices
from .._solvers.exact.stacks import MOST_MEMBER_ENTRIES, DenseStack
from .._sources.convert import as_array
from .._sources.fit import Placement
from .._sources.framework_objects import held_matrix
from .._sources.stored import is_jax_sparse, is_sparse, sparse_member

Index = int | tuple[int, ...]
_ARRAYS = [("pandas", "DataFrame"), ("torch", "Tensor"), ("sympy", "MatrixBase")]


def is_on_host(matrices: Any) -> bool:
    return all(map(devices.in_host_memory, jax.tree.leaves(matrices)))


def member_of(sources: Any, index: Index) -> Any:
    """A member of a list, of a dense or sparse array, or of a batched `RowOracle`."""
    numbers = tuple(np.atleast_1d(index).tolist())
    if is_jax_sparse(sources):
        with precision_of(sources):
            return sparse_member(sources, numbers)
    if isinstance(sources, list) or is_sparse(sources):
        return sources[index]

    def pick(array: Array) -> Array:
        with precision_of(array):
            return array[*numbers, ...]

    return jax.tree.map(pick, sources)


@contextlib.contextmanager
def naming_member(index: Index) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        error.add_note(f"This was member {', '.join(map(str, np.atleast_1d(index)))} of the batch.")
        raise


def _checked(source: Any, depth: int, index: tuple[int, ...] = ()) -> Any:
    """Lists of matrices with each checked as on its own: stacking drops masks and labels."""
    if depth > 2 and isinstance(source, list | tuple):
        return [_checked(part, depth - 1, (*index, place)) for place, part in enumerate(source)]
    if not index or type(source) is np.ndarray:
        return source
    with naming_member(index):
        held_matrix(source)
        return as_array(source)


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


def _vmapped(alone: Callable[[Any], Array], stack: Any) -> Array:
    for _ in stack.shape[:-2]:
        alone = jax.vmap(alone)
    return alone(jax.tree.map(lambda leaf: devices.without_explicit_axes(for_jax(leaf)), stack))


def over_members(
    alone: Callable[[Any], Array],
    together: Callable[[DenseStack], Array],
    stack: Any,
    placement: Placement,
    traced: bool,
) -> Array:
    """`alone` for each matrix of `stack`. For small ones on the host `together` does the same."""
    batch, sparse = stack.shape[:-2], is_sparse(stack)

    def member(number: int) -> Array:
        index = tuple(map(int, np.unravel_index(number, batch)))
        with naming_member(index):
            return alone(member_of(stack, index))

    if traced and (not sparse or getattr(stack, "n_batch", 0) >= len(batch)):
        return _vmapped(alone, stack)
    count, n_qubits = math.prod(batch), placement.n_qubits
    if sparse or (is_on_host(stack) and 4**n_qubits > MOST_MEMBER_ENTRIES):
        stack = np.asarray(stack) if isinstance(stack, jax.Array) else stack
        tables = [member(number) for number in range(count)]
        return namespace(*tables).stack(tables).reshape(*batch, *tables[0].shape)
    with jax.enable_x64(jax.enable_x64.value or epsilon(stack.dtype) < 1e-10):
        if is_on_host(stack):
            flat = together(
                DenseStack(np.asarray(stack).reshape(count, *stack.shape[-2:]), placement)
            )
            result = flat.reshape(*batch, *flat.shape[1:])
        else:
            result = _vmapped(alone, stack)
        # An entry that is not finite spoils a whole slice, so one column of a table tells.
        telling = result[..., 0] if result.ndim == len(batch) + 2 else result
        finite = devices.gather(namespace(result).isfinite(telling).all(axis=-1))
    if not finite.all():
        member(int(finite.argmin()))  # Raises the error that names the entry.
    return result
