"""The coefficients of given strings as a linear map of a rule's values.

A string that is alone in its bin of some fold can be read from that bin. Which folds do that
depends only on the strings, so they are chosen without a query.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._algebra import action, bits
from ..._algebra.arrays import Array, Count, ceil_log2, floor_log2
from ..._backend.primitives import any_member
from ..._sources.source import Source
from ..outcome import Packed
from ..queries.fold import Fold, bin_of, numbers_from
from ..queries.rows import draw_subspaces
from ..queries.slices import DIFFERENTIATED_BYTES, entries_in

_MOST_DRAWS = 64
"""Each succeeds with a chance of at least a half."""


class Isolation(NamedTuple):
    hashes: Array
    isolated_by: Array
    """For each named string the number of its fold, or -1 if it has none."""


def isolate(named: Packed, present: Packed, most: int, n_qubits: int, key: Array) -> Isolation:
    """Folds that each part half of the remaining `named` strings from the `present` ones.

    Of those, at most `most` are distinct and have a nonzero coefficient.
    """
    n_bits = min(ceil_log2(2 * most), n_qubits)
    n_folds = 1 if n_bits == n_qubits else len(named.x).bit_length()
    shape = 1, n_bits, named.z.shape[1]
    rivals = bits.equal(named.x[:, None], present.x) & ~bits.equal(named.z[:, None], present.z)
    rivals &= present.coeffs != 0

    def draw(stream: Count) -> tuple[jax.Array, jax.Array]:
        hashes = draw_subspaces(key, stream, n_bits, most_bits=n_bits, n_qubits=n_qubits).hashes
        sharing = bin_of(hashes, named.z)[:, None] == bin_of(hashes, present.z)
        return jnp.asarray(hashes), ~jnp.any(rivals & sharing, axis=1)

    def choose(isolated_by: jax.Array, number: jax.Array) -> tuple[jax.Array, jax.Array]:
        left = isolated_by < 0
        _, (hashes, alone) = jax.lax.while_loop(
            lambda c: (c[0] < _MOST_DRAWS) & (2 * (c[1][1] & left).sum() < left.sum()),
            lambda c: (c[0] + 1, draw(number * _MOST_DRAWS + c[0])),
            (0, (jnp.zeros(shape, np.uint32), jnp.zeros_like(left))),
        )
        return jnp.where(left & alone, number, isolated_by), hashes

    numbers = jnp.arange(n_folds, dtype=np.int32)
    isolated_by, hashes = jax.lax.scan(choose, jnp.full(len(named.x), -1, np.int32), numbers)
    return Isolation(hashes, isolated_by)


def project(source: Source, plan: Isolation, named: Packed) -> Array:
    """The named coefficients, exact for any values that hold only the strings planned for."""
    (count, n_words), n_bits = named.z.shape, plan.hashes.shape[2]
    at_once = 1 << min(
        floor_log2(DIFFERENTIATED_BYTES // (max(source.width, count) * source.n_qubits)), n_bits
    )
    zero = jnp.zeros(count, complex if source.is_complex else float)

    @jax.checkpoint
    def correlate(hashes: Array, start: Array) -> Array:
        rows = Fold(hashes, jnp.zeros((1, n_words), np.uint32), n_bits).row_finder()(
            numbers_from(start, at_once)
        )
        table = entries_in(source, named.x, rows)
        return (table * bits.character(named.z[:, None], rows)).sum(axis=1)

    starts = np.arange(0, 1 << n_bits, at_once, dtype=np.int32)

    def add_fold(total: jax.Array, numbered: tuple[Array, Array]) -> tuple[jax.Array, None]:
        mine = plan.isolated_by == numbered[0]
        sums = jax.lax.cond(
            any_member(mine),
            lambda: jax.lax.map(functools.partial(correlate, numbered[1]), starts).sum(axis=0),
            lambda: zero,
        )
        return total + jnp.where(mine, sums, 0), None

    numbers = jnp.arange(len(plan.hashes), dtype=np.int32)
    weights = jax.lax.scan(add_fold, zero, (numbers, plan.hashes))[0] / (1 << n_bits)
    return action.to_coefficients(named.x, named.z, weights, source.transposed)
