"""Fit a 40-qubit Ising chain to target coefficients by gradient descent through its row rule."""

import jax
import jax.numpy as jnp
import numpy as np

import jax_sparse_pauli as jp

N = 40


def row_of_hamiltonian(spins, parameters):
    """Couplings along the chain, and a unit field on each spin, tilted from Z towards X."""
    signs = 1 - 2 * spins
    diagonal = jnp.sum(parameters["coupling"] * signs[:-1] * signs[1:])
    diagonal += jnp.sum(jnp.cos(parameters["tilt"]) * signs)
    columns = jnp.vstack([spins ^ np.eye(N, dtype=bool), spins])
    return columns, jnp.append(jnp.sin(parameters["tilt"]), diagonal)


def hamiltonian(parameters):
    return jp.RowOracle(row_of_hamiltonian, N, args=(parameters,))


generator = np.random.default_rng(0)
hidden = {"coupling": generator.normal(size=N - 1), "tilt": generator.uniform(0.2, 1.2, N)}
target = jp.decompose(hamiltonian(hidden), progress=True).terms
print(f"The target has {len(target)} terms", flush=True)


@jax.jit
@jax.value_and_grad
def loss_and_gradient(parameters):
    coeffs = jp.coefficients(hamiltonian(parameters), target, max_terms=3 * N)
    return jnp.sum(jnp.abs(coeffs - target.coeffs) ** 2)


# At the start the ZZ and X terms are absent. Their derivatives are still right.
parameters = jax.tree.map(jnp.zeros_like, hidden)
print("Compiling the decoder and its gradient, which can take half a minute", flush=True)
for step in range(21):
    loss, gradient = loss_and_gradient(parameters)
    parameters = jax.tree.map(lambda value, slope: value - 0.25 * slope, parameters, gradient)
    if step % 5 == 0:
        print(f"step {step:2}: loss {loss:.2e}")

error = max(np.abs(parameters[name] - hidden[name]).max() for name in hidden)
print(f"largest error in a parameter: {error:.1e}")
assert error < 1e-3
