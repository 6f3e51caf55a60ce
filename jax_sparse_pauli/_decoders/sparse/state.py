"""The decoder's state, and the static choices of one call."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from ..._algebra import bits
from ..._algebra.arrays import Array, Count, Flag, Real, ceil_log2, floor_log2, namespace
from ..._algebra.tables import ABSENT, padded
from ..._sources.source import Source
from ..outcome import Goal
from ..runner import Runner
from ..survey import Survey
from ..terms import Terms, no_terms

RUNNING = -1
ROUND, VOTE, PROBE, REVIEW, DONE, SAMPLE, WEIGHTS, REPLAY, RECHECK = range(9)
"""The tasks. The last four compare the terms with rows: uniform ones, some of each Hamming weight,
those of an earlier reading that a review picked, and those that a probe found doubtful."""
FIRST_STREAM = 2
"""Stream 0 is left to the caller, and stream 1 gives the rows of each weight."""
LOGGED_STREAMS = 128
"""A traced call stalls, or runs out of attempts, before it has drawn so many."""
FEWEST_BITS = 2
_MOST_BITS = 24
"""A table of 2^24 bins takes some GiB at any n."""
BYTES_PER_CELL = 96
"""For each shift: a complex value, and the temporaries of its transform and its reading."""
_FOLDS_KEPT = 4
"""Older rounds are too coarse to free a term."""
_CELLS_FOR_NOISE = 2**13
"""Under tracing these reach noise of about ten times `atol`."""


class Log(NamedTuple):
    """What was read from each stream of the key."""

    n_bits: Annotated[Array, "streams"]
    """Of a round, or 0 for a sample."""
    n_rows: Annotated[Array, "streams"]
    digest: Annotated[Array, "streams"]

    @classmethod
    def empty(cls) -> "Log":
        # JAX 0.10 remembers how it converted a shared array, even if the precision changes.
        return cls(*(np.zeros(LOGGED_STREAMS, dtype) for dtype in (int, int, complex)))

    def with_entry(self, stream: Count, *entry: Count | complex) -> "Log":
        xp = namespace(stream, *entry, *self)
        log = padded(self, int(stream) + 1) if xp is np else self
        here = np.arange(len(log.n_bits)) == stream
        return Log(*(xp.where(here, new, old) for new, old in zip(entry, log, strict=True)))


class Plan(NamedTuple):
    """The next task and the accounts. In an ordinary call, these few numbers are on the host."""

    log: Log
    status: Count = RUNNING
    task: Count = ROUND
    n_rows: Count = 0
    n_bits: Count = 0
    n_slices: Count = 0
    """The slices that take part in the next fold, before any new ones."""
    by_entries: Flag = False
    stream: Count = FIRST_STREAM
    """The stream of the key that gives the task's rows."""
    draws: Count = FIRST_STREAM + 1
    """The next unused one."""
    reviewed: Count = FIRST_STREAM
    rows: Count = 0
    entries: Count = 0
    effort: Real = math.inf
    """What is left to spend, in entries of the exact transform."""
    attempt: Count = 0
    compared: Count = 0
    """The rows of this check so far."""
    to_compare: Real = 0.0
    sampled: Count = 0
    """The uniform rows of the latest sample."""
    stalls: Count = 0
    finest_bits: Count = 0
    last_bits: Count = 0
    residual: Real = math.nan
    certified_terms: Real = 0.0
    cutoff: Real = math.nan


class Demand(NamedTuple):
    """How many slices want a fold, and log2 of the bins for the neediest."""

    n_slices: Count = 0
    n_bits: Count = 0

    @classmethod
    def of(cls, wanted: Array) -> "Demand":
        return cls((wanted > 0).sum(dtype=np.int32), wanted.max(initial=0))


class Slices(NamedTuple):
    """What each slice needs, and its residual in the rows of the latest check."""

    wanted: Annotated[Array, "slices"]
    """log2 of the bins for its next round, or 0."""
    polled: Annotated[Array, "slices"]
    """The same for a vote."""
    strikes: Annotated[Array, "slices"]
    """The checks that it failed."""
    floor: Annotated[Array, "slices"]
    """The root mean square of what its last round left as too small for terms."""
    sampled: Annotated[Array, "slices"]
    """That of its residual in the latest sample."""
    peak: Annotated[Array, "slices"]
    norm: Annotated[Array, "slices"]
    hits: Annotated[Array, "slices"]
    """The rows in which the residual passed the tolerance."""


def fresh_slices(length: int, real: np.dtype) -> Slices:
    counts, sizes = np.zeros(length, np.int32), np.zeros(length, real)
    return Slices(counts, counts, counts, sizes, sizes, sizes, sizes, counts)


class Bins(NamedTuple):
    """The occupied bins of the latest round, and earlier bins that are still unexplained."""

    values: Annotated[Array, "bins shifts"]
    """As they were read, with no term subtracted."""
    slice: Annotated[Array, "bins"]
    number: Annotated[Array, "bins"]
    age: Annotated[Array, "bins"]
    """1 for the latest round, and 0 for padding."""
    misfit: Annotated[Array, "bins"]
    """The largest distance, over the shifts, from the one character that fits best."""
    collided: Annotated[Array, "bins"]
    """Whether it holds something above the threshold that the terms do not explain."""


