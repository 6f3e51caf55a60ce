"""Algorithms 1 to 3 of Spencer, Bharti and Gorshkov, with their published parameters.

Names follow the paper. Its loops over t, shifts and samples are each one batched query, its
equality tests allow for rounding, and the bound on every degeneracy is k.
"""

import functools
import math
from collections.abc import Callable
from typing import Annotated, NamedTuple

import numpy as np

from .._algebra import bits
from .._algebra.arrays import (
    Array,
    Count,
    Flag,
    Real,
    either,
    larger_part,
    namespace,
    norm,
    to_working,
)
from .._algebra.indexing import ABSENT
from .._algebra.keys import random_strings
from .._algebra.walsh import spectrum
from .._backend.tables import combine, compacted, fitted, joined
from .._sources.source import Source, TooLargeError
from .eager import runner_for
from .outcome import Goal, Outcome, Status, XParts, empty_outcome
from .runner import Runner
from .sparse.check import Tally, add_rows
from .sparse.fold import Fold, bin_of, rows_at
from .sparse.sample import Claim
from .sparse.state import fresh_slices, no_witness
from .survey import Survey
from .terms import Terms, canonical, no_terms

_BYTES_PER_ENTRY = 64


class Parameters(NamedTuple):
    R_X: int
    L_cert: int
    m: int
    T: int
    L: int
    q: int


def parameters(n: int, k: int, delta: float, c: float) -> Parameters:
    eta_X = delta / 3
    eta_x = delta_x = delta / (3 * k)
    m = min(math.ceil(math.log2(c * k)), n)
    T = math.ceil(math.log(3 * k / delta_x, c))
    return Parameters(
        R_X=math.ceil(k * math.log(k / eta_X)),
        L_cert=math.ceil((k + 1) * math.log(1 / eta_x)),
        m=m,
        T=T,
        L=math.ceil((k + 1) * math.log(3 * 2**m * T / delta_x)),
        q=math.ceil(k * math.log(3 / delta_x)),
    )


class State(NamedTuple):
    survey: Survey
    X: Annotated[Array, "slices words"]
    D: Terms
    """β of the terms so far, with room for k + 1. A slice is numbered by its place in X."""
    unique: Annotated[Array, "slices"]
    draws: Count = 2
    entries: Count = 0
    status: Count = Status.OK.value
    residual: Real = 0.0

    def stop(self, condition: Flag, status: Status) -> "State":
        first = condition & (self.status == Status.OK.value)
        return self._replace(status=either(first, status.value, self.status))


def _is_zero(values: Array, survey: Survey) -> Array:
    return larger_part(values) <= survey.tolerance.entry


def _rows(X: Array, x: Count, u: Array) -> tuple[Array, Array]:
    return u ^ X[x], X[x][None]


def _b(run: Runner, state: State, x: Count, u: Array) -> tuple[State, Array]:
    """b_x(u) = M[x ⊕ u, u], for the X part with number `x` and all strings `u`."""
    survey, block = run.entries(state.survey, *run.call(_rows, state.X, x, u))
    return state._replace(survey=survey, entries=state.entries + len(u)), run.call(
        to_working, block.values
    )


def _sample(run: Runner, key: Array, state: State, count: int) -> tuple[State, Array]:
    u = run.call(random_strings, key, state.draws, count=count, n_qubits=run.source.n_qubits)
    return state._replace(draws=state.draws + 1), u


def _read_z(g: Array, shifted: Array, survey: Survey) -> tuple[Array, Array]:
    """ẑ from the ratios r_j = shifted / g, and whether g is nonzero and all of them are ±1."""
    plus, minus = _is_zero(shifted - g, survey), _is_zero(shifted + g, survey)
    return bits.pack(minus), (plus | minus).all(axis=1) & ~_is_zero(g[:, 0], survey)


def _accept(
    D: Terms, x: Count, z: Array, g: Array, w: Array, at_w: Array, survey: Survey
) -> tuple[Terms, Flag]:
    """D with the candidates that match the values `at_w` and are new, and whether one was."""
    xp = namespace(g)
    accepted = _is_zero(at_w - g * bits.character(z[:, None], w), survey).all(axis=1)
    accepted &= ~(bits.equal(z[:, None], D.z) & (D.slice == x) & (D.weight != 0)).any(axis=1)
    both = joined(D, Terms(xp.full(len(z), x, np.int32), z, xp.where(accepted, g[:, 0], 0)))
    return compacted(both, both.weight != 0, len(D.weight)), accepted.any()


