"""Framework objects that hold a matrix, and those that only stand for one."""

import contextlib
import decimal
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._algebra.optional import is_instance
from .._algebra.pauli_sum import PauliSum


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
    ("pennylane", "QNode", "If it is small, pass qml.matrix(source)(*parameters)."),
    ("cirq", "PauliSum PauliString MutablePauliString BaseDensePauliString", _convert_with("cirq")),
    ("cirq", "Gate Operation Moment AbstractCircuit", "If it is small, pass cirq.unitary(source)."),
    ("cirq", "LinearCombinationOfGates LinearCombinationOfOperations", "Pass source.matrix()."),
    ("openfermion", "QubitOperator IsingOperator", _convert_with("openfermion")),
    (
        "openfermion",
        "FermionOperator MajoranaOperator PolynomialTensor DiagonalCoulombHamiltonian",
        "Use PauliSum.from_openfermion(openfermion.jordan_wigner(source)).",
    ),
    (
        "openfermion",
        "BosonOperator QuadOperator",
        "Keep d states of each mode: pass get_sparse_operator(source, trunc=d) and levels=d.",
    ),
    ("qutip", "QobjEvo", "Pass its value at one time, source(t)."),
]


_QISKIT_CHANNELS = "Kraus", "Choi", "SuperOp", "Chi", "PTM", "Stinespring"


def _refuse_channel(value: Any) -> None:
    advice = (
        "is a quantum channel: it maps matrices to matrices, and is no operator or state on the"
        " qubits. For its Pauli transfer matrix, apply it to each Pauli string and pass the stack"
        ' of images to dense_coefficients, as "Channels" in docs/frameworks.md shows.'
    )
    if is_instance(value, "qiskit.quantum_info", *_QISKIT_CHANNELS):
        raise TypeError(
            f"A {type(value).__name__} of qiskit {advice} To decompose the matrices that it holds,"
            " pass those in its .data."
        )
    if is_instance(value, "qutip", "Qobj") and value.issuper:
        raise ValueError(
            f"A Qobj must be an operator, but one of type 'super' {advice} To decompose the matrix"
            " that it holds, pass its .data_as()."
        )


def _remedy_for(value: Any) -> tuple[str, str] | None:
    """The framework of an object that only stands for a matrix, and what to pass in its place."""
    for module, names, remedy in _REMEDIES:
        if is_instance(value, module, *names.split()):
            return module.partition(".")[0], remedy
    return None


def refuse_symbolic(source: Any) -> None:
    _refuse_channel(source)
    if found := _remedy_for(source):
        framework, remedy = found
        raise TypeError(f"A {type(source).__name__} of {framework} cannot be a source. {remedy}")


def held_matrix(source: Any) -> Any:
    """The array or sparse matrix inside `source`, not copied. Anything else is returned as is."""
    refuse_symbolic(source)
    if is_instance(source, "qiskit.quantum_info", "Operator", "DensityMatrix"):
        return source.data
    if is_instance(source, "qutip", "Qobj"):
        if source.type != "oper":
            remedy = "source.proj() for a state"
            if source.isoperket:
                remedy = "qutip.vector_to_operator(source)"
            raise ValueError(
                f"A Qobj must be an operator, but this one has type {source.type!r}. Pass an"
                f" operator or a matrix, such as {remedy}."
            )
        return source.data_as(copy=False)
    if is_instance(source, "pandas", "DataFrame"):
        _require_one_order(list(source.index), list(source.columns))
    return source


def held_state(state: Any, density: bool) -> tuple[Any, bool]:
    """The numbers of a state or a list of states, and whether they are matrices."""
    if isinstance(state, np.ndarray | jax.Array):
        return state, density
    if isinstance(state, list | tuple) and state and not np.isscalar(state[0]):
        members, kinds = zip(*(held_state(member, density) for member in state), strict=True)
        density = any(kinds)
        return [m.toarray() if density and hasattr(m, "toarray") else m for m in members], density
    if isinstance(state, PauliSum) or _remedy_for(state):
        raise TypeError(
            f"A {type(state).__name__} cannot be a state. Pass a vector, or a matrix with"
            " density=True."
        )
    _refuse_channel(state)
    is_qobj = is_instance(state, "qutip", "Qobj")
    if is_qobj and state.isket:
        return state.full()[:, 0], density
    if density or is_qobj or is_instance(state, "qiskit.quantum_info", "Operator", "DensityMatrix"):
        return held_matrix(state), True
    return state, False


def held_levels(source: Any) -> tuple[int, ...] | None:
    """The number of states of each site, if the holder of a matrix knows them."""
    if not is_instance(source, "qutip", "Qobj") or source.dims[0] != source.dims[1]:
        return None
    levels = tuple(map(int, source.dims[0]))
    # A space of restricted excitations is smaller than the product of its sites.
    return levels if math.prod(levels) == source.shape[0] > 1 else None


def _by_value(label: Any) -> decimal.Decimal | str:
    with contextlib.suppress(decimal.InvalidOperation):
        if (number := decimal.Decimal(str(label))).is_finite():
            return number
    return str(label).strip()


def is_reordered(rows: list[Any], columns: list[Any]) -> bool:
    """Whether a label that both axes have stands at different places on them."""
    # Numbers that merely overlap are no evidence, since one axis may count from 0 and one from 1.
    names = {label for label in {*rows} & {*columns} if isinstance(label, str | tuple)}
    fewer, more = sorted((rows, columns), key=len)
    shared = {*fewer} if {*fewer} <= {*more} else names
    return any({a, b} & shared and len({a, b}) > 1 for a, b in zip(fewer, more, strict=False))


def _require_one_order(rows: list[Any], columns: list[Any]) -> None:
    """Refuse labels by which a frame's diagonal is not that of its values."""
    if is_reordered(rows, columns):
        remedy = "frame.reindex(index=labels, columns=labels, fill_value=0)"
    # Read from a file, the label 01 is the number 1 in the index and text in the header. There
    # reindex would match nothing, and fill the whole frame with zeros.
    elif is_reordered(list(map(_by_value, rows)), list(map(_by_value, columns))):
        remedy = "frame.iloc[:, positions]"
    else:
        return
    raise ValueError(
        "The frame names its columns in another order than its rows. Put them in one order, as"
        f" with {remedy}, or pass frame.to_numpy() to read the values as they stand."
    )


def as_bcoo(matrix: Any) -> Any:
    """A JAX sparse matrix of any format as a BCOO, with its batch and dense axes."""
    from jax.experimental import sparse

    if isinstance(matrix, sparse.CSC):
        return as_bcoo(matrix.T).T
    if isinstance(matrix, sparse.COO):
        places = jnp.stack([matrix.row, matrix.col], axis=1)
        return sparse.BCOO((matrix.data, places), shape=matrix.shape)
    if isinstance(matrix, sparse.CSR):
        matrix = sparse.BCSR((matrix.data, matrix.indices, matrix.indptr), shape=matrix.shape)
    return matrix.to_bcoo() if isinstance(matrix, sparse.BCSR) else matrix
