"""The exact transform and exact projections on JAX arrays, at static shapes."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._algebra import action, bits
from .._algebra.arrays import Array, is_complex, largest_part, norm, to_working
from .._algebra.walsh import fwht
from .._sources.rule import BoundRule, Rule
from .outcome import Goal, Outcome, Status
from .tolerance import Thresholds, reaches, thresholds, without_dust

_TILE_ENTRIES = 2**16
_SPARSE_TILE_ENTRIES = 2**22
_MOST_HALVINGS = 64


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Stored:
    """A dense array `values`, or with `rows` and `columns` a list of entries that add up."""

    values: Array
    n_qubits: int = dataclasses.field(metadata={"static": True})
    rows: Array = None
    columns: Array = None

    @property
    def listed(self) -> bool:
        return self.rows is not None

    def table(self, offsets: Array) -> Array:
        """The slices with these distinct X parts, from among those of `occupied`."""
        size, values = 1 << self.n_qubits, to_working(self.values)
        if not self.listed:
            rows = jnp.arange(size, dtype=np.int32)
            return values.at[rows[:, None], rows[:, None] ^ offsets].get(mode="promise_in_bounds").T
        rank = jnp.full(size, len(offsets), np.int32)
        rank = rank.at[offsets].set(jnp.arange(len(offsets), dtype=np.int32), mode="drop")
        table = jnp.zeros((len(offsets), size), values.dtype)
        return table.at[rank[self.rows ^ self.columns], self.rows].add(values, mode="drop")

    def occupied(self) -> tuple[Array, Array]:
        """The X parts that may hold entries, padded with 2^n, and their number."""
        size = 1 << self.n_qubits
        if not self.listed:
            return jnp.arange(size, dtype=np.int32), size
        used = jnp.zeros(size, bool).at[self.rows ^ self.columns].max(self.values != 0)
        return jnp.nonzero(used, size=size, fill_value=size)[0].astype(np.int32), used.sum()

    def as_rule(self) -> BoundRule:
        shape = self.values.shape[-1:]
        program = _StoredRows(self.n_qubits, (None, jax.ShapeDtypeStruct(shape, self.values.dtype)))
        return BoundRule(Rule(program, self.n_qubits, False), jax.tree.leaves(self))


class _StoredRows(NamedTuple):
    """The program that reads a row of a `Stored`."""

    n_qubits: int
    outputs: Any

    def __call__(self, inputs: Sequence[Array], row: Array) -> tuple[Array, Array]:
        number = bits.to_index(bits.pack(row))
        if len(inputs) == 1:
            columns, values = jnp.arange(len(inputs[0])), inputs[0][number]
        else:
            columns, values = inputs[2], jnp.where(inputs[1] == number, inputs[0], 0)
        return bits.unpack(bits.from_index(columns, self.n_qubits), self.n_qubits), values


def as_stored(source: BoundRule | Stored) -> Stored:
    """A rule's every row, or a stored matrix as it is."""
    if isinstance(source, Stored):
        return source
    rule, inputs = source.rule, source.inputs
    rows = jnp.arange(1 << rule.n_qubits, dtype=np.int32)
    x, values = rule.query(inputs, bits.from_index(rows, rule.n_qubits))
    sides = [rows.repeat(rule.width), (rows[:, None] ^ bits.to_index(x)).ravel()]
    return Stored(values.ravel(), rule.n_qubits, *sides[:: -1 if rule.transposed else 1])


def _phased(offsets: Array, weights: Array) -> Array:
    z = jnp.arange(weights.shape[1], dtype=np.int32)
    return weights * action.power_of_i(jnp.bitwise_count(offsets[:, None] & z))


