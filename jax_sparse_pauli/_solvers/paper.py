"""Algorithms 1 to 3 of Spencer, Bharti and Gorshkov, with their published parameters.

Names follow the paper. Its loops over t, shifts and samples are each one batched query, its
equality tests allow for rounding, and the bound on every degeneracy is k.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Inexact, UInt32

from .._algebra import bits
from .._algebra.action import slice_sums
from .._algebra.arrays import Array, Count, Flag, Real, larger_part, namespace, norm, product
from .._algebra.indexing import ABSENT, scatter_add
from .._algebra.keys import random_strings
from .._algebra.walsh import spectrum
from .._backend import control
from .._backend.tables import compacted, fitted, joined, written
from .._sources.source import Source, TooLargeError
from .outcome import Goal, Outcome, Status, XParts, empty_outcome
from .queries.fold import bin_of, numbers_from, span
from .queries.reader import Chunk, Queries, Reader, Survey
from .queries.residual import no_residual, read_residual
from .solver import solve
from .terms import Terms, canonical, no_terms

_REMEDY = 'Check max_terms, or use method="sparse", which needs far less.'
_TRACED_CHUNK = 2**16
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
    key: Array
    survey: Survey
    """Its slices are X, the X parts that were found, in ascending order."""
    D: Terms
    """β of the terms so far, with room for k + 1."""
    unique: Bool[Array, "slices"]
    degenerate: Bool[Array, "slices"]
    x: Count = 0
    """The number of the X part that is next."""
    stream: Count = 2
    queries: Real = 0.0
    """Those that the parameters call for."""
    status: Count = Status.OK.value
    residual: Real = 0.0

    @property
    def has_next(self) -> Flag:
        return (self.x < self.survey.n_slices) & (self.status == Status.OK.value)

    def stop(self, condition: Flag, status: Status) -> "State":
        first = condition & (self.status == Status.OK.value)
        return self._replace(status=control.select(first, status.value, self.status))

    def is_zero(self, values: Array) -> Array:
        return larger_part(values) <= self.survey.tolerance.entry


def _read_z(state: State, g: Array, shifted: Array) -> tuple[Array, Array]:
    """ẑ from the ratios r_j = shifted / g, and whether g is nonzero and all of them are ±1."""
    plus, minus = state.is_zero(shifted - g), state.is_zero(shifted + g)
    return bits.pack(minus), (plus | minus).all(axis=1) & ~state.is_zero(g[:, 0])


def _accept(state: State, z: Array, g: Array, w: Array, at_w: Array) -> tuple[State, Flag]:
    """D with the candidates that match the values `at_w` and are new, and whether one was."""
    xp, D = namespace(g), state.D
    accepted = state.is_zero(at_w - g * bits.character(z[:, None], w)).all(axis=1)
    accepted &= ~(bits.equal(z[:, None], D.z) & (D.slice == state.x) & (D.weight != 0)).any(axis=1)
    both = joined(D, Terms(xp.full(len(z), state.x, np.int32), z, xp.where(accepted, g[:, 0], 0)))
    return state._replace(D=compacted(both, both.weight != 0, len(D.weight))), accepted.any()


@dataclasses.dataclass(frozen=True)
class PaperSolver:
    """Algorithm 1. Each step is Algorithm 3 for one X part, if that is degenerate."""

    reader: Reader
    goal: Goal
    k: int
    p: Parameters

    @property
    def _n(self) -> int:
        return self.reader.source.n_qubits

    @property
    def per_round(self) -> int:
        return (self._n + 1 + self.p.L) << self.p.m

    @property
    def too_large(self) -> bool:
        return _BYTES_PER_ENTRY * self.per_round > self.goal.max_bytes

    def init(self, key: Array) -> State:
        """Find the X parts, and test each for uniqueness."""
        state, budget = self._discover(key), float(self.goal.max_queries)
        n_parts, xp = state.survey.n_slices, control.table_namespace()
        queries = state.survey.rows + n_parts * (1.0 + self._n + self.p.L_cert)
        state = state.stop(queries > budget, Status.QUERY_LIMIT)
        state = control.while_loop(lambda state: state.has_next, self._unique, state)

        tested = state.status == Status.OK.value
        degenerate = tested & (xp.arange(len(state.unique)) < n_parts) & ~state.unique
        in_all = degenerate.sum() * float(self.p.T * self.per_round + self.p.q)
        queries = control.select(tested, state.survey.rows + state.survey.entries + in_all, queries)
        state = state._replace(x=0, degenerate=degenerate, queries=queries)
        state = state.stop(queries > budget, Status.QUERY_LIMIT)
        return state.stop(self.too_large & degenerate.any(), Status.MEMORY_LIMIT)

    def step(self, state: State) -> State:
        after = control.cond(state.degenerate[state.x], lambda: self._peel(state), lambda: state)
        return after._replace(x=state.x + 1)

    def terminate(self, state: State) -> Flag:
        return namespace(state.status).logical_not(state.has_next)

    def outcome(self, state: State) -> Outcome:
        survey, tolerance = state.survey, state.survey.tolerance
        status = control.select(
            state.D.n_above(0) > self.k, Status.TOO_MANY_TERMS.value, state.status
        )
        finite = namespace(tolerance.scale).isfinite(tolerance.scale)
        status = control.select(finite, status, Status.NON_FINITE.value)
        status = control.select(tolerance.inexact, Status.IMPRECISE.value, status)
        # b_x runs down a column, so β is the weight that a term has in the transpose.
        terms = canonical(
            state.D, survey.x, not self.reader.source.transposed, tolerance.negligible
        )
        return Outcome(
            terms=fitted(terms, control.length(len(terms.coeffs), self.k)),
            status=status,
            residual=state.residual,
            certified_terms=1.0 * self.k,
            rows=survey.rows,
            entries=survey.entries,
            detail=control.by_way(self._detail, lambda *_: None)(state, status),
            x_parts=XParts(survey.x, state.unique, state.degenerate),
            cutoff=tolerance.cutoff(tolerance.entry),
        )

    def _detail(self, state: State, status: Count) -> str | None:
        measured = {
            Status.QUERY_LIMIT: f"The paper's parameters call for {state.queries:,.0f} queries.",
            Status.MEMORY_LIMIT: f"Each of the paper's rounds has {self.per_round:,} entries.",
            Status.NOT_CONVERGED: "The paper's algorithm returned Fail.",
        }.get(Status(int(status)))
        return measured and f"{measured} {_REMEDY}"

    def _discover(self, key: Array) -> State:
        """The state with the X parts that R_X rows show."""
        reader, xp = self.reader, control.table_namespace()
        survey, D = reader.survey(None, self.k), no_terms(self.k + 1, self._n, reader.dtype)

        def rows_at(start: Count, size: int) -> Array:
            return random_strings(key, 1, start, count=size, n_qubits=self._n)

        nothing, queries = no_residual(reader, survey), Queries(self.p.R_X, rows_at, self.p.R_X)
        survey, seen = read_residual(
            reader, survey, queries, fitted(D, 0), nothing.peak + np.inf, nothing
        )
        active, order = seen.peak > survey.tolerance.entry, xp.lexsort(bits.sort_keys(survey.x))
        X = compacted(survey.x[order], active[order], len(order))
        found, neither = (
            survey._replace(x=X, n_slices=active.sum(), slots=None),
            xp.zeros(len(X), bool),
        )
        state = State(key, found, D, neither, neither).stop(
            found.n_slices > self.k, Status.TOO_MANY_TERMS
        )
        return state.stop(reader.overflowed(survey), reader.overflow)

    def _sample(self, state: State, count: int) -> tuple[State, Array]:
        u = random_strings(state.key, state.stream, count=count, n_qubits=self._n)
        return state._replace(stream=state.stream + 1), u

    def _b(
        self,
        state: State,
        u: UInt32[Array, "shifts words"],
        R: UInt32[Array, "m words"] | None = None,
    ) -> tuple[State, Inexact[Array, "_ shifts"]]:
        """b_x(u) = M[x ⊕ u, u] for all strings `u`, or with R the values b_x(Rᵀt ⊕ u) at each t."""
        reader, x, R = self.reader, state.survey.x[state.x][None], u[:0] if R is None else R
        m, total, points = len(R), len(u) << len(R), span(R[None])[0] ^ x
        unit, xp = min(total, _TRACED_CHUNK), control.table_namespace()

        def rows_at(start: Count, size: int) -> Array:
            shifts = u[xp.minimum(numbers_from(start >> m, size >> m), len(u) - 1)]
            return (shifts[:, None] ^ points[None]).reshape(size, -1)

        def keep(values: Array, chunk: Chunk) -> Array:
            return written(values, chunk.start, reader.location.fetch(chunk.block.values)[0])

        queries = Queries(total, rows_at, unit, x_at=lambda *_: x, multiple=1 << m)
        survey, values = reader.read(state.survey, queries, keep, xp.zeros(total, reader.dtype))
        return state._replace(survey=survey), values.reshape(len(u), -1).T

    def _unique(self, state: State) -> State:
        """Algorithm 2, for the next X part."""
        basis = bits.unit_shifts(control.table_namespace(), self._n)
        state, beta = self._b(state, basis[:1])

        def certify(state: State, z: Array) -> State:
            state, u = self._sample(state, self.p.L_cert)
            state, at_u = self._b(state, u)
            state, accepted = _accept(state, z, beta, u, at_u)
            marked = (np.arange(len(state.unique)) == state.x) & accepted
            return state._replace(unique=state.unique | marked)

        def read() -> State:
            now, shifted = self._b(state, basis[1:])
            z, clean = _read_z(now, beta, shifted)
            return control.cond(clean[0], lambda: certify(now, z), lambda: now)

        return control.cond(state.is_zero(beta)[0, 0], lambda: state, read)._replace(x=state.x + 1)

    def _round(self, state: State) -> State:
        """One fold of Algorithm 3, with its loop over the bins s for all at once."""
        state, R = self._sample(state, self.p.m)
        state, w = self._sample(state, self.p.L)
        xp, D, shifts = namespace(w), state.D, joined(bits.unit_shifts(namespace(w), self._n), w)
        state, b = self._b(state, shifts, R)
        S = xp.where(D.slice == state.x, bin_of(R, D.z), ABSENT)
        g = spectrum(b.T[:1]).T - scatter_add(S, D.weight, len(b))[:, None]
        # More than k occupied bins would be more than k terms.
        s, g = compacted((xp.arange(len(b)), g), ~state.is_zero(g[:, 0]), len(D.weight))
        # The other shifts matter only in those bins.
        spectra = slice_sums(bits.from_index(s, self.p.m), b.T[1:]).T / len(b)
        in_bin = xp.where(s[:, None] == S[None], D.weight, 0)
        spectra = spectra - product(in_bin, bits.character(D.z[:, None], shifts[1:]))
        at_basis, at_w = xp.split(spectra, [self._n], axis=1)
        z, clean = _read_z(state, g, at_basis)
        return _accept(state, z, xp.where((clean & (bin_of(R, z) == s))[:, None], g, 0), w, at_w)[0]

    def _peel(self, state: State) -> State:
        """Algorithm 3, for the next X part."""
        state = control.bounded_loop(self.p.T, lambda _: True, self._round, state)
        state, u = self._sample(state, self.p.q)
        state, at_u = self._b(state, u)
        xp, D = namespace(u), state.D
        weights = xp.where(D.slice == state.x, D.weight, 0)
        left = at_u[0] - (weights[:, None] * bits.character(D.z[:, None], u)).sum(axis=0)
        state = state._replace(residual=xp.hypot(state.residual, norm(left) / math.sqrt(len(u))))
        return state.stop(~state.is_zero(left).all(), Status.NOT_CONVERGED)


def decode_paper(source: Source, key: Array, goal: Goal, c: float) -> Outcome:
    k = goal.max_terms or 1
    p = parameters(source.n_qubits, k, goal.delta, c)
    solver = PaperSolver(Reader(source, goal.max_bytes), goal, k, p)
    if control.by_way(False, solver.too_large):
        raise TooLargeError(f"One of the paper's rounds, of {solver.per_round:,} entries,")
    if control.by_way(goal.max_queries < p.R_X, False):
        detail = f"The paper's parameters call for {p.R_X:,} rows. {_REMEDY}"
        return empty_outcome(source.n_qubits, Status.QUERY_LIMIT, detail)
    return solve(solver, key)
