"""Bit strings, the Walsh-Hadamard transform and Pauli sums."""
