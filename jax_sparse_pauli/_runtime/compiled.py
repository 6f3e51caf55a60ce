"""A `jit` that lets go of the code of old rules."""

import functools
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import jax

T = TypeVar("T")
DECODERS_KEPT = 16
"""A compiled decoder takes about 1,000 memory maps, and a Linux process aborts past 65,530."""
QUERIES_KEPT = 128
"""The queries of one rule take some tens."""


def jit_keeping(count: int, **options: Any) -> Callable[[Callable[..., T]], Callable[..., T]]:
    """`jax.jit` that keeps code for the latest `count` tree structures of the first argument.

    A rule is part of that structure, so a plain `jit` would hold the code of thousands.
    """

    def decorate(function: Callable[..., T]) -> Callable[..., T]:
        @functools.lru_cache(count)
        def jitted(structure: Hashable) -> Callable[..., T]:
            # JAX frees code together with its function, so each structure gets its own.
            own = functools.wraps(function)(lambda *args, **named: function(*args, **named))
            return jax.jit(own, **options)

        @functools.wraps(function)
        def call(first: Any, *args: Any, **named: Any) -> T:
            return jitted(jax.tree.structure(first))(first, *args, **named)

        return call

    return decorate
