"""Bad rules, bad arguments and broken promises."""

import pickle

import jax
import jax.numpy as jnp
import models
import numpy as np
import pytest

import jax_sparse_pauli as jp

TERMS = models.random_terms(0, 20, 40)


def scramble(row):
    return hash((row, row * row % 1_000_003)) % 10_007 / 10_007


@pytest.mark.parametrize(
    ("rule", "error", "words"),
    [
        (lambda v: v, TypeError, "a pair"),
        (lambda v: (v, jnp.ones(1)), ValueError, r"columns of shape \(w, 12\).*\(12,\)"),
        (lambda v: (v[None] * 1, jnp.ones(1)), TypeError, "dtype bool"),
        (lambda v: (v[None], jnp.ones(2)), ValueError, r"values of shape \(1,\).*\(2,\)"),
        (lambda v: (v[None], None), TypeError, "numeric"),
        (lambda v: (v[None], jnp.where(v[:1], jnp.nan, 1)), ValueError, r"NaN\) in row [234]\d{3}"),
        (lambda v: (v[None], 1 / v[:1]), ValueError, r"infinity\) in row \d+"),
    ],
)
def test_a_bad_jax_rule(rule, error, words):
    with pytest.raises(error, match=words):
        jp.decompose(jp.RowOracle(rule, 12))


@pytest.mark.parametrize(
    ("rule", "error", "words"),
    [
        (lambda v: None, TypeError, r"pairs, but for row \d+"),
        (lambda v: (v, 1.0), TypeError, "pairs"),
        (lambda v: [(v, 1, 2)], TypeError, "pairs"),
        (lambda v: [(v / 1, 1)], TypeError, "integer columns"),
        (lambda v: [(16, 1)], ValueError, "column 16 .* out of range"),
        (lambda v: [(v - 1, 1)], ValueError, "column -1 for row 0"),
        (lambda v: [(v, "1" if v == 3 else 1)], TypeError, "row 3 holds '1'"),
        (lambda v: [(v, None)], TypeError, "holds None"),
        (lambda v: [(v, [1, 2])], TypeError, "one number"),
        (lambda v: [(v, np.nan if v == 5 else 1)], ValueError, r"NaN\) in row 5\."),
    ],
)
def test_a_bad_host_rule(rule, error, words):
    with pytest.raises(error, match=words):
        jp.decompose(jp.HostOracle(rule, 4))


def test_a_batched_rule_must_answer_every_row():
    with pytest.raises(ValueError, match="one answer for each of its 16"):
        jp.decompose(jp.HostOracle(lambda rows: [[]], 4, batched=True))


@pytest.mark.parametrize("kind", [jp.RowOracle, jp.HostOracle])
@pytest.mark.parametrize("error", [KeyError("a"), ValueError("b"), TypeError("c")])
def test_an_exception_in_a_rule_arrives_intact(kind, error):
    def rule(row):
        raise error

    with pytest.raises(type(error)) as caught:
        jp.decompose(kind(rule, 20))
    assert caught.value is error


@pytest.mark.parametrize("max_terms", [1, 20, 39])
def test_max_terms_too_small(max_terms):
    oracle = models.Python(TERMS).oracle()
    with pytest.raises(jp.DecompositionError, match="more terms than max_terms") as caught:
        jp.decompose(oracle, max_terms=max_terms)
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.result.status is jp.Status.TOO_MANY_TERMS
    partial = jp.decompose(oracle, max_terms=max_terms, throw=False)
    assert (partial.ok, bool(partial), partial.certified_terms) == (False, False, 0)
    assert partial.terms.to_dict() == error.result.terms.to_dict()


@pytest.mark.parametrize(
    "rule", [lambda v: [(v, scramble(v))], lambda v: [(int(scramble(v) * 2**30), 1)]]
)
def test_an_oracle_that_is_not_sparse_stops_within_its_budget(rule):
    with pytest.raises(jp.DecompositionError, match="not sparse") as caught:
        jp.decompose(jp.HostOracle(rule, 30), max_queries=20_000)
    assert sum(caught.value.result.stats) <= 20_000


def test_rows_that_keep_bringing_new_x_parts_are_refused_early():
    oracle = jp.HostOracle(lambda v: [((v * 0x9E3779B97F4A7C15 >> 7) % 2**40, 1)], 40)
    result = jp.decompose(oracle, throw=False)
    assert result.status is jp.Status.MEMORY_LIMIT
    assert result.stats.row_queries < 50_000


def test_the_memory_limit_and_a_loose_bound_are_named():
    oracle = jp.HostOracle(lambda v: [(v, scramble(v))], 30)
    with pytest.raises(jp.DecompositionError, match="max_bytes=1,000,000"):
        jp.decompose(oracle, max_bytes=10**6)
    with pytest.raises(jp.DecompositionError, match="1,000,000 qubits"):
        jp.decompose(jp.HostOracle(len, 10**6))
    with pytest.raises(jp.DecompositionError, match="lower max_terms"):
        jp.decompose(models.Python(TERMS).oracle(), max_terms=10**9)


def test_an_entry_rule_that_disagrees_is_caught():
    rule = models.Python(models.random_terms(1, 10, 12, 1))
    oracle = jp.HostOracle(rule.row, 10, entry=lambda v, u: 2 * rule.entry(v, u))
    with pytest.raises(jp.DecompositionError, match="entry rule may disagree"):
        jp.decompose(oracle, method="sparse")


@pytest.mark.parametrize(
    "options",
    [
        *({"delta": value} for value in (0, 1, -0.1, np.nan, "small")),
        *({"max_terms": value} for value in (0, -1, 2.5, True)),
        *({"atol": value} for value in (0, -1, np.inf, 1j)),
        {"method": "fast"},
        {"verify": True},
        {"key": 0},
        {"key": jax.random.split(jax.random.key(0))},
        {"max_queries": -5},
        {"max_bytes": 0},
        {"paper_c": 1},
        {"pad": "yes"},
    ],
    ids=lambda options: next(iter(options)),
)
def test_nonsense_arguments_are_refused_by_name(options):
    with pytest.raises((ValueError, TypeError), match=f"^{next(iter(options))} must"):
        jp.decompose(np.eye(2), **options)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: jp.RowOracle(len, 0), "n_qubits"),
        (lambda: jp.RowOracle(3, 3), "rule must be a function"),
        (lambda: jp.RowOracle(len, 3, np.ones(2)), "args must be a tuple"),
        (lambda: jp.HostOracle(len, 3, by="rows"), "by must be"),
        (lambda: jp.decompose(len), "Wrap a rule"),
        (lambda: jp.decompose(jp.HostOracle(len, 40), method="exact"), r"2\^40 rows"),
        (lambda: jp.decompose(jp.HostOracle(len, 40), verify="all"), r"2\^40 rows"),
    ],
)
def test_nonsense_oracles_are_refused(call, words):
    with pytest.raises((ValueError, TypeError), match=words):
        call()
