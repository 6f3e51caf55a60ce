"""The kernels that check terms against every entry of a matrix, for the price of one product."""

import math

import numpy as np

from ..._algebra import action, bits
from ..._algebra.arrays import Array, Count, Real, namespace, norm
from ..._algebra.keys import random_words
from ..._backend.tables import compacted
from ..._sources.source import Source
from ..survey import Survey
from ..terms import Terms
from ..tolerance import ENTRY_SLACK


def multiply(source: Source, key: Array, stream: Count) -> tuple[Array, Array, Array]:
    """Two vectors of random phases, and the matrix times their Kronecker product.

    Every element has modulus 1, so a lone wrong entry or a missing term shows at its full size.
    """
    xp, n_low = namespace(key), 1 << (source.n_qubits // 2)
    turns = random_words(key, stream, (n_low + (1 << source.n_qubits) // n_low,)) / 2.0**32
    low, high = xp.split(xp.exp(2j * np.pi * turns), [n_low])
    with np.errstate(over="ignore", invalid="ignore"):
        return high, low, source.times(xp.outer(high, low).ravel())


def find_suspects(
    survey: Survey, terms: Terms, high: Array, low: Array, actual: Array, *, transposed: bool
) -> tuple[Array, tuple[Count, Real, Real]]:
    """The rows in which the terms give another product, their number, the residual and the limit.

    Rounding in all entries of a row can add up past the tolerance, so they are only suspects.
    """
    xp, size = namespace(actual), len(actual)
    terms = compacted(terms, terms.weight != 0, 0) if xp is np else terms
    x = survey.x[terms.slice]
    weights = terms.weight * bits.character(x, terms.z) if transposed else terms.weight
    with np.errstate(over="ignore", invalid="ignore"):
        errors = xp.abs(action.apply_to_product(x, terms.z, weights, high, low) - actual)
        finite = xp.isfinite(errors)
        largest = xp.where(finite, abs(actual), 0).max()
        limit = ENTRY_SLACK * survey.tolerance.rounding * largest
        if survey.tolerance.integral:
            # Integers with k terms have none under 1/k.
            limit = xp.minimum(limit, 1 / (8.0 * terms.n_above(0) + 8))
        doubtful = ~finite | (errors > limit)
        residual = norm(errors) / math.sqrt(size)
    # A row of the product does not tell which column is at fault.
    doubtful = doubtful | doubtful.any() if transposed else doubtful
    suspects = (
        doubtful.nonzero()[0]
        if xp is np
        else compacted(xp.arange(size, dtype=np.int32), doubtful, size)
    )
    return suspects, (doubtful.sum(), residual, limit)


def suspect_rows(
    suspects: Array | None, start: Count, total: Real, *, count: int, n_qubits: int
) -> Array:
    """Some of the `total` suspects as packed rows. Without a list, every row is one."""
    xp = namespace(suspects, start)
    place = xp.minimum(start + xp.arange(count, dtype=np.int32), xp.asarray(total, np.int32) - 1)
    return bits.from_index(place if suspects is None else suspects[place], n_qubits)
