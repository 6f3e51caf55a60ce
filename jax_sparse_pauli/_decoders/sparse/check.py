"""The check of found terms on fresh uniform rows. docs/algorithm.md proves what it gives."""

import math
from typing import NamedTuple

import numpy as np

from .._algebra import bits
from .._algebra.arrays import Array, combine, namespace, norm, scatter_add
from .outcome import Goal
from .peel import FEWEST_BITS
from .terms import Terms
from .tolerance import Thresholds, reaches

MOST_ATTEMPTS = 16
MOST_BITS = 30
_SPARE_TERMS = 64
_SPARE_TERMS_IF_EMPTY = 1024
_VOTE_BINS_PER_POWER = 32
_VOTE_LEVEL = 1.25


class Tally(NamedTuple):
    """The residual on the rows read so far."""

    n_rows: Array
    peak: Array
    """Per slice, its largest entry."""
    norm: Array
    """Per slice, the 2-norm of its entries."""
    hits: Array
    """Per slice, the rows in which it exceeds the threshold."""
    pull: Array
    """Per term, the sum of the residual times the term's character. Only kept with `atol`."""

    def add(self, other: "Tally") -> "Tally":
        xp = namespace(other.peak)
        return Tally(
            self.n_rows + other.n_rows,
            xp.maximum(self.peak, other.peak),
            xp.hypot(self.norm, other.norm),
            self.hits + other.hits,
            self.pull + other.pull,
        )

    @property
    def rms(self) -> Array:
        """Per slice, an estimate of the 2-norm of its missing coefficients."""
        xp = namespace(self.norm)
        return self.norm / xp.sqrt(xp.maximum(self.n_rows, 1)).astype(self.norm.dtype)


def tally(table: Array, rows: Array, terms: Terms, limits: Thresholds, goal: Goal) -> Tally:
    """Compare a table `[slice, row]` of entries with what `terms` predict."""
    xp = namespace(table)
    signs = bits.character(terms.z[:, None], rows)
    residual = table - combine(terms.slice, terms.weight, signs, len(table))
    size = abs(residual)
    if goal.atol is None:
        pull = xp.zeros_like(terms.weight)
    else:
        pull = (residual[terms.slice] * signs).sum(axis=1)
    hits = (size > limits.entry).sum(axis=1, dtype=np.int32)
    peak = size.max(axis=1)
    size = size * (1 / xp.maximum(peak, xp.finfo(peak.dtype).tiny))[:, None]
    return Tally(len(rows), peak, peak * xp.sqrt((size * size).sum(axis=1)), hits, pull)


def promised_terms(terms: Terms, limits: Thresholds, goal: Goal) -> Array:
    """The K up to which a check certifies."""
    if goal.max_terms is not None:
        return goal.max_terms
    found = int(terms.n_above(limits.term))
    return found + (_SPARE_TERMS if found else _SPARE_TERMS_IF_EMPTY)


def _log_odds(attempt: Array, goal: Goal) -> Array:
    """ln(1/δ) for one test of one attempt. The attempts' shares 1/(a(a+1)) sum to less than 1."""
    tests = 1 if goal.atol is None else 3
    return namespace(attempt).log(attempt * (attempt + 1.0) * tests) - math.log(goal.delta)


def rows_to_certify(
    terms: Terms, n_slices: int, attempt: Array, limits: Thresholds, goal: Goal
) -> Array:
    """The rows after which a wrong slice has shown itself, but for this attempt's share of δ."""
    xp = namespace(terms.weight)
    sizes = scatter_add(terms.slice, (terms.weight != 0).astype(np.int32), n_slices)
    unseen = promised_terms(terms, limits, goal) - terms.n_above(limits.entry).astype(float)
    sparsity = xp.maximum(unseen, 0) + 2 * sizes.max(initial=0)
    return xp.ceil(xp.maximum(sparsity, 1) * _log_odds(attempt, goal))


def _rows_to_refit(seen: Tally, terms: Terms, attempt: Array, goal: Goal) -> Array:
    """The rows that Bernstein's inequality needs to refit every weight to within atol / 2."""
    xp = namespace(seen.peak)
    odds = _log_odds(attempt, goal) + xp.log(4.0 * xp.maximum(terms.n_above(0), 1))
    rms, peak = seen.rms.max(initial=0) / goal.atol, seen.peak.max(initial=0) / goal.atol
    return xp.ceil(odds * (32 * rms * rms + 8 * peak))


