"""Advice is tested by following it."""

import re

import grids
import models
import numpy as np
import pytest
import scipy.sparse
import truth
from truth import assert_same_terms

import jax_sparse_pauli as jp


def refusal(source, **options):
    """The message, and the options with the values that it quotes."""
    message = jp.decompose(source, throw=False, **options).message
    remedies = " ".join(
        re.findall(r"try .*?\d\.(?= |$)|\S+(?: and \S+)? (?:should|would)", message)
    )
    quoted = re.findall(r"(atol|rtol|max_queries|max_bytes)=([\d_.e+-]*\d)", remedies)
    return message, options | {name: (float if "tol" in name else int)(v) for name, v in quoted}


@pytest.mark.parametrize("max_queries", [4_000, 15_000, 30_000, 50_000])
def test_a_spin_glass_is_not_noise(max_queries):
    couplings = np.triu(np.random.default_rng(0).normal(size=(40, 40)), 1)
    oracle = models.pair_oracle(couplings)
    message, options = refusal(oracle, max_queries=max_queries)
    assert "atol" not in options
    assert re.search(rf"of {max_queries:,} queries, the (next round|check) would take \d", message)
    result = jp.decompose(oracle, **options)
    assert_same_terms(result.terms, models.pair_terms(couplings))
    assert options["max_queries"] < 8 * result.stats.row_queries


def test_no_atol_is_quoted_that_would_keep_nothing():
    oracle = jp.HostOracle(lambda v: [(v, np.sin(float(v) ** 1.1))], 30)
    message, options = refusal(oracle, max_queries=30_000)
    assert options == {"max_queries": 30_000}
    assert "No term was seen" in message


@pytest.mark.parametrize("noise", [1e-7, 1e-3, 0.3])
@pytest.mark.parametrize("options", [{}, {"atol": 1e-9}, {"max_terms": 10}])
def test_a_quoted_atol_works_within_the_same_budget(noise, options):
    terms = models.with_magnitudes(models.random_terms(0, 20, 10), np.linspace(1, 3, 10))
    clean = models.Python(terms)

    def rule(v):
        errors = noise * np.sin(float(v) ** 1.1 + np.arange(5))
        return [(u, value + error) for (u, value), error in zip(clean.row(v), errors, strict=True)]

    oracle = jp.HostOracle(rule, 20)
    _, advised = refusal(oracle, max_queries=40_000, **options)
    assert "rtol" not in advised
    if advised.get("atol") != options.get("atol"):
        found = jp.decompose(oracle, **advised).terms.to_dict()
        assert found and models.meets_guarantee(found, terms, advised["atol"])
    else:
        assert noise == 0.3


@pytest.mark.parametrize(
    ("name", "limit"),
    [
        ("Gaussian", {"max_queries": 50_000}),
        ("Morse", {"max_terms": 500}),
        ("barrier", {"max_queries": 100_000}),
        ("soft Coulomb, 3D", {"max_terms": 500}),
    ],
)
def test_a_decaying_spectrum_gets_an_rtol_that_works(name, limit):
    oracle = grids.oracle(grids.FUNCTIONS[name], 30)
    message, options = refusal(oracle, **limit)
    assert "atol" not in message and "not sparse" not in message
    assert "rtol" in options and jp.decompose(oracle, **options).ok


def test_an_atol_under_the_rounding_of_single_precision():
    terms = models.random_terms(0, 20, 10)
    clean = models.Python(terms)
    oracle = jp.HostOracle(lambda v: [(u, np.complex64(a)) for u, a in clean.row(v)], 20)
    assert_same_terms(jp.decompose(oracle, **refusal(oracle, atol=1e-30)[1]).terms, terms, 1e-5)


def test_a_huge_dia_matrix_gets_our_refusal():
    few = scipy.sparse.dia_array((np.ones((1, 3)), [0]), shape=(2**40, 2**40))
    with pytest.raises(jp.DecompositionError, match="max_bytes"):
        jp.decompose(few)
    few.data = np.broadcast_to(1.0, (1, 2**40))
    with pytest.raises(ValueError, match="too large to read"):
        jp.decompose(few)


@pytest.mark.parametrize("limit", [{"max_queries": 300}, {"max_bytes": 2**17}])
def test_a_few_bins_are_no_ground_for_a_diagnosis(limit):
    oracle = jp.DiagonalOracle(lambda x: x[:40].sum(), 500, host=True)
    message = jp.decompose(oracle, throw=False, **limit).message
    assert next(iter(limit)) in message and "slice has" not in message and "floor" not in message


