"""Conversions to and from quantum frameworks. Each keeps the matrix, and drops no small term."""

from .cirq import from_cirq, to_cirq
from .openfermion import from_openfermion, to_openfermion
from .pennylane import from_pennylane, to_pennylane
from .qiskit import from_qiskit, to_qiskit

__all__ = [
    "from_cirq",
    "from_openfermion",
    "from_pennylane",
    "from_qiskit",
    "to_cirq",
    "to_openfermion",
    "to_pennylane",
    "to_qiskit",
]
