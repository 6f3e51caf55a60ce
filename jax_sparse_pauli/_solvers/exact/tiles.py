"""Reading every entry of a source, a tile of slices at a time."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from ..._algebra.arrays import Array, ceil_log2, floor_log2
from ..._backend import progress
from ..._backend.location import Location
from ..._backend.threads import in_threads
from ..._sources.device_dense import DenseOnDevice
from ..._sources.source import BYTES_PER_ROW, Slices, Source, TooLargeError
from .sift import read_tile

T = TypeVar("T")
_HOST_TILE_ENTRIES = 2**16
"""The transform of such a tile stays in the cache of one core."""
_DENSE_TILE_ENTRIES = 2**18
_LISTED_TILE_ENTRIES = 2**22
"""Each tile of a list costs a pass over the list, so its tiles are large."""


def _whole(source: Source, *, max_bytes: int, least: float) -> Slices:
    return source.all_slices(max_bytes, least)


def read_whole(run: Location, max_bytes: int, least: float = 0) -> Slices:
    # A compiled function would copy a stored matrix that it returns.
    if run.source.pass_is_queried:
        return run.ask(_whole, max_bytes=max_bytes, least=least if run.source.on_host else 0)
    return run.source.all_slices(max_bytes, least)


@np.errstate(all="ignore")
def finite_peak(run: Location, whole: Slices) -> float:
    peak = float(run.fetch(run.run(type(whole).peak, whole)))
    if not np.isfinite(peak):
        row, value = run.fetch(run.run(type(whole).flaw, whole))
        raise run.source.complaint(value, int(row))
    return peak


def slices_per_tile(source: Source, most: int) -> int:
    """A power of two, so that tiles divide the 2^n X parts. `most` bounds the occupied ones."""
    entries = _DENSE_TILE_ENTRIES if isinstance(source, DenseOnDevice) else _LISTED_TILE_ENTRIES
    entries = _HOST_TILE_ENTRIES if source.on_host else entries
    return 1 << min(floor_log2(entries >> source.n_qubits), ceil_log2(most), source.n_qubits)


def require_room_for_a_slice(run: Location, max_bytes: int) -> None:
    if BYTES_PER_ROW << (n_qubits := run.source.n_qubits) > max_bytes:
        raise TooLargeError(f"Transforming a slice, which may hold 2^{n_qubits} terms,")


def each_tile(
    run: Location, whole: Slices, max_bytes: int, work: Callable[[Array, Array], T]
) -> Iterator[T]:
    """`work(offsets, table)` over the occupied slices."""
    n_qubits, (offsets, count) = run.source.n_qubits, run.run(type(whole).occupied, whole)
    count = int(run.fetch(count))
    if count:
        require_room_for_a_slice(run, max_bytes)
    size = slices_per_tile(run.source, count)

    @np.errstate(all="ignore")
    def tile(start: int) -> T:
        return work(*run.run(read_tile, whole, offsets, start, size=size))

    starts = range(0, count, size)
    threaded = run.source.on_host and (16 * BYTES_PER_ROW) << n_qubits <= max_bytes
    for start, done in zip(starts, (in_threads if threaded else map)(tile, starts), strict=True):
        progress.advance("slices", min(size, count - start), count)
        yield done
