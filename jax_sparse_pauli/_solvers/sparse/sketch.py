"""Coded rounds, which read short signatures of the Z parts and not all their n bits.

On the rows `base ⊕ Cᵀu` a slice is a function of u, which has one bit for each row of C. It has the
same weights, up to their signs at `base`, and the strings Cz: the *signatures*. That small function
is folded and peeled like any other. C is the parity-check matrix of a BCH code, so the signature of
a light string names it. What names no light string is a *stranger*, and waits for another round.
"""

import functools
from typing import Annotated, NamedTuple

import numpy as np

from ..._algebra import bch, bits
from ..._algebra.arrays import Array, Count, larger_part, namespace, ratio
from ..._algebra.keys import random_strings, random_words
from ..._backend.chunks import in_pieces
from ..._backend.sparse_strings import parities
from ..._backend.tables import joined
from ..terms import Terms

PROBES = 2
"""A signature begins with parities of few qubits, which tell light strangers from heavy ones."""
_QUBITS_PER_PROBE = 32
_SPARE_BITS = 3
"""Random parities follow. With the code's own slack, under 1 stranger in 16 passes as light."""
FEWEST_SHIFTS = 1 + PROBES + 3
"""With fewer, a collision too often looks like one term."""


def signature_bits(n_qubits: int, degree: Count) -> Count:
    return PROBES + _SPARE_BITS + degree * bch.field_bits(n_qubits)


def most_hash_bits(n_qubits: int, degree: Count) -> Count:
    return signature_bits(n_qubits, degree) + 1 - FEWEST_SHIFTS


