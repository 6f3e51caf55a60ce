"""The request for the residual: by how much the entries of some rows differ from the terms."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Inexact, Int, UInt32

from ..._algebra.arrays import Array, Count, Real, is_complex, largest_part, namespace
from ..._algebra.indexing import ABSENT
from ..._backend import control
from ..._backend.tables import fitted, padded
from ..._sources.source import Block
from ..terms import Terms
from . import prediction
from .prediction import Group
from .reader import Chunk, Queries, Reader, Survey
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
        """With the rows of `other`, which may know more slices."""
        xp, (peak, norm, hits) = namespace(self.peak), padded(self[:3], len(other.peak))
        sums, more = self.correlations, other.correlations
        return Residual(
            xp.maximum(peak, other.peak),
            xp.hypot(norm, other.norm),
            hits + other.hits,
            self.n_rows + other.n_rows,
            control.select(other.worst.excess > self.worst.excess, other.worst, self.worst),
            None if sums is None or more is None else sums + fitted(more, len(sums)),
        )


def no_entry(reader: Reader, survey: Survey) -> Entry:
    row, value = np.zeros(survey.x.shape[1], np.uint32), np.zeros((), reader.dtype)
    return Entry(row, np.int32(ABSENT), value, reader.real.type(-np.inf))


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
    scale: Real,
    *,
    block_bits: int,
    correlate: bool,
) -> tuple[Residual, Real]:
    """The residual of one chunk, and its largest entry now that repeats have added up."""
    xp, shape = namespace(rows), (len(limits), len(rows))
    origins = xp.where(numbers < len(limits), numbers * len(rows), ABSENT)
    empty = xp.zeros(len(limits) * len(rows), groups[0].weight.dtype)
    table = add_block(empty, origins, block).reshape(shape)
    residual = xp.where(asked, prediction.residual(table, groups, rows, block_bits), 0)

    # In this unit, squares neither overflow nor underflow.
    unit = xp.maximum(scale, largest := largest_part(table))
    unit = xp.where(unit > 0, unit, 1)
    power = (residual.real / unit) ** 2
    power = power + (residual.imag / unit) ** 2 if is_complex(residual) else power
    peak, norm = (unit * xp.sqrt(part) for part in (power.max(axis=1), power.sum(axis=1)))
    hits = (power > (limits[:, None] / unit) ** 2).sum(axis=1, dtype=np.int32)

    number = (excess := peak - limits).argmax().astype(np.int32)
    row = power[number].argmax()
    worst = Entry(rows[row], number, table[number, row], excess[number])
    sums = prediction.correlations(residual, groups, rows) if correlate else None
    return Residual(peak, norm, hits, asked.sum(dtype=np.int32), worst, sums), largest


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
    groups, heaviest = prediction.grouped(terms, location), largest_part(terms.weight)
    how = {"block_bits": block_bits, "correlate": so_far.correlations is not None}

    def absorb(totals: tuple[Residual, Real], chunk: Chunk) -> tuple[Residual, Real]:
        if not len(chunk.survey.x):
            return totals[0]._replace(n_rows=totals[0].n_rows + chunk.n_asked), totals[1]
        asked = xp.arange(len(chunk.rows)) < chunk.n_asked
        scale = xp.maximum(chunk.survey.tolerance.scale, heaviest)
        allowed = xp.maximum(padded(limits, len(chunk.survey.x)), chunk.survey.tolerance.entry)
        known = chunk.rows, asked, groups, allowed, scale
        some, largest = location.fetch(
            location.run(_compare, chunk.block, chunk.numbers, *known, **how)
        )
        return totals[0].merged(some), xp.maximum(totals[1], largest)

    multiple = max(queries.multiple, 1 << block_bits)
    queries = queries._replace(multiple=multiple, tables=TABLES_PER_BLOCK if block_bits else 1)
    survey, (residual, largest) = reader.read(
        survey, queries, absorb, (so_far, reader.real.type(0))
    )
    return survey.seeing(largest), residual
