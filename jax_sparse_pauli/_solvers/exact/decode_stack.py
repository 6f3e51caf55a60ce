"""The terms of the members in a tile of a stack, each under its own thresholds."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Inexact, UInt32

from ..._algebra.arrays import Array, is_complex
from ..._backend.tables import each, padded
from ..outcome import Goal
from ..tolerance import Tolerance
from .stacks import Stack
from .threshold import is_imprecise, kept_weights, list_terms


class Members(NamedTuple):
    """Terms that are padded to the longest member. All may share one row of strings."""

    x: UInt32[Array, "#members terms 1"]
    z: UInt32[Array, "#members terms 1"]
    coeffs: Inexact[Array, "members terms"]
    ok: Bool[Array, "members"]
    """A member that is not has no terms here. Decoding it alone tells why."""
    residual: Float[Array, "members"]
    cutoff: Float[Array, "members"]


def decode_members(stack: Stack, goal: Goal, start: int) -> Members:
    n_qubits, count = stack.n_qubits, min(stack.step, stack.count - start)
    numbers, table = stack.read(start)
    members, offsets = (numbers >> n_qubits) - start, numbers & ((1 << n_qubits) - 1)
    n_slices = np.bincount(members, minlength=count)
    firsts = (n_slices.cumsum() - n_slices)[n_slices > 0]

    def by_member(function: np.ufunc, values: Array, dtype: type) -> np.ndarray:
        """`function` over all of each member's rows of `values`."""
        reduced: np.ndarray = np.zeros(count, dtype)
        places = firsts * values.shape[1]
        reduced[n_slices > 0] = function.reduceat(values.ravel(), places, dtype=dtype)
        return reduced

    peaks = by_member(np.maximum, np.abs(table.view(float)), float)
    if not (ok := np.isfinite(peaks)).all():
        table[~ok[members]], peaks[~ok] = 0, 0
    base = Tolerance.of(stack.dtype, np.dtype(float), goal.atol)
    by_slice = base.seeing(peaks[members, None])
    kept, dropped = kept_weights(table, by_slice) if len(table) else (table, peaks[:0])
    held = _is_nonzero(kept)
    n_terms, tolerance = by_member(np.add, held, np.int32), base.seeing(peaks)
    ok &= n_terms <= min(goal.max_terms or np.inf, goal.most_terms(n_qubits))
    ok &= np.logical_not(is_imprecise(tolerance, n_qubits) | tolerance.too_fine)
    if not ok.all():
        kept[~ok[members]], held[~ok[members]], n_terms[~ok] = 0, False, 0
    figures = by_member(np.hypot, dropped[:, None], float), tolerance.cutoff() + np.zeros(count)
    return Members(*_in_rows(offsets, kept, held, n_terms), ok, *figures)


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