def _unique(run: Runner, key: Array, p: Parameters, state: State, x: Count) -> State:
    """Algorithm 2."""
    basis = bits.unit_shifts(np, run.source.n_qubits)
    state, beta = _b(run, state, x, basis[:1])

    def certify(state: State, z: Array) -> State:
        state, u = _sample(run, key, state, p.L_cert)
        state, at_u = _b(run, state, x, u)
        D, accepted = run.call(_accept, state.D, x, z, beta, u, at_u, state.survey)
        marked = (np.arange(len(state.unique)) == x) & run.fetch(accepted)
        return state._replace(D=D, unique=state.unique | marked)

    def read() -> State:
        now, shifted = _b(run, state, x, basis[1:])
        z, clean = run.call(_read_z, beta, shifted, now.survey)
        return run.branch(run.fetch(clean)[0], lambda: certify(now, z), lambda: now)

    return run.branch(_is_zero(run.fetch(beta), state.survey)[0, 0], lambda: state, read)


def _fold(R: Array, w: Array, *, n: int) -> tuple[Fold, Array]:
    """The fold at 0, at every e_j and at every w, and its strings u for all t."""
    folded = Fold(R[None], joined(bits.unit_shifts(namespace(R), n), w), len(R))
    return folded, rows_at(folded, 0, count=len(folded.shifts) << len(R))


def _peel(D: Terms, x: Count, folded: Fold, y: Array, survey: Survey, *, n: int) -> Terms:
    """The loop of Algorithm 3 over the bins s, for all at once."""
    xp, R, w = namespace(y), folded.hashes, folded.shifts
    spectra = spectrum(y.reshape(-1, len(w)).T.astype(xp.result_type(y, D.weight))).T
    S, s = xp.where(D.slice == x, bin_of(R, D.z), ABSENT)[:, None], xp.arange(len(spectra))
    spectra = combine(spectra, S, -D.weight[:, None], bits.character(D.z[:, None], w))
    # More than k occupied bins would be more than k terms.
    s, spectra = compacted((s, spectra), ~_is_zero(spectra[:, 0], survey), len(D.weight))
    g, at_basis, at_w = xp.split(spectra, [1, n + 1], axis=1)
    z, clean = _read_z(g, at_basis, survey)
    g = xp.where((clean & (bin_of(R, z) == s))[:, None], g, 0)
    return _accept(D, x, z, g, w[n + 1 :], at_w, survey)[0]


def _test(D: Terms, x: Count, u: Array, at_u: Array, survey: Survey) -> tuple[Flag, Real]:
    """Whether the residual vanishes at all `u`, and its root mean square."""
    S = namespace(at_u).where(D.slice == x, D.weight, 0)
    left = at_u[0] - (S[:, None] * bits.character(D.z[:, None], u)).sum(axis=0)
    return _is_zero(left, survey).all(), norm(left) / math.sqrt(len(u))


def _degenerate(run: Runner, key: Array, p: Parameters, state: State, x: Count) -> State:
    """Algorithm 3."""

    def fold_once(loop: tuple[State, Count]) -> tuple[State, Count]:
        now, R = _sample(run, key, loop[0], p.m)
        now, w = _sample(run, key, now, p.L)
        folded, u = run.call(_fold, R, w, n=run.source.n_qubits)
        now, y = _b(run, now, x, u)
        D = run.call(_peel, now.D, x, folded, y, now.survey, n=run.source.n_qubits)
        return now._replace(D=D), loop[1] + 1

    loop: tuple[State, Count] = state, 0
    state, _ = run.repeat(lambda loop: loop[1] < p.T, fold_once, loop, p.T)
    state, u = _sample(run, key, state, p.q)
    state, at_u = _b(run, state, x, u)
    passed, left = run.fetch(run.call(_test, state.D, x, u, at_u, state.survey))
    state = state._replace(residual=namespace(left).hypot(state.residual, left))
    return state.stop(namespace(passed).logical_not(passed), Status.NOT_CONVERGED)


def _active(survey: Survey, tally: Tally) -> tuple[Array, Count]:
    active = tally.slices.peak > survey.tolerance.seeing(tally.scale).entry
    order = namespace(active).lexsort(bits.sort_keys(survey.x))
    return compacted(survey.x[order], active[order], len(order)), active.sum()


