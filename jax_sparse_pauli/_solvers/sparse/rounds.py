"""The rounds: fold the unfinished slices, peel terms out of the bins, and size the next round."""

import numpy as np

from ..._algebra.arrays import Array, Count, Flag, namespace, norm
from ..._backend import control
from ..._backend.tables import length_of
from ..outcome import Status
from . import budget, codes, degrees, pooling, sizing
from .config import Config
from .folding import Drawn, Reading, draw_round, with_fold
from .state import Pool, Recipe, State

_SMALL_ROUND_BITS = 3
_SURPLUS_TERMS = 64
"""This many over twice `max_terms` cannot all be false ones."""


def run(config: Config, state: State) -> State:
    """Rounds until every slice seems finished."""

    def wanted(state: State) -> Flag:
        return state.running & (state.unfinished | (state.rounds.last.stream == 0))

    def rounds_of_kind(state: State, coded: bool) -> State:
        """The two kinds have tables of different shapes, and so loops of their own."""
        return control.while_loop(
            lambda state: wanted(state) & ((_next_degree(config, state) > 0) == coded),
            lambda state: _round(config, state, coded),
            state,
        )

    # After a failed check, the code may be what hides the difference.
    state = state._replace(rounds=state.rounds._replace(keeps_code=False))
    if not config.degrees:
        return rounds_of_kind(state, coded=False)
    return control.while_loop(
        wanted, lambda state: rounds_of_kind(rounds_of_kind(state, True), False), state
    )


def _served(state: State) -> tuple[Array, Count]:
    """`wanted` for the slices of the highest degree and for those that need no more bins."""
    xp, (wanted, degree, *_) = namespace(state.slices.wanted), state.slices
    highest = xp.where(wanted > 0, degree, np.int32(0)).max(initial=0)
    n_bits = xp.where(degree == highest, wanted, 0).max(initial=0)
    return xp.where(wanted <= n_bits, wanted, 0), highest


def _next_degree(config: Config, state: State) -> Count:
    """0 for n + 1 shifts, to which most calls keep until a slice turns out large."""
    if not config.degrees:
        return 0
    need, least = _served(state)
    small = (need.max(initial=0) <= _SMALL_ROUND_BITS) & (state.rounds.last.degree == 0)
    plain = (small & (not config.begins_coded)) | state.rounds.too_heavy
    return control.select(plain, 0, config.degree_for(least))


def _round(config: Config, state: State, coded: bool) -> State:
    sizes, last, (need, _) = config.sizes, state.rounds.last, _served(state)
    xp, degree = namespace(need), _next_degree(config, state) if coded else 0
    n_bits = xp.minimum(xp.maximum(need.max(initial=0), sizes.fewest_bits), sizes.most_bits)
    if coded:
        n_bits = xp.minimum(n_bits, codes.most_hash_bits(config.source.n_qubits, degree))
    state, stream = state.next_stream()
    code = control.select(state.rounds.keeps_code & (degree == last.degree), last.code, stream)
    recipe = Recipe(stream, n_bits.astype(int), degree, code)
    drawn = draw_round(config, state.key, recipe, coded)

    def use(state: State, reading: Reading) -> State:
        state = state.logged(recipe, reading.fold.n_rows, reading.checksum)
        return _peel(config, state, recipe, drawn, reading)

    return with_fold(config, state, drawn.fold, need, config.most_cells(coded, degree), use)


def _peel(config: Config, state: State, recipe: Recipe, drawn: Drawn, reading: Reading) -> State:
    """The state with the terms that a round's bins show, and with what each slice wants next."""
    rounds, sizes, coded = state.rounds, config.sizes, drawn.code is not None
    old = rounds.pools[coded]
    if coded:
        shape = length_of(old.bins), reading.bins.shape[1], sizes.n_folds, sizes.most_bits
        old = control.select(recipe.code == recipe.stream, Pool.empty(config.reader, *shape), old)
    peeled = pooling.peel_round(config, state, old, drawn, reading)
    slices = sizing.next_rounds(state, drawn, reading, peeled)

    xp, pools = namespace(slices.wanted), list(rounds.pools)
    pools[coded] = peeled.pool
    # A term that has a bin of its own cannot be unlucky, where one in a full table can.
    stalled = (recipe.n_bits == sizes.most_bits) & (slices.wanted > 0).any() & ~peeled.advanced
    # Each heavy string takes about two bins. Past the budget, finer codes would only delay the end.
    n_heavy = degrees.count_heavy(peeled.pool.bins) if coded and not config.noisy else 0.0
    rounds = rounds._replace(
        pools=tuple(pools),
        last=recipe,
        keeps_code=True,
        too_heavy=2 * n_heavy * (config.source.n_qubits + 1) > config.goal.max_queries,
        stalls=rounds.stalls + stalled,
        finest_bits=xp.maximum(rounds.finest_bits, recipe.n_bits),
    )
    state = state._replace(slices=slices, terms=peeled.terms, rounds=rounds)
    return _within_limits(config, state, peeled)


def _within_limits(config: Config, state: State, peeled: pooling.Peeled) -> State:
    """Stop if the terms cannot fit, or if the rounds get nowhere."""
    goal, sizes, n_qubits = config.goal, config.sizes, config.source.n_qubits
    (terms, bins), entry = (state.terms, peeled.pool.bins), state.survey.tolerance.entry
    xp, n_bits, n_large = namespace(terms.z), state.rounds.last.n_bits, terms.n_above(2 * entry)
    misfit = xp.where(bins.age == 1, bins.misfit, 0)
    # Until a sample measures the residual, this is the only estimate.
    estimate = control.select(state.attempt == 0, norm(misfit), state.certificate.residual)
    state = state.certified(residual=estimate)

    if sizes.n_terms:
        spilled = n_large >= sizes.n_terms if config.noisy else peeled.n_terms > sizes.n_terms
        state = state.stop(spilled, Status.TOO_MANY_TERMS)
    if goal.max_terms is not None:
        # A collision takes two residual terms, each of which is a true term or a found one.
        n_collided = (bins.collided & (misfit > entry)).sum(dtype=np.int32)
        proved = 2.0 * n_collided > float(goal.max_terms) + peeled.n_terms
        # Waiting for roomy bins lets the error quote a noise floor.
        roomy = (n_bits == sizes.most_bits) | ((1 << n_bits) >= min(4 * goal.max_terms, 1024))
        flooded = state.unfinished & (n_large > 2.0 * goal.max_terms + _SURPLUS_TERMS)
        state = state.stop((proved & roomy & (not config.noisy)) | flooded, Status.TOO_MANY_TERMS)

    # A slice of p terms shows in at least 1/p of the rows, so many slices in thin rows are large.
    n_slices = state.survey.n_slices
    implied = (1.0 * n_slices) ** 2 / config.source.width / 4
    implied = control.select(state.unfinished & (not config.noisy), implied, 0.0)
    state = state.stop(
        xp.maximum(implied, n_large) > float(goal.most_terms(n_qubits)),
        Status.MEMORY_LIMIT,
        lambda: budget.too_large(config, f"Holding the terms of {n_slices:,} slices"),
    )
    most_stalls = 3 if sizes.most_bits == n_qubits else 24
    return state.stop(state.rounds.stalls >= most_stalls, Status.NOT_CONVERGED)
