"""`rtol` and `largest` on sources that are sampled."""

import re

import grids
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import truth

import jax_sparse_pauli as jp

SAMPLED = {"method": "sparse", "verify": "sample"}
GAUSSIAN = grids.FUNCTIONS["Gaussian"]


@pytest.mark.parametrize("name", grids.SMOOTH)
def test_smooth_functions_take_nearly_the_fewest_terms(name):
    function, rtol = grids.FUNCTIONS[name], 1e-3
    result = jp.decompose(grids.stored(function, 16), rtol=rtol, **SAMPLED)
    errors, error = grids.least_errors(function, 16), grids.true_error(function, result.terms)
    assert error <= rtol
    assert len(result.terms) <= 1.3 * (errors > rtol).sum()
    norm = np.sqrt(np.mean(np.abs(grids.values(function, 16, np.arange(2**16))) ** 2))
    assert result.residual / norm == pytest.approx(error, rel=0.2)
    assert error * norm <= result.cutoff <= 1.01 * rtol * norm


@pytest.mark.parametrize("name", grids.ROUGH)
def test_rough_functions_stay_within_rtol(name):
    function = grids.FUNCTIONS[name]
    matrix = grids.stored(function, 15)
    for seed, rtol in enumerate([0.2, 0.05, 0.02]):
        result = jp.decompose(matrix, jax.random.key(seed), rtol=rtol, **SAMPLED)
        assert grids.true_error(function, result.terms) <= rtol


def test_a_gaussian_on_60_qubits_takes_few_rows():
    result = jp.decompose(grids.oracle(GAUSSIAN, 60), rtol=1e-6)
    assert grids.true_error(GAUSSIAN, result.terms) <= 1e-6
    assert result.stats.row_queries <= 80 * len(result.terms)


def test_qubits_past_a_machine_word():
    n = 150
    places = np.linspace(0, n - 1, 20).astype(int)
    oracle = jp.DiagonalOracle(lambda x: GAUSSIAN(jnp, x[places] @ 0.5 ** np.arange(1, 21)), n)
    terms = jp.decompose(oracle, rtol=1e-3).terms
    assert terms.z.sum() == terms.z[:, places].sum()
    narrow = jp.PauliSum(terms.x[:, places], terms.z[:, places], terms.coeffs)
    assert grids.true_error(GAUSSIAN, narrow) <= 1e-3


@pytest.mark.parametrize("edge", [0.5003, 0.4997, 0.25 + 1e-4, 3e-4, 1 - 3e-4])
def test_a_jump_next_to_a_dyadic_point_is_seen(edge):
    """A few terms leave an error in a sliver of rows, which a uniform sample would miss."""

    def step(xp, x):
        return 1 + 3.0 * (x > edge)

    matrix = grids.stored(step, 16)
    for seed in range(3):
        result = jp.decompose(
            matrix, jax.random.key(seed), rtol=0.005, throw=False, max_queries=30_000, **SAMPLED
        )
        assert not result.ok or grids.true_error(step, result.terms) <= 0.005


def test_a_stencil_gets_the_slices_that_rtol_needs():
    result = jp.decompose(grids.stencil(17), rtol=0.1)
    assert grids.stencil_error(result.terms) <= 0.1
    assert 6 <= len(np.unique(result.terms.x, axis=0)) <= 10


@pytest.mark.parametrize(("n", "k", "slices"), [(30, 60, 60), (70, 40, 1), (40, 100, 5)])
def test_an_exactly_sparse_source_gives_its_exact_terms(n, k, slices):
    rng = np.random.default_rng(n)
    x = (rng.random((slices, n)) < 0.5)[np.arange(k) % slices]
    terms = jp.PauliSum(x, rng.random((k, n)) < 0.5, 10 ** rng.uniform(-4, 0, k) * (1 + 0.5j))
    result = jp.decompose(terms.oracle(), rtol=1e-10)
    truth.assert_same_terms(result.terms, terms.to_dict(), rtol=1e-10)


@pytest.mark.parametrize("seed", range(8))
def test_small_matrices_against_kronecker_products(seed):
    rng = np.random.default_rng(seed)
    size, rtol = 2 << seed % 4, rng.uniform(0.05, 0.6)
    matrix = rng.normal(size=(size, size)) ** 3 + 1j * (seed % 2) * rng.normal(size=(size, size))
    result = jp.decompose(matrix, rtol=rtol, **SAMPLED)
    difference = matrix - truth.dense(result.terms.to_dict())
    assert np.linalg.norm(difference) <= rtol * np.linalg.norm(matrix)
    assert result.peak == pytest.approx(np.abs(difference).max())


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_scale_does_not_matter(scale):
    matrix = grids.stored(GAUSSIAN, 14)
    plain, scaled = (jp.decompose(m, rtol=1e-3, **SAMPLED) for m in (matrix, scale * matrix))
    assert scaled.terms.labels() == plain.terms.labels()
    np.testing.assert_allclose(scaled.terms.coeffs / scale, plain.terms.coeffs)


def test_the_zero_matrix_has_no_terms():
    result = jp.decompose(jp.DiagonalOracle(lambda x: 0.0 * x[0], 30), rtol=1e-3)
    assert (len(result.terms), result.residual, result.peak) == (0, 0, 0)


@pytest.mark.parametrize("name", ["Gaussian", "wave packet", "kink", "Gaussian, 2D"])
@pytest.mark.parametrize("largest", [1, 100])
def test_largest_is_nearly_the_best(name, largest):
    function = grids.FUNCTIONS[name]
    result = jp.decompose(grids.stored(function, 16), largest=largest, **SAMPLED)
    assert len(result.terms) == largest
    least = grids.least_errors(function, 16)[largest]
    assert grids.true_error(function, result.terms) <= 1.1 * least


