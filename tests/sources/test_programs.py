"""How a rule is traced: nothing stale, nothing compiled twice, and its layout read rightly."""

import functools
import sys
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import truth
from truth import assert_same_terms

import jax_sparse_pauli as jp
from jax_sparse_pauli._algebra import bits, indexing, keys
from jax_sparse_pauli._sources.tracing import trace_rules


def identity_coefficient(value):
    oracle = jp.RowOracle(lambda row: (row[None], jnp.reshape(value(row), 1)), 3)
    return jp.decompose(oracle).terms.to_dict()["III"]


def test_a_rule_that_imports_a_setting_or_loads_a_file(monkeypatch, tmp_path):
    settings = types.ModuleType("settings")
    monkeypatch.setitem(sys.modules, "settings", settings)

    def imported(row):
        from settings import field

        return jnp.float32(field)

    def loaded(row):
        return jnp.asarray(np.load(tmp_path / "field.npy"))

    def looping(_, row):
        return imported(row)

    def mapped(row):
        return jax.lax.map(inner, row[None])

    inner, inlined = jax.jit(imported), jax.jit(imported, inline=True)
    for settings.field in (1.0, 2.0):
        np.save(tmp_path / "field.npy", [settings.field])
        for value in (
            imported,
            loaded,
            inner,
            inlined,
            mapped,
            lambda _: jax.lax.fori_loop(0, 2, looping, 0.0),
        ):
            assert identity_coefficient(value) == settings.field


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int64])
def test_an_inner_jit_over_an_array_changed_in_place(dtype):
    def model(array):
        return jax.jit(lambda row: jnp.where(row[0], array, array).sum())

    array = np.ones(2, dtype)
    inner = model(array)
    for array[0] in (1, 5):
        assert identity_coefficient(inner) == array.sum()
    assert identity_coefficient(model(np.ones(2, dtype))) == 2


def test_a_rule_with_its_own_derivatives_and_jits_compiles_once(caplog):
    def value(row):
        return jax.nn.relu(jax.jit(lambda: jnp.asarray(np.full(2, 1.5, np.float32)).sum())())

    identity_coefficient(value)
    with jax.log_compiles():
        assert identity_coefficient(value) == 3
    assert "Compiling" not in caplog.text


FLIPS = np.array([[0, 0, 0], [1, 0, 1], [0, 1, 1]], bool)
FIXED = {
    "xor": lambda v: v ^ FLIPS,
    "unequal": lambda v: v != FLIPS,
    "where": lambda v: jnp.where(FLIPS, ~v, v),
    "stacked": lambda v: jnp.stack([v, ~v, jnp.logical_xor(v, FLIPS[1])]),
    "joined": lambda v: jnp.vstack([v, (v ^ FLIPS)[1:]]),
    "vmapped": lambda v: jax.vmap(lambda flips: flips ^ v)(FLIPS),
}
MOVING = {
    "constant": lambda v: FLIPS,
    "reversed": lambda v: v[::-1] ^ FLIPS,
    "rolled": lambda v: jnp.roll(v, 1) ^ FLIPS,
    "transposed": lambda v: (v ^ FLIPS).T,
    "down the columns": lambda v: v[:, None] ^ FLIPS,
    "stacked on the last axis": lambda v: jnp.stack([v, v, ~v], axis=1),
    "twice": lambda v: v ^ FLIPS ^ v,
    "controlled": lambda v: v ^ (FLIPS & v[0]),
    "chosen by the row": lambda v: jnp.where(v[0], v ^ FLIPS, v),
    "partly constant": lambda v: jnp.vstack([v, FLIPS[1:]]),
    "set": lambda v: jnp.where(FLIPS, True, v),
    "regrouped": lambda v: (v ^ FLIPS).reshape(9)[::-1].reshape(3, 3),
}


@pytest.mark.parametrize("name", [*FIXED, *MOVING])
def test_a_layout_is_called_fixed_only_if_it_is(name):
    columns = (FIXED | MOVING)[name]
    source = trace_rules(jp.RowOracle(lambda v: (columns(v), jnp.ones(3)), 3), None)
    rows = bits.unpack(np.arange(8, dtype=np.uint32)[:, None], 3)
    parts = np.asarray(jax.vmap(lambda v: columns(v) ^ v)(rows))
    assert source.fixed_layout == (parts == parts[0]).all() == (name in FIXED)


