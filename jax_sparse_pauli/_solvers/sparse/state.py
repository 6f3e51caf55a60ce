"""The decoder's tables, which stay where the source lives."""

from typing import Annotated, NamedTuple

import numpy as np

from ..._algebra import bits
from ..._algebra.arrays import Array, Count
from ..._algebra.indexing import ABSENT
from ..runner import Runner
from ..survey import Survey
from ..terms import Terms, no_terms
from .policy import Policy


class Slices(NamedTuple):
    """What each slice needs, and its residual in the rows of the latest check."""

    wanted: Annotated[Array, "slices"]
    """log2 of the bins for its next round, or 0."""
    polled: Annotated[Array, "slices"]
    """The same for a vote."""
    degree: Annotated[Array, "slices"]
    """The weight that its missing strings are known to reach."""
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
    return Slices(counts, counts, counts, counts, sizes, sizes, sizes, sizes, counts)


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


class Pool(NamedTuple):
    """The bins that are peeled together."""

    bins: Bins
    folds: Annotated[Array, "ages 1+bits words"]
    """The offset and the rows of R in the latest rounds."""


def empty_pool(run: Runner, policy: Policy, n_bins: int, width: int) -> Pool:
    places, misfit = np.zeros(n_bins, np.int32), np.zeros(n_bins, run.real)
    bins = Bins(np.zeros((n_bins, width), run.dtype), places, places, places, misfit, places > 0)
    shape = policy.n_folds, 1 + policy.most_bits, bits.word_count(width - 1)
    return Pool(bins, np.zeros(shape, np.uint32))


class Witness(NamedTuple):
    """The latest entry that differed from the terms."""

    row: Annotated[Array, "words"]
    slice: Count
    value: Array


def no_witness(n_qubits: int, dtype: np.dtype) -> Witness:
    row = np.zeros(bits.word_count(n_qubits), np.uint32)
    return Witness(row, np.int32(ABSENT), np.zeros((), dtype))


class State(NamedTuple):
    key: Array
    survey: Survey
    slices: Slices
    terms: Terms
    pools: tuple[Pool, ...]
    """That of the rounds of n + 1 shifts, and that of the coded rounds if there are any."""
    pull: Annotated[Array, "terms"] | None
    """With `atol`, the sum over the check's rows of the residual times each term's character."""
    suspects: Annotated[Array, "rows"] | None
    """The rows of a stored matrix that a probe found doubtful."""
    witness: Witness


def _table_lengths(
    run: Runner, policy: Policy, max_terms: int, n_claimed: int
) -> tuple[int, list[int]]:
    """Of the terms, and of each pool."""
    source = run.source
    # False terms, and with atol the terms a little under it, need room for a while.
    n_terms = 8 + (4 * max_terms if policy.noisy else 5 * max_terms // 4)
    if run.traced:
        cells = [int(policy.most_cells(degree)) for degree in (0, *policy.degrees[-1:])]
        limited = [min(n_terms, count) for count in cells] if policy.degrees else [n_terms]
        return n_terms, cells if policy.noisy else limited
    # A rule has about a term for each entry, or a few if it is narrow. Tables can grow.
    guess = max(source.width, min(4 * source.width, 1024))
    guess = 3 * max(source.width, source.n_qubits) if source.names_flips else guess
    guess = 0 if source.on_host or source.stored else guess
    n_bins = run.length_for(min(guess, n_terms) if max_terms else guess)
    pools = [run.length_for(0) if policy.begins_coded else n_bins] + [n_bins] * bool(policy.degrees)
    return max(n_bins, run.length_for(n_claimed)), pools


def start(run: Runner, policy: Policy, key: Array, n_claimed: int) -> State:
    n_qubits = run.source.n_qubits
    max_terms = max(min(policy.goal.max_terms or 0, 4**n_qubits), n_claimed)
    n_terms, n_bins = _table_lengths(run, policy, max_terms, n_claimed)
    survey = run.survey(policy.goal.atol, max_terms, n_claimed)
    terms, listed = no_terms(n_terms, n_qubits, run.dtype), policy.read_all and run.source.stored
    widths = policy.width(False), policy.width(True, policy.degree_for(0))
    return State(
        key=key,
        survey=survey,
        slices=fresh_slices(len(survey.x), run.real),
        terms=terms,
        pools=tuple(empty_pool(run, policy, *sizes) for sizes in zip(n_bins, widths, strict=False)),
        pull=terms.weight if policy.noisy else None,
        suspects=np.zeros((1 << n_qubits) if run.traced else 1, np.int32) if listed else None,
        witness=no_witness(n_qubits, run.dtype),
    )
