"""Lower the 1-norm of H4 by rotating its orbitals, with optax.

The cost of a linear combination of unitaries grows with the 1-norm of its coefficients. That
depends on the orbitals, while the spectrum does not.
"""

import hydrogen
import jax
import numpy as np
import optax

import jax_sparse_pauli as jp

N, STEPS = 4, 40
print("Computing the integrals", flush=True)
constant, one, two = jax.jit(hydrogen.integrals)(1.8 * np.arange(N))
identity = jp.PauliSum.from_dict({"I" * 2 * N: 1})


def terms_at(angles):
    rotation = jax.scipy.linalg.expm(angles - angles.T)
    matrix = hydrogen.hamiltonian(constant, *hydrogen.in_orbitals(rotation, one, two))
    terms = jp.decompose(matrix, max_terms=400).terms
    # The identity only shifts the energy, and costs nothing.
    return terms - identity * matrix.trace() / len(matrix)


def one_norm(angles):
    terms = terms_at(angles)
    return terms.norm(1), terms


optimiser = optax.adam(optax.cosine_decay_schedule(0.1, STEPS))


@jax.jit
def step(angles, state):
    (value, terms), gradient = jax.value_and_grad(one_norm, has_aux=True)(angles)
    updates, state = optimiser.update(gradient, state)
    return optax.apply_updates(angles, updates), state, value, terms


# No gradient leads away from the mirror symmetry of the first orbitals, so the start breaks it.
angles = 1e-3 * np.random.default_rng(0).normal(size=(N, N))
state, history = optimiser.init(angles), []
print("Compiling a step of the optimiser, which takes a few seconds", flush=True)
for number in range(STEPS + 1):
    angles, state, value, terms = step(angles, state)
    history.append(terms)
    if number % 10 == 0:
        print(f"step {number:2}: 1-norm {value:.4f} hartree")

before, after = history[0], history[-1]
assert after.norm(1) < 0.9 * before.norm(1)
assert np.allclose(np.linalg.eigvalsh(before.to_dense()), np.linalg.eigvalsh(after.to_dense()))
