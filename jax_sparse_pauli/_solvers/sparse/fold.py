"""Folding: hashing the terms of a slice into bins by reading it on affine subspaces.

The transform of `t -> f(Rᵀt ⊕ w)` holds, in bin s, the sum of `weight * (-1)^(z·w)` over the terms
with `Rz = s`. A table of bins has shape `(cells, shifts)`, and cell `rank * 2^m + s` is bin s of
the slice with that rank. While it is being filled it is flat, with spare room at its end.
"""

from typing import Annotated, NamedTuple

import chex
import numpy as np

from ..._algebra import bits
from ..._algebra.arrays import Array, Count, floor_log2, namespace
from ..._algebra.indexing import ABSENT, looked_up
from ..._algebra.keys import random_strings
from ..._algebra.walsh import grouped_spectrum
from ..._backend.tables import joined
from ..._sources.source import Block
from ..survey import Chunk, add_block
from .sketch import FEWEST_SHIFTS, Sketch, draw_sketch, spread


class Fold(NamedTuple):
    hashes: Annotated[Array, "shifts-or-1 bits words"]
    """R, whose rows past `n_bits` are zero."""
    shifts: Annotated[Array, "shifts words"]
    """w."""
    n_bits: Count
    """m, for 2^m bins."""
    sketch: Sketch | None = None
    """What a coded fold is made from. It reads only the first of its shifts."""

    @property
    def n_shifts(self) -> Count:
        return len(self.shifts) if self.sketch is None else self.sketch.columns.max() + 1

    @property
    def basis(self) -> Annotated[Array, "1+bits words"]:
        """The offset and R, for the strings that its bins spell out."""
        return joined(self.shifts[:1], self.hashes[0]) if self.sketch is None else self.sketch.basis


class Recipe(NamedTuple):
    """What gives the rows of a reading, together with the key."""

    stream: Count
    n_bits: Count
    degree: Count
    """The weight up to which a coded round names strings. It is 0 for n + 1 shifts."""
    code: Count
    """The stream of a coded round's code. Rounds that share it are peeled together."""

    def typed(self) -> "Recipe":
        """In one type, since each type compiles."""
        return Recipe(*(namespace(number).asarray(number, np.int32) for number in self))


class Sweep(NamedTuple):
    """A fold and the slices in its table: the needy ones, neediest first, then any new ones."""

    fold: Fold
    order: Annotated[Array, "slices"]
    rank: Annotated[Array, "slices"]
    n_known: Count
    n_needy: Count
    room: Count

    def rank_of(self, numbers: Array) -> Array:
        """`ABSENT` for a slice that takes no part."""
        xp = namespace(numbers, self.rank)
        newcomer = numbers - self.n_known + self.n_needy
        rank = xp.where(numbers < self.n_known, looked_up(self.rank, numbers, ABSENT), newcomer)
        return xp.where((rank < self.room) & (numbers != ABSENT), rank, ABSENT)

    def takes_part(self) -> Annotated[Array, "slices"]:
        return self.rank < self.room

    def first_cell(self, numbers: Array) -> Array:
        rank = self.rank_of(numbers)
        return namespace(rank).where(rank == ABSENT, ABSENT, rank << self.fold.n_bits)


def open_sweep(
    key: Array, recipe: Recipe, wanted: Array, n_known: Count, room: Count, **shape: int
) -> Sweep:
    xp = namespace(wanted)
    order = xp.argsort(-wanted, stable=True).astype(np.int32)
    rank = xp.where(wanted > 0, xp.argsort(order).astype(np.int32), ABSENT)
    n_needy = (wanted > 0).sum(dtype=np.int32)
    return Sweep(draw_fold(key, recipe, **shape), order, rank, n_known, n_needy, room)


def neediest(sweep: Sweep, first: Count, *, count: int) -> Array:
    return sweep.order[first + np.arange(count, dtype=np.int32)]


