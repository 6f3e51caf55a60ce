"""The bins of the folds read so far, and the least-squares fit of terms to them.

A fold has bins for every slice, and most hold next to nothing. So each slice's bins are added,
with a random sign, into a random part of one short table of *cells*. A term then has a cell and a
sign in each fold, which together are its *signature*: twice the cell, plus 1 for a minus.
"""

import functools
import operator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Inexact, Int, UInt32

from ..._algebra import bits
from ..._algebra.arrays import Array, Count, Real, namespace, ratio
from ..._algebra.indexing import scatter_add
from ..._backend import control
from ..._backend.chunks import map_chunks
from ..._backend.tables import each, joined, taken
from ..queries.checksum import scrambled
from ..queries.fold import Fold, bin_of
from ..terms import Terms


class Hashing(NamedTuple):
    """Where terms lie in each fold."""

    basis: UInt32[Array, "folds basis words"]
    """The offset, and then the rows of R."""
    n_bits: Int[Array, "folds"]
    n_cells: Int[Array, "folds"]
    """A power of two, or 0 for a fold that has not been read."""
    salt: UInt32[Array, "folds"]

    def fold(self, number: Count) -> Fold:
        basis = self.basis[number]
        return Fold(basis[None, 1:], basis[:1], self.n_bits[number])

    def of_slices(self, numbers: Int[Array, "slices"]) -> Int[Array, "folds slices"]:
        mixed = scrambled(scrambled(numbers)[None] ^ self.salt[:, None])
        mixed = (mixed ^ (mixed >> 16)) >> 1
        return mixed.astype(np.int32) & (2 * self.n_cells[:, None] - 1).clip(0)

    def of_strings(self, z: UInt32[Array, "terms words"]) -> Int[Array, "folds terms"]:
        """It is linear: that of the XOR of two strings is the XOR of theirs."""

        def of_some(some: Array) -> Array:
            return bin_of(self.basis[None], some[:, None])

        every = namespace(z).ones(len(z), bool)
        return map_chunks(of_some, z, every, self.basis.shape[0] * self.basis.shape[1]).T

    def signatures(
        self, numbers: Int[Array, "terms"], z: UInt32[Array, "terms words"]
    ) -> Int[Array, "folds terms"]:
        return self.of_slices(numbers) ^ self.of_strings(z)

    @property
    def shares(self) -> Float[Array, "folds"]:
        """The weight of each fold in a fit. The noise in a cell falls with their number."""
        return ratio(1.0 * self.n_cells, self.n_cells.sum())


Cells = Inexact[Array, "folds cells"]


class Sketch(NamedTuple):
    hashing: Hashing
    cells: Cells


def empty_sketch(n_folds: int, n_bits: int, n_cells: int, n_qubits: int, dtype: np.dtype) -> Sketch:
    xp = control.table_namespace()
    basis = xp.zeros((n_folds, 1 + n_bits, bits.word_count(n_qubits)), np.uint32)
    counts = xp.zeros(n_folds, np.int32)
    hashing = Hashing(basis, counts, counts, counts.astype(np.uint32))
    return Sketch(hashing, xp.zeros((n_folds, n_cells), dtype))


def with_newest(sketch: Sketch, new: Sketch) -> Sketch:
    """The sketch with the folds of `new`, which are no smaller, in place of its oldest."""

    def shifted(old: Array, fresh: Array) -> Array:
        spare = [(0, 0), *((0, b - a) for a, b in zip(old.shape[1:], fresh.shape[1:], strict=True))]
        return joined(fresh, namespace(old).pad(taken(old, slice(-len(fresh))), spare))

    return Sketch(each(shifted, sketch.hashing, new.hashing), shifted(sketch.cells, new.cells))


def added(signatures: Int[Array, "folds items"], values: Array, n_cells: int) -> Cells:
    """The cells that values with these signatures fill."""
    xp, n_folds = namespace(signatures, values), len(signatures)
    places = (signatures >> 1) + n_cells * np.arange(n_folds, dtype=np.int32)[:, None]
    signed = xp.where(signatures & 1, -values, values)
    return scatter_add(places, signed, n_folds * n_cells).reshape(n_folds, n_cells)


