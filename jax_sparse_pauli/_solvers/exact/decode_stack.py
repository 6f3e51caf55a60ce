"""The terms of the members in a tile of a stack, each under its own thresholds."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Inexact, UInt32

from ..._algebra.arrays import Array, is_complex, modulus, ratio
from ..._backend.tables import each, padded, updated
from ..outcome import Goal, Status
from ..tolerance import Tolerance
from .choice import choose, rounding_level, surely_dropped
from .stacks import Stack
from .threshold import (
    is_imprecise,
    kept_weights,
    largest_differences,
    list_terms,
    nonzero_slices,
    sums_of_squares,
    weights_of,
)


class Members(NamedTuple):
    """Terms that are padded to the longest member. All may share one row of strings."""

    x: UInt32[Array, "#members terms 1"]
    z: UInt32[Array, "#members terms 1"]
    coeffs: Inexact[Array, "members terms"]
    ok: Bool[Array, "members"]
    """A member that is not has no terms here. Decoding it alone tells why."""
    residual: Float[Array, "members"]
    cutoff: Float[Array, "members"]
    peak: Float[Array, "members"]
    norm: Float[Array, "members"]
    one_norm: Float[Array, "members"]


class _Tile:
    """The slices of some members. Those of a member that is not finite are zeroed."""

    def __init__(self, stack: Stack, start: int) -> None:
        self.count, n_qubits = min(stack.step, stack.count - start), stack.n_qubits
        numbers, self.table = stack.read(start)
        self.members, self.offsets = (numbers >> n_qubits) - start, numbers & ((1 << n_qubits) - 1)
        self.n_slices = np.bincount(self.members, minlength=self.count)
        self.firsts = self.n_slices.cumsum() - self.n_slices
        self.scales = self.by_member(np.maximum, np.abs(self.table.view(float)), float)
        self.finite = np.isfinite(self.scales)
        if not self.finite.all():
            self.table[~self.finite[self.members]], self.scales[~self.finite] = 0, 0

    def by_member(self, function: np.ufunc, values: Array, dtype: type = float) -> np.ndarray:
        """`function` over all of each member's rows of `values`."""
        reduced: np.ndarray = np.zeros(self.count, dtype)
        places = self.firsts[self.n_slices > 0] * math.prod(values.shape[1:])
        reduced[self.n_slices > 0] = function.reduceat(values.ravel(), places, dtype=dtype)
        return reduced


_Decoded = tuple[Array, Array, list[Array]]
"""The weights that are kept, whether each member is ok, and its figures."""


def _thresholded(tile: _Tile, stack: Stack, goal: Goal, base: Tolerance) -> _Decoded:
    table, by_slice = tile.table, base.seeing(tile.scales[tile.members, None])
    kept, norms, peaks = kept_weights(table, by_slice) if len(table) else (table, table, table)
    tolerance, unknown = base.seeing(tile.scales), np.full(tile.count, np.nan)
    ok = np.logical_not(is_imprecise(tolerance, stack.n_qubits) | tolerance.too_fine)
    residual, peak = tile.by_member(np.hypot, norms), tile.by_member(np.maximum, peaks)
    return kept, ok, [residual, tolerance.cutoff() + np.zeros(tile.count), peak, unknown, unknown]


def _truncated(tile: _Tile, stack: Stack, goal: Goal, base: Tolerance) -> _Decoded:
    """The choice needs the weights of each member in one row."""
    weights = weights_of(tile.table, base.seeing(tile.scales[tile.members, None]))
    shape = tile.count, int(tile.n_slices.max()), weights.shape[1]
    places: Array | slice = slice(None)
    if tile.n_slices.min() < shape[1]:
        places = tile.members * shape[1] + np.arange(len(weights)) - tile.firsts[tile.members]
        weights = updated(np.zeros((shape[0] * shape[1], shape[2]), weights.dtype), places, weights)
    weights, tolerance = weights.reshape(tile.count, -1), base.seeing(tile.scales[:, None])
    unit, floor = tolerance.scale, rounding_level(tolerance, stack.n_qubits)
    sizes = ratio(modulus(weights), unit)
    if goal.rtol is not None:
        norms = unit * np.sqrt(sums_of_squares(sizes))[:, None]
        floor = surely_dropped(goal.rtol, norms, sizes.shape[1])
    # Members often share their large strings, and only those need be sorted.
    columns = np.flatnonzero((sizes > ratio(np.asarray(floor), unit)).any(axis=0))
    sizes[:, columns] = 0
    rest = unit * np.sqrt(sums_of_squares(sizes))[:, None]
    facts = tolerance, stack.dtype, stack.n_qubits, goal.rtol, goal.largest
    choice = choose(weights.take(columns, axis=1), rest, floor, *facts)

    kept = np.zeros(weights.shape, weights.dtype)
    kept[:, columns] = choice.weights
    kept = kept.reshape(-1, shape[2])[places]
    some = nonzero_slices(kept)
    peak = tile.by_member(np.maximum, largest_differences(tile.table, some, kept[some]))
    one_norm = choice.errors.sum(axis=1) + tile.scales * sizes.sum(axis=1)
    figures = [choice.residual[:, 0], choice.cutoff[:, 0], peak, choice.norm[:, 0], one_norm]
    return kept, choice.status[:, 0] == Status.OK.value, figures


def decode_members(stack: Stack, goal: Goal, start: int) -> Members:
    tile, tolerance = _Tile(stack, start), Tolerance.of(stack.dtype, np.dtype(float), goal.atol)
    decode = _truncated if goal.approximate else _thresholded
    kept, ok, figures = decode(tile, stack, goal, tolerance)
    held = _is_nonzero(kept)
    n_terms = tile.by_member(np.add, held, np.int32)
    fits = n_terms <= min(goal.max_terms or np.inf, goal.most_terms(stack.n_qubits))
    if not (ok := ok & fits & tile.finite).all():
        kept[~ok[tile.members]], held[~ok[tile.members]], n_terms[~ok] = 0, False, 0
    return Members(*_in_rows(tile.offsets, kept, held, n_terms), ok, *figures)


def _is_nonzero(values: Array) -> Array:
    """`values != 0`, several times faster for complex numbers."""
    return (values.view(float) != 0).view(np.uint16 if is_complex(values) else bool) != 0


def _in_rows(
    offsets: Array, kept: Array, held: Array, n_terms: Array
) -> tuple[Array, Array, Array]:
    """The X parts, Z parts and coefficients, with a row for each member.

    Members often have the same strings, and spelling them out is then most of the work.
    """
    count, longest = len(n_terms), int(n_terms.max())
    if n_terms.min() == longest and len(kept) % count == 0:
        slices, patterns = offsets.reshape(count, -1), held.reshape(count, -1)
        if (slices == slices[0]).all() and (patterns == patterns[0]).all():
            ones = held[: slices.shape[1]].astype(float)
            x, z, phases = list_terms(slices[0], ones, transposed=False)
            weights = kept.reshape(count, -1)
            weights = weights if longest == weights.shape[1] else weights.compress(patterns[0], 1)
            coeffs = weights * phases
            coeffs += 0  # This turns -0.0 into 0.0.
            return x[None], z[None], coeffs
    terms = list_terms(offsets, kept, transposed=False)
    columns, ends = np.arange(longest), n_terms.cumsum()[:, None]
    places = np.where(columns < n_terms[:, None], ends - n_terms[:, None] + columns, ends[-1])
    return each(lambda array: array.take(places, axis=0), tuple(padded(terms, len(terms.x) + 1)))
