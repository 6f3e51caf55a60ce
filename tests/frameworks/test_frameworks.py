"""Conversions and matrix holders, against each framework's own matrices."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import truth

import jax_sparse_pauli as jp
from jax_sparse_pauli import PauliSum

FRAMEWORKS = ["qiskit", "pennylane", "cirq", "openfermion"]
# Qubits 0, 3 and 5 are idle, and the first term does not touch the lowest qubit in use.
LOPSIDED = {"IIIIYI": 0.5 - 2j, "IXYIZI": 1 / 3, "IZIIXI": 1e-9, "IYYIYI": -3j, "IIIIII": 0.25}
HERMITIAN = {"IXY": 0.7, "ZII": -1.1, "YYX": 0.3, "III": 0.2}
CASES = {
    "lopsided": LOPSIDED,
    "hermitian": HERMITIAN,
    "one term": {"IY": 1.0},
    "identity": {"III": 2j},
    "one qubit": {"Y": 1e-300, "Z": 1e-30j},
}


@pytest.fixture(scope="module")
def info():
    return pytest.importorskip("qiskit.quantum_info")


@pytest.fixture(scope="module")
def qml():
    return pytest.importorskip("pennylane")


@pytest.fixture
def cirq():
    return pytest.importorskip("cirq")


@pytest.fixture
def openfermion():
    return pytest.importorskip("openfermion")


@pytest.fixture
def qutip():
    return pytest.importorskip("qutip")


def there_and_back(name, terms):
    """The framework's matrix of the exported sum, and the sum imported again."""
    module, n = pytest.importorskip(name), terms.n_qubits
    operator = getattr(terms, f"to_{name}")()
    if name == "qiskit":
        return operator.to_matrix(), PauliSum.from_qiskit(operator)
    if name == "pennylane":
        return module.matrix(operator), PauliSum.from_pennylane(operator)
    if name == "cirq":
        qubits = module.LineQubit.range(n)
        return operator.matrix(qubits), PauliSum.from_cirq(operator, qubits)
    matrix = module.get_sparse_operator(operator, n).toarray()
    return matrix, PauliSum.from_openfermion(operator, n)


def assert_close(found, expected, tolerance=1e-14):
    assert np.shape(found) == np.shape(expected)
    assert np.abs(np.asarray(found) - expected).max() <= tolerance * np.abs(expected).max()


def assert_has_matrix(terms, matrix):
    assert_close(truth.dense(terms.to_dict()), matrix)


