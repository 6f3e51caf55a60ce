"""`rtol` and `largest` where the matrix is read in full, against coefficients found by traces."""

import functools
import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse.linalg
import truth
from jax.experimental import sparse as jax_sparse

import jax_sparse_pauli as jp
from jax_sparse_pauli._solvers.exact import tiles, truncate
from jax_sparse_pauli._sources import dense

N = 4
PLACES = 2 ** np.arange(N)[::-1]
COLUMNS = np.arange(2**N)[:, None] & PLACES > 0


def decaying(seed, n_qubits=N, dtype=complex):
    """A matrix whose coefficients span several orders of magnitude."""
    generator, size = np.random.default_rng(seed), 2**n_qubits
    weights = generator.normal(size=(size, size, 2)).view(complex)[..., 0]
    weights *= 10 ** generator.uniform(-5, 0, weights.shape)
    slices, rows = weights @ scipy.linalg.hadamard(size), np.arange(size)
    matrix = slices[rows[:, None] ^ rows, rows[:, None]]
    return (matrix if np.dtype(dtype).kind == "c" else matrix.real).astype(dtype)


def sizes_of(matrix):
    """All coefficients' sizes, falling, from a product with the Hadamard matrix."""
    rows = np.arange(len(matrix))
    slices = matrix.astype(complex)[rows, rows ^ rows[:, None]]
    return np.sort(abs(slices @ scipy.linalg.hadamard(len(rows))).ravel())[::-1] / len(rows)


def check(result, matrix, rtol=None, largest=None, slack=1e-9):
    sizes, terms = sizes_of(matrix), result.terms.to_dict()
    errors = np.sqrt(np.append(np.cumsum(sizes[::-1] ** 2)[::-1], 0))
    fewest = (errors > rtol * errors[0]).sum() if rtol else (sizes > 1e-13).sum()
    assert len(terms) == min(fewest, largest or fewest)
    assert result.ok == (not rtol or len(terms) == fewest)
    difference, close = matrix - truth.dense(terms), {"rel": slack, "abs": slack * errors[0]}
    assert np.linalg.norm(difference) / len(matrix) ** 0.5 == pytest.approx(
        errors[len(terms)], **close
    )
    assert result.residual == pytest.approx(errors[len(terms)], **close)
    assert result.peak == pytest.approx(abs(difference).max(), **close)
    assert result._one_norm == pytest.approx(sizes[len(terms) :].sum(), **close)
    assert sizes[len(terms) :].max(initial=0) <= result.cutoff * (1 + slack)
    assert result.method == "exact" and result.certified_terms == (np.inf if result.ok else 0)


def rule(row, matrix):
    return COLUMNS, matrix[row @ PLACES]


def mapped(matrix, path):
    np.save(path / "matrix.npy", matrix)
    return np.load(path / "matrix.npy", mmap_mode="r")


SOURCES = {
    "dense": np.asarray,
    "by columns": np.asfortranarray,
    "CSR": scipy.sparse.csr_array,
    "CSC": scipy.sparse.csc_array,
    "LinearOperator": scipy.sparse.linalg.aslinearoperator,
    "Python rule": lambda matrix: jp.HostOracle(lambda row: dict(enumerate(matrix[row])), N),
    "rule": lambda matrix: jp.RowOracle(rule, N, (matrix,)),
    "rule by columns": lambda matrix: jp.RowOracle(rule, N, (matrix.T,), by="column"),
}
GOALS = [{"rtol": 0.3}, {"rtol": 1e-4}, {"largest": 7}, {"largest": 999}]
GOALS += [{"rtol": 0.1, "largest": 3}, {"rtol": 0.1, "largest": 200}]


@pytest.mark.parametrize("source", SOURCES)
def test_each_source_gives_the_optimum(source):
    for seed, goal in enumerate(GOALS[:3] if "rule" in source else GOALS):
        matrix = decaying(seed, dtype=[complex, float][seed == 4])
        check(jp.decompose(SOURCES[source](matrix), throw=False, **goal), matrix, **goal)


