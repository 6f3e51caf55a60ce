"""The choice of method, in ordinary and traced calls alike."""

from .._algebra.arrays import Array, either
from .._algebra.keys import subkey
from .._decoders.claims import check_claim
from .._decoders.exact.decode import decode_exact
from .._decoders.outcome import Goal, Outcome, Status, empty_outcome
from .._decoders.paper import decode_paper
from .._decoders.runner import Runner
from .._decoders.sparse.decode import decode_sparse
from .._runtime.primitives import any_member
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


def _exact(run: Runner, goal: Goal) -> Outcome:
    n_qubits = run.source.n_qubits
    if run.source.pass_is_queried and 1 << n_qubits > goal.max_queries:
        detail = f"The exact transform would read all 2^{n_qubits} rows."
        return empty_outcome(n_qubits, Status.QUERY_LIMIT, detail)._replace(exact=True)
    try:
        return decode_exact(run, goal)
    except TooLargeError as error:
        if run.traced:
            raise
        detail = error.explain(goal.max_bytes)
        return empty_outcome(n_qubits, Status.MEMORY_LIMIT, detail)._replace(exact=True)


def _or_exact(run: Runner, goal: Goal, outcome: Outcome, needed: Array | bool) -> Outcome:
    """`outcome`, or if `needed` that of the exact transform."""

    def transform() -> Outcome:
        clue = outcome.clue and outcome.clue._replace(disagrees=False)
        return either(needed, _exact(run, goal).after(outcome)._replace(clue=clue), outcome)

    return run.branch(any_member(needed) if run.traced else needed, transform, lambda: outcome)


def _starts_exact(run: Runner, goal: Goal, read_all: bool) -> bool:
    source = run.source
    if read_all and (goal.atol is not None or source.exact_cost <= _SMALL_EXACT_COST):
        return True
    if run.traced:
        return read_all and not source.stored
    few_rows = _FEW_ROWS if goal.max_terms is None else _FEW_ROWS // 4
    return 1 << source.n_qubits <= min(few_rows, goal.max_queries) or source.exact_cost == 0


def _automatic(run: Runner, key: Array, goal: Goal, read_all: bool) -> Outcome:
    source, size = run.source, 1 << run.source.n_qubits
    # A small oracle is read in full once the sparse decoder has cost twice as much.
    readable = not source.stored and size <= READABLE_ROWS and 3 * size <= goal.max_queries
    if not (read_all or (not run.traced and (source.stored or readable))):
        return decode_sparse(run, key, goal, read_all)
    effort = source.exact_cost * (_SPARSE_SHARE if read_all else _SAMPLING_SHARE)
    trial = goal._replace(max_queries=2 * size) if readable else goal
    outcome = decode_sparse(run, key, trial, read_all, effort=effort)
    # Traced tables can overflow on a matrix that has few terms, so there no failure is final.
    settled = not run.traced and outcome.status == Status.TOO_MANY_TERMS
    return _or_exact(run, goal, outcome, not settled and outcome.status != Status.OK.value)


def _small_oracle(run: Runner, key: Array, goal: Goal) -> Outcome:
    """The exact transform, or where its entries or terms do not fit, what the rounds can check."""
    exact = _exact(run, goal)
    if exact.status != Status.MEMORY_LIMIT:
        return exact
    sparse = decode_sparse(run, key, goal, read_all=True)
    return sparse.after(exact) if sparse.status == Status.OK else exact.after(sparse)


def _confirmed(run: Runner, key: Array, goal: Goal, outcome: Outcome) -> Outcome:
    """A sampled outcome after a check against every entry."""

    def checked() -> Outcome:
        verdict = check_claim(run, subkey(key, 0), goal, True, outcome.terms).after(outcome)
        missed = verdict.status == Status.MISMATCH.value
        status = either(missed, Status.NOT_CONVERGED.value, verdict.status)
        if not run.traced and missed:
            detail = 'The full check found what sampling missed; method="exact" finds it.'
            verdict = verdict._replace(detail=detail)
        return verdict._replace(
            status=status, x_parts=outcome.x_parts, clue=outcome.clue, cutoff=outcome.cutoff
        )

    return run.branch(outcome.status == Status.OK.value, checked, lambda: outcome)


def solve(run: Runner, key: Array, options: Options) -> tuple[Outcome, str]:
    """The outcome, and the method that ran first."""
    source, method = run.source, options.method
    goal, read_all = options.goal(source.default_queries), options.reads_all(source)
    if method == "exact" or read_all:
        require_affordable_pass(
            source, goal, 'method="exact"' if method == "exact" else 'verify="all"'
        )
    if method == "auto" and options.verify == "auto" and read_all and not source.stored:
        return _small_oracle(run, key, goal), "sparse"
    if method == "exact" or (method == "auto" and _starts_exact(run, goal, read_all)):
        return _exact(run, goal), "exact"
    if method == "auto":
        return _automatic(run, key, goal, read_all), "sparse"
    if method == "paper":
        outcome = decode_paper(run, key, goal, options.paper_c)
        return _confirmed(run, key, goal, outcome) if read_all else outcome, method
    outcome = decode_sparse(run, key, goal, read_all)
    if read_all and goal.atol is not None:
        # No product can tell terms from noise, so the exact transform has the last word.
        outcome = _or_exact(run, goal, outcome, outcome.status == Status.OK.value)._replace(
            exact=False
        )
    return outcome, method