@pytest.mark.parametrize("name", FRAMEWORKS)
class TestEveryFramework:
    @pytest.mark.parametrize("case", CASES)
    def test_matrix_is_kept(self, name, case):
        matrix, back = there_and_back(name, PauliSum.from_dict(CASES[case]))
        assert_close(matrix, truth.dense(CASES[case]))
        assert back.to_dict() == CASES[case]

    def test_empty_sum(self, name):
        matrix, back = there_and_back(name, PauliSum.from_dict({}, 3))
        assert matrix.shape == (8, 8) and not matrix.any()
        assert (len(back), back.n_qubits) == (0, 3)

    def test_padding_from_jit_is_left_out(self, name):
        pytest.importorskip(name)
        expected = truth.dense({"IXY": 0.5 - 2j, "ZII": 1.5})
        terms = jax.jit(lambda m: jp.decompose(m, max_terms=8).terms)(expected)
        matrix, back = there_and_back(name, terms)
        assert_close(matrix, expected, 1e-6)
        assert (len(terms), len(back)) == (8, 2)

    def test_repeats_add_up(self, name):
        strings = PauliSum.from_dict({"ZY": 1, "XI": 1, "IX": 1})[np.array([0, 1, 2, 0, 1])]
        matrix, back = there_and_back(name, PauliSum(strings.x, strings.z, [1, 2, 3, 4j, -2]))
        assert_close(matrix, truth.dense({"ZY": 1 + 4j, "IX": 3}))
        assert back.labels() == ["ZY", "IX"]

    @pytest.mark.parametrize(("n_qubits", "n_terms"), [(130, 20), (10, 10_000)])
    def test_wide_and_long_sums(self, name, n_qubits, n_terms):
        pytest.importorskip(name)
        terms = PauliSum.random(jax.random.key(0), n_qubits, n_terms)
        back = getattr(PauliSum, f"from_{name}")(getattr(terms, f"to_{name}")())
        assert back.to_dict() == terms.to_dict()

    def test_refusals(self, name):
        pytest.importorskip(name)
        export, terms = getattr(PauliSum, f"to_{name}"), PauliSum.from_dict(HERMITIAN)
        with pytest.raises(ValueError, match=r"result\.ok"):
            export(PauliSum(terms.x, terms.z, terms.coeffs * np.nan))
        with pytest.raises(ValueError, match="batch"):
            export(jax.tree.map(lambda leaf: leaf[None], terms))
        with pytest.raises(TypeError, match=r"traced.*outside"):
            jax.jit(export)(terms)
        with pytest.raises(TypeError, match="has type ndarray"):
            getattr(PauliSum, f"from_{name}")(np.eye(2))

    def test_as_a_source_it_is_never_densified(self, name):
        pytest.importorskip(name)
        operator = getattr(PauliSum.from_dict({"XY" * 20: 1, "ZI" * 20: 2}), f"to_{name}")()
        for call in [
            lambda: jp.decompose(operator),
            lambda: jp.decompose([operator]),
            lambda: jp.decompose_batch([operator]),
            lambda: jp.decompose_batch(operator),
            lambda: jp.dense_coefficients(operator),
            jax.jit(lambda: jp.decompose(operator, max_terms=2)),
        ]:
            with pytest.raises(TypeError, match=f"PauliSum.from_{name}"):
                call()

    def test_missing_framework_gives_the_install_command(self, name, monkeypatch):
        for module in [name, *(m for m in sys.modules if m.startswith(f"{name}."))]:
            monkeypatch.setitem(sys.modules, module, None)
        for method, argument in [("to", PauliSum.from_dict({"X": 1})), ("from", None)]:
            with pytest.raises(ImportError) as caught:
                getattr(PauliSum, f"{method}_{name}")(argument)
            assert f'pip install "jax-sparse-pauli[{name}]"' in str(caught.value)
            assert f'pip install ".[{name}]"' in str(caught.value)


