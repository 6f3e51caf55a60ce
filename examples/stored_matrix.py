"""Decompose a stored SciPy matrix: an Ising chain of 16 spins, with 65,536 rows."""

import sys

import numpy as np
import scipy.sparse

import jax_sparse_pauli as jp

N_SPINS, FIELD = 16, 0.7

# H = -Σ Z_j Z_{j+1} - FIELD Σ X_j, written entry by entry. Spin 0 is a row's highest bit.
rows = np.arange(2**N_SPINS)
spins = 1 - 2 * (rows[:, None] >> np.arange(N_SPINS)[::-1] & 1)
matrix = scipy.sparse.diags_array(-1.0 * (spins[:, :-1] * spins[:, 1:]).sum(axis=1), format="csr")
for bit in range(N_SPINS):
    matrix += scipy.sparse.csr_array((np.full(len(rows), -FIELD), (rows, rows ^ (1 << bit))))

result = jp.decompose(matrix)
print(result)

expected = {("I" * j + "ZZ").ljust(N_SPINS, "I"): -1 for j in range(N_SPINS - 1)}
expected |= {("I" * j + "X").ljust(N_SPINS, "I"): -FIELD for j in range(N_SPINS)}
found = result.terms.to_dict()
if found.keys() != expected.keys() or any(abs(found[s] - expected[s]) > 1e-12 for s in found):
    sys.exit("The terms are not those of the Ising chain.")

# A stored matrix is checked in full, so one odd entry in a million does not slip through.
matrix[12345, 12345] += 1e-3
check = jp.verify(matrix, result.terms)
print(f"\nThe same terms, after one of the {matrix.nnz:,} entries has changed: {check.status.name}")
if check.ok:
    sys.exit("The changed entry went unnoticed.")
