"""The codes of coded rounds, which read short syndromes of the Z parts and not all their n bits.

On the rows `base ⊕ Cᵀu` a slice is a function of u, which has one bit for each row of C. It has the
same weights, up to their signs at `base`, and the strings Cz: the *syndromes*. That small function
is folded and peeled like any other. C is the parity-check matrix of a BCH code, so the syndrome of
a light string can be decoded. One that cannot waits for another round.
"""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Inexact, Int, UInt32

from ..._algebra import bch, bits
from ..._algebra.arrays import Array, Count, larger_part, namespace, ratio
from ..._algebra.keys import random_strings, random_words
from ..._backend.chunks import map_chunks
from ..._backend.tables import joined
from ..queries.fold import Fold
from ..terms import Terms

PROBES = 2
"""A syndrome begins with parities of few qubits, which tell light strings from heavy ones."""
_QUBITS_PER_PROBE = 32
_SPARE_BITS = 3
"""Random parities follow. With the code's own slack, under 1 heavy string in 16 passes as light."""
_FEWEST_SHIFTS = 1 + PROBES + 3
"""With fewer, a collision too often looks like a singleton."""


def syndrome_bits(n_qubits: int, degree: Count) -> Count:
    return PROBES + _SPARE_BITS + degree * bch.field_bits(n_qubits)


def most_hash_bits(n_qubits: int, degree: Count) -> Count:
    return syndrome_bits(n_qubits, degree) + 1 - _FEWEST_SHIFTS


