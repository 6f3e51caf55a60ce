"""Loops and branches: Python's in an ordinary call, and those of `lax` in a traced one."""

from collections.abc import Callable
from types import ModuleType
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from .._algebra.arrays import Count, Flag, in_transformation, namespace

T = TypeVar("T")


def by_way(ordinary: T, traced: T) -> T:
    """The value for the way in which this call runs."""
    return traced if in_transformation() else ordinary


def length(needed: Count, most: int) -> int:
    """The size of an axis: what is `needed`, or where shapes are static the `most` it can be."""
    return most if in_transformation() else int(needed)


def table_namespace() -> ModuleType:
    """The module that makes a solver's tables."""
    return by_way(np, jnp)


def real_dtype() -> np.dtype:
    """What a solver computes in: double, or JAX's precision if it is traced."""
    return np.dtype(jax.dtypes.canonicalize_dtype(float) if in_transformation() else float)


def select(condition: Flag, chosen: T, otherwise: T) -> T:
    """One of two pytrees of the same shapes."""
    if namespace(condition) is np:
        return chosen if condition else otherwise
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), chosen, otherwise)


def cond(condition: Flag, chosen: Callable[[], T], otherwise: Callable[[], T]) -> T:
    """`select` that computes only one side."""
    if namespace(condition) is np:
        return chosen() if condition else otherwise()
    sides: list[T] = []

    def typed(side: Callable[[], T]) -> T:
        sides.append(jax.tree.map(jnp.asarray, side()))
        return _like(sides[0], sides[-1])

    return jax.lax.cond(condition, lambda: typed(chosen), lambda: typed(otherwise))


def while_loop(condition: Callable[[T], Flag], step: Callable[[T], T], state: T) -> T:
    """`step` for as long as `condition` holds. Under tracing `state` keeps its shapes."""
    if in_transformation():
        state = jax.tree.map(jnp.asarray, state)
        return jax.lax.while_loop(condition, lambda now: _like(now, step(now)), state)
    while condition(state):
        state = step(state)
    return state


def bounded_loop(most: int, useful: Callable[[T], Flag], step: Callable[[T], T], state: T) -> T:
    """`most` steps, of which an ordinary call skips those that are not `useful`.

    A loop of fixed count spares an accelerator a stop after each step.
    """
    if in_transformation():
        state = jax.tree.map(jnp.asarray, state)
        return jax.lax.fori_loop(
            0, most, lambda _, now: _like(now, step(now)), state, unroll=most == 1
        )
    for _ in range(most):
        if not useful(state):
            break
        state = step(state)
    return state


def raise_if(condition: Flag, error: Callable[[], Exception]) -> None:
    """A traced call cannot raise, and has to tell by its status instead."""
    if not in_transformation() and condition:
        raise error()


def _like(model: T, tree: T) -> T:
    """`tree` in the dtypes of `model`, as the loops and branches of `lax` need it."""
    return jax.tree.map(lambda old, new: jnp.asarray(new, old.dtype), model, tree)
