"""Long strings with few ones, whose parities take a few operations however long they are."""

from typing import Annotated, NamedTuple

import numpy as np

from .._algebra import bits
from .._algebra.arrays import Array, Count, namespace
from .._algebra.indexing import scatter_add
from .tables import compacted

_WORDS_KEPT = 4
FEWEST_WORDS = 4 * _WORDS_KEPT
"""Shorter strings are as fast when they are spelled out."""


class Thin(NamedTuple):
    """Each string's first nonzero words. The few strings that have more are kept whole."""

    places: Annotated[Array, "kept strings"]
    words: Annotated[Array, "kept strings"]
    numbers: Annotated[Array, "wide"]
    wide: Annotated[Array, "wide words"]
    """What those strings have in their other words."""


def count_wide(strings: Array) -> Count:
    return ((strings != 0).sum(axis=1, dtype=np.int32) > _WORDS_KEPT).sum(dtype=np.int32)


def thinned(strings: Annotated[Array, "strings words"], *, n_wide: int) -> Thin:
    xp, (count, n_words) = namespace(strings), strings.shape
    position = xp.arange(n_words, dtype=np.int32)[None]
    places = [xp.full(count, -1, np.int32)]
    for _ in range(_WORDS_KEPT):
        later = (strings != 0) & (position > places[-1][:, None])
        places.append(xp.where(later, position, n_words).min(axis=1))
    place, numbers = xp.stack(places[1:]), xp.arange(count, dtype=np.int32)
    words = xp.where(place < n_words, strings[numbers[None], place % n_words], 0)
    rest = xp.where(position > place[-1][:, None], strings, 0)
    return Thin(place % n_words, words, *compacted((numbers, rest), rest.any(axis=1), n_wide))


def parities(
    strings: Array | Thin, rows: Annotated[Array, "rows words"]
) -> Annotated[Array, "strings rows"]:
    """The inner products modulo 2 of all strings with all rows."""
    if not isinstance(strings, Thin):
        return bits.parity(strings[:, None], rows[None])
    xp, by_word = namespace(rows, strings.words), rows.T
    shared = by_word[strings.places[0]] & strings.words[0][:, None]
    for place, word in zip(strings.places[1:], strings.words[1:], strict=True):
        shared = shared ^ (by_word[place] & word[:, None])
    parity = xp.bitwise_count(shared) & 1
    if not len(strings.numbers):
        return parity
    rest = parities(strings.wide, rows)
    listed = xp.where(strings.wide.any(axis=1), xp.arange(1, len(rest) + 1, dtype=np.int32), 0)
    place = scatter_add(strings.numbers, listed, len(parity))
    return parity ^ xp.vstack([xp.zeros_like(rest[:1]), rest])[place]
