"""Sorting a source's entries into slices, in an ordinary call."""

from collections.abc import Iterator

import numpy as np

from .._algebra import bits
from .._algebra.arrays import combine, largest_part, nonzero, scatter_add
from .._sources.source import Block, Source, TooLargeError

_CACHE_BITS = 16
_BYTES_PER_SLICE = 512
_TABLE_ENTRIES = 2**19
_ABSENT = 2**30


class SliceTable:
    """Numbers the X parts in the order in which they appear, and tracks the largest entry."""

    def __init__(self, source: Source, max_bytes: int) -> None:
        self.source = source
        self._largest_sum = 0.0
        self._width = 1
        n_words = bits.word_count(source.n_qubits)
        self.x = np.zeros((0, n_words), np.uint32)
        self._max_bytes = max_bytes
        self._numbers: dict[bytes, int] = {}
        self._layout: tuple[bytes, np.ndarray] | None = None
        self._cache: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.x)

    @property
    def scale(self) -> float:
        return max(self._largest_sum, self.source.scale)

    def fewest_terms(self) -> int:
        """About how many terms these slices must hold, for rows to be no wider than they were.

        A slice of p terms shows in at least 1/p of the rows.
        """
        return len(self) ** 2 // self._width // 4

    def number(self, x: np.ndarray) -> np.ndarray:
        """The numbers of packed X parts, of which the new ones are added."""
        keys = np.ascontiguousarray(x).view(f"V{4 * x.shape[1]}")[:, 0].tolist()
        known = self._numbers
        numbers = np.array([known.setdefault(key, len(known)) for key in keys], np.int32)
        if len(known) > len(self.x):
            if len(known) * (_BYTES_PER_SLICE + 8 * x.shape[1]) > self._max_bytes:
                raise TooLargeError(f"Tracking {len(known):,} X parts")
            grown = np.empty((len(known), x.shape[1]), np.uint32)
            grown[: len(self.x)], grown[numbers] = self.x, x
            self.x = grown
        return numbers

    def _number_many(self, x: np.ndarray) -> np.ndarray:
        """`number`, through a hashed cache whose every answer is compared with the X part."""
        if self._cache is None:
            self._cache = np.zeros(1 << _CACHE_BITS, np.int32)
        mixed = np.zeros(len(x), np.uint64)
        for word in x.T:
            mixed += word
            mixed *= np.uint64(0x9E3779B97F4A7C15)
        slot = (mixed >> np.uint64(64 - _CACHE_BITS)).view(np.int64)
        numbers = self._cache.take(slot)
        pending = slice(None)
        if len(self):
            pending = (~bits.equal(self.x.take(numbers, axis=0), x)).nonzero()[0]
        missed = np.ascontiguousarray(x[pending])
        if len(missed):
            keys = missed[:, 0] if x.shape[1] == 1 else missed.view(f"V{4 * x.shape[1]}")[:, 0]
            _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
            numbers[pending] = self._cache[slot[pending]] = self.number(missed[first])[inverse]
        return numbers

    def _locate(self, block: Block) -> tuple[np.ndarray, np.ndarray | None]:
        """The slice of each slot if all rows share a layout, else of each nonzero entry."""
        layout = block.x[0]
        self._width = max(self._width, len(layout))
        key = layout.tobytes()
        if block.x[-1].tobytes() == key and (block.x == layout).all():
            if self._layout is None or self._layout[0] != key:
                self._layout = key, self.number(layout)
            return self._layout[1], None
        live = nonzero(block.values.ravel())
        return self._number_many(block.x.reshape(-1, block.x.shape[-1]).take(live, axis=0)), live

    def _tabulate(
        self, block: Block, rank: np.ndarray, live: np.ndarray | None, size: int
    ) -> np.ndarray:
        n_rows, width = block.values.shape
        if live is None:
            table = combine(np.minimum(rank, size), np.ones(width), block.values.T, size)
        else:
            wanted = rank < size
            rank, live = rank[wanted].astype(np.int64), live[wanted]
            values = block.values.take(live)
            table = scatter_add(rank * n_rows + live // width, values, size * n_rows)
        return self._noted(table.reshape(size, n_rows))

    def _noted(self, table: np.ndarray) -> np.ndarray:
        self._largest_sum = max(self._largest_sum, largest_part(table))
        return table

    def ranks(self, owners: np.ndarray) -> np.ndarray:
        """For each slice, its position in `owners`, or a number past their end."""
        rank = np.full(len(self), _ABSENT, np.int32)
        rank[owners] = np.arange(len(owners))
        return rank

    def read_all(self, rows: np.ndarray, most: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Up to `most` rows at a time, with a table `[slice, row]` of the slices known by then."""
        for block in self.source.rows(rows):
            while len(block.values):
                step = max(min(_TABLE_ENTRIES // max(len(self), 1), most), 1)
                part, block = Block(*(a[:step] for a in block)), Block(*(a[step:] for a in block))
                numbers, live = self._locate(part)
                n_rows = len(part.values)
                if 64 * len(self) * n_rows > self._max_bytes + 64 * _TABLE_ENTRIES:
                    raise TooLargeError(f"Comparing {len(self):,} X parts")
                yield rows[:n_rows], self._tabulate(part, numbers, live, len(self))
                rows = rows[n_rows:]

    def read_some(
        self, rows: np.ndarray, owners: np.ndarray, room: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The slices `owners` and then new ones, `room` at most, with their table."""
        known, start = len(self), 0
        table = np.zeros((0, len(rows)))
        for block in self.source.rows(rows):
            numbers, live = self._locate(block)
            owners = np.concatenate([owners, np.arange(known, len(self), dtype=np.int32)])[:room]
            known = len(self)
            piece = self._tabulate(block, self.ranks(owners)[numbers], live, len(owners))
            if piece.shape[1] == len(rows):
                return owners, piece
            if len(table) < len(piece) or piece.dtype > table.dtype:
                grown = np.zeros((len(piece), len(rows)), np.result_type(table, piece))
                grown[: len(table), :start] = table[:, :start]
                table = grown
            table[:, start : start + piece.shape[1]] = piece
            start += piece.shape[1]
        return owners, table

    def read_entries(self, rows: np.ndarray, owners: np.ndarray) -> np.ndarray:
        return self.source.entries(self.x[owners], rows)
