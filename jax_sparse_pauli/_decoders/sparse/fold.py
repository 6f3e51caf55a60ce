"""Folding: hashing the terms of a slice into bins by reading it on affine subspaces.

The transform of `t -> f(Rᵀt ⊕ w)` holds, in bin s, the sum of `weight * (-1)^(z·w)` over the terms
with `Rz = s`. A table of bins has shape `(cells, shifts)`, and cell `rank * 2^m + s` is bin s of
the slice with that rank.
"""

import functools
from typing import NamedTuple

import numpy as np

from .._algebra import bits
from .._algebra.arrays import Array, combine, namespace, scatter_add
from .._algebra.walsh import host_spectrum
from .terms import Terms


class Fold(NamedTuple):
    hashes: Array
    """Packed R: `(1, rows, words)`, or one for each shift. Rows past `n_bits` are zero."""
    shifts: Array
    """Packed w: `(shifts, words)`."""
    n_bits: Array
    """m, for 2^m bins."""


@functools.lru_cache(maxsize=8)
def unit_shifts(n_qubits: int) -> np.ndarray:
    """0, e_1, ..., e_n."""
    return bits.from_ints([0, *(1 << place for place in reversed(range(n_qubits)))], n_qubits)


def make_fold(hashes: Array, shifts: Array, n_bits: Array, n_qubits: int) -> Fold:
    """The fold of the first `n_bits` rows of `hashes`. At n bits, every term gets its own bin."""
    xp = namespace(hashes, n_bits)
    row = np.arange(hashes.shape[1])
    if len(row) >= n_qubits:
        identity = bits.from_index(1 << row, n_qubits)
        hashes = xp.where(n_bits >= n_qubits, identity, hashes)
    return Fold(hashes * (row < n_bits)[:, None], shifts, n_bits)


def decoding_fold(strings: Array, n_bits: Array, n_qubits: int) -> Fold:
    """The fold that reads z bit by bit, from random `strings`: an offset, then the rows of R."""
    return make_fold(strings[None, 1:], strings[0] ^ unit_shifts(n_qubits), n_bits, n_qubits)


def voting_fold(strings: Array, n_bits: Array, n_qubits: int) -> Fold:
    """Independent folds of one shift each, from one such list of `strings` for each."""
    return make_fold(strings[:, 1:], strings[:, 0], n_bits, n_qubits)


def rows_at(fold: Fold, points: Array) -> Array:
    """The packed rows `Rᵀt ⊕ w` for t in `points`, with the shift running fastest."""
    xp = namespace(fold.hashes, points)
    chosen = (points[:, None] >> np.arange(fold.hashes.shape[1], dtype=np.int32) & 1).astype(bool)
    spans = xp.bitwise_xor.reduce(fold.hashes * chosen[:, None, :, None], axis=2)
    return (spans ^ fold.shifts).reshape(-1, fold.shifts.shape[-1])


def bin_of(fold: Fold, z: Array) -> Array:
    """Rz as a number, of shape `(terms, hashes)`."""
    digits = bits.parity(z[:, None, None], fold.hashes).astype(np.int32)
    return (digits << np.arange(fold.hashes.shape[1], dtype=np.int32)).sum(axis=-1, dtype=np.int32)


def host_bins(fold: Fold, table: np.ndarray) -> np.ndarray:
    """The bins of a table `[slice, row]` of the entries in all the fold's rows."""
    size, shifts = 1 << fold.n_bits, len(fold.shifts)
    return host_spectrum(table.reshape(-1, size, shifts)).reshape(-1, shifts)


def subtract(bins: Array, fold: Fold, rank: Array, terms: Terms) -> Array:
    """The bins without `terms`. A slice that is not in the table has a rank past its end."""
    cells, shifts = bins.shape
    if not len(terms.weight):
        return bins
    xp = namespace(bins)
    first = xp.minimum(rank[terms.slice], cells >> fold.n_bits) << fold.n_bits
    cell = xp.minimum(first[:, None] + bin_of(fold, terms.z), cells)
    signs = bits.character(terms.z[:, None], fold.shifts)
    if cell.shape[1] == 1:
        return bins - combine(cell[:, 0], terms.weight, signs, cells)
    flat = cell * shifts + np.arange(shifts, dtype=np.int32)
    taken = scatter_add(flat, terms.weight[:, None] * signs, (cells + 1) * shifts)
    return bins - taken[: cells * shifts].reshape(cells, shifts)
