"""Every solver on every kind of source, in both ways of running and under JAX's strict settings."""

import contextlib
import functools

import jax
import jax.numpy as jnp
import models
import numpy as np
import pytest
import scipy.sparse.linalg
import truth
from jax.experimental import sparse as jax_sparse

import jax_sparse_pauli as jp

N = 5
TERMS = {"IIIII": 0.25, "ZIIZI": -1.5, "IZZZZ": 0.75, "XIYII": 2.0, "YZXII": 0.5, "IIIIY": 1j}
MATRIX = truth.dense(TERMS)
DIAGONAL = {label: value for label, value in TERMS.items() if not label.strip("IZ")}
X, Z, FIRST = models.arrays(TERMS)
SITES = np.array([[*np.flatnonzero(part), -1, -1][:2] for part in X], np.int32)


def values(row, z, first):
    """Each term's entry, by operations that strict promotion allows."""
    return jnp.where(jnp.sum(z & row[None], axis=1) % 2 == 1, -first, first)


def columns_rule(row, z, first):
    return jnp.asarray(X) ^ row[None], values(row, z, first)


def moving_rule(row, z, first):
    return tuple(jnp.where(row[0], part[::-1], part) for part in columns_rule(row, z, first))


def cost(x, z, first):
    return values(x == 1, z, first).sum()


PYTHON = models.Python(TERMS)
ON_THE_HOST = {
    "Python rule": PYTHON.oracle,
    "Python entries": lambda: jp.HostOracle(PYTHON.row, N, entry=PYTHON.entry),
    "Python cost": lambda: jp.DiagonalOracle(lambda x: MATRIX.diagonal()[x @ PLACES], N, host=True),
    "CSC": lambda: scipy.sparse.csc_array(MATRIX),
    "LinearOperator": lambda: scipy.sparse.linalg.aslinearoperator(MATRIX),
}
PLACES = 2 ** np.arange(N)[::-1]
IN_JAX = {
    "rule": lambda: jp.RowOracle(columns_rule, N, (Z, FIRST)),
    "moving rule": lambda: jp.RowOracle(moving_rule, N, (Z, FIRST)),
    "flips": lambda: jp.RowOracle(lambda *a: (SITES, values(*a)), N, (Z, FIRST), flips=True),
    "JAX cost": lambda: jp.DiagonalOracle(cost, N, models.arrays(DIAGONAL)[1:]),
    "sum": lambda: jp.PauliSum.from_dict(TERMS),
    "dense": lambda: MATRIX,
    "BCOO": lambda: jax_sparse.BCOO.fromdense(MATRIX),
}
SOURCES = ON_THE_HOST | IN_JAX
SOLVERS = {
    "exact": {"method": "exact"},
    "sparse": {"method": "sparse", "verify": "sample"},
    "sparse in full": {"method": "sparse", "verify": "all"},
    "sparse with atol": {"method": "sparse", "verify": "sample", "atol": 0.01},
    "approximate": {"method": "sparse", "verify": "sample", "rtol": 1e-4},
    "paper": {"method": "paper", "verify": "sample", "delta": 0.01},
}
SETTINGS = {
    "default": contextlib.nullcontext,
    "strict promotion": lambda: jax.numpy_dtype_promotion("strict"),
    "no rank promotion": lambda: jax.numpy_rank_promotion("raise"),
    "no jit": jax.disable_jit,
    "no transfers": lambda: jax.transfer_guard("disallow"),
    "a key of one word": lambda: jax.default_prng_impl("philox2x32"),
}


@functools.cache
def traced(solver):
    return jax.jit(functools.partial(jp.decompose, max_terms=6, **SOLVERS[solver]))


def check(result, source):
    truth.assert_same_terms(result.terms, DIAGONAL if "cost" in source else TERMS, rtol=1e-5)
    assert result.ok


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("source", SOURCES)
def test_an_ordinary_call_under_each_setting(source, solver):
    matrix = SOURCES[source]()
    for setting in SETTINGS.values():
        with setting():
            with jax.transfer_guard("allow"):
                key = jax.random.key(1)
            check(jp.decompose(matrix, key, max_terms=6, **SOLVERS[solver]), source)


@pytest.mark.parametrize("source", ["rule", "dense", "BCOO"])
@pytest.mark.parametrize("solver", ["exact", "sparse in full"])
def test_an_ordinary_call_on_several_devices(source, solver):
    matrix = SOURCES[source]()
    with jax.set_mesh(None), jax.transfer_guard("disallow"), jax.numpy_dtype_promotion("strict"):
        check(jp.decompose(matrix, devices=jax.devices(), **SOLVERS[solver]), source)


def traced_cases():
    """The exact transform on all, and the others, which compile for seconds, on one source each."""
    slow = {"sparse": "flips", "sparse in full": "dense", "sparse with atol": "JAX cost"}
    for solver, source in (slow | {"paper": "moving rule", "approximate": "BCOO"}).items():
        yield pytest.param(source, solver, marks=pytest.mark.slow)
    yield from ((source, "exact") for source in IN_JAX)


@pytest.mark.parametrize(("source", "solver"), list(traced_cases()))
def test_a_traced_call_under_the_strictest_settings(source, solver):
    matrix = jax.device_put(SOURCES[source]())
    with contextlib.ExitStack() as settings:
        settings.enter_context(SETTINGS["a key of one word"]())
        key = jax.random.key(1)
        for name in ("strict promotion", "no rank promotion", "no transfers"):
            settings.enter_context(SETTINGS[name]())
        result = traced(solver)(matrix, key)
    check(result, source)


@pytest.mark.parametrize("source", ["rule", "dense"])
def test_vmap_and_batches_without_jit(source):
    stack = jax.tree.map(lambda leaf: np.stack([leaf, leaf]), SOURCES[source]())
    options = {"max_terms": 6, "method": "exact"}
    with jax.disable_jit():
        check(jax.vmap(functools.partial(jp.decompose, **options))(stack)[1], source)
        check(jp.decompose_batch(stack, **options)[1], source)


@pytest.mark.parametrize("source", SOURCES)
def test_verify_and_coefficients_under_each_setting(source):
    matrix, terms = SOURCES[source](), DIAGONAL if "cost" in source else TERMS
    for setting in SETTINGS.values():
        with setting():
            assert jp.verify(matrix, terms, verify="sample")
            assert not jp.verify(matrix, terms | {"XXXXX": 0.01}, verify="sample")
            named = jp.coefficients(matrix, list(terms))
        np.testing.assert_allclose(named, list(terms.values()), atol=1e-5)