def test_no_framework_is_imported_unasked():
    extras = [*FRAMEWORKS, "netket", "qutip", "matplotlib"]
    code = (
        "import sys, jax_sparse_pauli as jp; jp.decompose([[1, 0], [0, 2]])._repr_html_();"
        f" print([name for name in {extras} if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def product_state(angles):
    state = np.ones(1)
    for angle in angles:
        state = np.kron(state, [np.cos(angle / 2), np.exp(1j * angle) * np.sin(angle / 2)])
    return state


ANGLES = [0.3, 1.1, 2.0]
STATE = product_state(ANGLES)


def energy(terms):
    return np.vdot(STATE, truth.dense(terms) @ STATE).real


@pytest.fixture(scope="module")
def hermitian_results():
    matrix, oracle = truth.dense(HERMITIAN), PauliSum.from_dict(HERMITIAN).oracle()
    return [
        jp.decompose(matrix).terms,
        jp.decompose(matrix.astype(np.complex64), method="sparse").terms,
        jax.jit(lambda m: jp.decompose(m, max_terms=8).terms)(matrix),
        jax.jit(lambda o: jp.decompose(o, max_terms=8, method="sparse").terms)(oracle),
    ]


def test_qiskit_estimator(info, hermitian_results):
    from qiskit import QuantumCircuit
    from qiskit.primitives import StatevectorEstimator

    circuit = QuantumCircuit(3)
    for qubit, angle in enumerate(ANGLES):
        circuit.u(angle, angle, 0, 2 - qubit)
    for terms in hermitian_results:
        found = StatevectorEstimator().run([(circuit, terms.to_qiskit())]).result()[0].data.evs
        assert found == pytest.approx(energy(HERMITIAN), abs=1e-6)


def test_qiskit_phases_and_other_classes(info):
    strings = info.PauliList(["-iXYI", "iZIY", "-YYY"])
    for operator in [
        info.Pauli("-iIXY"),
        info.SparsePauliOp(strings, [1, 2j, 1e-9]),
        info.SparsePauliOp(strings, [1, 2j, 3], ignore_pauli_phase=True),
        info.SparsePauliOp("XYI") @ info.SparsePauliOp(["YYZ", "ZXI"], [1, 2]),
    ]:
        assert_has_matrix(PauliSum.from_qiskit(operator), operator.to_matrix())
    observable = info.SparseObservable.from_list([("1YI", 2j), ("IIr", 2e-9)])
    expected = {"IYI": 1j, "ZYI": -1j, "III": 1e-9, "IIY": 1e-9}
    assert PauliSum.from_qiskit(observable).to_dict() == expected


def test_qiskit_shares_no_memory(info):
    terms = PauliSum.from_dict({"XZ": 1j})
    operator = terms.to_qiskit()
    back = PauliSum.from_qiskit(operator)
    operator.coeffs[:], operator.paulis.x[:] = 5, False
    assert terms.to_dict() == back.to_dict() == {"XZ": 1j}


def test_qiskit_refusals(info):
    from qiskit.circuit import Parameter

    angle = Parameter("angle")
    operator = info.SparsePauliOp(["XZ"], np.array([2 * angle]))
    with pytest.raises(TypeError, match="parameters"):
        PauliSum.from_qiskit(operator)
    assert PauliSum.from_qiskit(operator.assign_parameters([1j])).to_dict() == {"XZ": 2j}
    with pytest.raises(ValueError, match="projectors"):
        PauliSum.from_qiskit(info.SparseObservable("0" * 100))
    with pytest.raises(ValueError, match="NaN"):
        PauliSum.from_qiskit(info.SparsePauliOp("X", np.nan))


def measure(qml, make_observable, device="default.qubit", **options):
    @qml.qnode(qml.device(device, wires=3), **options)
    def circuit():
        for wire, angle in enumerate(ANGLES):
            qml.RY(angle, wire)
            qml.RZ(angle, wire)
        return qml.expval(make_observable())

    return circuit()


@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit"])
def test_pennylane_expval(qml, device, hermitian_results):
    for terms in hermitian_results:
        found = measure(qml, terms.to_pennylane, device)
        assert np.isrealobj(found) and found == pytest.approx(energy(HERMITIAN), abs=1e-6)
    assert measure(qml, PauliSum.from_dict({}, 3).to_pennylane, device) == 0


@pytest.mark.parametrize("wires", [list("fedcba"), ["a", 7, (0, 1), "anc", (2, 3), -1]])
def test_pennylane_wire_labels(qml, wires):
    operator = PauliSum.from_dict(LOPSIDED).to_pennylane(wires)
    assert_close(qml.matrix(operator, wire_order=wires), truth.dense(LOPSIDED))
    assert PauliSum.from_pennylane(operator).to_dict() == LOPSIDED
    other = ["extra", *wires[::-1]]
    assert_has_matrix(PauliSum.from_pennylane(operator, other), qml.matrix(operator, other))


def test_pennylane_operators(qml):
    word = qml.pauli.PauliWord({2: "Y", 0: "X"})
    for operator in [
        qml.Z(2) + 1e-9 * qml.X(0),
        qml.X(2) @ qml.Y(2) @ qml.Y(1),
        qml.adjoint(2j * qml.Y(2) + qml.X(0) + qml.Z(0)) ** 2,
        qml.Hamiltonian([1, 2j, 3], [qml.X(2), qml.Y(0) @ qml.Z(1), qml.X(2)]),
        word,
        2j * word + 1,
    ]:
        assert_has_matrix(PauliSum.from_pennylane(operator), qml.matrix(operator, range(3)))
    assert PauliSum.from_pennylane(qml.Z("b") @ qml.X("a")).to_dict() == {"ZX": 1}


def test_pennylane_change_of_basis_at_any_depth(qml):
    change = qml.change_op_basis(qml.S(0), qml.X(0))
    assert PauliSum.from_pennylane(change).to_dict() == {"Y": -1}
    for operator in [
        qml.change_op_basis(qml.SX(0), change),
        qml.change_op_basis(qml.ISWAP([1, 0]) @ qml.T(1), qml.X(1), qml.S(0)),
    ]:
        assert_has_matrix(PauliSum.from_pennylane(operator, [0, 1]), qml.matrix(operator, [0, 1]))
    # PennyLane's own matrix of a sum comes from the same wrong strings, so these are worked out.
    for operator, expected in [
        (2 * change + qml.Z(0), {"Y": -2, "Z": 1}),
        (qml.Hamiltonian([3, 1], [change @ qml.X(1), qml.Z(1)]), {"YX": -3, "IZ": 1}),
        (qml.adjoint(1j * change) ** 3, {"Y": -1j}),
    ]:
        truth.assert_same_terms(PauliSum.from_pennylane(operator), expected)
    found = measure(qml, lambda: PauliSum.from_pennylane(change).to_pennylane())
    assert found == pytest.approx(energy({"YII": -1}))


def test_pennylane_operator_read_in_a_circuit_is_not_applied(qml):
    found = measure(qml, lambda: PauliSum.from_pennylane(qml.Y(0) @ qml.X(2)).to_pennylane())
    assert found == pytest.approx(energy({"YIX": 1}))


SLOPE = {"IXY": 2.0, "XIZ": 1.5}


def moving_matrix(t):
    return truth.dense(HERMITIAN) + t * truth.dense(SLOPE)


@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["grad", "jit"])
@pytest.mark.parametrize("diff_method", ["backprop", "parameter-shift"])
def test_pennylane_gradient_of_a_coefficient_that_starts_at_zero(qml, wrap, diff_method):
    strings = PauliSum.from_dict(HERMITIAN | SLOPE)

    def cost(t):
        terms = PauliSum(strings.x, strings.z, jp.coefficients(moving_matrix(t), strings).real)
        return measure(qml, terms.to_pennylane, diff_method=diff_method)

    value, slope = wrap(jax.value_and_grad(cost))(0.0)
    assert (value, slope) == pytest.approx((energy(HERMITIAN), energy(SLOPE)), abs=1e-5)


