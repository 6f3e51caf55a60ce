"""Decompose the XXZ model on a 32 × 32 lattice, a 2^1024 × 2^1024 matrix, from its row rule."""

import time

import jax.numpy as jnp
import numpy as np

import jax_sparse_pauli as jp

SIDE = 32
grid = np.arange(SIDE * SIDE).reshape(SIDE, SIDE)
left = np.concatenate([grid[:, :-1].ravel(), grid[:-1].ravel()])
right = np.concatenate([grid[:, 1:].ravel(), grid[1:].ravel()])
# The sites that each entry flips: those of a bond, and for the last entry none.
flipped = np.column_stack([np.append(left, -1), np.append(right, -1)])


def row_of_hamiltonian(spins, coupling, anisotropy):
    """Each bond with opposite spins can swap them. The diagonal counts aligned bonds."""
    opposite = spins[left] != spins[right]
    return flipped, jnp.append(2 * coupling * opposite, anisotropy * jnp.sum(1 - 2 * opposite))


oracle = jp.RowOracle(row_of_hamiltonian, SIDE * SIDE, args=(1.0, 0.5), flips=True)
print(f"Decomposing the XXZ model on {SIDE} x {SIDE} spins, from a rule for its rows", flush=True)
start = time.perf_counter()
result = jp.decompose(oracle, progress=True)
print(result)
print(f"{time.perf_counter() - start:.1f} s, compilation included")
assert len(result.terms) == 3 * len(left)
