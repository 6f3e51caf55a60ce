"""The terms found so far."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Inexact, Int, UInt32

from .._algebra import action, bits
from .._algebra.arrays import Array, Count, Real, modulus, namespace
from .._algebra.indexing import first_equal, looked_up, scatter_add
from .._backend import control
from .._backend.tables import compacted, joined, largest, narrowed, taken
from .outcome import Packed
from .tolerance import without_negligible_parts


class Terms(NamedTuple):
    """Slice `slice[t]` holds `weight[t] * (-1)^(z[t]·v)` in row v. Zero weights are padding."""

    slice: Int[Array, "terms"]
    z: UInt32[Array, "terms words"]
    weight: Inexact[Array, "terms"]

    def n_above(self, size: Real) -> Array:
        return (modulus(self.weight) > size).sum(dtype=np.int32)

    def first(self, count: Count) -> "Terms":
        """With all later ones as padding."""
        xp = namespace(self.weight)
        return self._replace(weight=xp.where(xp.arange(len(self.weight)) < count, self.weight, 0))

    def largest_slice(self, n_slices: int) -> Array:
        return scatter_add(self.slice, self.weight != 0, n_slices).max(initial=0)


def no_terms(length: int, n_qubits: int, dtype: np.dtype) -> Terms:
    xp = control.table_namespace()
    z = xp.zeros((length, bits.word_count(n_qubits)), np.uint32)
    return Terms(xp.zeros(length, np.int32), z, xp.zeros(length, dtype))


def merge(terms: Terms, found: Terms, least: Real, by_size: bool) -> tuple[Terms, Count]:
    """`terms` plus `found`, without sums up to `least`, and how long a table that takes.

    A false term cancels when it is found with the opposite sign. A string that is in `found` twice
    was read from two bins, and counts once. With `by_size` a full JAX table keeps the largest.
    """
    both, xp = joined(found, terms), namespace(found.weight, terms.weight)
    strings = xp.hstack([both.slice[:, None].astype(np.uint32), both.z])
    position = xp.arange(len(strings), dtype=np.int32)
    first = first_equal(strings, both.weight != 0, len(terms.weight) + len(found.weight) // 2)
    counted = (first == position) | (position >= len(found.weight))
    total = scatter_add(first, xp.where(counted, both.weight, 0), len(first))
    kept = xp.abs(total) > least
    merged = both._replace(weight=xp.where(kept, total, 0))
    length, count = len(terms.weight), kept.sum(dtype=np.int32)
    if by_size:
        return largest(merged, xp.abs(merged.weight), length), count
    return compacted(merged, kept, length), count


def without_surplus(terms: Terms, most: int, doubtful: Real) -> tuple[Terms, Real]:
    """The `most` largest terms and the size of the next, or all and 0 if that is not `doubtful`."""
    xp, size = namespace(terms.weight), modulus(terms.weight)
    surplus = xp.sort(size)[-most - 1] if len(size) > most else size.dtype.type(0)
    surplus = xp.where(surplus <= doubtful, surplus, 0)
    return terms._replace(weight=xp.where(size > surplus, terms.weight, 0)), surplus


def canonical(terms: Terms, x_parts: Array, transposed: bool, negligible: Real) -> Packed:
    """The terms ordered by x and then z. JAX terms end in zeroed padding."""
    xp = namespace(terms.weight, x_parts)
    terms = taken(terms, narrowed(terms.weight != 0))
    x, z = x_parts[terms.slice], terms.z
    # Adding zero turns -0.0 into 0.0.
    coeffs = (
        without_negligible_parts(action.to_coefficients(x, z, terms.weight, transposed), negligible)
        + 0j
    )
    order = xp.lexsort([*bits.sort_keys(z), *bits.sort_keys(x)])
    return compacted(taken(Packed(x, z, coeffs), order), coeffs[order] != 0, len(coeffs))


def look_up(terms: Packed, x: Array, z: Array) -> Array:
    """The coefficients that packed strings have in `terms`, added up over repeats, or zero."""
    xp, count = namespace(*terms, x, z), len(terms.coeffs)
    strings = xp.concatenate([xp.hstack([terms.x, terms.z]), xp.hstack([x, z])])
    first = first_equal(strings, xp.ones(len(strings), bool), count, among=count)
    return looked_up(scatter_add(first[:count], terms.coeffs, count), first[count:], 0)


def without_repeats(terms: Packed) -> Packed:
    """The same sum, in which the repeats of a string are padding."""
    xp, count = namespace(*terms), len(terms.coeffs)
    first = first_equal(xp.hstack([terms.x, terms.z]), terms.coeffs != 0, count)
    return terms._replace(coeffs=scatter_add(first, terms.coeffs, count))
