import jax
import models
import numpy as np
import pytest
import truth

import jax_sparse_pauli as jp

TERMS = models.random_terms(0, 10, 20)
FIRST = next(iter(TERMS))
SOURCES = {
    "oracle": (models.Python(TERMS).oracle(), {}),
    "oracle in full": (models.Python(TERMS).oracle(), {"verify": "all"}),
    "stored": (truth.sparse(TERMS), {}),
    "stored by column": (truth.sparse(TERMS).tocsc(), {"verify": "sample"}),
}
WRONG = {
    "missing term": {label: value for label, value in TERMS.items() if label != FIRST},
    "extra term": TERMS | {"XYZXYZXYZX": 1e-6},
    "wrong digit": TERMS | {FIRST: TERMS[FIRST] + 1e-8},
    "nothing": {},
}


@pytest.mark.parametrize("name", SOURCES)
def test_true_claims_pass_and_false_ones_fail(name):
    source, options = SOURCES[name]
    assert jp.verify(source, TERMS, **options)
    for claim in WRONG.values():
        assert jp.verify(source, claim, **options).status is jp.Status.MISMATCH
    verdict = jp.verify(source, WRONG["missing term"], **options)
    assert verdict.residual == pytest.approx(abs(TERMS[FIRST]))
    with pytest.raises(jp.DecompositionError, match="do not match"):
        jp.verify(source, {}, throw=True, **options)


@pytest.mark.parametrize("name", SOURCES)
def test_approximate_claims(name):
    source, options = SOURCES[name]
    large = {label: value + 0.01 for label, value in TERMS.items() if abs(value) > 0.6}
    assert len(large) < len(TERMS)
    assert jp.verify(source, large, atol=0.6, **options)
    assert not jp.verify(source, large, atol=0.01, **options)
    del large[max(large, key=lambda label: abs(large[label]))]
    assert not jp.verify(source, large, atol=0.6, **options)


def test_the_check_reads_the_rows_that_the_proof_asks_for():
    rule = models.Python({"I" * 30: 1, "Z" * 30: 1})
    verdict = jp.verify(rule.oracle(), {"I" * 30: 1, "Z" * 30: 1}, max_terms=500, delta=1e-3)
    assert verdict.certified_terms == 500
    assert verdict.stats.row_queries == rule.rows >= (498 + 2 * 2) * np.log(1e3)


def test_a_rare_error_slips_through_no_more_often_than_delta():
    # The difference is a projector of 256 terms, the worst case of the uncertainty principle.
    oracle = jp.HostOracle(lambda row: [] if row >> 4 != 0b10110010 else [(row, 1)], 12)
    passed = sum(
        jp.verify(oracle, {}, jax.random.key(seed), max_terms=256, delta=0.4).ok
        for seed in range(200)
    )
    assert 0 < passed <= 0.4 * 200


def test_padding_a_claim_does_not_shorten_the_check():
    rule = models.Python({"I" * 20: 1})
    claim = {"I" * 20: 1} | dict.fromkeys(models.random_terms(1, 20, 99, 99), 1e-300)
    assert jp.verify(rule.oracle(), claim, max_terms=100).stats.row_queries >= 99 * np.log(1e6)


def test_repeated_strings_add_up_and_bad_claims_are_refused():
    halves = jp.PauliSum([[1], [1]], [[0], [0]], [0.5, 0.5])
    assert jp.verify(truth.kron("X"), halves, verify="sample")
    with pytest.raises(ValueError, match="1 qubits, but the matrix on 2"):
        jp.verify(np.eye(4), halves)
    with pytest.raises(ValueError, match="NaN"):
        jp.verify(np.eye(2), jp.PauliSum([[1]], [[0]], [np.nan]))


@pytest.mark.parametrize("verify", ["sample", "all"])
def test_approximate_claims_about_small_terms(verify):
    def check(claimed):
        oracle = jp.HostOracle(lambda row: [(row, 1), (row ^ 1, 0.049)], 10)
        return jp.verify(oracle, {"I" * 10: 1, "I" * 9 + "X": claimed}, atol=0.1, verify=verify)

    assert [check(claimed).ok for claimed in (-0.049, 0.06, 0.11)] == [False, True, False]
    assert check(0.049).residual < 1e-9
    tiny = jp.verify(np.diag([0.02, -0.02]), {"Z": 0.02}, atol=1, verify=verify)
    assert (tiny.ok, tiny.residual) == (True, pytest.approx(0, abs=1e-8))


def test_a_complex_claim_about_a_real_rule():
    oracle = jp.RowOracle(lambda row: (~row[None], np.ones(1)), 1)
    verdict = jp.verify(oracle, {"X": 1, "Y": 7}, atol=0.1, verify="sample")
    assert (verdict.status, verdict.residual) == (jp.Status.MISMATCH, pytest.approx(7))


@pytest.mark.parametrize("order", ["C", "F"])
def test_rounding_in_every_entry_is_no_mismatch_but_one_odd_entry_is(order):
    noise = 3e-14 * np.random.default_rng(0).normal(size=(512, 512))
    matrix = np.asarray(np.eye(512) + noise, order=order)
    assert jp.verify(matrix, {"I" * 9: 1})
    matrix[300, 7] = 1e-11
    assert not jp.verify(matrix, {"I" * 9: 1})
