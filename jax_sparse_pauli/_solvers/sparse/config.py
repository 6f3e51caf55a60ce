"""What is fixed during a call of the sparse decoder."""

from typing import NamedTuple

from ..._algebra.arrays import Count, ceil_log2, floor_log2, in_transformation
from ..._backend import control
from ..._sources.source import Source
from ..outcome import Goal
from ..queries.reader import Reader
from ..queries.residual import TABLES_PER_BLOCK
from .codes import syndrome_bits

FEWEST_BITS = 2
BYTES_PER_VALUE = 96
"""In a table of bins: a complex number, and the temporaries of its transform and its reading."""
_MOST_BITS = 24
"""A table of 2^24 bins takes some GiB at any n."""
_FOLDS_KEPT = 4
"""Older rounds are too coarse to free a term."""
_CELLS_FOR_NOISE = 2**13
"""Under tracing these reach noise of about ten times `atol`."""
_FEWEST_CODED_QUBITS = 96
"""Below this, coded rounds save too few rows to pay for their work."""
_ALWAYS_CODED_QUBITS = 512
"""From here on, a coded first round that turns out useless adds only a few per cent."""
_DEGREES = (2, 3, 4, 6, 8)
_TRACED_DEGREES = (2, 3, 4)
"""A traced call computes at its highest degree in every coded round."""
_FEWEST_BLOCK_BITS = 5
"""A transform of fewer rows saves nothing."""
_TERMS_PER_BLOCK_ROW = 8
"""Blocks that are this much smaller than the largest slice add about 3% to a sample's rows."""


class Sizes(NamedTuple):
    """The defaults are those of an ordinary call, whose tables start empty and grow."""

    most_values: tuple[int, int]
    """In the table of a round of n + 1 shifts, and in that of a coded round."""
    coded_rows: int
    """The chunk of a traced coded round."""
    fewest_bits: int = FEWEST_BITS
    most_bits: int = _MOST_BITS
    n_folds: int = _FOLDS_KEPT
    passes: int = 32
    """Of peeling, in a round. A cascade that runs longer frees few terms in each."""
    batch_growth: float = 32.0
    """Most failures show in a small first batch of a check, and each batch costs a verdict."""
    n_terms: int = 0
    """With `atol` the largest fit, and without it all must."""