def cells_of(hashing: Hashing, bins: Inexact[Array, "slices bins"], n_cells: int) -> Cells:
    """The cells of one fold."""
    slices, numbers = (namespace(bins).arange(size, dtype=np.int32) for size in bins.shape)
    signatures = hashing.of_slices(slices)[:, :, None] ^ (2 * numbers)
    return added(signatures.reshape(1, -1), bins.ravel(), n_cells)


def by_signature(hashing: Hashing, cells: Cells) -> Inexact[Array, "folds signatures"]:
    """What each fold adds to the estimate of a weight with each signature."""
    weighted = cells * hashing.shares[:, None]
    return namespace(cells).stack([weighted, -weighted], axis=-1).reshape(len(cells), -1)


def estimates(readings: Inexact[Array, "folds signatures"], signatures: Array) -> Array:
    """The sum over the folds of the `readings` at these signatures."""
    parts = (fold[own] for fold, own in zip(readings, signatures, strict=True))
    return functools.reduce(operator.add, parts)


def power(values: Array) -> Array:
    return (values * values.conj()).real


def misfit(hashing: Hashing, left: Cells) -> Real:
    """The mean square error of a row, among those in the folds."""
    return (power(left).sum(axis=1) * hashing.shares).sum()


def noise_of_slices(hashing: Hashing, left: Cells, n_slices: int) -> Float[Array, "slices"]:
    """The variance of an estimate in each slice, from the cells that the slice's bins went into."""
    xp, (n_folds, n_cells), n_bits = namespace(left), left.shape, hashing.n_bits[:, None]
    first = n_cells * np.arange(n_folds, dtype=np.int32)[:, None]
    parts = first + (xp.arange(n_cells, dtype=np.int32) >> n_bits)
    totals = scatter_add(parts, power(left), left.size)
    own = first + (hashing.of_slices(xp.arange(n_slices, dtype=np.int32)) >> (n_bits + 1))
    return (totals[own] * (hashing.shares[:, None] ** 2 / (1 << n_bits))).sum(axis=0)


class Fit(NamedTuple):
    """The linear map from the weights of some strings to cells."""

    hashing: Hashing
    signatures: Int[Array, "folds terms"]
    live: Array
    """Which strings are not padding."""
    n_cells: int

    @classmethod
    def of(cls, sketch: Sketch, terms: Terms) -> "Fit":
        signatures = sketch.hashing.signatures(terms.slice, terms.z)
        return cls(sketch.hashing, signatures, terms.weight != 0, sketch.cells.shape[1])

    def predicted(self, weights: Inexact[Array, "terms"]) -> Cells:
        return added(self.signatures, weights * self.live, self.n_cells)

    def parts(self, cells: Cells) -> Inexact[Array, "folds terms"]:
        """What each fold adds to the correlation of each string with `cells`."""
        signs, places = 1 - 2 * (self.signatures & 1), self.signatures >> 1
        own = namespace(cells).take_along_axis(cells, places, axis=1)
        return own * (signs * self.hashing.shares[:, None])

    def correlations(self, cells: Cells) -> Inexact[Array, "terms"]:
        return self.parts(cells).sum(axis=0) * self.live

    def normal(self, weights: Inexact[Array, "terms"]) -> Inexact[Array, "terms"]:
        """The matrix of the normal equations, which is near the identity, times `weights`."""
        return self.correlations(self.predicted(weights))

    def solved(self, target: Inexact[Array, "terms"], n_steps: int) -> Inexact[Array, "terms"]:
        """The weights whose `normal` is `target`, by conjugate gradients."""
        xp = namespace(target)
        target = ratio(target, unit := xp.abs(target).max(initial=0))
        negligible = xp.finfo(target.dtype).eps ** 2

        def step(loop: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            weights, left, direction = loop
            image, before = self.normal(direction), power(left).sum()
            # Past convergence a direction is all rounding, and may lie in the null space.
            length = ratio(before * (before > negligible), (direction.conj() * image).real.sum())
            left = left - length * image
            turn = ratio(power(left).sum(), before) * (before > negligible)
            return weights + length * direction, left, left + turn * direction

        start = xp.zeros_like(target), target, target
        return unit * control.bounded_loop(n_steps, lambda _: True, step, start)[0]