def progress(
    seen: Tally,
    terms: Terms,
    to_certify: Array,
    attempt: Array,
    vote_bits: Array,
    limits: Thresholds,
    goal: Goal,
) -> tuple[Array, Array]:
    """The rows that a check still needs, and whether a slice has plainly failed already.

    With `atol`, that is a slice so loud that its vote would need more than `vote_bits` bits.
    """
    if goal.atol is None:
        return to_certify - seen.n_rows, (seen.peak > limits.entry).any()
    needed = namespace(seen.peak).maximum(to_certify, _rows_to_refit(seen, terms, attempt, goal))
    return needed - seen.n_rows, (bits_to_vote(seen, goal.atol) > vote_bits).any()


def refit(terms: Terms, seen: Tally) -> Terms:
    xp = namespace(terms.weight)
    step = seen.pull / xp.maximum(seen.n_rows, 1)
    return terms._replace(weight=xp.where(terms.weight != 0, terms.weight + step, 0))


def truncate(terms: Terms, seen: Tally, atol: float, least: float) -> tuple[Terms, Array]:
    """The refitted `terms` that reach `least`, and the 2-norm of all that they leave out."""
    xp = namespace(terms.weight)
    kept = reaches(terms.weight, least)
    step = xp.where(terms.weight != 0, seen.pull, 0) / xp.maximum(seen.n_rows, 1)
    unexplained = xp.maximum((norm(seen.rms) / atol) ** 2 - (norm(step) / atol) ** 2, 0)
    lost = xp.hypot(xp.sqrt(unexplained) * atol, norm(xp.where(kept, 0, terms.weight)))
    return terms._replace(weight=xp.where(kept, terms.weight, 0)), lost


def bits_to_vote(seen: Tally, atol: float) -> Array:
    """Per slice, log2 of the bins at which a left term stands out of the noise. 0 if quiet."""
    xp = namespace(seen.peak)
    ratio = xp.maximum(seen.rms / atol, 1e-3)
    n_bits = xp.ceil(2 * xp.log2(ratio) + math.log2(_VOTE_BINS_PER_POWER))
    return xp.where(seen.peak > atol, xp.clip(n_bits, FEWEST_BITS, MOST_BITS), 0).astype(np.int32)


def affordable_vote(most_bits: Array, n_qubits: int) -> Array:
    """The most bits worth a vote after rounds of up to `most_bits`. Past it, decode on."""
    xp = namespace(most_bits)
    n_bits = xp.maximum(most_bits + 2, 7)
    return xp.where(n_bits >= n_qubits, MOST_BITS, n_bits)


def voters(goal: Goal) -> int:
    """The folds in a vote, a multiple of four, enough for any attempt."""
    return 4 * math.ceil(_log_odds(MOST_ATTEMPTS, goal) / 1.1 / 4)


def outvoted(bins: Array, owners: Array, n_bits: Array, atol: float, n_slices: int) -> Array:
    """Per slice, whether more than a quarter of a voting fold's shifts see a large bin."""
    xp = namespace(bins)
    owner = owners[xp.arange(len(bins), dtype=np.int32) >> n_bits]
    loud = (abs(bins) > _VOTE_LEVEL * atol).astype(np.int32)
    shifts = bins.shape[1]
    flat = owner[:, None] * shifts + np.arange(shifts, dtype=np.int32)
    heard = scatter_add(flat, loud, n_slices * shifts).reshape(n_slices, shifts) > 0
    return 4 * heard.sum(axis=1) > shifts


def bits_to_reopen(seen: Tally, strikes: Array) -> Array:
    """Per slice, log2 of the bins to try after a failed check.

    A residual that shows in one row of r has at least r terms.
    """
    xp = namespace(seen.peak)
    rarity = xp.ceil(xp.log2(xp.maximum(seen.n_rows, 1) / xp.maximum(seen.hits, 1)))
    return (xp.maximum(rarity + 1, FEWEST_BITS) + 2 * strikes).astype(np.int32)
