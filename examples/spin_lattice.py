"""Decompose the XXZ model on a 10 × 10 lattice, a 2^100 × 2^100 matrix, from its row rule."""

import time

import jax.numpy as jnp
import numpy as np

import jax_sparse_pauli as jp

SIDE = 10
sites = np.arange(SIDE * SIDE).reshape(SIDE, SIDE)
left = np.concatenate([sites[:, :-1].ravel(), sites[:-1].ravel()])
right = np.concatenate([sites[:, 1:].ravel(), sites[1:].ravel()])
bond_sites = (sites.ravel() == left[:, None]) | (sites.ravel() == right[:, None])


def row_of_hamiltonian(spins, coupling, anisotropy):
    """Each bond with opposite spins can swap them. The diagonal counts aligned bonds."""
    opposite = spins[left] != spins[right]
    columns = jnp.vstack([spins ^ bond_sites, spins])
    values = jnp.append(2 * coupling * opposite, anisotropy * jnp.sum(1 - 2 * opposite))
    return columns, values


oracle = jp.RowOracle(row_of_hamiltonian, SIDE * SIDE, args=(1.0, 0.5))
start = time.perf_counter()
result = jp.decompose(oracle)
print(result)
print(f"{time.perf_counter() - start:.1f} s, compilation included")
assert len(result.terms) == 3 * len(left)
