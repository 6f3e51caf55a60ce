"""Find the bond length and the energy of H2 by VQE, with the decomposition inside jit and grad.

The gradient flows from the energy through the Pauli terms and the integrals to the bond length,
and through the state to the circuit's angle.
"""

import hydrogen
import jax
import jax.numpy as jnp
import numpy as np

import jax_sparse_pauli as jp

HARTREE_FOCK = np.eye(16)[0b1100]
EXCITATION = jp.PauliSum.from_dict({"XXXY": 1})


@jax.jit
@jax.value_and_grad
def energy_and_gradient(parameters):
    bond, angle = parameters
    matrix = hydrogen.hamiltonian(*hydrogen.integrals(jnp.array([0, bond])))
    terms = jp.decompose(matrix, max_terms=15, atol=1e-10).terms
    # The circuit is one rotation, exp(-i angle XXXY / 2).
    state = jnp.cos(angle / 2) * HARTREE_FOCK - 1j * jnp.sin(angle / 2) * (
        EXCITATION @ HARTREE_FOCK
    )
    return terms.expectation(state).real


parameters = np.array([2.0, 0.0])
print("Compiling the energy and its gradient, which takes a few seconds", flush=True)
for step in range(41):
    energy, gradient = energy_and_gradient(parameters)
    if step % 10 == 0:
        print(f"step {step:2}: bond {0.529177 * parameters[0]:.4f} Å, energy {energy:.6f} hartree")
    parameters = parameters - gradient

# The minimum of full configuration interaction in this basis.
assert abs(0.529177 * parameters[0] - 0.735) < 1e-3 and abs(energy + 1.137306) < 1e-6
