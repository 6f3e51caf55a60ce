"""With `atol`, what follows the sample: a refit of the weights, and a vote on the noisy slices.

Independent folds are asked whether a term of twice `atol` is left in the residual.
"""

import math

import numpy as np
from jaxtyping import Bool, Int

from ..._algebra import bits
from ..._algebra.arrays import Array, Flag, namespace, norm
from ..._algebra.indexing import looked_up, scatter_add
from ..._backend import control
from ..._backend.tables import padded
from ..outcome import Goal
from ..queries.fold import bin_of
from ..queries.residual import Residual
from ..queries.rows import draw_subspaces
from ..terms import Terms
from .compare import MOST_ATTEMPTS, log_odds, send_back
from .config import FEWEST_BITS, Config
from .folding import Reading, with_fold
from .state import State

_BINS_PER_POWER = 32
_LEVEL = 1.25
"""With these two, a term of 2·atol goes unseen in one fold with a chance of at most 1/9."""
_Ballot = Int[Array, "slices"]
"""log2 of the bins for each slice's vote, or 0 if it needs none or has had it."""


def n_voters(goal: Goal) -> int:
    """The folds in a vote, a multiple of four, enough for any attempt."""
    return 4 * math.ceil(log_odds(MOST_ATTEMPTS, goal) / 1.1 / 4)


def _ballot(state: State, residual: Residual) -> _Ballot:
    """A slice whose peak is within `atol` holds no term that large."""
    xp, atol = namespace(residual.peak), state.survey.tolerance.entry
    n_bits = xp.ceil(
        2 * xp.log2(xp.maximum(residual.rms / atol, 1e-3)) + math.log2(_BINS_PER_POWER)
    )
    return xp.where(residual.peak > atol, xp.clip(n_bits, FEWEST_BITS, 2**20), 0).astype(np.int32)


def too_noisy(config: Config, state: State, residual: Residual) -> Bool[Array, "slices"]:
    """The slices for which decoding on is cheaper than a vote."""
    xp = namespace(residual.peak)
    most = xp.minimum(xp.maximum(state.rounds.finest_bits + 2, 7), config.sizes.most_bits)
    # At n bits a vote has no noise left.
    return (_ballot(state, residual) > most) & (most != config.source.n_qubits)


def _outvoted(terms: Terms, reading: Reading, atol: float, n_slices: int) -> Bool[Array, "slices"]:
    """A slice fails if more than a quarter of the voters see a large bin in it."""
    xp, (fold, ranking, bins, _) = namespace(terms.z), reading
    (cells, voters), voter = bins.shape, np.arange(len(fold.shifts), dtype=np.int32)
    first = xp.minimum(ranking.start_of(terms.slice, 1 << fold.n_bits), cells)
    cell = first[:, None] + bin_of(fold.hashes, terms.z[:, None])
    signed = terms.weight[:, None] * bits.character(terms.z[:, None], fold.shifts)
    bins = bins - scatter_add(cell * voters + voter, signed, bins.size).reshape(cells, voters)

    rank = xp.arange(cells, dtype=np.int32)[:, None] >> fold.n_bits
    large = scatter_add(rank * voters + voter, xp.abs(bins) > _LEVEL * atol, n_slices * voters)
    votes = (large.reshape(n_slices, voters) > 0).sum(axis=1)
    return 4 * looked_up(votes, ranking.rank_of(xp.arange(n_slices, dtype=np.int32)), 0) > voters


def run(config: Config, state: State, sample: Residual) -> State:
    atol, sizes, terms = config.goal.atol, config.sizes, state.terms
    assert atol is not None and sample.correlations is not None
    xp = namespace(terms.z)
    # The mean of the residual times a term's character is the error of its weight.
    step = sample.correlations / xp.maximum(sample.n_rows, 1)
    refitted = terms._replace(weight=terms.weight + step)

    def unfinished(loop: tuple[State, _Ballot]) -> Flag:
        return loop[0].passing & (loop[1] > 0).any()

    def vote(loop: tuple[State, _Ballot]) -> tuple[State, _Ballot]:
        (state, stream), ballot = loop[0].next_stream(), loop[1]
        n_bits = xp.minimum(xp.maximum(ballot.max(), sizes.fewest_bits), sizes.most_bits).astype(
            int
        )
        shape = {
            "most_bits": control.length(n_bits, sizes.most_bits),
            "count": n_voters(config.goal),
        }
        fold = draw_subspaces(state.key, stream, n_bits, n_qubits=config.source.n_qubits, **shape)

        def count(state: State, reading: Reading) -> State:
            n_slices = len(state.slices.wanted)
            failed = _outvoted(refitted, reading, atol, n_slices)
            return send_back(
                state, failed, sample._replace(hits=padded(sample.hits, n_slices)), sample.n_rows
            )

        cells = config.most_cells(coded=False)
        state = with_fold(config, state, fold, ballot, cells, count)
        # Those that need the most bins went first.
        rank = xp.argsort(xp.argsort(-ballot, stable=True))
        return state, padded(xp.where(rank < cells >> n_bits, 0, ballot), len(state.slices.wanted))

    state, _ = control.while_loop(unfinished, vote, (state, _ballot(state, sample)))
    explained = (norm(step) / atol) ** 2
    left = atol * xp.sqrt(xp.maximum((state.certificate.residual / atol) ** 2 - explained, 0))
    residual = control.select(state.passing, left, state.certificate.residual)
    return state.changed(xp.where(state.passing, step, 0)).certified(residual=residual)
