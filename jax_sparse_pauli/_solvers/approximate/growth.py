"""One growth of the terms: seeds if they are wanted, fresh folds, and the pursuit."""

import numpy as np

from ..._algebra.arrays import Count, Real, ceil_log2, epsilon, floor_log2, namespace, norm
from ..._algebra.keys import random_words
from ..._backend import control
from ..._backend.tables import fitted, joined
from ..outcome import Status
from ..queries.rows import draw_subspaces
from ..terms import Terms, no_terms
from .config import FOLDS_PER_STEP, STEPS_KEPT, Config
from .pursuit import Problem, n_terms_of, new_among, pursue
from .reading import read_all_slices
from .seeds import find_seeds, most_seed_cells
from .sketch import Hashing, Sketch, cells_of, with_newest
from .state import RUNNING, Estimate, Growth, State

_HEALTHY_GROWTH = 1.4
"""Twice the rows should give at least this many times the terms."""
_NEGLIGIBLE_SHARE = 0.03
_FINEST_TERM = 1 / 256
"""Of the error allowed. It would take 65,536 such terms to matter."""
_MOST_STEPS = 64
_MOST_TRACED_STEPS = 12
_BYTES_PER_CANDIDATE = 24
"""Its score and the copies of that, for each of a term's three moves on a qubit."""


def queries_left(config: Config, state: State) -> Real:
    return float(config.goal.max_queries) - state.survey.rows


def _spare_queries(config: Config, state: State) -> Real:
    """What is left after the next folds and a last measurement."""
    return queries_left(config, state) - config.step_rows(state.growth.n_bits)


def obstacle(config: Config, state: State) -> Count:
    """The status that forbids another growth, or `RUNNING`."""
    growth, survey, goal = state.growth, state.survey, config.goal
    n_rows, n_terms = 2.0**growth.n_bits, n_terms_of(state.terms)
    too_large = (survey.n_slices * n_rows > config.most_values) | (
        _BYTES_PER_CANDIDATE * (2.0 * n_terms + n_rows / 2) * config.source.n_qubits
        > goal.max_bytes
    )
    unreachable = (goal.rtol or 0) < epsilon(config.source.dtype)
    exact = state.estimate.error <= state.rounding
    obstacles = {
        Status.TOO_NOISY: exact & (n_terms > 0) & (growth.stalled | unreachable),
        Status.TOO_MANY_TERMS: growth.settled,
        Status.QUERY_LIMIT: _spare_queries(config, state) < 0,
        Status.MEMORY_LIMIT: control.by_way(too_large, False),
        Status.NOT_CONVERGED: growth.n_steps >= control.by_way(_MOST_STEPS, _MOST_TRACED_STEPS),
    }
    status: Count = RUNNING
    for reason, holds in reversed(obstacles.items()):
        status = control.select(holds, reason.value, status)
    return status


def _seeds(config: Config, state: State) -> tuple[State, Terms]:
    """The seeds, if they are wanted. A search shrinks to fit the limits."""
    n_qubits, growth = config.source.n_qubits, state.growth
    affordable = _spare_queries(config, state) / (2 * (n_qubits + 1))
    n_bins = namespace(affordable).minimum(affordable, most_seed_cells(config))
    n_bits = min(control.length(growth.seed_bits, config.seed_bits[1]), n_qubits)
    n_bits = min(n_bits, floor_log2(control.length(n_bins, 1 << n_bits)))
    most = control.length(config.goal.most_terms(n_qubits), config.n_terms)
    none = no_terms(control.length(0, most), n_qubits, config.reader.dtype)

    def search() -> tuple[State, Terms]:
        after, seeds = find_seeds(config, state, n_bits, most)
        return after, fitted(seeds, control.length(len(seeds.weight), most))

    sought = growth.seeks_seeds & (affordable >= 1 << n_bits) & (state.survey.n_slices > 0)
    return control.cond(sought, search, lambda: (state, none))


def _with_fold(config: Config, state: State, n_bits: int, n_cells: int) -> State:
    xp, (state, stream) = namespace(state.key), state.next_stream()
    fold = draw_subspaces(
        state.key, stream, n_bits, most_bits=n_bits, n_qubits=config.source.n_qubits
    )
    state, bins = read_all_slices(config, state, fold)
    sizes = xp.full(1, n_bits, np.int32), xp.full(1, n_cells, np.int32)
    basis = joined(fold.shifts, fold.hashes[0])[None]
    hashing = Hashing(basis, *sizes, random_words(state.key, stream, 1))
    new = Sketch(hashing, cells_of(hashing, bins, n_cells))
    return state._replace(sketch=with_newest(state.sketch, new))


