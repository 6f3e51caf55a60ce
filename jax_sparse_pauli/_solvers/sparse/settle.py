"""The kernel of a round: from a filled table to more terms, and to each slice's next round."""

from typing import NamedTuple

import chex
import numpy as np

from ..._algebra.arrays import (
    Array,
    Count,
    Flag,
    Real,
    larger_part,
    largest_part,
    namespace,
    norm,
    ratio,
)
from ..._algebra.indexing import ABSENT, looked_up, scatter_add
from ..._backend.tables import compacted, each, joined
from ..terms import Terms, merge
from ..tolerance import Tolerance
from . import degrees, sketch
from .fold import Sweep, bin_of, to_bins
from .peel import peel, residual
from .plan import Demand
from .policy import FEWEST_BITS
from .state import Bins, Pool, Slices

_CROWDED = 0.85
"""Past this share of collided bins, their count no longer tells how many terms are left."""
_BINS_PER_COLLISION = 2.5
"""A collision holds about three terms. Fewer bins leave more of a tail unread, and save little."""
_QUIET_FLOOR = 0.2
"""The noise power to aim for, in units of the threshold's, at which few bins pass it by chance."""
_QUIET_TAIL = 0.4
"""The same for a tail, whose misfit is that of a bin's largest term more than of their sum."""


class Round(NamedTuple):
    """What the decision needs to know of a round."""

    wanted: Demand
    advanced: Flag
    """Whether it found a term."""
    n_bins: Count
    n_terms: Count
    """The lengths that these two tables need."""
    n_collided: Count
    n_large: Count
    """The terms well above the threshold."""
    n_heavy: Real
    """After a coded round, about how many of its collisions hold a heavy string, at least."""
    largest_slice: Count
    residual: Real
    scale: Real


class Tables(NamedTuple):
    """The parts of the state that a round changes."""

    slices: Slices
    terms: Terms
    pool: Pool


def _power(size: Array, tolerance: Tolerance) -> Array:
    """In units of the threshold's, and 0 for what passes that."""
    return ratio(namespace(size).where(size > tolerance.entry, 0, size), tolerance.entry) ** 2


def _collect(
    tables: Tables, sweep: Sweep, values: Array, tolerance: Tolerance
) -> tuple[Pool, Array, Array]:
    """The occupied bins of a round ahead of the old ones.

    For each slice, their number and the noise power in its other bins follow.
    """
    xp, (slices, terms, (old, folds)), basis = namespace(values), tables, sweep.fold.basis
    chex.assert_equal_shape_suffix([values, old.values], 1)
    # A false term has to be found again to cancel, also where its bin is empty.
    claimed = sweep.first_cell(terms.slice) + bin_of(basis[None, 1:], terms.z)
    occupied = scatter_add(claimed, terms.weight != 0, len(values)) > 0
    occupied |= (size := larger_part(values).max(axis=1)) > tolerance.term

    numbers = xp.arange(len(slices.wanted), dtype=np.int32)
    rank, number = xp.divmod(xp.arange(len(values), dtype=np.int32), 1 << sweep.fold.n_bits)
    owner = looked_up(scatter_add(sweep.rank_of(numbers), numbers, len(numbers)), rank, 0)
    useful = old.collided & (old.age < len(folds)) & (slices.wanted[old.slice] > 0)
    new = values, owner, number.astype(np.int32), xp.ones_like(owner)
    both = joined(new, (old.values, old.slice, old.number, old.age + 1))
    kept = compacted(both, joined(occupied, useful), len(useful))
    power = xp.where(occupied, 0, _power(size, tolerance))
    counts, powers = (scatter_add(owner, part, len(numbers)) for part in (occupied, power))
    bins = Bins(*kept, old.misfit, old.collided)
    return Pool(bins, joined(basis[None], folds[:-1])), counts, powers


