"""Stacks of small matrices: against traces, and member by member against a call on its own."""

import itertools

import jax
import jax.numpy as jnp
import models
import numpy as np
import pytest
import scipy.sparse
import truth
from jax.experimental import sparse
from numpy.testing import assert_allclose
from truth import assert_same_terms

import jax_sparse_pauli as jp
from jax_sparse_pauli._solvers.exact import stacks

TERMS = [models.random_terms(seed, 3, 1 + seed) for seed in range(6)]
STACK = np.stack([truth.dense(terms) for terms in TERMS])
LABELS = ["".join(letters) for letters in itertools.product("IXYZ", repeat=3)]
NAMED = np.array([[terms.get(label, 0) for label in LABELS] for terms in TERMS])


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    """So that a few members already take several tiles, of which the last is short."""
    monkeypatch.setattr(stacks, "TILE_ENTRIES", 256)


def awkward(dtype):
    """Members whose thresholds and failures must not reach their neighbours."""
    generator = np.random.default_rng(0)
    if np.dtype(dtype).kind in "bi":
        stack = generator.integers(0, 3, (7, 8, 8)).astype(dtype)
        stack[1], stack[2] = 0, np.eye(8)
        stack[3, 0, 0] = 2**60 + 1 if stack.itemsize == 8 else 1
        return stack
    stack = np.concatenate([STACK, STACK, generator.normal(size=(1, 8, 8))])
    stack = (stack if np.dtype(dtype).kind == "c" else stack.real).astype(dtype)
    big = np.finfo(dtype).max ** 0.5
    stack[0], stack[1], stack[2] = stack[0] * big, 0, stack[2] / big
    stack[3, 1, 2], stack[7, 0, 0] = np.nan, np.inf
    stack[8, 5, 5] += 3000 * np.finfo(dtype).eps
    return stack


@pytest.mark.parametrize("dtype", [complex, float, np.complex64, np.float16, np.int64, bool])
@pytest.mark.parametrize("options", [{}, {"max_terms": 5}, {"atol": 0.4}, {"max_bytes": 1000}])
def test_each_member_is_as_in_a_call_of_its_own(dtype, options):
    stack = awkward(dtype)
    forms = [stack] if dtype is np.float16 else [stack, scipy.sparse.coo_array(stack)]
    for form in forms:
        batch = jp.decompose_batch(form, throw=False, **options)
        for found, member in zip(batch, stack, strict=True):
            if not np.isfinite(member).all():
                assert found.status is jp.Status.NON_FINITE
                continue
            member = member if form is stack else scipy.sparse.coo_array(member)
            alone = jp.decompose(member, throw=False, **options)
            assert found.terms.coeffs.dtype == alone.terms.coeffs.dtype
            assert_same_terms(found.terms, alone.terms.to_dict(), 1e-6)
            assert found.terms.labels()[: len(alone.terms)] == alone.terms.labels()
            for name in ("status", "method", "stats", "certified_terms", "delta"):
                assert getattr(found, name) == getattr(alone, name), name
            assert_allclose(found.cutoff, alone.cutoff)
            assert_allclose(found.residual, alone.residual, atol=np.nan_to_num(alone.cutoff) / 100)


@pytest.mark.parametrize("n", [1, 2, 4])
def test_full_members_have_the_coefficients_of_their_traces(n):
    stack = np.random.default_rng(n).normal(size=(3, 2**n, 2**n, 2)).view(complex)[..., 0]
    for sources in (stack, list(stack), stack.mT.copy().mT):
        for found, member in zip(jp.decompose_batch(sources), stack, strict=True):
            assert_same_terms(found.terms, truth.by_traces(member))


def test_a_failure_names_its_member_and_cause():
    with pytest.raises(jp.DecompositionError, match=r"2 of 6 members failed \(4, 5\).*It has 5"):
        jp.decompose_batch(STACK, max_terms=4)


def test_padding():
    stack = STACK[:, :5, :7]
    padded = np.pad(stack, [(0, 0), (0, 3), (0, 1)])
    expected = [truth.by_traces(member) for member in padded]
    named = [[terms.get(label, 0) for label in LABELS] for terms in expected]
    for form in (stack, scipy.sparse.coo_array(stack)):
        for found, terms in zip(jp.decompose_batch(form, pad=True), expected, strict=True):
            assert_same_terms(found.terms, terms)
        assert_allclose(jp.coefficients(form, LABELS, pad=True), named, atol=1e-14)
        assert_allclose(by_label(jp.dense_coefficients(form, pad=True)), named, atol=1e-14)


def bcoo():
    """Every entry of `STACK` as two halves, and one index that marks padding."""
    places = np.vstack([*2 * [np.argwhere(np.ones((8, 8)))], [[8, 8]]])
    data = np.hstack([*2 * [STACK.reshape(6, -1) / 2], np.ones((6, 1))])
    return sparse.BCOO((data, places[None]), shape=STACK.shape)


