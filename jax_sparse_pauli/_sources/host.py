"""What the sources in host memory share."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from jax.typing import DTypeLike

from .._algebra import bits
from .._algebra.arrays import Array, largest_part, norm, to_working
from .._algebra.indexing import scatter_add
from .._backend.threads import keep_heap
from .source import Block, Dropped, Slices, Source, TooLargeError

BLOCK_ENTRIES = 2**19
"""About how many entries to hold at a time: 8 MiB of values, which stay in the last cache."""
_BYTES_PER_ENTRY = 32


class HostSource(Source):
    """A source that answers in NumPy doubles. A subclass needs only `rows`."""

    on_host = True

    def __init__(self, n_qubits: int, dtype: DTypeLike, width: float, transposed: bool) -> None:
        keep_heap()
        self.n_qubits, self.dtype = n_qubits, np.dtype(dtype)
        self.width, self.transposed = max(math.ceil(width), 1), transposed

    def rows_within(self, n_bytes: int) -> int:
        return max(BLOCK_ENTRIES // self.width, 1)

    def _in_blocks(self, rows: Array) -> Iterator[tuple[Array, Any]]:
        while len(rows):
            some, rows = np.split(rows, [self.rows_within(0)])
            block = self.rows(some)
            yield some, (block.slot_parts(self.n_qubits), block.values, block.first)

    def entries(self, x: Array, rows: Array) -> Array:
        x, pieces = np.broadcast_to(x, rows.shape), []
        for some, (parts, values, first) in self._in_blocks(rows):
            wanted, x = np.split(x, [len(some)])
            matching = np.where(bits.equal(parts, wanted[first]), values[:, 0], 0)
            pieces.append(scatter_add(first, matching, len(some)))
        return np.concatenate(pieces)

    def all_slices(self, max_bytes: int, least: float) -> Slices:
        size, pieces, count = 1 << self.n_qubits, [], 0
        for start in range(0, size, BLOCK_ENTRIES):
            rows = bits.from_index(
                np.arange(start, min(start + BLOCK_ENTRIES, size)), self.n_qubits
            )
            for some, (x, values, first) in self._in_blocks(rows):
                kept = values[:, 0] != 0
                pieces.append((*map(bits.to_index, (some[first[kept]], x[kept])), values[kept, 0]))
                count += kept.sum()
                if _BYTES_PER_ENTRY * count > max_bytes:
                    raise TooLargeError("Holding every entry")
        numbers, offsets, values = map(np.concatenate, zip(*pieces, strict=True))
        return SortedEntries(numbers, offsets, values, self.n_qubits, least)

    def slice_entries(self, tiles: list[Array]) -> Iterator[tuple[Array, Array]]:
        """A stored matrix in each tile of X parts: rows that hold all its nonzero entries, and
        the table `[slice, row]` of the entries in those."""
        raise NotImplementedError


def ragged_block(rows: Array, lengths: Array, columns: Array, values: Array) -> Block:
    """The block of packed `columns` and `values` that are listed one row after another."""
    first = np.repeat(np.arange(len(rows)), lengths)
    x = columns ^ rows.take(first, axis=0)
    return Block(x, to_working(values)[:, None], first)


def sampled_norm(array: np.ndarray, count: int) -> float:
    """The 2-norm, judged by about `count` rows. An odd step avoids the periods of the qubits."""
    step = len(array) // count | 1
    return float(norm(to_working(array[step // 2 :: step]))) * math.sqrt(step)


class SortedEntries:
    """A `Slices` from a list of entries, in which repeats add up."""

    def __init__(
        self, rows: Array, offsets: Array, values: Array, n_qubits: int, least: float
    ) -> None:
        import scipy.sparse

        size = 1 << n_qubits
        if size <= 8 * len(offsets):
            # Marking is linear, where sorting is not.
            occupied = np.zeros(size, bool)
            occupied[offsets] = True
            distinct, rank = occupied.nonzero()[0], (occupied.cumsum(dtype=np.int32) - 1)[offsets]
        else:
            distinct, rank = np.unique(offsets, return_inverse=True)
        by_slice = scipy.sparse.coo_array((values, (rank, rows)), (len(distinct), size)).tocsr()
        self._peak = np.maximum(largest_part(values), largest_part(by_slice.data))
        self.skipped = Dropped()
        if least and np.isfinite(self._peak):
            # No coefficient exceeds the mean magnitude of its slice's entries.
            weak = abs(by_slice).sum(axis=1) < least / 2 * size
            sizes = np.abs(by_slice[weak].data)
            self.skipped = Dropped(float(norm(sizes)) / math.sqrt(size), sizes.max(initial=0))
            distinct, by_slice = distinct[~weak], by_slice[~weak]
        self._offsets, self._by_slice = distinct.astype(np.int64), by_slice

    def occupied(self) -> tuple[Array, int]:
        return self._offsets, len(self._offsets)

    def table(self, offsets: Array) -> Array:
        start = self._offsets.searchsorted(offsets[0])
        return self._by_slice[start : start + len(offsets)].toarray()

    def peak(self) -> float:
        return float(self._peak)

    def rough_norm(self) -> float:
        return sampled_norm(self._by_slice.data, 2**12)

    def flaw(self) -> tuple[int, Array]:
        place = np.isfinite(self._by_slice.data).argmin()
        return self._by_slice.indices[place], self._by_slice.data[place]
