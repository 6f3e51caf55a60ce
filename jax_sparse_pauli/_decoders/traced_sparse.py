"""The sparse decoder under a JAX transformation: `lax` loops at shapes set by `max_terms`.

The table of bins has a fixed number of cells. Few slices can be large, so a round divides the cells
between many slices with few bins or few slices with many, and one compiled round serves all sizes.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from .._algebra import bits
from .._algebra.arrays import Array, ceil_log2, largest_part, norm, to_working
from .._algebra.keys import random_words
from .._algebra.walsh import rotating_transform
from .._sources.rule import Rule
from . import certify, fold, peel
from .certify import Tally
from .fold import Fold
from .outcome import Goal, Outcome, Status
from .terms import Terms, canonical, merge
from .tolerance import Thresholds, thresholds
from .traced_slices import SliceIndex, empty_index, locate, tabulate

_RUNNING = -1
_MOST_STALLS = 24
_CELLS_FOR_NOISE = 2**13
_CHUNK_BYTES = 2**25


class State(NamedTuple):
    draws: Array
    """The key's streams used so far. Stream 0 is left to the derivative."""
    slices: SliceIndex
    terms: Terms
    wanted: Array
    """Per slice, log2 of the bins that it needs next, or 0."""
    strikes: Array
    scale: Array
    residual: Array
    queries: Array
    attempt: Array
    stalls: Array
    most_bits: Array
    status: Array

    def stop(self, condition: Array, status: Status) -> "State":
        first = condition & (self.status == _RUNNING)
        return self._replace(status=jnp.where(first, np.int32(status), self.status))


