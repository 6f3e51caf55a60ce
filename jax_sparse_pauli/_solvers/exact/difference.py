"""The largest entry by which some terms differ from a matrix that is read in full."""

import numpy as np
from jaxtyping import Float

from ..._algebra import action, bits
from ..._algebra.arrays import Array, Count, Flag, Real, modulus, namespace
from ..._algebra.indexing import ABSENT, first_equal, scatter_add
from ..._algebra.walsh import evaluated
from ..._backend import control
from ..._backend.tables import padded, taken
from ..._sources.source import Slices
from ..outcome import Packed
from .candidates import Weights
from .tiles import MatrixTiles, read_tile, rounded_length


def _of_tile(slices: Slices, offsets: Array, start: Count, terms: Weights, *, step: int) -> Real:
    table = read_tile(slices, offsets, start, step=step)[1]
    if len(terms.z):
        xp, number = namespace(table), terms.slice - start
        places = xp.where(
            (number >= 0) & (number < step), number * table.shape[1] + terms.z, ABSENT
        )
        weights = scatter_add(places, terms.weight, table.size).reshape(table.shape)
        table = table - evaluated(weights)
    return modulus(table).max()


def _terms_for(tiles: MatrixTiles, terms: Weights, start: Count) -> Weights:
    """Those of one tile, in an ordinary call."""
    ends = np.array([start, start + tiles.step], terms.slice.dtype)
    some = taken(terms, slice(*terms.slice.searchsorted(ends)))
    return some if tiles.source.on_host else padded(some, rounded_length(len(some.z)))


def largest_difference(tiles: MatrixTiles, terms: Weights, bounds: Float[Array, "slices"]) -> Real:
    """In the occupied slices, given a bound for each. A tile is read only if it could matter."""
    location, xp = tiles.location, namespace(bounds)

    def unfinished(loop: tuple[Array, Real]) -> Flag:
        return loop[0].max(initial=0) > loop[1]

    def step(loop: tuple[Array, Real]) -> tuple[Array, Real]:
        bounds, peak = loop
        start = (number := bounds.argmax().astype(np.int32)) * tiles.step
        some = control.by_way(_terms_for, lambda *_: terms)(tiles, terms, start)
        own = location.run(_of_tile, tiles.slices, tiles.offsets, start, some, step=tiles.step)
        done = xp.arange(len(bounds), dtype=np.int32) == number
        return xp.where(done, 0, bounds), xp.maximum(peak, location.fetch(own))

    by_tile = bounds.reshape(-1, tiles.step).max(axis=1)
    return control.while_loop(unfinished, step, (by_tile, bounds.dtype.type(0)))[1]


def peak_of_claim(tiles: MatrixTiles, claim: Packed) -> Real:
    """For terms in any order. A claimed slice that the matrix lacks counts with its 1-norm."""
    xp, offsets, x = namespace(*claim), tiles.occupied(), bits.to_index(claim.x)
    numbers = xp.searchsorted(offsets, x).astype(np.int32)
    present = padded(offsets + 1, len(offsets) + 1)[numbers] == x + 1
    weights = action.to_weights(*claim, tiles.transposed)
    terms = Weights(xp.where(present, numbers, ABSENT), bits.to_index(claim.z), weights)
    terms = taken(terms, xp.argsort(terms.slice))
    places = xp.arange(-(-len(offsets) // tiles.step) * tiles.step)
    peak = largest_difference(tiles, terms, xp.where(places < tiles.count, np.inf, 0.0))
    absent = scatter_add(first_equal(claim.x, ~present, len(x)), modulus(weights), len(x))
    return xp.maximum(xp.maximum(peak, tiles.slices.skipped.peak), absent.max(initial=0))
