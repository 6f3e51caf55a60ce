"""Peeling a round's bins together with the collisions that earlier rounds left."""

from typing import NamedTuple

import chex
import numpy as np
from jaxtyping import Float, Int

from ..._algebra.arrays import Array, Count, Flag, larger_part, namespace
from ..._algebra.indexing import ABSENT, looked_up, scatter_add
from ..._backend.tables import compacted, each, joined, padded
from ..queries.fold import bin_of
from ..terms import Terms, merge
from . import codes
from .config import Config
from .folding import Drawn, Reading
from .peel import peel, residual
from .state import Bins, Pool, State


class Peeled(NamedTuple):
    terms: Terms
    n_terms: Count
    """The length that their table needs."""
    advanced: Flag
    """Whether a term was found."""
    pool: Pool
    collisions: Int[Array, "slices"]
    power: Float[Array, "slices"]
    """The sum over the other bins of what is left in them, by `Tolerance.power`."""
    syndromes: Terms | None = None
    """What a coded round found."""
    decodable: Array | None = None


def _pooled(
    state: State, old: Pool, terms: Terms, drawn: Drawn, reading: Reading
) -> tuple[Pool, Int[Array, "slices"], Float[Array, "slices"]]:
    """The occupied bins of a round ahead of the old ones.

    For each slice, their number and the power in its other bins follow.
    """
    (fold, ranking, values, _), tolerance = reading, state.survey.tolerance
    xp, n_slices, bins = namespace(values), len(state.slices.wanted), old.bins
    chex.assert_equal_shape_suffix([values, bins.values], 1)
    # A false term has to be found again to cancel, also where its bin is empty.
    claimed = ranking.start_of(terms.slice, 1 << fold.n_bits) + bin_of(drawn.basis[1:], terms.z)
    occupied = scatter_add(claimed, terms.weight != 0, len(values)) > 0
    occupied |= (size := larger_part(values).max(axis=1)) > tolerance.term

    numbers = xp.arange(n_slices, dtype=np.int32)
    rank, number = xp.divmod(xp.arange(len(values), dtype=np.int32), 1 << fold.n_bits)
    owner = looked_up(scatter_add(ranking.rank_of(numbers), numbers, n_slices), rank, 0)
    useful = bins.collided & (bins.age < len(old.folds)) & (state.slices.wanted[bins.slice] > 0)
    new = Bins(values, owner, number.astype(np.int32), xp.ones_like(owner), size, occupied)
    both = joined(new, bins._replace(age=bins.age + 1))
    pool = Pool(
        compacted(both, joined(occupied, useful), len(useful)),
        joined(padded(drawn.basis, old.folds.shape[1])[None], old.folds[:-1]),
        joined(xp.full(1, fold.n_bits, np.int32), old.n_bits[:-1]),
    )
    power = xp.where(occupied, 0, tolerance.power(size))
    return pool, scatter_add(owner, occupied, n_slices), scatter_add(owner, power, n_slices)


def peel_round(config: Config, state: State, old: Pool, drawn: Drawn, reading: Reading) -> Peeled:
    code, tolerance, n_slices = drawn.code, state.survey.tolerance, len(state.slices.wanted)
    known = state.terms if code is None else codes.encoded(code, state.terms)
    pool, occupied, power = _pooled(state, old, known, drawn, reading)
    xp, how = namespace(power), (tolerance, n_slices, config.sizes.passes)
    if code is None:
        now = peel(pool, known, *how, coded=False)
        terms, n_terms, syndromes, decodable = now.terms, now.n_terms, None, None
    else:
        # Only new syndromes need decoding, so the known terms are taken out beforehand.
        rest = pool._replace(bins=pool.bins._replace(values=residual(pool, known)))
        now = peel(rest, each(xp.zeros_like, known), *how, coded=True)
        light = codes.decoded(code, syndromes := now.terms)
        terms, n_terms = merge(state.terms, light, tolerance.term, by_size=config.noisy)
        decodable = light.weight != 0
        # A syndrome that is too small to chase joins the floor.
        lost = xp.where(decodable, 0, xp.abs(syndromes.weight))
        power += scatter_add(syndromes.slice, tolerance.power(lost), n_slices)

    bins = pool.bins._replace(misfit=now.misfit, collided=now.collided)
    owner = xp.where(bins.age == 1, bins.slice, ABSENT)
    # A bin that found no room in the pool counts as a collision.
    collisions = occupied - scatter_add(owner, ~bins.collided, n_slices)
    power += scatter_add(owner, tolerance.power(bins.misfit), n_slices)
    pool = pool._replace(bins=bins)
    return Peeled(terms, n_terms, now.advanced, pool, collisions, power, syndromes, decodable)
