"""The terms of one matrix, by the exact transform."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ..._algebra.arrays import Array, Count, Flag, Real, modulus, namespace, norm, ratio
from ..._backend import control
from ..._sources.source import Dropped, Slices, Source
from ..outcome import Goal, Outcome, Packed, Status
from ..solver import solve
from ..tolerance import Tolerance, reaches
from .found import Job, TermList, TermTable
from .threshold import kept_weights, nonzero_slices, sums_of_squares
from .tiles import MatrixTiles, read_tile

_NO_KEY = np.zeros(2, np.uint32)
_tolerance_of = functools.lru_cache(maxsize=16)(Tolerance.of)


class State(NamedTuple):
    start: Count
    """How many of the occupied slices have been read."""
    found: Any
    """A `TermList` or a `TermTable`."""
    dropped: Dropped
    """What was under the threshold."""


class ExactSolver:
    """Each step transforms one tile, and adds its terms to those found."""

    def __init__(self, source: Source, goal: Goal) -> None:
        tiles = MatrixTiles(source, goal.max_bytes, goal.atol or 0, goal.max_terms or 1)
        # Only now is the dtype of a Python rule known.
        tolerance = _tolerance_of(source.dtype, control.real_dtype(), goal.atol).seeing(tiles.peak)
        self.tiles, self._job = tiles, Job(tiles, goal, tolerance, source.n_qubits)
        self._store: Any = control.by_way(TermList, TermTable)
        self._tile = tiles.ahead(functools.partial(_terms_of_tile, self._job, self._store))

    def init(self, key: Array) -> State:
        return State(0, self._store.empty(self._job), self._job.tiles.slices.skipped)

    def step(self, state: State) -> State:
        job = self._job
        terms, count, dropped = self._tile(state.start)
        found = state.found.add(job, terms, count)
        return State(state.start + job.tiles.step, found, state.dropped.merged(dropped))

    def terminate(self, state: State) -> Flag:
        return state.found.stops() or state.start >= self._job.tiles.count

    def outcome(self, state: State) -> Outcome:
        job = self._job
        finished, tolerance = state.start >= job.tiles.count, job.tolerance
        terms, status, residual, detail = state.found.ending(job, state.dropped.norm, finished)
        cutoff = tolerance.term if tolerance.has_tail else tolerance.cutoff()
        peak = control.select(status == Status.OK.value, state.dropped.peak, math.nan)
        figures = terms, status, residual, math.inf, 1 << job.n_qubits
        return Outcome(*figures, exact=True, detail=detail, cutoff=cutoff, peak=peak)


def decode_exact(source: Source, goal: Goal) -> Outcome:
    return solve(ExactSolver(source, goal), _NO_KEY)


def _terms_of_tile(job: Job, store: Any, start: Count) -> tuple[Packed, Count, Dropped]:
    """A tile's terms, their number in JAX, and the rest."""
    tiles = job.tiles
    offsets, kept, count, dropped = tiles.location.run(
        _transform, tiles.slices, tiles.offsets, start, job.tolerance, step=tiles.step
    )
    return store.listed(job, offsets, kept, count), count, tiles.location.fetch(dropped)


def _transform(
    slices: Slices, offsets: Array, start: Count, tolerance: Tolerance, *, step: int
) -> tuple[Array, Array, Count, Dropped]:
    offsets, table = read_tile(slices, offsets, start, step=step)
    if namespace(table) is not np:
        kept, norms, peaks = kept_weights(table, tolerance)
        return offsets, kept, (kept != 0).sum(), Dropped(norm(norms), peaks.max())
    # A table on the host can shrink to the slices that may hold a term.
    wanted, skipped = _may_hold_terms(table, tolerance.atol)
    if len(wanted) < len(table):
        offsets, table = offsets.take(wanted), table.take(wanted, axis=0)
    if not len(table):
        return offsets, table, 0, skipped
    kept, norms, peaks = kept_weights(table, tolerance)
    return offsets, kept, 0, skipped.merged(Dropped(np.hypot.reduce(norms), peaks.max()))


def _may_hold_terms(table: Array, atol: Real | None) -> tuple[Array, Dropped]:
    """The places of those slices, and what the others hold."""
    if atol is None:
        return nonzero_slices(table), Dropped()
    # No coefficient exceeds the root mean square of its slice.
    sizes = modulus(table)
    peaks = sizes.max(axis=1)
    bounds = peaks * np.sqrt(sums_of_squares(ratio(sizes, peaks[:, None])) / table.shape[1])
    wanted = reaches(bounds, atol)
    others = Dropped(float(norm(bounds[~wanted])), peaks[~wanted].max(initial=0))
    return wanted.nonzero()[0], others