@pytest.mark.parametrize("convert", [np.asarray, jax_sparse.BCOO.fromdense])
def test_a_matrix_on_several_devices(convert, x64):
    matrix = decaying(0)
    with jax.set_mesh(None):
        result = jp.decompose(convert(matrix), rtol=0.01, devices=jax.devices())
    check(result, matrix, rtol=0.01)


@pytest.mark.parametrize("goal", GOALS)
def test_many_tiles_and_too_little_room_at_first(goal, monkeypatch, tmp_path):
    monkeypatch.setattr(tiles, "HOST_TILE_ENTRIES", 64)
    monkeypatch.setattr(truncate, "_FIRST_ROOM", 2)
    matrix = decaying(1, n_qubits=5)
    check(jp.decompose(mapped(matrix, tmp_path), throw=False, **goal), matrix, **goal)


def test_a_norm_that_is_judged_too_high_costs_only_a_pass(monkeypatch):
    monkeypatch.setattr(dense, "sampled_norm", lambda *_: 1e6)
    check(jp.decompose(matrix := decaying(4), rtol=0.01), matrix, rtol=0.01)


@pytest.mark.parametrize("fit", [{"pad": True}, {"levels": [3, 3]}])
def test_a_matrix_that_is_padded_or_encoded(fit):
    matrix = decaying(6)[:9, :9]
    on_qubits = truth.dense(jp.decompose(matrix, **fit).terms.to_dict())
    for source in matrix, scipy.sparse.csr_array(matrix):
        check(jp.decompose(source, rtol=0.1, **fit), on_qubits, rtol=0.1)
    check(jp.decompose_batch([matrix], rtol=0.1, **fit)[0], on_qubits, rtol=0.1)


def test_a_few_terms_are_kept_without_holding_all():
    matrix = np.random.default_rng(0).normal(size=(2048, 2048)) + 1e4 * np.eye(2048)
    for goal in [{"largest": 1}, {"rtol": 0.01}]:
        tracemalloc.start()
        result = jp.decompose(matrix, **goal)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert result.terms.labels() == ["I" * 11] and peak < matrix.nbytes


@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.complex64, np.int32, bool])
def test_the_residual_is_that_of_the_terms_in_their_dtype(dtype):
    matrix = 100 * decaying(2, dtype=complex if dtype is np.complex64 else float)
    matrix = matrix > 0 if dtype is bool else matrix.astype(dtype)
    for rtol in (0.1, 1e-7):
        result = jp.decompose(matrix, rtol=rtol)
        error = np.linalg.norm(matrix - truth.dense(result.terms.to_dict()))
        assert error <= rtol * np.linalg.norm(matrix.astype(complex))
        assert result.residual == pytest.approx(error / 4, rel=1e-6, abs=1e-12)


@pytest.mark.parametrize("scale", [1e-300, 1, 1e300])
def test_a_sparse_matrix_gives_its_exact_terms_at_a_tiny_rtol(scale):
    terms = {"XYZI": 0.3 * scale, "ZZZZ": -0.7j * scale, "IIIY": 1e-9 * scale, "IZII": scale / 3}
    for goal in [{"rtol": 1e-13}, {"largest": 50}]:
        truth.assert_same_terms(jp.decompose(truth.dense(terms), **goal).terms, terms)


@pytest.mark.parametrize("zero", [np.zeros((4, 4)), scipy.sparse.csr_array((4, 4))])
def test_zero_has_no_terms(zero):
    for result in jp.decompose(zero, rtol=0.1), jp.decompose_batch([zero], largest=2)[0]:
        assert result.ok and not result.terms.to_dict() and result.residual == result.peak == 0
        assert "Relative error 0," in str(result)


def test_of_equal_terms_the_first_are_kept():
    spike = np.diag(np.eye(8)[0])
    expected = dict.fromkeys(["III", "IIZ", "IZI"], 1 / 8)
    assert jp.decompose(spike, largest=3).terms.to_dict() == expected
    assert jax.jit(functools.partial(jp.decompose, largest=3))(spike).terms.to_dict() == expected
    assert len(jp.decompose(spike, rtol=0.5).terms) == 6


