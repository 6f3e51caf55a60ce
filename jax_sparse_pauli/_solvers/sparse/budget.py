"""Keeping the decoder within its limits, before a request and after it."""

from collections.abc import Callable

from ..._algebra.arrays import Count, Real, namespace
from ..._backend.tables import padded
from ..._sources.source import TooLargeError
from ..outcome import Status
from ..queries.reader import Survey
from .config import Config
from .state import State

ENTRY_EFFORT = 6.0
"""The measured cost of one sampled entry, in entries of the exact transform."""


def queries_spent(state: State) -> Real:
    return 1.0 * state.survey.rows + state.survey.entries


def queries_left(config: Config, state: State) -> Real:
    return float(config.goal.max_queries) - queries_spent(state)


def effort_of_rows(config: Config, state: State, n_rows: Count) -> Real:
    n_slices = namespace(state.survey.n_slices).maximum(state.survey.n_slices, 1)
    return n_rows * (config.source.row_cost + ENTRY_EFFORT * n_slices)


def afford(
    config: Config, state: State, queries: Count | Real, effort: Real, what: Callable[[], str]
) -> State:
    """Stop unless the budget has room for a request. `what` says what that would take."""

    def why() -> str:
        return f"After {queries_spent(state):,.0f} of {config.goal.max_queries:,} queries, {what()}"

    state = state.stop(
        (queries > 0) & (queries > queries_left(config, state)), Status.QUERY_LIMIT, why
    )
    return spend(state, effort)


def spend(state: State, effort: Real) -> State:
    """Stop if the exact transform has become the cheaper way."""
    state = state._replace(effort=state.effort - effort)
    return state.stop(state.effort < 0, Status.QUERY_LIMIT)


def too_large(config: Config, what: str) -> str:
    return TooLargeError(what).explain(config.goal.max_bytes, remedy="")


def after_request(config: Config, state: State, survey: Survey) -> State:
    """The state with what a request has shown, which may be a reason to stop."""
    reader, tolerance = config.reader, survey.tolerance
    state = state._replace(survey=survey, slices=padded(state.slices, len(survey.x)))
    state = state.stop(~namespace(tolerance.scale).isfinite(tolerance.scale), Status.NON_FINITE)
    state = state.stop(tolerance.inexact, Status.IMPRECISE)
    state = state.stop(tolerance.too_fine, Status.TOO_NOISY)
    return state.stop(
        reader.overflowed(survey),
        reader.overflow,
        lambda: too_large(config, f"Tracking {survey.n_slices:,} X parts"),
    )
