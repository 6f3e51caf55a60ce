"""Sums and `fwht` under the JAX settings that other code may have chosen."""

import subprocess
import sys

import jax
import numpy as np
import pytest
from sums import close, drawn, matrix, numbers

import jax_sparse_pauli as jp

SETTINGS = {
    "strict": lambda: jax.numpy_dtype_promotion("strict"),
    "no jit": jax.disable_jit,
    "no transfers": lambda: jax.transfer_guard("disallow"),
}
A, B, STATE = drawn(0, 2, 5), drawn(1, 2, 3).hermitian(), numbers(2, 4).real.copy()


def operations(a, b, state, rho, factor):
    c = (factor * a - b / 2 + 0).adjoint().transpose().reverse_qubits()[:7]
    wide = c.product(b).tensor(b.hermitian()).on_qubits([3, 1, 0, 2], 4)
    return (
        *(wide.norm(), (a @ b).simplify(0.1).norm(1), c.to_dense(), c @ state, jp.fwht(state)),
        *(c.expectation(state), b.expectation(state), b.expectation(rho, density=True)),
    )


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("way", ["NumPy", "JAX", "mixed", "jit"])
def test_every_operation(setting, way):
    inputs = A, B, STATE, np.arange(16).reshape(4, 4), np.array(3)
    expected = operations(*inputs)
    on_device = jax.device_put(inputs)
    given = {"NumPy": inputs, "mixed": (A, on_device[1], STATE, *on_device[3:])}.get(way, on_device)
    with SETTINGS[setting]():
        found = (jax.jit(operations) if way == "jit" else operations)(*given)
    for value, wanted in zip(found, expected, strict=True):
        close(value, wanted, 1e-4)


@pytest.mark.parametrize("setting", SETTINGS)
def test_conversions(setting):
    a, ones, key = jax.device_put((A, np.ones((1, 2), int), jax.random.key(0)))
    one = ones[0, :1]
    with SETTINGS[setting]():
        close(a.to_scipy().toarray(), matrix(A), 1e-6)
        close(matrix(sum(a.group_commuting())), matrix(A), 1e-6)
        assert list(a.to_dict(sparse=True)) == list(A.to_dict(sparse=True)) and str(a[0])
        assert jp.PauliSum(ones, ones, one).to_dict() == {"YY": 1}
        assert len(jp.PauliSum.random(key, 3, 4)) == 4


@pytest.mark.parametrize("setting", SETTINGS)
def test_the_rules_of_a_sums_oracle(setting):
    oracle, (row, column) = jax.device_put(A).oracle(), jax.device_put(list(np.eye(2, dtype=bool)))
    with SETTINGS[setting]():
        columns, values = jax.jit(oracle.rule)(row, *oracle.args)
        entry = jax.jit(oracle.entry)(row, column, *oracle.args)
    close([entry, values[(columns == column).all(axis=1)].sum()], [matrix(A)[2, 1]] * 2, 1e-6)


@pytest.mark.parametrize("setting", SETTINGS)
def test_derivatives(setting):
    def energy(coeffs, state):
        terms = jp.PauliSum(B.x, B.z, coeffs)
        return terms.expectation(state) + (terms @ state).real.sum()

    coeffs, states = jax.device_put((B.coeffs, np.stack([STATE, 2 * STATE])))
    with SETTINGS[setting]():
        found = jax.jit(jax.vmap(jax.grad(energy, (0, 1)), (None, 0)))(coeffs, states)[1]
    H = matrix(B).real
    close(found, [H @ (2 * state + 1) for state in (STATE, 2 * STATE)], 1e-5)


def test_numpy_inputs_start_no_backend():
    script = """
import numpy as np, jax, jax_sparse_pauli as jp
a = jp.PauliSum.from_dict({"XY": 0.5, "ZZ": 1})
jp.fwht(np.ones(4)), jp.fwht([1, 2]), a.product(a).tensor(a).group_commuting(), (a @ a).simplify()
a @ np.ones(4), a.expectation(np.ones(4)), a.expectation(np.eye(4), True), a.to_dense(), a.norm()
jax.config.update("jax_num_cpu_devices", 3)  # This fails once a backend has started.
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("density", [False, True])
def test_no_complex_scatter_for_a_gpu(density, x64):
    """XLA turns a scatter of complex128 numbers into a serial loop there."""
    energy = jax.value_and_grad(lambda a, state: a.expectation(state, density).real, 1)
    traced = jax.jit(energy).trace(drawn(0, 2, 100), numbers(0, 4, 4) if density else numbers(0, 4))
    text = traced.lower(lowering_platforms=("cuda",)).as_text()
    results = [part.partition("})")[2].splitlines()[0] for part in text.split('.scatter"')[1:]]
    assert results and not any("complex" in result for result in results)