@pytest.mark.parametrize(
    ("goal", "status", "advice"),
    [
        ({"rtol": 1e-3, "largest": 5}, "TOO_MANY_TERMS", "Raise that limit, or rtol"),
        ({"rtol": 1e-3, "max_terms": 5}, "TOO_MANY_TERMS", "Raise that limit, or rtol"),
        ({"rtol": 1e-9}, "TOO_NOISY", "double precision"),
        ({"rtol": 1e-5, "max_bytes": 2000}, "MEMORY_LIMIT", "Raise max_bytes, or rtol"),
        ({"largest": 200, "max_bytes": 2000}, "MEMORY_LIMIT", "lower largest"),
    ],
)
def test_a_failure_carries_the_best_terms_and_their_error(goal, status, advice):
    matrix = decaying(3, dtype=np.float32)
    with pytest.raises(jp.DecompositionError, match=advice) as caught:
        jp.decompose(matrix, **goal)
    result = caught.value.result
    assert result.status.name == status and "atol" not in result.message
    error = np.linalg.norm(matrix - truth.dense(result.terms.to_dict())) / np.linalg.norm(matrix)
    assert result.message.count("relative error of") == 1
    quoted = float(result.message.split("relative error of ")[1].split(". ")[0])
    assert error <= quoted <= 1.1 * error


@pytest.mark.parametrize("goal", GOALS)
def test_batches_on_the_host(goal):
    stack = np.stack([decaying(seed) for seed in range(3)] + [np.diag(np.arange(16.0) ** 2.5)])
    listed = [scipy.sparse.csr_array(matrix) for matrix in stack]
    for sources in stack, scipy.sparse.coo_array(stack), listed:
        result = jp.decompose_batch(sources, throw=False, **goal)
        for number, matrix in enumerate(stack):
            check(result[number], matrix, **goal)


def test_a_member_that_is_not_finite_fails_alone():
    stack = np.stack([decaying(0), np.full((16, 16), np.nan)])
    traced = jax.jit(functools.partial(jp.decompose_batch, largest=4))
    for result in jp.decompose_batch(stack, largest=4, throw=False), traced(stack):
        assert result.status.tolist() == [jp.Status.OK, jp.Status.NON_FINITE]
        check(result[0], stack[0], largest=4, slack=1e-5)


@pytest.mark.parametrize("source", ["dense", "rule"])
def test_compiled_batches_and_vmap(source, x64):
    stack, goal = np.stack([decaying(seed) for seed in range(4)]), {"rtol": 0.2, "largest": 28}
    sources, options = SOURCES[source](stack), goal | {"throw": False}
    with jax.set_mesh(None):
        sharded = jp.decompose_batch(sources, devices=jax.devices(), **options)
    for result in sharded, jax.vmap(functools.partial(jp.decompose, **options))(sources):
        assert 0 < result.ok.sum() < 4
        for number, matrix in enumerate(stack):
            check(result[number], matrix, **goal)


@pytest.mark.parametrize("convert", [jnp.asarray, jax_sparse.BCOO.fromdense])
def test_many_tiles_under_jit_and_strict_settings(convert, monkeypatch):
    monkeypatch.setattr(tiles, "_DEVICE_TILE_ENTRIES", 256)
    monkeypatch.setattr(tiles, "_MOST_LISTED_TILE_ENTRIES", 256)
    source = convert(matrix := decaying(5, n_qubits=5, dtype=np.complex64))
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        result = jax.jit(functools.partial(jp.decompose, largest=9))(source)
    check(result, matrix, largest=9, slack=1e-5)


@pytest.mark.parametrize("source", ["dense", "rule"])
def test_the_derivative_holds_the_strings_fixed(source, x64):
    matrix, change = decaying(0), decaying(1)

    def energy(step):
        terms = jp.decompose(moved(step), largest=5).terms
        return (abs(terms.coeffs) ** 2).sum()

    def moved(step):
        return (
            matrix + step * change if source == "dense" else SOURCES[source](matrix + step * change)
        )

    before, slopes = truth.by_traces(matrix), truth.by_traces(change)
    kept = sorted(before, key=lambda label: -abs(before[label]))[:5]
    expected = sum(2 * (before[label].conjugate() * slopes[label]).real for label in kept)
    assert jax.grad(energy)(0.0) == pytest.approx(expected, rel=1e-10)
