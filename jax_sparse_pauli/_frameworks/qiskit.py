"""Qiskit. Its labels equal ours, but it numbers qubits from the right."""

from typing import Any

import numpy as np

from .._algebra.optional import require
from .._algebra.pauli_sum import PauliSum
from .words import from_arrays, require_room

_PHASES = np.array([1, -1j, -1, 1j])
_MOST_EXPANDED_TERMS = 2**22


def to_qiskit(terms: PauliSum) -> Any:
    info = require("qiskit.quantum_info", "qiskit")
    x, z, coeffs = terms._distinct()
    if not len(coeffs):
        # Qiskit's own form of zero.
        return info.SparsePauliOp("I" * terms.n_qubits, [0])
    return info.SparsePauliOp(info.PauliList.from_symplectic(z[:, ::-1], x[:, ::-1]), coeffs)


def from_qiskit(operator: Any) -> PauliSum:
    info = require("qiskit.quantum_info", "qiskit")
    if isinstance(operator, info.SparseObservable):
        _require_small_expansion(operator)
        operator = info.SparsePauliOp.from_sparse_observable(operator)
    elif isinstance(operator, info.Pauli):
        operator = info.SparsePauliOp(operator)
    elif not isinstance(operator, info.SparsePauliOp):
        raise TypeError(
            "operator must be a SparsePauliOp, a SparseObservable or a Pauli, but has type"
            f" {type(operator).__name__}. For an Operator or a matrix, use decompose."
        )
    strings = operator.paulis
    coeffs = operator.coeffs * _PHASES[strings.phase]
    return from_arrays(strings.x[:, ::-1], strings.z[:, ::-1], coeffs)


def _require_small_expansion(observable: Any) -> None:
    """Each projector in a term doubles its number of Pauli strings."""
    letter = observable.BitTerm
    is_projector = ~np.isin(np.asarray(observable.bit_terms), [letter.X, letter.Y, letter.Z])
    before = np.concatenate([[0], is_projector.cumsum()])
    projectors = np.diff(before[np.asarray(observable.boundaries)])
    count = np.exp2(np.minimum(projectors, 64)).sum()
    if count > len(projectors) + _MOST_EXPANDED_TERMS:
        raise ValueError(
            f"The projectors in this SparseObservable expand to over {_MOST_EXPANDED_TERMS:,} Pauli"
            " strings, so it is not Pauli-sparse. Keep it as a SparseObservable."
        )
    require_room(int(count), observable.num_qubits)
