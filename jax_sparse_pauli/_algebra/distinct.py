"""A sum with each of its strings once, as exports and plots need it."""

import numpy as np

from .arithmetic import merge_repeats
from .arrays import Array, to_working
from .pauli_sum import PauliSum


def add_repeats(
    x: np.ndarray, z: np.ndarray, coeffs: Array
) -> tuple[np.ndarray, np.ndarray, Array]:
    """The distinct strings in order of first appearance. `coeffs` may be traced."""
    merged, leads = merge_repeats(x, z, coeffs)
    return (x, z, coeffs) if leads.all() else (x[leads], z[leads], merged[leads])


def distinct_terms(terms: PauliSum) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`x`, `z` and nonzero doubles, which are real if the sum is Hermitian."""
    x, z, coeffs = terms._nonzero()
    if not np.isfinite(coeffs).all():
        raise ValueError(
            "A coefficient is NaN or infinite. Under jit, vmap or grad that marks a decomposition"
            " that failed: see result.ok and result.message."
        )
    x, z, sums = add_repeats(x, z, to_working(coeffs))
    coeffs = np.asarray(sums)
    kept = coeffs != 0
    return x[kept], z[kept], coeffs[kept] if coeffs.imag.any() else coeffs.real[kept]
