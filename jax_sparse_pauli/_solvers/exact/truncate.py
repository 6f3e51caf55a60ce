"""The best approximation of one matrix: the exact transform, cut."""

import math

import numpy as np

from ..._algebra.arrays import Array, Real, namespace
from ..._algebra.indexing import scatter_add
from ..._backend import control
from ..._backend.tables import compacted, fitted
from ..._sources.source import Source, TooLargeError
from ..outcome import Goal, Outcome, Status
from ..tolerance import Tolerance
from .candidates import Candidates, find_candidates
from .choice import Choice, choose, may_need_rounding, rounding_level, surely_dropped
from .difference import largest_difference
from .threshold import as_terms
from .tiles import MatrixTiles

_FIRST_ROOM = 2**20
"""So many candidates take some tens of MiB. An answer of more terms takes a second pass."""
_GROWTH = 8


def _attempt(
    tiles: MatrixTiles, tolerance: Tolerance, goal: Goal, most: int, least: Real
) -> tuple[Candidates, Choice]:
    """The best choice of up to `most` terms. One more candidate shows what comes after them."""
    source = tiles.source
    found = find_candidates(tiles, tolerance, most + 1, least)
    facts = tolerance, source.dtype, source.n_qubits
    return found, choose(found.pieces[0].weight, found.rest, least, *facts, goal.rtol, most)


def _in_one_pass(tiles: MatrixTiles, tolerance: Tolerance, goal: Goal) -> tuple[Candidates, Choice]:
    return _attempt(tiles, tolerance, goal, min(goal.largest or 0, 4**tiles.source.n_qubits), 0.0)


def _floors(tiles: MatrixTiles, tolerance: Tolerance, rtol: float | None) -> list[Real]:
    """Falling sizes, up to which weights are first left out of the candidates."""
    source, location, size = tiles.source, tiles.location, 1 << tiles.source.n_qubits
    floors = [rounding_level(tolerance, source.n_qubits)]
    if rtol is not None and tiles.count:
        norm = location.fetch(location.run(type(tiles.slices).rough_norm, tiles.slices))
        spare = surely_dropped(rtol, float(norm) / math.sqrt(size), tiles.count * size)
        floors = [spare, *floors] if floors[0] < spare < math.inf else floors
    return floors + [0.0] * may_need_rounding(rtol, source.dtype, source.n_qubits)


def _with_growing_room(
    tiles: MatrixTiles, tolerance: Tolerance, goal: Goal
) -> tuple[Candidates, Choice]:
    """How many terms `rtol` takes shows only at the end, so a pass may have to be repeated."""
    rtol, floors = goal.rtol, _floors(tiles, tolerance, goal.rtol)
    wanted, fitting = goal.largest or math.inf, max(goal.most_terms(tiles.source.n_qubits), 1)
    most = int(min(wanted, fitting, math.inf if rtol is None else _FIRST_ROOM))
    while True:
        found, choice = _attempt(tiles, tolerance, goal, most, floors[0])
        if choice.status[0] == Status.TOO_NOISY and len(floors) > 1:
            floors = floors[1:]
            continue
        if not choice.crowded[0] or most == wanted:
            return found, choice
        # No other term is over the cut-off, so at least this many more are needed.
        residual, norm = choice.residual[0] / choice.cutoff[0], choice.norm[0] / choice.cutoff[0]
        needed = most + max(residual**2 - ((rtol or 0) * norm) ** 2, 1)
        if most == fitting or min(needed, wanted) > fitting:
            return found, choice._replace(status=np.array([Status.MEMORY_LIMIT.value]))
        most = int(min(wanted, fitting, max(_GROWTH * most, 2 * needed)))


def _peak(tiles: MatrixTiles, found: Candidates, choice: Choice, rounding: Real) -> Array:
    """No entry of a slice is off by more than its 1-norm, which will do for mere rounding."""
    xp, bounds = namespace(found.one_norms), found.one_norms
    enough = (choice.residual <= rounding * choice.norm)[0] & (tiles.count > tiles.step)
    peak = largest_difference(tiles, found.pieces[0], xp.where(enough, 0, bounds))
    return xp.where(enough, bounds.max(initial=0), peak)


@np.errstate(all="ignore")
def truncate_exact(source: Source, goal: Goal) -> Outcome:
    tiles, n_qubits = MatrixTiles(source, goal.max_bytes, 0, goal.largest or 1), source.n_qubits
    tolerance = Tolerance.of(source.dtype, control.real_dtype(), None).seeing(tiles.peak)
    found, choice = control.by_way(_with_growing_room, _in_one_pass)(tiles, tolerance, goal)
    xp, (held,), status = control.table_namespace(), found.pieces, choice.status[0]
    one_norms = found.one_norms + scatter_add(held.slice, choice.errors, len(found.one_norms))
    kept = compacted(held._replace(weight=choice.weights), choice.weights != 0, len(held.z))
    kept = fitted(kept, control.length(len(kept.z), goal.largest or 0))
    found = found._replace(pieces=(kept,), one_norms=one_norms)
    offsets = xp.where(kept.weight != 0, tiles.occupied()[kept.slice], 0)
    detail = None
    if control.by_way(status == Status.MEMORY_LIMIT.value, False):
        error = TooLargeError(f"Holding more than {goal.most_terms(n_qubits):,} terms")
        remedy = "lower largest" if goal.rtol is None else "rtol"
        detail = error.explain(goal.max_bytes, f"Raise max_bytes, or {remedy}.")
    return Outcome(
        terms=as_terms(offsets, kept.z, kept.weight, n_qubits, tiles.transposed),
        status=xp.where(xp.isfinite(tolerance.scale), status, Status.NON_FINITE.value),
        residual=choice.residual[0],
        certified_terms=math.inf,
        rows=1 << n_qubits,
        exact=True,
        detail=detail,
        cutoff=choice.cutoff[0],
        peak=_peak(tiles, found, choice, tolerance.rounding),
        norm=choice.norm[0],
        one_norm=one_norms.sum(),
    )
