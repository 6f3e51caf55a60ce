"""The sparse decoder on rules, in ordinary calls."""

import jax
import jax.numpy as jnp
import models
import numpy as np
import pytest
import truth
from truth import assert_same_terms

import jax_sparse_pauli as jp


def decode(terms, seed=0, **options):
    oracle = models.Python(terms).oracle()
    return jp.decompose(oracle, jax.random.key(seed), method="sparse", **options)


@pytest.mark.parametrize("n", range(2, 31))
def test_the_papers_family(n):
    terms = models.random_terms(n, n, 2 * n)
    assert_same_terms(decode(terms, max_terms=2 * n).terms, terms)
    assert_same_terms(decode(terms).terms, terms)


def test_rows_are_few_and_equal_what_the_rule_counted():
    counts = []
    for seed in range(9):
        rule = models.Python(models.random_terms(seed, 30, 60))
        result = jp.decompose(rule.oracle(), jax.random.key(seed), max_terms=60)
        assert result.stats == (rule.rows, 0)
        counts.append(rule.rows)
    assert np.median(counts) <= 1500
    assert (result.method, result.delta, result.certified_terms) == ("sparse", 1e-6, 60)


def test_a_jax_rule_is_asked_for_the_rows_in_stats():
    asked = []

    def rule(row, *args):
        jax.debug.callback(lambda v: asked.append(1), row)
        return models.plain_rule(row, *args)

    result = jp.decompose(jp.RowOracle(rule, 9, models.arrays({"XXZIIIIIY": 1})), max_terms=1)
    jax.effects_barrier()
    assert len(asked) == result.stats.row_queries


@pytest.mark.parametrize(
    ("name", "largest_slice"),
    [("h2_sto3g", None), ("lih_sto3g", None), ("h2o_sto3g", None), ("n2_sto3g", 211)],
)
def test_molecules(name, largest_slice):
    terms = truth.molecule(name)
    result = jp.decompose(models.plain_oracle(terms))
    assert_same_terms(result.terms, terms)
    assert result.terms.coeffs.dtype == np.complex128
    assert not result.terms.coeffs.imag.any()
    assert not jax.config.jax_enable_x64
    if largest_slice:
        assert result.stats.row_queries <= 6 * 21 * largest_slice
        assert result.certified_terms == len(terms) + 64


@pytest.mark.slow
def test_a_lattice_whose_entries_move():
    bonds = models.grid_bonds(10, 10)
    result = jp.decompose(jp.RowOracle(models.xxz_rules(100, bonds)[0], 100, (1.0, 1.0)))
    assert_same_terms(result.terms, models.xxz_terms(100, bonds))
    assert result.stats.row_queries <= 6 * 101 * 180


def test_an_entry_rule_spares_rows():
    bonds = models.grid_bonds(1, 70)
    rule, entry = models.xxz_rules(70, bonds)
    result = jp.decompose(jp.RowOracle(rule, 70, (0.3, 0.7), entry=entry))
    assert_same_terms(result.terms, models.xxz_terms(70, bonds, 0.3, 0.7))
    assert result.stats.row_queries < result.stats.entry_queries


PAPER = models.random_terms(0, 20, 40)
HARD = {
    "empty first row": {"X": 1, "Y": -1j},
    "empty first row, wide": {"X" + "I" * 20: 1, "Y" + "I" * 20: -1j},
    "signs in one slice": {
        label: (-1) ** int(value.real > 0)
        for label, value in models.random_terms(1, 16, 200, n_slices=1).items()
    },
    **{
        f"scaled by {s}": {k: s * v for k, v in PAPER.items()} for s in (1e-30, 1e30, 1e-200, 1e200)
    },
    "nine decades": models.with_magnitudes(
        models.random_terms(2, 20, 40, 3), np.logspace(0, -9, 40)
    ),
    "identity": {"I" * 20: 1},
    **{f"{n} qubits": models.random_terms(n, n, 4) for n in (1, 31, 32, 33, 63, 64, 65)},
}


@pytest.mark.parametrize("name", HARD)
def test_hard_supports(name):
    assert_same_terms(decode(HARD[name]).terms, HARD[name])
    result = jp.decompose(models.plain_oracle(HARD[name]), max_terms=len(HARD[name]))
    assert_same_terms(result.terms, HARD[name])


@pytest.mark.parametrize("seed", range(8))
def test_a_projector_that_shows_in_one_row_of_256(seed):
    oracle = jp.HostOracle(lambda row: [] if row >> 16 else [(row ^ 1, 1)], 24)
    result = jp.decompose(oracle, jax.random.key(seed), max_terms=256)
    assert_same_terms(result.terms, models.projector(24, range(8), 23))


@pytest.mark.parametrize("n", [3, 40])
def test_the_zero_matrix(n):
    def no_entries(row):
        return jnp.zeros((0, n), bool), jnp.zeros(0)

    for oracle in (jp.HostOracle(lambda row: [], n), jp.RowOracle(no_entries, n)):
        result = jp.decompose(oracle)
        assert (result.ok, result.terms.to_dict(), result.residual) == (True, {}, 0)


