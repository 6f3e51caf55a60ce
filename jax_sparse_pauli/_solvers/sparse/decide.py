"""What to do next: pure functions from a plan and a step's report to the next plan."""

import math

import numpy as np

from ..._algebra import bits
from ..._algebra.arrays import Array, Count, Flag, Real, either, epsilon, namespace
from ..._sources.source import BYTES_PER_ROW
from ..outcome import Goal, Status
from ..tolerance import Tolerance
from .check import Audit
from .degrees import ANY_DEGREE
from .fold import Recipe
from .plan import (
    DONE,
    FIRST_STREAM,
    LOGGED_STREAMS,
    PROBE,
    RECHECK,
    REPLAY,
    REVIEW,
    ROUND,
    RUNNING,
    SAMPLE,
    SAMPLED,
    VOTE,
    WEIGHTS,
    Demand,
    Plan,
)
from .policy import Policy
from .settle import Round

_MOST_ATTEMPTS = 16
_SPARE_TERMS = 64
_SPARE_TERMS_IF_EMPTY = 1024
"""Without `max_terms`, a check certifies this many terms more than were found."""
_QUERY_COST = 6.0
"""The measured cost of one sampled entry, in entries of the exact transform."""
_PROBE_COST = 1 / 32
"""That of a matrix-vector product, in exact transforms."""
_DIGEST_SLACK = 16
_DIGEST_ROUNDING = 4
"""With these two a right round is rarely read again, which would only cost rows."""
_BATCH_GROWTH = 32.0
"""Most failures show in a small first batch of a check, and each batch costs a decision."""


def stop(plan: Plan, condition: Flag, status: Status) -> Plan:
    """The first reason to stop is the one that is kept."""
    if namespace(condition) is np and not condition:
        return plan
    first = condition & (plan.status == RUNNING)
    return plan._replace(status=either(first, status.value, plan.status))


def queries_left(plan: Plan, policy: Policy) -> Real:
    return float(policy.goal.max_queries) - plan.rows - plan.entries


def _log_odds(attempt: Count, goal: Goal) -> Real:
    """ln(1/δ) for one test of one attempt. The attempts' shares 1/(a(a+1)) sum to less than 1."""
    tests = 1 if goal.atol is None else 3
    return namespace(attempt).log(attempt * (attempt + 1.0) * tests) - math.log(goal.delta)


def voters(goal: Goal) -> int:
    """The folds in a vote, a multiple of four, enough for any attempt."""
    return 4 * math.ceil(_log_odds(_MOST_ATTEMPTS, goal) / 1.1 / 4)


def affordable_vote(plan: Plan, policy: Policy) -> Count:
    """The most bits worth a vote after the rounds so far. Past them, decoding on is cheaper."""
    xp = namespace(plan.finest_bits)
    n_bits = xp.minimum(xp.maximum(plan.finest_bits + 2, 7), policy.most_bits)
    # At n bits a vote has no noise left.
    return either(n_bits == policy.source.n_qubits, 2**30, n_bits)


def _weighted_rows(policy: Policy) -> int:
    return 2 * (policy.source.n_qubits + 1)


