"""Adding up the repeats of a string."""

import jax
import numpy as np
from jaxtyping import Bool, Float, Inexact, Int

from . import bits
from .arrays import Array, epsilon, is_traced, modulus, namespace
from .indexing import first_equal, scatter_add
from .parts import Parts

_ROUNDINGS = 4
"""The error that a repeat may carry, in units of its own last place."""


def first_places(
    x: Bool[Array, "*batch terms qubits"], z: Bool[Array, "*batch terms qubits"]
) -> Int[Array, "*batch terms"]:
    """Where each string first stands in its own sum, counted through the whole batch."""
    xp, shape = namespace(x, z), x.shape[:-1]
    count = x.size // x.shape[-1]
    position = xp.arange(count, dtype=np.int32)
    if not count:
        return position.reshape(shape)
    member = (position // shape[-1]).astype(np.uint32)
    keys = xp.hstack([member[:, None], *(bits.pack(s).reshape(count, -1) for s in (x, z))])
    # A key that the hashing left over stands for itself.
    return xp.minimum(first_equal(keys, xp.ones(count, bool), count), position).reshape(shape)


def is_first(first: Int[Array, "*terms"]) -> Bool[Array, "*terms"]:
    return first == namespace(first).arange(first.size, dtype=np.int32).reshape(first.shape)


def totals(
    first: Int[Array, "*terms"], values: Inexact[Array, "*terms"]
) -> Inexact[Array, "*terms"]:
    """Each string's total at its first place, and zeros at its others."""
    return scatter_add(first.ravel(), values.ravel(), values.size).reshape(values.shape)


def rounding_of(coeffs: Inexact[Array, "*terms"]) -> Float[Array, "*terms"]:
    """A string has cancelled if its total is under the total of these. A lone term never is."""
    return _ROUNDINGS * epsilon(coeffs.dtype) * modulus(coeffs)


def simplify(terms: Parts, atol: float) -> Parts:
    """The terms that count come first. The length is the least that is known to hold them."""
    first = first_places(terms.x, terms.z)
    coeffs = totals(first, terms.coeffs)
    xp = namespace(coeffs)
    values = coeffs if xp is np else jax.lax.stop_gradient(coeffs)
    # What has cancelled loses its value and keeps its derivative. So does a term that passes
    # through zero, since none is under the default atol.
    cancelled = modulus(values) < totals(first, rounding_of(terms.coeffs))
    coeffs = xp.where(modulus(values) < atol, 0, coeffs - xp.where(cancelled, values, 0))
    if not is_traced(coeffs):
        kept = np.asarray(coeffs) != 0
    else:
        kept = coeffs != 0 if is_traced(first) else is_first(first)
    order = namespace(kept).argsort(~kept, axis=-1, stable=True)
    if not is_traced(kept):
        order = order[..., : np.asarray(kept).sum(axis=-1).max(initial=0)]

    def ordered(array: Array, places: Array) -> Array:
        return namespace(array, places).take_along_axis(array, places, axis=order.ndim - 1)

    x, z = (ordered(strings, order[..., None]) for strings in terms[:2])
    return Parts(x, z, ordered(coeffs, order))


def add_repeats(
    x: np.ndarray, z: np.ndarray, coeffs: Array
) -> tuple[np.ndarray, np.ndarray, Array]:
    """The distinct strings of one sum, also those whose total is zero. `coeffs` may be traced."""
    first = first_places(x, z)
    kept = is_first(first)
    return (x, z, coeffs) if kept.all() else (x[kept], z[kept], totals(first, coeffs)[kept])
