"""What terms predict for the entries of rows.

In a *block* of rows, an affine subspace, one transform gives the values of all terms. In other
rows each term has to be evaluated.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Inexact, Int, UInt8, UInt32

from ..._algebra import bits
from ..._algebra.arrays import Array, namespace
from ..._algebra.indexing import ABSENT, scatter_add
from ..._algebra.walsh import evaluated
from ..._backend import control
from ..._backend.chunks import map_chunks, reduce_chunks
from ..._backend.location import Location
from ..._backend.tables import add_windows, combine, joined, padded, taken
from ..terms import Terms

_WORDS_KEPT = 4
_FEWEST_WORDS = 4 * _WORDS_KEPT
"""Shorter strings are as fast when they are spelled out."""
_FEWEST_TERMS = 64
"""Tables up to this length share their programs."""


class Group(NamedTuple):
    """Some terms. Long strings with few ones keep only their nonzero words."""

    number: Int[Array, "terms"]
    """Each one's place among all terms."""
    slice: Int[Array, "terms"]
    weight: Inexact[Array, "terms"]
    words: UInt32[Array, "terms kept"]
    places: Int[Array, "terms _"]
    """Where those words stand in the string. It is empty if all words are kept."""

    def parities(self, rows: UInt32[Array, "rows words"]) -> UInt8[Array, "terms rows"]:
        if not self.places.shape[1]:
            return bits.parity(self.words[:, None], rows[None])
        by_word = rows.T
        shared = by_word[self.places[:, 0]] & self.words[:, :1]
        for kept in range(1, _WORDS_KEPT):
            shared = shared ^ (by_word[self.places[:, kept]] & self.words[:, kept, None])
        return namespace(shared).bitwise_count(shared) & 1

    def signs(self, rows: UInt32[Array, "rows words"]) -> Int[Array, "terms rows"]:
        return 1 - 2 * self.parities(rows).astype(np.int8)


def grouped(terms: Terms, location: Location) -> list[Group]:
    """The terms, where the source lives. Only an ordinary call knows which strings are light."""
    xp, (count, n_words) = namespace(terms.z), terms.z.shape
    no_places = xp.zeros((count, 0), np.int32)
    groups = [Group(xp.arange(count), terms.slice, terms.weight, terms.z, no_places)]
    if control.by_way(n_words >= _FEWEST_WORDS, False):
        groups = _by_length(groups[0])
    lengths = (max(len(group.number), control.by_way(_FEWEST_TERMS, 1)) for group in groups)
    return location.send(list(map(padded, groups, map(location.capacity, lengths))))


def _by_length(terms: Group) -> list[Group]:
    light = np.count_nonzero(terms.words, axis=1) <= _WORDS_KEPT
    few = taken(terms, light)
    places = np.argsort(few.words == 0, axis=1, stable=True)[:, :_WORDS_KEPT].astype(np.int32)
    few = few._replace(words=np.take_along_axis(few.words, places, axis=1), places=places)
    return [few] if light.all() else [few, taken(terms, ~light)]


def _in_blocks(table: Array, groups: list[Group], rows: Array, n_bits: int) -> Array:
    xp, n_blocks = namespace(table), len(rows) >> n_bits
    # The parities at a block's first row and at its neighbours tell a term's sign and its bin.
    corners = rows.reshape(n_blocks, 1 << n_bits, -1)[:, np.append(0, 1 << np.arange(n_bits))]
    corners = corners.swapaxes(0, 1).reshape(-1, rows.shape[1])
    digit = np.arange(n_bits, dtype=np.int32)[None, :, None]

    def hash_into(bins: Array, terms: Group) -> Array:
        parity = terms.parities(corners).reshape(len(terms.weight), 1 + n_bits, n_blocks)
        cell = ((parity[:, 1:] ^ parity[:, :1]).astype(np.int32) << digit).sum(1, dtype=np.int32)
        cell += terms.slice[:, None] * len(rows) + (np.arange(n_blocks, dtype=np.int32) << n_bits)
        weight = xp.where(parity[:, 0] == 1, -terms.weight[:, None], terms.weight[:, None])
        return add_windows(bins, cell.ravel(), weight.reshape(-1, 1))

    bins = xp.zeros(table.size, table.dtype)
    for group in groups:
        bins = reduce_chunks(hash_into, bins, group, group.weight != 0, len(corners))
    return table - evaluated(bins.reshape(-1, 1 << n_bits)).reshape(table.shape)


def _term_by_term(table: Array, groups: list[Group], rows: Array) -> Array:
    def subtract(table: Array, terms: Group) -> Array:
        owner = namespace(rows).where(terms.weight != 0, terms.slice, ABSENT)
        return combine(table, owner[:, None], -terms.weight[:, None], terms.signs(rows))

    for group in groups:
        table = reduce_chunks(subtract, table, group, group.weight != 0, len(rows))
    return table


def residual(
    table: Inexact[Array, "slices rows"],
    groups: list[Group],
    rows: UInt32[Array, "rows words"],
    block_bits: int,
) -> Inexact[Array, "slices rows"]:
    """The entries of `rows` without the terms. The rows come in blocks of 2^block_bits."""
    if block_bits:
        return _in_blocks(table, groups, rows, block_bits)
    return _term_by_term(table, groups, rows)


def correlations(
    table: Inexact[Array, "slices rows"],
    groups: list[Group],
    rows: UInt32[Array, "rows words"],
) -> Inexact[Array, "terms"]:
    """For each term, and some padding, the sum of its slice's entries times its character."""

    def correlate(terms: Group) -> Array:
        sums = (table[terms.slice] * terms.signs(rows)).sum(axis=1)
        return namespace(sums).where(terms.weight != 0, sums, 0)

    length = sum(len(group.number) for group in groups)
    parts = [map_chunks(correlate, group, group.weight != 0, len(rows)) for group in groups]
    return scatter_add(joined(*(group.number for group in groups)), joined(*parts), length)
