"""What lets one function serve NumPy arrays and JAX arrays alike.

A kernel runs on JAX arrays of static shape where its source lives in JAX, and on NumPy arrays,
which need no compilation, where it lives in host memory. Signatures give shapes as
`UInt32[Array, "rows words"]`, which the tests check.
"""

import functools
from types import ModuleType
from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from .foreign import require_plain, to_numpy
from .jax_core import get_opaque_trace_state

T = TypeVar("T")
Array: TypeAlias = np.ndarray | jax.Array
Count: TypeAlias = Array | np.integer | int
Real: TypeAlias = Array | float
Flag: TypeAlias = Array | np.bool_ | bool
"""The last three are single numbers, which may be traced."""
STATIC = {"static": True}
"""The metadata of a registered dataclass's field that is no leaf."""
_ON_HOST = (np.ndarray, np.generic, int, float)
"""Ruling these out first is several times faster."""
with jax.core.eval_context():
    _UNTRACED = get_opaque_trace_state()


def namespace(*arrays: object) -> ModuleType:
    """`jax.numpy` if any argument belongs to JAX, otherwise `numpy`."""
    for array in arrays:
        if not isinstance(array, _ON_HOST) and isinstance(array, jax.Array):
            return jnp
    return np


def computed_once(tree: T) -> T:
    """Keeps XLA from computing a small table anew for each element of a large one."""
    return jax.lax.optimization_barrier(tree) if is_traced(tree) else tree


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def as_numbers(value: Any, name: str, *, in_place: bool = False) -> Array:
    """The door for a user's arrays: `value` as numbers that NumPy and JAX can both be given.

    It loses no precision, and copies an array only to bring it into native byte order. With
    `in_place`, for a matrix that may be larger than memory, that is left to a later `for_jax`.
    """
    if isinstance(value, np.ndarray) and np.any(getattr(value, "mask", False)):
        raise ValueError(f"{name} has masked entries. Give them values, as with filled(0).")
    array: Array
    if isinstance(value, jax.Array):
        array = value
    elif isinstance(value, list | tuple) and is_traced(value):
        items = jax.tree.map(for_jax, value)
        with jax.numpy_dtype_promotion("standard"), jax.transfer_guard("allow"):
            array = jnp.asarray(items)
    else:
        try:
            array = to_numpy(value, name)
        except ValueError as error:
            raise ValueError(f"{name} is ragged: give every row the same length.") from error
        if array.dtype == object:
            array = _unbox(array, name)
    if not is_numeric(array.dtype):
        raise TypeError(f"{name} must be numeric, but has dtype {array.dtype}.")
    return array if in_place else for_jax(array)


def _unbox(array: np.ndarray, name: str) -> np.ndarray:
    """Python numbers that NumPy left as objects, such as fractions and very large integers."""
    for item in array.flat:
        require_plain(item, name)
        if isinstance(item, list | tuple | np.ndarray):
            raise ValueError(f"{name} is ragged: give every row the same length.")
        if not hasattr(item, "__float__") and not hasattr(item, "__complex__"):
            raise TypeError(f"{name} must be numeric, but holds a {type(item).__name__}.")
    numbers = array.astype(complex)
    return numbers if numbers.imag.any() else numbers.real


def is_numeric(dtype: Any) -> bool:
    if isinstance(dtype, np.dtype) and dtype.kind != "V":
        return dtype.kind in "biufc"
    return bool(jnp.issubdtype(dtype, jnp.number))


def is_complex(array: Array) -> bool:
    return bool(array.dtype.kind == "c")


@functools.cache
def epsilon(dtype: np.dtype | type) -> float:
    """The spacing of `dtype` at 1. Integers and wider floats are computed with as doubles."""
    double = 2.0**-52
    if not jnp.issubdtype(dtype, jnp.inexact):
        return double
    return max(float(jnp.finfo(np.dtype(dtype).newbyteorder("=")).eps), double)


def is_integral(dtype: np.dtype) -> bool:
    return dtype.kind in "biu"


def coarsest(*dtypes: np.dtype) -> np.dtype:
    """The dtype that carries the most rounding. Integers carry none."""
    return max(dtypes, key=lambda dtype: (epsilon(dtype), not is_integral(dtype)))


