"""The exact transform of Georges et al. on host arrays, a few slices at a time."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from .._algebra import action, bits
from .._algebra.arrays import complex_dtype, epsilon, is_complex, nonzero, norm
from .._algebra.walsh import host_spectrum
from .._runtime.host import aligned_zeros, in_threads
from .._sources.source import BLOCK_ENTRIES, Slices, Source, TooLargeError, slices_per_tile
from .outcome import BYTES_PER_ROW, Goal, Outcome, Status, empty_outcome
from .tolerance import (
    Thresholds,
    advise_above_typical,
    advise_largest,
    advise_precision,
    reaches,
    thresholds,
    without_dust,
)

T = TypeVar("T")
_SPARE_TERMS = 2**16
_ENTRIES_FOR_ADVICE = 2**24
"""How far to go on after `max_terms` is exceeded, in the hope of advising an `atol`."""
_POWERS_OF_I = action.power_of_i(np.arange(4)).astype(complex)


class _Kept(NamedTuple):
    x: np.ndarray
    z: np.ndarray
    coeffs: np.ndarray
    lost: float
    """The 2-norm of the coefficients left out."""


def _each_tile(
    source: Source, slices: Slices, max_bytes: int, work: Callable[[np.ndarray, np.ndarray], T]
) -> Iterator[T]:
    """`work(offsets, table)` over tiles that fit in the cache."""
    if len(slices.offsets) and BYTES_PER_ROW << source.n_qubits > max_bytes:
        raise TooLargeError(f"Transforming a slice, which may hold 2^{source.n_qubits} terms,")
    step = slices_per_tile(source.n_qubits)

    def tile(start: int) -> T:
        stop = min(start + step, len(slices.offsets))
        return work(slices.offsets[start:stop], slices.read(start, stop))

    starts = range(0, len(slices.offsets), step)
    roomy = 16 * BYTES_PER_ROW << source.n_qubits <= max_bytes
    for start, done in zip(starts, (in_threads if roomy else map)(tile, starts), strict=True):
        source.on_progress("slices", min(step, starts.stop - start), starts.stop)
        yield done


def _phases(x: np.ndarray, z: np.ndarray, transposed: bool) -> np.ndarray:
    exponent = np.bitwise_count(x & z)
    return _POWERS_OF_I.take((-exponent if transposed else exponent) & 3)


def _clear_rounding(weights: np.ndarray, limits: Thresholds) -> float:
    """Zero the parts under the threshold, unless together they make a visible entry.

    One odd entry is 2^n tiny terms, so a slice's threshold falls until what it drops is invisible.
    Returns the 2-norm of what was dropped.
    """
    parts = weights.view(float)
    size = abs(parts)
    dropped = parts * (size <= limits.term)
    if not dropped.any():
        return 0.0
    lost = norm(dropped, axis=1)
    visible = limits.entry / weights.shape[1]
    for row in (lost * math.sqrt(weights.shape[1]) > limits.entry).nonzero()[0]:
        cut = limits.term
        while abs(host_spectrum(dropped[row, None].view(weights.dtype))).max() > visible:
            cut = min(cut, abs(dropped[row]).max()) / 2
            dropped[row] *= size[row] <= cut
        lost[row] = norm(dropped[row])
    parts -= dropped
    return float(norm(lost))


def _join(pieces: list[_Kept]) -> _Kept:
    x, z, coeffs, lost = zip(*pieces, strict=True)
    return _Kept(np.concatenate(x), np.concatenate(z), np.concatenate(coeffs), math.hypot(*lost))


def _largest(kept: _Kept, count: int) -> _Kept:
    order = np.argsort(-abs(kept.coeffs), kind="stable")
    index, lost = np.sort(order[:count]), float(norm(kept.coeffs[order[count:]]))
    return _Kept(kept.x[index], kept.z[index], kept.coeffs[index], math.hypot(kept.lost, lost))


def decode_exact(source: Source, goal: Goal) -> Outcome:
    n_qubits, atol, max_terms = source.n_qubits, goal.atol, goal.max_terms
    slices = source.slices(goal.max_bytes, atol or 0)
    scale = max(slices.peak(), source.scale)
    limits = thresholds(scale, source.dtype, atol)
    if advice := advise_precision(atol, scale):
        return empty_outcome(n_qubits, Status.TOO_NOISY, advice)

    nothing = _Kept(*empty_outcome(n_qubits, Status.OK)[:3], 0.0)

    def work(offsets: np.ndarray, table: np.ndarray) -> _Kept:
        # An empty slice is common, and needs no transform.
        occupied = (table.view(float) != 0).any(axis=1)
        if not occupied.all():
            offsets, table = offsets[occupied], table[occupied]
        if not len(table):
            return nothing
        if atol is None:
            weights = host_spectrum(table)
            lost = _clear_rounding(weights, limits)
            flat = nonzero(weights.ravel())
            row, z, found = flat >> n_qubits, flat & table.shape[1] - 1, weights.take(flat)
        else:
            # No coefficient exceeds the 2-norm of its slice.
            norms = norm(table, axis=1) / math.sqrt(table.shape[1])
            loud = reaches(norms, atol)
            offsets, weights = offsets[loud], host_spectrum(table[loud])
            row, z = reaches(weights, atol).nonzero()
            found, weights[row, z] = without_dust(weights[row, z], limits.dust), 0
            lost = math.hypot(norm(norms[~loud]), norm(weights))
        x = offsets[row]
        # Adding zero turns -0.0 into 0.0.
        coeffs = found * _phases(x, z, source.transposed) + 0j
        return _Kept(bits.from_index(x, n_qubits), bits.from_index(z, n_qubits), coeffs, lost)

    pieces, held, total = [nothing._replace(lost=slices.skipped)], 0, 0
    most = goal.most_terms(n_qubits)
    tile_entries, patience = slices_per_tile(n_qubits) << n_qubits, _ENTRIES_FOR_ADVICE
    for piece in _each_tile(source, slices, goal.max_bytes, work):
        if patience < 0:
            x, z, coeffs, _ = _largest(_join(pieces), max_terms or 0)
            return Outcome(x, z, coeffs, Status.TOO_MANY_TERMS, detail=f"It has over {total:,}.")
        patience -= tile_entries * (total > (max_terms or total))
        pieces.append(piece)
        held, total = held + len(piece.coeffs), total + len(piece.coeffs)
        if max_terms is not None and held > 2 * max_terms + _SPARE_TERMS:
            pieces, held = [_largest(_join(pieces), max_terms + 1)], max_terms + 1
        if min(held, max_terms or held) > most:
            limit = TooLargeError(f"Holding more than {most:,} terms").explain(goal.max_bytes)
            detail = f"{limit} {advise_above_typical(piece.coeffs, scale)}".strip()
            return empty_outcome(n_qubits, Status.MEMORY_LIMIT, detail)
    kept = _join(pieces)
    if max_terms is not None and total > max_terms:
        detail = f"It has {total:,}. {advise_largest(kept.coeffs, max_terms)}".strip()
        x, z, coeffs, lost = _largest(kept, max_terms)
        return Outcome(x, z, coeffs, Status.TOO_MANY_TERMS, lost, detail=detail)
    return Outcome(kept.x, kept.z, kept.coeffs, Status.OK, kept.lost, math.inf)


def all_coefficients(source: Source, max_bytes: int) -> np.ndarray:
    """The array `[x, z]` of all 4^n coefficients."""
    size = 1 << source.n_qubits
    result = aligned_zeros((size, size), complex_dtype(source.dtype))
    z, slices = np.arange(size, dtype=np.uint32), source.slices(max_bytes)

    def work(offsets: np.ndarray, table: np.ndarray) -> None:
        phases = _phases(offsets[:, None].astype(np.uint32), z, source.transposed)
        adjacent = offsets[-1] - offsets[0] < len(offsets)
        place = result[offsets[0] : offsets[-1] + 1] if adjacent else None
        with np.errstate(invalid="ignore"):
            coeffs = np.multiply(host_spectrum(table), phases, out=place)
        # An entry that is not finite spoils its whole slice, so one column tells.
        if not np.isfinite(coeffs[:, 0]).all():
            slices.peak()
        _make_real_if_hermitian(coeffs)
        if place is None:
            result[offsets] = coeffs

    for _ in _each_tile(source, slices, max_bytes, work):
        pass
    return result


def _make_real_if_hermitian(coeffs: np.ndarray) -> None:
    """Zero the imaginary parts if all of them are the transform's own rounding."""
    if abs(coeffs[-1, :4].imag).max() <= 1e-6 * abs(coeffs[-1].real).max():
        dust = 8 * epsilon(float) * abs(coeffs.real).max(axis=1)
        coeffs.imag[abs(coeffs.imag).max(axis=1) <= dust] = 0


def named_coefficients(source: Source, x: np.ndarray, z: np.ndarray) -> np.ndarray:
    """tr(P M) / 2^n of a stored matrix, for packed strings P, each from one slice."""
    size = 1 << source.n_qubits
    offsets, which = np.unique(bits.to_index(x), return_inverse=True)
    weights = np.zeros(len(x), complex)
    for number, (rows, values) in enumerate(source.slice_entries(offsets)):
        members = (which == number).nonzero()[0]
        rows, values = bits.from_index(rows, source.n_qubits), values / size
        step = max(BLOCK_ENTRIES // max(len(rows), 1), 1)
        for some in np.split(members, range(step, len(members), step)):
            signs = bits.character(z[some, None], rows).astype(float)
            weights[some] = signs @ values.real + (
                1j * (signs @ values.imag) if is_complex(values) else 0
            )
        weights[members] = without_dust(weights[members], 4 * epsilon(float) * abs(values).sum())
    return action.to_coefficients(x, z, weights, source.transposed)
