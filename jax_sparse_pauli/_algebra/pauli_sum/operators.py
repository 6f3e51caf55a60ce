"""The operators of `PauliSum`. Batch axes broadcast as in NumPy."""

from collections.abc import Callable
from typing import Any, Self, overload

import jax
import numpy as np

from .. import arithmetic
from ..arrays import Array, as_numbers, is_traced
from ..parts import Parts
from .base import SumBase


class Operators(SumBase):
    # NumPy then leaves `array * terms` to us, and `array @ terms` is a TypeError.
    __array_ufunc__ = None

    def __add__(self, other: Any) -> Self:
        """The sum `a + b`.

        Args:
            other: a sum on the same qubits, or the 0 from which Python's `sum` starts.

        Returns:
            The terms of both, one after the other. `simplify` adds up the repeats.

        Raises:
            TypeError: for any other number.
            ValueError: if the qubits or batch axes differ.

        >>> from jax_sparse_pauli import PauliSum
        >>> (PauliSum.from_dict({"X": 1}) + PauliSum.from_dict({"X": 2, "Z": 3})).labels()
        ['X', 'X', 'Z']
        """
        if isinstance(other, SumBase):
            return self._computed(arithmetic.add, other._parts)
        if not isinstance(other, int | float | complex | np.number | np.ndarray | jax.Array):
            return NotImplemented
        # Python's `sum` starts from 0.
        if np.ndim(other) or is_traced(other) or jax.device_get(other) != 0:
            raise TypeError(
                "Only a PauliSum can be added to a PauliSum. For a multiple of the identity, add"
                f' PauliSum.from_dict({{"I": number}}, {self.n_qubits}).'
            )
        return self

    __radd__ = __add__

    def __sub__(self, other: Any) -> Self:
        """The difference `a - b`.

        Args:
            other: a sum on the same qubits.

        Returns:
            `a + (-b)`.

        Raises:
            TypeError, ValueError: as for `a + b`.

        >>> from jax_sparse_pauli import PauliSum
        >>> (PauliSum.from_dict({"X": 1}) - PauliSum.from_dict({"X": 3})).to_dict()
        {'X': -2.0}
        """
        return self.__add__(-other if isinstance(other, Operators) else other)

    def __rsub__(self, other: Any) -> Self:
        return (-self).__add__(other)

    def __neg__(self) -> Self:
        """The negative `-a`.

        Returns:
            The same strings, with the signs of their coefficients changed.

        >>> from jax_sparse_pauli import PauliSum
        >>> (-PauliSum.from_dict({"X": 1})).to_dict()
        {'X': -1.0}
        """
        return self * -1

    def __mul__(self, factor: Any) -> Self:
        """The multiple `a * factor`, or `factor * a`.

        Args:
            factor: a number, or one for each member of a batch.

        Returns:
            The same strings, with scaled coefficients.

        Raises:
            TypeError: if `factor` is not numeric. The product of two sums is `a @ b`.
            ValueError: if it has another shape.

        >>> from jax_sparse_pauli import PauliSum
        >>> (2 * PauliSum.from_dict({"X": 1.5})).to_dict()
        {'X': 3.0}
        """
        return self._scaled(factor, lambda coeffs, number: coeffs * number)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> Self:
        """The quotient `a / divisor`.

        Args:
            divisor: a number, or one for each member of a batch.

        Returns:
            The same strings, with scaled coefficients.

        Raises:
            TypeError, ValueError: as for `a * factor`.
            ZeroDivisionError: if it is zero, and not traced.

        >>> from jax_sparse_pauli import PauliSum
        >>> (PauliSum.from_dict({"X": 3}) / 2).to_dict()
        {'X': 1.5}
        """

        def divide(coeffs: Array, number: Any) -> Array:
            if not is_traced(number) and not np.asarray(number).all():
                raise ZeroDivisionError("A PauliSum cannot be divided by zero.")
            return coeffs / number

        return self._scaled(divisor, divide)

    def _scaled(self, factor: Any, scale: Callable[[Array, Any], Array]) -> Self:
        if isinstance(factor, SumBase):
            raise TypeError("A sum is scaled by a number. The product of two sums is a @ b.")
        # A Python number is left as it is, so that it does not widen single precision.
        if type(factor) in (int, float, complex):
            number: Any = float(factor) if isinstance(factor, int) else factor
        else:
            number = as_numbers(factor, "A factor")
            if number.shape not in [(), self.coeffs.shape[:-1]]:
                raise ValueError(
                    f"A factor must be a number, or one for each member of a batch, but has shape"
                    f" {number.shape}. To weight the terms, use PauliSum(a.x, a.z, a.coeffs * w)."
                )

        def scaled(terms: Parts, by: Any) -> Parts:
            return terms._replace(coeffs=scale(terms.coeffs, by[..., None] if np.ndim(by) else by))

        return self._computed(scaled, number)

    @overload
    def __matmul__(self, other: Self) -> Self: ...

    @overload
    def __matmul__(self, other: Any) -> Any: ...

    def __matmul__(self, other: Any) -> Any:
        """The product `a @ b` with a sum, or the action `a @ vector` without the matrix.

        Args:
            other: a sum on the same qubits, a vector of length 2^n, or an array of such columns.

        Returns:
            For a sum, a term for each pair: `product` adds up their repeats as it goes. Otherwise
            an array of the shape of `other`, after any batch axes.

        Raises:
            TypeError: if `other` is neither a sum nor numeric.
            ValueError: if the shapes do not match, or a product of sums would pass 4 GiB.

        >>> from jax_sparse_pauli import PauliSum
        >>> x = PauliSum.from_dict({"X": 1})
        >>> (x @ PauliSum.from_dict({"Y": 1})).to_dict(), (x @ [1, 2]).real.tolist()
        ({'Z': 1j}, [2.0, 1.0])
        """
        if isinstance(other, SumBase):
            return self._computed(arithmetic.multiply, other._parts)
        from ..._api import sum_as_matrix

        return sum_as_matrix.apply(self._parts, other)
