"""Approximation as a solver. A step grows the terms or checks them, and measures their error."""

import dataclasses

import numpy as np

from ..._algebra.arrays import (
    Array,
    Count,
    Flag,
    Real,
    complex_dtype,
    is_complex,
    namespace,
    norm,
)
from ..._backend import control, progress
from ..._backend.tables import taken
from ..._sources.source import Source
from ..outcome import Goal, Outcome, Status
from ..queries.reader import Reader
from ..queries.rows import WEIGHTS_STREAM
from ..solver import solve
from ..terms import Terms, canonical, no_terms
from ..tolerance import without_negligible_parts
from .advice import advice, progress_of
from .config import FOLDS_PER_STEP, STEPS_KEPT, Config, configure
from .derivative import with_derivative
from .growth import grow, next_growth, obstacle
from .measure import Comparison, Tally, least_queries
from .plan import Plan, margin, plan_check, plan_pilot
from .sketch import empty_sketch
from .state import RUNNING, Estimate, Growth, Measurement, State

_UNSEEN_SLACK = 4
"""The search near one witness finds part of one sliver, and a well has two."""
_LAST_DIGITS = 8


@dataclasses.dataclass(frozen=True)
class ApproximateSolver:
    config: Config

    def init(self, key: Array) -> State:
        config, xp = self.config, control.table_namespace()
        reader, n_qubits = config.reader, config.source.n_qubits
        survey = reader.survey(None, max(config.n_slices - config.source.width, 0))
        n_bits = control.length(0, config.bits[1])
        n_cells = control.length(0, 2 << n_bits)
        return State(
            key=xp.asarray(key),
            stream=WEIGHTS_STREAM + 1,
            survey=survey,
            sketch=empty_sketch(
                FOLDS_PER_STEP * STEPS_KEPT, n_bits, n_cells, n_qubits, reader.dtype
            ),
            terms=no_terms(config.n_terms, n_qubits, reader.dtype),
            growth=Growth(config.bits[0], config.seed_bits[0]),
            measurement=Measurement(
                xp.zeros(len(survey.x)), xp.zeros(survey.x.shape[1], np.uint32)
            ),
        ).stop(config.goal.max_queries < least_queries(config), Status.QUERY_LIMIT)

    def step(self, state: State) -> State:
        config, xp, ending = self.config, namespace(state.key), obstacle(self.config, state)
        check, is_last = plan_check(config, state), ending != RUNNING

        def grown() -> tuple[State, Plan, Count]:
            after, n_seeded = grow(config, before)
            return after, plan_pilot(config, after), n_seeded

        before, is_check = state, check.ready | is_last
        state, plan, n_seeded = control.cond(is_check, lambda: (before, check, 0), grown)
        state, passed = self._measured(state, plan, is_check)
        growth = control.cond(
            is_check, lambda: before.growth, lambda: next_growth(config, before, state, n_seeded)
        )
        state = state._replace(growth=growth)
        progress.describe(lambda: progress_of(state))
        if config.goal.rtol is None:
            return state.stop(is_last, Status.OK)
        return state.stop(passed, Status.OK).stop(xp.logical_and(is_last, ~check.ready), ending)

    def terminate(self, state: State) -> Flag:
        return state.status != RUNNING

    def outcome(self, state: State) -> Outcome:
        config, survey, found = self.config, state.survey, state.measurement
        kept = self._kept(state, found.n_kept)
        terms = canonical(kept, survey.x, config.source.transposed, 0)
        if control.by_way(False, True):
            terms = with_derivative(config.source, state, terms)
        return Outcome(
            terms=terms,
            status=state.status,
            residual=found.residual,
            rows=survey.rows,
            # No term is larger than the root mean square of a difference that it is part of.
            cutoff=namespace(found.bound).maximum(found.bound, state.rounding),
            detail=control.by_way(advice, lambda *_: None)(config, state),
            peak=found.peak,
            norm=found.norm,
        )

    def _kept(self, state: State, count: Count) -> Terms:
        """The largest terms as they are returned, so that a check covers their last digits."""
        terms, dtype = state.terms, complex_dtype(self.config.source.dtype)
        xp = namespace(terms.weight)
        terms = taken(terms, slice(control.length(count, self.config.goal.largest or 0)))
        weights = xp.where(xp.arange(len(terms.weight)) < count, terms.weight, 0)
        weights = without_negligible_parts(
            weights, _LAST_DIGITS * state.unit * xp.finfo(weights.dtype).eps
        )
        if dtype == np.complex64:
            narrow = dtype if is_complex(weights) else np.float32
            weights = weights.astype(narrow).astype(weights.dtype)
        return terms._replace(weight=weights)

    def _measured(self, state: State, plan: Plan, is_check: Flag) -> tuple[State, Flag]:
        """The state with the errors of the terms that `plan` keeps, and whether they passed."""
        config, xp, rtol = self.config, namespace(state.key), self.config.goal.rtol or 0
        kept = self._kept(state, plan.n_kept)
        is_kept = xp.arange(len(state.terms.weight)) < plan.n_kept
        cut_off = state.terms._replace(weight=xp.where(is_kept, 0, state.terms.weight))
        comparison, n_blocks = (
            Comparison(config, state, kept, cut_off),
            plan.n_rows >> plan.block_bits,
        )
        state, sample = comparison.sample(state, plan.n_rows, control.length(plan.block_bits, 0))

        def beyond() -> tuple[State, Tally, Real]:
            after, special = comparison.special(state, sample)
            after, unseen = comparison.unseen(after, sample, special)
            return after, special, unseen

        state, worst, unseen = control.cond(is_check, beyond, lambda: (state, sample, 0.0))
        unit, spread = comparison.unit, sample.tested.spread(plan.n_rows)
        size, measured = norm(kept.weight) / unit, sample.kept / plan.n_rows
        slack = margin(config, state.n_checks + 1, spread, 1.0 * plan.n_rows, 1.0 * n_blocks)
        hidden = _UNSEEN_SLACK * unseen
        passed = (
            slack * sample.tested.total / plan.n_rows + hidden <= (rtol * size / (1 - rtol**2)) ** 2
        )

        residual = xp.sqrt(measured + unseen)
        found = Measurement(
            sample.by_slice,
            control.select(worst.worst > 0, worst.witness, state.measurement.witness),
            plan.n_kept,
            residual=unit * residual,
            norm=unit * xp.hypot(size, residual),
            peak=unit * xp.sqrt(worst.peak),
            bound=unit * xp.sqrt(slack * measured + hidden),
        )
        before = state.estimate
        # The rows of the fit are evidence too, and so is a check that has failed.
        estimate = Estimate(
            xp.maximum(unit * xp.sqrt(sample.held.total / plan.n_rows + hidden), before.error),
            sample.held.spread(plan.n_rows),
            spread,
            1.0 * plan.n_rows,
            before.failures + is_check,
        )
        state = state._replace(
            measurement=found, estimate=estimate, n_checks=state.n_checks + is_check
        )
        return state, is_check & passed


def approximate(source: Source, key: Array, goal: Goal) -> Outcome:
    """The fewest terms that can be found within `goal.rtol`, or the `goal.largest`."""
    config = configure(Reader(source, goal.max_bytes), goal)
    return solve(ApproximateSolver(config), key)
