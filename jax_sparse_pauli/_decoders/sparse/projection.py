"""The coefficients of given strings as a linear map of a rule's values.

A string that is alone in its bin of some fold can be read from that bin. Which folds do that
depends only on the strings, so they are chosen without a query.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.custom_batching
import jax.numpy as jnp
import numpy as np

from .._algebra import action, bits
from .._algebra.arrays import Array, ceil_log2, to_working
from .._algebra.keys import random_words
from .._sources.rule import Rule
from . import fold
from .outcome import Packed
from .traced_slices import empty_index, find, locate, tabulate

_CHUNK_BYTES = 2**24
_MOST_DRAWS = 64


class Plan(NamedTuple):
    hashes: Array
    isolated_by: Array
    """For each named string the number of its fold, or -1 if it has none."""


def isolate(named: Packed, present: Packed, most: int, n_qubits: int, key: Array) -> Plan:
    """Folds that each part half of the remaining `named` strings from the `present` ones.

    Of those, at most `most` are distinct and have a nonzero coefficient.
    """
    n_bits = min(ceil_log2(2 * most), n_qubits)
    n_folds = 1 if n_bits == n_qubits else len(named.x).bit_length()
    shape = 1, n_bits, named.z.shape[1]
    rivals = bits.equal(named.x[:, None], present.x) & ~bits.equal(named.z[:, None], present.z)
    rivals &= present.coeffs != 0

    def draw(stream: Array) -> tuple[Array, Array]:
        hashes = bits.trim(random_words(key, stream, shape), n_qubits)
        folded = fold.make_fold(hashes, None, n_bits, n_qubits)
        sharing = fold.bin_of(folded, named.z) == fold.bin_of(folded, present.z)[:, 0]
        return folded.hashes, ~(rivals & sharing).any(axis=1)

    def choose(isolated_by: Array, number: Array) -> tuple[Array, Array]:
        left = isolated_by < 0
        _, (hashes, alone) = jax.lax.while_loop(
            lambda c: (c[0] < _MOST_DRAWS) & (2 * (c[1][1] & left).sum() < left.sum()),
            lambda c: (c[0] + 1, draw(number * _MOST_DRAWS + c[0])),
            (0, (jnp.zeros(shape, np.uint32), jnp.zeros_like(left))),
        )
        return jnp.where(left & alone, number, isolated_by), hashes

    numbers = jnp.arange(n_folds, dtype=np.int32)
    isolated_by, hashes = jax.lax.scan(choose, jnp.full(len(named.x), -1, np.int32), numbers)
    return Plan(hashes, isolated_by)


@jax.custom_batching.custom_vmap
def _any_member(mask: Array) -> Array:
    """`any`, over a vmapped batch too: a batched `cond` neither skips nor transposes."""
    return mask.any()


_any_member.def_vmap(lambda size, batched, mask: (_any_member(mask), False))


def project(rule: Rule, plan: Plan, named: Packed, inputs: Sequence[Array]) -> Array:
    """The named coefficients, exact for any values that hold only the strings planned for."""
    (count, n_words), n_bits = named.z.shape, plan.hashes.shape[2]
    slices, number, _ = locate(empty_index(count, rule.n_qubits), named.x, jnp.ones(count, bool))
    fitting = max(_CHUNK_BYTES // (max(rule.width, count) * rule.n_qubits), 1)
    points = np.arange(1 << n_bits, dtype=np.int32)
    points = points.reshape(-1, min(1 << fitting.bit_length() - 1, len(points)))
    zero = to_working(jnp.zeros(count, rule.dtype))

    @jax.checkpoint
    def correlate(hashes: Array, some: Array) -> Array:
        rows = fold.rows_at(fold.Fold(hashes, jnp.zeros((1, n_words), np.uint32), n_bits), some)
        x, values = rule.query(inputs, rows)
        table = tabulate(find(slices, x), to_working(values), count)
        return (table[number] * bits.character(named.z[:, None], rows)).sum(axis=1)

    def add_fold(total: Array, numbered: tuple[Array, Array]) -> tuple[Array, None]:
        mine = plan.isolated_by == numbered[0]
        sums = jax.lax.cond(
            _any_member(mine),
            lambda: jax.lax.map(functools.partial(correlate, numbered[1]), points).sum(axis=0),
            lambda: zero,
        )
        return total + jnp.where(mine, sums, 0), None

    numbers = jnp.arange(len(plan.hashes), dtype=np.int32)
    weights = jax.lax.scan(add_fold, zero, (numbers, plan.hashes))[0] / (1 << n_bits)
    return action.to_coefficients(named.x, named.z, weights, rule.transposed)
