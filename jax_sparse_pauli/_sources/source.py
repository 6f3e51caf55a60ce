"""The protocol through which every decoder of an ordinary call sees a matrix."""

import abc
import math
import threading
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._algebra import bits
from .._algebra.arrays import largest_part, norm, to_working
from .._runtime.host import keep_heap

BLOCK_ENTRIES = 2**19
"""About how many entries a source hands over at a time."""


class NonFiniteError(ValueError):
    """The matrix holds NaN or infinity."""


class TooLargeError(Exception):
    """Going on would take more memory than `max_bytes`. Its argument says what would."""

    def explain(self, max_bytes: int) -> str:
        return f"{self} takes more than max_bytes={max_bytes:,}."


class Block(NamedTuple):
    """The entries of some rows. Zeros are padding, and entries with equal `x` in a row add up."""

    x: np.ndarray
    """Packed column ⊕ row, of shape `(rows, width, words)`."""
    values: np.ndarray
    """Doubles of shape `(rows, width)`."""


def slices_per_tile(n_qubits: int) -> int:
    """How many slices are read at a time, so that their transform stays in the cache."""
    return min(max(2**16 >> n_qubits, 1), 1 << n_qubits)


class Slices(NamedTuple):
    """All occupied slices of a matrix, to be read a few at a time."""

    offsets: np.ndarray
    """The X parts as ascending integers."""
    read: Callable[[int, int], np.ndarray]
    """Of a tile from i to j, `read(i, j)[s, v]` is the entry at `(v, v ^ offsets[i + s])`."""
    peak: Callable[[], float]
    """Finds the largest part of any entry, and raises if one is not finite. `read` need not."""
    skipped: float = 0
    """The 2-norm of the coefficients in the slices that were left out as too quiet."""


