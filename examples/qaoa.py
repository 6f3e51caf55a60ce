"""From a cost function in plain Python to a QAOA circuit in Qiskit.

120 workers get day or night shifts. Rivals want different ones, and each team of three needs
someone there by day. Nobody has to work out the Ising form, or know that it is cubic.
"""

import numpy as np
from qiskit.circuit.library import qaoa_ansatz

import jax_sparse_pauli as jp

WORKERS = 120
generator = np.random.default_rng(0)
rivals = [generator.choice(WORKERS, 2, replace=False).tolist() for _ in range(150)]
teams = [generator.choice(WORKERS, 3, replace=False).tolist() for _ in range(40)]


def complaints(on_night_shift):
    clashes = sum(on_night_shift[a] == on_night_shift[b] for a, b in rivals)
    absent = sum(all(on_night_shift[worker] for worker in team) for team in teams)
    return clashes + 3 * absent


result = jp.decompose(jp.DiagonalOracle(complaints, WORKERS, host=True), progress=True)
print(result)

# Qiskit counts qubits from the right, so this puts worker j on its qubit j.
operator = result.terms.reverse_qubits().to_qiskit()
circuit = qaoa_ansatz(operator, reps=2)
print(f"QAOA on {circuit.num_qubits} qubits with {circuit.num_parameters} angles")

for plan in generator.integers(2, size=(20, WORKERS)):
    energy = operator.coeffs @ (-1) ** (operator.paulis.z @ plan)
    assert energy == complaints(plan)
