"""The choice of method, in ordinary and traced calls alike."""

from .._algebra.arrays import Array, in_transformation
from .._algebra.keys import subkey
from .._backend import control
from .._backend.primitives import any_member
from .._solvers.claims import check_claim
from .._solvers.exact.decode import decode_exact
from .._solvers.outcome import Goal, Outcome, Status, empty_outcome
from .._solvers.paper import decode_paper
from .._solvers.sparse.decode import decode_sparse
from .._sources.source import Source, TooLargeError
from .options import READABLE_ROWS, Options

_FEW_ROWS = 1024
"""About what the sparse decoder and its check need at least, without `max_terms`."""
_SMALL_EXACT_COST = 2**18
"""A transform of this many entries takes no longer than the rounds of the sparse decoder."""
_SPARSE_SHARE = 0.25
"""The share of the exact transform's cost that `method="auto"` risks on the sparse decoder."""
_SAMPLING_SHARE = 8
"""The same for a user who asks for sampling, and so wants few rows read."""


def require_affordable_pass(source: Source, goal: Goal, what: str) -> None:
    if not source.stored and 1 << source.n_qubits > goal.max_queries:
        raise ValueError(
            f"{what} reads all 2^{source.n_qubits} rows of the oracle, more than"
            f" max_queries={goal.max_queries:,}. Do without it, or raise max_queries."
        )


def _exact(source: Source, goal: Goal) -> Outcome:
    n_qubits = source.n_qubits
    if source.pass_is_queried and 1 << n_qubits > goal.max_queries:
        detail = f"The exact transform would read all 2^{n_qubits} rows."
        return empty_outcome(n_qubits, Status.QUERY_LIMIT, detail)._replace(exact=True)
    try:
        return decode_exact(source, goal)
    except TooLargeError as error:
        if in_transformation():
            raise
        detail = error.explain(goal.max_bytes)
        return empty_outcome(n_qubits, Status.MEMORY_LIMIT, detail)._replace(exact=True)


def _or_exact(source: Source, goal: Goal, outcome: Outcome, needed: Array | bool) -> Outcome:
    """`outcome`, or if `needed` that of the exact transform."""

    def transform() -> Outcome:
        diagnosis = outcome.diagnosis and outcome.diagnosis._replace(disagrees=False)
        return control.select(
            needed, _exact(source, goal).after(outcome)._replace(diagnosis=diagnosis), outcome
        )

    return control.cond(
        any_member(needed) if in_transformation() else needed, transform, lambda: outcome
    )


def _starts_exact(source: Source, goal: Goal, read_all: bool) -> bool:
    if read_all and (goal.atol is not None or source.exact_cost <= _SMALL_EXACT_COST):
        return True
    if in_transformation():
        return read_all and not source.stored
    few_rows = _FEW_ROWS if goal.max_terms is None else _FEW_ROWS // 4
    return 1 << source.n_qubits <= min(few_rows, goal.max_queries) or source.exact_cost == 0


def _automatic(source: Source, key: Array, goal: Goal, read_all: bool) -> Outcome:
    size = 1 << source.n_qubits
    # A small oracle is read in full once the sparse decoder has cost twice as much.
    readable = not source.stored and size <= READABLE_ROWS and 3 * size <= goal.max_queries
    if not (read_all or (not in_transformation() and (source.stored or readable))):
        return decode_sparse(source, key, goal, read_all)
    effort = source.exact_cost * (_SPARSE_SHARE if read_all else _SAMPLING_SHARE)
    trial = goal._replace(max_queries=2 * size) if readable else goal
    outcome = decode_sparse(source, key, trial, read_all, effort=effort)
    # Traced tables can overflow on a matrix that has few terms, so there no failure is final.
    settled = not in_transformation() and outcome.status == Status.TOO_MANY_TERMS
    return _or_exact(source, goal, outcome, not settled and outcome.status != Status.OK.value)


def _small_oracle(source: Source, key: Array, goal: Goal) -> Outcome:
    """The exact transform, or where its entries or terms do not fit, what the rounds can check."""
    exact = _exact(source, goal)
    if exact.status != Status.MEMORY_LIMIT:
        return exact
    sparse = decode_sparse(source, key, goal, read_all=True)
    return sparse.after(exact) if sparse.status == Status.OK else exact.after(sparse)


def _confirmed(source: Source, key: Array, goal: Goal, outcome: Outcome) -> Outcome:
    """A sampled outcome after a check against every entry."""

    def checked() -> Outcome:
        verdict = check_claim(source, subkey(key, 0), goal, True, outcome.terms).after(outcome)
        missed = verdict.status == Status.MISMATCH.value
        status = control.select(missed, Status.NOT_CONVERGED.value, verdict.status)
        if not in_transformation() and missed:
            detail = 'The full check found what sampling missed; method="exact" finds it.'
            verdict = verdict._replace(detail=detail)
        return verdict._replace(
            status=status,
            x_parts=outcome.x_parts,
            diagnosis=outcome.diagnosis,
            cutoff=outcome.cutoff,
        )

    return control.cond(outcome.status == Status.OK.value, checked, lambda: outcome)


def solve(source: Source, key: Array, options: Options) -> tuple[Outcome, str]:
    """The outcome, and the method that ran first."""
    method = options.method
    goal, read_all = options.goal(source.default_queries), options.reads_all(source)
    if method == "exact" or read_all:
        require_affordable_pass(
            source, goal, 'method="exact"' if method == "exact" else 'verify="all"'
        )
    if method == "auto" and options.verify == "auto" and read_all and not source.stored:
        return _small_oracle(source, key, goal), "sparse"
    if method == "exact" or (method == "auto" and _starts_exact(source, goal, read_all)):
        return _exact(source, goal), "exact"
    if method == "auto":
        return _automatic(source, key, goal, read_all), "sparse"
    if method == "paper":
        outcome = decode_paper(source, key, goal, options.paper_c)
        return _confirmed(source, key, goal, outcome) if read_all else outcome, method
    outcome = decode_sparse(source, key, goal, read_all)
    if read_all and goal.atol is not None:
        # No product can tell terms from noise, so the exact transform has the last word.
        outcome = _or_exact(source, goal, outcome, outcome.status == Status.OK.value)._replace(
            exact=False
        )
    return outcome, method
