"""Cirq, whose sums do not record idle qubits."""

from collections.abc import Sequence
from typing import Any

from .._algebra.checks import check_names
from .._algebra.optional import require
from .._algebra.pauli_sum import PauliSum
from .words import from_words, require_room, to_words


def to_cirq(terms: PauliSum, qubits: Sequence[Any] | None) -> Any:
    cirq = require("cirq", "cirq")
    qubits = cirq.LineQubit.range(terms.n_qubits) if qubits is None else qubits
    names = _check_qubits(cirq, qubits, terms.n_qubits)
    x, z, coeffs = terms._distinct()
    words = map(frozenset, to_words(x, z, names, (cirq.X, cirq.Y, cirq.Z)))
    values = coeffs.astype(complex).tolist()
    return cirq.PauliSum(cirq.LinearDict(dict(zip(words, values, strict=True))))


def from_cirq(operator: Any, qubits: Sequence[Any] | None) -> PauliSum:
    cirq = require("cirq", "cirq")
    if isinstance(operator, cirq.BaseDensePauliString):
        qubits = cirq.LineQubit.range(len(operator)) if qubits is None else qubits
        qubits = _check_qubits(cirq, qubits, len(operator))
        operator = operator.on(*qubits)
    if isinstance(operator, cirq.PauliSum):
        strings = list(operator)
    elif isinstance(operator, cirq.PauliString | cirq.MutablePauliString):
        strings = [operator]
    else:
        raise TypeError(
            "operator must be a cirq.PauliSum, PauliString or DensePauliString, but has type"
            f" {type(operator).__name__}. For a gate or a circuit, use"
            " decompose(cirq.unitary(operator))."
        )
    names = _default_qubits(cirq, strings) if qubits is None else _check_qubits(cirq, qubits)
    words = [string.items() for string in strings]
    coeffs = [string.coefficient for string in strings]
    if any(map(cirq.is_parameterized, coeffs)):
        raise TypeError(
            "The operator has a symbolic coefficient. Give its parameters values first, with"
            " cirq.resolve_parameters."
        )
    return from_words(words, coeffs, names, "qubits", (cirq.X, cirq.Y, cirq.Z))


def _check_qubits(cirq: Any, qubits: Any, n_qubits: int | None = None) -> list[Any]:
    names = check_names(qubits, "qubits", n_qubits)
    for name in names:
        if not isinstance(name, cirq.Qid) or name.dimension != 2:
            raise TypeError(
                f"qubits must hold Cirq qubits, such as cirq.LineQubit(0), but holds {name!r}."
            )
    return names


def _default_qubits(cirq: Any, strings: list[Any]) -> list[Any]:
    used = sorted(set().union(*(string.keys() for string in strings)))
    if not used or not all(isinstance(qubit, cirq.LineQubit) and qubit.x >= 0 for qubit in used):
        return used
    require_room(len(strings), used[-1].x + 1)
    return cirq.LineQubit.range(used[-1].x + 1)
