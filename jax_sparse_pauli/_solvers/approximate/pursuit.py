"""Subspace pursuit: score the neighbours of the known strings, admit the best, fit all, and prune.

The large strings of a smooth function are neighbours: one is another with a qubit or two flipped,
or the XOR of two others. Such a candidate is tested in the folds at hand, without a query.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, UInt32

from ..._algebra import bits
from ..._algebra.arrays import Array, Count, Flag, Real, modulus, namespace
from ..._algebra.indexing import first_equal
from ..._backend import control
from ..._backend.chunks import map_chunks
from ..._backend.tables import fitted, joined, taken, top
from ..terms import Terms
from .sketch import Cells, Fit, Sketch, by_signature, estimates, misfit, noise_of_slices, power

_SIGNIFICANCE = 12
"""A term's square must be this many times the variance of its estimate. Noise seldom is."""
_AGREEMENT = 5
"""The same for its scatter. A string that only collides with a term in a few folds has less."""
_MOST_PASSES = 32
_FIT_STEPS = 6
_FEWEST_PARTNERS = 32
"""A string is XORed with this many of the largest, or with n of them if that is more."""
_COPIES = 4
"""A candidate is met about this often, as the neighbour of different strings."""


class Problem(NamedTuple):
    """Its values are in units of the largest entry, so that their squares are safe."""

    sketch: Sketch
    starts: Terms
    """Strings that are candidates, and whose neighbours are, whether or not they are terms."""
    n_slices: int
    n_qubits: int
    room: int
    """The most terms to hold."""
    least: Real
    """A weight up to this is rounding."""


class Fitted(NamedTuple):
    terms: Terms
    """The largest first."""
    left: Cells
    """What they leave of the sketch."""
    scatter: Float[Array, "terms"]
    """The variance of each weight, by how much its folds disagree."""
    misfit: Real
    improved: Flag = True


def _refitted(problem: Problem, terms: Terms) -> Fitted:
    cells, fit = problem.sketch.cells, Fit.of(problem.sketch, terms)
    change = fit.solved(fit.correlations(cells - fit.predicted(terms.weight)), _FIT_STEPS)
    left = cells - fit.predicted(weights := terms.weight + change)
    scatter = power(fit.parts(left)).sum(axis=0)
    return Fitted(terms._replace(weight=weights), left, scatter, misfit(fit.hashing, left))


def _thresholds(problem: Problem, left: Cells) -> Float[Array, "slices"]:
    """The square that a term of each slice has to exceed."""
    noise = noise_of_slices(problem.sketch.hashing, left, problem.n_slices)
    return namespace(noise).maximum(_SIGNIFICANCE * noise, problem.least**2)


def _largest(terms: Terms, count: int) -> Terms:
    """Up to `count` of them, in descending order."""
    return taken(terms, top(modulus(terms.weight), count))


def _moves(z: UInt32[Array, "terms words"], n_qubits: int) -> UInt32[Array, "moves words"]:
    """What a string is XORed with: nothing, one qubit, two adjacent ones, or a large string."""
    units = bits.unit_shifts(namespace(z), n_qubits)
    return joined(units, units[1:-1] ^ units[2:], z[: max(n_qubits, _FEWEST_PARTNERS)])


def _candidates(problem: Problem, now: Fitted) -> Terms:
    """The neighbours with the largest significant estimates. A string may occur several times."""
    hashing, bases = problem.sketch.hashing, joined(now.terms, problem.starts)
    xp, moves = namespace(now.left), _moves(now.terms.z, problem.n_qubits)
    readings, steps = by_signature(hashing, now.left), hashing.of_strings(moves)

    def scores(some: tuple[Array, Array]) -> Array:
        signatures, thresholds = some
        sizes = power(estimates(readings, signatures.T[:, :, None] ^ steps[:, None]))
        return xp.where(sizes > thresholds[:, None], xp.sqrt(sizes), 0).astype(np.float32)

    signatures = hashing.signatures(bases.slice, bases.z)
    known = signatures.T, _thresholds(problem, now.left)[bases.slice]
    sizes = map_chunks(scores, known, bases.weight != 0, steps.size)
    sizes = xp.where(bases.weight[:, None] != 0, sizes, 0).ravel()
    base, move = xp.divmod(best := top(sizes, _COPIES * problem.room), len(moves))
    weights = estimates(readings, signatures[:, base] ^ steps[:, move]) * (sizes[best] > 0)
    return Terms(bases.slice[base], bases.z[base] ^ moves[move], weights)


def new_among(found: Terms, known: Terms) -> Terms:
    """`found` with zero weights for repeats, and for the strings that are known."""
    both, xp = joined(known, found), namespace(found.weight)
    strings = xp.hstack([both.slice[:, None].astype(np.uint32), both.z])
    first = first_equal(strings, both.weight != 0, len(strings)) == xp.arange(len(strings))
    return found._replace(weight=xp.where(first[len(known.weight) :], found.weight, 0))


def n_terms_of(terms: Terms) -> Count:
    return (terms.weight != 0).sum(dtype=np.int32)


def _pass(problem: Problem, now: Fitted) -> Fitted:
    xp, room = namespace(now.left), problem.room
    new = _largest(new_among(_candidates(problem, now), now.terms), room // 2)
    wide = _refitted(problem, joined(now.terms, new))
    weights = wide.terms.weight
    significant = power(weights) > _thresholds(problem, wide.left)[wide.terms.slice]
    significant &= power(weights) > _AGREEMENT * wide.scatter
    kept = _largest(wide.terms._replace(weight=xp.where(significant, weights, 0)), room)
    after = _refitted(problem, fitted(kept, control.length(len(kept.weight), room)))
    more = n_terms_of(after.terms) > 1.05 * n_terms_of(now.terms)
    return after._replace(improved=more | (after.misfit < 0.9 * now.misfit))


def pursue(problem: Problem, terms: Terms) -> Fitted:
    """Passes for as long as they add terms or lower the misfit."""

    def unfinished(loop: tuple[Fitted, Count]) -> Flag:
        return loop[0].improved & (loop[1] < _MOST_PASSES)

    first: tuple[Fitted, Count] = _refitted(problem, terms), 0
    last = control.while_loop(
        unfinished, lambda loop: (_pass(problem, loop[0]), loop[1] + 1), first
    )
    return last[0]._replace(terms=_largest(last[0].terms, problem.room))
