"""Sums as operators, against Kronecker products and the derivatives of the dense matrix."""

import copy
import math
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse.linalg
import truth
from jax.extend.core import subjaxprs
from numpy.testing import assert_allclose
from sums import close, drawn, matrix, numbers, strings_of

from jax_sparse_pauli import PauliSum


@pytest.mark.parametrize("seed", range(12))
def test_arithmetic_is_that_of_the_matrices(seed):
    n = 1 + seed % 4
    a, b, c = (drawn(3 * seed + i, n, 2 + seed + i) for i in range(3))
    A, B, C = map(matrix, (a, b, c))
    close(matrix(sum([a, -b, 2j * c, c / 4]) - a * np.float32(3)), -2 * A - B + (0.25 + 2j) * C)
    close(matrix(a @ b), A @ B)
    close(matrix((a @ b).simplify() @ c), A @ B @ C)
    close(matrix(a.adjoint()), A.conj().T)
    assert ((a @ b) @ c - a @ (b @ c)).norm() < 1e-11
    assert ((a @ b).adjoint() - b.adjoint() @ a.adjoint()).norm() < 1e-12
    assert a.norm() == pytest.approx(np.linalg.norm(A) / 2 ** (n / 2))
    sizes = np.abs(list(truth.by_traces(A).values()))
    for order in (1, 3, math.inf):
        assert a.norm(order) == pytest.approx(np.linalg.norm(sizes, order))
    assert a.reverse_qubits().labels() == [label[::-1] for label in a.labels()]
    assert a.shape == A.shape and not jax.config.jax_enable_x64


def test_phases_of_long_strings():
    n = 101
    x, y = (PauliSum.from_dict({letter * n: 1}) for letter in "XY")
    assert (x @ y).to_dict() == {"Z" * n: 1j}
    assert (x @ y + y @ x).simplify().x.shape == (0, n)
    assert x.shape == (2**n, 2**n)


def test_simplify_keeps_order_and_nan_and_adds_before_it_cuts():
    terms = sum(
        map(PauliSum.from_dict, [{"Z": 0.3, "Y": 1, "I": 0.1}, {"X": 2, "Z": 0.3, "Y": -1}])
    )
    assert terms.simplify().labels() == ["Z", "I", "X"]
    assert terms.simplify(atol=0.5).to_dict() == {"Z": 0.6, "X": 2}
    assert len((terms * np.nan).simplify(1)) == 4 and np.isnan((terms * np.nan).norm(math.inf))


@pytest.mark.parametrize("size", [0, 1e-200, 1e200])
def test_norms_neither_overflow_nor_underflow(size):
    assert_allclose(PauliSum.from_dict({"X": 3 * size, "Y": 4j * size}).norm(), 5 * size)


def test_the_empty_sum():
    empty, a = PauliSum.from_dict({}, 2), drawn(0, 2, 3)
    assert len(empty @ a) == len(empty.simplify()) == empty.norm(math.inf) == 0
    assert empty.expectation(np.ones(4)) == 0
    action = jax.jit(lambda t, v: (t @ v, t.expectation(v), t.to_dense()))(empty, np.ones(4))
    assert not any(map(np.any, action))


@pytest.mark.parametrize(("n", "k", "x_chance"), [(1, 9, 0.5), (5, 300, 0.1), (10, 150, 0.05)])
@pytest.mark.parametrize("real", [False, True])
def test_action_with_small_and_crowded_slices(n, k, x_chance, real):
    terms = drawn(n, n, k, x_chance=x_chance)
    expected, states = truth.sparse(terms.to_dict()), numbers(0, 3, 2**n)
    states = states.real if real else states
    close(terms.to_dense(), expected.toarray())
    assert abs(terms.to_scipy() - expected).max() < 1e-12
    close(terms @ states.T, expected @ states.T)
    close(terms.expectation(states), np.vecdot(states, (expected @ states.T).T), 1e-9)


def test_a_molecule_has_its_hartree_fock_energy_and_agrees_with_qiskit():
    state = np.eye(16)[0b1100]
    energy = PauliSum.from_dict(truth.molecule("h2_sto3g")).expectation(state)
    assert energy.dtype == float and energy == pytest.approx(-1.1166843870853405, abs=1e-9)
    info = pytest.importorskip("qiskit.quantum_info")
    terms, state = truth.molecule("lih_sto3g"), numbers(0, 2**12) / 90
    expected = info.Statevector(state).expectation_value(
        info.SparsePauliOp.from_list(terms.items())
    )
    assert PauliSum.from_dict(terms).expectation(state) == pytest.approx(expected, abs=1e-11)


def everything(a, b, state):
    factors = np.arange(1.0, 1 + math.prod(a.shape[:-2])).reshape(a.shape[:-2])
    c = (a @ b.adjoint() - factors * a / 2).reverse_qubits().simplify()
    return c, c.norm(), c.to_dense(), c @ state, c.expectation(state)


