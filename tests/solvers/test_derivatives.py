import jax
import jax.numpy as jnp
import models
import numpy as np
import pytest
import truth
from jax.experimental import sparse as jax_sparse
from numpy.testing import assert_allclose

import jax_sparse_pauli as jp

pytestmark = pytest.mark.usefixtures("x64")

# Twelve strings in one slice, so that any that the derivative overlooks alias into the others.
LABELS = sorted(models.random_terms(0, 14, 12, 1))
X, Z, PHASES = models.arrays(dict.fromkeys(LABELS, 1))
A, B, C = (np.arange(1.0, 13) * (np.arange(12) // 4 == part) for part in range(3))


def oracle(t=0.0):
    """A + t B."""
    return jp.RowOracle(lambda v: models.plain_rule(v, X, Z, (A + t * B) * PHASES), 14)


@pytest.mark.slow
def test_a_derivative_with_new_strings_pollutes_nothing():
    @jax.jit
    def slopes(t):
        result, tangent = jax.jvp(
            lambda t: jp.decompose(oracle(t), max_terms=8).terms.coeffs, (t,), (1.0,)
        )
        named = jax.jacrev(lambda t: jp.coefficients(oracle(t), LABELS, max_terms=8).real)
        return result, tangent, named(t)

    result, tangent, named = slopes(0.0)
    assert np.count_nonzero(result) == 4
    assert_allclose(tangent[:4], 0, atol=1e-12)
    assert_allclose(np.sort(tangent[4:].real), B[4:8], atol=1e-12)
    assert_allclose(named, B, atol=1e-12)
    assert_allclose(slopes(0.3)[2], B, atol=1e-12)


@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
@pytest.mark.slow
def test_a_joint_support_past_max_terms_gives_nan(mode):
    def named(t):
        return jp.coefficients(oracle(t), LABELS[-1:], max_terms=7).real

    assert np.isnan(mode(named)(0.0)).all()


@pytest.mark.slow
def test_second_derivatives_with_strings_that_the_first_lack():
    def curved(s, t):
        def rule(v):
            return models.plain_rule(v, X, Z, (A + jnp.sin(s) * B + s * t * C) * PHASES)

        return jp.RowOracle(rule, 14)

    @jax.jit
    def named(s, t):
        return jp.coefficients(curved(s, t), LABELS, max_terms=12).real

    mixed = jax.jacrev(jax.jacrev(named, argnums=0), argnums=1)(0.0, 0.0)
    assert_allclose(mixed, C, atol=1e-10)


@pytest.mark.slow
def test_complex_parameters_match_closed_forms_and_finite_differences():
    base = jp.PauliSum.random(jax.random.key(1), 40, 9, n_slices=3)

    def coeffs(theta):
        return jnp.exp(theta) * base.coeffs + abs(theta[0]) ** 2

    def loss(theta):
        source = jp.PauliSum(base.x, base.z, coeffs(theta)).oracle()
        return jnp.sum(abs(jp.decompose(source, max_terms=12).terms.coeffs - 1j) ** 2)

    theta = base.coeffs[::-1] / 3
    gradient = jax.grad(loss)(theta)
    assert_allclose(gradient, jax.grad(lambda t: jnp.sum(abs(coeffs(t) - 1j) ** 2))(theta), 1e-10)
    step = 1e-5 * np.exp(1j * np.arange(9))
    difference = (loss(theta + step) - loss(theta - step)) / 2
    assert_allclose((gradient @ step).real, difference, rtol=1e-8)


@pytest.mark.slow
def test_a_moving_rule_by_column_in_a_batch():
    bonds = models.grid_bonds(3, 4)
    rule = models.xxz_rules(12, bonds)[0]

    def total(couplings):
        batch = jp.RowOracle(rule, 12, (couplings, couplings**2), by="column")
        return jp.decompose_batch(batch, max_terms=60).terms.coeffs.real.sum()

    couplings = np.array([0.5, 2.0])
    assert_allclose(jax.grad(total)(couplings), len(bonds) * (2 + 2 * couplings), rtol=1e-12)


@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
def test_a_stored_arrays_entries(mode):
    matrix = truth.dense({"XYZ": 1.0, "IZI": 2.0})
    expected = np.stack([truth.kron(label).T / 8 for label in ("IZI", "XYZ")])
    for function in (
        lambda m: jp.decompose(m, max_terms=2).terms.coeffs,
        lambda m: jp.decompose(m, max_terms=2, verify="sample").terms.coeffs,
        lambda m: jp.coefficients(m, ["IZI", "XYZ"]),
        lambda m: jp.dense_coefficients(m)[np.array([0, 6]), np.array([2, 3])],
    ):
        assert_allclose(mode(function, holomorphic=True)(matrix), expected, atol=1e-14)


def test_real_entries_sparse_data_and_second_order():
    matrix = truth.dense({"XZ": 1.0, "YY": 2.0}).real
    listed = jax_sparse.BCOO.fromdense(matrix)

    def cubes(t, source):
        return jnp.sum(jp.decompose(source(t), max_terms=3).terms.coeffs.real ** 3)

    for source in (lambda t: t * matrix, lambda t: t * listed):
        assert_allclose(jax.hessian(cubes)(2.0, source), 6 * 2 * 9, rtol=1e-12)


def test_named_coefficients_keep_their_order_and_zeros():
    strings = jp.PauliSum.from_dict({LABELS[5]: 0, LABELS[1]: 0, "I" * 14: 0})
    assert_allclose(jp.coefficients(oracle(), strings), [0, 2, 0], atol=1e-12)
    assert jp.coefficients(oracle(), []).shape == (0,)
    with pytest.raises(TypeError, match="a list"):
        jp.coefficients(np.eye(2), "Z")
    with pytest.raises(ValueError, match="2 letters, but 1"):
        jp.coefficients(np.eye(2), ["ZZ"])
    with pytest.raises(jp.DecompositionError):
        jp.coefficients(oracle(), strings, max_terms=2)


def two_terms(row, first, second):
    """first · Z + second · X, on the first qubit."""
    return jnp.stack([row, row.at[0].set(~row[0])]), jnp.stack([first * (1 - 2 * row[0]), second])


@pytest.mark.slow
def test_second_derivatives_survive_scan_and_vmap():
    def loss(t):
        def member(s):
            oracle = jp.RowOracle(lambda v: two_terms(v, s, s * s), 6)
            z, x = jp.coefficients(oracle, ["ZIIIII", "XIIIII"], max_terms=2).real
            return 3 * z * z + x

        return jax.lax.map(member, t * jnp.ones(4), batch_size=2).sum()

    assert_allclose(jax.jit(jax.hessian(loss))(0.0), 4 * (6 + 2), rtol=1e-12)


@pytest.mark.slow
def test_parameters_in_very_different_units():
    def value(p):
        return jp.coefficients(
            jp.RowOracle(lambda v: two_terms(v, p[0] / 1e-15, p[1]), 6), ["XIIIII"], max_terms=2
        )[0].real

    assert_allclose(jax.grad(value)(jnp.array([1e-15, 1.0])), [0, 1], atol=1e-12)


def test_a_failed_stored_matrix_has_no_gradient_and_a_closure_reaches_the_dense_transform():
    def total(matrix):
        return jp.decompose(matrix, max_terms=4).terms.coeffs.real.sum()

    assert np.isnan(jax.grad(total)(jnp.array([[1, np.nan], [0, 1]]))).all()

    def corner(t):
        return jp.dense_coefficients(jp.RowOracle(lambda v: two_terms(v, t, t * t), 4))[8, 0].real

    assert jax.grad(corner)(3.0) == 6
