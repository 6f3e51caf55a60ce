"""The kernels of the exact transform: from a tile of slices to its terms."""

import math
from typing import Annotated

import chex
import numpy as np

from ..._algebra import action, bits
from ..._algebra.arrays import (
    Array,
    Count,
    Flag,
    Real,
    from_parts,
    iterate,
    namespace,
    nonzero,
    norm,
    parts_of,
)
from ..._algebra.tables import looked_up
from ..._algebra.walsh import spectrum
from ..._sources.source import Whole
from ..outcome import Packed
from ..tolerance import Tolerance, reaches, without_dust


def read_tile(whole: Whole, offsets: Array, start: Count, *, size: int) -> tuple[Array, Array]:
    """`size` of the occupied X parts from `start` on, and their table."""
    xp = namespace(offsets)
    some = offsets[start : start + size] if xp is np else offsets[start + xp.arange(size)]
    return some, whole.table(some)


def _rounding(weights: Array, tolerance: Tolerance) -> Array:
    """The parts under each slice's threshold, which falls until together they are invisible.

    One odd entry is 2^n tiny terms, and must not be lost.
    """
    xp, (count, size) = namespace(weights), weights.shape
    parts = parts_of(weights)
    sizes = xp.abs(parts)

    def under(cut: Array) -> Array:
        return xp.where(sizes <= cut[:, None, None], parts, 0)

    def lower(loop: tuple[Array, Array, Flag]) -> tuple[Array, Array, Flag]:
        cut, dropped, _ = loop
        visible = xp.abs(spectrum(from_parts(dropped))).max(axis=1) > tolerance.entry / size
        cut = xp.where(visible, xp.abs(dropped).max(axis=(1, 2)) / 2, cut)
        return cut, under(cut), visible.any()

    dropped = under(cut := xp.full(count, tolerance.term, parts.dtype))
    # The root mean square of the dropped entries rules most tiles out without a transform.
    suspect = (xp is not np or dropped.any()) and (
        norm(dropped.reshape(count, -1), axis=1) * math.sqrt(size) > tolerance.entry
    ).any()
    loop: tuple[Array, Array, Flag] = cut, dropped, suspect
    return from_parts(iterate(lambda loop: loop[2], lower, loop)[1])


def sift(
    table: Annotated[Array, "slices 2^n"], tolerance: Tolerance
) -> tuple[Array, tuple[Count, Real]]:
    """The weights that count as terms, their number, and the 2-norm of the others."""
    chex.assert_rank(table, 2)
    xp = namespace(table)
    weights = spectrum(table.astype(xp.result_type(table, tolerance.scale), copy=False))
    if tolerance.atol is None:
        dropped = _rounding(weights, tolerance)
        kept = weights - dropped
    else:
        large = reaches(weights, tolerance.atol)
        kept = xp.where(large, without_dust(weights, tolerance.dust), 0)
        dropped = xp.where(large, 0, weights)
    lost = norm(parts_of(dropped)) if xp is not np or parts_of(dropped).any() else 0.0
    return kept, (0 if xp is np else xp.count_nonzero(kept), lost)


def extract(offsets: Array, kept: Array, *, length: int, transposed: bool) -> Packed:
    """The terms of a sifted tile in canonical order: all in NumPy, the first `length` in JAX."""
    xp, flat = namespace(kept), kept.ravel()
    n_qubits = kept.shape[1].bit_length() - 1
    if xp is np:
        weights = flat.take(place := nonzero(flat))
    else:
        counts = (flat != 0).cumsum(dtype=np.int32)
        place = xp.searchsorted(counts, xp.arange(1, length + 1, dtype=np.int32))
        weights = looked_up(flat, place, 0)
    x = bits.from_index(offsets[place >> n_qubits], n_qubits)
    z = bits.from_index(place & (kept.shape[1] - 1), n_qubits)
    # Adding zero turns -0.0 into 0.0.
    return Packed(x, z, action.to_coefficients(x, z, weights, transposed) + 0j)
