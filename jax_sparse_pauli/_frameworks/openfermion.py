"""OpenFermion, whose qubit numbers are ours and whose sums do not record idle qubits."""

from typing import Any

from .._algebra.checks import check_count
from .._algebra.optional import require
from .._algebra.pauli_sum import PauliSum
from .words import from_words, to_words


def to_openfermion(terms: PauliSum) -> Any:
    openfermion = require("openfermion", "openfermion")
    x, z, coeffs = terms._distinct()
    operator = openfermion.QubitOperator()
    # Not by addition, which drops every term under 1e-8.
    operator.terms = dict(zip(to_words(x, z, range(terms.n_qubits)), coeffs.tolist(), strict=True))
    return operator


def from_openfermion(operator: Any, n_qubits: int | None) -> PauliSum:
    openfermion = require("openfermion", "openfermion")
    if not isinstance(operator, openfermion.QubitOperator | openfermion.IsingOperator):
        raise TypeError(
            f"operator must be a QubitOperator, but has type {type(operator).__name__}. Map"
            " fermions to qubits first, as with openfermion.jordan_wigner."
        )
    words = list(operator.terms)
    needed = max((qubit + 1 for word in words for qubit, _ in word), default=0)
    n_qubits = needed if n_qubits is None else check_count(n_qubits, "n_qubits")
    if n_qubits < needed:
        raise ValueError(
            f"The operator acts on qubit {needed - 1}, so n_qubits must be at least {needed}, but"
            f" is {n_qubits}."
        )
    return from_words(words, list(operator.terms.values()), range(n_qubits), "n_qubits")
