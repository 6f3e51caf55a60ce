"""Pauli decomposition of matrices too large to store."""

from ._algebra.pauli_sum import PauliSum
from ._algebra.walsh import fwht

__all__ = ["PauliSum", "fwht"]
