"""`PauliSum` in files, frameworks and figures.

These methods delegate to higher layers, which they import on use.
"""

from __future__ import annotations

import os
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import PauliSum


class ConversionMethods:
    def save(self: Any, path: str | os.PathLike[str]) -> None:
        """Write the sum atomically and without loss, to a `.json` or an `.npz` file."""
        from ..._files.saved_terms import save

        save(self, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> PauliSum:
        """Read a file that `save` wrote."""
        from ..._files.saved_terms import load

        return load(path)

    def plot(self: Any, largest: int = 20) -> Any:
        """A matplotlib figure of the `largest` terms and the qubits that they touch.

        Save it with `savefig`, or show it with `matplotlib.pyplot.show()`.
        """
        from ..._display.plot import plot

        return plot(self, largest)

    def to_qiskit(self: Any) -> Any:
        """A `SparsePauliOp` with the same labels, and so the same matrix.

        Qiskit numbers qubits from the right, so qubit j here is its qubit n - 1 - j.
        """
        from ..._frameworks.qiskit import to_qiskit

        return to_qiskit(self)

    @classmethod
    def from_qiskit(cls, operator: Any) -> PauliSum:
        """The sum with the matrix of a `SparsePauliOp`, a `SparseObservable` or a `Pauli`."""
        from ..._frameworks.qiskit import from_qiskit

        return from_qiskit(operator)

    def to_pennylane(self: Any, wires: Sequence[Hashable] | None = None) -> Any:
        """A PennyLane `LinearCombination` with qubit j on `wires[j]`, by default j.

        It lists all the wires in that order, idle ones too. Traced coefficients keep their
        gradients and their dtype, so pass `coeffs.real` for a real `expval`. The strings must be
        known, as they are under `grad`: under `jit` or `vmap`, find them outside.
        """
        from ..._frameworks.pennylane import to_pennylane

        return to_pennylane(self, wires)

    @classmethod
    def from_pennylane(cls, operator: Any, wires: Sequence[Hashable] | None = None) -> PauliSum:
        """The sum with the matrix `qml.matrix(operator, wire_order=wires)`. It keeps JAX gradients.

        By default, wires that are all numbers run from 0 to the highest, so that wire j is qubit j.
        Other labels come in the order of `operator.wires`. For sums and products that contain
        `qml.change_op_basis` it follows the circuit, where `qml.matrix` can have the wrong sign.
        """
        from ..._frameworks.pennylane import from_pennylane

        return from_pennylane(operator, wires)

    def to_cirq(self: Any, qubits: Sequence[Any] | None = None) -> Any:
        """A `cirq.PauliSum` with qubit j on `qubits[j]`, by default `cirq.LineQubit(j)`."""
        from ..._frameworks.cirq import to_cirq

        return to_cirq(self, qubits)

    @classmethod
    def from_cirq(cls, operator: Any, qubits: Sequence[Any] | None = None) -> PauliSum:
        """The sum with the matrix `operator.matrix(qubits)`, of a Cirq Pauli sum or string.

        By default, line qubits run from 0 to the highest, so that `LineQubit(j)` is qubit j. Other
        qubits are sorted. Cirq does not record idle qubits: pass `qubits` to keep them all.
        """
        from ..._frameworks.cirq import from_cirq

        return from_cirq(operator, qubits)

    def to_openfermion(self: Any) -> Any:
        """A `QubitOperator` with the same qubit numbers."""
        from ..._frameworks.openfermion import to_openfermion

        return to_openfermion(self)

    @classmethod
    def from_openfermion(cls, operator: Any, n_qubits: int | None = None) -> PauliSum:
        """The sum of a `QubitOperator`. `n_qubits` keeps idle qubits at the end."""
        from ..._frameworks.openfermion import from_openfermion

        return from_openfermion(operator, n_qubits)

    def _repr_html_(self: Any) -> str | None:
        from ..._display.notebook import sum_html

        return sum_html(self)
