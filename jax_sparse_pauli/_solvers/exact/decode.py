"""The two loops over the tiles: a Python one that gathers terms, and a `lax` one for tracing."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from ..._algebra.arrays import Array, Count, Real, in_transformation, norm, parts_of
from ..._algebra.indexing import ABSENT
from ..._backend import control
from ..._backend.location import Location, location_of
from ..._backend.tables import joined, taken
from ..._sources.source import Slices, Source, TooLargeError
from ..advice import advise_above_typical, advise_largest, advise_precision
from ..outcome import Goal, Outcome, Packed, Status, empty_outcome
from ..tolerance import Tolerance, reaches
from .sift import extract, is_imprecise, read_tile, sift
from .tiles import each_tile, finite_peak, read_whole, slices_per_tile

_SPARE_TERMS = 2**16
"""Past `max_terms`, the largest are picked once this many more have gathered."""
_ENTRIES_FOR_ADVICE = 2**24
"""How far to go on after `max_terms` is exceeded, in the hope of advising an `atol`."""


def decode_exact(source: Source, goal: Goal) -> Outcome:
    run = location_of(source)
    whole, n_qubits = read_whole(run, goal.max_bytes, goal.atol or 0), run.source.n_qubits
    peak = finite_peak(run, whole) if not in_transformation() else whole.peak()
    tolerance = Tolerance.of(source.dtype, control.real_dtype(), goal.atol).seeing(peak)
    imprecise = is_imprecise(tolerance, n_qubits)
    if in_transformation():
        outcome = _fill(run, goal, whole, tolerance)
    else:
        outcome = (
            empty_outcome(n_qubits, Status.OK)
            if imprecise
            else _gather(run, goal, whole, tolerance)
        )
    status = control.select(imprecise, Status.IMPRECISE.value, outcome.status)
    outcome = outcome._replace(status=status, cutoff=tolerance.cutoff(), certified_terms=math.inf)
    return outcome._replace(rows=1 << n_qubits, exact=True)


def _largest(pieces: list[Packed], count: int) -> tuple[Packed, Real]:
    """The `count` largest terms in their order, and the 2-norm of the others."""
    terms = joined(*pieces)
    order = np.argsort(-np.abs(terms.coeffs), kind="stable")
    return taken(terms, np.sort(order[:count])), norm(terms.coeffs[order[count:]])


def _loud(offsets: Array, table: Array, atol: float | None) -> tuple[Array, Array, float]:
    """A host tile without the slices that can hold no term, and the 2-norm of those."""
    if atol is None:
        loud, lost = (parts_of(table).reshape(len(table), -1) != 0).any(axis=1), 0.0
    else:
        # No coefficient exceeds the 2-norm of its slice.
        norms = norm(table, axis=1) / math.sqrt(table.shape[1])
        lost = float(norm(norms[~(loud := reaches(norms, atol))]))
    return (offsets, table, lost) if loud.all() else (offsets[loud], table[loud], lost)


def _gather(run: Location, goal: Goal, whole: Slices, tolerance: Tolerance) -> Outcome:
    source, max_terms = run.source, goal.max_terms
    nothing, most = empty_outcome(source.n_qubits, Status.OK), goal.most_terms(source.n_qubits)
    if tolerance.too_fine:
        return nothing._replace(status=Status.TOO_NOISY, detail=advise_precision(tolerance))

    def work(offsets: Array, table: Array) -> tuple[Packed, Real, int]:
        quiet, size = 0.0, table.size
        if source.on_host:
            offsets, table, quiet = _loud(offsets, table, goal.atol)
            if not len(table):
                return nothing.terms, quiet, size
        kept, report = run.run(sift, table, tolerance)
        count, lost = run.fetch(report)
        length = min(run.capacity(count), size)
        terms = run.run(extract, offsets, kept, length=length, transposed=source.transposed)
        terms = terms if source.on_host else taken(run.fetch(terms), slice(count))
        return terms, math.hypot(quiet, lost), size

    pieces, residual = [nothing.terms], whole.skipped
    held, total, patience = 0, 0, _ENTRIES_FOR_ADVICE
    for terms, lost, size in each_tile(run, whole, goal.max_bytes, work):
        if patience < 0:
            terms = _largest(pieces, max_terms or 0)[0]
            return Outcome(terms, Status.TOO_MANY_TERMS, detail=f"It has over {total:,}.")
        patience -= size if total > (max_terms or total) else 0
        pieces.append(terms)
        held, total = held + len(terms.x), total + len(terms.x)
        residual = math.hypot(residual, lost)
        if max_terms is not None and held > 2 * max_terms + _SPARE_TERMS:
            largest, lost = _largest(pieces, held := max_terms + 1)
            pieces, residual = [largest], math.hypot(residual, lost)
        if min(held, max_terms or held) > most:
            limit = TooLargeError(f"Holding more than {most:,} terms").explain(goal.max_bytes)
            detail = f"{limit} {advise_above_typical(terms.coeffs, float(tolerance.scale))}".strip()
            return nothing._replace(status=Status.MEMORY_LIMIT, detail=detail)
    if max_terms is None or total <= max_terms:
        return Outcome(pieces[1] if len(pieces) == 2 else joined(*pieces), Status.OK, residual)
    detail = f"It has {total:,}. {advise_largest(joined(*pieces).coeffs, max_terms)}".strip()
    terms, lost = _largest(pieces, max_terms)
    return Outcome(terms, Status.TOO_MANY_TERMS, math.hypot(residual, lost), detail=detail)


def _fill(run: Location, goal: Goal, whole: Slices, tolerance: Tolerance) -> Outcome:
    assert goal.max_terms is not None
    source, room, (offsets, n_offsets) = run.source, goal.max_terms, whole.occupied()
    size = slices_per_tile(source, n_offsets if isinstance(n_offsets, int) else room)
    length = min(room, size << source.n_qubits)

    def add_tile(tile: Count, loop: tuple[Packed, Real, Count]) -> tuple[Packed, Real, Count]:
        found, residual, total = loop
        some, table = read_tile(whole, offsets, tile * size, size=size)
        kept, (count, lost) = sift(table, tolerance)
        new = extract(some, kept, length=length, transposed=source.transposed)
        place = jnp.where(jnp.arange(length) < count, total + jnp.arange(length), ABSENT)
        found = jax.tree.map(lambda old, part: old.at[place].set(part, mode="drop"), found, new)
        return found, jnp.hypot(residual, lost), jnp.minimum(total + count, room + 1)

    words, coeffs = jnp.zeros((room, 1), np.uint32), jnp.zeros(room, complex)
    loop = Packed(words, words, coeffs), coeffs.real[0], jnp.zeros((), int)
    terms, residual, total = jax.lax.fori_loop(0, (n_offsets + size - 1) // size, add_tile, loop)
    status = jnp.where(total > room, Status.TOO_MANY_TERMS.value, Status.OK.value)
    status = jnp.where(jnp.isfinite(tolerance.scale), status, Status.NON_FINITE.value)
    return Outcome(terms, status, residual)
