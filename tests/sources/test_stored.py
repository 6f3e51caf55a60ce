"""Stored matrices and the exact transform."""

import copy
import pickle

import jax
import jax.numpy as jnp
import models
import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
import truth
from jax.experimental import sparse as jax_sparse
from truth import assert_same_terms

import jax_sparse_pauli as jp

TERMS = {"XYZIY": 2 - 1j, "YYYYY": 3j, "IIZZI": -1.0, "XXIIX": 4.0, "YIIII": 1.0}
MATRIX = truth.dense(TERMS)
MODES = [{}, {"method": "sparse"}, {"method": "sparse", "verify": "sample"}]


def messy_csr(matrix):
    """Unsorted, with every entry split in two, and with explicit zeros."""
    size = len(matrix)
    data = np.hstack([matrix[:, ::-1] / 4, 3 * matrix / 4]).ravel()
    columns = np.tile(np.r_[size - 1 : -1 : -1, :size], size)
    return scipy.sparse.csr_array((data, columns, np.arange(size + 1) * 2 * size))


def read_only(matrix):
    matrix = matrix.copy()
    matrix.flags.writeable = False
    return matrix


FORMS = {
    "C": np.array,
    "Fortran": np.asfortranarray,
    "strided": lambda m: np.kron(m, np.ones((2, 2)))[::2, ::2],
    "reversed": lambda m: m[::-1, ::-1].copy()[::-1, ::-1],
    "big-endian": lambda m: m.astype(">c16"),
    "long double": lambda m: m.astype(np.clongdouble),
    "objects": lambda m: m.astype(object),
    "read-only": read_only,
    "lists": lambda m: m.tolist(),
    "JAX": jnp.asarray,
    "BCOO": lambda m: jax_sparse.BCOO.fromdense(m, nse=200),
    "BCSR": lambda m: jax_sparse.BCSR.fromdense(m),
    "messy CSR": messy_csr,
    "messy COO": lambda m: messy_csr(m).tocoo(),
    "operator": lambda m: scipy.sparse.linalg.LinearOperator(m.shape, m.dot, dtype=m.dtype),
    **{
        f"{name}_{kind}": getattr(scipy.sparse, f"{name}_{kind}")
        for name in ("csr", "csc", "coo", "bsr", "dia", "dok", "lil")
        for kind in ("array", "matrix")
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_terms(form):
    source = FORMS[form](MATRIX)
    for options in MODES:
        assert_same_terms(jp.decompose(source, **options).terms, TERMS)
    assert jp.verify(source, TERMS)
    named = jp.coefficients(source, ["YYYYY", "ZZZZZ", "XYZIY", "YYYYY"])
    np.testing.assert_allclose(named, [3j, 0, 2 - 1j, 3j], atol=1e-14)
    table = np.asarray(jp.dense_coefficients(source))
    assert (table[0b11001, 0b01101], np.count_nonzero(table)) == (2 - 1j, 5)


@pytest.mark.parametrize("form", ["messy CSR", "messy COO", "C"])
def test_the_input_is_never_changed(form):
    source = FORMS[form](MATRIX)
    before = copy.deepcopy(source)
    for options in MODES:
        jp.decompose(source, **options)
    jp.coefficients(source, ["IIIII"])
    for name in ("data", "indices", "indptr", "coords"):
        if hasattr(source, name):
            assert pickle.dumps(np.array(getattr(source, name))) == pickle.dumps(
                np.array(getattr(before, name))
            )


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int64, np.float16, jnp.bfloat16, np.float32])
def test_every_dtype(dtype):
    terms = {"XII": 0.5, "XZZ": 0.5, "IIX": 1}
    matrix = truth.dense(terms).real.astype(dtype)
    for options in MODES:
        assert_same_terms(jp.decompose(matrix, **options).terms, terms)
    assert_same_terms(jp.decompose(jnp.asarray(matrix)).terms, terms)


def family(name, n):
    generator, size = np.random.default_rng(n), 2**n
    real = generator.normal(size=(size, size))
    dense = real + 1j * generator.normal(size=(size, size))
    return {
        "dense": dense,
        "Hermitian": dense + dense.conj().T,
        "real": real,
        "integer": generator.integers(-9, 9, (size, size)),
        "diagonal": np.diag(dense[0]),
        "permutation": np.eye(size)[generator.permutation(size)],
        "banded": np.triu(np.tril(dense, 2), -1),
    }[name]


