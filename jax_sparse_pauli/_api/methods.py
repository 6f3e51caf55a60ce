"""An ordinary call: the choice of method, and its result."""

import math

import numpy as np

from .._algebra import bits
from .._algebra.arrays import complex_dtype
from .._algebra.pauli_sum import PauliSum
from .._decoders.claims import check_claim
from .._decoders.host_exact import decode_exact
from .._decoders.host_run import Run
from .._decoders.host_sparse import decode_sparse
from .._decoders.outcome import Goal, Outcome, Status, empty_outcome
from .._decoders.paper import decode_paper
from .._sources.source import Source, TooLargeError
from .options import Options
from .result import Result, Stats

_FEW_ROWS = 1024
"""About what the sparse decoder and its check need at least, without `max_terms`."""
_READABLE_ROWS = 2**16
"""Up to here an oracle is read in full, once the sparse decoder has cost twice as much."""
_SMALL_EXACT_COST = 2**18
_SPARSE_SHARE = 0.25
"""The share of the exact transform's cost that `method="auto"` risks on the sparse decoder."""


def require_affordable_pass(source: Source, goal: Goal, what: str) -> None:
    if not source.stored and 1 << source.n_qubits > goal.max_queries:
        raise ValueError(
            f"{what} reads all 2^{source.n_qubits} rows of the oracle, more than"
            f" max_queries={goal.max_queries:,}. Leave it at its default, or raise max_queries."
        )


def _exact(source: Source, goal: Goal) -> Outcome:
    if source.pass_is_queried and 1 << source.n_qubits > goal.max_queries:
        detail = f"The exact transform would read all 2^{source.n_qubits} rows."
        return empty_outcome(source.n_qubits, Status.QUERY_LIMIT, detail)
    return decode_exact(source, goal)


def _automatic(
    source: Source, generator: np.random.Generator, goal: Goal, read_all: bool
) -> tuple[Outcome, str]:
    few_rows = _FEW_ROWS if goal.max_terms is None else _FEW_ROWS // 4
    small = 1 << source.n_qubits <= min(few_rows, goal.max_queries)
    # A user who asks for sampling wants few rows read, even where reading all would be quicker.
    cheap = source.exact_cost <= (_SMALL_EXACT_COST if read_all else 0)
    if small or cheap or (read_all and goal.atol is not None):
        return _exact(source, goal), "exact"
    effort = source.exact_cost * (_SPARSE_SHARE if read_all else 8)
    size, trial = 1 << source.n_qubits, goal
    readable = size <= _READABLE_ROWS and 3 * size <= goal.max_queries
    if readable and not source.stored:
        trial = goal._replace(max_queries=2 * size)
    outcome = decode_sparse(Run(source, generator, trial, effort), read_all)
    settled = outcome.status in (Status.OK, Status.TOO_MANY_TERMS)
    if settled or not (source.stored or read_all or readable):
        return outcome, "sparse"
    return _exact(source, goal), "exact"


def _confirmed(
    source: Source, outcome: Outcome, generator: np.random.Generator, goal: Goal
) -> Outcome:
    """A sampled outcome after a check against every entry."""
    if outcome.status != Status.OK or math.isinf(outcome.certified_terms):
        return outcome
    outcome = check_claim(Run(source, generator, goal), outcome, read_all=True)
    if outcome.status != Status.MISMATCH:
        return outcome
    detail = 'The full check found what sampling missed; method="exact" finds it.'
    return outcome._replace(status=Status.NOT_CONVERGED, detail=detail)


def decompose_source(source: Source, generator: np.random.Generator, options: Options) -> Result:
    goal, method = options.goal(source.default_queries), options.method
    read_all = options.reads_all(source.stored)
    if method == "exact" or read_all:
        require_affordable_pass(
            source, goal, 'method="exact"' if method == "exact" else 'verify="all"'
        )
    x_parts: list[np.ndarray] = []
    try:
        if method == "auto":
            outcome, method = _automatic(source, generator, goal, read_all)
        elif method == "exact":
            outcome = _exact(source, goal)
        elif method == "sparse":
            outcome = decode_sparse(Run(source, generator, goal), read_all)
        else:
            outcome, *x_parts = decode_paper(Run(source, generator, goal), options.paper_c)
        if read_all:
            outcome = _confirmed(source, outcome, generator, goal)
    except TooLargeError as error:
        method = "exact" if method == "auto" else method
        outcome = empty_outcome(source.n_qubits, Status.MEMORY_LIMIT, error.explain(goal.max_bytes))
    return to_result(source, outcome, method, goal, *x_parts)


def to_result(
    source: Source, outcome: Outcome, method: str, goal: Goal, *x_parts: np.ndarray
) -> Result:
    x, z, *kinds = (bits.unpack(words, source.n_qubits) for words in (*outcome[:2], *x_parts))
    return Result(
        PauliSum(x, z, outcome.coeffs.astype(complex_dtype(source.dtype), copy=False)),
        int(outcome.status),
        outcome.residual,
        Stats(source.row_queries, source.entry_queries),
        outcome.certified_terms if outcome.status == Status.OK else 0,
        method,
        0.0 if method == "exact" else goal.delta,
        outcome.detail,
        *kinds,
    )
