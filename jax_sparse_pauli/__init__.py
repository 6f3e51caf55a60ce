"""Pauli decomposition of matrices too large to store."""

__version__ = "0.3.0"

from . import _older_installs  # noqa: F401
from ._algebra.fwht import fwht
from ._algebra.pauli_sum import PauliSum
from ._api.batch import decompose_batch
from ._api.coefficients import coefficients
from ._api.decompose import decompose
from ._api.dense_coefficients import dense_coefficients
from ._api.result import DecompositionError, Result
from ._api.verify import verify
from ._solvers.outcome import Status
from ._sources.oracles import DiagonalOracle, HostOracle, RowOracle

__all__ = [
    "DecompositionError",
    "DiagonalOracle",
    "HostOracle",
    "PauliSum",
    "Result",
    "RowOracle",
    "Status",
    "coefficients",
    "decompose",
    "decompose_batch",
    "dense_coefficients",
    "fwht",
    "verify",
]