def test_a_budget_of_exactly_the_rows_needed_will_do():
    oracle = jp.DiagonalOracle(lambda x: 1.0 - 2 * x[0], 96, host=True)
    assert jp.decompose(oracle, max_queries=jp.decompose(oracle).stats.row_queries).ok


def test_an_atol_is_quoted_only_if_it_survives_the_terms_that_it_leaves_out():
    oracle = jp.DiagonalOracle(lambda x: float(x.sum()) ** 0.5, 100, host=True)
    message = jp.decompose(oracle, max_queries=100_000, throw=False).message
    atol = float(re.search(r"try atol=(\S+)\.", message)[1])
    assert len(jp.decompose(oracle, max_queries=100_000, atol=atol).terms) > 0


@pytest.mark.parametrize("seed", range(4))
def test_rounding_from_a_large_offset_gets_an_atol_that_gives_the_terms(seed):
    generator = np.random.default_rng(seed)
    couplings = np.triu(generator.normal(size=(24, 24)), 1) * (generator.random((24, 24)) < 0.2)
    exact, offset = models.pair_oracle(couplings), 10.0 ** (7 + seed)

    def rule(rows):
        return [[(row, (offset + value) - offset)] for ((row, value),) in exact.rule(rows)]

    oracle = jp.HostOracle(rule, 24, batched=True)
    message, options = refusal(oracle, max_queries=100_000)
    assert options["max_queries"] == 100_000 and message.count("atol") == 1
    assert_same_terms(jp.decompose(oracle, **options).terms, models.pair_terms(couplings), 1e-6)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("limit", [{"max_queries": 30_000}, {"max_terms": 40}])
def test_a_hard_constraint_is_named_and_no_atol_is_offered(seed, limit):
    prices = np.random.default_rng(seed).integers(1, 10, 30) / (1 + seed % 2)

    def cost(x, penalty):
        return prices @ x + penalty * (not x[: 14 + seed].any())

    message, options = refusal(jp.DiagonalOracle(cost, 30, (100,), host=True), **limit)
    assert options == limit and "atol" not in message and "noise" not in message
    assert "off by 100," in message and "without it" in message
    terms = {truth.label(30, {j: "Z"}): -price / 2 for j, price in enumerate(prices)}
    without = jp.decompose(jp.DiagonalOracle(cost, 30, (0,), host=True), **limit)
    assert_same_terms(without.terms, terms | {"I" * 30: prices.sum() / 2})


@pytest.mark.parametrize("seed", range(3))
def test_a_spent_budget_on_large_integers_is_no_lack_of_precision(seed):
    sizes = np.random.default_rng(seed).integers(1, 10**4, 30)
    oracle = jp.DiagonalOracle(lambda x: 1000 * int(sizes @ (1 - 2 * x)) ** 2, 30, host=True)
    assert jp.decompose(oracle, max_queries=12_000, throw=False).status is jp.Status.QUERY_LIMIT
    terms = models.pair_terms(2000 * np.triu(np.outer(sizes, sizes), 1))
    found = jp.decompose(oracle, **refusal(oracle, max_queries=12_000)[1]).terms.to_dict()
    assert found == terms | {"I" * 30: 1000 * sizes @ sizes}


@pytest.mark.parametrize(
    "oracle",
    [
        jp.HostOracle(lambda v: [(v, 1.0)], 10**7),
        jp.RowOracle(lambda v: (v[None], np.ones(1)), 10**7),
        jp.DiagonalOracle(lambda x: 1.0, 10**7),
    ],
    ids=["Python", "JAX", "cost"],
)
def test_too_many_qubits_are_refused_by_name_before_any_query(oracle):
    for result in jp.decompose(oracle, throw=False), jp.verify(oracle, {}):
        assert (result.status, result.stats) == (jp.Status.MEMORY_LIMIT, (0, 0))
        assert "10,000,000 qubits" in result.message and "sparse" not in result.message


def test_the_budget_quoted_for_a_full_check_will_do():
    """The product is so coarse beside these integers that every row is compared."""
    terms = {"I" * 13: 2.0**49 + 3, "Z" + "I" * 12: -(2.0**49)}
    matrix = scipy.sparse.diags_array(np.repeat([3, 2**50 + 3], 2**12), dtype=np.int64).tocsr()
    _, options = refusal(matrix, method="sparse", max_queries=5000)
    assert jp.decompose(matrix, **options).terms.to_dict() == terms