def complex_dtype(dtype: np.dtype) -> np.dtype:
    """The dtype of the coefficients of a matrix of `dtype`."""
    return np.dtype(np.complex64 if epsilon(dtype) > 1e-10 else np.complex128)


def for_jax(value: Any) -> Any:
    """A fresh view of a NumPy array, in native byte order. Anything else as it is.

    `as_numbers` ends with this. Call it directly only for arrays that a user's object holds.

    JAX remembers the converted form of an array by its identity and not by `jax_enable_x64`.
    Passing it the user's own array under another setting would corrupt their programs, or ours.
    """
    if not isinstance(value, np.ndarray):
        return value
    return np.asarray(value, value.dtype.newbyteorder("=")).view()


def precision_of(array: Array) -> Any:
    """A context in which JAX does not truncate a double-precision `array`."""
    return jax.enable_x64(jax.enable_x64.value or array.dtype in (np.float64, np.complex128))


def to_working(array: Array) -> Array:
    """`array` in the dtype to compute in: double in NumPy, at least single in JAX."""
    if namespace(array) is np:
        return array.astype(complex if is_complex(array) else float, copy=False)
    if not jnp.issubdtype(array.dtype, jnp.inexact):
        return array.astype(float)
    return array.astype(np.float32) if array.dtype.itemsize < 4 else array


def product(a: Array, b: Array) -> Array:
    """`a @ b`, in full precision also on a GPU."""
    return a @ b if namespace(a, b) is np else jnp.matmul(a, b, precision="highest")


def ratio(a: Array, b: Real) -> Array:
    """`a / b` for a size `b`, which is zero only where `a` is."""
    return a / namespace(a, b).where(b > 0, b, 1)


def norm(array: Array, axis: int | None = None) -> Array:
    """The 2-norm, safe from overflow and underflow of the squares."""
    xp = namespace(array)
    size = xp.abs(array)
    peak = size.max(axis=axis, keepdims=True, initial=0)
    scaled = ratio(size, peak)
    return xp.sqrt((scaled * scaled).sum(axis=axis)) * peak.squeeze(axis)


def nonzero(values: Array) -> np.ndarray:
    """`np.flatnonzero` of a contiguous vector, several times faster for complex numbers."""
    held = parts_of(np.asarray(values)) != 0
    return np.flatnonzero(held.view(np.uint16) != 0 if is_complex(values) else held)


def parts_of(array: Array) -> Array:
    """The real parts, or the real and imaginary ones, along a new last axis."""
    if not is_complex(array):
        return array[..., None]
    if isinstance(array, jax.Array):
        return jnp.stack([array.real, array.imag], axis=-1)
    return array[..., None].view(array.real.dtype)


def from_parts(parts: Array) -> Array:
    if parts.shape[-1] == 1:
        return parts[..., 0]
    if isinstance(parts, jax.Array):
        return jax.lax.complex(parts[..., 0], parts[..., 1])
    return parts.view(complex)[..., 0]


def modulus(array: Array) -> Array:
    """`abs`, which mypy cannot follow through a union."""
    return array.__abs__()


def larger_part(array: Array) -> Array:
    """The size of each number's real or imaginary part, which is far cheaper than its modulus."""
    if not is_complex(array):
        return modulus(array)
    return namespace(array).maximum(abs(array.real), abs(array.imag))


def largest_part(array: Array) -> Array:
    """The largest real or imaginary part. It is not finite if any is not."""
    if isinstance(array, jax.Array):
        # XLA's maximum may pass over a NaN, and only a reduction of two arrays takes no memory.
        sizes = larger_part(jax.lax.stop_gradient(array))
        peak, has_nan = jax.lax.reduce(
            (sizes, jnp.isnan(array)),
            (np.zeros((), sizes.dtype), np.False_),
            lambda a, b: (jnp.maximum(a[0], b[0]), a[1] | b[1]),
            tuple(range(array.ndim)),
        )
        return jnp.where(has_nan, jnp.inf, peak)
    parts = array.ravel(order="K").view(float)
    return np.maximum(parts.max(initial=0), -parts.min(initial=0))


def in_transformation() -> bool:
    """Whether the caller is being traced by jit, vmap, grad or the like."""
    return bool(get_opaque_trace_state() != _UNTRACED)


def ceil_log2(count: int) -> int:
    return max(int(count) - 1, 0).bit_length()


def floor_log2(count: float) -> int:
    return max(int(count), 1).bit_length() - 1
