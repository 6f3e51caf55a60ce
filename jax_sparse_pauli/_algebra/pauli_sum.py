"""`PauliSum`.

Its arithmetic is in `Operator`. Its conveniences that belong to higher layers import them on use,
and only delegate.
"""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from . import action, printing, slices
from .arrays import Array, as_numbers, is_traced, namespace, precision_of, to_working
from .checks import check_count, is_tangent, require_strings
from .instances import random_terms
from .keys import key_data
from .labels import format_labels, parse_labels
from .operator import Operator, _above

if TYPE_CHECKING:
    from .._sources.oracles import RowOracle


@jax.tree_util.register_pytree_node_class
@dataclasses.dataclass(frozen=True, eq=False, repr=False, init=False)
class PauliSum(Operator):
    """A weighted sum of Pauli strings, and a pytree.

    Qubit j of term t carries I, X, Z or Y as `(x[t, j], z[t, j])` is (0, 0), (1, 0), (0, 1) or
    (1, 1). Qubit 0 is a label's leftmost letter and the first Kronecker factor. Terms keep the
    order given, repeated strings add up, and zero coefficients are padding. NumPy and Python input
    stays in NumPy, and so in double precision.

    Args:
        x, z: boolean arrays of shape `(k, n)`, or with leading batch axes.
        coeffs: an array of shape `(k,)`, with the same batch axes.

    >>> print(PauliSum.from_dict({"XIZ": 0.5, "YYI": -2}))
    PauliSum of 2 terms on 3 qubits
      -2    YYI
      +0.5  XIZ
    """

    x: Array
    z: Array
    coeffs: Array

    def __init__(self, x: Any, z: Any, coeffs: Any) -> None:
        x, z, coeffs = _as_bits(x, "x"), _as_bits(z, "z"), as_numbers(coeffs, "coeffs")
        if x.ndim < 2 or x.shape[-1] == 0:
            raise ValueError(f"x must have shape (k, n) with n >= 1, but has shape {x.shape}.")
        for name, array, wanted in [("z", z, x.shape), ("coeffs", coeffs, x.shape[:-1])]:
            if array.shape != wanted:
                raise ValueError(
                    f"{name} must have shape {wanted} to match x, but has shape {array.shape}."
                )
        if coeffs.dtype not in (np.float32, np.float64, np.complex64, np.complex128):
            coeffs = to_working(coeffs)
        self.__dict__.update(x=x, z=z, coeffs=coeffs)

    def tree_flatten(self) -> tuple[tuple[Array, Array, Array], None]:
        return (self.x, self.z, self.coeffs), None

    @classmethod
    def tree_unflatten(cls, _: None, leaves: Sequence[Any]) -> PauliSum:
        terms = object.__new__(cls)  # JAX passes placeholders that the checks would refuse.
        terms.__dict__.update(zip(("x", "z", "coeffs"), leaves, strict=True))
        return terms

    @classmethod
    def from_dict(cls, terms: Mapping[str, Any], n_qubits: int | None = None) -> PauliSum:
        """The sum of `{label: coefficient}`. Only an empty dict needs `n_qubits`."""
        if not isinstance(terms, Mapping):
            raise TypeError(f"terms must map labels to numbers, but is a {type(terms).__name__}.")
        if n_qubits is not None:
            n_qubits = check_count(n_qubits, "n_qubits")
        x, z = parse_labels(terms, n_qubits)
        coeffs = as_numbers(list(terms.values()), "A coefficient")
        if not is_traced(coeffs) and not np.isfinite(coeffs).all():
            label = list(terms)[np.argwhere(~np.isfinite(coeffs))[0, 0]]
            raise ValueError(f"The coefficient of {label!r} is {terms[label]}; it must be finite.")
        return cls(x, z, coeffs)

    @classmethod
    def random(
        cls, key: Any, n_qubits: int, n_terms: int, *, n_slices: int | None = None
    ) -> PauliSum:
        """Distinct uniform strings with complex normal coefficients, as in the paper's experiment.

        The terms are spread at random over `n_slices` X parts, by default half as many as terms.
        """
        n_qubits, n_terms = check_count(n_qubits, "n_qubits"), check_count(n_terms, "n_terms")
        if n_slices is None:
            n_slices = min((n_terms + 1) // 2, 1 << n_qubits)
        words = key_data(key)
        if is_traced(words):
            raise TypeError("key must be concrete here. Make this call outside jit and vmap.")
        generator = np.random.default_rng(np.asarray(words))
        return cls(*random_terms(generator, n_qubits, n_terms, check_count(n_slices, "n_slices")))

    def __len__(self) -> int:
        """The length of the first axis: the terms with their padding, or a batch's members."""
        return len(self.coeffs)

    def __getitem__(self, index: Any) -> PauliSum:
        """Index the first axis: some of the terms, or members of a batch."""
        if isinstance(index, int | np.integer) and not -len(self) <= index < len(self):
            raise IndexError(f"Index {index} is out of range for length {len(self)}.")
        if isinstance(index, str):
            raise TypeError("To look a term up by its label, use to_dict().")
        with precision_of(self.coeffs):
            parts = [array[index] for array in (self.x, self.z, self.coeffs)]
            return PauliSum(*(part[None] if parts[0].ndim == 1 else part for part in parts))

    def labels(self) -> list[str]:
        """One label for each entry of `coeffs`, padding included."""
        self._require_single()
        return format_labels(*self._on_host(self.x, self.z))

    def to_dict(self) -> dict[str, Any]:
        """`{label: coefficient}` in Python numbers, with repeats added and zeros left out."""
        x, z, coeffs = self._nonzero()
        terms: dict[str, Any] = {}
        for label, value in zip(format_labels(x, z), coeffs.tolist(), strict=True):
            terms[label] = terms[label] + value if label in terms else value
        return {label: value for label, value in terms.items() if value != 0}

    def to_scipy(self) -> Any:
        """The matrix as a `scipy.sparse.csr_array`. Refused past 16 GiB."""
        return slices.sparse_matrix(*self._nonzero())

    def oracle(self) -> RowOracle:
        """The matrix as a row rule and an entry rule, with these arrays as `args`."""
        from .._sources.oracles import RowOracle

        arrays = self.x, self.z, self.coeffs
        return RowOracle(action.row_rule, self.n_qubits, arrays, entry=action.entry_rule)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the sum atomically and without loss, to a `.json` or an `.npz` file."""
        _above("files.saved").save(self, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> PauliSum:
        """Read a file that `save` wrote."""
        return _above("files.saved").load(path)

    def plot(self, largest: int = 20) -> Any:
        """A matplotlib figure of the `largest` terms and the qubits that they touch.

        Save it with `savefig`, or show it with `matplotlib.pyplot.show()`.
        """
        return _above("display.plot").plot(self, largest)

    def to_qiskit(self) -> Any:
        """A `SparsePauliOp` with the same labels, and so the same matrix.

        Qiskit numbers qubits from the right, so qubit j here is its qubit n - 1 - j.
        """
        return _above("frameworks").to_qiskit(self)

    @classmethod
    def from_qiskit(cls, operator: Any) -> PauliSum:
        """The sum with the matrix of a `SparsePauliOp`, a `SparseObservable` or a `Pauli`."""
        return _above("frameworks").from_qiskit(operator)

    def to_pennylane(self, wires: Sequence[Hashable] | None = None) -> Any:
        """A PennyLane `LinearCombination` with qubit j on `wires[j]`, by default j.

        It lists all the wires in that order, idle ones too. Traced coefficients keep their
        gradients and their dtype, so pass `coeffs.real` for a real `expval`. The strings must be
        known, as they are under `grad`: under `jit` or `vmap`, find them outside.
        """
        return _above("frameworks").to_pennylane(self, wires)

    @classmethod
    def from_pennylane(cls, operator: Any, wires: Sequence[Hashable] | None = None) -> PauliSum:
        """The sum with the matrix `qml.matrix(operator, wire_order=wires)`. It keeps JAX gradients.

        By default, wires that are all numbers run from 0 to the highest, so that wire j is qubit j.
        Other labels come in the order of `operator.wires`. For sums and products that contain
        `qml.change_op_basis` it follows the circuit, where `qml.matrix` can have the wrong sign.
        """
        return _above("frameworks").from_pennylane(operator, wires)

    def to_cirq(self, qubits: Sequence[Any] | None = None) -> Any:
        """A `cirq.PauliSum` with qubit j on `qubits[j]`, by default `cirq.LineQubit(j)`."""
        return _above("frameworks").to_cirq(self, qubits)

    @classmethod
    def from_cirq(cls, operator: Any, qubits: Sequence[Any] | None = None) -> PauliSum:
        """The sum with the matrix `operator.matrix(qubits)`, of a Cirq Pauli sum or string.

        By default, line qubits run from 0 to the highest, so that `LineQubit(j)` is qubit j. Other
        qubits are sorted. Cirq does not record idle qubits: pass `qubits` to keep them all.
        """
        return _above("frameworks").from_cirq(operator, qubits)

    def to_openfermion(self) -> Any:
        """A `QubitOperator` with the same qubit numbers."""
        return _above("frameworks").to_openfermion(self)

    @classmethod
    def from_openfermion(cls, operator: Any, n_qubits: int | None = None) -> PauliSum:
        """The sum of a `QubitOperator`. `n_qubits` keeps idle qubits at the end."""
        return _above("frameworks").from_openfermion(operator, n_qubits)

    def _repr_html_(self) -> str | None:
        return _above("display.notebook").sum_html(self)

    def __repr__(self) -> str:
        if not hasattr(self.x, "shape"):
            return f"PauliSum({self.x!r}, {self.z!r}, {self.coeffs!r})"
        qubits = printing.count_of(self.n_qubits, "qubit")
        known = isinstance(self.coeffs, np.ndarray | jax.Array) and not is_traced(self)
        kind = "Gradient of a PauliSum" if is_tangent(self.x) else "PauliSum"
        if not known or self.coeffs.ndim != 1:
            return f"{kind} with coeffs of shape {self.coeffs.shape} on {qubits}"
        if is_tangent(self.x):
            title = f"{kind} of {printing.count_of(len(self), 'term')} on {qubits}"
            return "\n".join([title, *printing.format_by_place(np.asarray(self.coeffs), limit=12)])
        x, z, coeffs = self._nonzero()
        title = f"PauliSum of {printing.count_of(len(coeffs), 'term')} on {qubits}"
        return "\n".join([title, *printing.format_table(x, z, coeffs, limit=12)])

    def _require_single(self) -> None:
        if self.coeffs.ndim > 1:
            raise ValueError(
                f"This is a batch of sums, with coeffs of shape {self.coeffs.shape}."
                " Pick a member first, as in terms[0]."
            )

    @staticmethod
    def _on_host(*arrays: Array) -> list[np.ndarray]:
        if is_traced(arrays):
            raise TypeError(
                "The terms are traced, so their values are not known yet. Return the PauliSum from"
                " the transformed function and convert it outside."
            )
        require_strings(*arrays)
        return [np.asarray(array) for array in arrays]

    def _nonzero(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`x`, `z` and `coeffs` in NumPy, without the padding."""
        self._require_single()
        x, z, coeffs = self._on_host(self.x, self.z, self.coeffs)
        keep = slice(None) if coeffs.all() else coeffs != 0
        return x[keep], z[keep], coeffs[keep]


def _as_bits(value: Any, name: str) -> Array:
    require_strings(value)
    array = as_numbers(value, name)
    if array.dtype == bool:
        return array
    if array.size and (is_traced(array) or not namespace(array).isin(array, np.arange(2)).all()):
        raise TypeError(f"{name} must be boolean or hold only 0 and 1, but is {array.dtype}.")
    return array.astype(bool)
