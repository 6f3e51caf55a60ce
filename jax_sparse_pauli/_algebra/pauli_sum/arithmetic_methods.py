"""The arithmetic of `PauliSum` that has no operator, and the ways to shorten a sum."""

from typing import Self

from .. import arithmetic, repeats, truncation
from ..arrays import Array, is_traced
from ..checks import check_at_least, check_between, check_count
from ..product import product
from ..settings import own_settings
from .base import require_sum
from .operators import Operators


class ArithmeticMethods(Operators):
    def product(self, other: Self, atol: float = 0) -> Self:
        """`(self @ other).simplify(atol)`, in memory that follows the result and not the pairs.

        Traced sums have static shapes, so for them it is that very expression and holds every pair.

        Args:
            other: a sum on the same qubits.
            atol: terms of the result that are smaller than this are left out.

        Returns:
            The product with each string once, in the order of first appearance among the pairs.

        Raises:
            TypeError: if `other` is no `PauliSum`.
            ValueError: if the qubits or batch axes differ, or the result would pass 16 GiB.

        >>> from jax_sparse_pauli import PauliSum
        >>> a = PauliSum.from_dict({"XX": 1, "ZI": 2})
        >>> a.product(a).to_dict()
        {'II': (5+0j)}
        """
        require_sum(other, "product")
        atol = check_at_least(atol, "atol", 0)
        if is_traced((self, other)):
            return (self @ other).simplify(atol)
        return self._from_host([product(self._parts, other._parts, atol)], other)[0]

    def simplify(self, atol: float = 0) -> Self:
        """The sum with repeats added up, and without zeros or terms smaller than `atol`.

        A string whose repeats cancel to within their own rounding, 4ε times the sum of their
        magnitudes, counts as zero. A lone term stays, however small.

        Args:
            atol: terms whose total is smaller than this are left out.

        Returns:
            The terms in the order in which they first appear. Where the number that is left is not
            known, under a JAX transformation, or differs within a batch, zeros pad the sum.

        Raises:
            ValueError: if `atol` is negative.

        >>> from jax_sparse_pauli import PauliSum
        >>> a = PauliSum.from_dict({"X": 1, "Y": 1e-30})
        >>> (0.1 * a[0] + 0.2 * a[0] - 0.3 * a[0] + a[1]).simplify().to_dict()
        {'Y': 1e-30}
        """
        return self._computed(repeats.simplify, check_at_least(atol, "atol", 0))

    def truncate(self, rtol: float | None = None, largest: int | None = None) -> Self:
        """The largest terms, after repeats are added up. Of equal ones the first are kept.

        Args:
            rtol: keep the fewest terms T with ‖self − T‖_F ≤ rtol ‖self‖_F.
            largest: keep at most this many, even if that misses `rtol`.

        Returns:
            The terms in the order in which they first appear. Zeros pad the members of a batch, and
            a traced sum, which is no longer than `largest`.

        Raises:
            TypeError: if neither argument is given.
            ValueError: if `rtol` is not between 0 and 1, `largest` is under 1, or a coefficient is
                not finite. In a traced sum such a coefficient stays.

        >>> from jax_sparse_pauli import PauliSum
        >>> a = PauliSum.from_dict({"X": 0.1, "Y": -4, "Z": 3})
        >>> a.truncate(rtol=0.1).to_dict(), a.truncate(largest=1).to_dict()
        ({'Y': -4.0, 'Z': 3.0}, {'Y': -4.0})
        """
        if rtol is None and largest is None:
            raise TypeError(
                "truncate needs rtol, a relative error, or largest, a number of terms. To drop the"
                " terms under a size, use simplify(atol)."
            )
        rtol = None if rtol is None else check_between(rtol, "rtol", 0, 1)
        largest = None if largest is None else check_count(largest, "largest")
        return self._computed(truncation.truncate, rtol, largest)

    def adjoint(self) -> Self:
        """The conjugate transpose.

        Returns:
            The same strings with conjugate coefficients.

        >>> from jax_sparse_pauli import PauliSum
        >>> PauliSum.from_dict({"Y": 1 + 2j}).adjoint().to_dict()
        {'Y': (1-2j)}
        """
        return self._computed(lambda terms: terms._replace(coeffs=terms.coeffs.conj()))

    def transpose(self) -> Self:
        """The transpose, without conjugation.

        Returns:
            The same strings. Those with an odd number of Y have changed sign.

        >>> from jax_sparse_pauli import PauliSum
        >>> PauliSum.from_dict({"XY": 1, "YY": 2}).transpose().to_dict()
        {'XY': -1.0, 'YY': 2.0}
        """
        return self._computed(arithmetic.transpose)

    def hermitian(self) -> Self:
        """The Hermitian part, (a + a†) / 2.

        Returns:
            The same strings with the real parts of their coefficients, in a real dtype. A term that
            was imaginary stays as padding.

        >>> from jax_sparse_pauli import PauliSum
        >>> PauliSum.from_dict({"X": 1 + 2j, "Z": 3j}).hermitian().to_dict()
        {'X': 1.0}
        """
        return self._computed(lambda terms: terms._replace(coeffs=terms.coeffs.real.copy()))

    def norm(self, ord: float = 2) -> Array:
        """The `ord`-norm of the coefficients, after repeats are added up.

        Args:
            ord: from 1, the cost of a linear combination of unitaries, to `math.inf`, the largest
                magnitude. The 2-norm is ‖M‖_F / 2^(n/2).

        Returns:
            A number, or one for each member of a batch.

        Raises:
            ValueError: if `ord` is under 1.

        >>> from jax_sparse_pauli import PauliSum
        >>> float(PauliSum.from_dict({"X": 3, "Z": -4}).norm())
        5.0
        """
        order = check_at_least(ord, "ord", 1)
        with own_settings(self):
            return arithmetic.norm(self._parts, order)
