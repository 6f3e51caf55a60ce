"""Framework objects that hold a matrix, and those that only stand for one."""

from typing import Any

from .._algebra.loaded import is_instance


def _convert_with(framework: str) -> str:
    return f"It is a Pauli sum already: convert it with PauliSum.from_{framework}."


# NumPy would turn several of these into a dense matrix, however large.
_REMEDIES = [
    ("qiskit.quantum_info", "SparsePauliOp SparseObservable Pauli", _convert_with("qiskit")),
    ("qiskit.quantum_info", "PauliList", "Sum it as PauliSum.from_qiskit(SparsePauliOp(strings))."),
    ("qiskit.quantum_info", "Clifford ScalarOp", "If it is small, pass Operator(source)."),
    ("qiskit.circuit", "QuantumCircuit", "If it is small, pass Operator(source)."),
    ("pennylane.pauli", "PauliWord PauliSentence", _convert_with("pennylane")),
    (
        "pennylane.operation",
        "Operator",
        "Convert a sum of Pauli strings with PauliSum.from_pennylane. For any other operator, pass"
        " qml.matrix(source, wire_order=wires) or source.sparse_matrix(wire_order=wires).",
    ),
    ("cirq", "PauliSum PauliString MutablePauliString BaseDensePauliString", _convert_with("cirq")),
    ("openfermion", "QubitOperator IsingOperator", _convert_with("openfermion")),
    (
        "openfermion",
        "FermionOperator MajoranaOperator PolynomialTensor",
        "Use PauliSum.from_openfermion(openfermion.jordan_wigner(source)).",
    ),
    ("qutip", "QobjEvo", "Pass its value at one time, source(t)."),
]


def refuse_symbolic(source: Any) -> None:
    for module, names, remedy in _REMEDIES:
        if is_instance(source, module, *names.split()):
            raise TypeError(
                f"A {type(source).__name__} of {module.partition('.')[0]} cannot be a source."
                f" {remedy}"
            )


def held_matrix(source: Any) -> Any:
    """The array or sparse matrix inside `source`, not copied. Anything else is returned as is."""
    if is_instance(source, "qiskit.quantum_info", "Operator", "DensityMatrix"):
        return source.data
    if is_instance(source, "qutip", "Qobj"):
        if source.type != "oper":
            remedy = "source.data_as()" if source.issuper else "source.proj() for a state"
            raise ValueError(
                f"A Qobj must be an operator, but this one has type {source.type!r}. Pass an"
                f" operator or a matrix, such as {remedy}."
            )
        return source.data_as(copy=False)
    refuse_symbolic(source)
    return source
