"""`atol`: noise, long tails and rounded matrices."""

import re

import jax
import models
import numpy as np
import pytest
import truth
from models import meets_guarantee

import jax_sparse_pauli as jp


def planted(seed, n=30, k=60):
    magnitudes = np.random.default_rng(seed).uniform(0.3, 3, k)
    return models.with_magnitudes(models.random_terms(seed, n, k), magnitudes)


def advice(error):
    return float(re.search(r"atol=([\d.e+-]*\d)", str(error))[1])


def assert_recovered(result, terms, sigma):
    found = result.terms.to_dict()
    assert found.keys() == terms.keys()
    assert max(abs(found[label] - terms[label]) for label in terms) < 0.03
    assert result.residual == pytest.approx(sigma * np.sqrt(len(terms) / 2), rel=0.25)


@pytest.mark.parametrize("seed", range(6))
def test_gaussian_noise_on_every_entry(seed):
    terms = planted(seed)
    result = jp.decompose(models.noisy_oracle(terms, 0.1), jax.random.key(seed), atol=0.1)
    assert_recovered(result, terms, 0.1)


@pytest.mark.slow
def test_noise_under_jit_and_in_a_batch(x64):
    members = [planted(seed, 16, 12) for seed in range(3)]
    sigmas = [0.1, 0.2, 50]
    oracles = map(models.noisy_oracle, members, sigmas)
    batch = jax.tree.map(lambda *leaves: np.stack(leaves), *oracles)
    result = jax.jit(lambda o: jp.decompose_batch(o, max_terms=12, atol=0.1))(batch)
    assert_recovered(result[0], members[0], 0.1)
    assert_recovered(result[1], members[1], 0.2)
    assert result[2].status is jp.Status.TOO_NOISY


@pytest.mark.parametrize("atol", [1e-2, 1e-3])
@pytest.mark.slow
def test_a_molecules_long_tail(atol):
    terms = truth.molecule("n2_sto3g")
    result = jp.decompose(models.plain_oracle(terms), atol=atol)
    found = result.terms.to_dict()
    assert meets_guarantee(found, terms, atol)
    lost = np.linalg.norm([value - found.get(label, 0) for label, value in terms.items()])
    assert result.residual == pytest.approx(lost, rel=0.25)


@pytest.mark.parametrize("seed", range(10))
def test_terms_all_around_the_threshold(seed):
    magnitudes = np.exp(np.random.default_rng(seed).normal(size=60))
    terms = models.with_magnitudes(models.random_terms(seed, 14, 60, 1 + seed), magnitudes)
    result = jp.decompose(models.Python(terms).oracle(), jax.random.key(seed), atol=1)
    assert meets_guarantee(result.terms.to_dict(), terms, 1)


LIH = truth.molecule("lih_sto3g")


@pytest.mark.parametrize("options", [{}, {"method": "sparse"}, {"verify": "sample"}])
def test_rounded_and_single_precision_matrices_give_no_flood(options):
    matrix = jp.PauliSum.from_dict(LIH).to_scipy().real
    rounded = matrix.copy()
    rounded.data = rounded.data.round(6)
    for source in (rounded, matrix.astype(np.float32)):
        assert jp.decompose(source, atol=1e-5, **options).terms.to_dict().keys() == LIH.keys()
    assert jp.decompose(matrix.astype(np.float32), **options).terms.to_dict().keys() == LIH.keys()


def test_a_full_check_sees_terms_that_hide_in_one_entry():
    matrix = np.zeros((2048, 2048))
    matrix[9, 9] = 2048
    assert len(jp.decompose(matrix, atol=0.4).terms) == 2048
    sparse = jp.decompose(matrix, atol=0.4, method="sparse", max_terms=1, throw=False)
    assert not sparse.ok


def test_the_exact_transform_cuts_at_atol_and_reports_the_rest():
    terms = {"XZ": 1, "ZZ": 0.1, "IZ": 0.03, "YY": 0.04}
    result = jp.decompose(truth.dense(terms), atol=0.1)
    truth.assert_same_terms(result.terms, {"XZ": 1, "ZZ": 0.1})
    assert result.residual == pytest.approx(0.05)


def test_an_unreachable_atol_gets_the_floor_and_one_that_works():
    terms = planted(0)
    oracle = models.noisy_oracle(terms, 0.1)
    with pytest.raises(jp.DecompositionError, match="noise floor of about") as caught:
        jp.decompose(oracle, atol=1e-4, max_queries=100_000)
    assert caught.value.result.status is jp.Status.TOO_NOISY
    assert 0.05 < float(re.search(r"about (\S+)", str(caught.value))[1]) < 0.2
    atol = advice(caught.value)
    found = jp.decompose(oracle, atol=atol, max_queries=100_000).terms.to_dict()
    assert atol < 0.15
    assert meets_guarantee(found, terms, atol)


@pytest.mark.parametrize("options", [{"max_terms": 60}, {"max_queries": 100_000}])
def test_an_exact_call_on_nearly_sparse_input_suggests_an_atol(options):
    terms = planted(1)
    oracle = models.noisy_oracle(terms, 1e-5)
    with pytest.raises(jp.DecompositionError) as caught:
        jp.decompose(oracle, **options)
    found = jp.decompose(oracle, atol=advice(caught.value), **options).terms.to_dict()
    assert found.keys() == terms.keys()


@pytest.mark.parametrize("options", [{"max_terms": 12}, {"max_bytes": 10**5}])
def test_so_does_one_on_a_stored_matrix(options):
    terms = planted(2, 6, 12)
    matrix = truth.dense(terms) + 1e-6 * np.random.default_rng(0).normal(size=(64, 64))
    with pytest.raises(jp.DecompositionError) as caught:
        jp.decompose(matrix, **options)
    found = jp.decompose(matrix, atol=advice(caught.value), **options).terms.to_dict()
    assert found.keys() == terms.keys()


@pytest.mark.parametrize("method", ["sparse", "exact"])
def test_an_atol_under_the_rounding_is_refused(method):
    with pytest.raises(jp.DecompositionError, match="double precision"):
        jp.decompose(np.eye(4), atol=1e-30, method=method)
