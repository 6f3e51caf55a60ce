"""The exact transform of a whole stack at once, with each member under its own thresholds."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from ..._algebra import bits
from ..._algebra.arrays import Array, complex_dtype, is_complex
from ..._algebra.pauli_sum import PauliSum
from ..._backend.tables import each, padded
from ..._backend.threads import in_threads
from ..outcome import Goal, Packed
from ..tolerance import Tolerance
from .sift import extract, is_imprecise, sift_slices
from .stacks import Stack


class Figures(NamedTuple):
    """One of each for every member."""

    ok: Array
    """A member that is not has no terms here. Decoding it alone tells why."""
    residual: Array
    cutoff: Array


def _is_nonzero(values: Array) -> Array:
    """`values != 0`, several times faster for complex numbers."""
    return (values.view(float) != 0).view(np.uint16 if is_complex(values) else bool) != 0


def _tabulated(offsets: Array, kept: Array, held: Array, n_terms: Array) -> Packed:
    """The terms of a sifted tile, with a padded row for each member, or one row of strings for all.

    Members often have the same strings, and spelling them out is then most of the work.
    """
    count, longest = len(n_terms), int(n_terms.max())
    if n_terms.min() == longest and len(kept) % count == 0:
        slices, patterns = offsets.reshape(count, -1), held.reshape(count, -1)
        if (slices == slices[0]).all() and (patterns == patterns[0]).all():
            ones = held[: slices.shape[1]].astype(float)
            x, z, phases = extract(slices[0], ones, length=0, transposed=False)
            weights = kept.reshape(count, -1)
            weights = weights if longest == weights.shape[1] else weights.compress(patterns[0], 1)
            coeffs = weights * phases
            coeffs += 0  # This turns -0.0 into 0.0.
            return Packed(x[None], z[None], coeffs)
    terms = extract(offsets, kept, length=0, transposed=False)
    columns, ends = np.arange(longest), n_terms.cumsum()[:, None]
    places = np.where(columns < n_terms[:, None], ends - n_terms[:, None] + columns, ends[-1])
    return each(lambda array: array.take(places, axis=0), padded(terms, len(terms.x) + 1))


def _decode_tile(stack: Stack, goal: Goal, start: int) -> tuple[Packed, Figures]:
    peaks, members, offsets, table = stack.tile(start)
    if not (ok := np.isfinite(peaks)).all():
        table[~ok[members]], peaks = 0, np.where(ok, peaks, 0)
    base, n_qubits = Tolerance.of(stack.dtype, np.dtype(float), goal.atol), stack.n_qubits
    kept, residual = table, np.zeros(len(peaks))
    if len(table):
        kept, lost = sift_slices(table, base.seeing(peaks[members, None]))
        np.hypot.at(residual, members, lost)
    held = _is_nonzero(kept)
    n_terms = np.bincount(members, held.sum(axis=1, dtype=np.int32), len(peaks)).astype(int)
    tolerance, most = base.seeing(peaks), goal.most_terms(n_qubits)
    ok &= n_terms <= min(goal.max_terms or most, most)
    ok &= np.logical_not(is_imprecise(tolerance, n_qubits) | tolerance.too_fine)
    kept[~ok[members]], held[~ok[members]], n_terms[~ok] = 0, False, 0
    figures = Figures(ok, residual, np.broadcast_to(tolerance.cutoff(), len(peaks)))
    return _tabulated(offsets, kept, held, n_terms), figures


def with_length(terms: PauliSum, length: int, filled: int | None = None) -> PauliSum:
    """A batch cut or padded to `length`, with only its first `filled` members copied."""
    if terms.coeffs.shape[1] == length:
        return terms

    def resized(array: np.ndarray) -> np.ndarray:
        fresh = np.zeros((len(array), length, *array.shape[2:]), array.dtype)
        fresh[:filled, : array.shape[1]] = array[:filled, :length]
        return fresh

    return jax.tree.map(resized, terms)


def decode_stack(
    stack: Stack, goal: Goal, advance: Callable[[int], object]
) -> tuple[PauliSum, Figures]:
    """The terms, padded to `max_terms` or to the longest member. `advance` counts members done."""

    def decode(start: int) -> tuple[list[Array], Figures]:
        with np.errstate(all="ignore"):
            (x, z, coeffs), some = _decode_tile(stack, goal, start)
        return [bits.unpack(x, stack.n_qubits), bits.unpack(z, stack.n_qubits), coeffs], some

    strings = np.zeros((stack.count, 0, stack.n_qubits), bool)
    terms = PauliSum(strings, strings, np.zeros((stack.count, 0), complex_dtype(stack.dtype)))
    figures, longest = [], goal.max_terms or 0
    for start, (parts, some) in zip(stack.starts, in_threads(decode, stack.starts), strict=True):
        # Each tile goes straight to its place, since keeping all of them takes fresh pages.
        length, room = parts[0].shape[1], terms.coeffs.shape[1]
        if (longest := max(longest, length)) > room:
            terms = with_length(terms, max(longest, min(2 * room, stack.member_entries)), start)
        for whole, part in zip(jax.tree.leaves(terms), parts, strict=True):
            whole[start : start + stack.step, :length] = part
        figures.append(some)
        advance(len(some.ok))
    return with_length(terms, longest), Figures(*map(np.concatenate, zip(*figures, strict=True)))
