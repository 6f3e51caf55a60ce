"""`PauliSum` as a matrix. These methods delegate to higher layers, which they import on use."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import action
from ..arrays import Array, is_traced
from ..checks import check_flag
from ..slices import numpy_loops
from .base import SumBase

if TYPE_CHECKING:
    from ..._sources.oracles import RowOracle


class MatrixMethods(SumBase):
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """What `scipy.sparse.linalg.aslinearoperator` looks for. It is no part of the API."""
            if name == "dtype":
                return np.dtype(complex)
            if name in ("matvec", "rmatvec", "rmatmat"):
                return functools.partial(self._times_on_host, adjoint=name != "matvec")
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def _times_on_host(self, vector: Any, adjoint: bool) -> Array:
        if is_traced(self):
            raise TypeError(
                "SciPy's solvers run on the host, so they cannot take a sum that jit, vmap or grad"
                " traces. Call them outside the transformation. For the derivative of an"
                " eigenvalue, hold its eigenvector fixed and differentiate expectation(vector)."
            )
        x, z, coeffs = self._on_host(self.x, self.z, self.coeffs)
        terms: Any = type(self)(x, z, coeffs.conj() if adjoint else coeffs)
        return terms @ np.asarray(vector, complex)

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the matrix, `(2^n, 2^n)`, after any batch axes."""
        return *self.coeffs.shape[:-1], 1 << self.n_qubits, 1 << self.n_qubits

    def expectation(self, state: Any, density: bool = False) -> Array:
        """⟨ψ|H|ψ⟩ for a vector ψ, or tr(Hρ) for a density matrix ρ. Neither is normalised here.

        Args:
            state: a vector of length 2^n, after any batch axes. So a bare square array is a batch
                of vectors. Qiskit's `DensityMatrix` or `Operator` and an operator `Qobj` are
                matrices.
            density: whether `state` is a 2^n × 2^n matrix, dense with any batch axes, or sparse.
                Only the entries that the sum touches are read.

        Returns:
            A number for each member of the batch. For vectors it is real if `coeffs` has a real
            dtype. For matrices it is complex, since they need not be Hermitian.

        Raises:
            TypeError: if `state` is not numeric.
            ValueError: if it has the wrong shape, or the batch axes do not broadcast.

        >>> from jax_sparse_pauli import PauliSum
        >>> a = PauliSum.from_dict({"Z": 2, "X": 1})
        >>> float(a.expectation([0, 1]))
        -2.0
        >>> float(a.expectation([[0.75, 0], [0, 0.25]], density=True).real)
        1.0
        """
        from ..._api import sum_as_matrix

        return sum_as_matrix.expectation(self._parts, state, check_flag(density, "density"))

    def to_dense(self) -> Array:
        """The matrix as an array.

        Returns:
            A 2^n × 2^n array after any batch axes, which belongs to JAX if any of the sum's does.

        Raises:
            ValueError: if it would pass 16 GiB.

        >>> from jax_sparse_pauli import PauliSum
        >>> PauliSum.from_dict({"X": 2, "Z": 1}).to_dense().real.tolist()
        [[1.0, 2.0], [2.0, -1.0]]
        """
        from ..._api import sum_as_matrix

        return sum_as_matrix.dense_matrix(self._parts)

    def to_scipy(self) -> Any:
        """The matrix in SciPy's sparse format.

        Returns:
            A complex `scipy.sparse.csr_array`.

        Raises:
            TypeError: if the sum is traced.
            ValueError: for a batch, or if it would pass 16 GiB.

        >>> from jax_sparse_pauli import PauliSum
        >>> PauliSum.from_dict({"XX": 1, "YY": 1}).to_scipy().nnz
        2
        """
        return numpy_loops.sparse_matrix(*self._nonzero())

    def oracle(self) -> RowOracle:
        """The matrix as a source for `decompose`.

        Returns:
            A `RowOracle` with a row rule and an entry rule, whose `args` are this sum's arrays.

        >>> from jax_sparse_pauli import PauliSum, decompose
        >>> decompose(PauliSum.from_dict({"XZ": 2}).oracle()).terms.to_dict()
        {'XZ': (2+0j)}
        """
        from ..._sources.oracles import RowOracle

        arrays = self.x, self.z, self.coeffs
        return RowOracle(action.row_rule, self.n_qubits, arrays, entry=action.entry_rule)
