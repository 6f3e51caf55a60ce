"""From a Morse potential on 2^40 points to a Qiskit circuit for its phase, exp(-i t V).

The circuit is too wide to simulate. But it holds only CNOTs and Z rotations, so it maps each grid
point to itself with a phase, and following a point's bits through the gates gives that phase.
"""

import jax.numpy as jnp
import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import PauliEvolutionGate

import jax_sparse_pauli as jp

N, TIME, RTOL = 40, 2.0, 1e-4
PLACES = 0.5 ** np.arange(1, N + 1)


def potential(bits):
    """At the point in [0, 1) that has these binary digits."""
    return (1 - jnp.exp(-3 * (bits @ PLACES - 0.3))) ** 2


result = jp.decompose(jp.DiagonalOracle(potential, N), rtol=RTOL, progress=True)
print(result)

circuit = QuantumCircuit(N)
circuit.append(PauliEvolutionGate(result.terms.to_qiskit(), TIME), range(N))
circuit = transpile(circuit, basis_gates=["cx", "rz"], optimization_level=1)
print(f"\nThe circuit has {dict(circuit.count_ops())}")

# Qiskit's qubit j is the binary digit of 2^j in a point's number.
points = ((np.arange(1000) + 0.5) / 1000 * 2**N).astype(np.int64)
wires = [(points >> j) & 1 for j in range(N)]
phase = np.full(len(points), float(circuit.global_phase))
for gate in circuit.data:
    *control, target = (circuit.find_bit(qubit).index for qubit in gate.qubits)
    if control:
        wires[target] = wires[target] ^ wires[control[0]]
    else:
        phase += gate.params[0] * (wires[target] - 0.5)

exact = -TIME * (1 - np.exp(-3 * (points / 2**N - 0.3))) ** 2
errors = np.angle(np.exp(1j * (phase - exact)))
relative = np.linalg.norm(errors) / np.linalg.norm(exact)
print(f"On {len(points):,} points its phase has a relative error of {relative:.1e}.")
print(f"The worst is off by {abs(errors).max():.1e}, and t × peak is {TIME * result.peak:.1e}.")
assert relative <= RTOL
