"""Entry rules, `verify`, the paper's algorithm and stored matrices, under jit."""

import functools

import jax
import models
import numpy as np
import pytest
import truth
from truth import assert_same_terms

import jax_sparse_pauli as jp

pytestmark = pytest.mark.usefixtures("x64")
TERMS = models.random_terms(0, 10, 20)
CLAIM = jp.PauliSum.from_dict(TERMS)


def jitted(function, **options):
    return jax.jit(functools.partial(function, **options))


def test_an_entry_rule_spares_rows_and_is_still_checked():
    bonds = models.grid_bonds(1, 24)
    rule, entry = models.xxz_rules(24, bonds)

    @jax.jit
    def decode(error):
        oracle = jp.RowOracle(rule, 24, (0.3, 0.7), entry=lambda *args: entry(*args) * (1 + error))
        return jp.decompose(oracle, max_terms=69)

    result = decode(0.0)
    assert_same_terms(result.terms, models.xxz_terms(24, bonds, 0.3, 0.7))
    assert result.stats.entry_queries > 0
    assert not decode(0.01).ok


def test_the_papers_algorithm_asks_what_it_asks_outside():
    terms, options = models.random_terms(6, 6, 12), {"method": "paper", "delta": 0.1}
    outside = jp.decompose(models.Python(terms).oracle(), max_terms=12, **options)
    decode = jitted(jp.decompose, max_terms=12, **options)
    result = decode(models.plain_oracle(terms))
    assert_same_terms(result.terms, terms)
    assert (result.method, tuple(map(int, result.stats))) == ("paper", outside.stats)
    np.testing.assert_array_equal(result.unique_x, outside.unique_x)
    np.testing.assert_array_equal(result.degenerate_x, outside.degenerate_x)
    assert (
        decode(models.plain_oracle(dict.fromkeys(terms, np.nan + 1j))).status
        is jp.Status.NON_FINITE
    )


@pytest.mark.parametrize(
    ("source", "options", "certified"),
    [
        (models.plain_oracle(TERMS), {"verify": "sample"}, 84),
        (truth.sparse(TERMS).toarray(), {}, np.inf),
        (truth.sparse(TERMS).toarray(), {"atol": 1e-3}, np.inf),
    ],
    ids=["rule", "stored", "approximate"],
)
def test_verify(source, options, certified):
    check = jitted(jp.verify, **options)
    verdict = check(source, CLAIM)
    assert (verdict.status, verdict.certified_terms) == (jp.Status.OK, certified)
    for factor, status in [(0, "MISMATCH"), (1.01, "MISMATCH"), (np.nan, "NON_FINITE")]:
        coeffs = CLAIM.coeffs * np.where(np.arange(20) == 3, factor, 1)
        assert check(source, jp.PauliSum(CLAIM.x, CLAIM.z, coeffs)).status.name == status


def test_an_empty_claim():
    assert jax.jit(lambda matrix: jp.verify(matrix, {}, atol=0.1))(np.zeros((2, 2))).ok


def test_a_large_matrix_is_decoded_sparsely_and_checked_in_full():
    matrix, decode = truth.sparse(TERMS).toarray(), jitted(jp.decompose, max_terms=20)
    result = decode(matrix)
    assert_same_terms(result.terms, TERMS)
    assert (result.method, result.delta, result.certified_terms) == ("sparse", 1e-6, np.inf)
    assert_same_terms(decode(matrix + 1e-17 * np.sin(np.arange(1024))).terms, TERMS)
    for value, status in [(1e-9, "TOO_MANY_TERMS"), (np.nan, "NON_FINITE")]:
        matrix[3, 900] = value
        result = decode(matrix)
        assert (result.status.name, result.method) == (status, "exact")
