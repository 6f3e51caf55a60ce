"""The size and the kind of each slice's next round, by what the last one left unexplained."""

import numpy as np
from jaxtyping import Float, Int

from ..._algebra.arrays import Array, Count, namespace
from ..._algebra.indexing import ABSENT
from ..tolerance import Tolerance
from . import degrees
from .config import FEWEST_BITS
from .folding import Drawn, Reading
from .pooling import Peeled
from .state import Slices, State

_CROWDED = 0.85
"""Past this share of collided bins, their count no longer tells how many terms are left."""
_BINS_PER_COLLISION = 2.5
"""A collision holds about three terms. Fewer bins leave more of a tail unread, and save little."""
_QUIET_FLOOR = 0.2
"""The noise power to aim for, in units of the threshold's, at which few bins pass it by chance."""
_QUIET_TAIL = 0.4
"""The same for a tail, whose misfit is that of a bin's largest term more than of their sum."""


def _wanted_bits(
    peeled: Peeled, undecoded: Count, n_bits: Count, tolerance: Tolerance
) -> tuple[Int[Array, "slices"], Float[Array, "slices"]]:
    """For each slice, log2 of its next round's bins or 0 if all are explained, and its floor."""
    xp, n_bins, collisions = namespace(peeled.power), 1 << n_bits, peeled.collisions
    needed = _BINS_PER_COLLISION * collisions + undecoded
    by_count = xp.round(xp.log2(xp.maximum(needed, 1)))

    # The bins that did not collide show the noise floor, whose power halves as the bins double.
    power = peeled.power / xp.maximum(n_bins - collisions, 1)
    quiet = _QUIET_TAIL if tolerance.has_tail else _QUIET_FLOOR
    by_floor = n_bits + xp.ceil(xp.log2(xp.maximum(power, 1e-20) / quiet))

    wanted = xp.maximum(by_count, by_floor).astype(np.int32)
    wanted = xp.maximum(wanted, xp.where(peeled.advanced, FEWEST_BITS, n_bits + 1))
    wanted = xp.where(collisions >= _CROWDED * n_bins, n_bits + 2, wanted)
    floor = tolerance.entry * xp.sqrt(power * n_bins)
    return xp.where(needed > 0, wanted, 0).astype(np.int32), floor


def next_rounds(state: State, drawn: Drawn, reading: Reading, peeled: Peeled) -> Slices:
    xp, slices, tolerance = namespace(peeled.power), state.slices, state.survey.tolerance
    if drawn.code is None:
        wanted, floor = _wanted_bits(peeled, 0, drawn.fold.n_bits, tolerance)
        degree = slices.degree
    else:
        census = degrees.Census.of(drawn.code, peeled, tolerance.entry)
        wanted, floor = _wanted_bits(peeled, census.undecoded, drawn.fold.n_bits, tolerance)
        wanted, degree = degrees.revised(census, drawn.code, drawn.fold, wanted, slices.degree)
    took_part = reading.ranking.rank_of(xp.arange(len(wanted), dtype=np.int32)) != ABSENT
    return slices._replace(
        wanted=xp.where(took_part, wanted, slices.wanted),
        floor=xp.where(took_part, floor, slices.floor),
        degree=xp.where(took_part, degree, slices.degree),
    )
