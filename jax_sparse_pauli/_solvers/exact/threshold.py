"""From a tile of slices to its terms: the transform, and the threshold that follows it."""

import math

import numpy as np
from jaxtyping import Bool, Float, Inexact, Int

from ..._algebra import action, bits
from ..._algebra.arrays import (
    Array,
    Flag,
    epsilon,
    floor_log2,
    from_parts,
    modulus,
    namespace,
    nonzero,
    norm,
    parts_of,
    ratio,
)
from ..._algebra.indexing import looked_up
from ..._algebra.walsh import evaluated, spectrum
from ..._backend import control
from ..._backend.tables import narrowed, taken, updated
from ..outcome import Packed
from ..tolerance import Tolerance, reaches, without_negligible_parts

Table = Inexact[Array, "slices size"]
Norms = Float[Array, "slices"]


def nonzero_slices(table: Table) -> Int[Array, "nonzero"]:
    """Their places in a NumPy table."""
    return (np.ascontiguousarray(table).view(float) != 0).any(axis=1).nonzero()[0]


def weights_of(table: Table, tolerance: Tolerance) -> Table:
    """The transform of each slice, in the working precision."""
    table = table.astype(namespace(table).result_type(table, tolerance.scale), copy=False)
    return _integer_spectrum(table, tolerance) if tolerance.integral else spectrum(table)


def kept_weights(table: Table, tolerance: Tolerance) -> tuple[Table, Norms, Norms]:
    """The weights that count as terms, with zeros for the others. Each slice's 2-norm of those
    follows, and the largest entry that they add up to, or a bound for it if they are rounding.

    The scale of `tolerance` is a number, or a column with one for each slice.
    """
    xp, weights = namespace(table), weights_of(table, tolerance)
    if tolerance.integral:
        return weights, xp.zeros(len(table)), xp.zeros(len(table))
    if tolerance.atol is None:
        return _without_rounding(weights, tolerance)
    sizes = modulus(weights)
    large = reaches(sizes, tolerance.atol)
    # atol bounds the others, so it can scale their squares.
    others = ratio(xp.where(large, 0, sizes), tolerance.atol)
    norms = tolerance.atol * xp.sqrt(sums_of_squares(others))
    some = narrowed(xp.any(large, axis=1))
    negligible = xp.broadcast_to(xp.reshape(tolerance.negligible, (-1, 1, 1)), (len(table), 1, 1))
    weights, large, negligible = taken((weights, large, negligible), some)
    kept = xp.where(large, without_negligible_parts(weights, negligible), 0)
    peaks = largest_differences(table, some, kept)
    return updated(xp.zeros(table.shape, kept.dtype), some, kept), norms, peaks


def largest_differences(
    table: Table, some: Array | slice, kept: Inexact[Array, "some size"]
) -> Norms:
    """In each slice, between its entries and those of the weights `kept` in `some` slices."""
    if len(kept) == len(table):
        return modulus(table - evaluated(kept)).max(axis=1)
    own = largest_differences(taken(table, some), some, kept)
    return updated(modulus(table).max(axis=1), some, own)


