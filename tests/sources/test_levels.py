"""Sites of several levels, against Kronecker products of matrices that are encoded one by one."""

import functools
import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
import truth
from jax.experimental.sparse import BCOO
from numpy.testing import assert_allclose
from sites import ENCODINGS, SPIN_ONE, chain_terms, codes_of, on_qubits, spin_one_chain

import jax_sparse_pauli as jp

FORMS = {
    "array": np.asarray,
    "lists": np.ndarray.tolist,
    "csc": scipy.sparse.csc_array,
    "dia": scipy.sparse.dia_array,
    "operator": scipy.sparse.linalg.aslinearoperator,
}


def random_operator(levels, encoding, seed=0):
    """A sum of products that is not Hermitian, and its form on qubits."""
    rng = np.random.default_rng(seed)
    products = [
        [rng.normal(size=(d, d)) + 1j * rng.normal(size=(d, d)) for d in levels] for _ in range(2)
    ]
    return (
        sum(functools.reduce(np.kron, factors) for factors in products),
        sum(functools.reduce(np.kron, [on_qubits(f, encoding) for f in fs]) for fs in products),
    )


def named(table, labels):
    def number(label, letters):
        return int("".join(str(int(letter in letters)) for letter in label), 2)

    return np.stack([table[..., number(s, "XY"), number(s, "YZ")] for s in labels], axis=-1)


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("form", FORMS)
def test_every_entry_point_sees_the_encoded_matrix(form, encoding):
    for levels in [(3,), (5, 1, 2), (3, 3), (4, 2)]:
        matrix, encoded = random_operator(levels, encoding)
        source, expected = FORMS[form](matrix), truth.by_traces(encoded)
        options, labels = {"levels": levels, "encoding": encoding}, list(expected)[::9]
        for method in ["auto", "sparse"]:
            truth.assert_same_terms(jp.decompose(source, method=method, **options).terms, expected)
        assert jp.verify(source, expected, **options)
        assert not jp.verify(source, {**expected, labels[0]: 77}, **options)
        values = [expected[label] for label in labels]
        assert_allclose(jp.coefficients(source, labels, **options), values)
        assert_allclose(named(jp.dense_coefficients(source, **options), labels), values)


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("seed", range(8))
def test_the_used_codes_hold_the_matrix_and_the_ends_of_its_spectrum_stay(seed, encoding):
    rng = np.random.default_rng(seed)
    levels = rng.integers(2, 8, size=rng.integers(1, 3)).tolist()
    half = rng.normal(size=(2, *[math.prod(levels)] * 2))
    matrix = (
        half[0]
        + half[0].T
        + 1j * (half[1] - half[1].T)
        + rng.choice([-30, 30]) * np.eye(len(half[0]))
    )
    source = scipy.sparse.csr_array(matrix) if seed % 2 else matrix
    found = jp.decompose(source, levels=levels, encoding=encoding).terms.to_scipy().toarray()
    codes = codes_of(levels, encoding)
    assert_allclose(found[np.ix_(codes, codes)], matrix, atol=1e-12)
    assert_allclose(np.linalg.norm(found[codes]), np.linalg.norm(matrix))
    assert_allclose(np.linalg.eigvalsh(found)[[0, -1]], np.linalg.eigvalsh(matrix)[[0, -1]])


@pytest.mark.parametrize(("n_sites", "count"), [(3, 92), (4, 136), (5, 180), (7, 268)])
def test_a_chain_stays_local(n_sites, count):
    chain, expected = spin_one_chain(n_sites), chain_terms(n_sites, [(s, s) for s in SPIN_ONE])
    assert len(expected) == count
    for source in [chain, chain.toarray()][: 1 + (n_sites < 7)]:
        truth.assert_same_terms(jp.decompose(source, levels=3).terms, expected)
    assert jp.verify(chain, expected, levels=3)
    large = {label: value for label, value in expected.items() if abs(value) > 0.2}
    truth.assert_same_terms(jp.decompose(chain, levels=3, atol=0.2).terms, large)


