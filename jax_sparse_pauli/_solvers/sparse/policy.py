"""The static choices of one call."""

from typing import NamedTuple

from ..._algebra.arrays import Count, Flag, ceil_log2, either, floor_log2, namespace
from ..._sources.source import Source
from ..outcome import Goal
from ..runner import Runner
from .plan import Demand
from .sketch import most_hash_bits, signature_bits

FEWEST_BITS = 2
_MOST_BITS = 24
"""A table of 2^24 bins takes some GiB at any n."""
BYTES_PER_CELL = 96
"""For each shift: a complex value, and the temporaries of its transform and its reading."""
_FOLDS_KEPT = 4
"""Older rounds are too coarse to free a term."""
_CELLS_FOR_NOISE = 2**13
"""Under tracing these reach noise of about ten times `atol`."""
_FEWEST_CODED_QUBITS = 96
"""Below this, coded rounds save too few rows to pay for their compilation."""
_ALWAYS_CODED_QUBITS = 512
"""From here on, a coded first round that turns out useless adds only a few per cent."""
_SMALL_ROUND_BITS = 3
_DEGREES = (2, 3, 4, 6, 8)
_MOST_TRACED_DEGREE = 4
"""A traced call computes at its highest degree in every coded round."""
_FEWEST_BLOCK_BITS = 5
"""A transform of fewer rows saves nothing."""
_TERMS_PER_BLOCK_ROW = 8
"""Blocks that are this much smaller than the largest slice add about 3% to a sample's rows."""
TABLES_PER_BLOCK = 6
"""The room for a block's transform, in tables of its entries. Less measures half as fast."""


