"""The check of terms against every entry of a matrix, for the price of one product."""

import math

import numpy as np

from .._algebra import action, bits
from .._algebra.arrays import norm
from .._sources.source import TooLargeError
from .certify import Tally
from .host_run import Run
from .outcome import BYTES_PER_ROW, Packed
from .tolerance import ENTRY_SLACK, rounding


def _product_errors(run: Run, terms: Packed) -> tuple[np.ndarray, float]:
    """How far the matrix and `terms` differ in each row of a product, and the tolerance for it.

    The vector is a Kronecker product of two vectors of random phases. Every element has modulus 1,
    so a lone wrong entry or a missing term shows at its full size.
    """
    source, n_qubits = run.source, run.n_qubits
    if BYTES_PER_ROW << n_qubits > run.goal.max_bytes:
        raise TooLargeError(f"Checking all 2^{n_qubits} rows")
    high, low = (
        np.exp(2j * np.pi * run.generator.random(1 << half))
        for half in (n_qubits - n_qubits // 2, n_qubits // 2)
    )
    actual = source.times(np.outer(high, low).ravel())
    difference = action.apply_to_product(terms.x, terms.z, action.to_weights(*terms), high, low)
    difference -= actual
    return abs(difference), ENTRY_SLACK * rounding(source.dtype) * abs(actual).max()


def probe(run: Run) -> Tally | None:
    """None if `run.terms` match every entry, and otherwise a tally of rows in which they do not."""
    n_qubits, size = run.n_qubits, 1 << run.n_qubits
    errors, tolerance = _product_errors(run, run.packed_terms())
    residual = float(norm(errors)) / math.sqrt(size)
    doubtful = (~(errors <= tolerance) | np.isinf(errors)).nonzero()[0]
    if len(doubtful) and run.source.transposed:
        doubtful = np.arange(size)

    # Rounding in all entries of a row can add up past the tolerance, so entries have the last word.
    doubtful, seen, done = run.generator.permutation(doubtful), None, 0
    while done < len(doubtful):
        some = doubtful[done : 8 * done + 4 * (n_qubits + 1)]
        seen, done = run.compare(bits.from_index(some, n_qubits), seen), done + len(some)
        if (seen.peak > run.limits.entry).any():
            run.residual = residual
            # These rows also stand for the others, which the product found right.
            return seen._replace(n_rows=done * size / len(doubtful))
    run.residual = residual
    return None