def _wanted_bits(
    collisions: Array,
    strangers: Count,
    power: Array,
    n_bits: Count,
    advanced: Flag,
    tolerance: Tolerance,
) -> tuple[Array, Array]:
    """For each slice, log2 of its next round's bins or 0 if all are explained, and its floor."""
    xp, n_bins, needed = namespace(power), 1 << n_bits, _BINS_PER_COLLISION * collisions + strangers
    by_count = xp.round(xp.log2(xp.maximum(needed, 1)))

    # The bins that did not collide show the noise floor, whose power halves as the bins double.
    power = power / xp.maximum(n_bins - collisions, 1)
    quiet = _QUIET_TAIL if tolerance.has_tail else _QUIET_FLOOR
    by_floor = n_bits + xp.ceil(xp.log2(xp.maximum(power, 1e-20) / quiet))

    wanted = xp.maximum(by_count, by_floor).astype(np.int32)
    wanted = xp.maximum(wanted, xp.where(advanced, FEWEST_BITS, n_bits + 1))
    wanted = xp.where(collisions >= _CROWDED * n_bins, n_bits + 2, wanted)
    floor = tolerance.entry * xp.sqrt(power * n_bins)
    return xp.where(needed > 0, wanted, 0).astype(np.int32), floor


def settle(
    tables: Tables, tolerance: Tolerance, sweep: Sweep, table: Array, *, passes: int | None
) -> tuple[Tables, Round]:
    """Peel a filled table together with the old bins."""
    xp, (slices, terms, _), code = namespace(table), tables, sweep.fold.sketch
    tolerance, n_slices = tolerance.seeing(largest_part(table)), len(slices.wanted)
    values = to_bins(table, sweep.fold, fixed=passes is not None)
    known = terms if code is None else sketch.shrunk(code, terms)
    pool, occupied, power = _collect(tables._replace(terms=known), sweep, values, tolerance)
    if code is None:
        now = peel(pool, terms, tolerance, passes, coded=False)
        terms, n_terms = now.terms, now.n_terms
    else:
        # Only new signatures need lifting, so the known terms are taken out beforehand.
        rest = pool._replace(bins=pool.bins._replace(values=residual(pool, known)))
        now = peel(rest, each(xp.zeros_like, known), tolerance, passes, coded=True)
        light = sketch.lifted(code, now.terms)
        terms, n_terms = merge(terms, light, tolerance.term, by_size=tolerance.atol is not None)
        # A fixed table may lose signatures, which a later round finds again.
        n_terms = xp.maximum(n_terms, now.n_terms) if passes is None else n_terms
    bins = pool.bins._replace(misfit=now.misfit, collided=now.collided)

    owner = xp.where(bins.age == 1, bins.slice, ABSENT)
    # A bin that found no room in the table counts as a collision.
    collisions = occupied - scatter_add(owner, ~bins.collided, n_slices)
    power += scatter_add(owner, _power(bins.misfit, tolerance), n_slices)
    sizing = sweep.fold.n_bits, now.advanced, tolerance
    if code is None:
        (wanted, floor), degree = _wanted_bits(collisions, 0, power, *sizing), slices.degree
    else:
        # A stranger that is too small to chase joins the floor.
        lost = xp.where(light.weight == 0, xp.abs(now.terms.weight), 0)
        power += scatter_add(light.slice, _power(lost, tolerance), n_slices)
        census = degrees.Census.of(code, now.terms, light, tolerance.entry, collisions)
        wanted, floor = _wanted_bits(collisions, census.strangers, power, *sizing)
        wanted, degree = degrees.revised(census, sweep.fold, wanted, slices.degree)

    took_part = sweep.rank_of(xp.arange(n_slices, dtype=np.int32)) != ABSENT
    slices = slices._replace(
        wanted=xp.where(took_part, wanted, slices.wanted),
        floor=xp.where(took_part, floor, slices.floor),
        degree=xp.where(took_part, degree, slices.degree),
    )
    misfit = xp.where(bins.age == 1, bins.misfit, 0)
    return Tables(slices, terms, pool._replace(bins=bins)), Round(
        wanted=Demand.of(slices.wanted, slices.degree),
        advanced=now.advanced,
        n_bins=occupied.sum(),
        n_terms=n_terms,
        n_collided=(bins.collided & (misfit > tolerance.entry)).sum(dtype=np.int32),
        n_large=terms.n_above(2 * tolerance.entry),
        n_heavy=0.0 if code is None else degrees.count_heavy(bins),
        largest_slice=terms.largest_slice(n_slices),
        residual=norm(misfit),
        scale=tolerance.scale,
    )