def probe_size(n_qubits: int) -> int:
    """Odd, so that a parity of all qubits looks heavy."""
    return (n_qubits // _QUBITS_PER_PROBE) | 1


class Sketch(NamedTuple):
    """A code, and a fold of the signatures.

    The hash is the m bits after the probes, plus random parities of the others. So a bin's number
    gives those m bits once the others are known, and only the others are read by shifts.
    """

    base: Annotated[Array, "words"]
    checks: Annotated[Array, "signature words"]
    """C, whose rows past the degree's are zero."""
    places: Annotated[Array, "qubits"]
    degree: Count
    basis: Annotated[Array, "1+bits signature-words"]
    """The fold's offset and hashes."""
    columns: Annotated[Array, "1+signature"]
    """The shift that reads each bit, after the offset's own. It is 0 for a bit that is not read."""


def _draw_code(
    key: Array, stream: Count, degree: Count, n_qubits: int, most_degree: int
) -> tuple[Array, Array, Array]:
    xp, n_elements = namespace(key, stream), (1 << bch.field_bits(n_qubits)) - 1
    n_words = bits.word_count(n_qubits)
    words = random_words(key, stream, (n_elements + (1 + _SPARE_BITS) * n_words,))
    places = xp.argsort(words[:n_elements], stable=True)[:n_qubits].astype(np.int32)
    strings = bits.trim(words[n_elements:].reshape(-1, n_words), n_qubits)
    block = xp.argsort(places) // probe_size(n_qubits)
    probes = bits.pack(block[None] == np.arange(PROBES)[:, None])
    checks = joined(probes, strings[1:], bits.pack(bch.parity_checks(places, most_degree)))
    used = np.arange(len(checks)) < signature_bits(n_qubits, degree)
    return strings[0], xp.where(used[:, None], checks, 0), places


def draw_sketch(
    key: Array,
    streams: tuple[Count, Count],
    n_bits: Count,
    degree: Count,
    *,
    most_bits: int,
    n_qubits: int,
    most_degree: int,
) -> Sketch:
    """The code of the first stream, and a fold from the second."""
    xp, code = namespace(key, n_bits), _draw_code(key, streams[0], degree, n_qubits, most_degree)
    length = len(code[1])
    column, row = np.arange(1 + length, dtype=np.int32), np.arange(most_bits, dtype=np.int32)
    read = ~_hashed_columns(column, n_bits) & (column <= signature_bits(n_qubits, degree))
    strings = random_strings(key, streams[1], count=1 + most_bits, n_qubits=length)
    pivots = bits.pack(column[None, 1:] == 1 + PROBES + row[:, None])
    hashes = pivots | (strings[1:] & bits.pack(read[None, 1:]))
    basis = joined(strings[:1], xp.where((row < n_bits)[:, None], hashes, 0))
    columns = xp.where(read, xp.where(column > PROBES, column - n_bits, column), 0)
    return Sketch(*code, degree, basis, columns.astype(np.int32))


def _hashed_columns(column: Array, n_bits: Count) -> Array:
    return (column > PROBES) & (column <= PROBES + n_bits)


def spread(sketch: Sketch, n_bits: Count) -> tuple[Array, Array]:
    """The hashes and the shifts of the sketch's fold as rows of the matrix, in reading order."""
    xp, length = namespace(sketch.checks), len(sketch.checks)
    chosen = bits.unpack(sketch.basis, length)[:, :, None]
    rows = xp.bitwise_xor.reduce(xp.where(chosen, sketch.checks[None], 0), axis=1)
    shift = np.arange(1 + length, dtype=np.int32)
    column = xp.minimum(xp.where(shift > PROBES, shift + n_bits, shift), length)
    steps = joined(xp.zeros_like(rows[:1]), sketch.checks)[column]
    return rows[1:], steps ^ (rows[0] ^ sketch.base)[None]


def without_unread(values: Annotated[Array, "bins 1+signature"], n_bits: Array) -> Array:
    """Bins whose hashed bits, which no shift has read, show no change of sign."""
    column = np.arange(values.shape[1], dtype=np.int32)[None]
    return namespace(values).where(_hashed_columns(column, n_bits[:, None]), values[:, :1], values)


def completed(read: Annotated[Array, "... signature"], difference: Array) -> Array:
    """Packed signatures, given by how much the hash of their `read` bits misses their bin."""
    xp, place = namespace(read), np.arange(read.shape[-1], dtype=np.int32) - PROBES
    digit = np.where((place >= 0) & (place < 31), 1 << np.clip(place, 0, 30), 0).astype(np.int32)
    return bits.pack(read ^ ((difference[..., None] & xp.broadcast_to(digit, read.shape)) != 0))


def _signatures(sketch: Sketch, z: Array) -> tuple[Array, Array]:
    """Each string's sign at the base, and its signature."""
    parity = parities(z, joined(sketch.base[None], sketch.checks))
    return 1 - 2 * parity[:, 0].astype(np.int8), bits.pack(parity[:, 1:] == 1)


def shrunk(sketch: Sketch, terms: Terms) -> Terms:
    """The terms of the function of u."""
    live, cost = terms.weight != 0, sketch.checks.size
    signs, signatures = in_pieces(functools.partial(_signatures, sketch), terms.z, live, cost)
    return Terms(terms.slice, signatures, signs * terms.weight)


def lifted(sketch: Sketch, found: Terms) -> Terms:
    """The light strings that signatures stand for. A stranger gets the weight zero."""

    def lift(signatures: Array) -> tuple[Array, Array]:
        digits = bits.unpack(signatures, len(sketch.checks))[:, PROBES + _SPARE_BITS :]
        z = bch.decode(digits, sketch.degree, sketch.places)
        signs, again = _signatures(sketch, z)
        return z, signs * bits.equal(again, signatures)

    z, signs = in_pieces(lift, found.z, found.weight != 0, len(sketch.places))
    return Terms(found.slice, z, signs * found.weight)


def probe_shares(values: Annotated[Array, "bins 1+signature"]) -> Annotated[Array, "bins"]:
    """The probes' share of the change in each bin: near a half for heavy strings and noise."""
    size = larger_part(values - values[:, :1])
    change = ratio(size, size.max(axis=1, keepdims=True)) ** 2
    by_probes, by_others = change[:, 1 : 1 + PROBES].mean(axis=1), change[:, 1 + PROBES :]
    usual = ratio(by_others.sum(axis=1), (by_others > 0).sum(axis=1, dtype=np.int32))
    return ratio(by_probes, by_probes + usual)


def probe_flips(sketch: Sketch, signatures: Array) -> Array:
    """How many of the probes change each term's sign."""
    return bits.unpack(signatures, len(sketch.checks))[:, :PROBES].sum(axis=1, dtype=np.int32)
