"""A pass over the tiles that holds the largest weights, and only adds up the others."""

import functools
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Inexact, Int

from ..._algebra.arrays import Array, Count, Real, floor_log2, modulus, namespace, norm, ratio
from ..._algebra.indexing import scatter_add
from ..._algebra.truncation import largest_places
from ..._backend import control
from ..._backend.tables import joined, length_of, taken, written
from ..._sources.source import Slices
from ..tolerance import Tolerance
from .threshold import Table, nonzero_slices, sums_of_squares, true_places, weights_of
from .tiles import MatrixTiles, read_tile, rounded_length


class Weights(NamedTuple):
    """In canonical order. A slice is named by its place among the occupied ones."""

    slice: Int[Array, "terms"]
    z: Int[Array, "terms"]
    weight: Inexact[Array, "terms"]


class Candidates(NamedTuple):
    start: Count
    """How many of the occupied slices have been read."""
    pieces: tuple[Weights, ...]
    rest: Real
    """The 2-norm of the weights that are not held."""
    one_norms: Float[Array, "slices"]
    """Their 1-norm in each slice."""

    def pruned(self, room: int) -> "Candidates":
        """With one piece, of the `room` largest."""
        held = joined(*self.pieces)
        sizes = modulus(held.weight)
        places = largest_places(sizes, room)
        if len(places) == len(sizes):
            return self._replace(pieces=(held,))
        others = _without(sizes, places)
        rest = namespace(others).hypot(self.rest, norm(others))
        one_norms = self.one_norms + scatter_add(held.slice, others, len(self.one_norms))
        return Candidates(self.start, (taken(held, places),), rest, one_norms)


def _without(sizes: Array, places: Array) -> Array:
    """`sizes`, which is used up, with zeros at `places`."""
    if not isinstance(sizes, np.ndarray):
        return sizes.at[places].set(0)
    sizes[places] = 0
    return sizes


def _transformed(
    slices: Slices, offsets: Array, start: Count, tolerance: Tolerance, least: Real, *, step: int
) -> tuple[Int[Array, "slices"], Table, Count]:
    """The slices of a tile that are not empty, their weights, and in JAX how many pass `least`."""
    table = read_tile(slices, offsets, start, step=step)[1]
    if (xp := namespace(table)) is not np:
        weights = weights_of(table, tolerance)
        return xp.arange(step, dtype=np.int32), weights, (modulus(weights) > least).sum()
    numbers = nonzero_slices(table)
    return numbers, weights_of(table[numbers] if len(numbers) < len(table) else table, tolerance), 0


def _selected(
    numbers: Array,
    table: Table,
    start: Count,
    unit: Real,
    least: Real,
    *,
    step: int,
    room: int,
    all_fit: bool = False,
) -> tuple[Weights, Real, Array]:
    """A tile's largest weights, and of the others the 2-norm and each slice's 1-norm."""
    xp, weights, size = namespace(table), table.ravel(), table.shape[1]
    sizes = modulus(weights)
    places = true_places(sizes > least, room) if all_fit else largest_places(sizes, room, least)
    others = ratio(_without(sizes, places), unit).reshape(-1, size)
    owners = (start + numbers).astype(np.int32)[places >> floor_log2(size)]
    held = Weights(owners, (places & (size - 1)).astype(np.int32), weights[places])
    one_norms = scatter_add(numbers, unit * others.sum(axis=1), step)
    return held, unit * xp.sqrt(sums_of_squares(others).sum()), one_norms


def find_candidates(tiles: MatrixTiles, tolerance: Tolerance, room: int, least: Real) -> Candidates:
    """The `room` largest weights, as one piece. Those up to `least` may be left out."""
    location, xp, real = tiles.location, control.table_namespace(), control.real_dtype()

    def work(start: Count) -> tuple[Weights, Real, Array]:
        arrays: tuple[Any, ...] = tiles.slices, tiles.offsets, start, tolerance, least
        numbers, table, count = location.run(_transformed, *arrays, step=tiles.step)
        arrays = numbers, table, start, tolerance.scale, least
        select = functools.partial(location.run, _selected, *arrays, step=tiles.step)
        on_device = control.by_way(namespace(table) is not np, False)
        if not on_device or (passed := int(location.fetch(count))) > room:
            return location.fetch(select(room=room))
        # Listing all that pass costs a device far less than ranking them.
        length = min(rounded_length(passed), table.size)
        held, rest, one_norms = location.fetch(select(room=length, all_fit=True))
        return taken(held, slice(passed)), rest, one_norms

    def step(found: Candidates) -> Candidates:
        held, rest, one_norms = next_tile(found.start)
        found = Candidates(
            found.start + tiles.step,
            (*found.pieces, held) if len(held.z) else found.pieces,
            xp.hypot(found.rest, rest),
            written(found.one_norms, found.start, one_norms),
        )
        # A list that may grow is pruned rarely, so that each weight is looked at a few times.
        full = sum(map(length_of, found.pieces)) > control.by_way(2 * room, room)
        return found.pruned(room) if full else found

    next_tile, places = tiles.ahead(work), xp.zeros(control.length(0, room), np.int32)
    dtype = np.result_type(real, np.complex64) if tiles.source.is_complex else real
    n_slices = -(-control.length(tiles.count, len(tiles.offsets)) // tiles.step) * tiles.step
    nothing = Weights(places, places, places.astype(dtype))
    found = Candidates(0, (nothing,), real.type(0), xp.zeros(n_slices, real))
    return control.while_loop(lambda found: found.start < tiles.count, step, found).pruned(room)