def test_pennylane_gradient_through_decompose(qml):
    def cost(t):
        return measure(qml, jp.decompose(moving_matrix(t), max_terms=8).terms.to_pennylane).real

    assert jax.grad(cost)(0.5) == pytest.approx(energy(SLOPE), abs=1e-5)
    with pytest.raises(TypeError, match=r"coefficients\(source, strings\)"):
        jax.jit(cost)(0.5)


def test_pennylane_keeps_an_imaginary_derivative_of_a_real_coefficient(qml):
    def matrix(t):
        return qml.matrix(PauliSum.from_dict({"XY": 1 + 1j * t, "ZI": 2}).to_pennylane())

    assert_close(jax.jacfwd(matrix)(0.0), 1j * truth.kron("XY"), 1e-6)


@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["grad", "jit"])
def test_from_pennylane_keeps_gradients(qml, wrap):
    def matrix(t):
        operator = jnp.sin(t) * (qml.X(0) @ qml.Y(1)) + 0.5 * qml.Z(1) + 2j * t * qml.Z(0)
        return PauliSum.from_pennylane(operator).to_dense()

    assert_close(wrap(jax.jacfwd(matrix))(0.0), truth.dense({"XY": 1, "ZI": 2j}), 1e-6)


def test_pennylane_refusals(qml):
    terms = PauliSum.from_dict(HERMITIAN)
    for call, error, cause in [
        (lambda: terms.to_pennylane([0, 1]), ValueError, "3 qubits, but wires names 2"),
        (lambda: terms.to_pennylane([0, 1, 0]), ValueError, "0 twice"),
        (lambda: terms.to_pennylane(3), TypeError, "in order"),
        (lambda: terms.to_pennylane({0, 1, 2}), TypeError, "in order"),
        (lambda: terms.to_pennylane([[0], [1], [2]]), TypeError, "hashable"),
        (lambda: PauliSum.from_pennylane(qml.X("a"), ["b"]), ValueError, "'a', which wires"),
        (lambda: PauliSum.from_pennylane(qml.Identity()), ValueError, "Pass wires"),
        (lambda: PauliSum.from_pennylane(qml.X(10**12)), ValueError, "too large"),
        (lambda: PauliSum.from_pennylane(qml.RX(0.1, 0)), ValueError, r"qml\.matrix"),
        (lambda: PauliSum.from_pennylane(qml.s_prod([1, 2], qml.X(0))), ValueError, "one sum"),
    ]:
        with pytest.raises(error, match=cause):
            call()


