"""Approximation as a solver. A step grows the terms or checks them, and measures their error."""

import dataclasses

import numpy as np

from ..._algebra.arrays import Array, Count, Flag, epsilon, namespace
from ..._backend import control, progress
from ..._backend.tables import taken
from ..._sources.source import Source
from ..outcome import Goal, Outcome, Status
from ..queries.reader import Reader
from ..queries.rows import WEIGHTS_STREAM
from ..solver import solve
from ..terms import canonical, no_terms
from ..tolerance import ENTRY_SLACK
from .advice import advice, progress_of
from .check import as_returned, measured
from .config import FOLDS_PER_STEP, STEPS_KEPT, Config, configure
from .derivative import with_derivative
from .growth import grow, next_growth, obstacle
from .plan import Plan, plan_check, plan_pilot
from .reading import TooManySlicesError
from .sketch import empty_sketch
from .state import RUNNING, Growth, Measurement, State


@dataclasses.dataclass(frozen=True)
class ApproximateSolver:
    config: Config

    def init(self, key: Array) -> State:
        config, xp = self.config, control.table_namespace()
        n_qubits, dtype = config.source.n_qubits, config.reader.dtype
        survey = config.reader.survey(None, max(config.n_slices - config.source.width, 0))
        n_folds, n_bits = FOLDS_PER_STEP * STEPS_KEPT, control.length(0, config.bits[1])
        n_slices, n_words = survey.x.shape
        state = State(
            key=xp.asarray(key),
            stream=WEIGHTS_STREAM + 1,
            survey=survey,
            sketch=empty_sketch(n_folds, n_bits, control.length(0, 2 << n_bits), n_qubits, dtype),
            terms=no_terms(config.n_terms, n_qubits, dtype),
            growth=Growth(config.bits[0], config.seed_bits[0]),
            measurement=Measurement(xp.zeros(n_slices), xp.zeros(n_words, np.uint32)),
        )
        state = state.stop(config.goal.max_queries < config.least_queries, Status.QUERY_LIMIT)
        return state.stop(config.reader.overflowed(survey), config.reader.overflow)

    def step(self, before: State) -> State:
        try:
            return self._grown_or_checked(before)
        except TooManySlicesError as error:
            return before._replace(survey=error.survey, status=Status.MEMORY_LIMIT.value)

    def _grown_or_checked(self, before: State) -> State:
        config, xp, ending = self.config, namespace(before.key), obstacle(self.config, before)
        check = plan_check(config, before, is_last := xp.not_equal(ending, RUNNING))
        is_check = check.ready | is_last

        def grown() -> tuple[State, Plan, Count]:
            after, n_seeded = grow(config, before)
            return after, plan_pilot(config, after), n_seeded

        state, plan, n_seeded = control.cond(is_check, lambda: (before, check, 0), grown)
        state, passed = measured(config, state, plan, is_check)
        growth = control.cond(
            is_check, lambda: before.growth, lambda: next_growth(config, before, state, n_seeded)
        )
        state = state._replace(growth=growth)
        progress.describe(lambda: progress_of(state))
        if config.goal.rtol is None:
            return state.stop(is_last, Status.OK)
        # The last check can meet an error that is no rounding, in rows that the pilots missed.
        real = state.estimate.error > ENTRY_SLACK * state.rounding
        stuck = real & (ending == Status.TOO_NOISY.value)
        state = state.stop(passed, Status.OK).stop(stuck, Status.NOT_CONVERGED)
        return state.stop(is_last, ending)

    def terminate(self, state: State) -> Flag:
        return state.status != RUNNING

    def outcome(self, state: State) -> Outcome:
        config, survey, found = self.config, state.survey, state.measurement
        # A traced call finishes its step without the slices that did not fit.
        void = control.by_way(False, config.reader.overflowed(survey))
        found = control.select(void, Measurement(found.by_slice, found.witness), found)
        kept = as_returned(config, state).first(found.n_kept)
        kept = taken(kept, slice(control.length(found.n_kept, config.goal.largest or 0)))
        terms = canonical(kept, survey.x, config.source.transposed, 0)
        traced = control.by_way(False, True)
        last_digit = epsilon(config.reader.dtype) * survey.tolerance.scale
        return Outcome(
            terms=with_derivative(config.source, state, terms) if traced else terms,
            status=state.status,
            residual=found.residual,
            rows=survey.rows,
            # No term is larger than the root mean square of a difference that it is part of.
            cutoff=namespace(found.bound).maximum(found.bound, last_digit) + 0,
            detail=None if traced else advice(config, state),
            peak=found.peak,
            norm=found.norm,
        )


def approximate(source: Source, key: Array, goal: Goal) -> Outcome:
    """The fewest terms that can be found within `goal.rtol`, or the `goal.largest`."""
    config = configure(Reader(source, goal.max_bytes), goal)
    return solve(ApproximateSolver(config), key)
