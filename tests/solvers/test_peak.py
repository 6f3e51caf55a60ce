"""`result.peak` for every method, and what a printed result says of its errors."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse
import truth

import jax_sparse_pauli as jp

N = 30
FIELD = {truth.label(N, {0: "Z"}): 1.0, truth.label(N, {1: "Z", 2: "Z"}): 0.5}
TERMS = {"ZIIZI": -1.5, "IZZZZ": 0.75, "XIYII": 2.0, "YZXII": 0.5j}


def field(x, penalty=0.0):
    """With a penalty on the row of all ones, which no uniform sample meets."""
    z = 1 - 2 * x
    return z[0] + 0.5 * z[1] * z[2] + penalty * x.all()


def noisy_matrix():
    matrix = truth.dense(TERMS) + 1e-4 * np.random.default_rng(0).normal(size=(32, 32))
    matrix[7, 20] += 0.02
    return matrix


def true_peak(matrix, terms):
    return abs(matrix - truth.dense(terms)).max()


@pytest.mark.parametrize("verify", ["all", "sample"])
@pytest.mark.parametrize("method", ["exact", "sparse", "paper"])
def test_exact_terms_leave_a_peak_of_rounding(method, verify):
    result = jp.decompose(truth.dense(TERMS) / 3, max_terms=4, method=method, verify=verify)
    assert 0 <= result.peak < 1e-14 and "peak" not in str(result)
    assert 0 <= jp.verify(truth.dense(TERMS) / 3, result.terms, verify=verify).peak < 1e-14


@pytest.mark.parametrize("convert", [np.asarray, np.asfortranarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("atol", [1e-5, 0.01, 0.6])
def test_with_atol_a_stored_matrix_gives_its_true_peak(convert, atol):
    matrix = noisy_matrix()
    result = jp.decompose(convert(matrix), atol=atol)
    expected = true_peak(matrix, result.terms.to_dict())
    assert result.peak == pytest.approx(expected, rel=1e-9)
    assert jp.decompose_batch([convert(matrix)], atol=atol).peak == pytest.approx([expected])
    for claim in TERMS, TERMS | {"ZIIZI": 1}:
        verdict = jp.verify(convert(matrix), claim, atol=atol)
        assert verdict.peak == pytest.approx(true_peak(matrix, claim))


def test_a_traced_call_with_atol():
    matrix = noisy_matrix()
    options = {"atol": 0.01, "max_terms": 4}
    result = jax.jit(functools.partial(jp.decompose, **options))(matrix)
    assert result.peak == pytest.approx(true_peak(matrix, result.terms.to_dict()), rel=1e-3)
    verdict = jax.jit(functools.partial(jp.verify, terms=TERMS, **options))(matrix)
    assert verdict.peak == pytest.approx(true_peak(matrix, TERMS), rel=1e-3)


def test_a_claimed_slice_that_a_sparse_matrix_lacks():
    matrix = scipy.sparse.csr_array(truth.dense(TERMS))
    assert jp.verify(matrix, TERMS | {"XXXXX": 3}, atol=0.01).peak == pytest.approx(3)


def test_a_mismatch_with_a_stored_matrix_gives_its_worst_entry():
    terms = {"ZIIIIIIIII": 1.0, "IIXIIIIIIY": 0.5}
    matrix = truth.sparse(terms) + scipy.sparse.diags_array(np.linspace(0, 1e-3, 1024))
    matrix = matrix + scipy.sparse.coo_array(([7.0], ([700], [3])), matrix.shape)
    verdict = jp.verify(matrix, terms)
    assert verdict.status == jp.Status.MISMATCH and verdict.peak == pytest.approx(7)
    assert "Largest error of an entry (peak) 7\n" in str(verdict)


@pytest.mark.parametrize("host", [False, True])
@pytest.mark.parametrize(
    "options", [{"atol": 0.01}, {"method": "paper", "max_terms": 2}, {"rtol": 0.01}], ids=str
)
def test_a_dropped_constraint_shows_in_the_peak_and_as_a_warning(options, host):
    result = jp.decompose(jp.DiagonalOracle(field, N, (9.0,), host=host), **options)
    truth.assert_same_terms(result.terms, FIELD, rtol=1e-6)
    assert result.peak == pytest.approx(9) and "Warning: the peak is far above" in str(result)
    assert "Warning: the peak" in result._repr_html_()
    plain = jp.decompose(jp.DiagonalOracle(field, N, (0.0,), host=host), **options)
    assert plain.peak < 1e-12 and "Warning" not in str(plain)


@pytest.mark.parametrize("atol", [None, 0.01])
def test_verify_compares_the_rows_of_each_weight_whatever_its_verdict(atol):
    oracle = jp.DiagonalOracle(field, N, (9.0,), host=True)
    assert jp.verify(oracle, FIELD, atol=atol).peak == pytest.approx(9)
    wrong = jp.verify(oracle, FIELD | {"I" * N: -1}, atol=atol)
    assert not wrong and wrong.peak == pytest.approx(10)


def test_the_rows_for_the_peak_neither_fail_a_call_nor_pass_its_budget():
    def singular(x):
        return np.inf if x.all() else field(x)

    result = jp.decompose(jp.DiagonalOracle(singular, N, host=True), atol=0.01)
    assert result.ok and result.peak == np.inf and "Warning" in str(result)
    oracle = jp.DiagonalOracle(field, N, host=True)
    budget = jp.decompose(oracle, atol=0.01).stats.row_queries - 1
    result = jp.decompose(oracle, atol=0.01, max_queries=budget)
    assert result.ok and result.stats.row_queries <= budget


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"atol": 0.01}, {"method": "paper"}], ids=str)
def test_a_dropped_constraint_under_jit(options):
    def peaks(penalty):
        oracle = jp.DiagonalOracle(field, N, (penalty,))
        wrong = jp.verify(oracle, FIELD | {"I" * N: -1}, atol=options.get("atol"))
        return jp.decompose(oracle, max_terms=2, **options).peak, wrong.peak

    with jax.numpy_rank_promotion("raise"):
        assert jax.jit(peaks)(jnp.float32(9)) == pytest.approx((9, 10), rel=1e-5)


def test_a_printed_cut_gives_its_errors():
    result = jp.decompose(truth.dense({"ZI": 12, "IZ": 4, "ZZ": 3}), largest=1)
    assert str(result).splitlines()[:4] == [
        "OK: method exact, 4 rows queried, residual 5",
        "Relative error 0.38, largest error of an entry (peak) 7",
        "The dropped terms have a 1-norm of 7, which bounds the error in the operator norm",
        "Checked against every entry",
    ]


def test_a_printed_sample_claims_only_its_bound():
    places = 0.5 ** np.arange(1, N + 1)
    oracle = jp.DiagonalOracle(lambda x: jnp.exp(-50 * (x @ places - 0.4) ** 2), N)
    text = str(result := jp.decompose(oracle, rtol=0.01))
    bound = float(text.split("relative error at ")[1].split()[0])
    assert result.residual / result._norm <= bound <= 0.011
    assert "would be missed" in text
    assert not any(word in text for word in ["Certified", "1-norm", "every entry", "Warning"])


@pytest.mark.parametrize("name", ["to_qiskit", "to_dict", "coeffs", "truncate", "n_qubits"])
def test_a_method_of_the_terms_is_pointed_to(name):
    result = jp.decompose(np.eye(2))
    with pytest.raises(AttributeError, match=rf"write result\.terms\.{name}$"):
        getattr(result, name)
    with pytest.raises(AttributeError, match=r"no attribute 'spin'$"):
        _ = result.spin