@pytest.mark.parametrize("dtype", [bool, np.int8, np.float16, jnp.bfloat16, ">f4"])
def test_a_large_dense_matrix_of_any_dtype(dtype):
    matrix = np.kron(np.diag([0, 0, 1]), np.eye(81)).astype(dtype)
    expected = {"I" * 10: 0.5, "Z" + "I" * 9: -0.5}
    assert jp.decompose(matrix, levels=3).terms.to_dict() == expected


def test_batches():
    pairs = [random_operator((3, 2), "gray", seed) for seed in range(3)]
    stack = np.stack([matrix for matrix, _ in pairs])
    expected = [truth.by_traces(encoded) for _, encoded in pairs]
    labels, options = list(expected[0]), {"levels": [3, 2], "encoding": "gray"}
    values = [[terms[label] for label in labels] for terms in expected]
    for form in [stack, scipy.sparse.coo_array(stack)]:
        result = jp.decompose_batch(form, **options)
        assert "Encoded 2 sites of 3, 2 levels on 3 qubits, in gray code" in repr(result)
        for found, terms in zip(result, expected, strict=True):
            truth.assert_same_terms(found.terms, terms)
        assert_allclose(jp.coefficients(form, labels, **options), values)
        assert_allclose(named(jp.dense_coefficients(form, **options), labels), values)
    stack[1, 4, 0] = np.nan
    result = jp.decompose_batch(stack, throw=False, **options)
    assert result.ok.tolist() == [True, False, True] and "row 4" in result.message


@pytest.mark.parametrize("sparse", [False, True])
def test_under_jit_and_grad(x64, sparse):
    (matrix, encoded), options = (
        random_operator((3, 2), "gray"),
        {"levels": (3, 2), "encoding": "gray"},
    )
    expected = truth.by_traces(encoded)
    listed = BCOO.fromdense(matrix)

    def scaled(t):
        return BCOO((t * listed.data, listed.indices), shape=(6, 6)) if sparse else t * matrix

    def squared_norm(t):
        result = jp.decompose(scaled(t), max_terms=64, **options)
        values = jp.coefficients(scaled(t), list(expected), **options)
        return jnp.vdot(result.terms.coeffs, result.terms.coeffs).real, (result, values)

    slope, (result, values) = jax.jit(jax.grad(squared_norm, has_aux=True))(1.0)
    assert_allclose(slope, 2 * np.linalg.norm(encoded) ** 2 / 8)
    assert_allclose(values, list(expected.values()))
    truth.assert_same_terms(result.terms, expected)
    assert "Encoded 2 sites" in repr(result)


@pytest.mark.slow
@pytest.mark.parametrize("form", [jnp.asarray, BCOO.fromdense])
def test_rows_and_products_in_jax(x64, form):
    chain, expected = spin_one_chain(3).toarray(), chain_terms(3, [(s, s) for s in SPIN_ONE])
    check = jax.jit(functools.partial(jp.verify, levels=3))
    assert check(form(chain), jp.PauliSum.from_dict(expected)).ok
    assert not check(form(chain), jp.PauliSum.from_dict({**expected, "ZIZIII": 7})).ok
    shared = jp.decompose(form(chain), levels=3, method="sparse", devices=jax.devices())
    truth.assert_same_terms(shared.terms, expected)
    batch = jax.jit(functools.partial(jp.decompose_batch, levels=3, max_terms=92))
    stack = np.stack([2 * chain, chain])
    stack = jnp.asarray(stack) if form is jnp.asarray else form(stack, n_batch=1)
    truth.assert_same_terms(batch(stack)[1].terms, expected)


def test_a_result_says_that_it_was_padded_or_encoded():
    matrix = [[2, 0.5, 0], [0.5, 3, 0.4], [0, 0.4, 5]]
    padded, encoded = jp.decompose(matrix, pad=True), jp.decompose(matrix, levels=3)
    for result in [padded, jp.decompose_batch([matrix], pad=True), jp.verify(matrix, {}, pad=True)]:
        assert "Padded with zeros from 3x3 to 4x4, which adds eigenvalues of 0" in repr(result)
    assert "Encoded 1 site of 3 levels on 2 qubits, in binary code" in repr(encoded)
    assert np.linalg.eigvalsh(encoded.terms.to_dense())[0] == pytest.approx(1.785, abs=1e-3)
    assert "Some members" in repr(jp.decompose_batch([matrix, np.eye(4)], pad=True))
    for options in [{"pad": True}, {"levels": 4}, {"levels": 2, "encoding": "gray"}]:
        assert repr(jp.decompose(np.eye(4), **options)) == repr(jp.decompose(np.eye(4)))


