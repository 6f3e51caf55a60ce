"""The terms found so far."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from .._algebra import action, bits
from .._algebra.arrays import Array, namespace, scatter_add
from .outcome import Packed
from .tolerance import without_dust


class Terms(NamedTuple):
    """Slice `slice[t]` holds `weight[t] * (-1)^(z[t]·v)` in row v. Zero weights are padding."""

    slice: Array
    z: Array
    weight: Array

    def take(self, index: Array) -> "Terms":
        return Terms(self.slice[index], self.z[index], self.weight[index])

    def join(self, other: "Terms") -> "Terms":
        xp = namespace(self.weight)
        return Terms(*(xp.concatenate(pair) for pair in zip(self, other, strict=True)))

    def compact(self, size: int, by_size: bool = False) -> "Terms":
        """JAX terms at a new static size: the first, or the largest, that are not padding."""
        if by_size:
            return self.take(jnp.argsort(-abs(self.weight))[:size])
        counts = (self.weight != 0).cumsum(dtype=np.int32)
        place = jnp.where(self.weight != 0, counts - 1, size)
        index = (
            jnp.zeros(size, np.int32)
            .at[place]
            .set(jnp.arange(len(place), dtype=np.int32), mode="drop")
        )
        terms = self.take(index)
        return terms._replace(weight=jnp.where(jnp.arange(size) < counts[-1], terms.weight, 0))

    def n_above(self, size: Array) -> Array:
        return (abs(self.weight) > size).sum()


def merge(terms: Terms, least: Array) -> Terms:
    """Add up repeats, so that a false term cancels, and clear what is no larger than `least`.

    NumPy terms lose their padding. JAX terms keep their shape.
    """
    xp = namespace(terms.weight)
    if not len(terms.weight):
        return terms
    terms = terms.take(xp.lexsort([*bits.sort_keys(terms.z), terms.slice]))
    differs = (terms.slice[1:] != terms.slice[:-1]) | ~bits.equal(terms.z[1:], terms.z[:-1])
    first = xp.concatenate([xp.ones(1, bool), differs])
    group = first.cumsum() - 1
    total = scatter_add(group, terms.weight, len(group))[group]
    kept = first & (abs(total) > least)
    merged = terms._replace(weight=xp.where(kept, total, 0))
    return merged.take(kept) if xp is np else merged


def canonical(terms: Terms, x_parts: Array, transposed: bool, dust: Array) -> Packed:
    """The terms ordered by x and then z, with zeroed padding last."""
    xp = namespace(terms.weight)
    x, z = x_parts[terms.slice], terms.z
    coeffs = without_dust(action.to_coefficients(x, z, terms.weight, transposed), dust)
    padding = coeffs == 0
    order = xp.lexsort([*bits.sort_keys(z), *bits.sort_keys(x), padding])
    if xp is np:
        order = order[: len(order) - padding.sum()]
        return Packed(x[order], z[order], coeffs[order])
    return Packed((x * ~padding[:, None])[order], (z * ~padding[:, None])[order], coeffs[order])


def look_up(terms: Packed, x: Array, z: Array) -> Array:
    """The coefficients that packed strings have in `terms`, or zero."""
    xp, coeffs = namespace(*terms, x, z), terms.coeffs
    strings = xp.concatenate([xp.hstack([terms.x, terms.z]), xp.hstack([x, z])])
    if not len(x):
        return coeffs[:0]
    order = xp.lexsort(bits.sort_keys(strings))
    ascending = strings[order]
    first = xp.concatenate([xp.zeros(1, bool), ~bits.equal(ascending[1:], ascending[:-1])])
    group = scatter_add(order, first.cumsum(), len(order))
    return scatter_add(group[: len(coeffs)], coeffs, len(group))[group[len(coeffs) :]]