def probe_size(n_qubits: int) -> int:
    """Odd, so that a parity of all qubits looks heavy."""
    return (n_qubits // _QUBITS_PER_PROBE) | 1


class Code(NamedTuple):
    base: UInt32[Array, "words"]
    checks: UInt32[Array, "syndrome words"]
    """C, whose rows past the degree's are zero."""
    places: Int[Array, "qubits"]
    """The element of the field that stands for each qubit."""
    degree: Count


def draw_code(key: Array, stream: Count, degree: Count, n_qubits: int, most_degree: int) -> Code:
    xp, n_elements = namespace(key, stream), (1 << bch.field_bits(n_qubits)) - 1
    n_words = bits.word_count(n_qubits)
    words = random_words(key, stream, n_elements + (1 + _SPARE_BITS) * n_words)
    places = xp.argsort(words[:n_elements], stable=True)[:n_qubits].astype(np.int32)
    strings = bits.trim(words[n_elements:].reshape(-1, n_words), n_qubits)
    block = xp.argsort(places) // probe_size(n_qubits)
    probes = bits.pack(block[None] == np.arange(PROBES)[:, None])
    checks = joined(probes, strings[1:], bits.pack(bch.parity_checks(places, most_degree)))
    used = np.arange(len(checks)) < syndrome_bits(n_qubits, degree)
    return Code(strings[0], xp.where(used[:, None], checks, 0), places, degree)


def _hashed_columns(column: Array, n_bits: Count) -> Array:
    return (column > PROBES) & (column <= PROBES + n_bits)


def draw_fold(
    key: Array, stream: Count, code: Code, n_bits: Count, most_bits: int
) -> tuple[Fold, UInt32[Array, "basis _"]]:
    """A fold of the syndromes as rows of the matrix, and its offset and hashes as syndromes.

    The hash is the m bits after the probes, plus random parities of the others. So a bin's number
    gives those m bits once the others are known, and only the others are read by shifts.
    """
    xp, length = namespace(code.checks), len(code.checks)
    column, row = np.arange(1 + length, dtype=np.int32), np.arange(most_bits, dtype=np.int32)
    n_used = syndrome_bits(len(code.places), code.degree)
    read = ~_hashed_columns(column, n_bits) & (column <= n_used)
    strings = random_strings(key, stream, count=1 + most_bits, n_qubits=length)
    pivots = bits.pack(column[None, 1:] == 1 + PROBES + row[:, None])
    hashes = pivots | (strings[1:] & bits.pack(read[None, 1:]))
    basis = joined(strings[:1], xp.where((row < n_bits)[:, None], hashes, 0))

    chosen = bits.unpack(basis, length)[:, :, None]
    rows = xp.bitwise_xor.reduce(xp.where(chosen, code.checks[None], 0), axis=1)
    check_of_shift = xp.minimum(xp.where(column > PROBES, column + n_bits, column), length)
    steps = joined(xp.zeros_like(rows[:1]), code.checks)[check_of_shift]
    columns = xp.where(read, xp.where(column > PROBES, column - n_bits, column), 0)
    shifts = steps ^ (rows[0] ^ code.base)[None]
    return Fold(rows[None, 1:], shifts, n_bits, columns.astype(np.int32)), basis


def without_unread(
    values: Inexact[Array, "bins columns"], n_bits: Int[Array, "bins"]
) -> Inexact[Array, "bins columns"]:
    """Bins whose hashed bits, which no shift has read, show no change of sign."""
    column = np.arange(values.shape[1], dtype=np.int32)[None]
    return namespace(values).where(_hashed_columns(column, n_bits[:, None]), values[:, :1], values)


def completed(read: Bool[Array, "*bins syndrome"], difference: Int[Array, "*bins"]) -> Array:
    """Packed syndromes, given by how much the hash of their `read` bits misses their bin."""
    xp, place = namespace(read), np.arange(read.shape[-1], dtype=np.int32) - PROBES
    digit = np.where((place >= 0) & (place < 31), 1 << np.clip(place, 0, 30), 0).astype(np.int32)
    return bits.pack(read ^ ((difference[..., None] & xp.broadcast_to(digit, read.shape)) != 0))


def _syndromes(code: Code, z: UInt32[Array, "terms words"]) -> tuple[Array, Array]:
    """Each string's sign at the base, and its syndrome."""
    parity = bits.parity(z[:, None], joined(code.base[None], code.checks)[None])
    return 1 - 2 * parity[:, 0].astype(np.int8), bits.pack(parity[:, 1:] == 1)


def encoded(code: Code, terms: Terms) -> Terms:
    """The terms of the function of u."""
    live, cost = terms.weight != 0, len(code.checks)
    signs, syndromes = map_chunks(functools.partial(_syndromes, code), terms.z, live, cost)
    return Terms(terms.slice, syndromes, signs * terms.weight)


def decoded(code: Code, found: Terms) -> Terms:
    """The light strings that syndromes stand for. One that has none gets the weight zero."""

    def decode(syndromes: Array) -> Array:
        digits = bits.unpack(syndromes, len(code.checks))[:, PROBES + _SPARE_BITS :]
        return bch.decode(digits, code.degree, code.places)

    z = map_chunks(decode, found.z, found.weight != 0, len(code.places))
    again = encoded(code, found._replace(z=z))
    return Terms(found.slice, z, again.weight * bits.equal(again.z, found.z))


def probe_shares(values: Inexact[Array, "bins columns"]) -> Float[Array, "bins"]:
    """The probes' share of the change in each bin: near a half for heavy strings and noise."""
    size = larger_part(values - values[:, :1])
    change = ratio(size, size.max(axis=1, keepdims=True)) ** 2
    by_probes, by_others = change[:, 1 : 1 + PROBES].mean(axis=1), change[:, 1 + PROBES :]
    usual = ratio(by_others.sum(axis=1), (by_others > 0).sum(axis=1, dtype=np.int32))
    return ratio(by_probes, by_probes + usual)


def probe_flips(code: Code, syndromes: UInt32[Array, "terms _"]) -> Int[Array, "terms"]:
    """How many of the probes change each term's sign."""
    return bits.unpack(syndromes, len(code.checks))[:, :PROBES].sum(axis=1, dtype=np.int32)
