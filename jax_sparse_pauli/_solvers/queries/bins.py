"""The request for the bins of a fold.

The source adds the entries of the fold's rows into a flat *tile*, one slice after another, and
transforms it. In the table that comes back, cell `rank * 2^m + s` is bin s of the slice with that
rank, with a column for each shift.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Inexact, Int

from ..._algebra.arrays import Array, Count, Flag, Real, namespace, product
from ..._algebra.indexing import ABSENT, looked_up, scatter_add
from ..._algebra.walsh import spectra_of_runs
from ..._backend import control
from ..._sources.source import Block
from . import checksum
from .fold import Fold, numbers_from
from .reader import Chunk, Queries, Reader, Survey
from .reductions import peak_of
from .slices import add_block

_Filling = tuple[Array, Array]
"""A tile, and the checksum so far."""


class Ranking(NamedTuple):
    """The slices in a fold's table: those that want it, by their need, and then any new ones."""

    order: Int[Array, "slices"]
    rank: Int[Array, "slices"]
    n_known: Count
    n_wanting: Count
    room: Count
    """The slices that fit."""

    @classmethod
    def of(cls, need: Int[Array, "slices"], n_known: Count, room: Count) -> "Ranking":
        xp = namespace(need)
        order = xp.argsort(-need, stable=True).astype(np.int32)
        rank = xp.where(need > 0, xp.argsort(order).astype(np.int32), ABSENT)
        return cls(order, rank, n_known, (need > 0).sum(dtype=np.int32), room)

    def rank_of(self, numbers: Array) -> Array:
        """`ABSENT` for a slice that takes no part."""
        xp = namespace(numbers, self.rank)
        newcomer = numbers - self.n_known + self.n_wanting
        rank = xp.where(numbers < self.n_known, looked_up(self.rank, numbers, ABSENT), newcomer)
        return xp.where(rank < self.room, rank, ABSENT).astype(np.int32)

    def start_of(self, numbers: Array, stride: Count) -> Array:
        """Where slices begin in a table that gives each `stride` places."""
        rank = self.rank_of(numbers)
        return namespace(rank).where(rank == ABSENT, ABSENT, rank * stride).astype(np.int32)

    def n_ranks(self, n_slices: Count) -> Count:
        """How many take part, once `n_slices` have been met."""
        return namespace(self.rank).minimum(self.n_wanting + n_slices - self.n_known, self.room)


class Request(NamedTuple):
    fold: Fold
    ranking: Ranking
    by_entries: Flag
    """Whether to ask only for the entries of the ranked slices, and not for whole rows."""
    most_cells: int
    unit: int
    """In a traced call, the length of the table and the size of a chunk."""
    checksum: bool = False


class Folded(NamedTuple):
    bins: Inexact[Array, "cells columns"]
    checksum: Array
    """Of all slices, or `by_entries` of those that were read."""


def _deposit(
    tile: Inexact[Array, "size"],
    block: Block,
    numbers: Int[Array, "slots"],
    starts: Int[Array, "slices"],
    factors: Float[Array, "slices"] | None,
    *,
    n_rows: int,
) -> tuple[Inexact[Array, "size"], Inexact[Array, "_"] | None]:
    """The tile with a chunk's entries, and for the checksum a weighted sum of each row."""
    tile = add_block(tile, looked_up(starts, numbers, ABSENT), block)
    if factors is None:
        return tile, None
    scales = looked_up(factors, numbers, 0)
    if block.first is None:
        return tile, product(scales, block.values)
    return tile, scatter_add(block.first, scales * block.values[:, 0], n_rows)


def _transform(tile: Inexact[Array, "size"], n_bits: Count) -> tuple[Inexact[Array, "size"], Real]:
    """The bins, and the largest entry now that repeats have added up."""
    return spectra_of_runs(tile, n_bits), peak_of(tile)


def read_bins(reader: Reader, survey: Survey, request: Request) -> tuple[Survey, Folded]:
    (fold, ranking, *_), location, xp = request, reader.location, control.table_namespace()
    rows_of, n_rows = fold.row_finder(), fold.n_rows

    def deposit(tile: Array, chunk: Chunk, starts: Array, factors: Array) -> tuple[Array, Any]:
        size, starts = len(chunk.rows), (starts + chunk.start).astype(np.int32)
        # The rows that fill up a chunk add their zeros past its end.
        needed = ranking.n_ranks(chunk.survey.n_slices) * n_rows + size - chunk.n_asked
        known = chunk.block, chunk.numbers, starts, factors if request.checksum else None
        tile = location.tile(tile, needed)
        tile, sums = location.update(_deposit, tile, *known, n_rows=size)
        return tile, location.fetch(sums)

    def add_rows(filling: _Filling, chunk: Chunk) -> _Filling:
        (tile, total), slices = filling, xp.arange(len(chunk.survey.x), dtype=np.int32)
        known = ranking.start_of(slices, n_rows), checksum.slice_factors(slices)
        tile, sums = deposit(tile, chunk, *known)
        if request.checksum:
            total = total + checksum.of_rows(fold, numbers_from(chunk.start, len(sums)), sums)
        return tile, total

    def slices_at(start: Count, size: int) -> Array:
        return looked_up(ranking.order, numbers_from(start, size) // n_rows, 0)

    def add_entries(filling: _Filling, chunk: Chunk) -> _Filling:
        (tile, total), span = filling, (chunk.start, len(chunk.rows))
        tile, values = deposit(tile, chunk, xp.zeros(1, np.int32), xp.ones(1))
        if request.checksum:
            sums = values * checksum.slice_factors(slices_at(*span))
            total = total + checksum.of_rows(fold, numbers_from(*span) % n_rows, sums)
        return tile, total

    rows = Queries(n_rows, lambda *span: rows_of(numbers_from(*span)), request.unit)
    entries = Queries(
        ranking.n_ranks(ranking.n_known) * n_rows,
        lambda *span: rows_of(numbers_from(*span) % n_rows),
        request.unit,
        x_at=lambda *span: survey.x[slices_at(*span)],
    )
    spare_shifts = -(-request.unit // max(request.most_cells, 1))
    length = control.length(0, request.most_cells * (len(fold.shifts) + spare_shifts))
    empty: _Filling = xp.zeros(length, reader.dtype), xp.zeros((), complex)
    after, (tile, total) = control.cond(
        request.by_entries,
        lambda: reader.read(survey, entries, add_entries, empty),
        lambda: reader.read(survey, rows, add_rows, empty),
    )
    tile, peak = location.fetch(location.update(_transform, tile, fold.n_bits))
    cells = control.length(ranking.n_ranks(after.n_slices) << fold.n_bits, request.most_cells)
    return after.seeing(peak), Folded(_as_table(tile, fold, cells), total)


def _as_table(tile: Inexact[Array, "size"], fold: Fold, cells: int) -> Inexact[Array, "_ _"]:
    xp = namespace(tile)
    rank, number = xp.divmod(xp.arange(cells, dtype=np.int32), 1 << fold.n_bits)
    columns = xp.arange(len(fold.shifts), dtype=np.int32) if fold.columns is None else fold.columns
    first = number * (len(tile) >> fold.n_bits) + rank * fold.n_shifts
    return tile[first[:, None] + columns[None]]