def test_both_stop_at_whichever_comes_first():
    matrix = grids.stored(GAUSSIAN, 16)
    met = jp.decompose(matrix, rtol=1e-2, largest=100, **SAMPLED)
    assert len(met.terms) < 100
    assert grids.true_error(GAUSSIAN, met.terms) <= 1e-2
    missed = jp.decompose(matrix, rtol=1e-5, largest=100, throw=False, **SAMPLED)
    assert (missed.status, len(missed.terms)) == (jp.Status.TOO_MANY_TERMS, 100)
    assert "more terms than largest" in missed.message


def test_the_peak_shows_a_constraint_that_was_dropped():
    def penalised(x):
        return 10 + x @ np.linspace(0.1, 1, 40) + 1000.0 * (x.sum() == 0)

    result = jp.decompose(jp.DiagonalOracle(penalised, 40), rtol=1e-3)
    assert len(result.terms) == 41
    assert result.peak == pytest.approx(1000)


@pytest.mark.parametrize("goal", [{"rtol": 1e-3}, {"largest": 2}])
def test_a_huge_penalty_in_one_row_costs_no_other_term(goal):
    oracle = jp.HostOracle(lambda row: [(row, 1.0 + row % 2 if row else 1e18)], 200)
    result = jp.decompose(oracle, **goal)
    truth.assert_same_terms(result.terms, {"I" * 200: 1.5, "I" * 199 + "Z": -0.5})
    assert result.peak == pytest.approx(1e18)
    assert result.cutoff < 1e-9


@pytest.mark.parametrize("rtol", [0.99, 1 - 1e-9])
def test_an_rtol_near_1_is_easy(rtol):
    def chirp(xp, x):
        return xp.sin(300 * x * x)

    result = jp.decompose(grids.stored(chirp, 13), rtol=rtol, **SAMPLED)
    assert len(result.terms) < 20
    assert grids.true_error(chirp, result.terms) <= rtol


def test_a_slice_can_have_all_its_terms():
    def step(xp, x):
        return 1.0 * (x > 0.301)

    result = jp.decompose(grids.stored(step, 10), rtol=1e-9, **SAMPLED)
    assert len(result.terms) == 2**10
    assert grids.true_error(step, result.terms) <= 1e-9


def test_the_bound_of_a_success_is_within_rtol_in_half_precision():
    values = grids.values(GAUSSIAN, 12, np.arange(2**12)).astype(np.float16)
    result = jp.decompose(jp.HostOracle(lambda i: [(i, values[i])], 12), rtol=1e-3, **SAMPLED)
    assert result.cutoff <= 1.01e-3 * np.sqrt(np.mean(values.astype(float) ** 2))


def test_progress_shows_the_error_falling(capsys):
    jp.decompose(grids.stored(GAUSSIAN, 16), rtol=1e-4, progress=True, **SAMPLED)
    errors = [float(e) for e in re.findall(r"relative error ([\d.e-]+)", capsys.readouterr().err)]
    assert errors[0] > 0.01 > 1e-4 > errors[-1]


def test_a_batch_of_rules():
    widths = np.array([0.02, 0.2])
    batch = jp.decompose_batch(grids.oracle(_packet, 18, width=widths), rtol=1e-3)
    for i, width in enumerate(widths):
        assert grids.true_error(_packet, batch.terms[i], width=width) <= 1e-3


def _packet(xp, x, *, width=0.02):
    return xp.exp(-((x - 0.4) ** 2) / width + 30j * width * x)


def _packet_terms(width, n, **options):
    oracle = grids.oracle(_packet, n, width=width)
    return jp.decompose(oracle, **SAMPLED, **options).terms


@pytest.mark.slow
def test_largest_under_jit_vmap_and_jvp(x64):
    def with_slopes(width):
        return jax.jvp(lambda w: _packet_terms(w, 18, largest=64), (width,), (1.0,))

    widths, x = np.array([0.02, 0.05]), np.arange(2**18) / 2**18
    terms, slopes = jax.jit(jax.vmap(with_slopes))(widths)
    for i, width in enumerate(widths):
        least = grids.least_errors(_packet, 18, width=width)[64]
        assert grids.true_error(_packet, terms[i], width=width) <= 1.1 * least
        slope = _packet(np, x, width=width) * ((x - 0.4) ** 2 / width**2 + 30j * x)
        true = grids.walsh(slope)[grids.numbers(terms.z[i])] / 2**18
        assert np.linalg.norm(slopes.coeffs[i] - true) <= 0.01 * np.linalg.norm(true)


@pytest.mark.slow
def test_the_gradient_for_a_stencil_is_the_fit_itself_and_nan_on_failure():
    """The rule is linear in its scale, so the derivative of the terms is the terms over that."""
    stencil = grids.stencil(16)

    def loss(scale, rough):
        def row(bits, scale, rough):
            columns, values = stencil.rule(bits)
            return columns, scale * values + rough * jnp.sin(1e4 * (bits @ np.arange(16.0) ** 0.5))

        oracle = jp.RowOracle(row, 16, (scale, rough))
        terms = jp.decompose(oracle, rtol=0.2, largest=64, **SAMPLED).terms
        return (jnp.abs(terms.coeffs) ** 2).sum()

    function = jax.jit(jax.value_and_grad(loss))
    value, slope = function(2.0, 0.0)
    assert float(slope) == pytest.approx(float(value), rel=1e-3)
    assert np.isnan(function(2.0, 50.0)).all()
