"""Hydrogen chains in the STO-3G basis, differentiable in JAX. Two other examples build on this.

Lengths are in bohr and energies in hartree. Qubit 2p + s is orbital p with spin s.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np

import jax_sparse_pauli as jp

jax.config.update("jax_enable_x64", True)

EXPONENTS = np.array([3.42525091, 0.62391373, 0.16885540])
CONTRACTION = np.array([0.15432897, 0.53532814, 0.44463454]) * (2 * EXPONENTS / np.pi) ** 0.75


def boys(t):
    """The integral of exp(-t u²) for u from 0 to 1."""
    root = jnp.sqrt(jnp.where(t < 1e-10, 1, t))
    return jnp.where(t < 1e-10, 1 - t / 3, np.sqrt(np.pi) / 2 * jax.scipy.special.erf(root) / root)


def integrals(positions):
    """The constant, one-electron and two-electron integrals of atoms on a line.

    The orbitals are those of a single electron, which spread over the whole chain.
    """
    n = len(positions)
    a, centres = np.tile(EXPONENTS, n), jnp.repeat(positions, 3)
    # Two Gaussians multiply to one of exponent p, at a point between them.
    p, squares = a[:, None] + a, (centres[:, None] - centres) ** 2
    reduced, middle = np.outer(a, a) / p, ((a * centres)[:, None] + a * centres) / p
    overlap = (np.pi / p) ** 1.5 * jnp.exp(-reduced * squares)

    def coulomb(exponent, distance):
        return 2 * np.sqrt(exponent / np.pi) * boys(exponent * distance**2)

    attraction = coulomb(p[..., None], middle[..., None] - positions).sum(axis=-1)
    core = overlap * (reduced * (3 - 2 * reduced * squares) - attraction)
    both = np.multiply.outer(p, p) / np.add.outer(p, p)
    repulsion = jnp.tensordot(overlap, overlap, 0) * coulomb(both, middle[..., None, None] - middle)

    atomic = np.kron(np.eye(n), CONTRACTION[:, None])
    basis = atomic @ jnp.linalg.inv(jnp.linalg.cholesky(atomic.T @ overlap @ atomic)).T
    orbitals = basis @ jnp.linalg.eigh(basis.T @ core @ basis)[1]
    left, right = np.triu_indices(n, 1)
    nuclear = jnp.sum(1 / abs(positions[left] - positions[right]))
    return nuclear, *in_orbitals(orbitals, core, repulsion)


def in_orbitals(orbitals, one, two):
    """The integrals in the orbitals that are the columns of `orbitals`."""
    return orbitals.T @ one @ orbitals, jnp.einsum("abcd,ap,bq,cr,ds", two, *4 * [orbitals])


def hamiltonian(constant, one, two):
    """The matrix on 2n qubits, by the Jordan-Wigner mapping."""
    n, lower, sign = len(one), np.array([[0, 1.0], [0, 0]]), np.diag([1.0, -1])
    factors = [[*j * [sign], lower, np.eye(2 ** (2 * n - 1 - j))] for j in range(2 * n)]
    remove = np.array([functools.reduce(np.kron, f) for f in factors]).reshape(n, 2, 4**n, 4**n)
    hop = np.einsum("psji,qsjk->pqik", remove, remove, optimize=True)
    singles = jnp.tensordot(one - jnp.einsum("prrq", two) / 2, hop)
    pairs = jnp.einsum("pqij,pqjk", hop, jnp.tensordot(two, hop)) / 2
    return constant * np.eye(4**n) + singles + pairs


if __name__ == "__main__":
    print("Building the Hamiltonian of H2", flush=True)
    matrix = jax.jit(lambda bond: hamiltonian(*integrals(jnp.array([0, bond]))))(0.7414 / 0.529177)
    terms = jp.decompose(matrix, atol=1e-10).terms
    print(terms)
    energy = terms.expectation(np.eye(16)[0b1100]).real
    print(f"Hartree-Fock energy of H2 at 0.7414 Å: {energy:.6f}")
    assert len(terms) == 15 and abs(energy + 1.116684) < 1e-6  # as PySCF gives it
