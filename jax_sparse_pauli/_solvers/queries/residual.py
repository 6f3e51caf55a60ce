"""The request for the residual: by how much the entries of some rows differ from the terms."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Inexact, Int, UInt32

from ..._algebra import action
from ..._algebra.arrays import Array, Count, Real, is_complex, larger_part, namespace
from ..._algebra.indexing import ABSENT
from ..._backend import control
from ..._backend.tables import fitted, narrowed, padded, taken
from ..._sources.source import Block
from ..outcome import Packed
from ..terms import Terms
from . import prediction
from .prediction import Group
from .reader import Chunk, Queries, Reader, Survey
from .reductions import maxima_and_sums, peak_of
from .slices import add_block

TABLES_PER_BLOCK = 6
"""The room for a block's transform, in tables of its entries. Less measures half as fast."""


class Entry(NamedTuple):
    """An entry of the matrix. It is kept as it was read, since later terms may explain it."""

    row: UInt32[Array, "words"]
    slice: Count
    value: Array
    excess: Real
    """By how much its residual passed the limit."""


class Residual(NamedTuple):
    """Of each slice, over the rows compared so far."""

    peak: Float[Array, "slices"]
    norm: Float[Array, "slices"]
    hits: Int[Array, "slices"]
    """The rows in which it passed its limit."""
    n_rows: Count
    worst: Entry
    correlations: Inexact[Array, "terms"] | None
    """If asked for, the sum over the rows of the residual times each term's character."""

    @property
    def rms(self) -> Float[Array, "slices"]:
        xp = namespace(self.norm)
        return self.norm / xp.sqrt(xp.maximum(self.n_rows, 1.0))

    def merged(self, other: "Residual") -> "Residual":
        """With the rows of `other`, which may know more slices, and has the worst entry of both."""
        xp, (peak, norm, hits) = namespace(self.peak), padded(self[:3], len(other.peak))
        sums, more = self.correlations, other.correlations
        return Residual(
            xp.maximum(peak, other.peak),
            xp.hypot(norm, other.norm),
            hits + other.hits,
            self.n_rows + other.n_rows,
            other.worst,
            None if sums is None or more is None else sums + fitted(more, len(sums)),
        )


def with_terms(reader: Reader, survey: Survey, given: Packed) -> tuple[Survey, Terms]:
    """The survey with the slices of some terms, and those terms in the reader's dtype."""
    weights = action.to_weights(*given, reader.source.transposed)
    weights = (weights if reader.dtype.kind == "c" else weights.real).astype(reader.dtype)
    survey, numbers = reader.with_slices(survey, Block(given.x, weights[:, None]))
    terms = Terms(namespace(numbers).where(numbers == ABSENT, 0, numbers), given.z, weights)
    return survey, taken(terms, narrowed(weights != 0))


def no_entry(reader: Reader, survey: Survey) -> Entry:
    row, value = np.zeros(survey.x.shape[1], np.uint32), np.zeros((), reader.dtype)
    return Entry(row, np.int32(ABSENT), value, reader.real.type(0))


def no_residual(reader: Reader, survey: Survey, correlate: Terms | None = None) -> Residual:
    xp = control.table_namespace()
    sizes, hits = (xp.zeros(len(survey.x), dtype) for dtype in (reader.real, np.int32))
    sums = None if correlate is None else xp.zeros_like(correlate.weight)
    return Residual(sizes, sizes, hits, 0, no_entry(reader, survey), sums)


def _compare(
    block: Block,
    numbers: Int[Array, "slots"],
    rows: UInt32[Array, "rows words"],
    asked: Bool[Array, "rows"],
    groups: list[Group],
    limits: Float[Array, "slices"],
    unit: Real,
    *,
    block_bits: int,
    correlate: bool,
) -> tuple[list[Array], Array | None, tuple[Array, Array]]:
    """The figures of each slice in one chunk, the correlations, and the tables that give them.

    The limits are squares of multiples of `unit`, and so are the residual's peak and its sum.
    """
    xp, shape = namespace(rows), (len(limits), len(rows))
    origins = xp.where(numbers < len(limits), numbers * len(rows), ABSENT)
    empty = xp.zeros(len(limits) * len(rows), groups[0].weight.dtype)
    table = add_block(empty, origins, block).reshape(shape)
    residual = xp.where(asked, prediction.residual(table, groups, rows, block_bits), 0)
    power = (residual.real / unit) ** 2
    power = power + (residual.imag / unit) ** 2 if is_complex(residual) else power
    figures = maxima_and_sums([larger_part(table), power], [power, power > limits[:, None]], (1,))
    sums = prediction.correlations(residual, groups, rows) if correlate else None
    return figures, sums, (table, power)


def _worst_entry(table: Array, power: Array, number: Count) -> tuple[Count, Array]:
    """The place and the value of the entry with the largest residual in one slice."""
    return (place := power[number].argmax()), table[number, place]


def read_residual(
    reader: Reader,
    survey: Survey,
    queries: Queries,
    terms: Terms,
    limits: Float[Array, "slices"],
    so_far: Residual,
    block_bits: int = 0,
) -> tuple[Survey, Residual]:
    """`so_far` with more rows, which come in blocks of 2^block_bits."""
    location, xp = reader.location, control.table_namespace()
    terms = terms._replace(weight=terms.weight.astype(xp.result_type(terms.weight, reader.dtype)))
    groups, heaviest = prediction.grouped(terms, location), peak_of(terms.weight)
    how = {"block_bits": block_bits, "correlate": so_far.correlations is not None}

    def absorb(totals: tuple[Residual, Real], chunk: Chunk) -> tuple[Residual, Real]:
        (before, scale), tolerance = totals, chunk.survey.tolerance
        if not len(chunk.survey.x):
            return before._replace(n_rows=before.n_rows + chunk.n_asked), scale
        # In this unit, squares neither overflow nor underflow.
        unit = xp.maximum(xp.maximum(tolerance.scale, heaviest), xp.finfo(reader.real).tiny)
        allowed = xp.maximum(padded(limits, len(chunk.survey.x)), tolerance.entry)
        known = chunk.rows, xp.arange(len(chunk.rows)) < chunk.n_asked, groups
        figures, sums, tables = location.run(
            _compare, chunk.block, chunk.numbers, *known, (allowed / unit) ** 2, unit, **how
        )
        (largest, peak, power, hits), sums = location.fetch((figures, sums))
        peak, norm = unit * xp.sqrt(peak), unit * xp.sqrt(power)
        excess = (peak - allowed)[number := (peak - allowed).argmax().astype(np.int32)]

        def new_worst() -> Entry:
            place, value = location.fetch(location.run(_worst_entry, *tables, number))
            return Entry(chunk.rows[place], number, value, excess)

        # With noise, every slice is over its limit somewhere.
        worse = tolerance.atol is None and excess > before.worst.excess
        worst = control.cond(worse, new_worst, lambda: before.worst)
        after = before.merged(Residual(peak, norm, hits, chunk.n_asked, worst, sums))
        return after, xp.maximum(scale, largest.max())

    queries = queries._replace(
        multiple=1 << block_bits, tables=TABLES_PER_BLOCK if block_bits else 1
    )
    survey, (residual, scale) = reader.read(survey, queries, absorb, (so_far, reader.real.type(0)))
    # Entries show their size only now that their repeats have added up.
    return survey.seeing(scale), residual