def test_work_counts_the_numbers_that_a_row_takes():
    n, flips = 100, np.eye(100, dtype=bool)

    def work(rule):
        return trace_rules(jp.RowOracle(rule, n), None).work

    def looped(v):
        return jax.lax.fori_loop(0, 50, lambda _, values: jnp.sin(values), 1.0 * v)

    assert n <= work(lambda v: (v ^ flips, 2.0 * v + jnp.ones((n, n)).sum(0))) <= 5 * n
    assert n * n <= work(lambda v: (v ^ (flips & v[0]), 2.0 * v)) <= 3 * n * n
    assert 50 * n <= work(lambda v: (v ^ flips, looped(v))) <= 60 * n


def test_an_array_of_a_cached_program_that_is_changed_later():
    def model(array):
        return jax.jit(lambda row: jnp.where(row[0], array, array).sum())

    array = np.ones(2)
    changed, same = model(array), model(np.ones(2))
    sources = [trace_rules(jp.RowOracle(lambda v: (v[None], changed(v)[None]), 3), None)]
    array[0] = 5
    sources.append(trace_rules(jp.RowOracle(lambda v: (v[None], same(v)[None]), 3), None))
    with jax.enable_x64(True):
        assert sources[1].row(np.zeros(3, bool))[1] == 2


def test_a_rule_too_wide_for_one_round_at_once():
    terms = {truth.label(12, {0: "X", q: "Z"}): q for q in range(1, 12)}
    oracle = jp.PauliSum.from_dict(terms).oracle()
    wide = jp.RowOracle(
        lambda *args: [jnp.repeat(a, 32, 0) for a in oracle.rule(*args)], 12, oracle.args
    )
    result = jp.decompose(wide, max_bytes=2**20, method="sparse")
    assert_same_terms(result.terms, {label: 32 * value for label, value in terms.items()})


@pytest.mark.parametrize("words", [[7], [0, 7], [1, 2, 3, 4]])
@pytest.mark.parametrize("array", [np.asarray, jnp.asarray])
def test_any_rows_of_a_stream_can_be_drawn_again_and_others_are_unrelated(array, words):
    def draw(stream, start, count, last_word=0):
        key = array(np.array([*words[:-1], words[-1] + last_word], np.uint32))
        return np.asarray(keys.random_strings(key, stream, start, count=count, n_qubits=96))

    strings = draw(3, 0, 2000)
    np.testing.assert_array_equal(draw(3, 37, 11), strings[37:48])
    assert abs(bits.unpack(strings, 96).mean(axis=0) - 0.5).max() < 0.05
    apart = keys.random_words(array(np.array(words, np.uint32)), 3, 33)
    for other in (draw(4, 0, 11), draw(3, 0, 11, last_word=1), np.asarray(apart)):
        assert not np.isin(other, strings).any()


@pytest.mark.parametrize("size", [50, 5000])
@pytest.mark.parametrize("array", [np.asarray, jnp.asarray])
def test_first_copies_are_those_that_a_dict_finds(array, size):
    generator = np.random.default_rng(size)
    words = (generator.random((size, 3)) < 0.5) << generator.integers(32, size=(size, 3))
    live, among, seen = generator.random(size) < 0.9, size // 2, {}
    for place in np.flatnonzero(live[:among]):
        seen.setdefault(tuple(words[place]), place)
    pairs = zip(words, live, strict=True)
    expected = [
        seen.get(tuple(key), indexing.ABSENT) if on else indexing.ABSENT for key, on in pairs
    ]
    find = functools.partial(indexing.first_equal, most_distinct=among, among=among)
    find = find if array is np.asarray else jax.jit(find)
    np.testing.assert_array_equal(find(array(words.astype(np.uint32)), array(live)), expected)


@pytest.mark.parametrize("in_axes", [(0, None), (None, 0)])
def test_random_strings_can_be_batched_by_stream_or_by_start_alone(in_axes):
    draw = functools.partial(keys.random_strings, jnp.zeros(2, np.uint32), count=3, n_qubits=40)
    batched = jax.vmap(draw, in_axes)(*(jnp.arange(2) if axis == 0 else 1 for axis in in_axes))
    np.testing.assert_array_equal(batched[1], draw(1, 1))
