"""What an ordinary approximation says of its progress, and of a failure."""

import math

from ..._algebra.printing import count_of
from ..outcome import Status
from .config import Config
from .state import State

_INCOMPRESSIBLE = 0.9


def progress_of(state: State) -> str:
    found = state.measurement
    return f"{count_of(int(found.n_kept), 'term')}, relative error {found.relative_error:.2g}"


def _rounded_up(value: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.ceil(value / unit) * unit


def advice(config: Config, state: State) -> str | None:
    found, goal, status = state.measurement, config.goal, Status(int(state.status))
    if status in (Status.OK, Status.NON_FINITE):
        return None
    if not state.survey.rows:
        return (
            f"An approximation on {config.source.n_qubits:,} qubits takes at least"
            f" {config.least_queries:,} rows. Raise max_queries."
        )
    hopeless = config.reader.overflowed(state.survey) or not found.relative_error < _INCOMPRESSIBLE
    if hopeless and status != Status.TOO_MANY_TERMS:
        return (
            f"In {int(state.survey.rows):,} rows, no few terms were found that make up much of the"
            " matrix. Either it cannot be compressed in the Pauli basis, or it needs a higher"
            " max_queries and max_bytes."
        )
    remedies = {
        Status.TOO_MANY_TERMS: f"Raise rtol, or allow more than {goal.largest or 0:,} terms.",
        Status.QUERY_LIMIT: f"Raise rtol, or max_queries from {goal.max_queries:,}.",
        Status.MEMORY_LIMIT: f"Raise rtol, or max_bytes from {goal.max_bytes:,}.",
        Status.TOO_NOISY: (
            "What is left is rounding. Raise rtol, or give the matrix in a higher precision."
        ),
        Status.NOT_CONVERGED: "Raise rtol, or try another key.",
    }
    reached = _rounded_up(float(found.bound / found.norm)) if found.norm and found.bound else 0
    return (
        f"The best so far, in result.terms: {progress_of(state)}. They reach rtol={reached:.2g},"
        f" and not {goal.rtol or 0:g}. {remedies[status]}"
    )
