"""Products, joined and moved qubits, sparse labels, mixed states and groups, against matrices."""

import functools
import itertools
import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse
import truth
from jax.experimental.sparse import BCOO
from sums import close, drawn, matrix, numbers, strings_of

import jax_sparse_pauli as jp
from jax_sparse_pauli import PauliSum
from jax_sparse_pauli._algebra import arithmetic, product

SQUARES = [lambda a, b: (a @ b).simplify(), PauliSum.product]


def peak_bytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def stencil(size):
    return scipy.sparse.diags([-0.7, 2.3, -1.1], [-1, 0, 1], shape=(size, size))


@pytest.mark.parametrize("times", SQUARES, ids=["simplify", "product"])
@pytest.mark.parametrize("scale", [1, 1e-100, 1e100])
def test_repeats_that_cancel_leave_no_term(times, scale):
    a = scale * jp.decompose(stencil(16)).terms
    expected = truth.by_traces((stencil(16).T @ stencil(16)).toarray())
    assert len(expected) == 38
    truth.assert_same_terms(times(a.adjoint(), a) / scale**2, expected)


def test_a_molecule_commutes_with_its_number_of_electrons():
    energy = PauliSum.from_dict(truth.molecule("lih_sto3g"))
    number = PauliSum.from_dict({"I": 6, **{f"Z{j}": -0.5 for j in range(12)}}, 12)
    assert len((energy @ number - number @ energy).simplify()) == 0


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_only_rounding_cancels(dtype):
    def total(*values):
        strings = np.ones((len(values), 1), bool)
        return PauliSum(strings, strings, np.array(values, dtype)).simplify().coeffs.tolist()

    eps, tiny, huge = np.finfo(dtype).eps, np.finfo(dtype).smallest_subnormal, np.finfo(dtype).max
    assert total(1 + eps, -1) == []
    assert total(1 + 16 * eps, -1) == [16 * eps]
    assert total(tiny) == [tiny] and total(huge, -huge, huge) == [huge]
    assert total(np.inf, -1) == [np.inf]


@pytest.mark.parametrize("way", [lambda f: f, jax.jit], ids=["NumPy", "jit"])
def test_thousands_of_repeats_cancel(way):
    strings = np.zeros((3000, 1), bool)
    tenths = PauliSum(strings, strings, np.full(3000, 0.1 + 0.3j))
    assert not way(lambda a: (a - 3000 * a[:1]).simplify())(tenths).coeffs.any()


def test_a_thousand_pairs_cancel():
    """The identity receives 0.1² from each of 1,024 strings, and -3.2² from one more."""
    many = functools.reduce(PauliSum.tensor, [PauliSum.from_dict({"I": 1, "Z": 1})] * 10)
    a = PauliSum.from_dict({"X": 0.1}).tensor(many) + PauliSum.from_dict({"Y0": 3.2j}, 11)
    assert len(a.product(a)) == 1023


def test_a_string_that_cancels_keeps_its_derivative(x64):
    x = PauliSum.from_dict({"X": 1})

    def left(t, x):
        return (t * x + 0.2 * x - 0.3 * x).simplify().coeffs.sum()

    assert jax.value_and_grad(left)(0.1, x) == jax.jit(jax.value_and_grad(left))(0.1, x) == (0, 1)


@pytest.mark.parametrize("seed", range(12))
def test_the_product_is_that_of_the_matrices(seed, monkeypatch):
    monkeypatch.setattr(product, "_BUCKET_PAIRS", 64)
    n, batches = 1 + seed % 5, [((), ()), ((3,), ()), ((2, 1), (2,))][seed % 3]
    a, b = (drawn(2 * seed + i, n, 5 + 7 * seed + i, batches[i]) for i in range(2))
    a = a.hermitian() if seed % 2 else a
    close(matrix(a.product(b)), matrix(a) @ matrix(b))
    for atol in (0, 3):
        found, expected = a.product(b, atol), (a @ b).simplify(atol)
        close(found.coeffs, expected.coeffs)
        held = expected.coeffs != 0
        assert (found.x == expected.x)[held].all() and (found.z == expected.z)[held].all()


