"""Decompose a thousand 20-qubit Hamiltonians in one call, along an annealing schedule."""

import time

import jax.numpy as jnp
import numpy as np

import jax_sparse_pauli as jp

N = 20


def row_of_hamiltonian(spins, s):
    """(1 - s) times a transverse field, plus s times an Ising ring."""
    ring = jnp.sum(jnp.where(spins == jnp.roll(spins, 1), 1, -1))
    columns = jnp.vstack([spins ^ np.eye(N, dtype=bool), spins])
    return columns, jnp.append(jnp.full(N, s - 1), -s * ring)


schedule = np.linspace(0, 1, 1000)
oracles = jp.RowOracle(row_of_hamiltonian, N, (schedule,))
print("Compiling one program for the whole batch, which takes a few seconds", flush=True)
start = time.perf_counter()
result = jp.decompose_batch(oracles, max_terms=2 * N, progress=True)
print(f"{result.ok.sum()} matrices in {time.perf_counter() - start:.1f} s, compilation included")

one_norms = np.abs(result.terms.coeffs).sum(axis=1)
for member in (0, 500, 999):
    count = len(result[member].terms.to_dict())
    print(f"s = {schedule[member]:.2f}: {count} terms, of 1-norm {one_norms[member]:.1f}")
assert np.allclose(one_norms, N)
