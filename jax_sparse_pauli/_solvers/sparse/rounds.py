"""The steps that read a fold. Each does the plan's task, and returns the next plan and state."""

import dataclasses
import operator

import numpy as np

from ..._algebra.arrays import Array, Count, either, floor_log2, namespace
from ..._backend.tables import length_of
from ..outcome import Status
from ..runner import Runner
from ..survey import Chunk, Survey
from . import check, decide, evidence, fold
from .fold import Recipe, Sweep
from .plan import Demand, Plan, served
from .policy import Policy
from .settle import Round, Tables, settle
from .state import Pool, State, empty_pool

Step = tuple[Plan, State]
_Filling = tuple[Array, Array]
"""A round's flat table and its digest."""
_Reading = tuple[Survey, _Filling, Count, Count]
_TRACED_PASSES = 4
"""Further ones free few terms."""
_CELLS_PER_BIN = 4
_CHEAP_CELLS = 2**16
"""Up to here a compiled table grows together with the bins, so that fewer shapes compile."""
_CHEAP_VALUES = 2**22
"""The same limit where bins are wide."""


def _open(
    key: Array, recipe: Recipe, wanted: Array, degree: Count, *sizes: Count, **shape: int
) -> Sweep:
    return fold.open_sweep(key, recipe, served(wanted, degree), *sizes, **shape)


def _fill(spent: _Filling, sweep: Sweep, chunk: Chunk, *, digests: bool) -> _Filling:
    (table, digest), chunk = spent, chunk._replace(block=fold.inside(sweep, chunk))
    if digests:
        digest += evidence.digest_of(
            sweep.fold, chunk.start, chunk.block, chunk.numbers, len(chunk.rows)
        )
    return fold.deposit(table, sweep, chunk), digest


def after_reading(run: Runner, now: Step, survey: Survey, rows: Count, entries: Count = 0) -> Step:
    plan, state = now
    plan = plan._replace(rows=plan.rows + rows, entries=plan.entries + entries)
    finite = namespace(plan.rows).isfinite(survey.tolerance.scale)
    plan = decide.stop(plan, ~finite, Status.NON_FINITE)
    plan = decide.stop(plan, survey.tolerance.inexact, Status.IMPRECISE)
    plan = decide.stop(plan, survey.tolerance.too_fine, Status.TOO_NOISY)
    plan = decide.stop(plan, run.overflowed(survey), run.overflow)
    return plan, state._replace(survey=survey, slices=run.padded(state.slices, len(survey.x)))


