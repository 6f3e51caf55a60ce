"""`dense_coefficients(matrix, out=)`."""

import mmap
import sys
import tempfile

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg
import sites
import truth
from numpy.lib.format import open_memmap
from numpy.lib.stride_tricks import as_strided
from numpy.testing import assert_allclose, assert_array_equal

import jax_sparse_pauli as jp
from jax_sparse_pauli._solvers.exact import coefficients as exact


def random_matrix(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)).view(complex)[..., 0]


def table_of(matrix):
    """tr(P M) / 2^n by SciPy's Hadamard matrix."""
    size = matrix.shape[-1]
    rows, x = np.arange(size), np.arange(size)[:, None]
    phases = np.array([1, 1j, -1, -1j])[np.bitwise_count(x & rows) % 4]
    return matrix[..., rows, rows ^ x] @ scipy.linalg.hadamard(size, float) * phases / size


def dirty(*shape, dtype=complex):
    return np.full(shape, 7 + 7j, dtype)


def test_the_reference_agrees_with_kronecker_products():
    table = table_of(truth.dense({"XZ": 2, "YI": 3j, "YY": 5}))
    assert_allclose(table[[2, 2, 3], [1, 2, 3]], [2, 3j, 5])


@pytest.mark.parametrize("size", [2, 64, 512])
@pytest.mark.parametrize("order", ["C", "F", "strided", "reversed", "swapped"])
def test_over_the_matrix_itself(size, order):
    matrix = random_matrix(size, 2 * size)[:, ::2]
    matrix = {
        "C": matrix.copy(),
        "F": matrix.copy("F"),
        "strided": matrix,
        "reversed": matrix.copy()[::-1],
        "swapped": matrix.astype(">c16"),
    }[order]
    expected = table_of(matrix)
    assert jp.dense_coefficients(matrix, out=matrix) is matrix
    assert_allclose(matrix, expected, atol=1e-14)


@pytest.mark.parametrize("dtype", [complex, np.complex64, float, np.float16, int])
def test_from_one_file_to_another_past_max_bytes(tmp_path, dtype):
    matrix = 9 * random_matrix(256, 256)
    matrix = (matrix if np.dtype(dtype).kind == "c" else matrix.real).astype(dtype)
    np.save(tmp_path / "m.npy", matrix)
    single = dtype in (np.complex64, np.float16)
    out = open_memmap(tmp_path / "t.npy", "w+", np.complex64 if single else complex, matrix.shape)
    assert jp.dense_coefficients(np.load(tmp_path / "m.npy", "r"), out, max_bytes=2**16) is out
    assert_allclose(np.load(tmp_path / "t.npy"), table_of(matrix), atol=1e-6 if single else 1e-13)


def test_two_maps_of_one_file(tmp_path):
    np.save(path := tmp_path / "m.npy", matrix := random_matrix(256, 256))
    with pytest.raises(ValueError, match="overlaps"):
        jp.dense_coefficients(np.load(path, "r").T, np.load(path, "r+"))
    jp.dense_coefficients(np.load(path, "r"), np.load(path, "r+"))
    assert_allclose(np.load(path), table_of(matrix), atol=1e-14)


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux tells what is mapped where")
def test_two_maps_of_a_file_without_a_name():
    with tempfile.TemporaryFile() as file:
        first = np.memmap(file, complex, "w+", shape=(256, 128))
        second = np.frombuffer(mmap.mmap(file.fileno(), 0), complex).reshape(256, 128)
    first[:128] = matrix = random_matrix(128, 128)
    with pytest.raises(ValueError, match="overlaps"):
        jp.dense_coefficients(first[:128], second[8:136])
    for out in [second[128:], second[:128]]:
        assert_allclose(jp.dense_coefficients(first[:128], out), table_of(matrix), atol=1e-14)


def test_views_of_one_array_that_are_apart_or_the_same():
    wide, square = random_matrix(128, 256), random_matrix(8, 8)
    for matrix, out in [
        (wide[:, :128], wide[:, 128:]),
        (wide[:, ::2], wide[:, 1::2]),
        (square[None], square.reshape(1, 8, 8)),
    ]:
        expected = table_of(matrix)
        assert_allclose(jp.dense_coefficients(matrix, out), expected, atol=1e-14)


def test_a_batch_of_many_short_rows_is_transformed_together(monkeypatch):
    calls, spectrum = [], exact.spectrum
    monkeypatch.setattr(exact, "spectrum", lambda table: calls.append(table) or spectrum(table))
    stack = random_matrix(2, 50, 4, 4).swapaxes(0, 1)
    expected = table_of(stack)
    assert_allclose(jp.dense_coefficients(stack, stack), expected, atol=1e-14)
    assert len(calls) == 1


@pytest.mark.parametrize("shape", [(8, 8), (2, 8, 8)])
def test_an_interrupted_call_says_that_the_matrix_is_lost(monkeypatch, shape):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(exact, "spectrum", interrupt)
    with pytest.raises(KeyboardInterrupt) as caught:
        jp.dense_coefficients(matrix := random_matrix(*shape), matrix)
    assert "partly written" in caught.value.__notes__[0]