FAMILIES = ["dense", "Hermitian", "real", "integer", "diagonal", "permutation", "banded"]


@pytest.mark.parametrize("name", FAMILIES)
def test_agreement_with_traces(name):
    matrix = family(name, 3)
    for source in (matrix, scipy.sparse.csr_array(matrix)):
        for options in MODES:
            assert_same_terms(jp.decompose(source, **options).terms, truth.by_traces(matrix))


@pytest.mark.parametrize("name", FAMILIES)
def test_agreement_with_qiskit(name):
    info = pytest.importorskip("qiskit.quantum_info")
    matrix = family(name, 7)
    theirs = info.SparsePauliOp.from_operator(matrix, atol=1e-13, rtol=1e-13).to_list()
    assert_same_terms(jp.decompose(matrix).terms, dict(theirs))


def test_hermitian_matrices_have_real_coefficients():
    matrix = family("Hermitian", 9)
    assert not jp.decompose(matrix).terms.coeffs.imag.any()
    assert not jp.dense_coefficients(matrix).imag.any()
    assert not jp.coefficients(matrix, models.random_terms(0, 9, 20)).imag.any()
    assert not jax.jit(jp.dense_coefficients)(jnp.asarray(matrix)).imag.any()


@pytest.mark.parametrize("name", ["dense", "real"])
@pytest.mark.parametrize("n", [1, 2, 5, 9])
def test_dense_coefficients_are_traces(name, n):
    matrix = family(name, n)
    labels = ["Y" * n, *models.random_terms(n, n, 4)]
    strings = jp.PauliSum.from_dict(dict.fromkeys(labels, 1))
    x, z = (part @ 2 ** np.arange(n)[::-1] for part in (strings.x, strings.z))
    expected = [np.sum(truth.kron(label).T * matrix) / 2**n for label in strings.labels()]
    for source in (matrix, np.asfortranarray(matrix), scipy.sparse.csc_array(matrix)):
        np.testing.assert_allclose(jp.dense_coefficients(source)[x, z], expected, atol=1e-14)
    for function in (jp.dense_coefficients, jax.jit(jp.dense_coefficients)):
        np.testing.assert_allclose(function(jnp.asarray(matrix))[x, z], expected, atol=1e-6)


@pytest.mark.parametrize("options", MODES[:2])
def test_matrices_that_break_the_promise_come_out_complete(options):
    laplacian = scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(1024, 1024))
    lone = scipy.sparse.coo_array(([1.0], ([700], [700])), shape=(1024, 1024))
    for matrix in (laplacian, lone):
        for source in (matrix, matrix.toarray()):
            terms = jp.decompose(source, **options).terms
            assert len(terms) == 1024
            np.testing.assert_allclose(terms.to_dense(), matrix.toarray(), atol=1e-13)


SIXTEEN = models.random_terms(0, 16, 32)


@pytest.mark.parametrize("dtype", [np.complex128, np.complex64])
def test_one_odd_entry_is_never_missed(dtype):
    matrix = truth.sparse(SIXTEEN).astype(dtype)
    result = jp.decompose(matrix)
    assert_same_terms(result.terms, SIXTEEN, rtol=1e-11 if dtype == np.complex128 else 1e-6)
    assert (result.method, result.certified_terms) == ("sparse", np.inf)
    matrix.data[123_456] += 1e-3
    assert len(jp.decompose(matrix).terms) > 2**14
    assert not jp.decompose(matrix, max_terms=32, throw=False).ok
    assert not jp.verify(matrix, SIXTEEN)
    matrix.data[123_456] = np.nan
    with pytest.raises(ValueError, match=rf"NaN\) in row {matrix.tocoo().row[123_456]}\."):
        jp.decompose(matrix)


@pytest.mark.parametrize("name", ["lih_sto3g", "h2o_sto3g"])
def test_molecular_matrices_in_double_precision_without_x64(name):
    terms = truth.molecule(name)
    matrix = jp.PauliSum.from_dict(terms).to_scipy().real
    for options in MODES:
        assert_same_terms(jp.decompose(matrix, **options).terms, terms)
    assert not jax.config.jax_enable_x64


