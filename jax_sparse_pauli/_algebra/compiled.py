"""A `jit` with a bounded cache.

JAX keeps what it compiles for every rule and shape. That code takes memory maps, of which Linux
allows a process only so many, often 65,530. So the programs that were used longest ago are freed.
"""

import collections
import functools
import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import jax

from .settings import own_settings

T = TypeVar("T")
DECODER = 16
"""The `size` of a whole traced decoder, which takes 1,000 to 2,000 maps."""
_CAPACITY = 256
"""In programs of size 1, each of which takes up to about 100 maps."""

_programs: collections.OrderedDict[Hashable, tuple[Callable[..., Any], int]]
_programs = collections.OrderedDict()
_lock = threading.Lock()


def _cached(key: Hashable, build: Callable[[], Callable[..., T]], size: int) -> Callable[..., T]:
    with _lock:
        if (entry := _programs.get(key)) is not None:
            _programs.move_to_end(key)
            return entry[0]
        _programs[key] = (program := build()), size
        while sum(size for _, size in _programs.values()) > _CAPACITY:
            _programs.popitem(last=False)
        return program


def jit(function: Callable[..., T], size: int = 1, **options: Any) -> Callable[..., T]:
    """`jax.jit(function, **options)`, for which keyword arguments are static and others are not.

    It runs under `own_settings`. A user's rule is traced beforehand, under the user's.
    """

    def call(*arrays: Any, **static: Any) -> T:
        def build() -> Callable[..., T]:
            # JAX frees code together with its function, so each program gets a new one.
            own = functools.wraps(function)(lambda *args, **named: function(*args, **named))
            return jax.jit(own, static_argnames=tuple(static), **options)

        leaves, tree = jax.tree.flatten(arrays)
        types = [(getattr(leaf, "shape", ()), getattr(leaf, "dtype", None)) for leaf in leaves]
        key = function, tree, *types, *static.items(), *options.items()
        with own_settings():
            return _cached(key, build, size)(*arrays, **static)

    call.__doc__ = function.__doc__
    return call