def schedule(plan: Plan, policy: Policy, demand: Demand, n_known: Count) -> Plan:
    """The size of the plan's task, if the budget and the memory allow it."""
    xp, task, source = namespace(plan.task, demand.n_slices), plan.task, policy.source
    folding, left = (task == ROUND) | (task == VOTE), queries_left(plan, policy)

    degree = either(task == ROUND, policy.next_degree(demand, plan.last_degree), 0)
    n_bits = policy.n_bits_for(demand.n_bits, degree)
    n_slices = xp.minimum(demand.n_slices, room := policy.most_cells(degree) >> n_bits)
    n_shifts = policy.n_shifts(n_bits, degree)
    fold_rows = either(policy.noisy & (task == VOTE), voters(policy.goal), n_shifts) << n_bits
    # A compiled chunk of the coded rounds' size does not divide a round.
    step = either(policy.has_coded_unit(degree > 0) & (not source.on_host), policy.coded_unit, 1)
    fold_rows = -(-fold_rows // step) * step
    n_entries = 1.0 * fold_rows * n_slices
    # Entries count against the budget one by one, so several slices may take only a part of it.
    by_entries = (n_slices == 1) | ((n_slices > 1) & (n_entries <= left / 4))
    # Only whole rows show the values before they cancel, which set the rounding.
    by_entries &= plan.rows > 0
    by_entries = source.entry_cost < 1 and folding & by_entries & (n_slices * source.entry_cost < 1)

    unit = policy.unit
    most = xp.maximum(xp.minimum(_BATCH_GROWTH * plan.compared, 2**30), unit)
    batch = xp.minimum(missing := plan.to_compare - plan.compared, most)
    batch = either(task == SAMPLE, xp.ceil(batch / unit) * unit, xp.ceil(batch / step) * step)
    n_rows = either(folding, fold_rows, batch.astype(int))

    # A sample that cannot be finished is not begun.
    queries = either(task == SAMPLE, xp.maximum(missing, batch), n_rows)
    # Its last block is read whole.
    queries += either(task == SAMPLE, (1 << plan.block_bits) - 1, 0)
    queries = either(by_entries, n_entries, queries)
    effort = n_rows * (source.row_cost + _QUERY_COST * xp.maximum(n_known, 1))
    effort = either(by_entries, _QUERY_COST * n_entries, effort)
    if source.stored:
        effort = either(task == PROBE, _PROBE_COST * source.exact_cost, effort)
    plan = plan._replace(n_rows=n_rows, n_bits=n_bits, n_slices=n_slices, by_entries=by_entries)
    # A code serves a run of rounds. After a failed check it may be what hides the difference.
    code = either(degree == plan.degree, plan.code, plan.stream)
    plan = plan._replace(effort=plan.effort - effort, degree=degree, code=code)

    too_wide = (
        16 * bits.word_count(source.n_qubits) * _weighted_rows(policy) > policy.goal.max_bytes
    )
    plan = stop(plan, (task != PROBE) & too_wide, Status.MEMORY_LIMIT)
    # The rows of an oracle's full check were granted beforehand.
    charged = folding | ((task >= SAMPLE) & ((task != RECHECK) | source.stored))
    plan = stop(plan, (charged & (queries > left)) | (plan.effort < 0), Status.QUERY_LIMIT)
    too_long = BYTES_PER_ROW << source.n_qubits > policy.goal.max_bytes
    return stop(plan, (folding & (room == 0)) | ((task == PROBE) & too_long), Status.MEMORY_LIMIT)


def advance(plan: Plan, policy: Policy, wanted: Demand, polled: Demand, n_known: Count) -> Plan:
    """Rounds while a slice wants one, then a sample, and then whatever else the policy checks."""
    done, needy, pending = plan.task, wanted.n_slices > 0, plan.compared < plan.to_compare
    # The latest sample has the last stream, and needs no review.
    task: Count = either(policy.reviews & (plan.reviewed < plan.draws - 1), REVIEW, DONE)
    task = either(
        (done == SAMPLE) & (not policy.noisy), PROBE if policy.read_all else WEIGHTS, task
    )
    task = either(polled.n_slices > 0, VOTE, task)
    task = either(
        pending, either(done == PROBE, RECHECK, either(done == REVIEW, REPLAY, done)), task
    )
    task = either(needy, ROUND, either(done == ROUND, SAMPLE, task))

    failed = needy & (done != ROUND)
    plan = stop(plan, failed & (not policy.repairs), Status.MISMATCH)
    # The sample has just ruled out every difference that max_terms allows.
    rare = failed & ((done == WEIGHTS) | (done == REPLAY))
    plan = stop(plan, rare & (policy.goal.max_terms is not None), Status.TOO_MANY_TERMS)
    plan = stop(plan, failed & (plan.attempt >= _MOST_ATTEMPTS), Status.NOT_CONVERGED)
    plan = stop(plan, task == DONE, Status.OK)._replace(task=task)

    sampling = (done == ROUND) & (task == SAMPLE)
    drawn = plan._replace(stream=plan.draws, draws=plan.draws + 1)
    plan = either(sampling | (task == ROUND) | (task == VOTE) | (task == PROBE), drawn, plan)
    opened = plan._replace(
        attempt=plan.attempt + 1, compared=0, to_compare=1.0, reviewed=FIRST_STREAM
    )
    plan = either(sampling, opened, plan)
    plan = either(
        (done == SAMPLE) & (task == WEIGHTS),
        plan._replace(compared=0, to_compare=1.0 * _weighted_rows(policy)),
        plan,
    )
    full = namespace(plan.draws) is not np and policy.reviews and plan.draws > LOGGED_STREAMS
    return schedule(
        stop(plan, full, Status.NOT_CONVERGED), policy, either(needy, wanted, polled), n_known
    )


def next_demand(plan: Plan, policy: Policy, report: Round) -> Demand:
    """Finer coded rounds would only delay the end, if the heavy strings alone pass the budget."""
    if policy.noisy or not policy.degrees:
        return report.wanted
    # Each takes about two bins.
    hopeless = 2 * report.n_heavy * (policy.source.n_qubits + 1) > policy.goal.max_queries
    return either(hopeless, report.wanted._replace(degree=ANY_DEGREE), report.wanted)


def after_round(plan: Plan, policy: Policy, report: Round, n_known: Count) -> Plan:
    goal, n_qubits, n_bits = policy.goal, policy.source.n_qubits, plan.n_bits
    xp, unfinished = namespace(n_bits, report.n_large), report.wanted.n_slices > 0
    if goal.max_terms is not None:
        # A collision takes two residual terms, each of which is a true term or a found one.
        proved = 2.0 * report.n_collided > float(goal.max_terms) + report.n_terms
        # Waiting for roomy bins lets the error quote a noise floor.
        roomy = (n_bits == policy.most_bits) | ((1 << n_bits) >= min(4 * goal.max_terms, 1024))
        flooded = unfinished & (report.n_large > 2.0 * goal.max_terms + _SPARE_TERMS)
        plan = stop(plan, (proved & roomy & (not policy.noisy)) | flooded, Status.TOO_MANY_TERMS)
    # A slice of p terms shows in at least 1/p of the rows, so many slices in thin rows are large.
    implied = (1.0 * n_known) ** 2 / policy.source.width / 4
    implied = either(unfinished & (not policy.noisy), implied, 0.0)
    too_many = xp.maximum(implied, report.n_large) > float(goal.most_terms(n_qubits))
    plan = stop(plan, too_many, Status.MEMORY_LIMIT)

    # A term that has a bin of its own cannot be unlucky, where one in a full table can.
    stalls = plan.stalls + ((n_bits == policy.most_bits) & unfinished & ~report.advanced)
    plan = stop(plan, stalls >= (3 if policy.most_bits == n_qubits else 24), Status.NOT_CONVERGED)
    return plan._replace(
        stalls=stalls,
        finest_bits=xp.maximum(plan.finest_bits, n_bits),
        last_bits=n_bits,
        last_degree=plan.degree,
        block_bits=policy.block_bits(report.largest_slice, n_known),
        residual=either(plan.attempt == 0, report.residual, plan.residual),
    )


def after_batch(plan: Plan, policy: Policy, report: Audit, tolerance: Tolerance) -> Plan:
    """The rows after which a wrong slice has shown itself, but for this attempt's share of δ."""
    goal, xp, odds = policy.goal, namespace(report.residual), _log_odds(plan.attempt, policy.goal)
    spare = either(report.n_found > 0, _SPARE_TERMS, _SPARE_TERMS_IF_EMPTY)
    promised = 1.0 * (goal.max_terms or report.n_found + spare)
    sparsity = xp.maximum(promised - report.n_visible, 0) + 2 * report.largest_slice
    # A block of b rows misses a difference of s terms with a chance of at most 1 / (1 + b / s).
    sparsity, block = xp.maximum(sparsity, 1), 1 << plan.block_bits
    needed = odds * either(block == 1, sparsity, block / xp.log1p(block / sparsity))
    if goal.atol is not None:
        # What Bernstein's inequality needs to refit every weight to within atol / 2.
        rms, peak = (
            xp.minimum(size, 1e9 * goal.atol) / goal.atol for size in (report.rms, report.peak)
        )
        odds += xp.log(4.0 * xp.maximum(report.n_found, 1))
        needed = xp.maximum(needed, odds * (32 * rms * rms + 8 * peak))
    # Before a full check, one batch will do: it only saves that check from likely failures.
    needed = 1.0 if policy.read_all else xp.ceil(needed)
    sampled = plan._replace(certified_terms=promised, to_compare=needed, residual=report.residual)
    cutoff = tolerance.cutoff(report.peak, report.rms)
    sampled = sampled._replace(sampled=plan.compared, cutoff=cutoff)
    if policy.reviews:
        recipe = Recipe(plan.stream, plan.block_bits, SAMPLED, 0)
        sampled = sampled._replace(log=plan.log.with_entry(recipe, plan.compared, 0))
    # An oracle's full check measures the residual in all rows, as a probe does for other sources.
    whole = plan._replace(residual=report.residual, cutoff=xp.fmax(plan.cutoff, tolerance.cutoff()))
    other = either((plan.task == RECHECK) & (not policy.source.stored), whole, plan)
    return either(plan.task == SAMPLE, sampled, other)


def after_review(plan: Plan, predicted: Array, size: Real, real: np.dtype) -> Plan:
    """A replay of the reviewed stream, if it was a sample or a round whose digest is off."""
    xp, stream = namespace(predicted, plan.reviewed), plan.reviewed
    columns = plan.log.degree, plan.log.n_rows, plan.log.digest
    degree, n_rows, digest = (xp.asarray(column)[stream] for column in columns)
    # The sample's residual and the rounding of the sum each add up like a random walk.
    step = _DIGEST_SLACK * (plan.residual + _DIGEST_ROUNDING * epsilon(real) * size)
    due = (degree == SAMPLED) | ~(xp.abs(digest - predicted) <= step * xp.sqrt(n_rows))
    to_compare = xp.where(due, 1.0 * n_rows, 0)
    return plan._replace(stream=stream, reviewed=stream + 1, compared=0, to_compare=to_compare)
