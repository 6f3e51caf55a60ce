"""Reading every entry, a tile of slices at a time."""

import abc
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np
from jax.core import Tracer
from jaxtyping import Inexact, Int

from ..._algebra.arrays import Array, Count, Real, ceil_log2, floor_log2, namespace, to_working
from ..._backend import progress
from ..._backend.location import location_of
from ..._backend.threads import in_threads
from ..._sources.dense import DenseSource
from ..._sources.device_dense import DenseOnDevice, OnDevice
from ..._sources.source import BYTES_PER_ROW, Slices, Source, TooLargeError

T = TypeVar("T")
Tile = tuple[Int[Array, "slices"], Inexact[Array, "slices size"]]
"""Ascending numbers of slices, and their entries. Slice x of member m has the number m 2^n + x."""
HOST_TILE_ENTRIES = 2**16
"""The transform of such a tile stays in the cache of one core."""
_DEVICE_TILE_ENTRIES = 2**18
_MOST_LISTED_TILE_ENTRIES = 2**22


class Tiles(abc.ABC):
    """The occupied slices of a matrix, or of a stack of them."""

    count: int
    """How many there are of what `unit` names."""
    step: int
    """How many of them make a tile."""
    unit = "slices"
    transposed = False
    threaded = True

    @abc.abstractmethod
    def read(self, start: int) -> Tile:
        """A tile in NumPy."""

    def require_finite(self) -> None:  # noqa: B027
        """Raise for an entry that is not finite, unless making these tiles did that already."""

    def map(self, work: Callable[[int], T]) -> Iterator[T]:
        """`work(start)` for the start of each tile. Threads work a little ahead."""
        starts = range(0, self.count, self.step)
        results = map(work, starts)
        if self.threaded and len(starts) > 1:
            # Each thread has its own settings.
            results = in_threads(np.errstate(**np.geterr())(work), starts)  # type: ignore[assignment]
        for start, done in zip(starts, results, strict=True):
            progress.advance(self.unit, min(self.step, self.count - start), self.count)
            yield done


class MatrixTiles(Tiles):
    """The tiles of one source, where it lives.

    An ordinary call raises here if an entry is not finite. In a traced one that shows in `peak`,
    `count` may be traced, and `most_slices` stands in for it in choosing the size of a tile.
    Slices in which no coefficient can reach `least` may be left out.
    """

    def __init__(
        self, source: Source, max_bytes: int, least: float = 0, most_slices: int = 1
    ) -> None:
        self.location = location = location_of(source)
        self.source, self.transposed, self._max_bytes = source, source.transposed, max_bytes
        self.threaded = source.on_host and (16 * BYTES_PER_ROW) << source.n_qubits <= max_bytes
        if source.pass_is_queried:
            least = least if source.on_host else 0
            self.slices = location.ask(_all_slices, max_bytes=max_bytes, least=least)
        else:
            # A compiled function would copy a stored matrix that it returns.
            self.slices = location.source.all_slices(max_bytes, least)
        self.offsets, figures = location.run(_survey, self.slices)
        count, self.peak = location.fetch(figures)
        if not isinstance(self.peak, Tracer) and not self.peak < np.inf:
            row, value = location.fetch(location.run(type(self.slices).flaw, self.slices))
            raise source.complaint(value, int(row))
        known = not isinstance(count, Tracer)
        self.count = int(count) if known else count  # type: ignore[assignment]
        self.step = slices_per_tile(
            self.slices, source.n_qubits, self.count if known else most_slices
        )

    def occupied(self) -> Int[Array, "slices"]:
        """The ascending X parts, as the solver's own array. Any after the first `count` are 2^n."""
        return self.location.fetch(self.offsets)

    def require_room(self) -> None:
        if BYTES_PER_ROW << (n_qubits := self.source.n_qubits) > self._max_bytes:
            raise TooLargeError(f"Transforming a slice, which may hold 2^{n_qubits} terms,")

    def map(self, work: Callable[[int], T]) -> Iterator[T]:
        if self.count:
            self.require_room()
        yield from super().map(work)

    def ahead(self, work: Callable[[Count], T]) -> Callable[[Count], T]:
        """`work` for a loop that asks for the tiles in order, so that threads can run ahead."""
        results = self.map(work)
        return work if isinstance(self.peak, Tracer) else lambda _: next(results)

    def read(self, start: int) -> Tile:
        tile = self.location.run(read_tile, self.slices, self.offsets, start, step=self.step)
        # On a device the last tile is filled up.
        offsets, table = (part[: self.count - start] for part in self.location.fetch(tile))
        return offsets, to_working(table)


class UnscannedTiles(Tiles):
    """The tiles of a dense array on the host, which spare it the pass that finds its peak."""

    def __init__(self, source: DenseSource, max_bytes: int) -> None:
        self._source, self._max_bytes, self.transposed = source, max_bytes, source.transposed
        self.count, self.step = source.width, slices_per_tile(source, source.n_qubits, source.width)

    def read(self, start: int) -> Tile:
        return read_tile(self._source, np.arange(self.count), start, step=self.step)

    def require_finite(self) -> None:
        MatrixTiles(self._source, self._max_bytes)


def _all_slices(source: Source, *, max_bytes: int, least: float) -> Slices:
    return source.all_slices(max_bytes, least)


def _survey(slices: Slices) -> tuple[Array, tuple[Count, Real]]:
    offsets, count = slices.occupied()
    return offsets, (count, slices.peak())


def read_tile(slices: Slices, offsets: Array, start: Count, *, step: int) -> Tile:
    """`step` of the occupied X parts from `start` on, and their entries."""
    xp = namespace(offsets)
    some = offsets[start : start + step] if xp is np else offsets[start + xp.arange(step)]
    return some, slices.table(some)


def rounded_length(count: int) -> int:
    """For a list of `count` terms of a tile in JAX. Each length compiles, so they are far apart."""
    return 8 << 4 * max(ceil_log2(count) // 4, 1)


def slices_per_tile(slices: object, n_qubits: int, most: int) -> int:
    """A power of two, so that tiles divide the 2^n X parts. `most` bounds the occupied ones."""
    if not isinstance(slices, OnDevice):
        entries = HOST_TILE_ENTRIES
    elif isinstance(slices, DenseOnDevice):
        entries = _DEVICE_TILE_ENTRIES
    else:
        # Each tile of a list costs a pass over the list.
        entries = min(max(8 * slices.values.size, _DEVICE_TILE_ENTRIES), _MOST_LISTED_TILE_ENTRIES)
    return 1 << min(floor_log2(entries >> n_qubits), ceil_log2(most), n_qubits)