def _problem(config: Config, state: State, seeds: Terms, room: int) -> Problem:
    xp, survey, rtol = namespace(state.key), state.survey, config.goal.rtol or 0
    # Every slice may begin with the string of no Z.
    slices = xp.arange(control.length(survey.n_slices, len(survey.x)), dtype=np.int32)
    zeros = xp.zeros((len(slices), survey.x.shape[1]), np.uint32)
    starts = joined(Terms(slices, zeros, 1.0 * (slices < survey.n_slices)), seeds)
    least = state.rounding
    if rtol:
        # In single precision an attainable error can need terms that are as small as rounding.
        attainable = max(rtol, epsilon(config.source.dtype))
        least = xp.minimum(least, _FINEST_TERM * attainable * norm(state.terms.weight))
    sketch = state.sketch._replace(cells=state.sketch.cells / state.unit)
    return Problem(sketch, starts, len(slices), config.source.n_qubits, room, least / state.unit)


def grow(config: Config, state: State) -> tuple[State, Count]:
    """The state with more terms, and how many of the new ones came from seeds."""
    before, (state, seeds) = state.terms, _seeds(config, state)
    n_bits = control.length(state.growth.n_bits, config.bits[1])
    # With many slices the terms can outnumber the rows.
    n_slices = control.length(state.survey.n_slices, 1)
    expected = ceil_log2(4 * (len(before.weight) + len(seeds.weight) + n_slices))
    # Terms may fill half of the cells, and a fold of all rows can tell as many as it has bins.
    useful = n_bits + ceil_log2(n_slices) + (n_bits >= config.source.n_qubits)
    n_cells = 1 << min(useful, max(n_bits + 1, expected))
    n_cells = control.length(max(n_cells, state.sketch.cells.shape[1]), state.sketch.cells.shape[1])
    state = control.bounded_loop(
        FOLDS_PER_STEP, lambda _: True, lambda now: _with_fold(config, now, n_bits, n_cells), state
    )
    problem = _problem(config, state, seeds, control.length(n_cells // 2, config.n_terms))
    found = pursue(problem, before._replace(weight=before.weight / state.unit))
    terms = found.terms._replace(weight=found.terms.weight * state.unit)
    misfit, new = namespace(found.misfit).sqrt(found.misfit) * state.unit, new_among(terms, before)
    n_seeded = n_terms_of(new) - n_terms_of(new_among(new, seeds))
    return state._replace(terms=terms, estimate=Estimate(misfit, state.estimate.spread)), n_seeded


def next_growth(config: Config, before: State, state: State, n_seeded: Count) -> Growth:
    """The sizes for the next growth, by what the last did to the terms and to their error."""
    xp, last, terms, largest = namespace(state.key), state.growth, state.terms, config.goal.largest
    n_terms, new, error = n_terms_of(terms), new_among(terms, before.terms), state.estimate.error
    slow = error >= before.estimate.error / 2
    stalled = slow & (n_terms <= _HEALTHY_GROWTH * n_terms_of(before.terms))
    fruitful = 4 * n_seeded > n_terms_of(new)

    # The rows that a fold needs follow the largest slice, and not all terms.
    longer = 4 * state.longest > 5 * before.longest
    n_bits = last.n_bits + (stalled | longer)
    seed_bits = last.seed_bits + (last.seeks_seeds & slow & (stalled | fruitful))
    # The first search has to wait until some slices are known.
    seeks_seeds, settled = stalled | fruitful | (before.survey.n_slices == 0), np.False_
    if largest is not None:
        full = n_terms >= largest
        error = xp.hypot(error, norm(terms.weight[largest:]))
        calm = norm(new.weight[:largest]) <= _NEGLIGIBLE_SHARE**0.5 * error
        thorough = ceil_log2(2 * largest)
        enough = xp.minimum(xp.where(full, thorough, np.inf), config.enough_seed_bits)
        settled = calm & (last.n_steps + 1 >= STEPS_KEPT) & last.seeks_seeds
        settled &= last.seed_bits >= enough
        seed_bits = xp.where(full, xp.maximum(seed_bits, thorough), seed_bits)
        seeks_seeds |= full | control.by_way(False, True)
    sizes = xp.clip(n_bits, *config.bits), xp.clip(seed_bits, *config.seed_bits)
    return Growth(*sizes, seeks_seeds, last.n_steps + 1, stalled, settled)
