"""The steps of the decoder. Each does the plan's task, and returns the next plan and state."""

import dataclasses
import math
import operator
from collections.abc import Callable

import numpy as np

from ..._algebra.arrays import Array, Count, Flag, either, namespace
from ..._algebra.keys import random_strings
from ..._algebra.tables import looked_up
from ..outcome import Status
from ..runner import Runner
from ..survey import Chunk, Survey
from . import check, decide, evidence, fold, peel, probe
from .fold import Sweep
from .state import RECHECK, REPLAY, SAMPLE, WEIGHTS, Demand, Plan, Policy, State

Step = tuple[Plan, State]
_Filling = tuple[Array, Array]
"""A round's flat table and its digest."""
_Reading = tuple[Survey, _Filling, Count, Count]
_TRACED_PASSES = 4
"""Further ones free few terms."""
_CELLS_PER_BIN = 4
_CHEAP_CELLS = 2**16
"""Up to here a compiled table grows together with the bins, so that fewer shapes compile."""


def _fill(spent: _Filling, sweep: Sweep, chunk: Chunk, *, digests: bool) -> _Filling:
    (table, digest), chunk = spent, chunk._replace(block=fold.inside(sweep, chunk))
    if digests:
        digest += evidence.digest_of(
            sweep.fold, chunk.start, chunk.block, chunk.numbers, len(chunk.rows)
        )
    return fold.deposit(table, sweep, chunk), digest


