"""What a Python function can see: its closure, its defaults and the globals that it names.

Tracing a rule costs as much as a small decomposition, so traces are reused. A trace is stale once
any of these values changes, and `snapshot` is what tells.
"""

import copy
import functools
import types
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import jax
import numpy as np

from .._algebra.arrays import for_jax

_LIBRARIES = {"builtins", "functools", "itertools", "math", "cmath", "operator", "_operator"}
_LIBRARIES |= {"jax", "jaxlib", "numpy", "chex", __name__.partition(".")[0]}
_LARGEST_COPY = 2**22
_DEEPEST = 8
_JITTED: Any = type(jax.jit(abs))
_Parts = tuple[Any, list[Any], Callable[[list[Any]], Any]]


class Identity:
    """Compares by identity, and keeps its value alive so that the identity stays unique."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __hash__(self) -> int:
        return id(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Identity) and other.value is self.value


def _from_library(value: Any) -> bool:
    if isinstance(value, types.ModuleType):
        return value.__name__.partition(".")[0] in _LIBRARIES
    if isinstance(value, types.FunctionType):
        # A library's closure, such as a vmapped function, may hold anything of the user's.
        module = str(value.__globals__.get("__name__"))
        return module.partition(".")[0] in _LIBRARIES and value.__closure__ is None
    if isinstance(value, _JITTED):
        return _from_library(value.__wrapped__) or value.__module__.startswith("jax.")
    return isinstance(value, np.ufunc | np.dtype | jax.numpy.ufunc) or (
        isinstance(value, type) and value.__module__.partition(".")[0] in _LIBRARIES
    )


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

    children = [function.__defaults__, function.__kwdefaults__, vars(function), *named, *enclosed]
    return Identity(function.__code__), children, rebuild


def _object_parts(value: Any) -> _Parts | None:
    """The NumPy arrays among an object's attributes. It has more state, so its kind is None."""
    attributes = getattr(value, "__dict__", {})
    arrays = {name: item for name, item in attributes.items() if type(item) is np.ndarray}

    def rebuild(new: list[Any]) -> Any:
        twin = copy.copy(value)
        vars(twin).update(zip(arrays, new, strict=True))
        return twin

    return (None, list(arrays.values()), rebuild) if arrays else None


def _parts(value: Any) -> _Parts | None:
    """A container's kind, its contents, and how to build it anew from other contents."""
    if type(value) in (tuple, list) and len(value) <= 4096:
        return type(value), list(value), type(value)
    if type(value) is dict and len(value) <= 4096:
        return tuple(value), list(value.values()), lambda new: dict(zip(value, new, strict=True))
    if type(value) is functools.partial:
        children = [value.func, value.args, value.keywords]
        return type(value), children, lambda new: functools.partial(new[0], *new[1], **new[2])
    if isinstance(value, types.FunctionType) and not _from_library(value):
        return _function_parts(value)
    if isinstance(value, _JITTED) and not _from_library(value):
        return Identity(value), [value.__wrapped__], lambda new: new[0]
    if isinstance(value, types.MethodType):
        return type(value), [value.__func__, value.__self__], lambda new: types.MethodType(*new)
    return None if isinstance(value, type | types.ModuleType) else _object_parts(value)


def _walk(value: Any, path: tuple[int, ...] = ()) -> Iterator[tuple[Any, Any]]:
    """Each value within reach, with a token of its state, or None where that cannot be told."""
    if value is None or isinstance(value, int | float | complex | str | range | np.generic):
        yield value, (type(value), repr(value))
    elif type(value) is np.ndarray:
        small = value.nbytes <= _LARGEST_COPY and value.dtype != object
        yield value, (value.dtype, value.shape, value.tobytes()) if small else None
    elif isinstance(value, jax.Array):
        yield value, None if isinstance(value, jax.core.Tracer) else Identity(value)
    elif _from_library(value):
        yield value, Identity(value)
    elif len(path) < _DEEPEST and id(value) not in path and (parts := _parts(value)):
        yield value, None if parts[0] is None else (parts[0], len(parts[1]))
        for child in parts[1]:
            yield from _walk(child, (*path, id(value)))
    else:
        yield value, None


def snapshot(function: Any) -> tuple[Hashable | None, list[Any]]:
    """A token that changes whenever `function` might, or None, and the arrays within its reach."""
    values, tokens = zip(*_walk(function), strict=True)
    arrays = [value for value in values if isinstance(value, np.ndarray | np.generic | jax.Array)]
    return None if None in tokens else tokens, arrays


def with_own_arrays(value: Any, path: tuple[int, ...] = ()) -> Any:
    """`value` with `for_jax` applied to each 64-bit NumPy array within reach."""
    if type(value) is np.ndarray:
        return for_jax(value) if value.dtype.kind in "iufc" and value.itemsize >= 8 else value
    if len(path) < _DEEPEST and id(value) not in path and (parts := _parts(value)):
        new = [with_own_arrays(child, (*path, id(value))) for child in parts[1]]
        if any(a is not b for a, b in zip(new, parts[1], strict=True)):
            return parts[2](new)
    return value