class _Decoder:
    """Holds the static shapes. Every method is a pure function of the state."""

    def __init__(self, rule: Rule, goal: Goal, inputs: Sequence[Array], key: Array) -> None:
        assert goal.max_terms is not None
        self.rule, self.goal, self.inputs, self.key = rule, goal, inputs, key
        self.n_qubits, noisy = rule.n_qubits, goal.atol is not None
        self.max_terms = min(goal.max_terms, 4**self.n_qubits)
        # False terms, and with atol the terms a little under it, need room for a while.
        self.capacity = 8 + (4 * self.max_terms if noisy else 5 * self.max_terms // 4)
        # Entries that cancel, and with atol the noise, occupy slices that hold no term.
        self.n_slices = min(self.max_terms + rule.width, 1 << self.n_qubits)
        self.cell_bits = ceil_log2(max(4 * self.max_terms, _CELLS_FOR_NOISE if noisy else 64))
        self.max_bits = min(self.cell_bits, self.n_qubits)
        self.min_bits = min(peel.FEWEST_BITS, self.n_qubits)
        wide = (self.n_qubits + 1) * rule.width * self.n_qubits << self.min_bits > _CHUNK_BYTES
        self.points = 1 if wide else 1 << self.min_bits
        self.dtype = to_working(jnp.zeros((), rule.dtype)).dtype
        self.budget = min(goal.max_queries, 2**30)
        self.exhausted = Status.TOO_NOISY if noisy else Status.QUERY_LIMIT

    def start(self) -> State:
        index = empty_index(self.n_slices, self.n_qubits)
        z = jnp.zeros((self.capacity, index.x.shape[1]), np.uint32)
        terms = Terms(jnp.zeros(len(z), np.int32), z, jnp.zeros(len(z), self.dtype))
        per_slice, zero = jnp.zeros(self.n_slices, np.int32), jnp.int32(0)
        scale = terms.weight.real[0]
        return State(
            draws=zero + 1,
            slices=index,
            terms=terms,
            wanted=per_slice,
            strikes=per_slice,
            scale=scale,
            residual=scale + jnp.nan,
            queries=zero,
            attempt=zero,
            stalls=zero,
            most_bits=zero,
            status=jnp.int32(_RUNNING),
        )

    def limits(self, state: State) -> Thresholds:
        return thresholds(state.scale, self.rule.dtype, self.goal.atol)

    def random(self, state: State, *shape: int) -> tuple[State, Array]:
        words = random_words(self.key, state.draws, (*shape, bits.word_count(self.n_qubits)))
        return state._replace(draws=state.draws + 1), bits.trim(words, self.n_qubits)

    def query(self, state: State, rows: Array) -> tuple[State, Array, Array]:
        """The slice number and the value of each entry in `rows`."""
        x, values = self.rule.query(self.inputs, rows)
        chex.assert_shape(x, (*values.shape, rows.shape[1]))
        values = values.astype(self.dtype)
        index, numbers, overflow = locate(state.slices, x, values != 0)
        state = state._replace(slices=index, queries=state.queries + len(rows))
        state = self.note(state, values).stop(~jnp.isfinite(values).all(), Status.NON_FINITE)
        return state.stop(overflow, Status.TOO_MANY_TERMS), numbers, values

    def note(self, state: State, table: Array) -> State:
        return state._replace(scale=jnp.maximum(state.scale, largest_part(table)))

    def bins(self, state: State, folded: Fold, wanted: Array) -> tuple[State, Array, Array, Array]:
        """The residual bins of the neediest slices, the slice of each rank, and who took part."""
        n_bits, n_shifts, cells = folded.n_bits, len(folded.shifts), 1 << self.cell_bits
        room, known = cells >> n_bits, state.slices.size
        # Slices not met yet come after the needy ones: a new one joins in if there is room.
        priority = jnp.where(jnp.arange(self.n_slices) >= known, 1, 2 * wanted)
        ranking = jnp.argsort(-priority, stable=True).astype(np.int32)
        rank = jnp.zeros_like(ranking).at[ranking].set(jnp.arange(self.n_slices, dtype=np.int32))
        included = (priority > 0) & (rank < room)
        rank = jnp.where(included, rank, cells)
        state = state.stop(state.queries + (n_shifts << n_bits) > self.budget, self.exhausted)

        def read(chunk: Array, carry: tuple[State, Array]) -> tuple[State, Array]:
            points = chunk * self.points + jnp.arange(self.points, dtype=np.int32)
            state, numbers, values = self.query(carry[0], fold.rows_at(folded, points))
            ranks = rank.at[numbers].get(mode="fill", fill_value=cells)
            cell = jnp.where(ranks < room, points.repeat(n_shifts)[:, None] * room + ranks, cells)
            shift = np.tile(np.arange(n_shifts, dtype=np.int32), self.points)[:, None]
            return state, carry[1].at[cell, shift].add(values, mode="drop")

        chunks = jnp.where(state.status == _RUNNING, (1 << n_bits) // self.points, 0)
        table = jnp.zeros((cells, n_shifts), self.dtype)
        state, table = jax.lax.fori_loop(jnp.int32(0), chunks, read, (state, table))
        bins = rotating_transform(table * (1 / (1 << n_bits).astype(state.scale.dtype)), n_bits)
        owners = jnp.pad(ranking, (0, max(cells - self.n_slices, 0)))
        bins = fold.subtract(bins, folded, rank, state.terms)
        return self.note(state, table), bins, owners, included

    def round(self, state: State) -> State:
        known, n_bits = (
            state.slices.size,
            jnp.clip(state.wanted.max(), self.min_bits, self.max_bits),
        )
        state, strings = self.random(state, self.max_bits + 1)
        folded = fold.decoding_fold(strings, n_bits, self.n_qubits)
        state, bins, owners, included = self.bins(state, folded, state.wanted)
        limits = self.limits(state)
        reading = peel.read_bins(bins, folded, owners, limits, self.goal.atol is None)
        advanced = (reading.terms.weight != 0).any()

        found = reading.terms.compact(self.capacity)
        terms = merge(state.terms.join(found), limits.term)
        state = state.stop(terms.n_above(limits.bin) > self.capacity, Status.TOO_MANY_TERMS)
        terms = terms.compact(self.capacity, by_size=self.goal.atol is not None)
        if self.goal.atol is None:
            proved = peel.exceeds(reading, terms, limits, self.max_terms)
            state = state.stop(proved, Status.TOO_MANY_TERMS)

        number = jnp.arange(self.n_slices)
        new = (number >= known) & (number < state.slices.size)
        waiting = jnp.where(new, self.min_bits, state.wanted)
        wanted = peel.wanted_bits(reading, n_bits, limits, advanced, self.n_slices)
        stalls = state.stalls + ((n_bits == self.max_bits) & ~advanced & wanted.any())
        stalled = Status.NOT_CONVERGED if self.goal.atol is None else Status.TOO_NOISY
        return state.stop(stalls >= _MOST_STALLS, stalled)._replace(
            terms=terms,
            wanted=jnp.where(included, wanted, waiting),
            stalls=stalls,
            most_bits=jnp.maximum(state.most_bits, n_bits),
        )

    def sample(self, state: State, vote_bits: Array) -> tuple[State, Tally]:
        """Compare uniform rows until there are enough, or a slice has plainly failed."""
        goal, terms, n_rows = self.goal, state.terms, self.points * (self.n_qubits + 1)
        to_certify = certify.rows_to_certify(
            terms, self.n_slices, state.attempt, self.limits(state), goal
        )

        def unfinished(carry: tuple[State, Tally]) -> Array:
            state, seen = carry
            missing, failed = certify.progress(
                seen, terms, to_certify, state.attempt, vote_bits, self.limits(state), goal
            )
            return (state.status == _RUNNING) & (missing > 0) & ~failed

        def compare(carry: tuple[State, Tally]) -> tuple[State, Tally]:
            state, rows = self.random(carry[0], n_rows)
            state, numbers, values = self.query(state, rows)
            table = tabulate(numbers, values, self.n_slices)
            state = self.note(state, table).stop(state.queries > self.budget, self.exhausted)
            return state, carry[1].add(certify.tally(table, rows, terms, self.limits(state), goal))

        zeros = jnp.zeros(self.n_slices, state.scale.dtype)
        seen = Tally(jnp.int32(0), zeros, zeros, zeros.astype(np.int32), 0 * terms.weight)
        return jax.lax.while_loop(unfinished, compare, (state, seen))

    def vote(self, state: State, seen: Tally, vote_bits: Array, atol: float) -> tuple[State, Array]:
        """Per slice, whether a term of twice `atol` may be left in it."""
        wanted = jnp.minimum(certify.bits_to_vote(seen, atol), self.n_qubits)
        too_loud = wanted > vote_bits

        def poll(carry: tuple[State, Array, Array]) -> tuple[State, Array, Array]:
            state, wanted, failed = carry
            state, strings = self.random(state, certify.voters(self.goal), self.max_bits + 1)
            folded = fold.voting_fold(strings, wanted.max(), self.n_qubits)
            state, bins, owners, included = self.bins(state, folded, wanted)
            heard = certify.outvoted(bins, owners, folded.n_bits, atol, self.n_slices)
            return state, jnp.where(included, 0, wanted), failed | heard

        state, _, failed = jax.lax.while_loop(
            lambda carry: (carry[0].status == _RUNNING) & carry[1].any(),
            poll,
            (state, jnp.where(too_loud.any(), 0, wanted), too_loud),
        )
        return state, failed

    def check(self, state: State) -> State:
        goal = self.goal
        state = state._replace(attempt=state.attempt + 1)
        vote_bits = certify.affordable_vote(state.most_bits, self.n_qubits)
        if self.max_bits < self.n_qubits:
            vote_bits = jnp.minimum(vote_bits, self.max_bits)
        state, seen = self.sample(state, vote_bits)
        residual = jnp.where(seen.n_rows > 0, norm(seen.rms), state.residual)
        if goal.atol is None:
            failed = seen.peak > self.limits(state).entry
        else:
            state = state._replace(terms=certify.refit(state.terms, seen))
            state, failed = self.vote(state, seen, vote_bits, goal.atol)
            large, lost = certify.truncate(state.terms, seen, goal.atol, goal.atol)
            weight = jnp.where(failed.any(), state.terms.weight, large.weight)
            residual = jnp.where(failed.any() | (seen.n_rows == 0), residual, lost)
            state = state._replace(terms=state.terms._replace(weight=weight))
        crowded = ~failed.any() & (state.terms.n_above(0) > self.max_terms)
        state = state.stop(crowded, Status.TOO_MANY_TERMS).stop(~failed.any(), Status.OK)
        return state.stop(state.attempt >= certify.MOST_ATTEMPTS, Status.NOT_CONVERGED)._replace(
            wanted=failed * certify.bits_to_reopen(seen, state.strikes),
            strikes=state.strikes + failed,
            residual=residual.astype(state.residual.dtype),
        )

    def attempt(self, state: State) -> State:
        def unfinished(state: State) -> Array:
            return (state.status == _RUNNING) & (state.wanted.any() | (state.queries == 0))

        return self.check(jax.lax.while_loop(unfinished, self.round, state))


@functools.partial(jax.jit, static_argnums=(0, 1))
def decode_traced(
    rule: Rule, goal: Goal, inputs: Sequence[Array], key: Array
) -> tuple[Outcome, Array]:
    """The outcome, padded to `max_terms` and without derivatives, and the rows queried."""
    assert goal.max_terms is not None
    decoder = _Decoder(rule, goal, jax.lax.stop_gradient(inputs), key)
    state = jax.lax.while_loop(lambda s: s.status == _RUNNING, decoder.attempt, decoder.start())
    terms = state.terms.compact(goal.max_terms)
    x, z, coeffs = canonical(terms, state.slices.x, rule.transposed, decoder.limits(state).dust)
    return Outcome(x, z, coeffs, state.status, state.residual, goal.max_terms), state.queries
