"""Strings that are read bit by bit, from a fold at n + 1 shifts. They need be near no known one."""

import numpy as np

from ..._algebra import bits
from ..._algebra.arrays import Array, namespace
from ..._algebra.indexing import ABSENT
from ..._backend import control
from ..._backend.chunks import reduce_chunks
from ..._backend.tables import combine, fitted, taken, top
from ..queries.bins import Ranking
from ..queries.fold import bin_of
from ..queries.rows import draw_subspaces
from ..terms import Terms
from .config import Config
from .reading import read_ranked
from .sketch import power
from .state import State

_PURITY = 0.75
"""The share of a bin's energy that one string must explain. In real noise the best has 2 / π."""
_TABLES = 8
"""Reading the bins takes several temporaries of their size."""


def most_seed_cells(config: Config) -> int:
    return config.most_values // (_TABLES * (config.source.n_qubits + 1))


def find_seeds(config: Config, state: State, n_bits: int, most: int) -> tuple[State, Terms]:
    """The strings that dominate a bin of the residual, in the slices with the largest errors."""
    n_qubits, survey, xp = config.source.n_qubits, state.survey, namespace(state.key)
    state, stream = state.next_stream()
    fold = draw_subspaces(state.key, stream, n_bits, most_bits=n_bits, n_qubits=n_qubits)
    offset, hashes = fold.shifts, fold.hashes[0]
    fold = fold._replace(shifts=offset ^ bits.unit_shifts(xp, n_qubits))

    # A slice that the last sample did not meet comes last.
    need = xp.argsort(xp.argsort(fitted(state.measurement.by_slice, len(survey.x)))) + 1
    need = xp.where(xp.arange(len(need)) < survey.n_slices, need, 0).astype(np.int32)
    room = max(most_seed_cells(config) >> n_bits, 1)
    room = min(room, control.length(survey.n_slices, len(survey.x)))
    ranking = Ranking.of(need, survey.n_slices, room)
    # Slices that appear only now wait for the next search.
    ranking = ranking._replace(room=xp.minimum(room, ranking.n_wanting))
    state, bins = read_ranked(config, state, fold, ranking, room)

    def subtract(table: Array, terms: Terms) -> Array:
        start = ranking.start_of(terms.slice, 1 << n_bits)
        cell = xp.where(start == ABSENT, ABSENT, start + bin_of(hashes, terms.z))
        weights = -terms.weight * bits.character(terms.z, offset)
        return combine(table, cell[:, None], weights[:, None], bits.unit_signs(terms.z, n_qubits))

    left = reduce_chunks(subtract, bins, state.terms, state.terms.weight != 0, n_qubits + 1)
    left = left / state.unit
    flipped = (left * left[:, :1].conj()).real < 0
    weights, z = xp.where(flipped, -left, left).mean(axis=1), bits.pack(flipped[:, 1:])
    rank, number = xp.divmod(xp.arange(len(left), dtype=np.int32), 1 << n_bits)
    plausible = (bin_of(hashes, z) == number) & (xp.abs(weights) > state.rounding / state.unit)
    plausible &= power(weights) >= _PURITY * power(left).mean(axis=1)
    seeds = Terms(ranking.order[rank], z, xp.where(plausible, weights, 0))
    return state, taken(seeds, top(xp.abs(seeds.weight), most))
