"""How a sampled approximation fails: at its limits, and on what it cannot compress."""

import re

import grids
import numpy as np
import pytest
import scipy.sparse

import jax_sparse_pauli as jp

SAMPLED = {"method": "sparse", "verify": "sample"}
GAUSSIAN = grids.FUNCTIONS["Gaussian"]


def test_a_penalty_whose_square_overflows_fails_the_check():
    oracle = jp.HostOracle(lambda row: [(row, 1.0 + row % 2 if row else 1e300)], 30)
    result = jp.decompose(oracle, rtol=0.01, throw=False, max_queries=20_000)
    assert not result.ok
    assert result.peak >= 1e300


def test_a_penalty_that_holds_the_norm_is_not_blamed_on_rounding():
    oracle = jp.HostOracle(lambda row: [(row, 1.0 + row % 2 if row else 1e9)], 30)
    result = jp.decompose(oracle, rtol=0.01, throw=False)
    assert result.status == jp.Status.NOT_CONVERGED
    assert result.residual == pytest.approx(1e9 / 2**15, rel=0.01)


@pytest.mark.parametrize(
    ("limit", "status"),
    [({"max_queries": 6000}, "QUERY_LIMIT"), ({"max_bytes": 2**19}, "MEMORY_LIMIT")],
)
def test_a_refusal_carries_the_best_terms_and_their_rtol(limit, status):
    with pytest.raises(jp.DecompositionError, match=next(iter(limit))) as caught:
        jp.decompose(grids.stored(GAUSSIAN, 18), rtol=1e-7, **SAMPLED, **limit)
    result = caught.value.result
    assert result.status.name == status
    assert result.stats.row_queries <= limit.get("max_queries", np.inf)
    reached = float(re.search(r"reach a relative error of (\S+)\.", result.message)[1])
    assert reached / 2 <= grids.true_error(GAUSSIAN, result.terms) <= reached < 0.01


@pytest.mark.parametrize("goal", [{"rtol": 0.01}, {"largest": 20}])
@pytest.mark.parametrize("max_bytes", [1, 30_000, 300_000])
def test_too_many_slices_end_the_call_with_the_terms_so_far(goal, max_bytes):
    rows = np.arange(2**11)
    scattered = np.full(2**11, 1e-3), (rows, np.random.default_rng(0).permutation(rows))
    matrix = grids.stored(GAUSSIAN, 11) + scipy.sparse.csr_array(scattered)
    result = jp.decompose(matrix, max_bytes=max_bytes, throw=False, **goal, **SAMPLED)
    assert result.status == jp.Status.MEMORY_LIMIT
    assert "X parts" in result.message
    if max_bytes == 300_000:
        error = np.linalg.norm((matrix - result.terms.to_scipy()).data) / 2**5.5
        assert result.residual / 2 <= error <= result.cutoff


def test_a_fixed_layout_that_does_not_fit_is_refused_before_any_query():
    result = jp.decompose(grids.oracle(GAUSSIAN, 30), rtol=0.1, max_bytes=100, throw=False)
    assert (result.status, result.stats.row_queries) == (jp.Status.MEMORY_LIMIT, 0)


def test_a_failure_that_read_more_than_the_matrix_advises_the_exact_transform():
    noise = scipy.sparse.diags_array(np.random.default_rng(0).normal(size=2**12))
    result = jp.decompose(noise, rtol=0.1, max_queries=10_000, throw=False, **SAMPLED)
    assert 'method="exact"' in result.message


def test_noise_is_refused_within_the_budget():
    noise = grids.stored(lambda xp, x: xp.sin(1e17 * x * x), 18)
    result = jp.decompose(noise, rtol=0.1, max_queries=30_000, throw=False, **SAMPLED)
    assert result.status == jp.Status.QUERY_LIMIT
    assert result.stats.row_queries <= 30_000
    assert "cannot be compressed" in result.message


def test_too_few_queries_are_refused_before_any():
    result = jp.decompose(
        grids.stored(GAUSSIAN, 16), rtol=0.1, max_queries=500, throw=False, **SAMPLED
    )
    assert (result.status, result.stats.row_queries) == (jp.Status.QUERY_LIMIT, 0)


def test_single_precision_reaches_what_it_can_and_says_why_it_stops():
    single = grids.stored(GAUSSIAN, 18).astype(np.float32)
    assert grids.true_error(GAUSSIAN, jp.decompose(single, rtol=1e-6, **SAMPLED).terms) <= 1.05e-6
    result = jp.decompose(single, rtol=1e-9, throw=False, **SAMPLED)
    assert result.status == jp.Status.TOO_NOISY
    assert "double precision" in result.message