def test_cirq_qubits(cirq):
    terms, grid = PauliSum.from_dict(LOPSIDED), cirq.GridQubit.rect(2, 3)[::-1]
    operator = terms.to_cirq(grid)
    assert_close(operator.matrix(grid), truth.dense(LOPSIDED))
    assert PauliSum.from_cirq(operator, grid).to_dict() == LOPSIDED
    assert_has_matrix(PauliSum.from_cirq(operator), operator.matrix())
    shorter = {label[:-1]: value for label, value in LOPSIDED.items()}
    assert PauliSum.from_cirq(terms.to_cirq()).to_dict() == shorter


def test_cirq_strings_and_phases(cirq):
    a, _, c = qubits = cirq.LineQubit.range(3)
    for string in [cirq.Y(c), cirq.X(c) * cirq.Y(c) * cirq.Y(a), -1e-9j * cirq.Z(c)]:
        assert_has_matrix(PauliSum.from_cirq(string), string.matrix(qubits))
        assert_has_matrix(PauliSum.from_cirq(string.mutable_copy()), string.matrix(qubits))
    dense = cirq.DensePauliString("IXYI", coefficient=-1j)
    assert_has_matrix(PauliSum.from_cirq(dense), cirq.unitary(dense))


def test_cirq_refusals(cirq):
    import sympy

    terms, (a, b) = PauliSum.from_dict({"XY": 1}), cirq.LineQubit.range(2)
    symbolic = cirq.PauliString({a: cirq.X}, coefficient=sympy.Symbol("t"))
    for call, error, cause in [
        (lambda: terms.to_cirq([0, 1]), TypeError, "Cirq qubits"),
        (lambda: terms.to_cirq(cirq.LineQid.range(2, dimension=3)), TypeError, "Cirq qubits"),
        (lambda: terms.to_cirq([a, a]), ValueError, "twice"),
        (lambda: PauliSum.from_cirq(cirq.X(a) * cirq.X(b), [a]), ValueError, "leaves out"),
        (lambda: PauliSum.from_cirq(cirq.PauliSum()), ValueError, "Pass qubits"),
        (lambda: PauliSum.from_cirq(cirq.X(a + 10**12)), ValueError, "too large"),
        (lambda: PauliSum.from_cirq(symbolic), TypeError, "symbolic"),
    ]:
        with pytest.raises(error, match=cause):
            call()


def test_openfermion_operators(openfermion):
    operator = openfermion.QubitOperator("X3 Y3 Y1", 2) + openfermion.QubitOperator("Z1", 1j)
    matrix = openfermion.get_sparse_operator(operator).toarray()
    assert_has_matrix(PauliSum.from_openfermion(operator), matrix)
    assert PauliSum.from_openfermion(operator).to_openfermion().terms == operator.terms
    assert PauliSum.from_openfermion(openfermion.IsingOperator("Z1", 2)).to_dict() == {"IZ": 2}