def draw_fold(
    key: Array, recipe: Recipe, most_bits: int, n_qubits: int, most_degree: int = 0, voters: int = 0
) -> Fold:
    """A fold that reads z bit by bit, a coded one, or for `voters` some of one shift each."""
    stream, n_bits, degree, code = recipe
    if most_degree:
        shape = {"most_bits": most_bits, "n_qubits": n_qubits, "most_degree": most_degree}
        sketch = draw_sketch(key, (code, stream), n_bits, degree, **shape)
        hashes, shifts = spread(sketch, n_bits)
        return Fold(hashes[None], shifts, n_bits, sketch)
    xp, count, row = namespace(key, n_bits), max(voters, 1), np.arange(most_bits)
    strings = random_strings(key, stream, count=(most_bits + 1) * count, n_qubits=n_qubits)
    strings = strings.reshape(most_bits + 1, count, -1)
    offsets, hashes = strings[0], strings[1:].swapaxes(0, 1)
    if most_bits == n_qubits:
        # At n bits, every term can have a bin of its own.
        hashes = xp.where(n_bits == n_qubits, bits.from_index(1 << row, n_qubits), hashes)
    shifts = offsets if voters else offsets ^ bits.unit_shifts(xp, n_qubits)
    return Fold(xp.where((row < n_bits)[:, None], hashes, 0), shifts, n_bits)


def rows_at(fold: Fold, start: Count, *, count: int) -> Annotated[Array, "count words"]:
    """Some of the packed rows `Rᵀt ⊕ w`, with the shift running fastest."""
    xp = namespace(fold.hashes, start)
    point, shift = xp.divmod(start + xp.arange(count, dtype=np.int32), fold.n_shifts)
    fewest = len(fold.shifts) if fold.sketch is None else FEWEST_SHIFTS
    points = point[0] + xp.arange(count // fewest + 2, dtype=np.int32)
    return (
        _spans(fold.hashes, points)[point - point[0], shift % len(fold.hashes)] ^ fold.shifts[shift]
    )


def digits_of(points: Array, n_bits: int) -> Annotated[Array, "points bits"]:
    return ((points[:, None] >> np.arange(n_bits, dtype=np.int32)[None]) & 1) == 1


def _spans(hashes: Array, points: Array) -> Annotated[Array, "points folds words"]:
    """Rᵀt."""
    xp, chosen = namespace(hashes, points), digits_of(points, hashes.shape[1])
    return xp.bitwise_xor.reduce(xp.where(chosen[:, None, :, None], hashes[None], 0), axis=2)


def bin_of(hashes: Annotated[Array, "... bits words"], z: Annotated[Array, "... words"]) -> Array:
    """Rz as a number, with the leading axes broadcast."""
    digits = bits.parity(z[..., None, :], hashes).astype(np.int32)
    return (digits << np.arange(hashes.shape[-2], dtype=np.int32)).sum(axis=-1, dtype=np.int32)


def inside(sweep: Sweep, chunk: Chunk) -> Block:
    """The chunk's block without the rows past the fold's last, as a part of a unit may have."""
    xp, block, n_shifts = namespace(chunk.rows), chunk.block, sweep.fold.n_shifts
    if xp is np or (isinstance(n_shifts, int) and len(chunk.rows) % n_shifts == 0):
        return block
    row = np.arange(block.values.shape[1]) if block.first is None else block.first[:, None]
    kept = chunk.start + row < n_shifts << sweep.fold.n_bits
    return block._replace(values=xp.where(kept, block.values, 0))


def deposit(table: Annotated[Array, "size"], sweep: Sweep, chunk: Chunk) -> Array:
    """A flat table with a chunk of the fold's rows."""
    cell = sweep.first_cell(chunk.numbers)
    origins = namespace(cell).where(
        cell == ABSENT, ABSENT, cell * sweep.fold.n_shifts + chunk.start
    )
    return add_block(table, origins.astype(np.int32), chunk.block)


def to_bins(
    table: Annotated[Array, "size"], fold: Fold, fixed: bool
) -> Annotated[Array, "cells shifts"]:
    """With `fixed`, the transform takes a number of steps that is known in advance."""
    chex.assert_rank(table, 1)
    cells, n_shifts = len(table) // len(fold.shifts), len(fold.shifts)
    cells = cells if namespace(table) is np else 1 << floor_log2(cells)
    stages = fold.hashes.shape[1] if fixed else fold.n_bits
    if fold.sketch is None:
        table = table[: cells * n_shifts].reshape(cells, n_shifts)
    else:
        starts = namespace(table).arange(cells, dtype=np.int32) * fold.n_shifts
        table = table[starts[:, None] + fold.sketch.columns[None]]
    return grouped_spectrum(table, fold.n_bits, stages)