@pytest.mark.parametrize("transform", [lambda f: f, jax.jit], ids=["NumPy", "jit"])
def test_batches(transform):
    a, b, state = drawn(0, 2, 3, (4,)), drawn(1, 2, 2), numbers(0, 4)
    A, swap = matrix(a), np.eye(4)[[0, 2, 1, 3]]
    C = swap @ (A @ matrix(b).conj().T - np.arange(1, 5)[:, None, None] * A / 2) @ swap
    with jax.numpy_rank_promotion("raise"):
        c, *others = jax.tree.map(np.asarray, transform(everything)(a, b, state))
    expected = C, np.linalg.norm(C, axis=(1, 2)) / 2, C, C @ state, C @ state @ state.conj()
    for found, wanted in zip([matrix(c), *others], expected, strict=True):
        close(found, wanted, 1e-4 if transform is jax.jit else 1e-12)
    assert c.shape == (4, 4, 4) and (np.diff((c.coeffs == 0).astype(int)) >= 0).all()


def test_batches_of_sums_and_of_states_broadcast():
    a, states = drawn(0, 2, 3, (2,)), numbers(0, 3, 1, 4)
    close(
        a.expectation(states),
        np.einsum("sv,bvw,sw->sb", states[:, 0].conj(), matrix(a), states[:, 0]),
    )


def test_derivatives_to_second_order_are_those_of_the_dense_matrix(x64):
    terms = drawn(0, 3, 100, x_chance=0.1)
    assert (~terms.x.any(axis=1)).sum() > 64  # One slice takes the FWHT.
    strings, inputs = strings_of(terms), (terms.coeffs, numbers(1, 8))
    tangents = numbers(2, 2, 100), numbers(3, 2, 8)

    def ours(coeffs, state):
        own = PauliSum(terms.x, terms.z, coeffs)
        return abs(own.expectation(state) + (own @ state)[1])

    def dense(coeffs, state):
        moved = jnp.tensordot(coeffs, strings, 1) @ state
        return abs(jnp.vdot(state, moved) + moved[1])

    def derivatives(function):
        both = jax.value_and_grad(function, (0, 1))
        return jax.jit(jax.vmap(lambda *slopes: jax.jvp(both, inputs, slopes)))(*tangents)

    with jax.numpy_rank_promotion("raise"):
        found = derivatives(ours)
    jax.tree.map(lambda *pair: close(*pair, 1e-9), found, derivatives(dense))


def test_derivatives_of_arithmetic_survive_zero_coefficients(x64):
    a, b = drawn(0, 2, 4), drawn(1, 2, 3)
    A, B = matrix(a), matrix(b)

    def slopes(t):
        def norms(t):
            product = (t * a @ b + b).simplify()
            return product.norm() ** 2, (t * a).norm(1) + (t * a).norm()

        return jax.jacrev(norms)(t)

    squared, at_kink = jax.jit(jax.vmap(slopes))(np.array([0, 0.5]))
    close(squared, [np.vdot(t * A @ B + B, A @ B).real / 2 for t in (0, 0.5)])
    close(at_kink, [0, a.norm(1) + a.norm()])


def test_the_gradient_of_an_energy_stores_no_state_for_each_term():
    terms = PauliSum.from_dict(truth.molecule("lih_sto3g"))
    gradient = jax.grad(lambda t, state: t.expectation(state), (0, 1), allow_int=True)
    program = jax.make_jaxpr(gradient)(terms, np.ones(2**12, np.complex64))

    def sizes(jaxpr):
        yield from (math.prod(v.aval.shape) for eqn in jaxpr.eqns for v in eqn.outvars)
        for inner in subjaxprs(jaxpr):
            yield from sizes(inner)

    assert max(sizes(program.jaxpr)) <= terms.x.size


def test_a_gradient_prints_and_says_that_it_has_no_strings():
    terms = PauliSum.from_dict({"XI": 1.0, "ZZ": -3.0})
    gradient = jax.grad(lambda t: (t.coeffs**2).sum(), allow_int=True)(terms)
    assert str(gradient).splitlines() == [
        "Gradient of a PauliSum of 2 terms on 2 qubits",
        "  -6  term 1",
        "  +2  term 0",
    ]
    assert gradient._repr_html_() is None
    assert "shape (2,)" in str(jax.eval_shape(lambda: terms))
    for call in (gradient.to_dict, lambda: terms - gradient):
        with pytest.raises(TypeError, match="holds no strings"):
            call()


def test_precision_follows_the_arrays():
    a = drawn(0, 2, 3)
    with jax.enable_x64(True):
        double = jax.device_put(a)
    product = (double + a / 3) @ np.arange(4)
    assert isinstance(product, jax.Array)
    close(np.asarray(product), 4 / 3 * matrix(a) @ np.arange(4))
    single = PauliSum(a.x, a.z, a.coeffs.astype(np.complex64))
    assert (2 * single @ single - single / 3).simplify().coeffs.dtype == np.complex64


