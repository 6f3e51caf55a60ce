"""Matrices and numbers of other libraries are taken, or the error says what to write."""

import io

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse
import truth
from jax.experimental import sparse as jax_sparse
from truth import assert_same_terms

import jax_sparse_pauli as jp

TERMS = {"XY": 0.5 - 2j, "ZI": 1.5, "IX": 0.25j, "IY": 1}
MATRIX = truth.dense(TERMS)
CONJUGATE = truth.by_traces(MATRIX.conj())


def test_pandas_frames():
    pandas = pytest.importorskip("pandas")
    names = ["d", "b", "a", "c"]
    frame = pandas.DataFrame(MATRIX, index=names, columns=names)
    numbered = pandas.DataFrame(MATRIX, columns=list("0123"))
    for fine in [frame, numbered, pandas.DataFrame(MATRIX, index=range(1, 5))]:
        assert_same_terms(jp.decompose(fine).terms, TERMS)
    for shuffled in [
        frame.sort_index(),
        frame.drop(columns="b"),
        frame.iloc[:-1, 1:],  # As pivot gives a ladder operator: its entries land on the diagonal.
        pandas.DataFrame(MATRIX, columns=[1.0, 0, 2, 3]),
    ]:
        with pytest.raises(ValueError, match=r"another order.*reindex.*to_numpy"):
            jp.decompose(shuffled, pad=True)
    with pytest.raises(ValueError, match="another order"):
        jp.decompose_batch([frame, frame.sort_index()])


@pytest.mark.parametrize("layout", ["COO", "CSR", "CSC"])
def test_the_older_sparse_formats_of_jax(layout):
    held = scipy.sparse.coo_array(MATRIX / 3).asformat(layout.lower())
    indices = held.coords if layout == "COO" else (held.indices, held.indptr)
    with jax.enable_x64(True):
        matrix = getattr(jax_sparse, layout)((held.data, *indices), shape=held.shape)
    assert_same_terms(jp.decompose(matrix).terms, truth.by_traces(MATRIX / 3))
    single = getattr(jax_sparse, layout)((held.data, *indices), shape=held.shape)
    found = jax.jit(lambda m: jp.coefficients(m, list(TERMS)))(single)
    np.testing.assert_allclose(3 * found, list(TERMS.values()), atol=1e-6)


def test_negative_indices_count_from_the_end_of_the_unpadded_matrix():
    places = jnp.array([[-1, 0], [0, -2], [-3, -3], [2, 0], [-4, 0], [1, 3]], np.int8)
    matrix = jax_sparse.BCOO((jnp.arange(1.0, 7), places), shape=(3, 3))
    assert matrix.todense().tolist() == [[3, 2, 0], [0, 0, 0], [5, 0, 0]]
    expected = truth.by_traces(np.pad(matrix.todense(), (0, 1)))
    assert_same_terms(jp.decompose(matrix, pad=True).terms, expected)
    found = jax.jit(lambda m: jp.coefficients(m, list(expected), pad=True))(matrix)
    np.testing.assert_allclose(found, list(expected.values()), atol=1e-6)


def test_torch_tensors():
    torch = pytest.importorskip("torch")
    tensor = torch.tensor(MATRIX)
    for view in [tensor.conj(), list(tensor.conj()), tensor.mH.T]:
        assert_same_terms(jp.decompose(view).terms, CONJUGATE)
    assert_same_terms(jp.decompose(tensor.conj().imag).terms, truth.by_traces(-MATRIX.imag))
    assert_same_terms(jp.decompose_batch(tensor[None].conj())[0].terms, CONJUGATE)
    for stack in [torch.stack([tensor] * 2).conj(), [tensor.conj()] * 2]:
        np.testing.assert_allclose(jp.coefficients(stack, ["XY"]), [[CONJUGATE["XY"]]] * 2)
    rounded = torch.tensor(truth.dense({"XX": 0.3, "ZI": 0.7, "IZ": 1.1})).bfloat16()
    assert sorted(jp.decompose(rounded).terms.labels()) == ["IZ", "XX", "ZI"]
    with pytest.raises(TypeError, match="to_dense"):
        jp.decompose(tensor.to_sparse())
    for odd in [tensor.real.to(torch.float8_e5m2), tensor.to("meta")]:
        with pytest.raises(TypeError, match="NumPy cannot hold"):
            jp.decompose(odd)
    tensor = torch.nn.Parameter(tensor)
    for call in [
        lambda: jp.decompose(tensor),
        lambda: jp.decompose([[tensor[0, 0], 0], [0, 1]]),
        lambda: jp.decompose(jp.HostOracle(lambda row: [(row, tensor[0, 0])], 2)),
        lambda: jp.PauliSum.from_dict({"X": tensor[0, 0]}),
        lambda: jp.PauliSum.from_dict(TERMS) @ tensor[0],
    ]:
        with pytest.raises(TypeError, match=r"tensor\.detach\(\)"):
            call()
    assert_same_terms(jp.decompose(tensor.detach()).terms, TERMS)