def test_openfermion_words_that_name_a_qubit_twice(openfermion):
    operator, rng = openfermion.QubitOperator(), np.random.default_rng(0)
    operator.terms = {((0, "X"), (0, "Y")): 1}
    assert PauliSum.from_openfermion(operator).to_dict() == {"Z": 1j}
    for _ in range(20):
        words = [[(int(rng.integers(2)), "XYZ"[rng.integers(3)]) for _ in range(5)] for _ in "abc"]
        operator.terms = {tuple(word): rng.normal() for word in words}
        expected = sum(
            value * np.linalg.multi_dot([truth.kron(truth.label(2, dict([one]))) for one in word])
            for word, value in operator.terms.items()
        )
        assert_has_matrix(PauliSum.from_openfermion(operator, 2), expected)


def test_openfermion_refusals(openfermion):
    import sympy

    qubit, fermion = openfermion.QubitOperator, openfermion.FermionOperator("1^ 0")
    for arguments, error, cause in [
        ((qubit("X3"), 3), ValueError, "at least 4"),
        ((qubit("X0"), 1.5), TypeError, "integer"),
        ((qubit(""),), ValueError, "Pass n_qubits"),
        ((qubit("X0", sympy.Symbol("t")),), TypeError, "parameters"),
        ((fermion,), TypeError, "jordan_wigner"),
    ]:
        with pytest.raises(error, match=cause):
            PauliSum.from_openfermion(*arguments)
    with pytest.raises(TypeError, match="jordan_wigner"):
        jp.decompose(fermion)


def test_qiskit_operator_as_a_source(info):
    operator = info.Operator(truth.dense(LOPSIDED))
    truth.assert_same_terms(jp.decompose(operator).terms, LOPSIDED)
    state = info.DensityMatrix.from_label("0r")
    truth.assert_same_terms(jp.decompose(state).terms, truth.by_traces(state.data))
    for symbolic in [
        info.Pauli("X" * 40),
        info.Clifford.from_label("H" * 40),
        info.ScalarOp(2**40),
    ]:
        with pytest.raises(TypeError, match="cannot be a source"):
            jp.decompose(symbolic)


@pytest.mark.parametrize("layer", ["Dense", "CSR", "Dia"])
def test_qobj_as_a_source(qutip, layer):
    terms = {"IXY": 0.5 - 2j, "ZIY": 1e-9, "YYI": 3}
    operator = qutip.Qobj(truth.dense(terms), dims=[[2] * 3] * 2).to(layer)
    truth.assert_same_terms(jp.decompose(operator).terms, terms)
    adjoint = {label: np.conj(value) for label, value in terms.items()}
    truth.assert_same_terms(jp.decompose(operator.dag()).terms, adjoint)
    traced = jax.jit(lambda: jp.coefficients(operator, ["IXY", "YYI"]))()
    assert_close(traced, np.array([0.5 - 2j, 3]), 1e-6)


@pytest.mark.parametrize("layer", ["CSR", "Dia"])
def test_sparse_qobj_is_not_densified(qutip, layer):
    factors = [qutip.sigmay(), *[qutip.qeye(2)] * 16, qutip.sigmaz()]
    operator = qutip.tensor(*(factor.to(layer) for factor in factors))
    assert type(operator.data).__name__ == layer  # Dense, it would take a terabyte.
    assert jp.decompose(operator).terms.to_dict() == {"Y" + "I" * 16 + "Z": 1}


def test_qobj_refusals(qutip):
    ket = qutip.basis(2, 0)
    for other in [ket, ket.dag(), qutip.spre(qutip.sigmax()), qutip.operator_to_vector(ket.proj())]:
        with pytest.raises(ValueError, match=f"must be an operator.*{other.type}"):
            jp.decompose(other, pad=True)
    padded = np.diag([0.0, 1, 2, 0])
    truth.assert_same_terms(jp.decompose(qutip.num(3), pad=True).terms, truth.by_traces(padded))
