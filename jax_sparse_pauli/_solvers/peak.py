"""The peak of terms whose own check did not compare them with rows of each Hamming weight."""

import numpy as np

from .._algebra.arrays import Array, Flag
from .._backend import control
from .._sources.source import NonFiniteError, Source
from .outcome import Goal, Outcome
from .queries.reader import Queries, Reader
from .queries.residual import no_residual, read_residual, with_terms
from .queries.rows import n_weighted_rows, weighted_rows


@np.errstate(all="ignore")
def with_peak(
    source: Source, key: Array, goal: Goal, outcome: Outcome, wanted: Flag, claimed: bool = False
) -> Outcome:
    """If `wanted`, and the budget has room for those rows. They never change the status.

    Terms that are `claimed` may be complex even for a real source.
    """
    xp, n_rows = control.table_namespace(), n_weighted_rows(source.n_qubits)
    affordable = 1.0 * outcome.rows + outcome.entries + n_rows <= goal.max_queries

    def measured() -> Outcome:
        reader = Reader(source, goal.max_bytes, complex_terms=claimed or source.on_host)
        count = len(outcome.terms.coeffs)
        survey, terms = with_terms(reader, reader.survey(None, count, count), outcome.terms)
        queries = Queries(n_rows, weighted_rows(xp.asarray(key), source.n_qubits), n_rows)
        nothing = no_residual(reader, survey)
        try:
            survey, seen = read_residual(
                reader, survey, queries, terms, nothing.peak + np.inf, nothing
            )
        except NonFiniteError:
            return outcome._replace(peak=np.inf, rows=outcome.rows + n_rows)
        peak = xp.where(survey.tolerance.scale < np.inf, seen.peak.max(initial=0), np.inf)
        return outcome._replace(peak=xp.fmax(outcome.peak, peak), rows=outcome.rows + survey.rows)

    return control.cond(wanted & affordable, measured, lambda: outcome)
