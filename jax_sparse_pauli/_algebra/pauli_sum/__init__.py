"""`PauliSum`: how it is made, indexed, labelled and printed. The rest is in this folder."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from .. import printing
from ..arrays import Array, as_numbers, for_jax, is_traced, to_working
from ..checks import check_count, check_flag, is_tangent, require_strings
from ..keys import key_data
from ..labels import format_labels, parse_labels
from ..random_sums import random_terms
from ..settings import own_settings
from .arithmetic_methods import ArithmeticMethods
from .conversion_methods import ConversionMethods
from .matrix_methods import MatrixMethods
from .qubit_methods import QubitMethods


@jax.tree_util.register_pytree_node_class
@dataclasses.dataclass(frozen=True, eq=False, repr=False, init=False)
class PauliSum(ArithmeticMethods, QubitMethods, MatrixMethods, ConversionMethods):
    """A weighted sum of Pauli strings, and a pytree.

    Qubit j of term t carries I, X, Z or Y as `(x[t, j], z[t, j])` is (0, 0), (1, 0), (0, 1) or
    (1, 1). Qubit 0 is a label's leftmost letter and the first Kronecker factor. Terms keep the
    order given, repeated strings add up, and zero coefficients are padding. NumPy and Python input
    stays in NumPy, and so in double precision.

    Args:
        x, z: boolean arrays of shape `(k, n)`, or with leading batch axes.
        coeffs: an array of shape `(k,)`, with the same batch axes.

    Raises:
        TypeError: if `x` or `z` holds more than 0 and 1, or `coeffs` is not numeric.
        ValueError: if the shapes do not match.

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
            with own_settings():
                coeffs = to_working(coeffs)
        self.__dict__.update(x=x, z=z, coeffs=coeffs)

    @classmethod
    def from_dict(cls, terms: Mapping[str, Any], n_qubits: int | None = None) -> PauliSum:
        """The sum of `{label: coefficient}`.

        Args:
            terms: its labels have a letter for each qubit, as in "XIZ", or are sparse, as in
                "X0 Z2", with "I" for the identity.
            n_qubits: needed for sparse labels and for an empty dict.

        Returns:
            The terms in the order given.

        Raises:
            TypeError: if a label is no string, or a coefficient no number.
            ValueError: if a label is malformed, has the wrong length, or names a qubit twice or
                out of range, or if a coefficient is not finite.

        >>> PauliSum.from_dict({"Z3 X0": 0.5, "I": -1}, n_qubits=4).to_dict()
        {'XIIZ': 0.5, 'IIII': -1.0}
        """
        if not isinstance(terms, Mapping):
            raise TypeError(
                f"terms must map labels to numbers, but has type {type(terms).__name__}."
            )
        if n_qubits is not None:
            n_qubits = check_count(n_qubits, "n_qubits")
        x, z = parse_labels(terms, n_qubits)
        with own_settings():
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

        Args:
            key: a JAX PRNG key.
            n_qubits, n_terms: the size of the sum.
            n_slices: over how many X parts the terms are spread, by default half as many as terms.

        Returns:
            The sum, in NumPy.

        Raises:
            TypeError: if `key` is traced, or a size is no integer.
            ValueError: if there are no such strings, as with more X parts than terms.

        >>> terms = PauliSum.random(jax.random.key(0), n_qubits=100, n_terms=8)
        >>> len(terms), terms.n_qubits
        (8, 100)
        """
        n_qubits, n_terms = check_count(n_qubits, "n_qubits"), check_count(n_terms, "n_terms")
        if n_slices is None:
            n_slices = min((n_terms + 1) // 2, 1 << n_qubits)
        words = key_data(key)
        if is_traced(words):
            raise TypeError("key must be concrete here. Make this call outside jit and vmap.")
        generator = np.random.default_rng(jax.device_get(words))
        return cls(*random_terms(generator, n_qubits, n_terms, check_count(n_slices, "n_slices")))

    def __len__(self) -> int:
        """The length of the first axis.

        Returns:
            The number of terms with their padding, or of a batch's members.

        >>> len(PauliSum.from_dict({"X": 1, "Z": 0}))
        2
        """
        return len(self.coeffs)

    def __getitem__(self, index: Any) -> PauliSum:
        """Some of the terms, or members of a batch.

        Args:
            index: for the first axis, as in NumPy: a number, a slice, a mask or an array.

        Returns:
            A sum, also for a single term.

        Raises:
            IndexError: if a number is out of range.
            TypeError: for a label. Look that up in `to_dict()`.

        >>> terms = PauliSum.from_dict({"X": 1, "Y": -2, "Z": 3})
        >>> terms[terms.coeffs > 0].labels()
        ['X', 'Z']
        """
        if isinstance(index, int | np.integer) and not -len(self) <= index < len(self):
            raise IndexError(f"Index {index} is out of range for length {len(self)}.")
        if isinstance(index, str):
            raise TypeError("To look a term up by its label, use to_dict().")
        with own_settings(self):
            parts = [for_jax(array)[index] for array in (self.x, self.z, self.coeffs)]
            return PauliSum(*(part[None] if parts[0].ndim == 1 else part for part in parts))

    def labels(self, sparse: bool = False) -> list[str]:
        """The strings as text.

        Args:
            sparse: whether to name only the qubits that are not idle, in rising order, as in
                "Z3 X700". The identity is then "I".

        Returns:
            One label for each entry of `coeffs`, padding included.

        Raises:
            TypeError: if the strings are traced.
            ValueError: for a batch. Pick a member first.

        >>> PauliSum.from_dict({"XIZ": 1, "III": 2}).labels(sparse=True)
        ['X0 Z2', 'I']
        """
        self._require_single()
        x, z = self._on_host(self.x, self.z)
        return format_labels(x, z, check_flag(sparse, "sparse"))

    def to_dict(self, sparse: bool = False) -> dict[str, Any]:
        """The sum as `{label: coefficient}`.

        Args:
            sparse: whether the labels are sparse, as for `labels`.

        Returns:
            Python numbers, with repeats added up and zeros left out.

        Raises:
            TypeError: if the sum is traced.
            ValueError: for a batch. Pick a member first.

        >>> PauliSum.from_dict({"XIZ": 1, "III": 0}).to_dict(sparse=True)
        {'X0 Z2': 1.0}
        """
        x, z, coeffs = self._nonzero()
        labels = format_labels(x, z, check_flag(sparse, "sparse"))
        terms: dict[str, Any] = {}
        for label, value in zip(labels, coeffs.tolist(), strict=True):
            terms[label] = terms[label] + value if label in terms else value
        return {label: value for label, value in terms.items() if value != 0}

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


def _as_bits(value: Any, name: str) -> Array:
    require_strings(value)
    array = as_numbers(value, name)
    if array.dtype == bool:
        return array
    with own_settings():
        if array.size and (is_traced(array) or not ((array == 0) | (array == 1)).all()):
            raise TypeError(f"{name} must be boolean or hold only 0 and 1, but is {array.dtype}.")
        return array.astype(bool)
