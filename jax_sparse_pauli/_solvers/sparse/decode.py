"""The loop over the decoder's steps, from a source to an outcome."""

import math
from collections.abc import Callable

import numpy as np

from ..._algebra import action
from ..._algebra.arrays import Array, Count, Flag, either, namespace
from ..._algebra.indexing import ABSENT
from ..._backend.tables import fitted, padded
from ..._sources.source import Block, Source
from ..eager import runner_for
from ..outcome import Goal, Outcome, Packed, Status
from ..runner import Runner
from ..terms import Terms, canonical, without_surplus
from . import check, decide
from .explain import explained
from .plan import PROBE, REVIEW, ROUND, RUNNING, SAMPLE, VOTE, Demand, Log, Plan
from .policy import Policy, choose_policy
from .rounds import Rounds, Step
from .state import State, start
from .steps import Checks


def _drive(run: Runner, policy: Policy, plan: Plan, state: State) -> Step:
    """Each step for as long as the plan asks for it, and again until the plan has a status."""
    checks, known = Checks(run, policy), state.survey.n_slices
    plain, coded = Rounds(run, policy, coded=False), Rounds(run, policy, coded=True)

    def keep_at(step: Callable[[Step], Step], now: Step, asked: Callable[[Plan], Flag]) -> Step:
        return run.repeat(lambda now: (now[0].status == RUNNING) & asked(now[0]), step, now)

    def attempt(now: Step) -> Step:
        if policy.repairs and policy.degrees:
            now = keep_at(coded.round, now, lambda plan: plan.degree > 0)
        if policy.repairs:
            now = keep_at(plain.round, now, lambda plan: (plan.task == ROUND) & (plan.degree == 0))
        # One step serves all the tasks from a sample on.
        now = keep_at(checks.compare, now, lambda plan: plan.task >= SAMPLE)
        if policy.reviews and policy.repairs:
            now = keep_at(checks.review, now, lambda plan: plan.task == REVIEW)
        if policy.noisy:
            now = keep_at(plain.vote, now, lambda plan: plan.task == VOTE)
        if policy.read_all:
            now = keep_at(checks.probe, now, lambda plan: plan.task == PROBE)
        return now

    plan = decide.schedule(plan, policy, Demand(known), known)
    return run.repeat(lambda now: now[0].status == RUNNING, attempt, (plan, state))


def _claimed(terms: Terms, numbers: Array, z: Array, weights: Array) -> Terms:
    numbers = namespace(numbers).where(numbers == ABSENT, 0, numbers)
    return padded(Terms(numbers, z, weights), len(terms.weight))


def _begin(run: Runner, policy: Policy, key: Array, claim: Packed | None) -> State:
    """The state before any query, in which every slice that is known wants a round."""
    state = start(run, policy, key, 0 if claim is None else len(claim.coeffs))
    if claim is not None:
        weights = action.to_weights(*claim, run.source.transposed)
        survey, numbers = run.locate(state.survey, Block(claim.x, weights[:, None]))
        terms = run.call(_claimed, state.terms, numbers, claim.z, weights)
        slices = run.padded(state.slices, len(survey.x))
        state = state._replace(survey=survey, slices=slices, terms=terms)
    known: Count = state.survey.n_slices if policy.repairs else 0
    wanted = namespace(known).where(np.arange(len(state.survey.x)) < known, np.int32(1), 0)
    return state._replace(slices=state.slices._replace(wanted=wanted))


def _conclude(run: Runner, policy: Policy, plan: Plan, state: State, outcome: Outcome) -> Outcome:
    tolerance, diagnosis = state.survey.tolerance, None
    if run.traced or outcome.status != Status.OK:
        diagnosis = check.disagreement(*run.fetch((state.witness, state.terms)), tolerance)
    cutoff = namespace(plan.cutoff).fmax(plan.cutoff, tolerance.cutoff())
    outcome = outcome._replace(
        rows=plan.rows, entries=plan.entries, diagnosis=None if policy.noisy else diagnosis
    )
    outcome = outcome._replace(certified_terms=plan.certified_terms, cutoff=cutoff)
    return explained(run, policy, plan, state, outcome)


def decode_sparse(
    source: Source,
    key: Array,
    goal: Goal,
    read_all: bool,
    *,
    effort: float = math.inf,
    claim: Packed | None = None,
) -> Outcome:
    """The terms of a source, within `effort` entries of exact transform.

    With `read_all` and no `atol` they are checked against every entry. A `claim` is where the
    rounds begin, and the terms then come back whole, without regard to `atol` and `max_terms`.
    """
    run = runner_for(source, goal.max_bytes)
    if claim is not None:
        run.widen()
    policy = choose_policy(run, goal, read_all and goal.atol is None, repairs=True)
    plan = Plan(Log.empty(), effort=effort)
    plan, state = _drive(run, policy, plan, _begin(run, policy, key, claim))
    x, terms, pull = run.fetch((state.survey.x, state.terms, state.pull))
    status, residual = plan.status, plan.residual
    if goal.atol is not None and pull is not None:
        cut = check.truncate(terms, pull, plan, goal.atol, goal.atol if claim is None else 0.0)
        terms, residual = either(status == Status.OK.value, cut, (terms, residual))
    tolerance = state.survey.tolerance
    if claim is None and goal.max_terms is not None and tolerance.has_tail:
        # A tail can yield a false term near the threshold, which must not count against the limit.
        terms, dropped = without_surplus(terms, goal.max_terms, tolerance.entry)
        plan = plan._replace(cutoff=namespace(dropped).fmax(plan.cutoff, dropped))
    found = canonical(terms, x, run.source.transposed, tolerance.negligible)
    if claim is None and goal.max_terms is not None:
        crowded = (status == Status.OK.value) & ((found.coeffs != 0).sum() > goal.max_terms)
        status = either(crowded, Status.TOO_MANY_TERMS.value, status)
        found = fitted(found, goal.max_terms) if run.traced else found
    return _conclude(run, policy, plan, state, Outcome(found, status, residual))


def check_exact_claim(
    source: Source, key: Array, goal: Goal, read_all: bool, claim: Packed
) -> Outcome:
    """`claim` with a verdict, from every entry or from uniform rows."""
    run = runner_for(source, goal.max_bytes)
    run.widen()
    policy = choose_policy(run, goal, read_all, repairs=False)
    plan = Plan(Log.empty(), task=PROBE if read_all else SAMPLE, attempt=1, to_compare=1.0)
    state = _begin(run, policy, key, claim)
    largest = run.fetch(run.call(Terms.largest_slice, state.terms, n_slices=len(state.survey.x)))
    plan = plan._replace(block_bits=policy.block_bits(largest, state.survey.n_slices))
    plan, state = _drive(run, policy, plan, state)
    return _conclude(run, policy, plan, state, Outcome(claim, plan.status, plan.residual))