@pytest.mark.parametrize("n", [15, 16, 17, 33, 700])
def test_products_of_long_strings(n, monkeypatch):
    monkeypatch.setattr(product, "_BUCKET_PAIRS", 64)
    a, b, qubits = drawn(0, 4, 60), drawn(1, 4, 70), [n - 1, 0, n // 2, 3]
    expected = {
        truth.label(n, dict(zip(qubits, label, strict=True))): value
        for label, value in truth.by_traces(matrix(a) @ matrix(b)).items()
    }
    truth.assert_same_terms(a.on_qubits(qubits, n).product(b.on_qubits(qubits, n)), expected)


def test_a_product_keeps_the_kind_of_its_arrays_and_nan():
    a, empty = drawn(0, 2, 5), PauliSum.from_dict({}, 2)
    single = jax.device_put(a).product(jax.device_put(a))
    assert isinstance(single.coeffs, jax.Array) and single.coeffs.dtype == np.complex64
    close(matrix(single), matrix(a) @ matrix(a), 1e-5)
    assert a.product(empty).x.shape == empty.product(a).x.shape == (0, 2)
    assert np.isnan((a * np.nan).product(a, atol=1).coeffs).all() and len((a * np.nan).product(a))


def test_the_memory_of_a_product_follows_its_result():
    a = jp.decompose(stencil(512)).terms
    assert peak_bytes(lambda: a.adjoint().product(a)) < 8 * len(a) ** 2


def test_a_product_with_too_many_terms_is_refused_early():
    a = drawn(0, 40, 30_000)
    with pytest.raises(ValueError, match=r"about [\d,]{11} terms.*16 GiB.*atol"):
        a.product(drawn(1, 40, 30_000))


@pytest.mark.parametrize("n", [3, 12, 100])
def test_the_refusal_of_all_pairs_counts_their_peak(n, monkeypatch):
    counted, a = [], drawn(0, n, 600)
    monkeypatch.setattr(arithmetic, "check_fits", lambda n_bytes, *_: counted.append(n_bytes))
    assert peak_bytes(lambda: a @ a) == pytest.approx(counted[0], rel=0.05)


def permuted(dense, qubits):
    """The matrix whose qubit `qubits[i]` is qubit i of `dense`."""
    axes = np.argsort(qubits)
    return (
        dense.reshape([2] * 2 * len(axes)).transpose(*axes, *axes + len(axes)).reshape(dense.shape)
    )


@pytest.mark.parametrize("seed", range(8))
def test_tensor_on_qubits_transpose_and_hermitian(seed):
    n = 1 + seed % 3
    a, b = drawn(seed, n, 3 + seed), drawn(seed + 50, 1 + seed % 2, 4)
    A, order = matrix(a), np.random.default_rng(seed).permutation(n + 2)
    close(matrix(a.tensor(b)), np.kron(A, matrix(b)))
    close(matrix(a.on_qubits(order[:n], n + 2)), permuted(np.kron(A, np.eye(4)), order))
    close(matrix(a.transpose()), A.T)
    close(matrix(a.hermitian()), (A + A.conj().T) / 2)
    assert a.hermitian().transpose().tensor(b.hermitian()).coeffs.dtype == float


def chain(a, b, rho):
    """Every method that has a static shape."""
    joined = a.transpose().tensor(b.hermitian()).on_qubits([2, 0, 1], 3)
    return joined.product(joined).expectation(rho, density=True)


def dense_chain(A, B, rho):
    joined = permuted(jnp.kron(A.T, (B + B.conj().T) / 2), np.array([2, 0, 1]))
    return jnp.trace(joined @ joined @ rho)


@pytest.mark.parametrize("way", ["NumPy", "JAX", "jit", "vmap"])
def test_batches_and_transformations(way, x64):
    a, b, rho = drawn(0, 2, 4, (3,)), drawn(1, 1, 3), numbers(2, 3, 8, 8)
    run = {
        "NumPy": chain,
        "JAX": lambda *inputs: chain(*jax.device_put(inputs)),
        "jit": jax.jit(chain),
        "vmap": jax.jit(jax.vmap(chain, (0, None, 0))),
    }[way]
    with jax.numpy_rank_promotion("raise"):
        found = run(a, b, rho)
    assert isinstance(found, np.ndarray) == (way == "NumPy")
    close(found, jax.jit(jax.vmap(dense_chain, (0, None, 0)))(matrix(a), matrix(b), rho), 1e-10)


def test_derivatives_are_those_of_the_matrices(x64):
    a, b = drawn(0, 2, 4), drawn(1, 1, 3)

    def ours(p, q, rho):
        return abs(chain(PauliSum(a.x, a.z, p), PauliSum(b.x, b.z, q), rho))

    def dense(p, q, rho):
        A, B = jnp.tensordot(p, strings_of(a), 1), jnp.tensordot(q, strings_of(b), 1)
        return abs(dense_chain(A, B, rho))

    inputs = a.coeffs, b.coeffs, numbers(2, 8, 8)
    found, expected = (jax.jit(jax.grad(f, (0, 1, 2)))(*inputs) for f in (ours, dense))
    jax.tree.map(functools.partial(close, atol=1e-9), found, expected)


@pytest.mark.parametrize(("n", "k", "x_chance"), [(1, 9, 0.5), (3, 5, 0.5), (5, 300, 0.05)])
def test_expectation_in_any_matrix(n, k, x_chance):
    a, rho = drawn(n, n, k, x_chance=x_chance), numbers(0, 2, 3, 2**n, 2**n)
    expected = np.einsum("vw,abwv->ab", matrix(a), rho)
    close(a.expectation(rho, density=True), expected)
    close(a.hermitian().expectation(rho[0, 0], True), np.trace(matrix(a.hermitian()) @ rho[0, 0]))
    close(a.expectation(np.eye(2**n, dtype=bool), density=True), np.trace(matrix(a)))
    for kind in (scipy.sparse.coo_array, scipy.sparse.csc_matrix):
        close(a.expectation(kind(rho[0, 0]), density=True), expected[0, 0])
    close(jax.jit(lambda *both: PauliSum.expectation(*both, True))(a, rho), expected, 1e-3)


def test_a_density_matrix_is_read_only_where_the_slices_touch_it():
    a, rho = PauliSum.from_dict({"XZ": 2, "YI": 1}), numbers(0, 4, 4)
    holed = np.where(matrix(a).T != 0, rho, np.nan)
    for run in (lambda f: f, jax.jit):
        close(run(lambda r: a.expectation(r, True))(holed), np.trace(matrix(a) @ rho), 1e-5)
    wide = PauliSum.from_dict({"I": 3, "X0 Z17": 1}, 18)
    assert wide.expectation(scipy.sparse.eye_array(2**18) / 2**18, density=True) == 3


def test_sparse_density_matrices_with_batches_and_traced_sums():
    a, rho = drawn(0, 2, 5, (3,)), numbers(0, 4, 4)
    expected, csr = np.einsum("bvw,wv->b", matrix(a), rho), scipy.sparse.csr_array(rho)
    close(a.expectation(csr, density=True), expected)
    close(a.expectation(BCOO.fromdense(rho), density=True), expected, 1e-5)
    close(jax.jit(lambda t: t.expectation(csr, True))(a), expected, 1e-5)
    close(jax.jit(lambda t: (t * a).expectation(csr, True))(2.0), 2 * expected, 1e-5)


def test_a_sharded_batch_in_a_mixed_state():
    a, rho = drawn(0, 2, 4, (4,)), numbers(0, 4, 4)
    mesh = jax.make_mesh((4,), ("members",), axis_types=(jax.sharding.AxisType.Explicit,))
    with jax.set_mesh(None):
        sharded = jax.device_put(a, jax.NamedSharding(mesh, jax.P("members")))
        close(sharded.expectation(rho, True), np.einsum("bvw,wv->b", matrix(a), rho), 1e-5)


def test_a_bare_square_array_is_still_a_batch_of_vectors():
    assert PauliSum.from_dict({"Z": 1}).expectation(np.diag([3, 2])).tolist() == [9, -4]


def commute(p, q, qubit_wise):
    pairs = zip(p, q, strict=True) if qubit_wise else [(p, q)]
    return all(
        np.array_equal(truth.kron(u) @ truth.kron(v), truth.kron(v) @ truth.kron(u))
        for u, v in pairs
    )


def inserted(terms, qubit_wise):
    """Sorted insertion, word for word."""
    groups = []
    for label in sorted(terms, key=lambda label: -abs(terms[label])):
        home = next((g for g in groups if all(commute(label, p, qubit_wise) for p in g)), None)
        groups.append([label]) if home is None else home.append(label)
    return groups


@pytest.mark.parametrize(("seed", "qubit_wise"), list(itertools.product(range(4), [False, True])))
def test_groups_are_those_of_sorted_insertion(seed, qubit_wise):
    batch = drawn(seed, 1 + seed, 40, (2,))
    batch = PauliSum(batch.x, batch.z, np.where(abs(batch.coeffs) > 0.7, batch.coeffs, 0))
    together = batch.group_commuting(qubit_wise)
    close(matrix(sum(together)), matrix(batch))
    for member, a in enumerate(batch):
        expected = inserted(a.to_dict(), qubit_wise)
        assert [group.labels() for group in a.group_commuting(qubit_wise)] == expected
        assert [own for group in together if (own := list(group[member].to_dict()))] == expected


def test_groups_of_nothing_of_jax_arrays_and_of_many_terms():
    assert PauliSum.from_dict({"X": 0}).group_commuting() == []
    groups = jax.device_put(PauliSum.from_dict({"X": 1, "Z": 2, "I": 1})).group_commuting()
    assert [group.to_dict() for group in groups] == [{"Z": 2, "I": 1}, {"X": 1}]
    assert isinstance(groups[0].coeffs, jax.Array)
    molecule = PauliSum.from_dict(truth.molecule("h2o_631g"))
    assert peak_bytes(molecule.group_commuting) < 1000 * len(molecule)


@pytest.mark.parametrize("n", [1, 2, 11, 1000])
def test_sparse_labels_in_and_out(n):
    generator, sparse, full = np.random.default_rng(n), {}, {}
    for value in range(1, 30):
        qubits = sorted(generator.choice(n, min(value % 4, n), replace=False))
        letters = {qubit: "XYZ"[generator.integers(3)] for qubit in qubits}
        sparse[" ".join(f"{letters[qubit]}{qubit}" for qubit in qubits) or "I"] = value
        full[truth.label(n, letters)] = value
    assert PauliSum.from_dict(sparse, n).to_dict() == full
    assert PauliSum.from_dict(full).to_dict(sparse=True) == sparse
    assert PauliSum.from_dict(full).labels(sparse=True) == list(sparse)


def test_sparse_labels_in_any_order_and_beside_full_ones():
    terms = {" Z2  X0": 1, "X0 I1 Z2": 2, "XIZ": 4, "I": 0.5}
    assert PauliSum.from_dict(terms, 3).to_dict() == {"XIZ": 7, "III": 0.5}
    dense = truth.dense({"XIZ": 7, "III": 0.5})
    close(jp.coefficients(dense, ["Z2 X0", "Y1", "I"]), [7, 0, 0.5])
    assert jp.verify(dense, terms) and not jp.verify(dense, {"X0 Z1": 7, "I": 0.5})


TWO = drawn(0, 2, 3)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: PauliSum.from_dict({"X1 Z1": 1}, 3), ValueError, "qubit 1 twice"),
        (lambda: PauliSum.from_dict({"X3": 1}, 3), ValueError, "qubit 3, which is out of range"),
        (lambda: PauliSum.from_dict({"X0": 1}), ValueError, "sparse.*n_qubits"),
        (lambda: PauliSum.from_dict({"X-1": 1}, 3), ValueError, "invalid"),
        (lambda: PauliSum.from_dict({"X0Z1": 1}, 3), ValueError, "invalid"),
        (lambda: PauliSum.from_dict({"X0 Z": 1}, 3), ValueError, "invalid"),
        (lambda: PauliSum.from_dict({"": 1}, 3), ValueError, "invalid"),
        (lambda: PauliSum.from_dict({"X": 1}, 3), ValueError, "1 letters"),
        (lambda: PauliSum.from_dict({"XX": 1, "I": 1}), ValueError, "1 letters"),
        (lambda: PauliSum.from_dict({"X0": 1}, 10**12), ValueError, "16 GiB"),
        (lambda: jp.coefficients(np.eye(4), ["Z2"]), ValueError, "out of range"),
        (lambda: TWO.labels(sparse="yes"), TypeError, "sparse"),
        (lambda: TWO.product(np.eye(4)), TypeError, "product takes a PauliSum"),
        (lambda: TWO.product(drawn(0, 3, 2)), ValueError, "on_qubits"),
        (lambda: TWO.product(TWO, -1), ValueError, "atol"),
        (lambda: TWO.tensor({"X": 1}), TypeError, "tensor takes a PauliSum"),
        (lambda: drawn(0, 9, 20_000).tensor(drawn(0, 9, 20_000)), ValueError, "4 GiB"),
        (lambda: TWO.on_qubits([1, 1], 3), ValueError, "1 twice"),
        (lambda: TWO.on_qubits([0, 3], 3), ValueError, "out of range"),
        (lambda: TWO.on_qubits([0, -1], 3), ValueError, "at least 0"),
        (lambda: TWO.on_qubits([0], 3), ValueError, "2 qubits, but qubits names 1"),
        (lambda: TWO.on_qubits({0, 1}, 3), TypeError, "in order"),
        (lambda: TWO.on_qubits({0: 2, 1: 0}, 3), TypeError, "must be a list"),
        (lambda: TWO.expectation(TWO, density=True), TypeError, "cannot be a state"),
        (lambda: TWO.on_qubits([0, 1.5], 3), TypeError, "integer"),
        (lambda: TWO.on_qubits([0, 1], 10**12), ValueError, "4 GiB"),
        (lambda: jax.jit(lambda q: TWO.on_qubits(q, 3))(np.arange(2)), TypeError, "static"),
        (lambda: jax.jit(PauliSum.group_commuting)(TWO), TypeError, "Group the sum outside"),
        (lambda: TWO.group_commuting("qubit"), TypeError, "qubit_wise"),
        (lambda: TWO.expectation(np.ones(4), density=True), ValueError, "leave out density"),
        (lambda: TWO.expectation(np.ones((0, 4, 4)), True), ValueError, "empty"),
        (lambda: TWO.expectation(scipy.sparse.eye_array(4)), TypeError, "density=True"),
        (lambda: TWO.expectation(np.eye(4), density=1), TypeError, "density"),
    ],
)
def test_bad_input_to_these_methods_is_named(call, error, words):
    with pytest.raises(error, match=words):
        call()
