"""Random sums, and their matrices as Kronecker products."""

import numpy as np
import truth
from numpy.testing import assert_allclose

from jax_sparse_pauli import PauliSum


def drawn(seed, n_qubits, n_terms, batch=(), x_chance=0.5):
    """Strings that may repeat, with complex coefficients."""
    generator = np.random.default_rng(seed)
    x, z = generator.random((2, *batch, n_terms, n_qubits))
    return PauliSum(x < x_chance, z < 0.5, numbers(seed, *batch, n_terms))


def numbers(seed, *shape):
    return np.random.default_rng([seed, 1]).normal(size=(*shape, 2)).view(complex)[..., 0]


def strings_of(terms):
    return np.stack([truth.kron(label) for label in terms.labels()])


def matrix(terms):
    if terms.coeffs.ndim > 1:
        return np.stack([matrix(member) for member in terms])
    return np.tensordot(np.asarray(terms.coeffs), strings_of(terms), 1)


def close(found, expected, atol=1e-11):
    assert np.shape(found) == np.shape(expected)
    assert_allclose(found, expected, rtol=0, atol=atol)