class Config(NamedTuple):
    reader: Reader
    goal: Goal
    read_all: bool
    """Whether the terms are checked against every entry."""
    repairs: bool
    """Whether a failed check leads to more rounds, or is the verdict."""
    degrees: tuple[int, ...]
    """Those of the coded rounds that would take under half the rows of n + 1 shifts."""
    sizes: Sizes

    @property
    def source(self) -> Source:
        return self.reader.source

    @property
    def noisy(self) -> bool:
        return self.goal.atol is not None

    @property
    def reviews(self) -> bool:
        """Whether a sample is followed by a review, and not by a vote or a full check."""
        return not (self.noisy or self.read_all)

    @property
    def begins_coded(self) -> bool:
        """A source that names its flips is likely to be local."""
        likely = self.source.names_flips or self.source.n_qubits >= _ALWAYS_CODED_QUBITS
        return bool(self.degrees) and likely

    @property
    def batch_rows(self) -> int:
        """The first batch of a check, of which the later ones are multiples."""
        if self.begins_coded:
            return self.sizes.coded_rows
        n_bits = self.sizes.fewest_bits
        return (self.source.n_qubits + 1) << (1 if n_bits == FEWEST_BITS else n_bits)

    def degree_for(self, least: Count) -> Count:
        """The lowest degree of at least `least`, or 0 for n + 1 shifts."""
        degree: Count = 0
        for offered in reversed(self.degrees):
            degree = control.select(least <= offered, offered, degree)
        return degree

    def most_degree(self, degree: Count) -> int:
        """The degree that sets the shapes of a coded round."""
        return control.length(degree, self.degrees[-1])

    def width(self, coded: bool, degree: Count = 0) -> int:
        """The values in a bin."""
        return _width(self.source.n_qubits, self.most_degree(degree) if coded else 0)

    def most_cells(self, coded: bool, degree: Count = 0) -> int:
        """The bins that fit the table of this kind of round, over all slices."""
        return self.sizes.most_values[coded] // self.width(coded, degree)

    def block_bits(self, largest_slice: Count, n_slices: Count) -> int:
        """log2 of the rows in a block of the sample, or 0. A traced call guesses in advance."""
        source, chunk_bytes = self.source, self.reader.chunk_bytes
        # On many qubits, a pass over the terms is so dear that a few more rows repay it.
        guess = max((self.goal.max_terms or 0) // source.width, source.n_qubits * self.begins_coded)
        n_slices = max(control.length(n_slices, source.width), 1)
        fitting = chunk_bytes // (16 * TABLES_PER_BLOCK * n_slices)
        fitting = min(fitting, source.rows_within(2 * chunk_bytes))
        n_bits = floor_log2(
            min(control.length(largest_slice, guess) // _TERMS_PER_BLOCK_ROW, fitting)
        )
        # The bounds for noise need independent rows.
        return n_bits if n_bits >= _FEWEST_BLOCK_BITS and self.reviews else 0


def _width(n_qubits: int, degree: int) -> int:
    return 1 + (int(syndrome_bits(n_qubits, degree)) if degree else n_qubits)


def _coded_degrees(n_qubits: int) -> tuple[int, ...]:
    offered = control.by_way(_DEGREES, _TRACED_DEGREES) if n_qubits >= _FEWEST_CODED_QUBITS else ()
    return tuple(degree for degree in offered if 2 * syndrome_bits(n_qubits, degree) <= n_qubits)


def most_traced_terms(n_qubits: int, max_bytes: int) -> int:
    """The largest `max_terms` whose narrowest table fits, at four cells for each term."""
    degrees = _coded_degrees(n_qubits)
    width = _width(n_qubits, degrees[-1]) + n_qubits // 32 if degrees else 1 + n_qubits
    return max_bytes // (4 * BYTES_PER_VALUE * width)


def _static_sizes(config: Config, max_terms: int) -> Sizes:
    """The sizes of a traced call, which follow from `max_terms`."""
    (source, goal, sizes), n_qubits = (
        (config.source, config.goal, config.sizes),
        config.source.n_qubits,
    )
    # One size of chunk serves all, and it is the smallest round. A 32nd of max_terms adds little
    # to the rows of a check, and keeps the loops short.
    rows = min(source.rows_within(config.reader.chunk_bytes), goal.max_queries // 16)
    fewest_bits = max(floor_log2(min(max_terms // 32, rows // (n_qubits + 1))), FEWEST_BITS)
    most_bits = ceil_log2(max(4 * max_terms, _CELLS_FOR_NOISE if config.noisy else 64))
    cell_bits = max(most_bits, floor_log2(min(source.width, max_terms) << fewest_bits))

    def table(coded: bool) -> int:
        width = config.width(coded)
        return width << min(cell_bits, floor_log2(sizes.most_values[coded] // width))

    if config.degrees:
        most_values = table(False), table(True)
    else:
        most_values = max(table(False), config.width(False) << most_bits), 0
    # Peeling again takes a fixed number of passes here, which a small problem does not repay.
    n_folds = sizes.n_folds if max_terms > 128 else 1
    return Sizes(
        most_values=most_values,
        coded_rows=max(1 << floor_log2(min(max_terms // 4, rows)), sizes.coded_rows),
        fewest_bits=fewest_bits,
        most_bits=min(most_bits, _MOST_BITS),
        n_folds=n_folds,
        passes=4 if n_folds > 1 else 1,
        batch_growth=0.0,
        # False terms, and with atol the terms a little under it, need room for a while.
        n_terms=8 + (4 * max_terms if config.noisy else 5 * max_terms // 4),
    )


def configure(reader: Reader, goal: Goal, read_all: bool, repairs: bool, max_terms: int) -> Config:
    """`max_terms` sizes the tables of a traced call."""
    n_qubits = reader.source.n_qubits
    # Flat tables are indexed by 32-bit integers.
    values = min(goal.max_bytes // BYTES_PER_VALUE, 2**29)
    sizes = Sizes((values, values), coded_rows=1 << floor_log2(max(n_qubits // 8, 64)))
    # The noise in a coarse bin never goes away, so with atol no round is kept.
    sizes = sizes if goal.atol is None else sizes._replace(n_folds=1)
    config = Config(reader, goal, read_all, repairs, _coded_degrees(n_qubits), sizes)
    if in_transformation():
        sizes = _static_sizes(config, max(max_terms, 1))
    fewest_bits, most_bits = min(sizes.fewest_bits, n_qubits), min(sizes.most_bits, n_qubits)
    return config._replace(sizes=sizes._replace(fewest_bits=fewest_bits, most_bits=most_bits))
