"""What is fixed during an approximation."""

from typing import NamedTuple

from ..._algebra.arrays import Count, Real, ceil_log2, floor_log2, in_transformation
from ..._backend import control
from ..._sources.source import Source, TooLargeError
from ..outcome import Goal
from ..queries.reader import Reader
from ..queries.rows import n_weighted_rows

FOLDS_PER_STEP = 3
STEPS_KEPT = 3
"""Older folds hold an eighth of the rows."""
LEAST_PILOT = 128
LEAST_SAMPLE = 1024
"""The rows of the two kinds of measurement."""
N_CUTS = 6
"""A check measures all terms held, and five possible answers."""
LOCAL_DRAWS = 64
TRACED_BATCH = 256
_LOOSEST_RTOL = 0.9
"""A check needs a margin under 1 / rtol², which nearer to 1 no affordable sample gives."""
_FEWEST_CORNER_BITS = 6
_FEWEST_BITS = 5
_FEWEST_SEED_BITS = 3
_MOST_BITS = 24
_BYTES_PER_VALUE = 32
"""In a table of bins: a complex number, and its copy."""
_SEED_BINS_PER_TERM = 32
"""A term that so many bins do not show is too small to change the error of `largest` by much."""


class Config(NamedTuple):
    """The defaults are those of an ordinary call, whose tables start small and grow."""

    reader: Reader
    goal: Goal
    most_values: int
    """In one table of bins."""
    enough_seed_bits: int
    """With `largest`, a search for seeds in so many bins that finds none is the last."""
    bits: tuple[int, int]
    """The least and the greatest log2 of the rows in a fold."""
    seed_bits: tuple[int, int] = (_FEWEST_SEED_BITS, _MOST_BITS)
    n_slices: int = 0
    n_terms: int = 0
    """The lengths of a traced call's tables."""

    @property
    def source(self) -> Source:
        return self.reader.source

    def corner_bits(self, n_terms: int) -> int:
        """log2 of the steps whose ends a check reads, for a slice of so many terms."""
        n_bits = max(ceil_log2(min(n_terms, self.goal.largest or n_terms)), _FEWEST_CORNER_BITS)
        return min(n_bits, floor_log2(self.goal.max_queries // 64), self.source.n_qubits - 1)

    @property
    def n_rare_rows(self) -> int:
        """The most that a check reads beside its sample."""
        n_qubits, corners = self.source.n_qubits, 2 << self.corner_bits(self.goal.max_queries)
        # A traced call fills up the last batch of each kind.
        filling = control.length(0, 6 * TRACED_BATCH)
        return n_weighted_rows(n_qubits) + 1 + corners + n_qubits + LOCAL_DRAWS + filling

    @property
    def least_check_rows(self) -> int:
        return LEAST_SAMPLE + self.n_rare_rows

    def step_rows(self, n_bits: Count) -> Real:
        """Those of folds of that size, a pilot and a last check."""
        return (FOLDS_PER_STEP + 1) * 2.0**n_bits + LEAST_PILOT + self.least_check_rows

    @property
    def least_queries(self) -> int:
        return int(self.step_rows(self.bits[0]))


def configure(reader: Reader, goal: Goal) -> Config:
    largest, source = goal.largest or 1, reader.source
    goal = goal._replace(rtol=goal.rtol and min(goal.rtol, _LOOSEST_RTOL))
    # Flat tables are indexed by 32-bit integers.
    most_values = min(goal.max_bytes // _BYTES_PER_VALUE, 2**29)
    if not in_transformation():
        enough_seed_bits = max(ceil_log2(_SEED_BINS_PER_TERM * largest), 10)
        bits = _FEWEST_BITS, min(max(source.n_qubits, _FEWEST_BITS), _MOST_BITS)
        return Config(reader, goal, most_values, enough_seed_bits, bits)
    # A stencil has a slice for each place at which a carry can stop.
    moving = max(source.width * (source.n_qubits + 1), source.width + largest)
    n_slices = min(source.width if source.fixed_layout else moving, 1 << source.n_qubits)
    n_bits = max(ceil_log2(4 * largest), _FEWEST_BITS + 2)
    n_slices = max(min(n_slices, most_values >> n_bits), source.width)
    if n_slices << n_bits > most_values or 8 * largest * (source.n_qubits + 1) > most_values:
        raise TooLargeError(f"Fitting {largest:,} terms to rows of {source.width:,} entries")
    affordable = goal.max_queries // (16 * (source.n_qubits + 1))
    seed_bits = min(n_bits - 1, floor_log2(affordable))
    sizes = (n_bits, n_bits), (seed_bits, seed_bits), n_slices, 1 << (n_bits - 1)
    return Config(reader, goal, most_values, seed_bits, *sizes)
