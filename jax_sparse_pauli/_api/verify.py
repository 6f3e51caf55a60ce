"""`verify`."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from .._algebra import bits
from .._algebra.arrays import in_transformation
from .._algebra.keys import host_generator, key_data
from .._algebra.pauli_sum import PauliSum
from .._decoders.claims import check_claim, tidy_claim
from .._decoders.host_run import Run
from .._decoders.outcome import Status
from .._sources.convert import as_source
from .._sources.source import TooLargeError
from .options import MAX_BYTES, check_options, progress_bar
from .ordinary import require_affordable_pass, to_result
from .result import DecompositionError, Result


def verify(
    source: Any,
    terms: PauliSum | Mapping[str, complex],
    key: Any = None,
    *,
    max_terms: int | None = None,
    delta: float = 1e-6,
    atol: float | None = None,
    verify: Literal["auto", "all", "sample"] = "auto",
    pad: bool = False,
    throw: bool = False,
    max_queries: int | None = None,
    max_bytes: int = MAX_BYTES,
    progress: bool = False,
) -> Result:
    """Check that `terms`, a `PauliSum` or a dict, is the decomposition of `source`.

    A wrong claim is an answer and not an error: the result is false, with `Status.MISMATCH`, unless
    `throw` is set. With `atol` the claim may leave out terms under 2·atol, and its coefficients may
    be off by atol / 2. The other arguments are those of `decompose`.

    Against a claimant who may cheat, pass a `key` that they cannot guess: the default one is
    public, and tells which rows will be read.

    >>> verify([[0, 1], [1, 0]], {"X": 1}).ok, verify([[0, 1], [1, 0]], {"Y": 1}).ok
    (True, False)
    """
    options = check_options(
        max_terms=max_terms,
        delta=delta,
        atol=atol,
        verify=verify,
        pad=pad,
        throw=throw,
        max_queries=max_queries,
        max_bytes=max_bytes,
        progress=progress,
    )
    if in_transformation():
        raise TypeError("verify cannot be traced. Call it outside jit, vmap and grad.")
    generator = host_generator(key_data(key))
    matrix = as_source(source, options.pad, options.max_bytes)
    if not isinstance(terms, PauliSum):
        terms = PauliSum.from_dict(terms, matrix.n_qubits)
    if terms.n_qubits != matrix.n_qubits:
        raise ValueError(
            f"terms act on {terms.n_qubits} qubits, but the matrix on {matrix.n_qubits}."
        )
    x, z, coeffs = terms._nonzero()
    if not np.isfinite(coeffs).all():
        raise ValueError("terms has a coefficient that is NaN or infinite. All must be finite.")
    claim = tidy_claim(bits.pack(x), bits.pack(z), coeffs)
    goal, read_all = options.goal(matrix.default_queries), options.reads_all(matrix.stored)
    if read_all:
        require_affordable_pass(matrix, goal, 'verify="all"')
    with progress_bar(options.progress) as matrix.on_progress:
        try:
            outcome = check_claim(Run(matrix, generator, goal), claim, read_all)
        except TooLargeError as error:
            outcome = claim._replace(status=Status.MEMORY_LIMIT, detail=error.explain(max_bytes))
    result = dataclasses.replace(to_result(matrix, outcome, "verify", goal), terms=terms)
    if options.throw and not result.ok:
        raise DecompositionError(result)
    return result
