"""What a decoder is asked for, and what it hands back."""

import enum
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Num, UInt32

from .._algebra import bits
from .._algebra.arrays import Array, Count, Flag, Real


class Status(enum.IntEnum):
    """How a decomposition ended. Under tracing and in batches it is held as an integer array.

    Attributes:
        OK: the terms passed their check. Every other value names a cause of failure.
        message: what that cause means, and what to do about it.

    >>> Status(0) is Status.OK, Status.OK.message
    (True, 'The terms passed their check.')
    """

    OK = 0
    TOO_MANY_TERMS = 1
    QUERY_LIMIT = 2
    MEMORY_LIMIT = 3
    TOO_NOISY = 4
    NOT_CONVERGED = 5
    MISMATCH = 6
    NON_FINITE = 7
    IMPRECISE = 8
    NO_DERIVATIVE = 9

    @property
    def message(self) -> str:
        """What happened, and what to do about it."""
        return f"{HEADLINES[self]} {ADVICE.get(self, '')}".strip()


HEADLINES = {
    Status.OK: "The terms passed their check.",
    Status.TOO_MANY_TERMS: "The matrix has more terms than max_terms.",
    Status.QUERY_LIMIT: "The query budget ran out.",
    Status.MEMORY_LIMIT: "The decomposition is too large for the memory limit.",
    Status.TOO_NOISY: "The noise floor could not be brought under atol within the budget.",
    Status.NOT_CONVERGED: "The decoder stopped without terms that pass the check.",
    Status.MISMATCH: "The terms do not match the matrix.",
    Status.NON_FINITE: "The matrix holds NaN or infinity, or a rule flips a site out of range.",
    Status.IMPRECISE: (
        "The entries are integers too large for all their terms to be found in this precision:"
        " double holds 53 bits, and single 24."
    ),
    Status.NO_DERIVATIVE: "The terms are right, but their derivative is NaN.",
}
ADVICE = {
    Status.TOO_MANY_TERMS: (
        "Raise max_terms. If the values are noisy, pass atol instead, and to approximate, rtol."
    ),
    Status.QUERY_LIMIT: (
        "Either the matrix needs a higher max_queries, or it is not sparse in the Pauli basis. If"
        " it is noisy, pass atol, and if it is only nearly sparse, rtol."
    ),
    Status.MEMORY_LIMIT: (
        "Either the matrix needs a higher max_bytes, or it is not sparse in the Pauli basis. If it"
        " is noisy, pass atol, and if it is only nearly sparse, rtol."
    ),
    Status.TOO_NOISY: "Raise atol, or max_queries and max_bytes.",
    Status.NOT_CONVERGED: (
        "The matrix may not be sparse or may exceed max_terms, an entry rule may disagree with the"
        " row rule, or the values may be noisy, which needs atol. Otherwise try another key."
    ),
    Status.MISMATCH: (
        "Check the qubit order and the coefficients, or pass atol if they are meant to be"
        " approximate."
    ),
    Status.NON_FINITE: "Correct those entries. An ordinary call names one.",
    Status.IMPRECISE: (
        "Under tracing, turn on jax_enable_x64. Otherwise give the entries as floats, and see"
        " result.cutoff for what may then be missing."
    ),
    Status.NO_DERIVATIVE: (
        "The derivative of the matrix must be finite and exactly sparse, and max_terms must cover"
        " the strings of both together."
    ),
}
"""The likely causes of each failure, for when nothing that was measured tells them apart."""
_FOR_APPROXIMATIONS = {
    Status.TOO_MANY_TERMS: (
        "rtol takes more terms than largest or max_terms allows.",
        "Raise that limit, or rtol. Under tracing the limit must also cover the rows' X parts.",
    ),
    Status.QUERY_LIMIT: (HEADLINES[Status.QUERY_LIMIT], "Raise max_queries, or rtol."),
    Status.MEMORY_LIMIT: (HEADLINES[Status.MEMORY_LIMIT], "Raise max_bytes, or rtol."),
    Status.TOO_NOISY: (
        "rtol is under the rounding of the matrix, or of its terms.",
        "Raise rtol, or work in double precision, which under tracing takes jax_enable_x64.",
    ),
    Status.NOT_CONVERGED: (
        "The error stopped falling before it met rtol.",
        "The matrix may not be close to a sparse one. Raise rtol.",
    ),
}


