"""Keeping the largest terms: a number of them, or the fewest that leave a relative error."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from . import repeats
from .arrays import Array, Count, Real, epsilon, floor_log2, is_traced, modulus, namespace, norm
from .parts import Parts

Sizes = Float[Array, "*batch terms"]


def largest_places(sizes: Float[Array, "terms"], count: int, least: Real = 0) -> Int[Array, "kept"]:
    """The places of the `count` largest sizes, ascending. Of equal ones the first win.

    NumPy also leaves out those up to `least`.
    """
    if namespace(sizes) is np:
        places = np.flatnonzero(sizes > least)
        if len(places) <= count:
            return places
        sizes = sizes.take(places) if len(places) < len(sizes) else sizes
        return places[_down_to(sizes, np.partition(sizes, -count)[-count], count)]
    if len(sizes) <= count:
        return jnp.arange(len(sizes), dtype=np.int32)
    # They lie in the `count` runs with the largest maxima, so two short sorts do for a long one.
    run = math.gcd(len(sizes), 1 << floor_log2(len(sizes) / count) // 2)
    if run < 4:
        return jnp.sort(jax.lax.top_k(sizes, count)[1])
    runs = jnp.sort(jax.lax.top_k(sizes.reshape(-1, run).max(axis=1), count)[1])
    inside = (runs[:, None] * run + jnp.arange(run, dtype=np.int32)[None]).ravel()
    return jnp.sort(inside[jax.lax.top_k(sizes[inside], count)[1]])


def _down_to(sizes: Sizes, last: Real, count: Count) -> Bool[Array, "*batch terms"]:
    """The `count` largest, of which the smallest has the size `last`."""
    above, equal = sizes > last, sizes == last
    spare = count - above.sum(axis=-1, keepdims=True, dtype=np.int32)
    if namespace(sizes) is np and (equal.sum(axis=-1, keepdims=True) == spare).all():
        return above | equal
    return above | (equal & (equal.cumsum(axis=-1, dtype=np.int32) <= spare))


@np.errstate(over="ignore")
def cut(
    sizes: Sizes, allowed: Real | None, largest: int | None, lost: Real = 0.0
) -> tuple[Bool[Array, "*batch terms"], Bool[Array, "*batch 1"]]:
    """Which terms to keep, and whether the 2-norm of the others and `lost` is within `allowed`.

    They are the fewest for which it is, but at most `largest`, and no zeros. `allowed` and `lost`
    have a last axis of length 1. The error is summed from the smallest term up, so nothing cancels.
    """
    xp, length = namespace(sizes), sizes.shape[-1]
    ascending, most = xp.sort(sizes, axis=-1), min(largest or length, length)
    needed, reachable = ascending > 0, True
    if allowed is not None:
        # In this unit, squares that overflow or underflow are far from the limit.
        limits = xp.finfo(sizes.dtype)
        unit = xp.maximum(allowed, limits.smallest_subnormal if xp is np else limits.tiny)
        spare = 1 + 4 * epsilon(sizes.dtype) - (lost / unit) ** 2
        needed, reachable = needed & (((ascending / unit) ** 2).cumsum(axis=-1) > spare), spare >= 0
    count = needed.sum(axis=-1, keepdims=True, dtype=np.int32)
    met, count = (count <= most) & reachable, xp.minimum(count, most)
    if not length:
        return needed, met
    last = xp.take_along_axis(ascending, length - xp.maximum(count, 1), axis=-1)
    return _down_to(sizes, last, count), met


def truncate(terms: Parts, rtol: float | None, largest: int | None) -> Parts:
    """The simplified sum, cut. Its length is the least that is known to hold the terms."""
    terms = repeats.simplify(terms, 0)
    if is_traced(terms.coeffs):
        sizes = modulus(jax.lax.stop_gradient(terms.coeffs))
        sizes = sizes.astype(jnp.promote_types(sizes.dtype, np.float32))
    else:
        sizes = np.abs(np.asarray(terms.coeffs), dtype=float)
        if not np.isfinite(sizes).all():
            raise ValueError(
                "A coefficient is NaN or infinite, so the terms have no order of size."
            )
    xp = namespace(sizes)
    # A norm may overflow where no term does.
    peak = sizes.max(axis=-1, keepdims=True, initial=0)
    scaled = xp.ldexp(sizes, -xp.maximum(xp.frexp(peak)[1] - 64, 0))
    allowed = None if rtol is None else rtol * norm(scaled, axis=-1)[..., None]
    # A traced call cannot raise, so what is not finite has to stay in sight.
    kept = xp.where(
        xp.isfinite(sizes).all(-1, keepdims=True),
        cut(scaled, allowed, largest)[0],
        ~xp.isfinite(sizes),
    )
    coeffs = namespace(terms.coeffs).where(kept, terms.coeffs, 0)
    return repeats.gathered(terms._replace(coeffs=coeffs), kept, largest)