@dataclasses.dataclass(frozen=True)
class Rounds:
    run: Runner
    policy: Policy
    coded: bool
    """The two kinds of round have tables of their own shapes."""

    def _unit(self, sweep: Sweep) -> int:
        if self.policy.has_coded_unit(self.coded):
            return self.policy.coded_unit
        return len(sweep.fold.shifts) << self.policy.fewest_bits

    def _table_length(self, pool: Pool, sweep: Sweep, cells: Count) -> int:
        """Past its cells, a compiled table has room for a chunk that overshoots."""
        run, policy, width = self.run, self.policy, len(sweep.fold.shifts)
        if run.source.on_host:
            return int(cells) * width
        if run.traced:
            length = policy.cells_of_kind(self.coded)
        else:
            usual = min(_CELLS_PER_BIN * length_of(pool.bins), _CHEAP_CELLS, _CHEAP_VALUES // width)
            length = run.length_for(cells, 1 << floor_log2(usual))
        return length * width + self._unit(sweep)

    def _read_fold(self, now: Step, voters: int = 0) -> tuple[Step, Sweep, _Filling]:
        """Draw the plan's fold, and read it into a flat table."""
        run, policy, (plan, state) = self.run, self.policy, now
        known, room = state.survey.n_slices, policy.most_cells(plan.degree) >> plan.n_bits
        drawn, shape = (state.key, plan.recipe), policy.shape(self.coded, plan.degree)
        ranked = (state.slices.polled, 0) if voters else (state.slices.wanted, state.slices.degree)
        sweep = run.call(_open, *drawn, *ranked, known, room, voters=voters, **shape)
        unit = self._unit(sweep)

        def length(survey: Survey) -> int:
            ranks = plan.n_slices + survey.n_slices - known
            cells = namespace(ranks).minimum(ranks, room) << plan.n_bits
            return self._table_length(state.pools[self.coded], sweep, cells)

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
                rest = run.call(evidence.predicted_digest, *drawn, state.terms, read_now, **shape)
                digest = run.call(operator.add, digest, rest[0])
            return done[0], (table, digest), 0, done[3]

        empty = state.survey, (run.zeros(length(state.survey)), np.zeros((), complex))
        cheaper = run.source.entry_cost < 1 and plan.by_entries
        survey, table, *queries = run.branch(cheaper, by_entries, lambda: (*read(*empty, None), 0))
        return after_reading(run, now, survey, *queries), sweep, table

    def _pool(self, plan: Plan, state: State) -> Pool:
        """The bins of earlier rounds. A new code begins without any."""
        pool = state.pools[self.coded]
        if not self.coded:
            return pool
        sizes = length_of(pool.bins), self.policy.width(True, plan.degree)
        return either(plan.code == plan.stream, empty_pool(self.run, self.policy, *sizes), pool)

    def _settle(self, now: Step, sweep: Sweep, table: Array) -> tuple[Tables, Round]:
        run, state = self.run, now[1]
        passes = (_TRACED_PASSES if self.policy.n_folds > 1 else 1) if run.traced else None
        slices, terms, pool = state.slices, state.terms, self._pool(*now)
        # The fifth allows for the table's spare room.
        n_bins: Count = len(table) // len(sweep.fold.shifts) // (_CELLS_PER_BIN + 1)
        n_terms: Count = 0
        while True:
            if not run.source.on_host:
                pool, terms = (
                    pool._replace(bins=run.grown(pool.bins, n_bins)),
                    run.grown(terms, n_terms),
                )
                table = run.padded(table, self._table_length(pool, sweep, 0))
            known = Tables(slices, terms, pool), state.survey.tolerance
            tables, report = run.call(settle, *known, sweep, table, passes=passes)
            report = run.fetch(report)
            n_bins, n_terms = report.n_bins, report.n_terms
            # The kernel is pure, so what did not fit is done again in longer tables.
            final = run.traced or run.source.on_host
            if final or (n_bins <= length_of(pool.bins) and n_terms <= length_of(terms)):
                return tables, report

    def round(self, now: Step) -> Step:
        """Fold the slices that want it, and peel the new bins together with the old."""
        (plan, state), sweep, (table, digest) = self._read_fold(now)
        (slices, terms, pool), report = self._settle((plan, state), sweep, table)
        pools = (state.pools[0], pool) if self.coded else (pool, *state.pools[1:])
        state = state._replace(slices=slices, terms=terms, pools=pools)
        policy, length = self.policy, len(state.terms.weight)
        if policy.reviews:
            entry = plan.recipe, plan.n_rows, self.run.fetch(digest)
            plan = plan._replace(log=plan.log.with_entry(*entry))
        # With atol the smallest terms give way, and without it none may.
        spilled = report.n_large >= length if policy.noisy else report.n_terms > length
        plan = decide.stop(plan, self.run.traced and spilled, Status.TOO_MANY_TERMS)
        plan = decide.after_round(plan, policy, report, state.survey.n_slices)
        wanted = decide.next_demand(plan, policy, report)
        plan = decide.advance(plan, policy, wanted, Demand(), state.survey.n_slices)
        pull = self.run.zeros(length) if policy.noisy else None
        return plan, state._replace(survey=state.survey.seeing(report.scale), pull=pull)

    def vote(self, now: Step) -> Step:
        """Ask independent folds whether a term of twice `atol` is left in the loud slices."""
        (plan, state), sweep, (table, _) = self._read_fold(now, decide.voters(self.policy.goal))
        slices, demands = self.run.call(check.count_votes, state, sweep, table, plan.compared)
        plan = decide.advance(plan, self.policy, *self.run.fetch(demands), state.survey.n_slices)
        return plan, state._replace(slices=slices)