def wording(status: Status, approximate: bool) -> tuple[str, str]:
    """The headline and the advice for a failure."""
    usual = HEADLINES[status], ADVICE[status]
    return _FOR_APPROXIMATIONS.get(status, usual) if approximate else usual


class Goal(NamedTuple):
    """The checked arguments that all decoders share."""

    max_terms: int | None
    delta: float
    atol: float | None
    max_queries: int
    max_bytes: int
    rtol: float | None = None
    largest: int | None = None
    """With either of these two the goal is an approximation, and `max_terms` equals `largest`."""

    @property
    def approximate(self) -> bool:
        return self.rtol is not None or self.largest is not None

    def most_terms(self, n_qubits: int) -> int:
        """How many terms a result may hold."""
        return self.max_bytes // (2 * n_qubits + 16)


class Packed(NamedTuple):
    """Pauli strings as packed X and Z parts, with their coefficients."""

    x: UInt32[Array, "terms words"]
    z: UInt32[Array, "terms words"]
    coeffs: Num[Array, "terms"]


class XParts(NamedTuple):
    """The X parts that the paper's algorithm found, in ascending order and with padding."""

    x: UInt32[Array, "slices words"]
    unique: Bool[Array, "slices"]
    degenerate: Bool[Array, "slices"]


class Diagnosis(NamedTuple):
    """What a result's summary can add, also under tracing."""

    row: UInt32[Array, "*members words"]
    disagrees: Flag = False
    """Whether that row differs from the terms."""
    cause: Count = 0
    """The status with which decoding a derivative ended."""
    tail: Flag = False
    """As in `Outcome`."""


class Outcome(NamedTuple):
    """Terms in canonical order, and what is known about them.

    An ordinary call's terms are in NumPy. Traced ones are padded to `max_terms`.
    """

    terms: Packed
    status: Count = Status.OK.value
    residual: Real = math.nan
    certified_terms: Real = 0.0
    rows: Count = 0
    entries: Count = 0
    exact: Flag = False
    """Whether the exact transform gave the terms."""
    detail: str | None = None
    """What an ordinary call measured and what to do, in place of the status's `ADVICE`."""
    x_parts: XParts | None = None
    cutoff: Real = math.nan
    diagnosis: Diagnosis | None = None
    entry_tolerance: Real = math.nan
    tail: Flag = False
    """Whether a residual over that was accepted, as a sum of terms under the threshold."""
    narrow: Flag = False
    """Whether the last check that failed did so by no more than such a sum could explain."""
    peak: Real = math.nan
    """The largest entry of the difference, among the rows that were compared."""
    norm: Real = math.nan
    """Of an approximated matrix, ‖M‖_F / 2^(n/2), which is the scale of `residual`."""
    one_norm: Real = math.nan
    """That of the coefficients which an approximation has dropped, if all are known."""

    def after(self, earlier: "Outcome") -> "Outcome":
        """This outcome, with the queries of an earlier one added."""
        return self._replace(rows=self.rows + earlier.rows, entries=self.entries + earlier.entries)


def no_strings(n_qubits: int) -> Packed:
    words = np.zeros((0, bits.word_count(n_qubits)), np.uint32)
    return Packed(words, words, np.zeros(0, complex))


def empty_outcome(n_qubits: int, status: Status, detail: str | None = None) -> Outcome:
    return Outcome(no_strings(n_qubits), status, detail=detail)
