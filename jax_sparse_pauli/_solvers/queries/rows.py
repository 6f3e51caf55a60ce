"""The random rows that solvers ask for: folds, uniform samples, and rows of each Hamming weight."""

from collections.abc import Callable

import numpy as np

from ..._algebra import bits
from ..._algebra.arrays import Array, Count, namespace
from ..._algebra.keys import random_strings, random_words
from ..._backend import control
from ..._backend.chunks import map_chunks
from .checksum import scrambled
from .fold import Fold, numbers_from

RowsAt = Callable[[Count, int], Array]
"""From a start and a count to packed rows."""
WEIGHTS_STREAM = 1
"""Every attempt reads the same rows of each weight, so one that failed stays a witness."""


def draw_subspaces(
    key: Array, stream: Count, n_bits: Count, *, most_bits: int, n_qubits: int, count: int = 1
) -> Fold:
    """`count` independent folds of one shift each."""
    xp, row = namespace(key, n_bits), np.arange(most_bits)
    strings = random_strings(key, stream, count=(most_bits + 1) * count, n_qubits=n_qubits)
    strings = strings.reshape(most_bits + 1, count, -1)
    offsets, hashes = strings[0], strings[1:].swapaxes(0, 1)
    if most_bits == n_qubits:
        # At n bits, every term can have a bin of its own.
        hashes = xp.where(n_bits == n_qubits, bits.from_index(1 << row, n_qubits), hashes)
    return Fold(xp.where((row < n_bits)[:, None], hashes, 0), offsets, n_bits)


def uniform_rows(key: Array, stream: Count, n_qubits: int, block_bits: int) -> RowsAt:
    """The rows of a sample. Within a block, any two are independent and uniform."""
    size, per_block = 1 << block_bits, 1 + block_bits

    def rows_at(start: Count, count: int) -> Array:
        first, skipped = start >> block_bits, start & (size - 1)
        n_blocks = -(-(control.length(skipped, size - 1) + count) // size)
        strings = random_strings(
            key, stream, first * per_block, count=n_blocks * per_block, n_qubits=n_qubits
        )
        xp, strings = namespace(strings), strings.reshape(n_blocks, per_block, -1)
        rows = strings[:, :1]
        for bit in range(1, per_block):
            rows = xp.concatenate([rows, rows ^ strings[:, bit, None]], axis=1)
        rows = rows.reshape(n_blocks * size, -1)
        return rows[numbers_from(skipped, count)] if block_bits else rows

    return rows_at


def n_weighted_rows(n_qubits: int) -> int:
    return 2 * (n_qubits + 1)


def weighted_rows(key: Array, n_qubits: int) -> RowsAt:
    """Rows whose Hamming weights run through 0, ..., n again and again.

    Each is a window of one random order of the qubits, and so uniform for its weight.
    """
    xp, words = namespace(key), random_words(key, WEIGHTS_STREAM, n_qubits + 1)
    order = xp.argsort(words[1:]).astype(np.int32)

    def windows(number: Array) -> Array:
        turn = (scrambled(number) + words[0]) % np.uint32(n_qubits)
        place = order[None] + turn.astype(np.int32)[:, None]
        place = xp.where(place >= n_qubits, place - n_qubits, place)
        return bits.pack(place < (number % (n_qubits + 1))[:, None])

    def rows_at(start: Count, count: int) -> Array:
        numbers = numbers_from(start, count)
        return map_chunks(windows, numbers, numbers >= 0, 2 * n_qubits)

    return rows_at
