"""The exact transform of a whole stack at once, with each member under its own thresholds."""

from collections.abc import Callable
from typing import Annotated, NamedTuple

import numpy as np

from ..._algebra import bits
from ..._algebra.arrays import Array, complex_dtype
from ..._algebra.pauli_sum import PauliSum
from ..._runtime.host import in_threads
from ..outcome import Goal, Packed
from ..tolerance import Tolerance
from .sift import extract, is_imprecise, sift_slices
from .stacks import Stack


class Figures(NamedTuple):
    """One of each for every member."""

    ok: Array
    """A member that is not has no terms here. Decoding it alone tells why."""
    n_terms: Array
    residual: Array
    cutoff: Array


def _decode_tile(stack: Stack, goal: Goal, start: int) -> tuple[Packed, Figures]:
    peaks, members, offsets, table = stack.tile(start)
    if not (ok := np.isfinite(peaks)).all():
        table[~ok[members]], peaks = 0, np.where(ok, peaks, 0)
    base, n_qubits = Tolerance.of(stack.dtype, np.dtype(float), goal.atol), stack.n_qubits
    kept, residual = table, np.zeros(len(peaks))
    if len(table):
        kept, lost = sift_slices(table, base.seeing(peaks[members, None]))
        np.hypot.at(residual, members, lost)
    n_terms = np.bincount(members, np.count_nonzero(kept, axis=1), len(peaks)).astype(int)
    tolerance, most = base.seeing(peaks), goal.most_terms(n_qubits)
    ok &= n_terms <= min(goal.max_terms or most, most)
    ok &= np.logical_not(is_imprecise(tolerance, n_qubits) | tolerance.too_fine)
    kept[~ok[members]] = 0
    terms = extract(offsets, kept, length=0, transposed=False)
    return terms, Figures(ok, n_terms * ok, residual, tolerance.cutoff() + np.zeros(len(peaks)))


def decode_stack(
    stack: Stack, goal: Goal, advance: Callable[[int], object]
) -> tuple[list[Packed], Figures]:
    """The terms of each tile, member after member. `advance` counts the members done."""

    def decode(start: int) -> tuple[Packed, Figures]:
        with np.errstate(all="ignore"):
            return _decode_tile(stack, goal, start)

    pieces, figures = [], []
    for terms, some in in_threads(decode, stack.starts):
        pieces.append(terms)
        figures.append(some)
        advance(len(some.ok))
    return pieces, Figures(*map(np.concatenate, zip(*figures, strict=True)))


def padded_terms(
    stack: Stack, pieces: list[Packed], n_terms: Annotated[Array, "members"], length: int
) -> PauliSum:
    """The terms from `decode_stack` as a batch of sums of one `length`."""
    n_qubits, shape = stack.n_qubits, (stack.count, length)
    x, z = np.zeros((2, *shape, n_qubits), bool)
    coeffs = np.zeros(shape, complex_dtype(stack.dtype))
    # Looking a string up is several times faster than unpacking it.
    spelled = bits.unpack(bits.from_index(np.arange(1 << n_qubits), n_qubits), n_qubits)

    def fill(number: int) -> None:
        terms, some = pieces[number], slice(number * stack.step, (number + 1) * stack.step)
        used = np.arange(length) < n_terms[some, None]
        coeffs[some][used] = terms.coeffs
        numbers = np.zeros(used.shape, np.intp)
        for strings, words in (x, terms.x), (z, terms.z):
            numbers[used] = words[:, 0]
            spelled.take(numbers, axis=0, out=strings[some], mode="clip")

    list(in_threads(fill, range(len(pieces))))
    return PauliSum(x, z, coeffs)
