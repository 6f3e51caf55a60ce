"""The steps that check terms. Each does the plan's task, and returns the next plan and state."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from ..._algebra.arrays import Array, Count, Flag, Real, either, namespace
from ..runner import Runner
from . import check, decide, evidence, probe, sample
from .fold import Recipe
from .plan import RECHECK, REPLAY, SAMPLE, SAMPLED, WEIGHTS, Demand, Plan
from .policy import Policy
from .rounds import Step, after_reading
from .state import State


@dataclasses.dataclass(frozen=True)
class Checks:
    run: Runner
    policy: Policy

    def _rounds_like(self, recipe: Recipe) -> list[tuple[Flag, dict[str, int]]]:
        """For each kind of round, whether the recipe is of that kind, and the shape of its fold."""
        kinds = [(recipe.degree == 0, False), (recipe.degree > 0, True)]
        kinds = kinds if self.policy.degrees else kinds[:1]
        return [(holds, self.policy.shape(coded, recipe.degree)) for holds, coded in kinds]

    def _blocks(self, plan: Plan) -> tuple[Flag, int]:
        """Whether the plan's rows are those of a sample, and the bits of its blocks if so."""
        logged, again = plan.log.recipe(plan.stream), plan.task == REPLAY
        sampled = (plan.task == SAMPLE) | (again & (logged.degree == SAMPLED))
        if self.run.traced:
            return sampled, self.policy.block_bits(0, 0)
        return sampled, int(logged.n_bits if again else plan.block_bits) if sampled else 0

    def _check_rows(
        self, plan: Plan, state: State, block_bits: int, start: Count, size: int
    ) -> Array:
        """Rows from `start` on, of the kind that the plan's task compares."""
        run, policy = self.run, self.policy

        def rows(
            kernel: Callable[..., Array], *arrays: object, **shape: int
        ) -> Callable[[], Array]:
            shape |= {"count": size, "n_qubits": run.source.n_qubits}
            return lambda: run.call(kernel, *arrays, **shape)

        kinds: list[tuple[Flag, Callable[[], Array]]] = []
        if policy.read_all:
            listed = state.suspects, start, plan.to_compare
            kinds.append((plan.task == RECHECK, rows(probe.suspect_rows, *listed)))
        if policy.reviews:
            kinds.append((plan.task == WEIGHTS, rows(evidence.weighted_rows, state.key, start)))
        if policy.reviews and policy.repairs and (run.traced or plan.task == REPLAY):
            recipe = plan.log.recipe(plan.stream)
            for holds, shape in self._rounds_like(recipe):
                again = rows(evidence.rows_again, state.key, recipe, start, **shape)
                kinds.append(((plan.task == REPLAY) & holds, again))
        uniform = rows(sample.rows_at, state.key, plan.stream, start, block_bits=block_bits)
        return run.select(kinds, uniform)

    def compare(self, now: Step) -> Step:
        """Compare the terms with the next rows of a check."""
        run, policy, (plan, state) = self.run, self.policy, now
        tolerance, (sampled, block_bits) = state.survey.tolerance, self._blocks(plan)

        def rows_at(start: Count, size: int) -> Array:
            return self._check_rows(plan, state, block_bits, plan.compared + start, size)

        # A claim about integers may come from another tool, and carry its rounding.
        coherent = (plan.task != SAMPLE) | (tolerance.integral and not policy.repairs)
        tally = check.Tally(
            state.slices, tolerance.scale, state.witness, state.pull, plan.compared, coherent
        )
        claim = sample.Claim.of(run, state.terms, sampled)
        # A traced batch is one unit, so that its loop has a fixed count.
        sizes = policy.unit if run.traced else plan.n_rows, policy.unit, block_bits
        survey, tally, n_rows = check.add_rows(run, state.survey, tally, claim, rows_at, *sizes)

        # What only these rows show is rarer than the sample, or than the other rows of a product.
        span = namespace(n_rows).maximum(plan.sampled / (1.0 * plan.compared + n_rows), 1)
        span = either(plan.task == SAMPLE, 1.0, span)
        if policy.read_all:
            span = either(plan.task == RECHECK, 2.0**run.source.n_qubits / plan.to_compare, span)
        known = tally, state.terms, survey.tolerance, span, decide.affordable_vote(plan, policy)
        slices, report = run.call(check.audit, *known, n_qubits=run.source.n_qubits)
        report = run.fetch(report)

        state = state._replace(slices=slices, pull=tally.pull, witness=tally.witness)
        plan, state = after_reading(run, (plan, state), survey.seeing(report.scale), n_rows)
        # Where all terms add up an entry is no measure of the others, and must not blunt a round.
        scale = either(plan.task == WEIGHTS, tolerance.scale, state.survey.tolerance.scale)
        survey = survey._replace(tolerance=survey.tolerance._replace(scale=scale))
        plan = plan._replace(compared=plan.compared + n_rows)
        plan = decide.after_batch(plan, policy, report, survey.tolerance)
        plan = decide.advance(plan, policy, report.wanted, report.polled, survey.n_slices)
        return plan, state._replace(survey=survey)

    def review(self, now: Step) -> Step:
        """Hold the terms against one earlier reading, so that no row that was read is forgotten."""
        run, (plan, state) = self.run, now
        recipe = plan.log.recipe(plan.reviewed)

        def prediction(shape: dict[str, int]) -> Callable[[], tuple[Array, Real]]:
            drawn = state.key, recipe, state.terms, None
            return lambda: run.fetch(run.call(evidence.predicted_digest, *drawn, **shape))

        # A sample has no digest, and is read again in any case.
        kinds = [(holds, prediction(shape)) for holds, shape in self._rounds_like(recipe)]
        predicted, size = run.select(kinds, lambda: (np.zeros((), complex), 0.0))
        plan = decide.after_review(plan, predicted, size + state.survey.tolerance.scale, run.real)
        return decide.advance(plan, self.policy, Demand(), Demand(), state.survey.n_slices), state

    def probe(self, now: Step) -> Step:
        """Find the rows that may differ, by one product. With an oracle, any row may."""
        run, source, (plan, state) = self.run, self.run.source, now
        n_suspects: Count = 1 << source.n_qubits
        if source.stored:
            product = run.ask(probe.multiply, state.key, plan.stream)
            rows = 1 if source.pass_is_queried else 1 << source.n_qubits
            plan, state = after_reading(run, now, run.noted(state.survey, rows), rows)
            known = state.survey, state.terms, *product
            suspects, report = run.call(probe.find_suspects, *known, transposed=source.transposed)
            n_suspects, residual, limit = run.fetch(report)
            cutoff = plan.cutoff if self.policy.repairs else state.survey.tolerance.cutoff(limit)
            plan = plan._replace(residual=residual, cutoff=cutoff)
            state = state._replace(suspects=suspects)
        plan = plan._replace(compared=0, to_compare=1.0 * n_suspects, certified_terms=math.inf)
        return decide.advance(plan, self.policy, Demand(), Demand(), state.survey.n_slices), state