class Witness(NamedTuple):
    """The latest entry that differed from the terms."""

    row: Annotated[Array, "words"]
    slice: Count
    value: Array


def no_witness(n_qubits: int, dtype: np.dtype) -> Witness:
    row = np.zeros(bits.word_count(n_qubits), np.uint32)
    return Witness(row, np.int32(ABSENT), np.zeros((), dtype))


class State(NamedTuple):
    """The tables, which stay where the source lives."""

    key: Array
    survey: Survey
    slices: Slices
    terms: Terms
    bins: Bins
    folds: Annotated[Array, "ages 1+bits words"]
    """The offset and the rows of R in the latest rounds."""
    pull: Annotated[Array, "terms"] | None
    """With `atol`, the sum over the check's rows of the residual times each term's character."""
    suspects: Annotated[Array, "rows"] | None
    """The rows of a stored matrix that a probe found doubtful."""
    witness: Witness


class Policy(NamedTuple):
    """What is fixed during a call."""

    source: Source
    goal: Goal
    read_all: bool
    repairs: bool
    """Whether a failed check leads to more rounds, or is the verdict."""
    fewest_bits: int
    most_bits: int
    most_cells: int
    n_folds: int

    @property
    def noisy(self) -> bool:
        return self.goal.atol is not None

    @property
    def reviews(self) -> bool:
        """Whether a sample is followed by the rows of each weight and a review of all others."""
        return not (self.noisy or self.read_all)

    @property
    def shape(self) -> dict[str, int]:
        """The static arguments of a kernel that draws a fold."""
        return {"most_bits": self.most_bits, "n_qubits": self.source.n_qubits}

    @property
    def unit(self) -> int:
        """Every batch of a sample is a multiple of these rows: at least two of each weight."""
        halved = self.fewest_bits == FEWEST_BITS
        return (self.source.n_qubits + 1) << (1 if halved else self.fewest_bits)


def choose_policy(run: Runner, goal: Goal, read_all: bool, repairs: bool) -> Policy:
    n_qubits, noisy = run.source.n_qubits, goal.atol is not None
    # The noise in a coarse bin never goes away, so with atol no round is kept.
    fewest_bits, most_bits, n_folds = FEWEST_BITS, _MOST_BITS, 1 if noisy else _FOLDS_KEPT
    # Flat tables are indexed by 32-bit integers.
    most_cells = min(goal.max_bytes // BYTES_PER_CELL, 2**29) // (n_qubits + 1)
    if run.traced:
        # One size of chunk serves all, and it is the smallest round. A 32nd of max_terms adds
        # little to the rows of a check, and keeps the loops short.
        max_terms = min(goal.max_terms or 1, 4**n_qubits)
        rows = min(run.source.rows_within(run.chunk_bytes), goal.max_queries // 16)
        fewest_bits = max(floor_log2(min(max_terms // 32, rows // (n_qubits + 1))), FEWEST_BITS)
        first_round = min(run.source.width, max_terms) << fewest_bits
        most_bits = ceil_log2(max(4 * max_terms, _CELLS_FOR_NOISE if noisy else 64))
        most_cells = max(1 << most_bits, 1 << floor_log2(min(first_round, most_cells)))
        # Peeling again takes a fixed number of passes here, which a small problem does not repay.
        n_folds = n_folds if max_terms > 128 else 1
    fewest_bits, most_bits = min(fewest_bits, n_qubits), min(most_bits, _MOST_BITS, n_qubits)
    return Policy(run.source, goal, read_all, repairs, fewest_bits, most_bits, most_cells, n_folds)


def start(run: Runner, policy: Policy, key: Array, n_claimed: int) -> State:
    source, n_qubits = run.source, run.source.n_qubits
    max_terms = max(min(policy.goal.max_terms or 0, 4**n_qubits), n_claimed)
    # False terms, and with atol the terms a little under it, need room for a while.
    n_terms = 8 + (4 * max_terms if policy.noisy else 5 * max_terms // 4)
    n_bins = policy.most_cells if policy.noisy else n_terms
    if not run.traced:
        # A rule has about a term for each entry, or a few if it is narrow. Tables can grow.
        guess = (
            0 if source.on_host or source.stored else max(source.width, min(4 * source.width, 1024))
        )
        n_bins = run.length_for(min(guess, n_terms) if max_terms else guess)
        n_terms = max(n_bins, run.length_for(n_claimed))
    survey = run.survey(policy.goal.atol, max_terms, n_claimed)
    places, terms = np.zeros(n_bins, np.int32), no_terms(n_terms, n_qubits, run.dtype)
    values, misfit = np.zeros((n_bins, n_qubits + 1), run.dtype), np.zeros(n_bins, run.real)
    listed = policy.read_all and source.stored
    return State(
        key=key,
        survey=survey,
        slices=fresh_slices(len(survey.x), run.real),
        terms=terms,
        bins=Bins(values, places, places, places, misfit, np.zeros(n_bins, bool)),
        folds=np.zeros(
            (policy.n_folds, 1 + policy.most_bits, bits.word_count(n_qubits)), np.uint32
        ),
        pull=terms.weight if policy.noisy else None,
        suspects=np.zeros((1 << n_qubits) if run.traced else 1, np.int32) if listed else None,
        witness=no_witness(n_qubits, run.dtype),
    )
