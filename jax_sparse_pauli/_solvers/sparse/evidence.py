"""The kernels that look beyond a uniform sample: rows of every weight, and the rows already read.

A round keeps one number, its *digest*: the sum of all its entries, each times a factor for its
slice and a phase for its row. What any terms predict for it has a closed form, so the final terms
are held against every round at no cost in queries. A round that differs is read again.
"""

from types import ModuleType
from typing import Annotated

import numpy as np

from ..._algebra import bits
from ..._algebra.arrays import (
    Array,
    Count,
    Real,
    computed_once,
    namespace,
    norm,
)
from ..._algebra.indexing import ABSENT, scatter_add
from ..._algebra.keys import random_words, signed_factors
from ..._backend.chunks import in_pieces
from ..._sources.source import Block
from ..terms import Terms
from .fold import Fold, Recipe, digits_of, draw_fold, rows_at

WEIGHTS_STREAM = 1
"""Every attempt reads the same rows of each weight, so one that failed stays a witness."""


def weighted_rows(key: Array, start: Count, *, count: int, n_qubits: int) -> Array:
    """Rows whose Hamming weights run through 0, ..., n again and again.

    Each is a window of one random order of the qubits, and so uniform for its weight.
    """
    xp = namespace(key, start)
    words = random_words(key, WEIGHTS_STREAM, (n_qubits + 1,))
    order = xp.argsort(words[1:]).astype(np.int32)

    def windows(number: Array) -> Array:
        turn = (_scattered(number) + words[0]) % np.uint32(n_qubits)
        place = order[None] + turn.astype(np.int32)[:, None]
        place = xp.where(place >= n_qubits, place - n_qubits, place)
        return bits.pack(place < (number % (n_qubits + 1))[:, None])

    numbers = xp.asarray(start, np.int32) + xp.arange(count, dtype=np.int32)
    return in_pieces(windows, numbers, numbers >= 0, 2 * n_qubits)


def rows_again(key: Array, recipe: Recipe, start: Count, *, count: int, **shape: int) -> Array:
    """Some rows of an earlier round."""
    return rows_at(draw_fold(key, recipe, **shape), start, count=count)


def _scattered(numbers: Array) -> Array:
    """Fractions of a turn, in units of 2^-32, that follow no pattern which a matrix could share."""
    mixed = (numbers.astype(np.uint32) + np.uint32(1)) * np.uint32(0x9E3779B1)
    return (mixed ^ (mixed >> 15)) * np.uint32(0x85EBCA6B)


def _phase(turns: Array) -> Array:
    return namespace(turns).exp((2j * np.pi / 2**32) * turns.astype(np.int32))


def _bit_turns(xp: ModuleType, n_bits: int) -> Array:
    """Near a quarter, so that all bins weigh about the same, but never so that two rows cancel."""
    return np.uint32(15 << 26) + (_scattered(xp.arange(n_bits)) >> 5)


def _factor(numbers: Array) -> Array:
    """With either sign, the rounding of many slices does not add up."""
    return signed_factors(_scattered(numbers))


def digest_of(fold: Fold, start: Count, block: Block, numbers: Array, n_rows: int) -> Array:
    """The share of a block of the fold's rows from `start` on."""
    xp, n_bits = namespace(block.values), fold.hashes.shape[1]
    scaled = xp.where(numbers == ABSENT, 0, _factor(numbers))[:, None] * block.values
    sums = (
        scaled.sum(axis=0)
        if block.first is None
        else scatter_add(block.first, scaled[:, 0], n_rows)
    )
    point, shift = xp.divmod(start + xp.arange(n_rows, dtype=np.int32), fold.n_shifts)
    turns = xp.where(digits_of(point, n_bits), _bit_turns(xp, n_bits)[None], 0)
    turns = turns.sum(axis=1, dtype=np.uint32)
    return (sums * _phase(turns + _scattered(shift))).sum()


def predicted_digest(
    key: Array,
    recipe: Recipe,
    terms: Terms,
    without: Annotated[Array, "slices"] | None,
    **shape: int,
) -> tuple[Array, Real]:
    """The digest that the terms give a round, but for the slices `without`, and their 2-norm."""
    fold, xp = draw_fold(key, recipe, **shape), namespace(terms.z)
    bit, shift = xp.arange(fold.hashes.shape[1]), xp.arange(len(fold.shifts))
    steps = xp.where(bit < fold.n_bits, _phase(_bit_turns(xp, len(bit))), 0)
    phases = xp.where(shift < fold.n_shifts, _phase(_scattered(shift)), 0)
    fold, steps, phases = computed_once((fold, steps, phases))

    def unit_digests(z: Array) -> Array:
        if fold.sketch is None:
            signs = bits.unit_signs(z, len(shift) - 1) * bits.character(z, fold.shifts[:1])[:, None]
        else:
            signs = bits.character(z[:, None], fold.shifts[None])
        factors = 1 + steps[None] * bits.character(z[:, None], fold.hashes)
        return factors.prod(axis=1) * (signs * phases[None]).sum(axis=1)

    weight = terms.weight if without is None else xp.where(without[terms.slice], 0, terms.weight)
    shares = in_pieces(unit_digests, terms.z, weight != 0, len(shift) + fold.hashes.size)
    return (weight * _factor(terms.slice) * shares).sum(), norm(terms.weight)
