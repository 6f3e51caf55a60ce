"""Sorting a source's entries into slices."""

from typing import Annotated, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from .._algebra.arrays import Array, Count, Real, largest_part, namespace, to_working
from .._algebra.indexing import ABSENT, first_equal, looked_up, scatter_add
from .._algebra.sites import to_words
from .._backend.tables import add_windows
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
    if x is None:
        block = source.rows(rows)
    else:
        block = Block(x, namespace(rows).stack([source.entries(part[None], rows) for part in x]))
    if block.sites is None:
        chex.assert_equal_shape_prefix(
            [block.x if block.part is None else block.part, block.values], 1
        )
    # X parts that the caller knows need not be computed again.
    return block._replace(x=block.x[:0]) if source.fixed_layout else block


def larger_scale(scale: Real, values: Array, flawed: Array | None) -> Real:
    xp = namespace(values)
    scale = xp.maximum(scale, largest_part(to_working(values)))
    return scale if flawed is None else xp.where(flawed.any(), xp.inf, scale)


def locate(
    known: Array, count: Count, block: Block, *, n_qubits: int
) -> tuple[Array, Array, Count]:
    """The X parts with the block's new ones, each slot's slice or `ABSENT`, and the new count."""
    xp, length = namespace(known, block.values), len(known)
    live = block.values[:, 0] != 0 if block.first is not None else (block.values != 0).any(1)
    x, part = block.x, block.part
    n_distinct: Count = 0
    if block.sites is not None:
        # Only the distinct lists are spelled out.
        lists, part, n_distinct = _numbered_lists(block.sites, live, length)
        x, live = to_words(lists, n_qubits), np.arange(length) < n_distinct
    elif part is not None:
        live = scatter_add(part, live, len(x)) > 0
    both = xp.concatenate([known, x]), xp.concatenate([xp.arange(length) < count, live])
    x, numbers, total = _numbered(*both, length, min(len(x), _MOST_NEW_SLICES))
    numbers = numbers[length:] if part is None else looked_up(numbers[length:], part, ABSENT)
    # Once slices have not fitted, the count stays past the length.
    most = xp.maximum(n_distinct, count)
    return x, numbers, xp.maximum(total, xp.where(most > length, most, 0)).astype(np.int32)


def _numbered_lists(sites: Array, live: Array, length: int) -> tuple[Array, Array, Count]:
    """`_numbered`, which is far cheaper if each slot has one list wherever it has a value."""
    table = live.reshape(*sites.shape[:2], 1)
    usual = jnp.where(table, sites, -1).max(axis=0)

    def by_slot() -> tuple[Array, Array, Count]:
        lists, numbers, count = _numbered(usual, jnp.any(table, axis=(0, 2)), length, 0)
        return lists, jnp.where(live, jnp.tile(numbers, len(sites)), ABSENT), count

    def by_entry() -> tuple[Array, Array, Count]:
        return _numbered(sites.reshape(len(live), -1), live, length, 0)

    return jax.lax.cond(jnp.all((sites == usual[None]) | ~table), by_slot, by_entry)


def _numbered(keys: Array, live: Array, length: int, spare: int) -> tuple[Array, Array, Count]:
    """The distinct live keys, in JAX the first `length`, then each key's number and their count."""
    xp = namespace(keys, live)
    first = first_equal(keys.astype(np.uint32), live, length + spare)
    position = xp.arange(len(keys), dtype=np.int32)
    distinct = first == position
    number = distinct.cumsum(dtype=np.int32) - 1
    lost = (live & (first == ABSENT)).any()
    count = xp.maximum(number.max(initial=-1) + 1, xp.where(lost, np.int32(length + 1), 0))
    kept = scatter_add(xp.where(distinct, number, ABSENT), position, count if xp is np else length)
    return keys[kept], looked_up(number, first, ABSENT), count


def add_block(
    table: Annotated[Array, "size"], origins: Annotated[Array, "slots"], block: Block
) -> Array:
    """`table` with each value added at its slot's origin plus the position of its row."""
    return add_windows(
        table, origins if block.first is None else origins + block.first, block.values
    )
