"""The state of an ordinary sparse call: its queries, its budget and its check."""

import math

import numpy as np

from .._algebra import action, bits
from .._algebra.arrays import norm
from .._sources.source import Source, TooLargeError
from . import certify, fold
from .certify import Tally
from .fold import Fold
from .host_slices import SliceTable
from .outcome import Goal, Packed, Status
from .peel import FEWEST_BITS
from .terms import Terms, canonical
from .tolerance import Thresholds, thresholds

_BYTES_PER_CELL = 96
_MOST_SIGNS = 2**20
_QUERY_COST = 6
"""The cost of one sampled entry, in entries of the exact transform."""


class Stop(Exception):
    """Ends a run with a status, and perhaps a sentence of detail."""

    def __init__(self, status: Status, detail: str | None = None) -> None:
        self.status, self.detail = status, detail


class Run:
    """Queries a source within the goal's budget, and within `effort` entries of exact transform."""

    def __init__(
        self, source: Source, generator: np.random.Generator, goal: Goal, effort: float = math.inf
    ) -> None:
        self.source, self.generator, self.goal, self.effort = source, generator, goal, effort
        self.n_qubits = source.n_qubits
        self.slices = SliceTable(source, goal.max_bytes)
        self.terms = Terms(np.zeros(0, np.int32), self.slices.x, np.zeros(0))
        self.residual = math.nan

    @property
    def limits(self) -> Thresholds:
        return thresholds(self.slices.scale, self.source.dtype, self.goal.atol)

    @property
    def queries_left(self) -> int:
        return self.goal.max_queries - self.source.row_queries - self.source.entry_queries

    def spend(self, queries: float, effort: float) -> None:
        self.effort -= effort
        if queries > self.queries_left or self.effort < 0:
            raise Stop(Status.QUERY_LIMIT)

    def _spend_rows(self, count: int) -> None:
        self.spend(count, count * (self.source.row_cost + _QUERY_COST * max(len(self.slices), 1)))

    def assume(self, terms: Packed) -> None:
        """Start from these terms."""
        weights = action.to_weights(*terms, self.source.transposed)
        self.terms = Terms(self.slices.number(terms.x), terms.z, weights)

    def packed_terms(self) -> Packed:
        return canonical(self.terms, self.slices.x, self.source.transposed, self.limits.dust)

    def most_rows(self) -> int:
        """How many packed rows fit in memory at once."""
        return self.goal.max_bytes // (8 * bits.word_count(self.n_qubits))

    def random(self, *shape: int) -> np.ndarray:
        words = self.generator.bit_generator.random_raw((*shape, bits.word_count(self.n_qubits)))
        return bits.trim(words.astype(np.uint32), self.n_qubits)

    def bins(self, folded: Fold, owners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As many of `owners` as memory allows, perhaps with new slices, and their bins."""
        n_rows = len(folded.shifts) << folded.n_bits
        room = self.goal.max_bytes // (_BYTES_PER_CELL * n_rows)
        owners = owners[:room]
        n_entries = n_rows * len(owners)
        by_entries = 0 < len(owners) < 1 / self.source.entry_cost
        by_entries = by_entries and (len(owners) == 1 or n_entries <= self.queries_left // 4)
        if by_entries:
            self.spend(n_entries, _QUERY_COST * n_entries)
        else:
            self._spend_rows(n_rows)
        if not room:
            raise TooLargeError(f"A round of {1 << folded.n_bits:,} bins")
        rows = fold.rows_at(folded, np.arange(1 << folded.n_bits, dtype=np.int32))
        if by_entries:
            table = self.slices.read_entries(rows, owners)
        else:
            owners, table = self.slices.read_some(rows, owners, room)
        return owners, fold.host_bins(folded, table)

    def per_slice(self, array: np.ndarray) -> np.ndarray:
        """`array` extended with zeros to the slices known by now."""
        spare = len(self.slices) - len(array)
        return np.concatenate([array, np.zeros(spare, array.dtype)]) if spare else array

    def widened(self, seen: Tally) -> Tally:
        peak, size, hits = map(self.per_slice, (seen.peak, seen.norm, seen.hits))
        return seen._replace(peak=peak, norm=size, hits=hits)

    def compare(self, rows: np.ndarray, seen: Tally | None = None) -> Tally:
        """`seen` with the residual in `rows` added."""
        self._spend_rows(len(rows))
        step = max(_MOST_SIGNS // max(len(self.terms.weight), 1), 16)
        for some, table in self.slices.read_all(rows, step):
            more = certify.tally(table, some, self.terms, self.limits, self.goal)
            if seen is not None:
                more = self.widened(seen).add(more)
            seen = more
        assert seen is not None
        self.residual = float(norm(seen.rms))
        return seen

    def sample(self, attempt: int, vote_bits: int = 0, most: float = math.inf) -> Tally:
        """Compare uniform rows until there are enough, or a slice has plainly failed."""
        goal, terms, unit = self.goal, self.terms, self.n_qubits + 1 << FEWEST_BITS
        if unit > self.most_rows():
            raise TooLargeError(f"A check on {self.n_qubits:,} qubits")
        # Most failures show in a small first batch.
        seen = self.compare(self.random(unit))
        needed = certify.rows_to_certify(terms, len(self.slices), attempt, self.limits, goal)
        needed = min(needed, most)
        while True:
            missing, failed = certify.progress(
                seen, terms, needed, attempt, vote_bits, self.limits, goal
            )
            if failed or missing <= 0:
                return seen
            if needed - seen.n_rows > self.queries_left:
                detail = (
                    f"The check alone needs {needed:,.0f} rows, and fewer with a lower max_terms."
                )
                raise Stop(Status.QUERY_LIMIT, detail)
            self.spend(missing, 0)
            units = min(
                math.ceil(missing / unit), min(8 * seen.n_rows, self.most_rows() // 2) // unit or 1
            )
            seen = self.compare(self.random(units * unit), seen)

    def vote(self, seen: Tally, vote_bits: int) -> np.ndarray:
        """Per slice, whether a term of twice `atol` may be left in it."""
        assert self.goal.atol is not None
        wanted = certify.bits_to_vote(seen, self.goal.atol)
        failed = wanted > vote_bits
        if failed.any():
            return failed
        while wanted.any():
            n_bits = min(int(wanted.max()), self.n_qubits)
            strings = self.random(certify.voters(self.goal), n_bits + 1)
            folded = fold.voting_fold(strings, n_bits, self.n_qubits)
            owners, bins = self.bins(folded, largest_first(wanted))
            bins = fold.subtract(bins, folded, self.slices.ranks(owners), self.terms)
            heard = certify.outvoted(bins, owners, n_bits, self.goal.atol, len(self.slices))
            wanted, failed = self.per_slice(wanted), self.per_slice(failed) | heard
            wanted[owners] = 0
        return failed


def largest_first(wanted: np.ndarray) -> np.ndarray:
    """The slices that want a round, the neediest first."""
    return np.argsort(-wanted, kind="stable")[: np.count_nonzero(wanted)].astype(np.int32)
