"""`PauliSum` as an operator: its arithmetic, its matrix and its action on states."""

import functools
import importlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self, overload

import jax
import numpy as np

from . import arithmetic
from .arithmetic import Parts
from .arrays import Array, as_numbers, for_jax, in_transformation, is_traced, namespace
from .checks import check_at_least, require_strings


def _above(name: str) -> Any:
    return importlib.import_module(f".._{name}", __package__)


def _precision(*operands: Any) -> Any:
    """A context that keeps double-precision JAX arrays so, which they are only outside tracing."""
    leaves = [leaf for leaf in jax.tree.leaves(operands) if isinstance(leaf, jax.Array)]
    double = any(leaf.dtype in (np.float64, np.complex128) for leaf in leaves)
    return jax.enable_x64(jax.enable_x64.value or (double and not in_transformation()))


class Operator:
    """The base of `PauliSum`. Batch axes broadcast as in NumPy."""

    x: Array
    z: Array
    coeffs: Array

    # NumPy then leaves `array * terms` to us, and `array @ terms` is a TypeError.
    __array_ufunc__ = None

    if TYPE_CHECKING:

        def __init__(self, x: Any, z: Any, coeffs: Any) -> None: ...

    else:

        def __getattr__(self, name: str) -> Any:
            """What `scipy.sparse.linalg.aslinearoperator` looks for. It is no part of the API."""
            if name == "dtype":
                return np.dtype(complex)
            if name in ("matvec", "rmatvec", "rmatmat"):
                return functools.partial(self._times_on_host, adjoint=name != "matvec")
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def _times_on_host(self, vector: Any, adjoint: bool) -> Array:
        terms = jax.tree.map(np.asarray, self)
        return (terms.adjoint() if adjoint else terms) @ np.asarray(vector, complex)

    @property
    def _parts(self) -> Parts:
        require_strings(self.x, self.z)
        return Parts(*map(for_jax, (self.x, self.z, self.coeffs)))

    @property
    def n_qubits(self) -> int:
        return int(self.x.shape[-1])

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the matrix, `(2^n, 2^n)`, after any batch axes."""
        return *self.coeffs.shape[:-1], 1 << self.n_qubits, 1 << self.n_qubits

    def __add__(self, other: Any) -> Self:
        """The terms of both, one after the other. `simplify` adds up the repeats."""
        if isinstance(other, Operator):
            with _precision(self, other):
                return type(self)(*arithmetic.add(self._parts, other._parts))
        if not isinstance(other, int | float | complex | np.number | np.ndarray | jax.Array):
            return NotImplemented
        # Python's `sum` starts from 0.
        if np.ndim(other) or is_traced(other) or other != 0:
            raise TypeError(
                "Only a PauliSum can be added to a PauliSum. For a multiple of the identity, add"
                f' number * PauliSum.from_dict({{"I" * {self.n_qubits}: 1}}).'
            )
        return self

    __radd__ = __add__

    def __sub__(self, other: Any) -> Self:
        return self.__add__(-other if isinstance(other, Operator) else other)

    def __rsub__(self, other: Any) -> Self:
        return (-self).__add__(other)

    def __neg__(self) -> Self:
        return self * -1

    def __mul__(self, factor: Any) -> Self:
        """The sum times a number, or each member of a batch times its own."""
        return self._scaled(factor, lambda coeffs, number: coeffs * number)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> Self:
        def divide(coeffs: Array, number: Any) -> Array:
            if not is_traced(number) and not np.asarray(number).all():
                raise ZeroDivisionError("A PauliSum cannot be divided by zero.")
            return coeffs / number

        return self._scaled(divisor, divide)

    def _scaled(self, factor: Any, scale: Callable[[Array, Any], Array]) -> Self:
        if isinstance(factor, Operator):
            raise TypeError("A sum is scaled by a number. The product of two sums is a @ b.")
        coeffs = self._parts.coeffs
        # A Python number is left as it is, so that it does not widen single precision.
        if type(factor) in (int, float, complex):
            number: Any = float(factor) if isinstance(factor, int) else factor
        else:
            number = for_jax(as_numbers(factor, "A factor"))
            if number.shape not in [(), coeffs.shape[:-1]]:
                raise ValueError(
                    f"A factor must be a number, or one for each member of a batch, but has shape"
                    f" {number.shape}. To weight the terms, use PauliSum(a.x, a.z, a.coeffs * w)."
                )
        with _precision(self, number):
            number = number[..., None] if np.ndim(number) else number
            return type(self)(self.x, self.z, scale(coeffs, number))

    @overload
    def __matmul__(self, other: Self) -> Self: ...

    @overload
    def __matmul__(self, other: Any) -> Any: ...

    def __matmul__(self, other: Any) -> Any:
        """The product with a sum, or the action on a vector or on each column of an array.

        A product has a term for each pair, until `simplify` adds up the repeats.
        """
        with _precision(self, other):
            if isinstance(other, Operator):
                return type(self)(*arithmetic.multiply(self._parts, other._parts))
            return _above("api.acting").apply(self._parts, other)

    def expectation(self, state: Any) -> Array:
        """⟨ψ|H|ψ⟩ for a vector ψ of length 2^n, which is not normalised here.

        Leading axes of `state` are a batch. The value is real if `coeffs` has a real dtype.

        >>> from jax_sparse_pauli import PauliSum
        >>> float(PauliSum.from_dict({"Z": 2, "X": 1}).expectation([0, 1]))
        -2.0
        """
        with _precision(self, state):
            return _above("api.acting").expectation(self._parts, state)

    def to_dense(self) -> Array:
        """The 2^n × 2^n matrix, a JAX array if the sum holds any. Refused past 16 GiB."""
        with _precision(self):
            return _above("api.acting").dense_matrix(self._parts)

    def adjoint(self) -> Self:
        """The conjugate transpose."""
        with _precision(self):
            return type(self)(self.x, self.z, self.coeffs.conj())

    def reverse_qubits(self) -> Self:
        """The sum with each label read backwards."""
        x, z = (namespace(strings).flip(strings, -1) for strings in (self.x, self.z))
        return type(self)(x, z, self.coeffs)

    def simplify(self, atol: float = 0) -> Self:
        """The sum with repeats added up, and without zeros or terms smaller than `atol`.

        Terms keep the order in which they first appear. Where the number that is left is not known,
        under a JAX transformation, or differs within a batch, the others stay as padding.

        >>> from jax_sparse_pauli import PauliSum
        >>> a = PauliSum.from_dict({"X": 1, "Y": 2})
        >>> (a @ a).simplify().labels()
        ['I']
        """
        atol = check_at_least(atol, "atol", 0)
        with _precision(self):
            return type(self)(*arithmetic.simplify(self._parts, atol))

    def norm(self, ord: float = 2) -> Array:
        """The `ord`-norm of the coefficients, after repeats are added up.

        The 1-norm is the cost of a linear combination of unitaries, the 2-norm is
        ‖M‖_F / 2^(n/2), and `math.inf` gives the largest magnitude.
        """
        order = check_at_least(ord, "ord", 1)
        with _precision(self):
            return arithmetic.norm(self._parts, order)
