"""Uniform rows, and what the terms predict for any rows.

A large slice is sampled in *blocks*, each a random affine subspace. One transform then predicts a
whole block, where otherwise each term would have to be evaluated in each row.
"""

from typing import Annotated, NamedTuple

import jax
import numpy as np

from ..._algebra.arrays import Array, Count, Flag, is_traced, namespace
from ..._algebra.indexing import ABSENT, scatter_add
from ..._algebra.keys import random_strings
from ..._algebra.walsh import evaluated
from ..._backend import sparse_strings as thin
from ..._backend.tables import combine
from ..runner import Runner
from ..terms import Terms


class Claim(NamedTuple):
    """Terms that are about to be compared with many rows."""

    terms: Terms
    thinned: thin.Thin | None = None
    sampled: Flag | None = None
    """Under tracing, whether the rows are those of a sample."""

    @classmethod
    def of(cls, run: Runner, terms: Terms, sampled: Flag) -> "Claim":
        if run.traced or terms.z.shape[1] < thin.FEWEST_WORDS:
            return cls(terms, None, sampled if run.traced else None)
        n_wide = int(run.fetch(run.call(thin.count_wide, terms.z)))
        if 2 * n_wide > len(terms.z):
            return cls(terms)
        return cls(terms, run.call(thin.thinned, terms.z, n_wide=n_wide and run.length_for(n_wide)))

    def parities(self, rows: Array) -> Annotated[Array, "terms rows"]:
        return thin.parities(self.terms.z if self.thinned is None else self.thinned, rows)

    def signs(self, rows: Array) -> Annotated[Array, "terms rows"]:
        return 1 - 2 * self.parities(rows).astype(np.int8)


def rows_at(
    key: Array, stream: Count, start: Count, *, count: int, n_qubits: int, block_bits: int
) -> Annotated[Array, "count words"]:
    """Whole blocks of a sample. Within one, any two rows are independent and uniform."""
    first, n_blocks = (start >> block_bits) * (1 + block_bits), count >> block_bits
    strings = random_strings(
        key, stream, first, count=n_blocks * (1 + block_bits), n_qubits=n_qubits
    )
    xp, strings = namespace(strings), strings.reshape(n_blocks, 1 + block_bits, -1)
    rows, point = strings[:, :1], np.arange(1 << block_bits)[None, :, None]
    for bit in range(block_bits):
        rows = rows ^ xp.where((point >> bit) & 1, strings[:, 1 + bit, None], 0)
    return rows.reshape(count, -1)


def _by_blocks(table: Array, claim: Claim, rows: Array, n_bits: int) -> Array:
    xp, terms = namespace(rows), claim.terms
    # The parities at a block's first row and at its neighbours tell a term's sign and its bin.
    corners = rows.reshape(-1, 1 << n_bits, rows.shape[1])[:, np.append(0, 1 << np.arange(n_bits))]
    parity = claim.parities(corners.swapaxes(0, 1).reshape(-1, rows.shape[1]))
    parity = parity.reshape(len(terms.z), 1 + n_bits, len(corners))
    digits = (parity[:, 1:] ^ parity[:, :1]).astype(np.int32)
    cell = (digits << np.arange(n_bits, dtype=np.int32)[None, :, None]).sum(axis=1, dtype=np.int32)
    cell += (
        terms.slice[:, None] * len(rows) + (np.arange(len(corners), dtype=np.int32) << n_bits)[None]
    )
    weight = xp.where(parity[:, 0] == 1, -terms.weight[:, None], terms.weight[:, None])
    bins = scatter_add(cell, weight, table.size).reshape(-1, 1 << n_bits)
    return table - evaluated(bins).reshape(table.shape)


def _term_by_term(table: Array, claim: Claim, rows: Array) -> Array:
    owner = namespace(rows).where(claim.terms.weight != 0, claim.terms.slice, ABSENT)
    return combine(table, owner[:, None], -claim.terms.weight[:, None], claim.signs(rows))


def residual(
    table: Annotated[Array, "slices rows"], claim: Claim, rows: Array, block_bits: int
) -> Array:
    """The entries of `rows` without the terms."""
    if not block_bits:
        return _term_by_term(table, claim, rows)
    if not is_traced(claim.sampled):
        return _by_blocks(table, claim, rows, block_bits)
    return jax.lax.cond(
        claim.sampled,
        lambda: _by_blocks(table, claim, rows, block_bits),
        lambda: _term_by_term(table, claim, rows),
    )
