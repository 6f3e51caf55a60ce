"""What a Python function can see, and JAX's memory of the NumPy arrays among that.

JAX remembers the converted form of a NumPy array for as long as any trace holds it, by the array's
identity alone. So after a trace in 64 bits the user's 32-bit functions would get doubles and fail,
and after one of theirs a rule would get rounded or outdated values.
"""

import contextlib
import functools
import types
import weakref
from collections.abc import Iterable
from typing import Any

import jax
import numpy as np

_LIBRARIES = {"functools", "jax", "jaxlib", "numpy", "chex", __name__.partition(".")[0]}
_DEEPEST = 8
_LONGEST = 4096
"""These two keep the search far cheaper than the trace that follows it."""
JITTED: Any = type(jax.jit(abs))


def _from_library(value: Any) -> bool:
    if isinstance(value, JITTED):
        return _from_library(value.__wrapped__) or value.__module__.startswith("jax.")
    # A library's closure, such as a vmapped function, may hold anything of the user's.
    plain = isinstance(value, types.FunctionType) and value.__closure__ is None
    return plain and str(value.__globals__.get("__name__")).partition(".")[0] in _LIBRARIES


@functools.lru_cache(maxsize=256)
def _names(code: types.CodeType) -> frozenset[str]:
    inner = [_names(item) for item in code.co_consts if isinstance(item, types.CodeType)]
    return frozenset(code.co_names).union(*inner)


def _contents(value: Any) -> list[Any]:
    if type(value) in (tuple, list, dict):
        items = value.values() if type(value) is dict else value
        return list(items) if len(items) <= _LONGEST else []
    if type(value) is functools.partial:
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.FunctionType):
        seen = [value.__globals__.get(name) for name in _names(value.__code__)]
        for cell in value.__closure__ or ():
            with contextlib.suppress(ValueError):  # A cell can be empty.
                seen.append(cell.cell_contents)
        return [*seen, value.__defaults__, value.__kwdefaults__, vars(value)]
    if isinstance(value, JITTED):
        return [value.__wrapped__]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, type | types.ModuleType | np.ndarray | jax.Array):
        return []
    return [item for item in getattr(value, "__dict__", {}).values() if type(item) is np.ndarray]


def in_reach(*values: Any) -> list[Any]:
    """What `values` hold in closures, globals and containers, and as arrays in attributes."""
    found: dict[int, Any] = {}
    for _ in range(_DEEPEST):
        new = {id(v): v for v in values if id(v) not in found and not _from_library(v)}
        found |= new
        values = tuple(item for value in new.values() for item in _contents(value))
    return list(found.values())


def _watchers(array: Any) -> list[Any]:
    """The weak references through which JAX drops a conversion when either of its arrays dies."""
    references = [r for r in weakref.getweakrefs(array) if type(r) is weakref.ref]
    return [r for r in references if type(r.__callback__).__module__ == "nanobind"]


def _is_other_width(array: np.ndarray) -> bool:
    if type(array) is np.ndarray:
        return False
    if not jax.enable_x64.value:
        return bool(array.dtype != jax.dtypes.canonicalize_dtype(array.dtype))
    # In 64 bits a conversion is a view of the array that JAX watches. A narrowed one is a copy.
    return not _watchers(array.base)


def forget_conversions(values: Iterable[Any]) -> bool:
    """Make JAX forget the conversions of and to the NumPy arrays among `values`.

    Traces keep the forms that they hold. JAX has no call for this, so it is told that the arrays
    died. Returns whether one of them was converted under the other setting of `jax_enable_x64`.
    """
    found = False
    for array in [value for value in values if issubclass(type(value), np.ndarray)]:
        for reference in _watchers(array):
            found |= _is_other_width(array)
            reference.__callback__(reference)
    return found