@pytest.mark.parametrize("scale", [1, 1e-30, 1e30])
def test_single_precision(scale):
    terms = {label: scale * value for label, value in models.random_terms(3, 20, 120, 4).items()}
    result = jp.decompose(models.plain_oracle(terms, np.complex64))
    assert_same_terms(result.terms, terms, rtol=1e-5)
    assert result.terms.coeffs.dtype == np.complex64


def test_single_precision_values_from_a_host_rule():
    rule = models.Python(PAPER)
    oracle = jp.HostOracle(lambda v: [(u, np.complex64(a)) for u, a in rule.row(v)], 20)
    assert_same_terms(jp.decompose(oracle).terms, PAPER, rtol=1e-6)


@pytest.mark.parametrize("by", ["row", "column"])
@pytest.mark.parametrize("batched", [False, True])
def test_host_rules_by_column_in_batches_and_with_entries(by, batched):
    terms = models.random_terms(4, 40, 30, 1) | models.random_terms(5, 40, 8, 8)
    rule, calls = models.Python(terms), []

    def line(v):
        return rule.row(v) if by == "row" else {u: rule.value(u, u ^ v) for u, _ in rule.row(v)}

    def wrap(function):
        return lambda *lists: calls.append(1) or list(map(function, *lists))

    rules = [wrap(f) if batched else f for f in (line, rule.entry)]
    result = jp.decompose(jp.HostOracle(rules[0], 40, entry=rules[1], by=by, batched=batched))
    assert_same_terms(result.terms, terms)
    assert result.stats == (rule.rows, rule.entries)
    assert rule.entries > 0
    assert len(calls) < 20


def test_a_jax_rule_by_column():
    terms = models.random_terms(4, 12, 20, 1) | models.random_terms(5, 12, 30, 30)
    transpose = {label: value * (-1) ** label.count("Y") for label, value in terms.items()}
    columns, rows = models.arrays(transpose), jp.PauliSum.from_dict(terms).oracle()
    oracle = jp.RowOracle(
        lambda v, a, b: models.plain_rule(v, *a),
        12,
        (columns, rows.args),
        entry=lambda v, u, a, b: rows.entry(v, u, *b),
        by="column",
    )
    for method in ("sparse", "exact"):
        assert_same_terms(jp.decompose(oracle, method=method).terms, terms)


def test_order_is_canonical_and_both_kinds_of_key_work():
    oracle = models.Python(PAPER).oracle()
    keys = [None, jax.random.key(0), jax.random.PRNGKey(0), jax.random.key(5, impl="rbg")]
    results = [jp.decompose(oracle, key) for key in keys]
    assert len({tuple(result.terms.labels()) for result in results}) == 1
    for same in results[1:3]:
        np.testing.assert_array_equal(same.terms.coeffs, results[0].terms.coeffs)
    parts = np.hstack([results[0].terms.x, results[0].terms.z]).tolist()
    assert parts == sorted(parts)


def test_a_closure_over_doubles_keeps_them_and_spoils_nothing():
    x, z, first = models.arrays(PAPER)

    def rule(row):
        return models.plain_rule(row, x, z, first)

    mine = jax.jit(rule)
    before = mine(jnp.ones(20, bool))[1]
    assert_same_terms(jp.decompose(jp.RowOracle(rule, 20)).terms, PAPER)
    np.testing.assert_allclose(rule(jnp.ones(20, bool))[1], before, rtol=1e-6)


class Settings:
    strength = 1.0


STRENGTH = 1.0


def test_a_changed_closure_is_never_served_from_a_cache(monkeypatch):
    array, table, settings = np.ones(1, np.float32), {"a": 1.0}, Settings()

    def plain(row):
        return row[None], jnp.asarray(array) * table["a"] * STRENGTH

    def opaque(row):
        return row[None], jnp.ones(1) * settings.strength

    def identity_coefficient(rule):
        return jp.decompose(jp.RowOracle(rule, 3)).terms.to_dict()["III"]

    assert identity_coefficient(plain) == identity_coefficient(opaque) == 1
    array[0] = 2
    assert identity_coefficient(plain) == 2
    table["a"] = 3.0
    assert identity_coefficient(plain) == 6
    monkeypatch.setitem(globals(), "STRENGTH", 5.0)
    assert identity_coefficient(plain) == 30
    settings.strength = 7.0
    assert identity_coefficient(opaque) == 7


def test_new_values_are_traced_but_not_compiled_again(caplog):
    traces = []

    def rule(row, strength):
        traces.append(1)
        return row[None], strength[None]

    def closing_over(strength):
        return jp.RowOracle(lambda row: (row[None], jnp.asarray(strength)), 3)

    jp.decompose(jp.RowOracle(rule, 3, (1.0,)))
    jp.decompose(closing_over(np.ones(1)))
    with jax.log_compiles():
        assert jp.decompose(jp.RowOracle(rule, 3, (2.0,))).terms.to_dict() == {"III": 2}
        assert jp.decompose(closing_over(np.full(1, 3.0))).terms.to_dict() == {"III": 3}
    assert (len(traces), "Compiling" in caplog.text) == (2, False)


