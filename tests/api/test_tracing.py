"""`decompose` under jit, vmap and scan."""

import functools

import jax
import jax.numpy as jnp
import models
import numpy as np
import pytest
import scipy.sparse.linalg
import truth
from jax.experimental import sparse as jax_sparse
from truth import assert_same_terms

import jax_sparse_pauli as jp

pytestmark = pytest.mark.usefixtures("x64")


@functools.partial(jax.jit, static_argnames=("max_terms", "method", "verify", "throw", "atol"))
def traced(source, key=None, **options):
    return jp.decompose(source, key, **options)


def family(seed):
    return jp.PauliSum.random(jax.random.key(seed), 33, 66, n_slices=1 + 8 * seed)


def test_traced_and_ordinary_calls_agree_without_compiling_again():
    traces = []

    @jax.jit
    def decode(terms, key):
        traces.append(1)
        return jp.decompose(terms.oracle(), key, max_terms=66)

    for seed in range(9):
        result = decode(family(seed), jax.random.key(seed))
        ordinary = jp.decompose(models.Python(family(seed).to_dict()).oracle())
        assert result.status is jp.Status.OK
        assert result.terms.labels() == ordinary.terms.labels()
        assert_same_terms(result.terms, family(seed).to_dict())
    assert len(traces) == 1

    broken = jp.PauliSum(family(0).x, family(0).z, family(0).coeffs * np.nan)
    assert decode(broken, jax.random.key(0)).status is jp.Status.NON_FINITE
    assert "callback" not in decode.lower(family(0), jax.random.key(0)).as_text()


@pytest.mark.slow
def test_a_lattice_with_one_large_slice_is_padded_or_fails_as_nan():
    bonds = models.grid_bonds(5, 5)
    oracle = jp.RowOracle(models.xxz_rules(25, bonds)[0], 25, (1.0, 0.5))
    result = traced(oracle, max_terms=130)
    assert_same_terms(result.terms, models.xxz_terms(25, bonds, 1.0, 0.5))
    assert result.terms.coeffs.shape == (130,)
    assert result.terms.labels()[120:] == ["I" * 25] * 10
    assert result.stats.row_queries < 8 * 26 * 40

    failed = traced(oracle, max_terms=119)
    assert (failed.ok, failed.status) == (False, jp.Status.TOO_MANY_TERMS)
    assert np.isnan(failed.terms.coeffs).all()
    partial = traced(oracle, max_terms=119, throw=False)
    assert (partial.ok, len(partial.terms.to_dict())) == (False, 119)


@pytest.mark.slow
def test_hard_supports_and_a_matrix_that_is_not_sparse():
    def pad(terms):
        return [
            np.pad(a, [(0, 64 - len(a))] + [(0, 0)] * (a.ndim - 1)) for a in models.arrays(terms)
        ]

    def decode(x, z, first, seed):
        oracle = jp.RowOracle(models.plain_rule, 20, (x, z, first + 0j))
        return traced(oracle, jax.random.key(seed), max_terms=64)

    base = models.random_terms(0, 20, 64, 4)
    for seed in range(5):
        for terms in (
            models.projector(20, range(6), 19),
            {"X" + "I" * 19: 1, "Y" + "I" * 19: -1j},
            models.with_magnitudes(base, np.logspace(0, -9, 64)),
            {label: 1e-200 * value for label, value in base.items()},
        ):
            assert_same_terms(decode(*pad(terms), seed).terms, terms)
    assert decode(*pad({"I" * 20: 0}), 0).ok

    rough = jp.RowOracle(lambda v: (v[None], jnp.sin(v @ 1.7 ** jnp.arange(20))[None]), 20)
    assert traced(rough, max_terms=4).status is jp.Status.TOO_MANY_TERMS


@pytest.mark.parametrize("n", [1, 3])
def test_few_qubits_in_single_precision(n):
    terms = models.random_terms(0, n, 4**n)
    with jax.enable_x64(False):
        result = traced(models.plain_oracle(terms, np.complex64), max_terms=4**n + 1)
    assert_same_terms(result.terms, terms, rtol=1e-6)