def _without_rounding(weights: Table, tolerance: Tolerance) -> tuple[Table, Norms, Norms]:
    """The parts over each slice's threshold, which falls until the others are invisible together.

    One odd entry is 2^n tiny terms, and must not be lost.
    """
    xp, (count, size) = namespace(weights), weights.shape
    parts = parts_of(weights).reshape(count, -1)
    sizes, threshold = xp.abs(parts), tolerance.term

    def numbers(parts: Array) -> Array:
        return from_parts(parts.reshape(count, size, -1))

    def lower(loop: tuple[Array, ...]) -> tuple[Array, ...]:
        dropped, _, _, suspect = loop
        peaks = xp.abs(spectrum(numbers(dropped))).max(axis=1, keepdims=True)
        visible = suspect & (peaks > tolerance.entry / size)
        cut = xp.where(visible, xp.abs(dropped).max(axis=1, keepdims=True) / 2, np.inf)
        dropped = xp.where(sizes <= cut, dropped, 0)
        return dropped, norm(dropped, axis=1), size * peaks[:, 0], visible

    small = sizes <= threshold
    if xp is np and np.count_nonzero(small) == np.count_nonzero(sizes == 0):
        return weights, np.zeros(count), np.zeros(count)
    # The threshold bounds these parts, so it can scale their squares, at a third of a norm's cost.
    dropped, unit = parts * small, threshold + np.finfo(parts.dtype).tiny
    norms = xp.sqrt(sums_of_squares(dropped * (1 / unit))) * xp.ravel(unit)
    # The root mean square of the dropped entries rules most slices out without a transform.
    bounds = norms * math.sqrt(size)
    loop: tuple[Array, ...] = dropped, norms, bounds, bounds[:, None] > tolerance.entry
    loop = control.while_loop(lambda loop: xp.count_nonzero(loop[3]) > 0, lower, loop)
    return numbers(parts - loop[0]), loop[1], loop[2]


def sums_of_squares(table: Array) -> Array:
    # A matrix product is faster on the host, and might lose precision on a GPU.
    return np.vecdot(table, table) if namespace(table) is np else (table * table).sum(axis=1)


def exact_up_to(tolerance: Tolerance, n_qubits: int) -> float:
    """The size of the largest integers whose transform is exact."""
    return 2.0 ** (1 - n_qubits) / epsilon(namespace(tolerance.scale).result_type(tolerance.scale))


def is_imprecise(tolerance: Tolerance, n_qubits: int) -> Flag:
    """Whether the entries are integers too large for an exact transform, even in two halves."""
    if not tolerance.integral:
        return False
    xp, scale = namespace(tolerance.scale), tolerance.scale
    half = xp.minimum(scale, 2 * xp.sqrt(scale))
    return (half > exact_up_to(tolerance, n_qubits)) | tolerance.inexact


def _integer_spectrum(table: Table, tolerance: Tolerance) -> Table:
    """The weights of integers, each rounded once, so that exactly the true terms are nonzero."""
    xp = namespace(table)
    if xp is np and np.all(tolerance.scale <= exact_up_to(tolerance, floor_log2(table.shape[1]))):
        return spectrum(table)
    unit = xp.ldexp(xp.ones((), table.dtype), xp.frexp(tolerance.scale)[1] // 2)
    high = xp.round(table / unit) * unit
    return spectrum(high) + spectrum(table - high)


def true_places(mask: Bool[Array, "items"], length: int) -> Int[Array, "places"]:
    """The first `length` of them, in JAX. Any that are spare lie past the end."""
    xp = namespace(mask)
    return xp.searchsorted(mask.cumsum(dtype=np.int32), xp.arange(1, length + 1, dtype=np.int32))


def list_terms(
    offsets: Int[Array, "slices"], kept: Table, *, transposed: bool, length: int = 0
) -> Packed:
    """The nonzero weights as terms in canonical order: all in NumPy, the first `length` in JAX."""
    xp, flat, n_qubits = namespace(kept), kept.ravel(), floor_log2(kept.shape[1])
    if xp is np:
        place: Array = nonzero(flat)
        weights = flat.take(place)
    else:
        weights = looked_up(flat, place := true_places(flat != 0, length), 0)
    x, z = offsets[place >> n_qubits], place & (kept.shape[1] - 1)
    return as_terms(x, z, weights, n_qubits, transposed)


def as_terms(x: Array, z: Array, weights: Array, n_qubits: int, transposed: bool) -> Packed:
    """From X and Z parts that are integers."""
    x, z = bits.from_index(x, n_qubits), bits.from_index(z, n_qubits)
    coeffs = action.to_coefficients(x, z, weights, transposed)
    coeffs += 0  # This turns -0.0 into 0.0.
    return Packed(x, z, coeffs)