def test_a_progress_bar_goes_to_standard_error(capsys):
    assert jp.decompose(models.Python(PAPER).oracle(), progress=True).ok
    out, err = capsys.readouterr()
    assert (out, "Decomposing" in err) == ("", True)


def test_the_result_prints_what_was_certified():
    lines = str(decode(PAPER)).splitlines()
    assert lines[0].startswith("OK: method sparse, ")
    assert lines[1] == "Certified with delta=1e-06 for a matrix of up to 104 terms"


def test_integers_past_32_bits_are_not_wrapped():
    large = np.array([5_000_000_000])
    for oracle in (
        jp.RowOracle(lambda row, c: (row[None], c), 3, (large,)),
        jp.RowOracle(lambda row, c: (row[None], c[None]), 3, (5_000_000_000,)),
        jp.RowOracle(lambda row: (row[None], jnp.asarray(large)), 3),
    ):
        assert jp.decompose(oracle).terms.to_dict() == {"III": 5e9}


def test_a_functions_attribute_is_part_of_its_state():
    def settings():
        pass

    oracle = jp.RowOracle(lambda row: (row[None], jnp.array([settings.strength])), 3)
    for settings.strength in (1.0, 2.0):
        assert jp.decompose(oracle).terms.to_dict() == {"III": settings.strength}


@pytest.mark.parametrize("used_before", [False, True])
@pytest.mark.parametrize("kind", ["jitted", "method"])
def test_doubles_behind_jit_and_objects_spoil_nothing(kind, used_before):
    class Model:
        def row(self, row, factor):
            return row[None], (factor * (self.fields * (1 - 2 * row)).sum())[None]

    model, row = Model(), jnp.zeros(2, bool)
    model.fields = np.array([0.1, 1e-9])
    mine = jax.jit(lambda row, factor: model.row(row, factor))
    if used_before:
        mine(row, 1.0)
    result = jp.decompose(jp.RowOracle(mine if kind == "jitted" else model.row, 2, (1.0,)))
    assert_same_terms(result.terms, {"ZI": 0.1, "IZ": 1e-9})
    assert mine(row, 1.0)[1] == pytest.approx(0.1)
    assert (jnp.ones(2) * model.fields).dtype == np.float32


def test_a_rule_that_cannot_run_in_64_bits_runs_in_32_unless_its_integers_need_them():
    def rule(row, strength):
        return row[None], jax.lax.add(jnp.ones(1, np.float32), strength * jnp.ones(1))

    terms = jp.decompose(jp.RowOracle(rule, 3, (0.5,))).terms
    assert (terms.to_dict(), terms.coeffs.dtype) == ({"III": 1.5}, np.complex64)
    with pytest.raises(TypeError, match="ran with jax_enable_x64 on"):
        jp.decompose(jp.RowOracle(rule, 3, (2**40,)))


@pytest.mark.parametrize("n", [6, 20])
@pytest.mark.parametrize("left", [0, 1e-4])
def test_repeated_columns_that_cancel_leave_no_rounding_behind(n, left):
    terms = jp.PauliSum.from_dict(models.random_terms(0, n, 40, 4))
    back = terms[np.random.default_rng(0).permutation(40)]
    back = jp.PauliSum(back.x, back.z, back.coeffs * (left - 1))
    both = jax.tree.map(lambda *pair: np.concatenate(pair), terms, back)
    expected = {label: left * value for label, value in terms.to_dict().items() if left}
    assert_same_terms(jp.decompose(both.oracle()).terms, expected, rtol=1e-9)


def test_auto_reads_a_small_oracle_in_full_once_that_is_cheaper():
    result = jp.decompose(jp.HostOracle(lambda row: [(row, np.sin(row * row))], 11))
    assert (result.method, len(result.terms)) == ("exact", 2048)
    assert result.stats.row_queries <= 3 * 2048


def yielding(row):
    yield row ^ 1, 1.0


@pytest.mark.parametrize(
    "rule",
    [
        yielding,
        lambda row: [(row, 1.0)],
        lambda row: [(row, 1.0), (row ^ 1, 2.0)],
        lambda row: {row: 1.0},
        lambda row: [(row, row.bit_count())],
        lambda row: [(row, 1.0 if row & 1 else 2.0)],
        lambda row: [(row, np.arange(8)[row])],
    ],
)
def test_a_plain_rule_given_to_a_row_oracle_is_pointed_to_the_host(rule):
    with pytest.raises((TypeError, ValueError, AttributeError), match="use HostOracle"):
        jp.decompose(jp.RowOracle(rule, 3))
    assert jp.decompose(jp.HostOracle(rule, 3)).ok


def test_a_plain_cost_is_pointed_to_the_host_and_to_nothing_else():
    with pytest.raises(AttributeError, match="host=True") as raised:
        jp.decompose(jp.DiagonalOracle(lambda x: x[0].bit_count(), 3))
    assert "HostOracle" not in "".join(raised.value.__notes__)
