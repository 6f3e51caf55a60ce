"""Sorting a source's entries into slices."""

from typing import Annotated, NamedTuple

import chex
import numpy as np

from .._algebra.arrays import Array, Count, Real, largest_part, namespace, to_working
from .._algebra.tables import ABSENT, add_windows, first_equal, looked_up, scatter_add
from .._sources.source import Block, Source
from .tolerance import Tolerance

_MOST_NEW_SLICES = 2**14
"""A block with more only has to show that they do not fit, so its hash table can stay small."""


class Survey(NamedTuple):
    """What the entries read so far show. Slices are numbered in their order of appearance."""

    x: Annotated[Array, "slices words"]
    n_slices: Count
    """The slices met, which exceed the length of `x` if they did not fit."""
    tolerance: Tolerance
    slots: Annotated[Array, "slots"] | None = None
    """The slice of each slot, if the source's layout is fixed."""

    def seeing(self, size: Real) -> "Survey":
        return self._replace(tolerance=self.tolerance.seeing(size))


class Chunk(NamedTuple):
    """Some rows with their entries, sorted into slices."""

    start: Count
    rows: Annotated[Array, "rows words"]
    block: Block
    numbers: Annotated[Array, "slots"]
    survey: Survey


def query(source: Source, rows: Array, x: Array | None) -> Block:
    """The entries of `rows`, or only those in the slices `x`."""
    block = source.rows(rows) if x is None else Block(x, source.entries(x, rows))
    chex.assert_equal_shape_prefix([block.x, block.values], 1)
    # X parts that the caller knows need not be computed again.
    return block._replace(x=block.x[:0]) if source.fixed_layout else block


def larger_scale(scale: Real, values: Array) -> Real:
    return namespace(values).maximum(scale, largest_part(to_working(values)))


def locate(known: Array, count: Count, block: Block) -> tuple[Array, Array, Count]:
    """The X parts with the block's new ones, each slot's slice or `ABSENT`, and the new count."""
    xp, length = namespace(known, block.values), len(known)
    parts = xp.concatenate([known, block.x])
    live_slots = block.values[:, 0] != 0 if block.first is not None else (block.values != 0).any(1)
    live = xp.concatenate([xp.arange(length) < count, live_slots])
    first = first_equal(parts, live, length + min(len(block.x), _MOST_NEW_SLICES))

    position = xp.arange(len(parts), dtype=np.int32)
    distinct = first == position
    number = distinct.cumsum(dtype=np.int32) - 1
    lost = (live & (first == ABSENT)).any() | (count > length)
    count = xp.maximum(number.max(initial=-1) + 1, xp.where(lost, np.int32(length + 1), 0))
    kept = scatter_add(xp.where(distinct, number, ABSENT), position, count if xp is np else length)
    return parts[kept], looked_up(number, first[length:], ABSENT), count


def add_block(
    table: Annotated[Array, "size"], origins: Annotated[Array, "slots"], block: Block
) -> Array:
    """`table` with each value added at its slot's origin plus the position of its row."""
    return add_windows(
        table, origins if block.first is None else origins + block.first, block.values
    )
