"""Sorting a source's entries into slices, by their X parts."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Inexact, Int, UInt32

from ..._algebra.arrays import Array, Count, namespace
from ..._algebra.indexing import ABSENT, first_equal, looked_up, scatter_add
from ..._algebra.sites import to_words
from ..._backend.tables import add_windows, numbered_items
from ..._sources.source import Block, Source
from .reductions import maxima_and_sums

DIFFERENTIATED_BYTES = 2**24
"""The chunk for `entries_in`. Reverse mode holds several arrays of this size."""
_MOST_NEW_SLICES = 2**14
"""A block with more only has to show that they do not fit, so its hash table can stay small."""


class Numbering(NamedTuple):
    """Distinct keys, in their order of appearance."""

    keys: Array
    numbers: Int[Array, "items"]
    """Each item's place among them, or `ABSENT`."""
    total: Count
    """It exceeds the length of `keys` if they did not fit."""


def locate(
    known: UInt32[Array, "slices words"], count: Count, block: Block, *, n_qubits: int
) -> Numbering:
    """The first `count` X parts of `known` with the block's new ones, and each slot's slice."""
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
    total = xp.maximum(total, xp.where(most > length, most, 0))
    return Numbering(x, numbers, total.astype(np.int32))


def _numbered_lists(sites: Int[Array, "rows width d"], live: Array, length: int) -> Numbering:
    """`_numbered`, which is far cheaper if each slot has one list wherever it has a value."""
    table = live.reshape(*sites.shape[:2], 1)
    usual = jnp.where(table, sites, -1).max(axis=0)

    def by_slot() -> Numbering:
        lists, numbers, count = _numbered(usual, jnp.any(table, axis=(0, 2)), length, 0)
        return Numbering(lists, jnp.where(live, jnp.tile(numbers, len(sites)), ABSENT), count)

    def by_entry() -> Numbering:
        return _numbered(sites.reshape(len(live), -1), live, length, 0)

    return jax.lax.cond(jnp.all((sites == usual[None]) | ~table), by_slot, by_entry)


def _numbered(keys: Array, live: Array, length: int, spare: int) -> Numbering:
    """Of the live keys. A JAX table has room for `length`, and counts up to `spare` more."""
    xp = namespace(keys, live)
    first = first_equal(keys.astype(np.uint32), live, length + spare)
    distinct = first == xp.arange(len(keys), dtype=np.int32)
    number = distinct.cumsum(dtype=np.int32) - 1
    count, n_lost = maxima_and_sums([number + 1], [live & (first == ABSENT)], (0,))
    count = xp.maximum(count, xp.where(n_lost > 0, np.int32(length + 1), 0))
    kept = numbered_items(xp.where(distinct, number, ABSENT), length)
    return Numbering(keys[kept], looked_up(number, first, ABSENT), count)


def add_block(
    table: Inexact[Array, "size"], origins: Int[Array, "slots"], block: Block
) -> Inexact[Array, "size"]:
    """`table` with each value added at its slot's origin plus the position of its row."""
    starts = origins if block.first is None else origins + block.first
    return add_windows(table, starts, block.values)


def entries_in(
    source: Source, x: UInt32[Array, "slices words"], rows: UInt32[Array, "rows words"]
) -> Inexact[Array, "slices rows"]:
    """The entries of given slices, by a query that JAX can differentiate."""
    block, count = source.rows(source.query_for(rows)), len(x)
    # Each slice is numbered by its first place in `x`.
    parts = jnp.concatenate([x, block.slot_parts(source.n_qubits)])
    number = first_equal(parts, jnp.ones(len(parts), bool), count, among=count)
    empty = jnp.zeros(count * len(rows), complex if source.is_complex else float)
    table = add_block(empty, jnp.minimum(number[count:], count) * len(rows), block)
    return table.reshape(count, -1)[number[:count]]
