"""Bounds on the size of a rule's integers, which show where one could overflow."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._algebra.jax_core import JaxprEqn, Literal
from .jaxprs import shape_of

UNBOUNDED = 2**64
_LARGEST_READ = 2**16
"""A JAX array with more elements is not fetched for its bound."""
_MOVES = ["broadcast_in_dim", "concatenate", "copy", "neg", "pad", "reshape", "rev", "slice"]
_MOVES += ["split", "squeeze", "stack", "tile", "transpose", "unstack"]
DATA = {
    "select_n": slice(1, None),
    "gather": slice(1),
    "dynamic_slice": slice(1),
    "dynamic_update_slice": slice(2),
    **dict.fromkeys(["scatter", "scatter-add", "scatter-sub", "scatter-mul"], slice(0, 3, 2)),
}
"""Of an operation that takes indices, the other operands."""
MODULAR: dict[str, Callable[..., int]] = {
    **dict.fromkeys([*_MOVES, *DATA], lambda _, *bounds: max(bounds)),
    **dict.fromkeys(["add", "sub"], lambda _, a, b: a + b),
    **dict.fromkeys(["reduce_sum", "cumsum"], lambda count, a: count * a),
    **dict.fromkeys(["reduce_prod", "cumprod", "integer_pow"], lambda n, a: a ** min(n, 64)),
    **dict.fromkeys(["scatter-add", "scatter-sub"], lambda count, a, b: a + count * b),
    "scatter-mul": lambda count, a, b: a * b ** min(count, 64),
    "dot_general": lambda count, a, b: count * a * b,
    "mul": lambda _, a, b: a * b,
    "square": lambda _, a: a * a,
    "shift_left": lambda _, a, b: a << min(b, 64),
}
"""The operations that stay right modulo the type's range, with a bound from those of their data."""
_NO_GROWTH = {"abs", "clamp", "cummax", "cummin", "div", "max", "min", "reduce_max", "reduce_min"}
_NO_GROWTH |= {"rem", "shift_right_arithmetic", "sign", "sort"}


def limit(dtype: Any) -> int:
    """The bound that a type sets."""
    if dtype is not None and jnp.issubdtype(dtype, jnp.integer):
        return int(jnp.iinfo(dtype).max)
    return 1 if dtype is np.dtype(bool) else UNBOUNDED


def within(bound: int, dtype: Any) -> int:
    """A bound on what a type holds of a result. An unsigned one makes negative numbers large."""
    return min(bound, limit(dtype)) if getattr(dtype, "kind", "") == "i" else limit(dtype)


def bound_of(value: Any) -> int:
    """A bound on an array or a number. It is a power of two if it can be, so few cases arise."""
    dtype = value.dtype if hasattr(value, "dtype") else np.dtype(type(value))
    far = isinstance(value, jax.Array) and (
        value.size > _LARGEST_READ or not value.is_fully_addressable
    )
    if far or getattr(dtype, "kind", "") not in ("i", "u"):
        return limit(dtype)
    array = np.asarray(value)
    largest = max(int(array.max(initial=1)), -int(array.min(initial=0)))
    return min(1 << (largest - 1).bit_length(), limit(dtype))


def coarse_bound(bound: int, dtype: Any) -> int:
    """One of two bounds for a type, so that most values share their compiled code."""
    return min(limit(dtype), 2**32 if bound <= 2**32 else UNBOUNDED)


def result_bound(equation: JaxprEqn, bounds: list[int]) -> int:
    """A bound on the results of an equation on integers, before they wrap."""
    name, params = equation.primitive.name, equation.params
    if name in MODULAR:
        # How many numbers at most go into one result.
        sizes = shape_of(equation.invars[-1])
        if name == "dot_general":
            sizes = tuple(sizes[axis] for axis in params["dimension_numbers"][0][1])
        count = params.get("y", math.prod(sizes))
        return min(MODULAR[name](count, *bounds[DATA.get(name, slice(None))]), UNBOUNDED)
    if name in _NO_GROWTH:
        return max(bounds)
    masks = [atom.val for atom in equation.invars if isinstance(atom, Literal)]
    if name == "and" and masks and np.min(masks[0]) >= 0:
        return bound_of(masks[0])
    if name in ("and", "or", "xor", "not"):
        return 2 * max(*bounds, 1)
    if name in ("iota", "argmax", "argmin"):
        return max(shape_of([*equation.invars, *equation.outvars][0]), default=1)
    return 64 if name == "population_count" else UNBOUNDED