def test_a_batched_bcoo_on_the_host_and_under_jit(x64):
    def decode(matrices):
        return jp.decompose_batch(matrices, max_terms=6)

    for result in (jp.decompose_batch(bcoo()), decode(bcoo()), jax.jit(decode)(bcoo())):
        for found, terms in zip(jax.tree.map(np.asarray, result), TERMS, strict=True):
            assert_same_terms(found.terms, terms)


def test_a_failure_in_a_batched_bcsr():
    stack = sparse.BCSR.fromdense(STACK[:2].astype(np.complex64), n_batch=1)
    assert jp.decompose_batch(stack, max_terms=1, throw=False).ok.tolist() == [True, False]


def by_label(tables):
    x, z = (parts @ [4, 2, 1] for parts in models.arrays(dict.fromkeys(LABELS, 1))[:2])
    return np.asarray(tables)[..., x, z]


def test_leading_axes_of_coefficients(x64):
    def both(matrices):
        return jp.coefficients(matrices, LABELS), jp.dense_coefficients(matrices)

    stack, expected = STACK.reshape(2, 3, 8, 8), NAMED.reshape(2, 3, 64)
    with jax.numpy_rank_promotion("raise"):
        answers = [*map(both, (stack, stack.tolist(), jnp.asarray(stack))), jax.jit(both)(stack)]
    for named, tables in answers:
        assert_allclose(named, expected, atol=1e-14)
        assert_allclose(by_label(tables), expected, atol=1e-14)
    assert [isinstance(tables, jax.Array) for _, tables in answers] == [False, False, True, True]


def test_a_sharded_stack_stays_on_its_devices(x64):
    mesh = jax.make_mesh((2,), ("members",))
    tables = jp.dense_coefficients(jax.device_put(STACK, jax.NamedSharding(mesh, jax.P("members"))))
    assert len(tables.sharding.device_set) == 2
    assert_allclose(by_label(tables), NAMED, atol=1e-14)


def test_only_hermitian_members_come_out_real():
    stack = STACK.copy()
    stack[::2] += stack[::2].mT.conj()
    stack[4, 3, 3] += 1e-30j
    stack[4] = np.diag(np.diag(stack[4]))
    assert jp.dense_coefficients(stack).imag.any(axis=(1, 2)).tolist() == [0, 1, 0, 1, 1, 1]


def test_large_members_are_taken_in_turn():
    stack = np.stack([np.eye(1024), 2 * np.eye(1024)[::-1]])
    assert jp.coefficients(stack, ["I" * 10, "X" * 10]).tolist() == [[1, 0], [0, 2]]


@pytest.mark.parametrize("call", [jp.dense_coefficients, lambda m: jp.coefficients(m, ["IXX"])])
def test_an_entry_that_is_not_finite_is_named(call):
    stack = STACK.reshape(2, 3, 8, 8).copy()
    stack[1, 2, 1, 2] = np.inf
    with pytest.raises(ValueError, match=r"(?s)infinity\) in row 1.*member 1, 2 of the batch"):
        call(stack)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: jp.dense_coefficients(STACK, max_bytes=4000), "of 6 matrices"),
        (lambda: jp.dense_coefficients(STACK[:0]), "batch is empty"),
        (lambda: jp.dense_coefficients(STACK[:, :5]), "pad=True"),
        (lambda: jp.coefficients(STACK, ["XX"]), "3 are needed"),
    ],
)
def test_bad_stacks_are_refused(call, words):
    with pytest.raises(ValueError, match=words):
        call()


@pytest.mark.parametrize(
    ("data", "indices"),
    [
        ([[1.0, 9], [2, 3]], [[[0, 0], [-3, 0]], [[0, -1], [-1, -1]]]),
        ([1.0, 2, 3, 9, 9], [[-2, 0, 0], [-1, 0, 1], [1, -1, -1], [-3, 0, 0], [0, 0, 2]]),
        ([[1.0, 0], [0, 2], [0, 3]], [[0, -2], [-1, 0], [1, -1]]),
    ],
)
def test_negative_indices_stay_in_their_member(data, indices):
    stack = sparse.BCOO((jnp.array(data), jnp.array(indices)), shape=(2, 2, 2))
    matrices = np.array([[[1, 0], [0, 0]], [[0, 2], [0, 3]]])
    assert np.array_equal(stack.todense(), matrices)
    expected = [truth.by_traces(matrix) for matrix in matrices]
    for result in [jp.decompose_batch(stack), jp.decompose_batch(stack, verify="sample")]:
        for number, terms in enumerate(expected):
            assert_same_terms(result[number].terms, terms)
    named = [[terms.get(label, 0) for label in "IZXY"] for terms in expected]
    assert_allclose(jp.dense_coefficients(stack).reshape(2, 4), named)
