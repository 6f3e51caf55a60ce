"""What an ordinary approximation says of its progress, and of a failure."""

from ..._algebra.printing import count_of
from ..outcome import Status
from .config import Config
from .state import State

_INCOMPRESSIBLE = 0.9


def _relative_error(state: State) -> float:
    found = state.measurement
    return float(found.residual / found.norm) if found.norm else 0.0


def progress_of(state: State) -> str:
    terms = count_of(int(state.measurement.n_kept), "term")
    return f"{terms}, relative error {_relative_error(state):.2g}"


def advice(config: Config, state: State) -> str | None:
    """For a failure whose first remedy is not a higher `rtol`."""
    if state.status not in (Status.QUERY_LIMIT, Status.MEMORY_LIMIT, Status.NOT_CONVERGED):
        return None
    survey, n_qubits = state.survey, config.source.n_qubits
    if config.reader.overflowed(survey):
        return (
            "The rows have too many different X parts. Either the matrix cannot be compressed in"
            " the Pauli basis, or it needs a higher max_bytes."
        )
    if state.status == Status.QUERY_LIMIT and not survey.rows:
        return (
            f"An approximation on {n_qubits:,} qubits takes at least"
            f" {config.least_queries:,} rows. Raise max_queries."
        )
    if state.status == Status.QUERY_LIMIT and int(survey.rows) >> n_qubits:
        return 'That took more rows than the matrix has. Pass method="exact" to read each once.'
    if not _relative_error(state) < _INCOMPRESSIBLE:
        return (
            f"In {int(survey.rows):,} rows, no few terms were found that make up much of the"
            " matrix. Either it cannot be compressed in the Pauli basis, or it needs a higher"
            " max_queries and max_bytes."
        )
    return None