def test_scipy_solvers_take_a_sum():
    a = drawn(0, 4, 12)
    hermitian, state = a + a.adjoint(), numbers(0, 16)
    lowest = scipy.sparse.linalg.eigsh(hermitian, k=1, which="SA", v0=state)[0]
    close(lowest, np.linalg.eigvalsh(matrix(hermitian))[:1])
    operator = scipy.sparse.linalg.aslinearoperator(a)
    close(operator.H @ state, matrix(a).conj().T @ state)
    evolved = scipy.sparse.linalg.expm_multiply(operator, state, traceA=0)
    close(evolved, scipy.linalg.expm(matrix(a)) @ state, 1e-9)


@pytest.mark.parametrize("transform", [jax.jit, jax.jacfwd, jax.grad, jax.vmap])
def test_scipy_solvers_refuse_a_traced_sum(transform):
    a = drawn(0, 4, 12)
    with pytest.raises(TypeError, match=r"SciPy's solvers .* expectation"):
        transform(lambda h: scipy.sparse.linalg.eigsh(h.sum() * a, k=1)[0][0])(np.ones(1))


def test_equality_and_hashing_are_by_identity():
    a = drawn(0, 2, 3)
    twins = [a, copy.deepcopy(a), pickle.loads(pickle.dumps(a))]
    assert a == a and a != twins[1] and len({a, *twins}) == 3


def test_a_subnormal_sum_has_a_norm():
    terms = PauliSum.from_dict({"X": 3, "Y": 4}) * 1e-310j
    assert_allclose([terms.norm(), terms.norm(1)], [5e-310, 7e-310])


@pytest.mark.parametrize("split", ["states", "coeffs", "strings"])
def test_gradients_under_shard_map_add_up_over_the_devices(split):
    terms = drawn(0, 2, 3, (4,))
    whole = {"strings": np.stack([terms.x, terms.z], 1), "coeffs": terms.coeffs.real}
    whole["states"] = numbers(1, 4, 4).real
    given = [array if name == split else array[:1] for name, array in whole.items()]

    def local(strings, coeffs, states):
        own = PauliSum(*strings[0], coeffs[0])
        return jax.lax.psum(own.expectation(states[0]) + (own @ states[0]).real.sum(), "b")

    specs = tuple(jax.P("b") if name == split else jax.P() for name in whole)
    mesh = jax.sharding.Mesh(jax.devices(), "b")
    total = jax.shard_map(local, mesh=mesh, in_specs=specs, out_specs=jax.P())
    found = jax.jit(jax.grad(total, (1, 2)))(*given)
    expected = [np.zeros(array.shape) for array in given[1:]]
    for device in range(4):
        strings, coeffs, state = (array[device % len(array)] for array in given)
        paulis = np.array([truth.dense({s: 1}).real for s in PauliSum(*strings, coeffs).labels()])
        matrix = np.tensordot(coeffs, paulis, 1)
        slopes = paulis @ state @ (state + 1), matrix @ (2 * state + 1)
        for sums, slope in zip(expected, slopes, strict=True):
            sums[device % len(sums)] += slope
    for slope, sums in zip(found, expected, strict=True):
        assert_allclose(slope, sums, atol=1e-4)


ONE, TWO, MANY = drawn(0, 1, 2), drawn(0, 2, 2), drawn(0, 30, 10_000)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: ONE + TWO, ValueError, "numbers of qubits, 1 and 2"),
        (lambda: TWO @ ONE, ValueError, "numbers of qubits, 2 and 1"),
        (lambda: MANY @ MANY, ValueError, "10,000 and 10,000 terms.*4 GiB.*product"),
        (lambda: drawn(0, 1, 2, (2,)) + drawn(0, 1, 2, (3,)), ValueError, "do not broadcast"),
        (lambda: 1 - ONE, TypeError, "identity"),
        (lambda: np.eye(2) + ONE, TypeError, "Only a PauliSum"),
        (lambda: ONE + "X", TypeError, "unsupported"),
        (lambda: ONE * ONE, TypeError, "a @ b"),
        (lambda: ONE * "2", TypeError, "numeric"),
        (lambda: np.ones(2) * ONE, ValueError, "weight the terms"),
        (lambda: np.ones(2) @ ONE, TypeError, "unsupported"),
        (lambda: ONE / 0, ZeroDivisionError, "by zero"),
        (lambda: ONE.simplify(-1), ValueError, "atol"),
        (lambda: ONE.norm(0), ValueError, "ord"),
        (lambda: ONE.norm("fro"), TypeError, "ord"),
        (lambda: ONE.expectation(np.ones((2, 1))), ValueError, r"length 2\^1"),
        (lambda: ONE.expectation(np.ones((0, 2))), ValueError, "empty"),
        (lambda: drawn(0, 1, 2, (2,)) @ np.ones((2, 2, 2)), ValueError, "vmap"),
    ],
)
def test_bad_arithmetic_is_named(call, error, words):
    with pytest.raises(error, match=words):
        call()
