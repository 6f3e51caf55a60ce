"""The check of terms against every entry of a matrix, for the price of one product."""

import numpy as np

from .._algebra import action, bits
from .._algebra.arrays import norm
from .._sources.source import Source, TooLargeError
from .outcome import Goal
from .tolerance import ENTRY_SLACK, rounding

_BYTES_PER_ROW = 64


def probe(
    source: Source,
    terms: tuple[np.ndarray, np.ndarray, np.ndarray],
    generator: np.random.Generator,
    goal: Goal,
) -> tuple[float, np.ndarray, int]:
    """The estimated residual, some packed rows in which `terms` are wrong, and how many are.

    Both are applied to a Kronecker product of two vectors of random phases. Every element of it has
    modulus 1, so a lone wrong entry or a missing term shows at its full size.
    """
    n_qubits = source.n_qubits
    if _BYTES_PER_ROW << n_qubits > goal.max_bytes:
        raise TooLargeError(f"Checking all 2^{n_qubits} rows")
    high, low = (
        np.exp(2j * np.pi * generator.random(1 << half))
        for half in (n_qubits - n_qubits // 2, n_qubits // 2)
    )
    x, z, coeffs = terms
    actual = source.times(np.outer(high, low).ravel())
    difference = action.apply_to_product(x, z, action.to_weights(x, z, coeffs), high, low)
    difference -= actual
    error = abs(difference)
    tolerance = ENTRY_SLACK * rounding(source.dtype) * abs(actual).max()
    odd = (~(error <= tolerance) | np.isinf(error)).nonzero()[0]
    some = generator.choice(odd, min(len(odd), 4 * (n_qubits + 1)), replace=False)
    return float(norm(error)) / 2 ** (n_qubits / 2), bits.from_index(some, n_qubits), len(odd)
