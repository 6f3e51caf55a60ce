"""What an approximation keeps from one step to the next."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, UInt32

from ..._algebra.arrays import Array, Count, Flag, Real, namespace
from ..._backend import control
from ..queries.reader import Survey
from ..terms import Terms
from .sketch import Sketch

RUNNING = -1


class Growth(NamedTuple):
    """How the next growth is to go, by what the last one found."""

    n_bits: Count
    """log2 of the rows in a fold."""
    seed_bits: Count
    """log2 of the bins in a search for seeds."""
    seeks_seeds: Flag = True
    n_steps: Count = 0
    stalled: Flag = False
    """Whether the last one added few terms, and hardly lowered the error."""
    settled: Flag = False
    """Whether the `largest` terms have stopped changing."""


class Estimate(NamedTuple):
    """What the latest sample says."""

    error: Real = np.inf
    """Of all terms held."""
    spread: Real = 0.0
    """The standard deviation of a row's squared error, over its mean."""
    cut_spread: Real = 0.0
    """The same for the cut that was kept."""
    n_rows: Real = 1.0
    failures: Count = 0
    """The checks that these terms have failed."""


class Measurement(NamedTuple):
    """Of the terms that were kept. Errors are root mean squares over rows."""

    by_slice: Float[Array, "slices"]
    witness: UInt32[Array, "words"]
    """The row with the largest error."""
    n_kept: Count = 0
    residual: Real = np.nan
    norm: Real = np.nan
    peak: Real = np.nan
    bound: Real = np.nan
    """The upper bound on `residual`."""


class State(NamedTuple):
    key: Array
    stream: Count
    """The first unused stream of the key."""
    survey: Survey
    sketch: Sketch
    terms: Terms
    """All that are significant, the largest first. The answer is the first few."""
    growth: Growth
    measurement: Measurement
    estimate: Estimate = Estimate()
    n_checks: Count = 0
    status: Count = RUNNING

    @property
    def unit(self) -> Real:
        """The largest entry so far, in units of which squares neither overflow nor underflow."""
        scale = self.survey.tolerance.scale
        return namespace(scale).where(scale > 0, scale, 1)[()]

    @property
    def rounding(self) -> Real:
        """The size up to which a term may be rounding."""
        return self.survey.tolerance.rounding * self.survey.tolerance.scale

    @property
    def longest(self) -> Count:
        """The terms in the largest slice."""
        return self.terms.largest_slice(len(self.survey.x))

    def with_scale_of(self, earlier: "State") -> "State":
        """A huge entry in a rare row, such as a penalty, says nothing of the others' rounding."""
        tolerance = self.survey.tolerance._replace(scale=earlier.survey.tolerance.scale)
        return self._replace(survey=self.survey._replace(tolerance=tolerance))

    def stop(self, condition: Flag, status: Count) -> "State":
        """The first reason to stop is the one that is kept."""
        first = condition & (self.status == RUNNING)
        return self._replace(status=control.select(first, 1 * status, self.status))

    def next_stream(self) -> tuple["State", Count]:
        return self._replace(stream=self.stream + 1), self.stream
