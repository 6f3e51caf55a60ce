"""The precision in which a rule is traced, and how that lives beside the user's own JAX code."""

import subprocess
import sys
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import truth
from truth import assert_same_terms

import jax_sparse_pauli as jp
from jax_sparse_pauli._sources.convert import unwrap
from jax_sparse_pauli._sources.jaxprs import equations
from jax_sparse_pauli._sources.tracing import trace_rules

BITS = np.array([[k >> 1, k & 1] for k in range(4)])
SINGLES, DOUBLES = np.array([0.1, 0.7], np.float32), np.array([0.1, 1e-9])


def source_of(cost, *args):
    return trace_rules(unwrap(jp.DiagonalOracle(cost, 2, args)), None)


def values_of(cost, *args):
    source = source_of(cost, *args)
    with jax.enable_x64(source.x64):
        every = jax.jit(jax.vmap(lambda row: source.row(*source.args, row)[1][0]))
        return np.asarray(every(BITS.astype(bool)))


def looped(body):
    return jax.lax.fori_loop(0, 2, lambda _, total: total + body(), 0.0 * jnp.ones(()))


PRECISIONS = {
    "literals": (lambda x: x @ 0.5 ** jnp.arange(2) - 0.3, "float64"),
    "integers": (lambda x: x[0] - x[1], "int64"),
    "singles": (lambda x: x @ SINGLES, "float32"),
    "halves": (lambda x: x @ SINGLES.astype(np.float16), "float16"),
    "widened halves": (lambda x: x @ SINGLES.astype(np.float16) * jnp.ones(()), "float32"),
    "a widened table": (lambda x: jnp.asarray(SINGLES, float)[x[0]], "float32"),
    "widened and complex": (lambda x: x @ SINGLES * jnp.ones((), complex), "complex64"),
    "rounded on the way": (lambda x: jnp.sin(x[0].astype(np.float32)) * jnp.ones(()), "float32"),
    "in a jit": (lambda x: jax.jit(lambda: SINGLES @ jnp.ones(2))(), "float32"),
    "in a loop": (lambda x: looped(lambda: x @ SINGLES), "float32"),
    "into a loop": (lambda x: looped((x @ SINGLES * jnp.ones(())).sum), "float32"),
    "a table and doubles": (lambda x: jnp.asarray(SINGLES)[x[0]] * jnp.ones(()), "float32"),
    "in a branch": (lambda x: jax.lax.cond(x[0], lambda: SINGLES @ jnp.ones(2), float), "float32"),
    "in a derivative rule": (lambda x: jax.nn.relu(x @ SINGLES) * jnp.ones(()), "float32"),
    "a comparison": (lambda x: jnp.where(x @ SINGLES > 0.5, 0.1, 0.2), "float64"),
    "a comparison in a loop": (lambda x: looped(lambda: 0.1 * (x @ SINGLES > 0.5)), "float64"),
    "an index": (lambda x: jnp.array([0.1, 0.2])[jnp.argmax(x * SINGLES)], "float64"),
    "rounded to integers": (lambda x: jnp.round(10 * x @ SINGLES).astype(int), "int64"),
    "exact spins": (lambda x: (1 - 2 * x.astype(np.float32)) @ DOUBLES, "float64"),
}


@pytest.mark.parametrize("name", PRECISIONS)
def test_the_precision_is_that_of_the_floats_that_feed_the_values(name):
    cost, dtype = PRECISIONS[name]
    assert source_of(cost).dtype == dtype


def test_doubles_that_were_asked_for_stay_doubles():
    assert source_of(lambda x, a, b: (x * a) @ b, SINGLES, DOUBLES).dtype == np.float64
    with jax.enable_x64(True):
        assert source_of(PRECISIONS["a widened table"][0]).dtype == np.float64


def test_a_rule_of_literals_loses_no_term():
    n, weights = 14, 0.5 ** np.arange(1, 15)
    offset = weights.sum() / 2 - 0.3
    terms = {"I" * n: offset**2 + weights @ weights / 4}
    for i, w in enumerate(weights):
        terms[truth.label(n, {i: "Z"})] = -offset * w
        terms |= {truth.label(n, {i: "Z", j: "Z"}): w * weights[j] / 2 for j in range(i)}
    cost = jp.DiagonalOracle(lambda x: (x @ 0.5 ** jnp.arange(1, n + 1) - 0.3) ** 2, n)
    assert_same_terms(jp.decompose(cost, method="exact").terms, terms)


def called_back(x):
    return jax.pure_callback(
        lambda x: np.asarray(x) @ np.array([0.1, 0.2]),
        jax.ShapeDtypeStruct((), np.float32),
        x,
        vmap_method="sequential",
    )


@pytest.mark.parametrize(
    "cost",
    [
        lambda x: x @ jax.random.normal(jax.random.key(1), (2,)),
        lambda x: x @ jax.random.randint(jax.random.key(1), (2,), 0, 1000),
        lambda x: jax.random.randint(jax.random.key(x[0]), (), -(2**31), 2**31 - 1) // 2**8,
        lambda x: jax.random.poisson(jax.random.key(x[0] + 2 * x[1]), 30.0),
        called_back,
        lambda x: called_back(x) * (called_back(x).astype(int) + 1),
    ],
)
def test_random_numbers_and_callbacks_are_those_of_the_users_setting(cost):
    np.testing.assert_allclose(values_of(cost), jax.jit(jax.vmap(cost))(BITS), rtol=1e-6)


