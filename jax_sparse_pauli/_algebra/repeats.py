"""Adding up the repeats of a string."""

import jax
import numpy as np
from jaxtyping import Bool, Float, Inexact, Int

from . import bits
from .arrays import Array, epsilon, is_complex, is_traced, modulus, namespace
from .indexing import first_equal, scatter_add
from .parts import Parts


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


def relative_rounding(dtype: np.dtype) -> float:
    """A string has cancelled if its total is under this share of its repeats' magnitudes."""
    return 4 * epsilon(dtype)


def cut_totals(
    first: Int[Array, "*terms"],
    values: Inexact[Array, "*terms"],
    roundings: Float[Array, "*terms"],
    atol: float,
) -> Inexact[Array, "*terms"]:
    """`totals`, with zeros for those under `atol` or under the total of their `roundings`.

    The latter keep their derivative. So does a term that passes through zero, by default.
    """
    sums, rounding = totals(first, values), totals(first, roundings)
    xp = namespace(sums)
    size = modulus(sums)
    # Adding up many repeats has an error of its own, which could hide that they cancel.
    if xp is not np or ((rounding <= size) & (size < first.size * rounding)).any():
        size = xp.fmin(size, modulus(_exact_totals(first, values, rounding)))
    if xp is np:
        sums[size < np.fmax(rounding, atol)] = 0
        return sums
    return xp.where(
        size < atol, 0, sums - jax.lax.stop_gradient(xp.where(size < rounding, sums, 0))
    )


@np.errstate(over="ignore", invalid="ignore")
def _exact_totals(first: Array, values: Array, rounding: Array) -> Array:
    """`totals` with an error far under `rounding`, or NaN near overflow.

    Adding and subtracting a number larger than any partial sum puts the values on a grid, on which
    they add up exactly. What that leaves of them is too small for its own error to count.
    """
    large = rounding.ravel()[first] / epsilon(values.dtype) * (1 + 1j if is_complex(values) else 1)
    on_grid = (values + large) - large
    return totals(first, on_grid) + totals(first, values - on_grid)


def simplify(terms: Parts, atol: float) -> Parts:
    """The terms that count come first. The length is the least that is known to hold them."""
    first = first_places(terms.x, terms.z)
    roundings = relative_rounding(terms.coeffs.dtype) * modulus(terms.coeffs)
    coeffs = cut_totals(first, terms.coeffs, roundings, atol)
    if not is_traced(coeffs):
        kept = np.asarray(coeffs) != 0
    else:
        kept = coeffs != 0 if is_traced(first) else is_first(first)
    return gathered(terms._replace(coeffs=coeffs), kept)


def gathered(terms: Parts, kept: Bool[Array, "*batch terms"], most: int | None = None) -> Parts:
    """The `kept` terms first, of which a sum has at `most` so many. The others must be zeros."""
    order = namespace(kept).argsort(~kept, axis=-1, stable=True)[..., :most]
    if not is_traced(kept):
        order = order[..., : np.asarray(kept).sum(axis=-1).max(initial=0)]

    def ordered(array: Array, places: Array) -> Array:
        return namespace(array, places).take_along_axis(array, places, axis=order.ndim - 1)

    x, z = (ordered(strings, order[..., None]) for strings in terms[:2])
    return Parts(x, z, ordered(terms.coeffs, order))


def add_repeats(
    x: np.ndarray, z: np.ndarray, coeffs: Array
) -> tuple[np.ndarray, np.ndarray, Array]:
    """The distinct strings of one sum, also those whose total is zero. `coeffs` may be traced."""
    first = first_places(x, z)
    kept = is_first(first)
    return (x, z, coeffs) if kept.all() else (x[kept], z[kept], totals(first, coeffs)[kept])