@jax.jit
def all_coefficients(matrix: Stored) -> Array:
    """The array `[x, z]` of all 4^n coefficients."""
    size = 1 << matrix.n_qubits
    tiles = jnp.arange(size, dtype=np.int32).reshape(-1, min(max(_TILE_ENTRIES // size, 16), size))
    coeffs = jax.lax.map(lambda x: _phased(x, fwht(matrix.table(x) / size)), tiles)
    return coeffs.reshape(size, size)


def project(matrix: Stored, x: Array, z: Array) -> Array:
    """tr(P M) / 2^n for packed strings P. It is linear, so JAX differentiates it exactly."""
    size = 1 << matrix.n_qubits

    def weight(string: tuple[Array, Array]) -> Array:
        offset = bits.to_index(string[0])
        rows, values = matrix.rows, to_working(matrix.values)
        if matrix.listed:
            values = jnp.where(rows ^ matrix.columns == offset, values, 0)
        else:
            rows, values = jnp.arange(size), matrix.table(offset[None])[0]
        signs = bits.character(string[1], bits.from_index(rows, matrix.n_qubits))
        return (values / size * signs).sum()

    at_once = max(_SPARSE_TILE_ENTRIES // max(matrix.values.shape[-1], 1), 1)
    return action.to_coefficients(x, z, jax.lax.map(weight, (x, z), batch_size=at_once))


def _without_rounding(weights: Array, limits: Thresholds) -> Array:
    """The weights over each slice's threshold, which falls until what it drops is invisible."""

    def dropped(cut: Array) -> Array:
        kept = without_dust(weights, cut)
        return weights - (kept if is_complex(weights) else kept.real)

    def lower(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        visible = abs(fwht(dropped(carry[1]))).max(axis=1, keepdims=True) > limits.entry
        return carry[0] + 1, jnp.where(visible, carry[1] / 2, carry[1]), visible.any()

    cut = jnp.full((len(weights), 1), limits.term)
    suspect = (norm(dropped(cut), axis=1) * math.sqrt(weights.shape[1]) > limits.entry).any()
    carry = jax.lax.while_loop(lambda c: (c[0] < _MOST_HALVINGS) & c[2], lower, (0, cut, suspect))
    return without_dust(weights, carry[1])


def decode_exact(matrix: Stored, goal: Goal) -> Outcome:
    """The outcome, padded to `max_terms` and without derivatives."""
    assert goal.max_terms is not None
    matrix, size, capacity = jax.lax.stop_gradient(matrix), 1 << matrix.n_qubits, goal.max_terms
    values = to_working(matrix.values)
    limits = thresholds(largest_part(values), matrix.values.dtype, goal.atol)
    offsets, n_offsets = matrix.occupied()
    # Each tile of a list costs a pass over the list, so its tiles are large.
    step = min(_SPARSE_TILE_ENTRIES // size, capacity) if matrix.listed else _TILE_ENTRIES // size
    step = min(1 << max(step, 1).bit_length() - 1, size)

    def add_tile(tile: Array, carry: tuple[Outcome, Array]) -> tuple[Outcome, Array]:
        found, count = carry
        x = jax.lax.dynamic_slice_in_dim(offsets, tile * step, step)
        weights = fwht(matrix.table(x) / size)
        if goal.atol is None:
            kept = _without_rounding(weights, limits)
        else:
            kept = jnp.where(reaches(weights, goal.atol), without_dust(weights, limits.dust), 0)
        counts = (kept != 0).ravel().cumsum(dtype=np.int32)
        slot = jnp.arange(capacity, dtype=np.int32) - count
        row, z = jnp.divmod(jnp.searchsorted(counts, slot + 1), size)
        new = (slot >= 0) & (slot < counts[-1])
        x, z, weight = x[row].astype(np.uint32)[:, None], z.astype(np.uint32)[:, None], kept[row, z]
        found = found._replace(
            x=jnp.where(new[:, None], x, found.x),
            z=jnp.where(new[:, None], z, found.z),
            coeffs=jnp.where(new, action.to_coefficients(x, z, weight), found.coeffs),
            residual=jnp.hypot(found.residual, norm(weights - kept)),
        )
        return found, jnp.minimum(count + counts[-1], capacity + 1)

    words, coeffs = jnp.zeros((capacity, 1), np.uint32), jnp.zeros(capacity, values.dtype) + 0j
    start = Outcome(words, words, coeffs, None, coeffs.real[0], None), jnp.int32(0)
    found, count = jax.lax.fori_loop(0, (n_offsets + step - 1) // step, add_tile, start)
    status = jnp.where(count > capacity, int(Status.TOO_MANY_TERMS), int(Status.OK))
    status = jnp.where(jnp.isfinite(values).all(), status, int(Status.NON_FINITE))
    return found._replace(status=status.astype(np.int32), certified_terms=math.inf)
