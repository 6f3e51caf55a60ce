"""The sparse decoder as a solver. A step is one attempt: rounds, a sample and a second check."""

import dataclasses
import math

import numpy as np

from ..._algebra import bits
from ..._algebra.arrays import Array, Flag, namespace, norm
from ..._backend import control
from ..._backend.tables import fitted, padded
from ..._sources.source import Source, TooLargeError
from ..outcome import Goal, Outcome, Packed, Status, empty_outcome
from ..peak import with_peak
from ..queries.reader import Reader, Survey
from ..queries.residual import no_entry, with_terms
from ..queries.rows import WEIGHTS_STREAM, n_weighted_rows
from ..solver import solve
from ..terms import Terms, canonical, no_terms, without_surplus
from ..tolerance import reaches
from . import diagnosis, full_check, review, rounds, sample, vote
from .compare import MOST_ATTEMPTS
from .config import Config, configure
from .state import Certificate, Pool, Rounds, Slices, State


@dataclasses.dataclass(frozen=True)
class SparseSolver:
    config: Config
    effort: float = math.inf
    """The most to spend, in entries of the exact transform."""
    claim: Packed | None = None
    """Terms to begin with. They come back whole, without regard to `atol` and `max_terms`."""

    def init(self, key: Array) -> State:
        """Before any query, every slice that is known wants a round."""
        config, xp = self.config, control.table_namespace()
        reader, n_qubits = config.reader, config.source.n_qubits
        survey, terms = self._first_terms()
        counts, floor = (xp.zeros(len(survey.x), dtype) for dtype in (np.int32, reader.real))
        known = (xp.arange(len(survey.x)) < survey.n_slices) & config.repairs
        return State(
            key=xp.asarray(key),
            stream=WEIGHTS_STREAM + 1,
            survey=survey,
            slices=Slices(known.astype(np.int32), counts, counts, floor, floor),
            terms=terms,
            rounds=Rounds(tuple(map(self._empty_pool, [False, True][: 1 + bool(config.degrees)]))),
            log=review.new_log(n_qubits) if config.reviews else None,
            certificate=Certificate(no_entry(reader, survey)),
            effort=self.effort,
        )

    def step(self, state: State) -> State:
        config = self.config
        if config.repairs:
            state = rounds.run(config, state)
        state = state._replace(attempt=state.attempt + state.running).certified(peak=np.nan)
        if config.repairs or not config.read_all:
            state, residual = sample.run(config, state)
        if config.noisy:
            state = vote.run(config, state, residual)
        elif config.read_all:
            state = full_check.run(config, state)
        else:
            state = review.run(config, state)
        state = state.stop(state.passing, Status.OK).stop(not config.repairs, Status.MISMATCH)
        return state.stop(state.attempt >= MOST_ATTEMPTS, Status.NOT_CONVERGED)

    def terminate(self, state: State) -> Flag:
        return namespace(state.status).logical_not(state.running)

    def outcome(self, state: State) -> Outcome:
        config, survey = self.config, state.survey
        state = self._cut(state) if self.claim is None else state
        terms = canonical(
            state.terms, survey.x, config.source.transposed, survey.tolerance.negligible
        )
        status, certificate = state.status, state.certificate
        if self.claim is None and (max_terms := config.goal.max_terms) is not None:
            crowded = (status == Status.OK.value) & ((terms.coeffs != 0).sum() > max_terms)
            status = control.select(crowded, Status.TOO_MANY_TERMS.value, status)
            terms = fitted(terms, control.length(len(terms.coeffs), max_terms))
        # After any other failure, the terms may have changed since they were compared.
        compared = (status == Status.OK.value) | (status == Status.MISMATCH.value)
        outcome = Outcome(
            terms=terms,
            status=status,
            residual=certificate.residual,
            certified_terms=certificate.certified_terms,
            rows=survey.rows,
            entries=survey.entries,
            cutoff=namespace(status).fmax(certificate.cutoff, survey.tolerance.cutoff()),
            detail=state.detail,
            entry_tolerance=survey.tolerance.entry,
            tail=certificate.tail,
            narrow=certificate.narrow,
            peak=control.select(compared, certificate.peak, np.nan),
        )
        return diagnosis.explained(config, state, outcome)

    def _first_terms(self) -> tuple[Survey, Terms]:
        config, claim, reader = self.config, self.claim, self.config.reader
        n_claimed = 0 if claim is None else len(claim.coeffs)
        survey = reader.survey(
            config.goal.atol, _most_terms(config.source, config.goal, claim), n_claimed
        )
        if claim is None:
            return survey, no_terms(config.sizes.n_terms, config.source.n_qubits, reader.dtype)
        survey, terms = with_terms(reader, survey, claim)
        return survey, padded(terms, config.sizes.n_terms)

    def _empty_pool(self, coded: bool) -> Pool:
        config, sizes = self.config, self.config.sizes
        degree = config.degree_for(0)
        cells = control.length(0, config.most_cells(coded, degree))
        n_bins = (
            cells
            if config.noisy
            else min(sizes.n_terms, cells if config.degrees else sizes.n_terms)
        )
        shape = n_bins * config.repairs, config.width(coded, degree), sizes.n_folds, sizes.most_bits
        return Pool.empty(config.reader, *shape)

    def _cut(self, state: State) -> State:
        """Without the terms under `atol`, or the smallest of a tail if they exceed `max_terms`."""
        goal, terms, certificate = self.config.goal, state.terms, state.certificate
        xp, tolerance = namespace(terms.z), state.survey.tolerance
        if goal.atol is not None:
            kept = reaches(terms.weight, goal.atol) | (state.status != Status.OK.value)
            dropped = xp.where(kept, 0, terms.weight)
            lost = xp.hypot(certificate.residual, norm(dropped))
            return state.changed(-dropped).certified(residual=lost)
        if goal.max_terms is None or not tolerance.has_tail:
            return state
        # A tail can yield a false term near the threshold, which must not count against the limit.
        terms, dropped = without_surplus(terms, goal.max_terms, tolerance.entry)
        return state._replace(terms=terms).certified(cutoff=xp.fmax(certificate.cutoff, dropped))