class Source(abc.ABC):
    """A matrix that answers queries and counts them. A subclass needs only `_rows`."""

    transposed = False
    """Whether the answers are those of the transpose, as with a rule for columns."""
    stored = False
    """Whether the whole matrix can be read, so that no sparsity promise is needed."""
    pass_is_queried = True
    """Whether the exact transform has to ask for the rows one by one."""
    entry_cost = math.inf
    """The cost of one entry query, in row queries."""
    row_cost = 1.0
    """The least cost of a row query, in entries of the exact transform."""
    exact_cost = math.inf
    """About how many entries the exact transform has to process."""
    default_queries = 2_000_000
    """The budget of a call that names none."""

    def __init__(self, n_qubits: int, dtype: Any) -> None:
        keep_heap()
        self.n_qubits = n_qubits
        self.dtype = np.dtype(dtype)
        """The dtype whose rounding the values carry."""
        self.scale = 0.0
        """The largest part of any value so far, before repeats add up. It sets the rounding."""
        self._lock = threading.Lock()
        self.row_queries = 0
        self.entry_queries = 0
        self.on_progress: Callable[[str, int, int | None], object] = lambda *_: None
        """Told of each piece of work: what it counts, how many, and their total if known."""

    @abc.abstractmethod
    def _rows(self, rows: np.ndarray) -> Iterator[Block]:
        """Consecutive blocks that answer the packed `rows`, with their values checked."""

    def _entries(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        def pick(block: Block) -> list[np.ndarray]:
            return [(block.values * bits.equal(block.x, part)).sum(axis=1) for part in x]

        return np.concatenate([pick(block) for block in self._rows(rows)], axis=1)

    def rows(self, rows: np.ndarray) -> Iterator[Block]:
        for block in self._rows(rows):
            self.count_rows(len(block.values))
            yield block

    def entries(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The table `[slice, row]` of the entries at `(row, row ⊕ x)`."""
        table = self._entries(x, rows)
        self.entry_queries += table.size
        self.on_progress("queries", table.size, None)
        return table

    def count_rows(self, count: int) -> None:
        self.row_queries += count
        self.on_progress("queries", count, None)

    def times(self, vector: np.ndarray) -> np.ndarray:
        """The matrix itself, never its transpose, times a complex vector."""
        product = np.zeros(len(vector), complex)
        for rows, offsets, values in self._all_entries():
            left, right = (rows ^ offsets, rows) if self.transposed else (rows, rows ^ offsets)
            np.add.at(product, left, values * vector[right])
        return product

    def slices(self, max_bytes: int, least: float = 0) -> Slices:
        """The slices, perhaps without those in which no coefficient can reach `least`."""
        parts, count = [], 0
        for part in self._all_entries():
            parts.append(part)
            count += len(part[0])
            if 32 * count > max_bytes:
                raise TooLargeError("Holding every entry")
        rows, offsets, values = map(np.concatenate, zip(*parts, strict=True))
        return group_entries(rows, offsets, values, self.n_qubits, least)

    def slice_entries(self, offsets: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each X part, row numbers that include all its nonzero entries, and the entries."""
        rows = np.arange(1 << self.n_qubits)
        words = bits.from_index(rows, self.n_qubits)
        for x in bits.from_index(offsets, self.n_qubits):
            yield rows, self.entries(x[None], words)[0]

    def _all_entries(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """The row, X part and value of every nonzero entry."""
        size = 1 << self.n_qubits
        for start in range(0, size, 2**16):
            rows = np.arange(start, min(start + 2**16, size))
            for block in self.rows(bits.from_index(rows, self.n_qubits)):
                row, slot = block.values.nonzero()
                yield rows[row], bits.to_index(block.x[row, slot]), block.values[row, slot]
                rows = rows[len(block.values) :]

    def checked(self, values: np.ndarray, row_of: Callable[[tuple[int, ...]], int]) -> np.ndarray:
        """`values` as doubles, or an error that names the row of one that is not finite."""
        values = to_working(values)
        peak = largest_part(values)
        if not math.isfinite(peak):
            position = tuple(np.argwhere(~np.isfinite(values))[0])
            kind = "NaN" if np.isnan(values[position]) else "infinity"
            raise NonFiniteError(
                f"The matrix has a non-finite value ({kind}) in"
                f" {'column' if self.transposed else 'row'} {row_of(position)}."
                " Only finite matrices have a Pauli decomposition: correct that entry."
            )
        with self._lock:
            self.scale = max(self.scale, peak)
        return values

    def checked_table(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """`checked`, for a table whose first axis runs over the packed `rows`."""
        return self.checked(values, lambda position: bits.to_ints(rows[position[0], None])[0])

    def ragged_blocks(
        self, rows: np.ndarray, lengths: np.ndarray, columns: np.ndarray, values: np.ndarray
    ) -> Iterator[Block]:
        """Blocks from the packed `columns` and `values` of `rows`, listed one row after another."""
        starts = np.concatenate([[0], np.cumsum(lengths)])
        step = max(BLOCK_ENTRIES // max(int(lengths.max()), 1), 1)
        for first in range(0, len(rows), step):
            some, counts = rows[first : first + step], lengths[first : first + step]
            part = slice(starts[first], starts[first + len(some)])
            row = np.repeat(np.arange(len(some)), counts)
            slot = np.arange(part.start, part.stop) - starts[first + row]
            shape = len(some), max(int(counts.max()), 1)
            x, table = np.zeros((*shape, rows.shape[1]), np.uint32), np.zeros(shape, values.dtype)
            x[row, slot], table[row, slot] = columns[part] ^ some[row], values[part]
            yield Block(x, self.checked_table(table, some))


def group_entries(
    rows: np.ndarray, offsets: np.ndarray, values: np.ndarray, n_qubits: int, least: float
) -> Slices:
    """Slices from a list of entries, in which repeats add up."""
    import scipy.sparse

    size = 1 << n_qubits
    if size <= 8 * len(offsets):
        occupied = np.zeros(size, bool)
        occupied[offsets] = True
        distinct, rank = occupied.nonzero()[0], (occupied.cumsum(dtype=np.int32) - 1)[offsets]
    else:
        distinct, rank = np.unique(offsets, return_inverse=True)
    entries = scipy.sparse.coo_array((to_working(values), (rank, rows)), (len(distinct), size))
    by_slice, skipped = entries.tocsr(), 0.0
    if least:
        # No coefficient exceeds the mean magnitude of its slice's entries.
        quiet = abs(by_slice).sum(axis=1) < least / 2 * size
        skipped = float(norm(by_slice[quiet].data)) / math.sqrt(size)
        distinct, by_slice = distinct[~quiet], by_slice[~quiet]
    return Slices(
        distinct.astype(np.int64),
        lambda start, stop: by_slice[start:stop].toarray(),
        lambda: largest_part(by_slice.data),
        skipped,
    )