def _discover(run: Runner, key: Array, p: Parameters, k: int) -> tuple[State, Count, Count]:
    """The state with the X parts that R_X rows show, their number, and the rows read."""
    survey, D = run.survey(None, k), no_terms(k + 1, run.source.n_qubits, run.dtype)

    def uniform(start: Count, size: int) -> Array:
        return run.call(random_strings, key, 1, start, count=size, n_qubits=run.source.n_qubits)

    witness = no_witness(run.source.n_qubits, run.dtype)
    tally = Tally(fresh_slices(len(survey.x), run.real), survey.tolerance.scale, witness)
    survey, tally, rows = add_rows(run, survey, tally, Claim(fitted(D, 0)), uniform, p.R_X, p.R_X)
    X, count = run.call(_active, survey, tally)
    return State(survey, X, D, np.zeros(len(X), bool)), run.fetch(count), rows


def decode_paper(source: Source, key: Array, goal: Goal, c: float) -> Outcome:
    """Algorithm 1."""
    run = runner_for(source, goal.max_bytes)
    n, k = run.source.n_qubits, goal.max_terms or 1
    p, budget = parameters(n, k, goal.delta, c), float(goal.max_queries)
    per_round = (n + 1 + p.L) << p.m
    too_large = _BYTES_PER_ENTRY * per_round > goal.max_bytes
    if run.traced and too_large:
        raise TooLargeError(f"One of the paper's rounds, of {per_round:,} entries,")
    if budget < p.R_X and not run.traced:
        return empty_outcome(
            n, Status.QUERY_LIMIT, f"The paper's parameters call for {p.R_X:,} rows."
        )
    state, n_parts, rows = _discover(run, key, p, k)

    def for_each_x(state: State, step: Callable[[State, Count], State]) -> State:
        def going(loop: tuple[State, Count]) -> Flag:
            return (loop[1] < n_parts) & (loop[0].status == Status.OK.value)

        return run.repeat(going, lambda loop: (step(*loop), loop[1] + 1), (state, 0))[0]

    def if_degenerate(state: State, x: Count) -> State:
        return run.branch(degenerate[x], lambda: _degenerate(run, key, p, state, x), lambda: state)

    state = state.stop(n_parts > k, Status.TOO_MANY_TERMS)
    state = state.stop(run.overflowed(state.survey), run.overflow)
    queries = rows + n_parts * (1.0 + n + p.L_cert)
    state = for_each_x(
        state.stop(queries > budget, Status.QUERY_LIMIT), functools.partial(_unique, run, key, p)
    )
    tested = state.status == Status.OK.value
    degenerate = tested & (np.arange(len(state.unique)) < n_parts) & ~state.unique
    in_all = rows + state.entries + degenerate.sum() * float(p.T * per_round + p.q)
    queries = either(tested, in_all, queries)
    state = state.stop(queries > budget, Status.QUERY_LIMIT)
    state = for_each_x(state.stop(too_large & degenerate.any(), Status.MEMORY_LIMIT), if_degenerate)

    (D, X), tolerance = run.fetch((state.D, state.X)), state.survey.tolerance
    status = either(D.n_above(0) > k, Status.TOO_MANY_TERMS.value, state.status)
    status = either(namespace(D.weight).isfinite(tolerance.scale), status, Status.NON_FINITE.value)
    status = either(tolerance.inexact, Status.IMPRECISE.value, status)
    # b_x runs down a column, so β is the weight that a term has in the transpose.
    terms = canonical(D, X, not run.source.transposed, tolerance.negligible)
    outcome = Outcome(terms, status, state.residual, 1.0 * k, rows, state.entries)
    outcome = outcome._replace(
        x_parts=XParts(X, state.unique, degenerate), cutoff=tolerance.cutoff(tolerance.entry)
    )
    if run.traced:
        return outcome._replace(terms=fitted(terms, k))
    details = {
        Status.QUERY_LIMIT: f"The paper's parameters call for {queries:,.0f} queries.",
        Status.MEMORY_LIMIT: f"The paper's rounds have {per_round:,} entries for each X part.",
        Status.NOT_CONVERGED: "The paper's algorithm returned Fail.",
    }
    return outcome._replace(detail=details.get(Status(int(status))))
