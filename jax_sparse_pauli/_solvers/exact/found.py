"""The terms that the exact transform has found so far, and what happens when they are too many.

An ordinary call holds a `TermList`, and a traced one a `TermTable`. They have the same methods.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from ..._algebra.arrays import Array, Count, Real, norm
from ..._algebra.indexing import ABSENT
from ..._backend.tables import each, joined, taken
from ..._sources.source import TooLargeError
from ..advice import advise_above_typical, advise_largest, advise_precision
from ..outcome import ADVICE, Goal, Packed, Status, no_strings
from ..tolerance import Tolerance
from .threshold import is_imprecise, list_terms
from .tiles import MatrixTiles, rounded_length

_SPARE_TERMS = 2**16
"""Past `max_terms`, the largest are picked once this many more have gathered."""
_ENTRIES_FOR_ADVICE = 2**24
"""How far to go on after `max_terms` is exceeded, in the hope of advising an `atol`."""
Ending = tuple[Packed, Count, Real, str | None]
"""The terms, the status, the residual, and figures for the message."""


class Job(NamedTuple):
    """What stays the same from tile to tile."""

    tiles: MatrixTiles
    goal: Goal
    tolerance: Tolerance
    n_qubits: int


class TermList(NamedTuple):
    """NumPy pieces. Past `max_terms` only the largest are held."""

    pieces: tuple[Packed, ...] = ()
    held: int = 0
    total: int = 0
    cut_norm: float = 0.0
    """The 2-norm of the terms that are no longer held."""
    overrun: int = 0
    """The entries that were read after `total` passed `max_terms`."""
    status: Status = Status.OK
    """Any other is a reason to read no further."""

    @classmethod
    def empty(cls, job: Job) -> "TermList":
        if is_imprecise(job.tolerance, job.n_qubits):
            return cls(status=Status.IMPRECISE)
        return cls(status=Status.TOO_NOISY) if job.tolerance.too_fine else cls()

    @staticmethod
    def listed(job: Job, offsets: Array, kept: Array, count: Count) -> Packed:
        """The `count` terms of a tile."""
        location, transposed = job.tiles.location, job.tiles.transposed
        if isinstance(kept, np.ndarray):
            return list_terms(offsets, kept, transposed=transposed)
        count = int(location.fetch(count))
        length = min(rounded_length(count), kept.size)
        terms = location.run(list_terms, offsets, kept, transposed=transposed, length=length)
        return taken(location.fetch(terms), slice(count))

    def add(self, job: Job, terms: Packed, count: Count) -> "TermList":
        limit, count = job.goal.max_terms or math.inf, len(terms.coeffs)
        overrun = self.overrun + (job.tiles.step << job.n_qubits) * (self.total > limit)
        pieces = (*self.pieces, terms) if count else self.pieces
        found = TermList(pieces, self.held + count, self.total + count, self.cut_norm, overrun)
        if found.held > 2 * limit + _SPARE_TERMS:
            found = found._largest(int(limit) + 1)
        if min(found.held, limit) > job.goal.most_terms(job.n_qubits):
            return found._replace(status=Status.MEMORY_LIMIT)
        if overrun > _ENTRIES_FOR_ADVICE:
            return found._replace(status=Status.TOO_MANY_TERMS)
        return found

    def _largest(self, count: int) -> "TermList":
        terms = joined(*self.pieces)
        order = np.argsort(-np.abs(terms.coeffs), kind="stable")
        cut_norm = math.hypot(self.cut_norm, norm(terms.coeffs[order[count:]]))
        largest = taken(terms, np.sort(order[:count]))
        return self._replace(pieces=(largest,), held=count, cut_norm=cut_norm)

    def stops(self) -> bool:
        return self.status is not Status.OK

    def ending(self, job: Job, residual: float, finished: bool) -> Ending:
        limit, pieces = job.goal.max_terms, self.pieces or (no_strings(job.n_qubits),)
        if self.status not in (Status.OK, Status.TOO_MANY_TERMS):
            return no_strings(job.n_qubits), self.status, math.nan, self._advice(job)
        terms = pieces[0] if len(pieces) == 1 else joined(*pieces)
        if limit is None or self.total <= limit:
            return terms, Status.OK, residual, None
        largest = self._largest(limit)
        if finished:
            residual = math.hypot(residual, largest.cut_norm)
            detail = f"It has {self.total:,}. {advise_largest(terms.coeffs, limit)}"
        else:
            residual, detail = math.nan, f"It has over {self.total:,}. Raise max_terms."
        return largest.pieces[0], Status.TOO_MANY_TERMS, residual, detail

    def _advice(self, job: Job) -> str | None:
        if self.status is not Status.MEMORY_LIMIT:
            return advise_precision(job.tolerance) if self.status is Status.TOO_NOISY else None
        limit = TooLargeError(f"Holding more than {job.goal.most_terms(job.n_qubits):,} terms")
        advice = advise_above_typical(self.pieces[-1].coeffs, float(job.tolerance.scale))
        return limit.explain(job.goal.max_bytes, advice or ADVICE[self.status])


class TermTable(NamedTuple):
    """The first `max_terms` terms in JAX, and zeros after them."""

    terms: Packed
    total: Count
    """It counts up to one more than there is room for."""

    @classmethod
    def empty(cls, job: Job) -> "TermTable":
        room = job.goal.max_terms or 0
        words = jnp.zeros((room, 1), np.uint32)
        return cls(Packed(words, words, jnp.zeros(room, complex)), 0)

    @staticmethod
    def listed(job: Job, offsets: Array, kept: Array, count: Count) -> Packed:
        length = min(job.goal.max_terms or 0, kept.size)
        return list_terms(offsets, kept, transposed=job.tiles.transposed, length=length)

    def add(self, job: Job, terms: Packed, count: Count) -> "TermTable":
        number = jnp.arange(len(terms.coeffs))
        place = jnp.where(number < count, self.total + number, ABSENT)
        # Adding to zeros, since setting complex doubles is a serial loop on a GPU.
        table = each(lambda old, new: old.at[place].add(new, mode="drop"), self.terms, terms)
        return TermTable(table, jnp.minimum(self.total + count, len(table.coeffs) + 1))

    def stops(self) -> bool:
        """Never, since a loop of fixed count spares an accelerator a stop after each tile."""
        return False

    def ending(self, job: Job, residual: Array, finished: Array) -> Ending:
        failures = {
            Status.IMPRECISE.value: is_imprecise(job.tolerance, job.n_qubits),
            Status.NON_FINITE.value: ~jnp.isfinite(job.tolerance.scale),
            Status.TOO_MANY_TERMS.value: self.total > len(self.terms.coeffs),
        }
        return self.terms, jnp.select([*failures.values()], [*failures]), residual, None