def test_sympy_symbols():
    sympy = pytest.importorskip("sympy")
    t = sympy.Symbol("t")
    matrix = sympy.Matrix([[t, -sympy.I * sympy.sqrt(2)], [sympy.I * sympy.sqrt(2), -t]])
    for call in [
        lambda: jp.decompose(matrix),
        lambda: jp.decompose(matrix.tolist()),
        lambda: jp.decompose(sympy.MatrixSymbol("t", 2, 2)),
        lambda: jp.decompose(jp.HostOracle(lambda row: [(row, 2 * t)], 2)),
        lambda: jp.PauliSum.from_dict({"X": 2 * t}),
    ]:
        with pytest.raises(TypeError, match=r"symbol t.*subs"):
            call()
    with pytest.raises(TypeError, match=r"holds f\(1\).*subs"):
        jp.decompose(matrix.subs(t, sympy.Function("f")(1)))
    assert_same_terms(jp.decompose(matrix.subs(t, 0.5)).terms, {"Z": 0.5, "Y": 2**0.5})
    assert jp.coefficients([matrix.subs(t, v) for v in (1, 2)], ["Z"]).tolist() == [[1], [2]]


def test_openfermion_operators_that_are_not_on_qubits():
    openfermion = pytest.importorskip("openfermion")
    with pytest.raises(TypeError, match="jordan_wigner"):
        jp.decompose(openfermion.DiagonalCoulombHamiltonian(np.eye(2), np.eye(2)))
    with pytest.raises(TypeError, match=r"trunc=d.*levels=d"):
        jp.decompose(number := openfermion.BosonOperator("0^ 0"))
    found = jp.decompose(openfermion.get_sparse_operator(number, trunc=3), levels=3).terms
    assert_same_terms(found, truth.by_traces(np.diag([0, 1, 2, 2])))


def test_cirq_gates_and_circuits():
    cirq = pytest.importorskip("cirq")
    operation = cirq.CZ(*cirq.LineQubit.range(2))
    for source in [cirq.CZ, operation, cirq.Moment(operation), cirq.Circuit(operation)]:
        with pytest.raises(TypeError, match=r"cirq\.unitary\(source\)"):
            jp.decompose(source)
        found = jp.decompose(cirq.unitary(source)).terms
        assert_same_terms(found, {"II": 0.5, "IZ": 0.5, "ZI": 0.5, "ZZ": -0.5})
    with pytest.raises(TypeError, match=r"source\.matrix\(\)"):
        jp.decompose(cirq.X + cirq.Z)


def test_qml_grad():
    qml = pytest.importorskip("pennylane")
    start = qml.numpy.array(0.5, requires_grad=True)
    for call in [
        lambda t: jp.decompose(t * MATRIX),
        lambda t: jp.coefficients([[t, 0], [0, 1]], ["Z"]),
        lambda t: jp.decompose_batch(t * MATRIX[None]),
        lambda t: jp.PauliSum.from_dict({"X": t}),
        lambda t: jp.PauliSum.from_pennylane(t * qml.X(0) + qml.Z(0)),
        lambda t: jp.PauliSum.from_pennylane(qml.Hamiltonian([t, 1], [qml.X(0), qml.Z(0)])),
    ]:
        with pytest.raises(TypeError, match=r"qml\.grad.*jax\.grad"):
            qml.grad(call)(start)

    @qml.qnode(qml.device("default.qubit"))
    def energy(t):
        qml.RY(t, 0)
        return qml.expval(qml.dot([t], [jp.decompose([[3, 0], [0, -3]]).terms.to_pennylane()]))

    assert qml.grad(energy)(start) == pytest.approx(3 * np.cos(0.5) - 1.5 * np.sin(0.5))
    with pytest.raises(TypeError, match=r"qml\.matrix"):
        jp.decompose(energy)


@pytest.mark.parametrize("labels", ["00 01 10 11", "0.50 1.50 2.50 3.50", "+1 +2 -1 -2"])
def test_a_frame_whose_index_was_read_as_numbers(labels):
    pandas, names = pytest.importorskip("pandas"), labels.split()
    text = pandas.DataFrame(MATRIX.real, names, names).to_csv()
    frame = pandas.read_csv(io.StringIO(text), index_col=0)
    assert_same_terms(jp.decompose(frame).terms, truth.by_traces(MATRIX.real))
    # Here reindex would give a frame of zeros.
    with pytest.raises(ValueError, match=r"another order.*as with frame\.iloc"):
        jp.decompose(frame.iloc[:, [0, 2, 1, 3]])


@pytest.mark.parametrize("call", [jp.dense_coefficients, lambda m: jp.coefficients(m, ["I"])])
def test_each_matrix_in_a_list_is_checked(call):
    pandas, eye = pytest.importorskip("pandas"), np.eye(2)
    frame, masked = pandas.DataFrame(eye, list("ab"), list("ab")), np.ma.array(eye, mask=1 - eye)
    assert call([frame, np.ma.array(2 * eye)]).reshape(2, -1)[:, 0].tolist() == [1, 2]
    for bad, cause in [(masked, "masked"), (list(masked), "masked"), (frame[["b", "a"]], "order")]:
        for source in [bad, [bad, bad], (eye, bad), [[eye, eye], [eye, bad]]]:
            with pytest.raises(ValueError, match=cause):
                call(source)


def test_a_list_of_operators_is_sent_to_decompose_batch():
    members = [scipy.sparse.csr_array(MATRIX)] * 2
    for call in [jp.decompose, jp.dense_coefficients, lambda m: jp.coefficients(m, ["XY"])]:
        with pytest.raises(TypeError, match="decompose_batch"):
            call(members)
    assert_same_terms(jp.decompose_batch(members)[1].terms, TERMS)