@pytest.mark.parametrize("form", ["array", "csc", "operator"])
def test_a_flaw_is_named_by_its_row_as_given(form):
    matrix = np.eye(9)
    matrix[7, 7] = np.inf
    source = FORMS[form](scipy.sparse.csr_array(matrix) if form == "operator" else matrix)
    place = "column" if form == "operator" else "row 7"
    for call in [jp.decompose, functools.partial(jp.coefficients, strings=["IIII"])]:
        with pytest.raises(ValueError, match=f"non-finite.* {place}"):
            call(source, levels=3)


HUGE = scipy.sparse.coo_array(([1.0], ([0], [0])), (3**30, 3**30))
ORACLE = jp.PauliSum.from_dict({"XX": 1}).oracle()


@pytest.mark.parametrize(
    ("source", "options", "error", "cause"),
    [
        (
            np.eye(27),
            {},
            ValueError,
            "For a Hamiltonian.* levels=3 for 3 sites.*pad=True.*eigenvalues",
        ),
        (np.eye(6), {"levels": 3}, ValueError, "power of 3.*List the number"),
        (np.eye(9), {"levels": [3]}, ValueError, r"product.*\(9, 9\)"),
        (np.ones((3, 2)), {"levels": 3}, ValueError, "square"),
        (np.eye(3), {"levels": 3, "pad": True}, ValueError, "two ways"),
        (np.eye(4), {"encoding": "gray"}, ValueError, "needs levels="),
        (np.eye(3), {"levels": 3, "encoding": "unary"}, ValueError, "'binary', 'gray'"),
        (np.eye(3), {"levels": 1}, ValueError, "at least 2"),
        (np.eye(3), {"levels": [3, 0]}, ValueError, "at least 1"),
        (np.eye(1), {"levels": []}, ValueError, "at least 2 states"),
        (np.eye(3), {"levels": 3.0}, TypeError, "integer"),
        (np.eye(3), {"levels": "3"}, TypeError, "integer"),
        (np.eye(6), {"levels": {2, 3}}, TypeError, "list"),
        (np.ones((243, 243)), {"levels": 3, "max_bytes": 10**6}, ValueError, "Encoding.*max_bytes"),
        (HUGE, {"levels": 3}, jp.DecompositionError, "max_bytes"),
        (ORACLE, {"levels": 4}, ValueError, "stored matrices"),
    ],
)
def test_refusals(source, options, error, cause):
    with pytest.raises(error, match=cause):
        jp.decompose(source, **options)


def test_refusals_elsewhere():
    with pytest.raises(ValueError, match="max_bytes"):
        jp.coefficients(HUGE, ["I" * 60], levels=3)
    with pytest.raises(ValueError, match="stored matrices"):
        jp.decompose_batch(jax.tree.map(lambda a: a[None], ORACLE), levels=4, max_terms=1)


def test_qutip_operators_bring_their_levels():
    qutip = pytest.importorskip("qutip")
    for levels, encoding in itertools.product([(3, 2), (2, 3), (4, 2)], ENCODINGS):
        matrix, encoded = random_operator(levels, encoding)
        operator = qutip.Qobj(matrix, dims=[list(levels)] * 2).to("CSR")
        found = jp.decompose(operator, encoding=encoding).terms
        truth.assert_same_terms(found, truth.by_traces(encoded))
    assert "2 sites of 3 levels" in repr(jp.decompose(qutip.qeye(9), levels=3))
    for unclear in [qutip.enr_identity([3, 3], 2), qutip.Qobj(np.eye(6), dims=[[2, 3], [3, 2]])]:
        with pytest.raises(ValueError, match="levels="):
            jp.decompose(unclear)