@pytest.mark.parametrize("options", MODES)
@pytest.mark.parametrize("scale", [1, 1e-200, 1e200])
def test_the_cut_off_is_relative(options, scale):
    terms = {"XZIIYI": scale, "IZZXII": 1e-9 * scale}
    dust = 7e-18 * scale * np.random.default_rng(0).choice([-1, 0, 1], (64, 64))
    assert_same_terms(jp.decompose(truth.dense(terms) + dust, **options).terms, terms)


def test_sampling_reads_few_rows_of_a_mapped_file(tmp_path):
    terms = models.random_terms(1, 11, 10)
    np.save(tmp_path / "matrix.npy", truth.sparse(terms).toarray())
    mapped = np.load(tmp_path / "matrix.npy", mmap_mode="r")
    result = jp.decompose(mapped, max_terms=10, verify="sample")
    assert_same_terms(result.terms, terms)
    assert result.stats.row_queries < 400
    assert jp.decompose(mapped).method == "sparse"


def test_auto_goes_straight_to_the_exact_transform_or_falls_back_early():
    assert jp.decompose(MATRIX).stats == (32, 0)
    result = jp.decompose(family("real", 10))
    assert (result.method, len(result.terms)) == ("exact", 4**10)
    assert result.stats.row_queries < 1.1 * 1024


@pytest.mark.parametrize("form", ["C", "csr_array", "csc_array", "coo_array", "operator", "BCOO"])
@pytest.mark.parametrize("shape", [(3, 3), (2, 7), (5, 1), (1, 1)])
def test_padding(form, shape):
    matrix = np.arange(1.0, 1 + np.prod(shape)).reshape(shape)
    size = max(2 ** int(np.ceil(np.log2(max(shape)))), 2)
    padded = np.pad(matrix, [(0, size - side) for side in shape])
    with pytest.raises(ValueError, match=rf"\({shape[0]}, {shape[1]}\).*pad=True"):
        jp.decompose(FORMS[form](matrix))
    for options in MODES:
        result = jp.decompose(FORMS[form](matrix), pad=True, **options)
        assert_same_terms(result.terms, truth.by_traces(padded))


@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        ([], "empty"),
        (np.zeros((0, 0)), "empty"),
        ([[1, 2], [3]], "ragged"),
        ([["a", "b"], ["c", "d"]], "numeric"),
        ([[1, None], [0, 1]], "numeric"),
        (np.ones(4), "two dimensions"),
        ([[1, 0], [np.inf, 1]], r"infinity\) in row 1"),
        (jnp.array([[1, 0], [np.nan, 1]]), r"NaN\) in row 1"),
        (scipy.sparse.csc_array([[1, 0], [np.nan, 1]]), r"NaN\) in column 0"),
        (np.ma.masked_equal(np.eye(2), 0), "masked"),
    ],
)
@pytest.mark.parametrize("function", [jp.decompose, jp.dense_coefficients])
def test_bad_matrices_are_refused_by_cause(function, matrix, words):
    with pytest.raises((ValueError, TypeError), match=words):
        function(matrix)


def test_a_result_too_large_to_hold_is_refused():
    huge = scipy.sparse.coo_array(([1.0], ([5], [5])), shape=(2**30, 2**30))
    for options in ({}, {"method": "exact"}, {"method": "sparse"}):
        with pytest.raises(jp.DecompositionError, match=r"2\^30.*(Raise|higher) max_bytes"):
            jp.decompose(huge, **options)
    assert jp.coefficients(huge, ["I" * 29 + "Z"]) == -(2.0**-30)
    assert jp.decompose(scipy.sparse.coo_array((2**40, 2**40))).terms.to_dict() == {}
    with pytest.raises(jp.DecompositionError, match="more than 3,571 terms"):
        jp.decompose(family("real", 6), max_bytes=10**5)
    with pytest.raises(ValueError, match=r"4\^30"):
        jp.dense_coefficients(huge)


def test_very_many_thin_slices_are_not_all_transformed():
    size = 2**18
    columns = np.random.default_rng(0).permutation(size)
    matrix = scipy.sparse.csr_array((np.ones(size), (np.arange(size), columns)))
    with pytest.raises(jp.DecompositionError, match="more terms than max_terms"):
        jp.decompose(matrix, max_terms=100, method="exact")
    result = jp.decompose(matrix, atol=0.1)
    assert (len(result.terms), result.residual) == (0, pytest.approx(1))