@dataclasses.dataclass(frozen=True)
class Steps:
    run: Runner
    policy: Policy

    def _after_reading(self, now: Step, survey: Survey, rows: Count, entries: Count = 0) -> Step:
        run, (plan, state) = self.run, now
        plan = plan._replace(rows=plan.rows + rows, entries=plan.entries + entries)
        finite = namespace(plan.rows).isfinite(survey.tolerance.scale)
        plan = decide.stop(plan, ~finite, Status.NON_FINITE)
        plan = decide.stop(plan, survey.tolerance.inexact, Status.IMPRECISE)
        plan = decide.stop(plan, survey.tolerance.too_fine, Status.TOO_NOISY)
        plan = decide.stop(plan, run.overflowed(survey), run.overflow)
        return plan, state._replace(survey=survey, slices=run.padded(state.slices, len(survey.x)))

    def _table_length(self, state: State, sweep: Sweep, cells: Count) -> int:
        """Past its cells, a compiled table has room for a chunk that overshoots."""
        if self.run.source.on_host:
            return int(cells) * len(sweep.fold.shifts)
        usual = min(_CELLS_PER_BIN * len(state.bins.age), _CHEAP_CELLS)
        length = self.policy.most_cells if self.run.traced else self.run.length_for(cells, usual)
        return (length + (1 << self.policy.fewest_bits)) * len(sweep.fold.shifts)

    def _read_fold(self, now: Step, voters: int = 0) -> tuple[Step, Sweep, _Filling]:
        """Draw the plan's fold, and read it into a flat table."""
        run, policy, (plan, state) = self.run, self.policy, now
        known, room = state.survey.n_slices, policy.most_cells >> plan.n_bits
        ranked = state.slices.polled if voters else state.slices.wanted, known, room
        drawn = state.key, plan.stream, plan.n_bits
        sweep = run.call(fold.open_sweep, *drawn, *ranked, voters=voters, **policy.shape)
        unit = len(sweep.fold.shifts) << policy.fewest_bits

        def length(survey: Survey) -> int:
            ranks = plan.n_slices + survey.n_slices - known
            cells = namespace(ranks).minimum(ranks, room) << plan.n_bits
            return self._table_length(state, sweep, cells)

        def absorb(filling: _Filling, chunk: Chunk) -> _Filling:
            filling = run.padded(filling[0], length(chunk.survey)), filling[1]
            return run.call(_fill, filling, sweep, chunk, digests=policy.reviews)

        def rows_at(start: Count, size: int) -> Array:
            return run.call(fold.rows_at, sweep.fold, start, count=size)

        def read(
            survey: Survey, table: _Filling, only: Array | None
        ) -> tuple[Survey, _Filling, Count]:
            return run.read(survey, table, absorb, rows_at, plan.n_rows, unit, only=only)

        def next_entries(loop: _Reading) -> _Reading:
            survey, table, done, entries = loop
            # A compiled query takes one slice, so that it has one shape.
            count = int(plan.n_slices) if run.source.on_host else 1
            only = run.call(fold.neediest, sweep, done, count=count)
            survey, table, n_rows = read(survey, table, only)
            return survey, table, done + count, entries + count * n_rows

        def by_entries() -> _Reading:
            done: _Reading = *empty, 0, 0
            done = run.repeat(lambda loop: loop[2] < plan.n_slices, next_entries, done)
            table, digest = done[1]
            if policy.reviews:
                # The slices that were not read stand in the digest as their terms have them now.
                read_now = run.call(Sweep.takes_part, sweep)
                digest = run.call(
                    operator.add,
                    digest,
                    run.call(
                        evidence.predicted_digest, *drawn, state.terms, read_now, **policy.shape
                    )[0],
                )
            return done[0], (table, digest), 0, done[3]

        empty = state.survey, (run.zeros(length(state.survey)), np.zeros((), complex))
        cheaper = run.source.entry_cost < 1 and plan.by_entries
        survey, table, *queries = run.branch(cheaper, by_entries, lambda: (*read(*empty, None), 0))
        return self._after_reading(now, survey, *queries), sweep, table

    def _settle(self, state: State, sweep: Sweep, table: Array) -> tuple[State, peel.Round]:
        run, n_shifts = self.run, len(sweep.fold.shifts)
        passes = (_TRACED_PASSES if self.policy.n_folds > 1 else 1) if run.traced else None
        # The fifth allows for the table's spare room.
        needed: tuple[Count, Count] = len(table) // n_shifts // (_CELLS_PER_BIN + 1), 0
        while True:
            if not run.source.on_host:
                bins, terms = run.grown(state.bins, needed[0]), run.grown(state.terms, needed[1])
                state = state._replace(bins=bins, terms=terms)
                table = run.padded(table, self._table_length(state, sweep, 0))
            tables, report = run.call(peel.settle, state, sweep, table, passes=passes)
            report = run.fetch(report)
            needed, (slices, terms, bins, folds) = (report.n_bins, report.n_terms), tables
            # The kernel is pure, so what did not fit is done again in longer tables.
            final = run.traced or run.source.on_host
            if final or (needed[0] <= len(bins.age) and needed[1] <= len(terms.weight)):
                return state._replace(slices=slices, terms=terms, bins=bins, folds=folds), report

    def round(self, now: Step) -> Step:
        """Fold the slices that want it, and peel the new bins together with the old."""
        (plan, state), sweep, (table, digest) = self._read_fold(now)
        state, report = self._settle(state, sweep, table)
        policy, length = self.policy, len(state.terms.weight)
        if policy.reviews:
            entry = plan.n_bits, plan.n_rows, self.run.fetch(digest)
            plan = plan._replace(log=plan.log.with_entry(plan.stream, *entry))
        # With atol the smallest terms give way, and without it none may.
        spilled = report.n_large >= length if policy.noisy else report.n_terms > length
        plan = decide.stop(plan, self.run.traced and spilled, Status.TOO_MANY_TERMS)
        plan = decide.after_round(plan, policy, report, state.survey.n_slices)
        plan = decide.advance(plan, policy, report.wanted, Demand(), state.survey.n_slices)
        pull = self.run.zeros(length) if policy.noisy else None
        return plan, state._replace(survey=state.survey.seeing(report.scale), pull=pull)

    def _check_rows(self, plan: Plan, state: State, start: Count, size: int) -> Array:
        """Rows from `start` on, of the kind that the plan's task compares."""
        run, policy, key = self.run, self.policy, state.key
        shape = {"count": size, "n_qubits": run.source.n_qubits}
        kinds: list[tuple[Flag, Callable[[], Array]]] = []
        if policy.read_all:
            listed = state.suspects, start, plan.to_compare
            kinds += [
                (plan.task == RECHECK, lambda: run.call(probe.suspect_rows, *listed, **shape))
            ]
        if policy.reviews:
            kinds += [
                (
                    plan.task == WEIGHTS,
                    lambda: run.call(evidence.weighted_rows, key, start, **shape),
                )
            ]
        if policy.reviews and policy.repairs:
            n_bits = looked_up(plan.log.n_bits, plan.stream, 0)
            drawn, both = (key, plan.stream, n_bits, start), shape | policy.shape
            kinds += [
                (
                    (plan.task == REPLAY) & (n_bits > 0),
                    lambda: run.call(evidence.rows_again, *drawn, **both),
                )
            ]
        return run.select(kinds, lambda: run.call(random_strings, key, plan.stream, start, **shape))

    def compare(self, now: Step) -> Step:
        """Compare the terms with the next rows of a check."""
        run, policy, (plan, state) = self.run, self.policy, now
        n_qubits, tolerance = run.source.n_qubits, state.survey.tolerance

        def rows_at(start: Count, size: int) -> Array:
            return self._check_rows(plan, state, plan.compared + start, size)

        # A claim about integers may come from another tool, and carry its rounding.
        coherent = (plan.task != SAMPLE) | (tolerance.integral and not policy.repairs)
        tally = check.Tally(
            state.slices, state.pull, tolerance.scale, plan.compared, state.witness, coherent
        )
        # A traced batch is one unit, so that its loop has a fixed count.
        sizes = policy.unit if run.traced else plan.n_rows, policy.unit
        survey, tally, n_rows = check.add_rows(
            run, state.survey, tally, state.terms, rows_at, *sizes
        )
        # What only these rows show is rarer than the sample, or than the other rows of a product.
        span = namespace(n_rows).maximum(plan.sampled / (1.0 * plan.compared + n_rows), 1)
        span = either(plan.task == SAMPLE, 1.0, span)
        if policy.read_all:
            span = either(plan.task == RECHECK, 2.0**n_qubits / plan.to_compare, span)
        known = tally, state.terms, survey.tolerance, span, decide.affordable_vote(plan, policy)
        slices, report = run.call(check.audit, *known, n_qubits=n_qubits)
        report, state = (
            run.fetch(report),
            state._replace(slices=slices, pull=tally.pull, witness=tally.witness),
        )

        plan, state = self._after_reading((plan, state), survey.seeing(report.scale), n_rows)
        # Where all terms add up an entry is no measure of the others, and must not blunt a round.
        scale = either(plan.task == WEIGHTS, tolerance.scale, state.survey.tolerance.scale)
        survey = survey._replace(tolerance=survey.tolerance._replace(scale=scale))
        plan = decide.after_batch(
            plan._replace(compared=plan.compared + n_rows), policy, report, survey.tolerance
        )
        return decide.advance(
            plan, policy, report.wanted, report.polled, survey.n_slices
        ), state._replace(survey=survey)

    def review(self, now: Step) -> Step:
        """Hold the terms against one earlier reading, so that no row that was read is forgotten."""
        run, (plan, state) = self.run, now
        n_bits = looked_up(plan.log.n_bits, plan.reviewed, 0)
        drawn = state.key, plan.reviewed, n_bits, state.terms, None
        predicted, size = run.fetch(
            run.call(evidence.predicted_digest, *drawn, **self.policy.shape)
        )
        plan = decide.after_review(plan, predicted, size + state.survey.tolerance.scale, run.real)
        return decide.advance(plan, self.policy, Demand(), Demand(), state.survey.n_slices), state

    def vote(self, now: Step) -> Step:
        """Ask independent folds whether a term of twice `atol` is left in the loud slices."""
        (plan, state), sweep, (table, _) = self._read_fold(now, decide.voters(self.policy.goal))
        slices, demands = self.run.call(check.count_votes, state, sweep, table, plan.compared)
        plan = decide.advance(plan, self.policy, *self.run.fetch(demands), state.survey.n_slices)
        return plan, state._replace(slices=slices)

    def probe(self, now: Step) -> Step:
        """Find the rows that may differ, by one product. With an oracle, any row may."""
        run, source, (plan, state) = self.run, self.run.source, now
        n_suspects: Count = 1 << source.n_qubits
        if source.stored:
            product = run.ask(probe.multiply, state.key, plan.stream)
            rows = 1 if source.pass_is_queried else 1 << source.n_qubits
            plan, state = self._after_reading(now, run.noted(state.survey, rows), rows)
            known = state.survey, state.terms, *product
            suspects, report = run.call(probe.find_suspects, *known, transposed=source.transposed)
            n_suspects, residual, limit = run.fetch(report)
            cutoff = plan.cutoff if self.policy.repairs else state.survey.tolerance.cutoff(limit)
            plan, state = (
                plan._replace(residual=residual, cutoff=cutoff),
                state._replace(suspects=suspects),
            )
        plan = plan._replace(compared=0, to_compare=1.0 * n_suspects, certified_terms=math.inf)
        return decide.advance(plan, self.policy, Demand(), Demand(), state.survey.n_slices), state
