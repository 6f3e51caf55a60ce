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


def cut_and_clause(weight):
    """weight · [x20 ≠ x21] + x0 x1 x2, and its terms in closed form."""
    terms = models.clause_terms(30, np.array([[0, 1, 2]]), np.array([[1, 1, 1]]))
    terms["I" * 30] += weight / 2
    terms[truth.label(30, {20: "Z", 21: "Z"})] = -weight / 2
    return lambda x: weight * (x[20] != x[21]) + x[0] * x[1] * x[2], terms


@pytest.mark.parametrize("weight", [1, 10**5, 10**12, 10**14])
def test_a_claim_about_integers_that_misses_a_term_fails(weight):
    cost, terms = cut_and_clause(weight)
    oracle = jp.DiagonalOracle(cost, 30, host=True)
    right = jp.verify(oracle, terms)
    assert (right.ok, right.cutoff) == (True, 0)
    for label in terms:
        assert not jp.verify(oracle, {other: terms[other] for other in terms if other != label})


def test_so_does_one_about_a_stored_matrix():
    terms = {"III": 2.0**44 + 0.25, "ZII": -0.25, "IZI": -0.25, "ZZI": 0.25}
    matrix = truth.dense(terms).astype(np.int64)
    assert jp.verify(matrix, terms)
    assert not jp.verify(matrix, terms | {"ZZI": 0.125})


@pytest.mark.slow
def test_so_does_a_traced_one_in_single_precision():
    cost, terms = cut_and_clause(10**5)
    claim = jp.PauliSum.from_dict(terms)
    verdict = jax.jit(lambda claim: jp.verify(jp.DiagonalOracle(cost, 30), claim))
    assert (verdict(claim).ok, verdict(claim).cutoff) == (True, 0)
    for place in range(len(claim)):
        assert not verdict(jp.PauliSum(claim.x, claim.z, claim.coeffs * (np.arange(9) != place)))


def test_rounding_in_a_claim_about_integers_is_allowed_and_shows_in_the_cut_off():
    cost, terms = cut_and_clause(10**6)
    rounded = {label: value + 1e-9 for label, value in terms.items()} | {"X" * 30: 1e-12j}
    verdict = jp.verify(jp.DiagonalOracle(cost, 30, host=True), rounded)
    assert (verdict.ok, verdict.cutoff) == (True, pytest.approx(1e-9, rel=0.1))


@pytest.mark.parametrize("seed", range(6))
def test_an_answer_with_a_tail_passes_under_another_key_and_is_not_called_certified(seed):
    n_qubits, dtype = [(40, np.float64), (24, np.float32)][seed % 2]
    distance = abs(np.subtract.outer(range(n_qubits), range(n_qubits)))
    couplings = np.triu(10 * np.exp(-distance * (1 + seed / 10)), 1).astype(dtype)
    oracle, own, other = models.pair_oracle(couplings), *jax.random.split(jax.random.key(seed))
    result = jp.decompose(oracle, own)
    verdict = jp.verify(oracle, result.terms, other)
    assert verdict.ok
    assert models.largest_error(result.terms, models.pair_terms(couplings)) <= 2 * verdict.cutoff
    wrong = result.terms.to_dict() | {truth.label(n_qubits, {0: "Z"}): 8 * verdict.cutoff + 0j}
    assert not jp.verify(oracle, wrong, other)


def test_a_pass_by_the_allowance_for_a_tail_is_not_called_certified():
    couplings = np.triu(np.full((60, 60), 2e-14), 1) + np.eye(60, k=1) * (np.arange(60) == 1)
    result = jp.decompose(models.pair_oracle(couplings))
    assert result.cutoff > 2.3e-13
    assert "Not certified" in str(result) and "Certified" not in str(result)


@pytest.mark.parametrize("stored", [True, False])
def test_a_full_check_finds_a_term_that_is_small_against_the_sum_of_all(stored):
    couplings = np.triu(np.random.default_rng(0).normal(size=(10, 10)), 1)
    claim, field = models.pair_terms(couplings), {truth.label(10, {3: "Z"}): 1e-4}
    matrix = truth.sparse(claim | field).astype(np.float32)
    diagonal = matrix.diagonal()
    source = matrix if stored else jp.HostOracle(lambda v: [(v, diagonal[v])], 10)
    right = jp.verify(source, claim | field)
    assert right.ok and 0 < right.cutoff < 1e-4
    assert jp.verify(source, claim).status is jp.Status.MISMATCH


def test_sums_that_overflow_and_integers_past_53_bits_never_pass():
    assert not jp.verify(np.diag([1.0, 5]), {"I": 1e308, "Z": 1e308})
    assert not jp.verify(jp.HostOracle(lambda v: [(v, 1)], 30), {"I" * 30: 1.5e308 + 1.5e308j})
    for seed in range(5):
        verdict = jp.verify(np.diag([2**60, 2**60 + 1]), {"I": 2.0**60}, jax.random.key(seed))
        assert verdict.status is jp.Status.IMPRECISE
    huge = jp.HostOracle(lambda v: [(v, 1e308 * (-1) ** (v >> 5 & 1) + 3e307 * (-1) ** v)], 30)
    result = jp.decompose(huge, max_queries=5000, throw=False)
    assert not result.ok or np.isfinite(result.terms.coeffs).all()


def test_the_budget_holds_and_a_plainly_wrong_claim_needs_little_of_it():
    identity = jp.HostOracle(lambda v: [(v, 1.0)], 30)
    assert jp.verify(identity, {"X" * 30: 1}, max_terms=10**6).status is jp.Status.MISMATCH
    narrow = jp.HostOracle(lambda v: [(v, 1 + 3e-13 * (-1) ** (v & 1))], 30)
    assert jp.verify(narrow, {"I" * 30: 1}, max_queries=1200).stats.row_queries <= 1200


def test_a_traced_check_that_is_too_large_says_what_to_raise():
    oracle, options = (
        jp.DiagonalOracle(lambda x: 1.0 * x[0], 14),
        {"atol": 0.01, "max_bytes": 10**5},
    )
    with pytest.raises(ValueError, match="Raise max_bytes"):
        jax.jit(lambda: jp.verify(oracle, {}, **options))()
