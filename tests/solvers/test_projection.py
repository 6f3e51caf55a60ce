"""`coefficients` of a stored matrix, by transforms of slices and by sums, against dense traces."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import sites
from jax.experimental.sparse import BCOO
from numpy.testing import assert_allclose

import jax_sparse_pauli as jp

N = 9
SIZE = 2**N


def banded(seed):
    values = np.random.default_rng(seed).normal(size=(SIZE, SIZE, 2)).view(complex)[..., 0]
    return np.triu(np.tril(values, 1), -1)


def strings_in(offsets, count, n=N):
    """Random strings with these X parts, some of them twice, and their parts as numbers."""
    generator = np.random.default_rng(count)
    x, z = generator.choice(offsets, count), generator.integers(2**n, size=count)
    bits = [(part[:, None] >> np.arange(n)[::-1] & 1).astype(bool) for part in (x, z)]
    return jp.PauliSum(*bits, np.ones(count)), x, z


def traces(matrix, x, z):
    size = matrix.shape[-1]
    rows = np.arange(size)
    sums = matrix[..., rows, rows ^ rows[:, None]] @ scipy.linalg.hadamard(size, float)
    return sums[..., x, z] * 1j ** np.bitwise_count(x & z).astype(int) / size


FEW_SLICES = [0, 1, 3, 255, 511, 6]


@pytest.mark.parametrize("offsets", [FEW_SLICES, range(SIZE)], ids=["few", "all"])
@pytest.mark.parametrize("count", [0, 1, 5000])
def test_on_the_host(offsets, count, x64):
    strings, x, z = strings_in(offsets, count)
    nearly_empty = banded(1) * (np.arange(SIZE) % 37 == 5)[:, None]
    forms = [np.array, np.asfortranarray, scipy.sparse.csr_array, scipy.sparse.csc_array]
    for matrix in (banded(0), banded(0).real, nearly_empty):
        expected = traces(matrix, x, z)
        for form in (*forms, scipy.sparse.coo_array):
            assert_allclose(jp.coefficients(form(matrix), strings), expected, atol=1e-14)
    listed = BCOO.from_scipy_sparse(scipy.sparse.coo_array(matrix))
    assert_allclose(jp.coefficients(listed, strings, max_bytes=100), expected, atol=1e-14)


def test_a_stack_and_an_encoded_matrix():
    strings, x, z = strings_in(range(4), 30, 2)
    stack = np.random.default_rng(0).normal(size=(2, 3, 3, 3))
    encoded = np.array([[sites.on_qubits(matrix, "gray") for matrix in row] for row in stack])
    expected, options = traces(encoded, x, z), {"levels": 3, "encoding": "gray"}
    assert_allclose(jp.coefficients(stack, strings, **options), expected, atol=1e-14)
    listed = scipy.sparse.csr_array(stack[1, 2])
    assert_allclose(jp.coefficients(listed, strings, **options), expected[1, 2], atol=1e-14)


@pytest.mark.parametrize("sparse", [False, True])
def test_traced_strings_and_their_gradient(sparse, x64):
    matrix = banded(0)
    places = np.argwhere(matrix)

    @jax.jit
    def named(values, strings):
        listed = BCOO((values, places), shape=matrix.shape)
        return jp.coefficients(listed if sparse else listed.todense(), strings)

    # In a list, strings of a few slices take transforms, and those of all slices take sums.
    for offsets in (FEW_SLICES, range(SIZE)):
        strings, x, z = strings_in(offsets, 2100 if not sparse else 700)
        assert_allclose(named(matrix[*places.T], strings), traces(matrix, x, z), atol=1e-14)
    strings, x, z = strings_in(FEW_SLICES, len(x))
    gradient = jax.grad(lambda values: named(values, strings).real.sum())(matrix[*places.T])
    change = banded(1)
    assert (gradient @ change[*places.T]).real == pytest.approx(traces(change, x, z).real.sum())


def test_a_sharded_matrix(x64):
    strings, x, z = strings_in(FEW_SLICES, 5000)
    sharding = jax.NamedSharding(jax.make_mesh((4,), ("rows",)), jax.P("rows"))
    matrix = jax.device_put(jnp.asarray(banded(0)), sharding)
    with jax.set_mesh(None):
        assert_allclose(jp.coefficients(matrix, strings), traces(banded(0), x, z), atol=1e-14)


def test_entries_near_the_largest_double_do_not_overflow():
    assert jp.coefficients(1e308 * np.eye(4), ["II", "ZI"]).tolist() == [1e308, 0]


@pytest.mark.slow
def test_the_gradient_of_many_terms_in_a_batch(x64):
    def power(matrix):
        coeffs = jp.decompose(matrix, max_terms=5200, method="exact").terms.coeffs
        return (coeffs.real**2 + coeffs.imag**2).sum()

    # By Parseval's identity that is the squared Frobenius norm over 2^n.
    stack = np.stack([banded(0).real, banded(1).real])
    assert_allclose(jax.jit(jax.vmap(jax.grad(power)))(stack), 2 * stack / SIZE, atol=1e-15)