def test_any_callback_counts_as_an_effect():
    def printing(x):
        jax.debug.callback(len, x)
        return x[0]

    costs = called_back, jax.jit(called_back), printing, jnp.sum
    assert [source_of(cost).has_effects for cost in costs] == [True, True, True, False]


USES = {
    "product": lambda x, array: (x * array).sum(),
    "lax": lambda x, array: jax.lax.mul(x.astype(float), array).sum(),
    "converted": lambda x, array: x @ jnp.asarray(array),
}


@pytest.mark.parametrize("used_before", [False, True])
@pytest.mark.parametrize("jitted", [False, True])
@pytest.mark.parametrize("use", USES)
def test_doubles_out_of_sight_are_read_in_full_and_spoil_nothing(use, jitted, used_before):
    deep = types.SimpleNamespace(model=types.SimpleNamespace(fields=DOUBLES.copy()))
    deep.mine = jax.jit(lambda x: USES[use](x, deep.model.fields))
    if used_before:
        deep.mine(BITS[3])
    cost = (lambda x: deep.mine(x)) if jitted else lambda x: USES[use](x, deep.model.fields)
    for deep.model.fields[0] in (0.1, 0.3):
        np.testing.assert_allclose(values_of(cost), BITS @ deep.model.fields, rtol=1e-15)
    later = jax.jit(lambda x: USES[use](x, deep.model.fields))(BITS[3])
    assert (later.dtype, later) == (np.float32, pytest.approx(0.3))
    assert deep.mine(BITS[3]).dtype == np.float32


def test_a_trace_that_fails_in_64_bits_spoils_nothing():
    deep = types.SimpleNamespace(model=types.SimpleNamespace(fields=DOUBLES.copy()))

    def body(_, total):
        return jax.lax.mul(jnp.ones(2), deep.model.fields).sum() + total

    def cost(x):
        return jax.lax.fori_loop(0, 2, body, jnp.float32(x[0]))

    np.testing.assert_allclose(values_of(cost), 0.2 + BITS[:, 0], rtol=1e-6)
    assert jax.jit(cost)(BITS[0]) == pytest.approx(0.2)


@pytest.mark.parametrize("traced", [False, True])
@pytest.mark.parametrize(
    ("own", "setting", "expected"),
    [(None, None, "HIGHEST"), ("default", None, "DEFAULT"), (None, "high", "HIGH")],
)
def test_products_have_the_highest_precision_unless_one_was_chosen(own, setting, expected, traced):
    inner = jax.jit(lambda x: jnp.dot(x, SINGLES, precision=own))

    def check():
        jaxpr = source_of(lambda x: inner(x.astype(np.float32))).row.func.jaxpr
        (product,) = [e for e in equations(jaxpr) if e.primitive.name == "dot_general"]
        assert [precision.name for precision in product.params["precision"]] == [expected] * 2

    with jax.default_matmul_precision(setting):
        inner(SINGLES)
        jax.make_jaxpr(check)() if traced else check()


SETTINGS = {
    "strict": lambda: jax.numpy_dtype_promotion("strict"),
    "no jit": jax.disable_jit,
    "no transfers": lambda: jax.transfer_guard("disallow"),
    "no broadcasts": lambda: jax.numpy_rank_promotion("raise"),
}


@pytest.mark.parametrize("setting", SETTINGS)
def test_a_setting_of_jax_does_not_change_the_trace(setting):
    weights = jnp.asarray([3, 2**20])
    oracles = [
        jp.PauliSum.from_dict({"XY": 0.5, "ZI": 1j}).oracle(),
        jp.DiagonalOracle(lambda x: jax.lax.fori_loop(0, 9, lambda _, y: y * y, x[0]), 2),
        jp.DiagonalOracle(lambda x: (weights**2)[x[0]] << 3, 2),
        jp.RowOracle(lambda v: (np.zeros((1, 1), np.uint64), np.ones(1)), 2, flips=True),
        jp.RowOracle(lambda v: (np.zeros((0, 2), bool), np.ones(0)), 2),
    ]
    for oracle in map(unwrap, oracles):
        plain = trace_rules(oracle, None)
        with SETTINGS[setting]():
            source = trace_rules(oracle, None)
        assert jax.tree.structure(source) == jax.tree.structure(plain)


IMPORT = """
import jax, numpy as np
from jax._src import xla_bridge
{first}
settings = dict(jax.config.values)
import jax_sparse_pauli as jp
assert settings.items() <= jax.config.values.items()
{then}
"""
COMPILED = """
traces = []
mine = jax.jit(lambda x: traces.append(1) or x + 1)
mine(1.0)
"""
STILL_COMPILED = """
jp.dense_coefficients(jp.DiagonalOracle(jax.jit(lambda x: x[0]), 1))
mine(1.0)
assert traces == [1]
"""


@pytest.mark.parametrize(
    ("first", "then"),
    [("", "assert not xla_bridge.backends_are_initialized()"), (COMPILED, STILL_COMPILED)],
    ids=["no backend starts", "nothing compiles again"],
)
def test_an_import_changes_nothing_in_jax(first, then):
    subprocess.run([sys.executable, "-c", IMPORT.format(first=first, then=then)], check=True)