def test_vmap_and_scan_over_keys_and_closed_over_values():
    terms = models.random_terms(0, 10, 6)
    x, z, first = models.arrays(terms)

    def decode(factor, key):
        oracle = jp.RowOracle(lambda v: models.plain_rule(v, x, z, factor * first), 10)
        return jp.decompose(oracle, key, max_terms=6)

    inputs = jnp.array([1.0, -2.0, 0.0]), jax.random.split(jax.random.PRNGKey(0), 3)
    scanned = jax.lax.scan(lambda _, pair: (None, decode(*pair)), None, inputs)[1]
    for result in (jax.vmap(decode)(*inputs), scanned):
        assert result.ok.all()
        assert_same_terms(result[1].terms, {label: -2 * value for label, value in terms.items()})
        assert result[2].terms.to_dict() == {}


SMALL = {"XYZI": 1 + 2j, "IIZZ": -0.5, "YYYI": 1e-9, "XYII": 3.0}


@pytest.mark.parametrize(
    ("source", "options", "method"),
    [
        (lambda: truth.dense(SMALL), {}, "exact"),
        (lambda: truth.dense(SMALL), {"verify": "sample"}, "sparse"),
        (lambda: truth.dense(SMALL), {"method": "sparse"}, "sparse"),
        (lambda: jax_sparse.BCOO.fromdense(truth.dense(SMALL), nse=70), {}, "exact"),
        (lambda: jax_sparse.BCSR.fromdense(truth.dense(SMALL)), {"verify": "sample"}, "sparse"),
        (lambda: models.plain_oracle(SMALL), {"method": "exact"}, "exact"),
    ],
)
def test_stored_matrices_and_the_exact_transform(source, options, method):
    result = traced(source(), max_terms=5, **options)
    assert result.method == method
    assert_same_terms(result.terms, SMALL)


def test_stacked_arrays_fail_one_by_one():
    generator = np.random.default_rng(0)
    sparse = truth.sparse(models.random_terms(0, 9, 5)).toarray()
    odd, nan = sparse.copy(), sparse.copy()
    odd[3, 4], nan[3, 4] = 1e-9, np.nan
    stack = np.stack([sparse, generator.normal(size=sparse.shape), odd, nan])
    result = jax.vmap(lambda matrix: jp.decompose(matrix, max_terms=5))(stack)
    assert [jp.Status(int(code)).name for code in result.status] == [
        *("OK", "TOO_MANY_TERMS", "TOO_MANY_TERMS", "NON_FINITE")
    ]
    assert_same_terms(result[0].terms, models.random_terms(0, 9, 5))
    assert np.isnan(result.terms.coeffs[1:]).all()


def test_atol_and_constants_under_jit():
    result = jax.jit(lambda: jp.decompose(truth.sparse(SMALL), max_terms=2, atol=0.6))()
    assert_same_terms(result.terms, {"XYZI": 1 + 2j, "XYII": 3.0})
    assert result.residual == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: jp.decompose(np.eye(2)), "Pass max_terms"),
        (lambda: jp.coefficients(models.plain_oracle(SMALL), ["XXXX"]), "Pass max_terms"),
        (lambda: jp.decompose(jp.HostOracle(len, 3), max_terms=1), "RowOracle"),
        (lambda: jp.decompose(scipy.sparse.linalg.aslinearoperator(np.eye(2))), "on the host"),
        (lambda: jp.decompose(np.eye(2), max_terms=jnp.int32(1) + 1), "static integer"),
        (lambda: jp.decompose(models.plain_oracle(SMALL), max_terms=10**9), "max_bytes"),
        (lambda: jp.decompose(np.eye(2), max_terms=10**10), "max_bytes"),
        (lambda: jp.decompose(np.eye(2), max_terms=1).terms.to_dict(), "outside"),
    ],
)
def test_what_cannot_be_traced_says_what_to_do(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        jax.jit(call)()


def test_everything_lowers_for_cuda_without_products_in_reduced_precision():
    terms = family(1)

    def loss(coeffs, atol=None):
        oracle = jp.PauliSum(terms.x, terms.z, coeffs).oracle()
        return abs(jp.decompose(oracle, max_terms=66, atol=atol).terms.coeffs).sum()

    matrix = np.eye(32, dtype=complex)
    for function, argument in [
        (functools.partial(loss, atol=0.1), terms.coeffs),
        (jax.value_and_grad(loss), terms.coeffs),
        (jp.dense_coefficients, matrix),
        (jax.grad(lambda m: abs(jp.decompose(m, max_terms=3).terms.coeffs).sum()), matrix),
    ]:
        exported = jax.export.export(jax.jit(function), platforms=["cuda"])(argument)
        assert exported.platforms == ("cuda",)
        products = [line for line in exported.mlir_module().split("\n") if "dot_general" in line]
        assert all("[HIGHEST, HIGHEST]" in line for line in products if "stablehlo." in line)
