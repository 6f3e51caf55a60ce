"""The arrays that a Python function can see: in its closure, its defaults and its globals."""

import copy
import functools
import types
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from .._algebra.arrays import Array, for_jax

_LIBRARIES = {"functools", "jax", "jaxlib", "numpy", "chex", __name__.partition(".")[0]}
_DEEPEST = 8
_LONGEST = 4096
"""These two keep the search far cheaper than the trace that follows it."""
_JITTED: Any = type(jax.jit(abs))
_Parts = tuple[list[Any], Callable[[list[Any]], Any]]


def _from_library(value: Any) -> bool:
    if isinstance(value, _JITTED):
        return _from_library(value.__wrapped__) or value.__module__.startswith("jax.")
    # A library's closure, such as a vmapped function, may hold anything of the user's.
    plain = isinstance(value, types.FunctionType) and value.__closure__ is None
    return plain and str(value.__globals__.get("__name__")).partition(".")[0] in _LIBRARIES


@functools.lru_cache(maxsize=256)
def _names(code: types.CodeType) -> tuple[str, ...]:
    inner = [_names(item) for item in code.co_consts if isinstance(item, types.CodeType)]
    return tuple(sorted(set(code.co_names).union(*inner)))


def _function_parts(function: types.FunctionType) -> _Parts | None:
    names = [name for name in _names(function.__code__) if name in function.__globals__]
    cells = function.__closure__ or ()
    try:
        enclosed = [cell.cell_contents for cell in cells]
    except ValueError:
        return None
    named = [function.__globals__[name] for name in names]

    def rebuild(new: list[Any]) -> Any:
        scope = function.__globals__
        changed = {n: v for n, v in zip(names, new[3:], strict=False) if v is not scope[n]}
        pairs = zip(cells, new[3 + len(names) :], strict=True)
        closure = [c if c.cell_contents is v else types.CellType(v) for c, v in pairs]
        scope = scope | changed if changed else scope
        twin = types.FunctionType(function.__code__, scope, None, new[0], tuple(closure))
        twin.__kwdefaults__ = new[1]
        twin.__dict__.update(new[2])
        return twin

    defaults = function.__defaults__, function.__kwdefaults__
    return [*defaults, vars(function), *named, *enclosed], rebuild


def _object_parts(value: Any) -> _Parts | None:
    attributes = getattr(value, "__dict__", {})
    arrays = {name: item for name, item in attributes.items() if type(item) is np.ndarray}

    def rebuild(new: list[Any]) -> Any:
        twin = copy.copy(value)
        vars(twin).update(zip(arrays, new, strict=True))
        return twin

    return (list(arrays.values()), rebuild) if arrays else None


def _parts(value: Any, path: tuple[int, ...]) -> _Parts | None:
    """A container's contents, and how to build it anew from other contents."""
    if len(path) >= _DEEPEST or id(value) in path or _from_library(value):
        return None
    if type(value) in (tuple, list) and len(value) <= _LONGEST:
        return list(value), type(value)
    if type(value) is dict and len(value) <= _LONGEST:
        return list(value.values()), lambda new: dict(zip(value, new, strict=True))
    if type(value) is functools.partial:
        children = [value.func, value.args, value.keywords]
        return children, lambda new: functools.partial(new[0], *new[1], **new[2])
    if isinstance(value, types.FunctionType):
        return _function_parts(value)
    if isinstance(value, _JITTED):
        return [value.__wrapped__], lambda new: new[0]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__], lambda new: types.MethodType(*new)
    opaque = type | types.ModuleType | np.ndarray | jax.Array
    return None if isinstance(value, opaque) else _object_parts(value)


def _in_reach(value: Any, path: tuple[int, ...] = ()) -> Iterator[Any]:
    yield value
    if parts := _parts(value, path):
        for child in parts[0]:
            yield from _in_reach(child, (*path, id(value)))


def arrays_in_reach(function: Any) -> list[Array | np.generic]:
    return [v for v in _in_reach(function) if isinstance(v, np.ndarray | np.generic | jax.Array)]


def has_jit_in_reach(function: Any) -> bool:
    return any(isinstance(v, _JITTED) and not _from_library(v) for v in _in_reach(function))


def with_own_arrays(value: Any, path: tuple[int, ...] = ()) -> Any:
    """`value` with `for_jax` applied to each 64-bit NumPy array within reach."""
    if type(value) is np.ndarray:
        return for_jax(value) if value.dtype.kind in "iufc" and value.itemsize >= 8 else value
    if parts := _parts(value, path):
        new = [with_own_arrays(child, (*path, id(value))) for child in parts[0]]
        if any(a is not b for a, b in zip(new, parts[0], strict=True)):
            return parts[1](new)
    return value
