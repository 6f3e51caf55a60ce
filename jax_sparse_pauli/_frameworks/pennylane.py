"""PennyLane, whose operators can hold traced coefficients."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import jax
import numpy as np

from .._algebra.arrays import Array, is_traced
from .._algebra.checks import check_names
from .._algebra.foreign import require_plain
from .._algebra.optional import require
from .._algebra.pauli_sum import PauliSum
from .._algebra.repeats import add_repeats
from .words import from_words, to_words


def to_pennylane(terms: PauliSum, wires: Sequence[Hashable] | None) -> Any:
    qml = require("pennylane", "pennylane")
    n_qubits = terms.n_qubits
    names = check_names(range(n_qubits) if wires is None else wires, "wires", n_qubits)
    x, z, coeffs = _differentiable_terms(terms)
    words = [dict(word) for word in to_words(x, z, names)]
    if not words:
        words, coeffs = [{}], np.zeros(1)
    gates = {"I": qml.Identity, "X": qml.X, "Y": qml.Y, "Z": qml.Z}
    has_tuples = any(isinstance(name, tuple) for name in names)

    def spell(word: dict[Hashable, str], order: Iterable[Hashable]) -> Any:
        return qml.prod(*(gates[word.get(name, "I")]([name]) for name in order))

    def string(word: dict[Hashable, str]) -> Any:
        # PauliWord is several times quicker, but takes a tuple for a list of wires.
        if has_tuples or not word:
            return spell(word, word or names[:1])
        return qml.pauli.PauliWord(word).operation()

    # Inside a QNode, an operator that is recorded as it is made would be applied as a gate.
    with qml.QueuingManager.stop_recording():
        # PennyLane orders wires by first appearance, so the first string spells all of them out.
        return qml.ops.LinearCombination(coeffs, [spell(words[0], names), *map(string, words[1:])])


def _differentiable_terms(terms: PauliSum) -> tuple[np.ndarray, np.ndarray, Array]:
    terms._require_single()
    x, z = _known(terms.x), _known(terms.z)
    if not is_traced(terms.coeffs):
        return PauliSum(x, z, terms.coeffs)._distinct()
    # Zeros stay, since a coefficient that is zero here may still have a derivative.
    return add_repeats(x, z, terms.coeffs)


def _known(strings: Array) -> np.ndarray:
    """The value of `strings`, which grad knows and jit and vmap do not."""
    value = strings.to_concrete_value() if isinstance(strings, jax.core.Tracer) else strings
    if value is None:
        raise TypeError(
            "PennyLane needs to know the strings, but under jit or vmap these are traced. Find them"
            " outside, as strings = decompose(source).terms, and inside convert"
            " PauliSum(strings.x, strings.z, coefficients(source, strings))."
        )
    return np.asarray(value)


def from_pennylane(operator: Any, wires: Sequence[Hashable] | None) -> PauliSum:
    qml = require("pennylane", "pennylane")
    kinds = qml.operation.Operator, qml.pauli.PauliWord, qml.pauli.PauliSentence
    if not isinstance(operator, kinds):
        # Under qml.grad, a parameter times an operator is no operator but a box around one.
        require_plain(operator, "The operator")
        raise TypeError(
            f"operator must be a PennyLane operator, but has type {type(operator).__name__}."
            " For a matrix, use decompose."
        )
    if isinstance(operator, qml.operation.Operator):
        # As with qml.matrix, an operator made inside a QNode only to be read is not applied.
        qml.QueuingManager.remove(operator)
        with qml.QueuingManager.stop_recording():
            operator = _with_plain_products(qml, operator)
    sentence = operator.pauli_rep
    if sentence is None:
        raise ValueError(
            f"PennyLane does not hold this {type(operator).__name__} as one sum of Pauli strings."
            " Use decompose(qml.matrix(operator, wire_order=wires))."
        )
    names = _default_wires(operator.wires) if wires is None else check_names(wires, "wires")
    return from_words([word.items() for word in sentence], list(sentence.values()), names, "wires")


def _with_plain_products(qml: Any, operator: Any) -> Any:
    """`operator` with each change of basis written out.

    In PennyLane 0.45 the `pauli_rep` of one multiplies its factors in the wrong order, and every
    operator that is built on it inherits that.
    """

    def is_change(part: Any) -> bool:
        return isinstance(part, qml.ops.ChangeOpBasis)

    def as_product(change: Any) -> Any:
        gates = reversed(change.decomposition())
        return qml.prod(*(_with_plain_products(qml, gate) for gate in gates))

    parts, structure = qml.pytrees.flatten(operator, is_leaf=is_change)
    if not any(map(is_change, parts)):
        return operator
    return qml.pytrees.unflatten([as_product(p) if is_change(p) else p for p in parts], structure)


def _default_wires(wires: Sequence[Hashable]) -> Sequence[Hashable]:
    numbered = [int(wire) for wire in wires if isinstance(wire, int | np.integer) and wire >= 0]
    return range(max(numbered, default=-1) + 1) if len(numbered) == len(wires) else list(wires)