@pytest.mark.skipif(np.finfo(np.longdouble).maxexp <= 1024, reason="No wider type than a double")
@pytest.mark.parametrize("shape", [(4, 4), (3, 4, 4)])
def test_a_long_double_past_the_range_of_the_result_is_refused(shape):
    matrix, out = np.ones(shape, np.longdouble), dirty(*shape)
    matrix.flat[-1] = np.longdouble("1e400")
    with pytest.raises(ValueError, match="non-finite"):
        jp.dense_coefficients(matrix, out)
    assert (out == 7 + 7j).all()


TERMS = {"XIZ": 0.5, "YYI": -2.0, "IZY": 0.25j}
FEW_SLICES = truth.dense(TERMS)


@pytest.mark.parametrize(
    "source",
    [
        FEW_SLICES.tolist(),
        scipy.sparse.csc_array(FEW_SLICES),
        scipy.sparse.linalg.aslinearoperator(FEW_SLICES),
        jp.HostOracle(lambda row: enumerate(FEW_SLICES[row]), 3),
        jp.PauliSum.from_dict(TERMS),
    ],
    ids=lambda source: type(source).__name__,
)
def test_other_sources_leave_nothing_of_what_out_held(source):
    assert_allclose(jp.dense_coefficients(source, dirty(8, 8)), table_of(FEW_SLICES), atol=1e-15)


def test_a_hermitian_matrix_has_real_coefficients():
    half = random_matrix(128, 128)
    assert not jp.dense_coefficients(half + half.conj().T, half).imag.any()


def test_padded_and_encoded():
    matrix = random_matrix(3, 3)
    found = jp.dense_coefficients(matrix, dirty(4, 4), pad=True)
    assert_allclose(found, table_of(np.pad(matrix, (0, 1))))
    found = jp.dense_coefficients(matrix, dirty(4, 4), levels=3, encoding="gray")
    assert_allclose(found, table_of(sites.on_qubits(matrix, "gray")))


@pytest.mark.parametrize("shape", [(2, 3, 4, 4), (5, 256, 256), (2, 1024, 1024)])
def test_a_batch_over_itself_unless_its_last_member_is_flawed(shape):
    stack = random_matrix(*shape)
    flawed = stack.copy()
    flawed.flat[-1] = np.nan
    with pytest.raises(ValueError, match="NaN") as caught:
        jp.dense_coefficients(flawed, flawed)
    assert f"member {', '.join(str(n - 1) for n in shape[:-2])} " in caught.value.__notes__[0]
    assert_array_equal(flawed.flat[:-1], stack.flat[:-1])
    expected = table_of(stack[-1])
    assert_allclose(jp.dense_coefficients(stack, stack)[-1], expected, atol=1e-14)


def test_a_sparse_batch():
    stack = np.stack([FEW_SLICES, 0 * FEW_SLICES])
    found = jp.dense_coefficients(scipy.sparse.coo_array(stack), dirty(2, 8, 8))
    assert_allclose(found, table_of(stack))


@pytest.mark.parametrize("flaw", [np.nan, -np.inf, complex(0, np.inf)])
def test_a_matrix_that_is_not_finite_is_left_as_it_was(flaw):
    matrix = random_matrix(512, 512)
    matrix[511, 3] = flaw
    before, out = matrix.copy(), dirty(512, 512)
    for target in [matrix, out]:
        with pytest.raises(ValueError, match=r"non-finite.*row 511"):
            jp.dense_coefficients(matrix, target)
    assert_array_equal(matrix, before)
    assert (out == 7 + 7j).all()


def test_refusals_write_nothing():
    both = random_matrix(12, 8)
    matrix, real = both[:8], np.ones((8, 8))
    empty_first = scipy.sparse.coo_array(np.stack([0 * real, real]))
    for source, out, options, error, cause in [
        (matrix, dirty(4, 4), {}, ValueError, r"shape \(8, 8\)"),
        (matrix, dirty(64), {}, ValueError, r"shape \(8, 8\)"),
        (matrix, dirty(8, 8, dtype=np.complex64), {}, ValueError, "dtype complex128"),
        (real, real, {}, ValueError, "dtype complex128.*float64"),
        (matrix, np.frombuffer(bytes(1024), complex).reshape(8, 8), {}, ValueError, "read-only"),
        (matrix, as_strided(dirty(64), (8, 8), (64, 16)), {}, ValueError, "axes of out overlap"),
        (matrix, np.broadcast_arrays(dirty(8), real)[0], {}, ValueError, "axes of out overlap"),
        (empty_first, dirty(2, 8, 8), {"max_bytes": 100}, ValueError, "max_bytes"),
        (matrix, jnp.zeros((8, 8), np.complex64), {}, TypeError, "NumPy array"),
        (matrix, matrix.T, {}, ValueError, "overlaps"),
        (matrix, both[4:], {}, ValueError, "overlaps"),
        (matrix.real, matrix, {}, ValueError, "overlaps"),
        (matrix, matrix, {"max_bytes": 100}, ValueError, "max_bytes"),
    ]:
        before = np.array(out)
        with pytest.raises(error, match=cause):
            jp.dense_coefficients(source, out, **options)
        assert_array_equal(out, before)
    with pytest.raises(TypeError, match="under jit"):
        jax.jit(lambda m: jp.dense_coefficients(m, dirty(8, 8)))(real)