class Policy(NamedTuple):
    """What is fixed during a call."""

    source: Source
    goal: Goal
    traced: bool
    chunk_bytes: int
    read_all: bool
    repairs: bool
    """Whether a failed check leads to more rounds, or is the verdict."""
    degrees: tuple[int, ...]
    """Those of the coded rounds that would take under half the rows of n + 1 shifts."""
    fewest_bits: int = FEWEST_BITS
    most_bits: int = _MOST_BITS
    n_folds: int = 1
    unit: int = 0
    """Chunks of rows are multiples or parts of this, so that few shapes compile."""
    coded_unit: int = 0
    """The same in coded rounds, and in all steps of a call that begins with one."""
    most_values: tuple[int, int] = (0, 0)
    """In the table of a round of n + 1 shifts, and in that of a coded round."""

    @property
    def noisy(self) -> bool:
        return self.goal.atol is not None

    @property
    def reviews(self) -> bool:
        """Whether a sample is followed by the rows of each weight and a review of all others."""
        return not (self.noisy or self.read_all)

    @property
    def begins_coded(self) -> bool:
        """A source that names its flips is likely to be local."""
        likely = self.source.names_flips or self.source.n_qubits >= _ALWAYS_CODED_QUBITS
        return bool(self.degrees) and likely

    def next_degree(self, demand: Demand, last_degree: Count) -> Count:
        """Other calls keep to n + 1 shifts until a slice turns out large."""
        small = (demand.n_bits <= _SMALL_ROUND_BITS) & (last_degree == 0)
        return either(small & (not self.begins_coded), 0, self.degree_for(demand.degree))

    def degree_for(self, least: Count) -> Count:
        """The lowest degree of at least `least`, or 0 for n + 1 shifts."""
        degree: Count = 0
        for offered in reversed(self.degrees):
            degree = either(least <= offered, offered, degree)
        return degree

    def _most_degree(self, degree: Count) -> int:
        """Degrees share their shapes, since each shape compiles."""
        return max(self.degrees, default=0) if self.traced else 1 << ceil_log2(int(degree))

    def shape(self, coded: bool, degree: Count) -> dict[str, int]:
        """The static arguments of a kernel that draws a fold."""
        sizes = {"most_bits": self.most_bits, "n_qubits": self.source.n_qubits}
        return sizes | {"most_degree": self._most_degree(degree) if coded else 0}

    def width(self, coded: bool, degree: Count = 0) -> int:
        """The values in a bin."""
        n_qubits = self.source.n_qubits
        return 1 + (int(signature_bits(n_qubits, self._most_degree(degree))) if coded else n_qubits)

    def has_coded_unit(self, coded: Flag) -> Flag:
        """Whether a round of this kind is read in chunks of `coded_unit`."""
        return coded | self.begins_coded

    def _by_kind(self, degree: Count, coded: Count, plain: Count) -> Count:
        return either(degree > 0, coded, plain) if self.degrees else plain

    def cells_of_kind(self, coded: bool, degree: Count = 0) -> int:
        """The bins that fit the table of this kind of round, over all slices."""
        return self.most_values[coded] // self.width(coded, degree)

    def most_cells(self, degree: Count) -> Count:
        return self._by_kind(degree, self.cells_of_kind(True, degree), self.cells_of_kind(False))

    def n_bits_for(self, wanted: Count, degree: Count) -> Count:
        xp, coded = namespace(wanted, degree), most_hash_bits(self.source.n_qubits, degree)
        n_bits = xp.minimum(xp.maximum(wanted, self.fewest_bits), self.most_bits).astype(int)
        return self._by_kind(degree, xp.minimum(n_bits, coded), n_bits)

    def n_shifts(self, n_bits: Count, degree: Count) -> Count:
        n_qubits = self.source.n_qubits
        return 1 + self._by_kind(degree, signature_bits(n_qubits, degree) - n_bits, n_qubits)

    def block_bits(self, largest_slice: Count, n_slices: Count) -> int:
        """log2 of the rows in a block of the sample, or 0. A traced call chooses in advance."""
        source = self.source
        if self.traced:
            n_slices, n_terms = source.width, self.goal.max_terms or 0
            # On many qubits, a pass over the terms is so dear that a few more rows repay it.
            largest_slice = max(n_terms // n_slices, source.n_qubits if self.begins_coded else 0)
        fitting = self.chunk_bytes // (16 * TABLES_PER_BLOCK * max(int(n_slices), 1))
        fitting = min(fitting, source.rows_within(2 * self.chunk_bytes))
        n_bits = floor_log2(min(int(largest_slice) // _TERMS_PER_BLOCK_ROW, fitting))
        # The bounds for noise need independent rows.
        return n_bits if n_bits >= _FEWEST_BLOCK_BITS and self.reviews else 0


def _coded_degrees(n_qubits: int, traced: bool) -> tuple[int, ...]:
    most = _MOST_TRACED_DEGREE if traced else max(_DEGREES)
    cheap = (d for d in _DEGREES if d <= most and 2 * signature_bits(n_qubits, d) <= n_qubits)
    return tuple(cheap) if n_qubits >= _FEWEST_CODED_QUBITS else ()


def narrowest_round(n_qubits: int) -> int:
    """The numbers for each term in the one table that a traced call sizes by `max_terms` alone."""
    if not (degrees := _coded_degrees(n_qubits, traced=True)):
        return 1 + n_qubits
    return 1 + int(signature_bits(n_qubits, degrees[-1])) + n_qubits // 32


def choose_policy(run: Runner, goal: Goal, read_all: bool, repairs: bool) -> Policy:
    source, n_qubits = run.source, run.source.n_qubits
    degrees = _coded_degrees(n_qubits, run.traced)
    policy = Policy(source, goal, run.traced, run.chunk_bytes, read_all, repairs, degrees)
    # The noise in a coarse bin never goes away, so with atol no round is kept.
    fewest_bits, most_bits, n_folds = FEWEST_BITS, _MOST_BITS, 1 if policy.noisy else _FOLDS_KEPT
    # Flat tables are indexed by 32-bit integers.
    values = min(goal.max_bytes // BYTES_PER_CELL, 2**29)
    most_values, coded_unit = (values, values), max(n_qubits // 8, 64)
    if run.traced:
        # One size of chunk serves all, and it is the smallest round. A 32nd of max_terms adds
        # little to the rows of a check, and keeps the loops short.
        max_terms = min(goal.max_terms or 1, 4**n_qubits)
        rows = min(source.rows_within(run.chunk_bytes), goal.max_queries // 16)
        fewest_bits = max(floor_log2(min(max_terms // 32, rows // (n_qubits + 1))), FEWEST_BITS)
        coded_unit = max(min(max_terms // 4, rows), coded_unit)
        first_round = min(source.width, max_terms) << fewest_bits
        most_bits = ceil_log2(max(4 * max_terms, _CELLS_FOR_NOISE if policy.noisy else 64))

        def table(width: int) -> int:
            return width << min(
                max(most_bits, floor_log2(first_round)), floor_log2(values // width)
            )

        most_values = table(policy.width(False)), table(policy.width(True))
        if not degrees:
            most_values = max(most_values[0], policy.width(False) << most_bits), 0
        # Peeling again takes a fixed number of passes here, which a small problem does not repay.
        n_folds = n_folds if max_terms > 128 else 1
    fewest_bits, most_bits = min(fewest_bits, n_qubits), min(most_bits, _MOST_BITS, n_qubits)
    unit = (n_qubits + 1) << (1 if fewest_bits == FEWEST_BITS else fewest_bits)
    coded_unit = 1 << floor_log2(coded_unit)
    return policy._replace(
        fewest_bits=fewest_bits,
        most_bits=most_bits,
        n_folds=n_folds,
        unit=coded_unit if policy.begins_coded else unit,
        coded_unit=coded_unit,
        most_values=most_values,
    )
