"""The choice of method, in ordinary and traced calls alike."""

from collections.abc import Callable

from .._algebra.arrays import Array, Flag, in_transformation
from .._backend import control
from .._backend.primitives import any_member
from .._solvers.approximate.solver import approximate
from .._solvers.claims import check_claim
from .._solvers.exact.decode import decode_exact
from .._solvers.exact.truncate import truncate_exact
from .._solvers.outcome import Goal, Outcome, Status, empty_outcome
from .._solvers.paper import decode_paper
from .._solvers.peak import with_peak
from .._solvers.sparse.solver import decode_sparse
from .._sources.source import Source, TooLargeError
from .options import READABLE_ROWS, Options

Route = Callable[[Source, Array, Goal, bool], Outcome]
"""From a source, a key, a goal and whether every entry is to be checked."""
_FEW_ROWS = 1024
"""About what the sparse decoder and its check need at least, without `max_terms`."""
_SMALL_EXACT_COST = 2**18
"""A transform of this many entries takes no longer than the rounds of the sparse decoder."""
_SPARSE_SHARE = 0.25
"""The share of the exact transform's cost that `method="auto"` risks on the sparse decoder."""
_SAMPLING_SHARE = 8
"""The same for a user who asks for sampling, and so wants few rows read."""


def run_method(source: Source, key: Array, options: Options) -> tuple[Outcome, str]:
    """The outcome, and the method to report unless the exact transform gave the terms."""
    method, goal = options.method, options.goal(source.default_queries)
    if (read_all := options.reads_all(source)) or method == "exact":
        what = 'method="exact"' if method == "exact" else 'verify="all"'
        require_affordable_pass(source, goal, what)
    if method == "paper":
        outcome = decode_paper(source, key, goal, options.paper_c)
        if read_all:
            return _confirmed(source, key, goal, outcome), method
        return with_peak(source, key, goal, outcome, outcome.status == Status.OK.value), method
    if goal.approximate:
        route = _approximation_route(source, goal, read_all, options)
        outcome = route(source, key, goal, read_all)
        return outcome, "exact" if outcome.exact is True else "sparse"
    route = _NAMED[method] if method != "auto" else _automatic(source, goal, read_all, options)
    return route(source, key, goal, read_all), "exact" if route is _exact else "sparse"


def _automatic(source: Source, goal: Goal, read_all: bool, options: Options) -> Route:
    """The first route that applies. This is the table in docs/methods.md."""
    if read_all and options.verify == "auto" and not source.stored:
        return _exact_then_sparse
    if _suits_exact(source, goal, read_all):
        return _exact
    if read_all or control.by_way(source.stored or _is_small_oracle(source, goal), False):
        return _sparse_then_exact
    return _sparse


def _approximation_route(source: Source, goal: Goal, read_all: bool, options: Options) -> Route:
    """The same for `rtol` and `largest`. A matrix that is read in full gets the optimum."""
    if options.method == "exact" or options.verify == "all":
        return _exact
    if options.method == "sparse":
        return _approximate
    if not read_all and not _suits_exact(source, goal, read_all):
        return _approximate
    return _exact if source.stored else _exact_then_approximate


