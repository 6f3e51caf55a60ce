"""The frameworks' mixed states in `expectation`, and the advice for their channels."""

import re
from pathlib import Path

import numpy as np
import pytest
from sums import close, drawn, matrix, numbers

import jax_sparse_pauli as jp

TERMS, RHO = drawn(0, 2, 7), numbers(1, 4, 4)
TRACE = np.trace(matrix(TERMS) @ RHO)


def test_qiskit_states():
    info = pytest.importorskip("qiskit.quantum_info")
    state = info.random_density_matrix(4, seed=0)
    expected = state.expectation_value(TERMS.to_qiskit())
    close(TERMS.expectation(state), expected)
    close(TERMS.expectation(state, density=True), expected)
    close(TERMS.expectation([[state], [info.Operator(RHO)]]), [[expected], [TRACE]])
    with pytest.raises(TypeError, match="SparsePauliOp cannot be a state"):
        TERMS.expectation(TERMS.to_qiskit())
    pure = info.random_statevector(4, seed=1)
    close(TERMS.expectation([pure, pure]), [pure.expectation_value(TERMS.to_qiskit())] * 2)


@pytest.mark.parametrize("layer", ["Dense", "CSR", "Dia"])
def test_qutip_states(layer):
    qutip = pytest.importorskip("qutip")
    state = qutip.Qobj(RHO, dims=[[2, 2]] * 2).to(layer)
    close(TERMS.expectation(state), TRACE)
    close(TERMS.expectation([state, 2 * state]), [TRACE, 2 * TRACE])
    close(TERMS.expectation(qutip.Qobj(RHO[0]).to(layer)), RHO[0].conj() @ matrix(TERMS) @ RHO[0])
    with pytest.raises(ValueError, match=r"\(3, 3\)"):
        TERMS.expectation(qutip.qeye(3).to(layer))


def assert_called_a_channel(channel, error):
    def in_a_batch(member):
        jp.decompose_batch([member])

    for call in (jp.decompose, jp.dense_coefficients, in_a_batch, TERMS.expectation):
        with pytest.raises(error, match=r"quantum channel.*transfer matrix.*docs/frameworks\.md"):
            call(channel)


@pytest.mark.parametrize("kind", ["Kraus", "Choi", "SuperOp", "Chi", "PTM", "Stinespring"])
def test_qiskit_channels_are_called_so(kind):
    info = pytest.importorskip("qiskit.quantum_info")
    assert_called_a_channel(getattr(info, kind)(info.random_quantum_channel(2, seed=0)), TypeError)


@pytest.mark.parametrize("kind", ["to_super", "to_choi", "to_chi"])
def test_qutip_channels_are_called_so(kind):
    qutip = pytest.importorskip("qutip")
    assert_called_a_channel(getattr(qutip, kind)(qutip.sigmax()), ValueError)


@pytest.mark.parametrize("n", [1, 2, 3])
def test_the_manuals_recipe_gives_the_transfer_matrix(n):
    info, qutip = pytest.importorskip("qiskit.quantum_info"), pytest.importorskip("qutip")
    page = (Path(__file__).parents[2] / "docs" / "frameworks.md").read_text("utf-8")
    names = {"np": np, "jp": jp}
    exec(re.search(r"## Channels.*?```python\n(.*?)```", page, re.DOTALL)[1], names)
    channel = info.random_quantum_channel(2**n, seed=n)
    kraus, expected = info.Kraus(channel).data, info.PTM(channel).data
    close(names["transfer_matrix"](kraus), expected)
    choi = qutip.kraus_to_choi([qutip.Qobj(operator) for operator in kraus])
    close(names["transfer_matrix"]([k.full() for k in qutip.to_kraus(choi)]), expected)