def _most_terms(source: Source, goal: Goal, claim: Packed | None) -> int:
    most = goal.max_terms or 0
    most = min(most, 4**source.n_qubits) if source.n_qubits < 32 else most
    return most if claim is None else max(most, len(claim.coeffs))


def decode_sparse(
    source: Source,
    key: Array,
    goal: Goal,
    read_all: bool,
    *,
    effort: float = math.inf,
    claim: Packed | None = None,
    repairs: bool = True,
) -> Outcome:
    """The terms of a source. With `read_all` and no `atol` they are checked against every entry."""
    n_qubits, noisy = source.n_qubits, goal.atol is not None
    lacks_peak, read_all = noisy and not read_all and claim is None, read_all and not noisy
    row_bytes = 16 * bits.word_count(n_qubits) * n_weighted_rows(n_qubits)
    if row_bytes > goal.max_bytes and (repairs or not read_all):
        error = TooLargeError(f"Any round or check on {n_qubits:,} qubits")
        advice = error.explain(
            goal.max_bytes, "The cause is n alone: check it, or raise max_bytes."
        )
        refusal = empty_outcome(n_qubits, Status.MEMORY_LIMIT, control.by_way(advice, None))
        terms = Packed(*map(control.table_namespace().asarray, refusal.terms))
        return refusal._replace(terms=padded(terms, control.length(0, goal.max_terms or 0)))
    # A claim may be complex even about a real source.
    reader = Reader(source, goal.max_bytes, complex_terms=claim is not None)
    config = configure(reader, goal, read_all, repairs, _most_terms(source, goal, claim))
    outcome = solve(SparseSolver(config, effort, claim), key)
    ok = outcome.status == Status.OK.value
    return with_peak(source, key, goal, outcome, ok) if lacks_peak else outcome
