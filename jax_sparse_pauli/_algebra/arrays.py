"""What lets one function serve NumPy arrays and JAX arrays alike.

Under a JAX transformation a kernel runs on JAX arrays of static shape. In an ordinary call the same
kernel runs on NumPy arrays, whose shapes follow the data and need no compilation.
"""

import functools
from typing import Any, TypeAlias

import jax
import jax.extend.core
import jax.numpy as jnp
import numpy as np

Array: TypeAlias = Any
"""A NumPy array, a JAX array or a tracer."""

_LARGEST_DENSE_PRODUCT = 2**13


def namespace(*arrays: Any) -> Any:
    """`jax.numpy` if any argument belongs to JAX, otherwise `numpy`."""
    for array in arrays:
        if not isinstance(array, np.ndarray) and isinstance(array, jax.Array):
            return jnp
    return np


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def as_numbers(value: Any, name: str) -> Array:
    """`value` as a numeric array, without a copy and without loss of precision."""
    if isinstance(value, np.ndarray) and np.any(getattr(value, "mask", False)):
        raise ValueError(f"{name} has masked entries. Give them values, as with filled(0).")
    array: Array
    if isinstance(value, jax.Array):
        array = value
    elif isinstance(value, list | tuple) and is_traced(value):
        array = jnp.asarray(value)
    else:
        try:
            array = np.asarray(value)
        except ValueError as error:
            raise ValueError(f"{name} is ragged: give every row the same length.") from error
        if array.dtype == object:
            array = _unbox(array, name)
    if not is_numeric(array.dtype):
        raise TypeError(f"{name} must be numeric, but has dtype {array.dtype}.")
    return array


def _unbox(array: np.ndarray, name: str) -> np.ndarray:
    """Python numbers that NumPy left as objects, such as fractions and very large integers."""
    for item in array.flat:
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
def epsilon(dtype: Any) -> float:
    """The spacing of `dtype` at 1. Integers and wider floats are computed with as doubles."""
    double = 2.0**-52
    if not jnp.issubdtype(dtype, jnp.inexact):
        return double
    return max(float(jnp.finfo(np.dtype(dtype).newbyteorder("=")).eps), double)


def complex_dtype(dtype: Any) -> np.dtype:
    """The dtype of the coefficients of a matrix of `dtype`."""
    return np.dtype(np.complex64 if epsilon(dtype) > 1e-10 else np.complex128)


def for_jax(value: Any) -> Any:
    """A fresh view of a NumPy array, in native byte order. Anything else as it is.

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


def scatter_add(index: Array, values: Array, size: int) -> Array:
    """Sums of `values` by `index`, in an array of length `size`."""
    if namespace(index, values) is jnp:
        return jnp.zeros(size, values.dtype).at[index].add(values, mode="drop")
    total = np.zeros(size, values.dtype)
    np.add.at(total, index.ravel(), values.ravel())
    return total


def combine(index: Array, factors: Array, rows: Array, size: int) -> Array:
    """`size` rows, of which row `index[i]` receives `factors[i] * rows[i]`.

    A row whose index is `size` is dropped.
    """
    if namespace(index, factors, rows) is jnp:
        scaled = factors[:, None] * rows
        return jnp.zeros((size, rows.shape[1]), scaled.dtype).at[index].add(scaled, mode="drop")
    kept = (index < size).nonzero()[0]
    if len(kept) < len(index):
        index, factors, rows = index[kept], factors[kept], rows[kept]
    if is_complex(factors) and not factors.imag.any():
        factors = factors.real
    if size * len(index) <= _LARGEST_DENSE_PRODUCT:
        matrix = np.zeros((size, len(index)), factors.dtype)
        matrix[index, np.arange(len(index))] = factors
    else:
        import scipy.sparse

        starts = np.arange(len(index) + 1)
        matrix = scipy.sparse.csc_array((factors, index, starts), shape=(size, len(index)))
    # Real products, where one side is real, take half the work or less.
    if is_complex(rows) and not is_complex(factors):
        return (matrix @ np.ascontiguousarray(rows).view(float)).view(complex)
    if is_complex(factors) and not is_complex(rows):
        rows = rows.astype(float, copy=False)
        product = np.empty((size, rows.shape[1]), complex)
        product.real, product.imag = matrix.real @ rows, matrix.imag @ rows
        return product
    return matrix @ rows


def norm(array: Array, axis: int | None = None) -> Array:
    """The 2-norm, safe from overflow and underflow of the squares."""
    xp = namespace(array)
    size = xp.abs(array)
    peak = size.max(axis=axis, keepdims=True, initial=0)
    scaled = size / xp.where(peak > 0, peak, 1)
    return xp.sqrt((scaled * scaled).sum(axis=axis)) * peak.squeeze(axis)


def nonzero(values: np.ndarray) -> np.ndarray:
    """`np.flatnonzero` of a contiguous vector, several times faster for complex numbers."""
    if not is_complex(values):
        return (values != 0).nonzero()[0]
    return ((values.view(values.real.dtype) != 0).view(np.uint16) != 0).nonzero()[0]


def largest_part(array: Array) -> Array:
    """The largest real or imaginary part, which is far cheaper than the largest modulus."""
    if namespace(array) is jnp:
        return jnp.maximum(abs(array.real), abs(array.imag)).max(initial=0)
    parts = array.ravel(order="K").view(float)
    return float(np.maximum(parts.max(initial=0), -parts.min(initial=0)))


def in_transformation() -> bool:
    """Whether the caller is being traced by jit, vmap, grad or the like."""
    current = jax.extend.core.get_opaque_trace_state()
    with jax.core.eval_context():
        return bool(current != jax.extend.core.get_opaque_trace_state())


def ceil_log2(count: int) -> int:
    return max(int(count) - 1, 0).bit_length()
