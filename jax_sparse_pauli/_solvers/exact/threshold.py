"""From a tile of slices to its terms: the transform, and the threshold that follows it."""

import math

import numpy as np
from jaxtyping import Float, Inexact, Int

from ..._algebra import action, bits
from ..._algebra.arrays import (
    Array,
    Flag,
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
from ..outcome import Packed
from ..tolerance import Tolerance, reaches, without_negligible_parts

Table = Inexact[Array, "slices size"]
Norms = Float[Array, "slices"]


def kept_weights(table: Table, tolerance: Tolerance) -> tuple[Table, Norms]:
    """The weights that count as terms, with zeros for the others, and each slice's 2-norm of those.

    The scale of `tolerance` is a number, or a column with one for each slice.
    """
    xp = namespace(table)
    table = table.astype(xp.result_type(table, tolerance.scale), copy=False)
    if tolerance.integral:
        return _integer_spectrum(table, tolerance), xp.zeros(len(table))
    weights = spectrum(table)
    if tolerance.atol is None:
        return _without_rounding(weights, tolerance)
    large, negligible = reaches(weights, tolerance.atol), tolerance.negligible
    kept = xp.where(large, without_negligible_parts(weights, xp.reshape(negligible, (-1, 1, 1))), 0)
    return kept, norm(xp.where(large, 0, weights), axis=1)


def _without_rounding(weights: Table, tolerance: Tolerance) -> tuple[Table, Norms]:
    """The parts over each slice's threshold, which falls until the others are invisible together.

    One odd entry is 2^n tiny terms, and must not be lost.
    """
    xp, (count, size) = namespace(weights), weights.shape
    parts = parts_of(weights).reshape(count, -1)
    sizes, threshold = xp.abs(parts), tolerance.term

    def numbers(parts: Array) -> Array:
        return from_parts(parts.reshape(count, size, -1))

    def lower(loop: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        dropped, _, suspect = loop
        peaks = xp.abs(spectrum(numbers(dropped))).max(axis=1, keepdims=True)
        visible = suspect & (peaks > tolerance.entry / size)
        cut = xp.where(visible, xp.abs(dropped).max(axis=1, keepdims=True) / 2, np.inf)
        dropped = xp.where(sizes <= cut, dropped, 0)
        return dropped, norm(dropped, axis=1), visible

    small = sizes <= threshold
    if xp is np and np.count_nonzero(small) == np.count_nonzero(sizes == 0):
        return weights, np.zeros(count)
    # The threshold bounds these parts, so it can scale their squares, at a third of a norm's cost.
    dropped, unit = parts * small, threshold + np.finfo(parts.dtype).tiny
    norms = xp.sqrt(_sums_of_squares(dropped * (1 / unit))) * xp.ravel(unit)
    # The root mean square of the dropped entries rules most slices out without a transform.
    loop = dropped, norms, norms[:, None] > tolerance.entry / math.sqrt(size)
    dropped, norms, _ = control.while_loop(lambda loop: xp.count_nonzero(loop[2]) > 0, lower, loop)
    return numbers(parts - dropped), norms


def _sums_of_squares(table: Array) -> Array:
    # A matrix product is faster on the host, and might lose precision on a GPU.
    return np.vecdot(table, table) if namespace(table) is np else (table * table).sum(axis=1)


def _exact_up_to(tolerance: Tolerance, n_qubits: int) -> float:
    """The size of the largest integers whose transform is exact."""
    return 2.0 ** (1 - n_qubits) / epsilon(namespace(tolerance.scale).result_type(tolerance.scale))


def is_imprecise(tolerance: Tolerance, n_qubits: int) -> Flag:
    """Whether the entries are integers too large for an exact transform, even in two halves."""
    if not tolerance.integral:
        return False
    xp, scale = namespace(tolerance.scale), tolerance.scale
    half = xp.minimum(scale, 2 * xp.sqrt(scale))
    return (half > _exact_up_to(tolerance, n_qubits)) | tolerance.inexact


def _integer_spectrum(table: Table, tolerance: Tolerance) -> Table:
    """The weights of integers, each rounded once, so that exactly the true terms are nonzero."""
    xp = namespace(table)
    if xp is np and np.all(tolerance.scale <= _exact_up_to(tolerance, floor_log2(table.shape[1]))):
        return spectrum(table)
    unit = xp.ldexp(xp.ones((), table.dtype), xp.frexp(tolerance.scale)[1] // 2)
    high = xp.round(table / unit) * unit
    return spectrum(high) + spectrum(table - high)


def list_terms(
    offsets: Int[Array, "slices"], kept: Table, *, transposed: bool, length: int = 0
) -> Packed:
    """The nonzero weights as terms in canonical order: all in NumPy, the first `length` in JAX."""
    xp, flat, n_qubits = namespace(kept), kept.ravel(), floor_log2(kept.shape[1])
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