def _suits_exact(source: Source, goal: Goal, read_all: bool) -> bool:
    # No cheaper check than the transform can tell terms from noise.
    if read_all and (goal.atol is not None or source.exact_cost <= _SMALL_EXACT_COST):
        return True
    few_rows = min(_FEW_ROWS if goal.max_terms is None else _FEW_ROWS // 4, goal.max_queries)
    small = 1 << source.n_qubits <= few_rows or source.exact_cost == 0
    return control.by_way(small, read_all and not source.stored)


def _is_small_oracle(source: Source, goal: Goal) -> bool:
    """Whether it can be read in full after the sparse decoder has cost twice as much."""
    return not source.stored and 1 << source.n_qubits <= min(READABLE_ROWS, goal.max_queries // 3)


def require_affordable_pass(source: Source, goal: Goal, what: str) -> None:
    if not source.stored and 1 << source.n_qubits > goal.max_queries:
        raise ValueError(
            f"{what} reads all 2^{source.n_qubits} rows of the oracle, more than"
            f" max_queries={goal.max_queries:,}. Do without it, or raise max_queries."
        )


def _exact(source: Source, key: Array, goal: Goal, read_all: bool) -> Outcome:
    n_qubits = source.n_qubits
    if source.pass_is_queried and 1 << n_qubits > goal.max_queries:
        detail = f"The exact transform would read all 2^{n_qubits} rows. Raise max_queries."
        return empty_outcome(n_qubits, Status.QUERY_LIMIT, detail)._replace(exact=True)
    try:
        return (truncate_exact if goal.approximate else decode_exact)(source, goal)
    except TooLargeError as error:
        if in_transformation():
            raise
        detail = error.explain(goal.max_bytes)
        return empty_outcome(n_qubits, Status.MEMORY_LIMIT, detail)._replace(exact=True)


def _sparse(source: Source, key: Array, goal: Goal, read_all: bool) -> Outcome:
    outcome = decode_sparse(source, key, goal, read_all)
    if not read_all or goal.atol is None:
        return outcome
    # The exact transform is then the full check, and has the last word.
    checked = _exact_if(outcome.status == Status.OK.value, source, key, goal, outcome)
    return checked._replace(exact=False)


def _exact_then_sparse(source: Source, key: Array, goal: Goal, read_all: bool) -> Outcome:
    """The sparse decoder runs only if the entries or the terms do not fit in memory."""
    exact = _exact(source, key, goal, read_all)
    if exact.status != Status.MEMORY_LIMIT:
        return exact
    sparse = decode_sparse(source, key, goal, read_all)
    return sparse.after(exact) if sparse.status == Status.OK else exact.after(sparse)


def _approximate(source: Source, key: Array, goal: Goal, read_all: bool) -> Outcome:
    """An approximation from a sample of the rows."""
    return approximate(source, key, goal)


def _exact_then_approximate(source: Source, key: Array, goal: Goal, read_all: bool) -> Outcome:
    """A small oracle is sampled only if its entries do not fit in memory."""
    try:
        return truncate_exact(source, goal)
    except TooLargeError:
        return _approximate(source, key, goal, False)


def _sparse_then_exact(source: Source, key: Array, goal: Goal, read_all: bool) -> Outcome:
    effort = source.exact_cost * (_SPARSE_SHARE if read_all else _SAMPLING_SHARE)
    queries = 2 << source.n_qubits if _is_small_oracle(source, goal) else goal.max_queries
    trial = decode_sparse(source, key, goal._replace(max_queries=queries), read_all, effort=effort)
    # Traced tables can overflow on a matrix that has few terms, so there no failure is final.
    final = control.by_way(Status.TOO_MANY_TERMS, Status.OK).value
    needed = (trial.status != Status.OK.value) & (trial.status != final)
    return _exact_if(needed, source, key, goal, trial)


_NAMED: dict[str, Route] = {"exact": _exact, "sparse": _sparse}


def _exact_if(needed: Flag, source: Source, key: Array, goal: Goal, outcome: Outcome) -> Outcome:
    """`outcome`, or if `needed` that of the exact transform."""

    def transform() -> Outcome:
        diagnosis = outcome.diagnosis and outcome.diagnosis._replace(disagrees=False)
        exact = _exact(source, key, goal, True).after(outcome)._replace(diagnosis=diagnosis)
        return control.select(needed, exact, outcome)

    anywhere = any_member(needed) if in_transformation() else needed
    return control.cond(anywhere, transform, lambda: outcome)


def _confirmed(source: Source, key: Array, goal: Goal, outcome: Outcome) -> Outcome:
    """A sampled outcome after a check against every entry."""

    def checked() -> Outcome:
        verdict = check_claim(source, key, goal, True, outcome.terms).after(outcome)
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
