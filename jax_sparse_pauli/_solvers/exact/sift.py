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
    epsilon,
    floor_log2,
    from_parts,
    namespace,
    nonzero,
    norm,
    parts_of,
)
from ..._algebra.indexing import looked_up
from ..._algebra.walsh import spectrum
from ..._backend import control
from ..._sources.source import Slices
from ..outcome import Packed
from ..tolerance import Tolerance, reaches, without_negligible_parts


def read_tile(whole: Slices, offsets: Array, start: Count, *, size: int) -> tuple[Array, Array]:
    """`size` of the occupied X parts from `start` on, and their table."""
    xp = namespace(offsets)
    some = offsets[start : start + size] if xp is np else offsets[start + xp.arange(size)]
    return some, whole.table(some)


def _squares(table: Array) -> Array:
    """The sum of squares in each row."""
    return np.vecdot(table, table) if namespace(table) is np else (table * table).sum(axis=1)


def _without_rounding(weights: Array, tolerance: Tolerance) -> tuple[Array, Array]:
    """The parts over each slice's threshold, which falls until the others are invisible together.

    One odd entry is 2^n tiny terms, and must not be lost. The 2-norms of the others follow.
    """
    xp, (count, size) = namespace(weights), weights.shape
    parts = parts_of(weights).reshape(count, -1)
    sizes = xp.abs(parts)

    def numbers(parts: Array) -> Array:
        return from_parts(parts.reshape(count, size, -1))

    def lower(loop: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        dropped, _, suspect = loop
        peaks = xp.abs(spectrum(numbers(dropped))).max(axis=1, keepdims=True)
        visible = suspect & (peaks > tolerance.entry / size)
        cut = xp.where(visible, xp.abs(dropped).max(axis=1, keepdims=True) / 2, np.inf)
        dropped = xp.where(sizes <= cut, dropped, 0)
        return dropped, norm(dropped, axis=1), visible

    small = sizes <= tolerance.term
    if xp is np and not (small.any() and (small & (sizes > 0)).any()):
        return weights, np.zeros(count)
    # The threshold bounds these parts, so it can scale their squares, at a third of a norm's cost.
    dropped, unit = parts * small, xp.maximum(tolerance.term, xp.finfo(parts.dtype).tiny)
    lost = xp.sqrt(_squares(dropped * (1 / unit))) * xp.ravel(unit)
    # The root mean square of the dropped entries rules most slices out without a transform.
    suspect = lost[:, None] * math.sqrt(size) > tolerance.entry
    dropped, lost, _ = control.while_loop(
        lambda loop: loop[2].any(), lower, (dropped, lost, suspect)
    )
    return numbers(parts - dropped), lost


def _has_room(tolerance: Tolerance, n_qubits: int) -> tuple[Flag, Flag]:
    """Whether the transform of integers is exact as they are, and when cut into two halves."""
    xp = namespace(tolerance.scale)
    room = 2.0 ** (1 - n_qubits) / epsilon(xp.result_type(tolerance.scale))
    return tolerance.scale <= room, (tolerance.scale <= room) | (
        2 * xp.sqrt(tolerance.scale) <= room
    )


def is_imprecise(tolerance: Tolerance, n_qubits: int) -> Flag:
    """Whether the entries are integers too large for an exact transform."""
    if not tolerance.integral:
        return False
    roomy = _has_room(tolerance, n_qubits)[1]
    return namespace(tolerance.scale).where(roomy, tolerance.inexact, True)


def _integer_spectrum(table: Array, tolerance: Tolerance) -> Array:
    """The weights of integers, each rounded once, so that exactly the true terms are nonzero."""
    xp = namespace(table)
    if xp is np and np.all(_has_room(tolerance, floor_log2(table.shape[1]))[0]):
        return spectrum(table)
    unit = xp.ldexp(xp.ones((), table.dtype), xp.frexp(tolerance.scale)[1] // 2)
    high = xp.round(table / unit) * unit
    return spectrum(high) + spectrum(table - high)


def sift_slices(table: Annotated[Array, "slices 2^n"], tolerance: Tolerance) -> tuple[Array, Array]:
    """The weights that count as terms, and each slice's 2-norm of the others.

    The scale of `tolerance` is a number, or a column with one for each slice.
    """
    chex.assert_rank(table, 2)
    xp = namespace(table)
    table = table.astype(xp.result_type(table, tolerance.scale), copy=False)
    if tolerance.integral:
        return _integer_spectrum(table, tolerance), xp.zeros(len(table))
    if tolerance.atol is None:
        return _without_rounding(spectrum(table), tolerance)
    large = reaches(weights := spectrum(table), tolerance.atol)
    kept = xp.where(
        large, without_negligible_parts(weights, xp.reshape(tolerance.negligible, (-1, 1, 1))), 0
    )
    return kept, norm(xp.where(large, 0, weights), axis=1)


def sift(table: Array, tolerance: Tolerance) -> tuple[Array, tuple[Count, Real]]:
    """The weights that count as terms, their number in JAX, and the 2-norm of the others."""
    kept, lost = sift_slices(table, tolerance)
    xp = namespace(kept)
    return kept, (0 if xp is np else xp.count_nonzero(kept), norm(lost))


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
    coeffs = action.to_coefficients(x, z, weights, transposed)
    coeffs += 0  # This turns -0.0 into 0.0.
    return Packed(x, z, coeffs)
