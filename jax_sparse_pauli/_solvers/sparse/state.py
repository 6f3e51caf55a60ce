"""What the sparse decoder keeps from one phase to the next."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Inexact, Int, UInt32

from ..._algebra import bits
from ..._algebra.arrays import Array, Count, Flag, Real, namespace
from ..._backend import control
from ..._backend.tables import padded
from ..outcome import Status
from ..queries.reader import Reader, Survey
from ..queries.residual import Entry
from ..terms import Terms

RUNNING = -1


class Slices(NamedTuple):
    """What each slice needs next, and what was last seen of its residual."""

    wanted: Int[Array, "slices"]
    """log2 of the bins for its next round, or 0 if it seems finished."""
    degree: Int[Array, "slices"]
    """The weight that its missing strings are known to reach."""
    failures: Int[Array, "slices"]
    """The checks that it failed."""
    floor: Float[Array, "slices"]
    """The root mean square of what its last round left as too small for terms."""
    sampled: Float[Array, "slices"]
    """That of its residual in the latest sample."""


class Bins(NamedTuple):
    values: Inexact[Array, "bins columns"]
    """As they were read, with no term subtracted."""
    slice: Int[Array, "bins"]
    number: Int[Array, "bins"]
    age: Int[Array, "bins"]
    """1 for the latest round, and 0 for padding."""
    misfit: Float[Array, "bins"]
    """The largest distance, over the shifts, from the one character that fits best."""
    collided: Bool[Array, "bins"]
    """Whether it holds something above the threshold that the terms do not explain."""


class Pool(NamedTuple):
    """The bins that are peeled together: the latest round's, and earlier collisions."""

    bins: Bins
    folds: UInt32[Array, "ages basis words"]
    """The offset and the rows of R in each of those rounds."""
    n_bits: Int[Array, "ages"]

    @classmethod
    def empty(cls, reader: Reader, n_bins: int, width: int, n_folds: int, most_bits: int) -> "Pool":
        xp = control.table_namespace()
        places, misfit = xp.zeros(n_bins, np.int32), xp.zeros(n_bins, reader.real)
        values = xp.zeros((n_bins, width), reader.dtype)
        folds = xp.zeros((n_folds, 1 + most_bits, bits.word_count(width - 1)), np.uint32)
        bins = Bins(values, places, places, places, misfit, places > 0)
        return cls(bins, folds, xp.zeros(n_folds, np.int32))


SAMPLED, BY_WEIGHT = -1, -2
"""In place of a degree, for the rows of a sample and for those of each Hamming weight."""


class Recipe(NamedTuple):
    """What gives some rows again, together with the key."""

    stream: Count
    n_bits: Count = 0
    """log2 of a round's bins, or of the rows in a block of a sample."""
    degree: Count = 0
    """The weight up to which a coded round names strings, 0 for n + 1 shifts, or as above."""
    code: Count = 0
    """The stream of a coded round's code. Rounds that share it are peeled together."""


class Rounds(NamedTuple):
    """What the rounds so far leave for the next."""

    pools: tuple[Pool, ...]
    """That of the rounds of n + 1 shifts, and that of the coded rounds if there are any."""
    last: Recipe = Recipe(0)
    """Its stream is 0 before the first round."""
    keeps_code: Flag = False
    too_heavy: Flag = False
    """Whether the last round met so many heavy strings that coded rounds are of no use."""
    stalls: Count = 0
    finest_bits: Count = 0


class Log(NamedTuple):
    """What was read from each stream of the key, for the review."""

    n_bits: Int[Array, "streams"]
    degree: Int[Array, "streams"]
    code: Int[Array, "streams"]
    n_rows: Int[Array, "streams"]
    checksum: Complex[Array, "streams"]

    def with_entry(self, recipe: Recipe, n_rows: Count, checksum: Array | complex = 0) -> "Log":
        stream, *entry = *recipe, n_rows, checksum
        log = padded(self, control.length(stream + 1, 0))
        xp, here = namespace(*log), np.arange(len(log.n_bits)) == stream
        return Log(*(xp.where(here, new, old) for new, old in zip(entry, log, strict=True)))


class Certificate(NamedTuple):
    """What the checks have measured."""

    witness: Entry
    """The worst entry of the latest check that failed."""
    rarity: Real = 0.0
    """Its slice differed in one row of this many."""
    residual: Real = np.nan
    cutoff: Real = np.nan
    certified_terms: Real = 0.0
    n_sampled: Count = 0
    n_needed: Real = 0.0
    """The uniform rows that the latest sample has had, and all that the latest check takes."""
    tail: Flag = False
    narrow: Flag = False
    peak: Real = np.nan
    """These three are as in `Outcome`."""


class State(NamedTuple):
    key: Array
    stream: Count
    """A key gives many independent *streams* of random bits. This is the first unused one."""
    survey: Survey
    slices: Slices
    terms: Terms
    rounds: Rounds
    log: Log | None
    certificate: Certificate
    effort: Real
    """What is left to spend, in entries of the exact transform."""
    attempt: Count = 0
    status: Count = RUNNING
    detail: str | None = None

    @property
    def running(self) -> Flag:
        return self.status == RUNNING

    @property
    def unfinished(self) -> Flag:
        """Whether a slice wants a round."""
        return (self.slices.wanted > 0).any()

    @property
    def passing(self) -> Flag:
        """Whether the terms have passed every check of this attempt so far."""
        return namespace(self.slices.wanted).logical_not(self.unfinished) & self.running

    def stop(
        self, condition: Flag, status: Status, why: Callable[[], str] | None = None
    ) -> "State":
        """The first reason to stop is the one that is kept. An ordinary call also tells `why`."""
        first = condition & self.running
        detail = why() if why and control.by_way(first, False) else self.detail
        return self._replace(status=control.select(first, status.value, self.status), detail=detail)

    def next_stream(self) -> tuple["State", Count]:
        return self._replace(stream=self.stream + 1), self.stream

    def certified(self, **changes: Any) -> "State":
        return self._replace(certificate=self.certificate._replace(**changes))

    def changed(self, step: Inexact[Array, "terms"]) -> "State":
        """With `step` added to the weights. The peak keeps what that cannot have removed."""
        xp, terms = namespace(step), self.terms._replace(weight=self.terms.weight + step)
        peak = xp.maximum(self.certificate.peak - xp.abs(step).sum(), 0)
        return self._replace(terms=terms).certified(peak=peak)

    def logged(self, recipe: Recipe, n_rows: Count, checksum: Array | complex = 0) -> "State":
        return self._replace(log=self.log and self.log.with_entry(recipe, n_rows, checksum))
