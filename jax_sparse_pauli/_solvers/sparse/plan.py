"""The few numbers that steer the decoder. In an ordinary call they are on the host."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from ..._algebra.arrays import Array, Count, Flag, Real, namespace
from ..._algebra.indexing import looked_up
from ..._backend.tables import padded
from .fold import Recipe

RUNNING = -1
ROUND, VOTE, PROBE, REVIEW, DONE, SAMPLE, WEIGHTS, REPLAY, RECHECK = range(9)
"""The tasks. The last four compare the terms with rows: uniform ones, some of each Hamming weight,
those of an earlier reading that a review picked, and those that a probe found doubtful."""
FIRST_STREAM = 2
"""Stream 0 is left to the caller, and stream 1 gives the rows of each weight."""
LOGGED_STREAMS = 128
"""A traced call stalls, or runs out of attempts, before it has drawn so many."""
SAMPLED = -1
"""The degree in the recipe of a sample, whose bits are those of its blocks."""


class Log(NamedTuple):
    """What was read from each stream of the key."""

    n_bits: Annotated[Array, "streams"]
    degree: Annotated[Array, "streams"]
    code: Annotated[Array, "streams"]
    n_rows: Annotated[Array, "streams"]
    digest: Annotated[Array, "streams"]

    @classmethod
    def empty(cls) -> "Log":
        # JAX 0.10 remembers how it converted a shared array, even if the precision changes.
        return cls(*(np.zeros(LOGGED_STREAMS, dtype) for dtype in (int, int, int, int, complex)))

    def with_entry(self, recipe: Recipe, n_rows: Count, digest: Array | complex) -> "Log":
        stream, *entry = *recipe, n_rows, digest
        xp = namespace(stream, *entry, *self)
        log = padded(self, int(stream) + 1) if xp is np else self
        here = np.arange(len(log.n_bits)) == stream
        return Log(*(xp.where(here, new, old) for new, old in zip(entry, log, strict=True)))

    def recipe(self, stream: Count) -> Recipe:
        columns = self.n_bits, self.degree, self.code
        return Recipe(stream, *(looked_up(column, stream, 0) for column in columns)).typed()


class Plan(NamedTuple):
    """The next task and the accounts."""

    log: Log
    status: Count = RUNNING
    task: Count = ROUND
    n_rows: Count = 0
    n_bits: Count = 0
    degree: Count = 0
    code: Count = FIRST_STREAM
    """These three are those of the next fold's recipe."""
    block_bits: Count = 0
    """log2 of the rows in each block of a sample."""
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
    last_degree: Count = 0
    residual: Real = math.nan
    certified_terms: Real = 0.0
    cutoff: Real = math.nan

    @property
    def recipe(self) -> Recipe:
        return Recipe(self.stream, self.n_bits, self.degree, self.code).typed()


class Demand(NamedTuple):
    """The fold that the slices of the highest degree want, and how many slices it serves."""

    n_slices: Count = 0
    n_bits: Count = 0
    degree: Count = 0

    @classmethod
    def of(cls, wanted: Array, degree: Count = 0) -> "Demand":
        highest, wanted = _highest_degree(wanted, degree), served(wanted, degree)
        return cls((wanted > 0).sum(dtype=np.int32), wanted.max(initial=0), highest)


def _highest_degree(wanted: Array, degree: Count) -> Array:
    return namespace(wanted).where(wanted > 0, degree, np.int32(0)).max(initial=0)


def served(wanted: Array, degree: Count) -> Array:
    """`wanted` for the slices of the highest degree, and for others that need no more bins."""
    xp, leading = namespace(wanted), degree == _highest_degree(wanted, degree)
    return xp.where(wanted <= xp.where(leading, wanted, 0).max(initial=0), wanted, 0)
