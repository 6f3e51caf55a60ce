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
        """Write the sum atomically and without loss.

        Args:
            path: its suffix, `.json` or `.npz`, sets the format. A file of that name is replaced.

        Raises:
            OSError: if the file cannot be written.
            TypeError: if the sum is traced.
            ValueError: for another suffix, a batch, or a coefficient that is not finite.

        >>> import pathlib, tempfile
        >>> from jax_sparse_pauli import PauliSum
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     PauliSum.from_dict({"XZ": 0.5}).save(path := pathlib.Path(folder, "terms.json"))
        ...     '"XZ": [0.5, 0.0]' in path.read_text()
        True
        """
        from ..._files.saved_terms import save

        save(self, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> PauliSum:
        """Read a file that `save` wrote.

        Args:
            path: a JSON file or an `.npz` archive, whatever its name.

        Returns:
            The sum, in NumPy.

        Raises:
            OSError: if the file cannot be read.
            ValueError: if it is damaged, holds something else, or has a newer format.

        >>> import tempfile
        >>> from jax_sparse_pauli import PauliSum
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     PauliSum.from_dict({"XZ": 0.5j}).save(f"{folder}/terms.npz")
        ...     PauliSum.load(f"{folder}/terms.npz").to_dict()
        {'XZ': 0.5j}
        """
        from ..._files.saved_terms import load

        return load(path)

    def plot(self: Any, largest: int = 20) -> Any:
        """Draw the largest terms and the qubits that they touch.

        Args:
            largest: how many terms to draw.

        Returns:
            A matplotlib figure. Save it with `savefig`, or show it with `matplotlib.pyplot.show()`.

        Raises:
            ModuleNotFoundError: if matplotlib is not installed.
            TypeError: if the sum is traced.
            ValueError: for a batch, a coefficient that is not finite, or `largest` under 1.

        >>> import matplotlib.pyplot as plt
        >>> from jax_sparse_pauli import PauliSum
        >>> figure = PauliSum.from_dict({"XZ": 0.5, "ZI": 2}).plot()
        >>> isinstance(figure, plt.Figure)
        True
        >>> plt.close(figure)
        """
        from ..._display.plot import plot

        return plot(self, largest)

    def to_qiskit(self: Any) -> Any:
        """The sum for Qiskit.

        Returns:
            A `SparsePauliOp` with the same labels, and so the same matrix. Qiskit numbers qubits
            from the right, so qubit j here is its qubit n - 1 - j.

        Raises:
            ModuleNotFoundError: if Qiskit is not installed.
            TypeError: if the sum is traced.
            ValueError: for a batch, or a coefficient that is not finite.

        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from jax_sparse_pauli import PauliSum
        >>> PauliSum.from_dict({"XZ": 0.5}).to_qiskit() == SparsePauliOp("XZ", 0.5)
        True
        """
        from ..._frameworks.qiskit import to_qiskit

        return to_qiskit(self)

    @classmethod
    def from_qiskit(cls, operator: Any) -> PauliSum:
        """The sum of a Qiskit operator.

        Args:
            operator: a `SparsePauliOp`, a `SparseObservable` or a `Pauli`.

        Returns:
            A sum with the same labels, and so the same matrix.

        Raises:
            TypeError: for another type, or a coefficient that is an unbound parameter.
            ValueError: if a coefficient is not finite, or projectors expand to too many strings.

        >>> from qiskit.quantum_info import SparsePauliOp
        >>> from jax_sparse_pauli import PauliSum
        >>> PauliSum.from_qiskit(SparsePauliOp("XZ", 0.5j)).to_dict()
        {'XZ': 0.5j}
        """
        from ..._frameworks.qiskit import from_qiskit

        return from_qiskit(operator)

    def to_pennylane(self: Any, wires: Sequence[Hashable] | None = None) -> Any:
        """The sum for PennyLane.

        Traced coefficients keep their gradients and their dtype, so pass `coeffs.real` for a real
        `expval`. The strings must be known, as they are under `grad`: under `jit` or `vmap`, find
        them outside.

        Args:
            wires: qubit j goes on `wires[j]`, by default j.

        Returns:
            A `LinearCombination` that lists all the wires in that order, idle ones too.

        Raises:
            ModuleNotFoundError: if PennyLane is not installed.
            TypeError: if the strings are not known, or `wires` is no list.
            ValueError: for a batch, a coefficient that is not finite, or `wires` that does not name
                each qubit once.

        >>> import pennylane as qml
        >>> from jax_sparse_pauli import PauliSum
        >>> operator = PauliSum.from_dict({"XZ": 0.5}).to_pennylane(wires=["a", "b"])
        >>> operator.pauli_rep == (0.5 * qml.X("a") @ qml.Z("b")).pauli_rep
        True
        """
        from ..._frameworks.pennylane import to_pennylane

        return to_pennylane(self, wires)

    @classmethod
    def from_pennylane(cls, operator: Any, wires: Sequence[Hashable] | None = None) -> PauliSum:
        """The sum of a PennyLane operator. It keeps JAX gradients.

        Args:
            operator: one that PennyLane holds as a sum of Pauli strings.
            wires: `wires[j]` becomes qubit j. By default, wires that are all numbers run from 0 to
                the highest. Other labels come in the order of `operator.wires`.

        Returns:
            The sum with the matrix `qml.matrix(operator, wire_order=wires)`. For sums and products
            that contain `qml.change_op_basis` it follows the circuit, where `qml.matrix` can have
            the wrong sign.

        Raises:
            TypeError: if `operator` is no PennyLane operator.
            ValueError: if it is no sum of Pauli strings, or `wires` leaves out one of its wires.

        >>> import pennylane as qml
        >>> from jax_sparse_pauli import PauliSum
        >>> PauliSum.from_pennylane(qml.X(0) @ qml.Z(2)).labels()
        ['XIZ']
        """
        from ..._frameworks.pennylane import from_pennylane

        return from_pennylane(operator, wires)

    def to_cirq(self: Any, qubits: Sequence[Any] | None = None) -> Any:
        """The sum for Cirq.

        Args:
            qubits: qubit j goes on `qubits[j]`, by default `cirq.LineQubit(j)`.

        Returns:
            A `cirq.PauliSum`.

        Raises:
            ModuleNotFoundError: if Cirq is not installed.
            TypeError: if the sum is traced, or `qubits` is no list of Cirq qubits.
            ValueError: for a batch, a coefficient that is not finite, or `qubits` that does not
                name each qubit once.

        >>> import cirq
        >>> from jax_sparse_pauli import PauliSum
        >>> print(PauliSum.from_dict({"XZ": 0.5}).to_cirq(cirq.NamedQubit.range(2, prefix="a")))
        0.500*X(a0)*Z(a1)
        """
        from ..._frameworks.cirq import to_cirq

        return to_cirq(self, qubits)

    @classmethod
    def from_cirq(cls, operator: Any, qubits: Sequence[Any] | None = None) -> PauliSum:
        """The sum of a Cirq operator.

        Args:
            operator: a `cirq.PauliSum`, a `PauliString` or a `DensePauliString`.
            qubits: `qubits[j]` becomes qubit j. By default, line qubits run from 0 to the highest,
                and others are sorted. Cirq does not record idle qubits: name them to keep them.

        Returns:
            The sum with the matrix `operator.matrix(qubits)`.

        Raises:
            TypeError: for another type, or a symbolic coefficient.
            ValueError: if `qubits` leaves out one of the operator's, or neither names a qubit.

        >>> import cirq
        >>> from jax_sparse_pauli import PauliSum
        >>> PauliSum.from_cirq(cirq.X(cirq.LineQubit(0)) * cirq.Z(cirq.LineQubit(2))).labels()
        ['XIZ']
        """
        from ..._frameworks.cirq import from_cirq

        return from_cirq(operator, qubits)

    def to_openfermion(self: Any) -> Any:
        """The sum for OpenFermion.

        Returns:
            A `QubitOperator` with the same qubit numbers.

        Raises:
            ModuleNotFoundError: if OpenFermion is not installed.
            TypeError: if the sum is traced.
            ValueError: for a batch, or a coefficient that is not finite.

        >>> from openfermion import QubitOperator
        >>> from jax_sparse_pauli import PauliSum
        >>> PauliSum.from_dict({"XIZ": 0.5}).to_openfermion() == QubitOperator("X0 Z2", 0.5)
        True
        """
        from ..._frameworks.openfermion import to_openfermion

        return to_openfermion(self)

    @classmethod
    def from_openfermion(cls, operator: Any, n_qubits: int | None = None) -> PauliSum:
        """The sum of an OpenFermion operator.

        Args:
            operator: a `QubitOperator` or an `IsingOperator`.
            n_qubits: more than the operator names, to keep idle qubits at the end.

        Returns:
            A sum with the same qubit numbers.

        Raises:
            TypeError: for another type, such as a `FermionOperator`, or a symbolic coefficient.
            ValueError: if `n_qubits` is too small, or is missing and the operator names no qubit.

        >>> from openfermion import QubitOperator
        >>> from jax_sparse_pauli import PauliSum
        >>> PauliSum.from_openfermion(QubitOperator("X0 Z2"), n_qubits=4).labels()
        ['XIZI']
        """
        from ..._frameworks.openfermion import from_openfermion

        return from_openfermion(operator, n_qubits)

    def _repr_html_(self: Any) -> str | None:
        from ..._display.notebook import sum_html

        return sum_html(self)
