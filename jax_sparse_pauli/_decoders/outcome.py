"""What a decoder is asked for, and what it hands back."""

import enum
import math
from typing import Any, NamedTuple

import numpy as np

from .._algebra import bits
from .._algebra.arrays import Array

BYTES_PER_ROW = 64
"""The working memory of a pass over a whole slice or vector, for each of its 2^n elements."""


class Status(enum.IntEnum):
    """How a decomposition ended. Under tracing and in batches it is held as an integer array."""

    OK = 0
    TOO_MANY_TERMS = 1
    QUERY_LIMIT = 2
    MEMORY_LIMIT = 3
    TOO_NOISY = 4
    NOT_CONVERGED = 5
    MISMATCH = 6
    NON_FINITE = 7

    @property
    def message(self) -> str:
        """What happened, and what to do about it."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.OK: "The terms passed their check.",
    Status.TOO_MANY_TERMS: (
        "The matrix has more terms than max_terms. Raise max_terms, or pass an atol that keeps"
        " only the large terms."
    ),
    Status.QUERY_LIMIT: (
        "The query budget ran out, so the matrix is probably not sparse in the Pauli basis. If it"
        " is, raise max_queries. If it is only nearly sparse or is noisy, pass atol."
    ),
    Status.MEMORY_LIMIT: (
        "The decomposition is too large for the memory limit, so the matrix is probably not sparse"
        " in the Pauli basis. Raise max_bytes, or pass an atol that keeps only the large terms."
    ),
    Status.TOO_NOISY: (
        "The noise floor could not be brought under atol within the budget. Raise atol, or"
        " max_queries and max_bytes."
    ),
    Status.NOT_CONVERGED: (
        "The decoder stopped without terms that pass the check. The matrix may not be sparse or"
        " may exceed max_terms, an entry rule may disagree with the row rule, or the values may be"
        " noisy, which needs atol. Otherwise try another key."
    ),
    Status.MISMATCH: (
        "The terms do not match the matrix. Check the qubit order and the coefficients, or pass"
        " atol if they are meant to be approximate."
    ),
    Status.NON_FINITE: "The matrix holds NaN or infinity. Correct those entries.",
}


class Goal(NamedTuple):
    """The checked arguments that all decoders share."""

    max_terms: int | None
    delta: float
    atol: float | None
    max_queries: int
    max_bytes: int

    def most_terms(self, n_qubits: int) -> int:
        """How many terms a result may hold."""
        return self.max_bytes // (2 * n_qubits + 16)


class Packed(NamedTuple):
    """Pauli strings as packed X and Z parts, with their coefficients."""

    x: Array
    z: Array
    coeffs: Array


class Outcome(NamedTuple):
    """Packed terms in canonical order, and what is known about them."""

    x: Array
    z: Array
    coeffs: Array
    status: Any = Status.OK
    residual: Any = math.nan
    certified_terms: Any = 0
    detail: Any = None
    """Figures that add to the status's message, as a sentence."""

    @property
    def terms(self) -> Packed:
        return Packed(self.x, self.z, self.coeffs)


def empty_outcome(n_qubits: int, status: Status, detail: str | None = None) -> Outcome:
    words = np.zeros((0, bits.word_count(n_qubits)), np.uint32)
    return Outcome(words, words, np.zeros(0, complex), status, detail=detail)
