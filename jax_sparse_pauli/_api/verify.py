"""`verify`."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from .._algebra import bits
from .._algebra.arrays import for_jax, in_transformation, is_traced
from .._algebra.keys import key_data
from .._algebra.pauli_sum import PauliSum
from .._algebra.settings import own_settings
from .._backend.progress import shown
from .._solvers.claims import check_claim
from .._solvers.outcome import Outcome, Packed, Status
from .._solvers.terms import without_repeats
from .._sources.convert import as_source
from .._sources.source import TooLargeError
from .methods import require_affordable_pass
from .options import DELTA, MAX_BYTES, check_options
from .result import Result, raising, to_result
from .traced import verify_traced


def verify(
    source: Any,
    terms: PauliSum | Mapping[str, complex],
    key: Any = None,
    *,
    max_terms: int | None = None,
    delta: float = DELTA,
    atol: float | None = None,
    verify: Literal["auto", "all", "sample"] = "auto",
    pad: bool = False,
    levels: int | Sequence[int] | None = None,
    encoding: Literal["binary", "gray"] = "binary",
    throw: bool = False,
    max_queries: int | None = None,
    max_bytes: int = MAX_BYTES,
    progress: bool = False,
) -> Result:
    """Check that `terms` is the decomposition of `source`.

    Args:
        source: any source of `decompose`.
        terms: a `PauliSum`, or a dict from labels to coefficients.
        key: against a claimant who may cheat, pass one that they cannot guess. The default one is
            public, and tells which rows will be read.
        atol: the claim may leave out terms under 2·atol, and its coefficients may be off by
            atol / 2.
        max_terms: as for `decompose`, but under a JAX transformation it may be left out.
        throw: whether a claim that does not pass raises an error.
        delta, verify, pad, levels, encoding, max_queries, max_bytes, progress: as for `decompose`.

    Returns:
        A `Result`. A wrong claim is an answer and not an error: its result is false, with
        `Status.MISMATCH`.

    Raises:
        DecompositionError: if `throw` is set and the claim did not pass.
        ValueError, TypeError: for malformed input.

    >>> verify([[0, 1], [1, 0]], {"X": 1}).ok, verify([[0, 1], [1, 0]], {"Y": 1}).ok
    (True, False)
    """
    options = check_options(**locals())
    key, matrix = key_data(key), as_source(source, options.fit, options.max_bytes)
    if not isinstance(terms, PauliSum):
        terms = PauliSum.from_dict(terms, matrix.n_qubits)
    if terms.n_qubits != matrix.n_qubits:
        raise ValueError(
            f"terms act on {terms.n_qubits} qubits, but the matrix on {matrix.n_qubits}."
        )
    terms._require_single()
    if not is_traced(terms.coeffs) and not np.isfinite(np.asarray(terms.coeffs)).all():
        raise ValueError("terms has a coefficient that is NaN or infinite. All must be finite.")
    goal, read_all = options.goal(matrix.default_queries), options.reads_all(matrix)
    if read_all:
        require_affordable_pass(matrix, goal, 'verify="all"')
    if in_transformation():
        with own_settings():
            claim = Packed(bits.pack(terms.x), bits.pack(terms.z), for_jax(terms.coeffs))
        return dataclasses.replace(verify_traced(matrix, key, claim, options=options), terms=terms)

    x, z, coeffs = terms._nonzero()
    claim = without_repeats(Packed(bits.pack(x), bits.pack(z), coeffs.astype(complex)))
    with shown(options.progress):
        try:
            outcome = check_claim(matrix, np.asarray(key), goal, read_all, claim)
        except TooLargeError as error:
            outcome = Outcome(claim, Status.MEMORY_LIMIT, detail=error.explain(max_bytes))
    result = dataclasses.replace(to_result(matrix, outcome, "verify", options), terms=terms)
    return raising(result) if options.throw else result
