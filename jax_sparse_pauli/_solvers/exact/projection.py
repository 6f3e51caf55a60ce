"""The coefficients tr(P M) / 2^n of named strings P, from the slices that hold them.

One transform of a slice serves all its strings. Where the entries are far fewer than the rows, a
signed sum over them for each string is cheaper.
"""

import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, UInt32

from ..._algebra import action, bits
from ..._algebra.arrays import Array, epsilon, to_working
from ..._algebra.walsh import spectrum
from ..._backend.primitives import any_member
from ..._sources.device_dense import OnDevice
from ..._sources.device_list import ListOnDevice
from ..._sources.source import BYTES_PER_ROW
from ..tolerance import without_negligible_parts
from .tiles import HOST_TILE_ENTRIES, slices_per_tile

Words = UInt32[Array, "strings words"]
_SUMMED_ENTRIES = 2**22
"""The entries that the sums for several strings may hold at once in JAX."""
_FEW_ENTRIES = 2**20
"""Sums over this many in all are not worth compiling a transform for."""
_TRANSFORM_COST = 4
"""For each row of a slice in JAX, in entries of a sum."""


def project_on_host(
    source: Any, x: Words, z: Words, max_bytes: int, members: int = 1
) -> Complex[Array, "*batch strings"]:
    """For a stored source in host memory, or a `DenseStack` of several `members`."""
    n_qubits, order = source.n_qubits, np.argsort(bits.to_index(x), kind="stable")
    offsets, firsts, which = np.unique(bits.to_index(x)[order], True, True)
    step = max(HOST_TILE_ENTRIES // members >> n_qubits, 1)
    # Naming no string still gives the batch axes of the result.
    tiles = np.split(offsets, range(step, len(offsets), step)) if len(x) else [np.zeros(1, int)]
    spans = itertools.starmap(slice, itertools.pairwise([0, *firsts[step::step], len(x)]))
    pieces, fits = [], BYTES_PER_ROW << n_qubits <= max_bytes
    for span, (rows, values) in zip(spans, source.slice_entries(tiles), strict=True):
        slices, wanted = which[span] % step, z[order[span]]
        # The mean magnitude bounds a slice's rounding, and is not finite if an entry is not.
        with np.errstate(invalid="ignore"):
            rounding = np.abs(values * (4 * epsilon(float) / (1 << n_qubits))).sum(axis=-1)
        if not np.isfinite(rounding).all():
            place = tuple(np.argwhere(~np.isfinite(values))[0])
            raise source.complaint(values[place], int(rows[place[-1]]), *place[:-2])
        if fits and len(wanted) * len(rows) >= values.shape[-2] << n_qubits:
            weights = _transformed(rows, values, n_qubits)[..., slices, bits.to_index(wanted)]
        else:
            weights = _summed(rows, values, slices, wanted, n_qubits)
        pieces.append(without_negligible_parts(weights.copy(), rounding[..., slices, None]))
    weights = np.concatenate(pieces, axis=-1)[..., order.argsort()]
    return action.to_coefficients(x, z, weights, source.transposed)


def _transformed(rows: Array, values: Array, n_qubits: int) -> Array:
    table = values
    if len(rows) < 1 << n_qubits:
        table = np.zeros((*values.shape[:-1], 1 << n_qubits), values.dtype)
        table[..., rows] = values
    return spectrum(table.reshape(-1, 1 << n_qubits)).reshape(table.shape)


def _summed(rows: Array, values: Array, slices: Array, z: Array, n_qubits: int) -> Array:
    words, values = bits.from_index(rows, n_qubits), values / (1 << n_qubits)
    step = max(HOST_TILE_ENTRIES // max(len(rows), 1), 1)
    parts = (slice(start, start + step) for start in range(0, max(len(z), 1), step))
    sums = [
        (values[..., slices[part], :] * bits.character(z[part, None], words)).sum(axis=-1)
        for part in parts
    ]
    return np.concatenate(sums, axis=-1)


def project(
    matrix: OnDevice, x: Words, z: Words, *, most_slices: int | None = None
) -> Complex[Array, "strings"]:
    """In JAX. It is linear, so JAX differentiates it exactly. `most_slices` bounds the X parts."""
    offsets, size = bits.to_index(x), matrix.width
    entries = max(matrix.values.shape[-1], 1 if isinstance(matrix, ListOnDevice) else size)
    if len(x) * entries <= max(_FEW_ENTRIES, _TRANSFORM_COST * size):
        weights = _by_sums(matrix, offsets, z, entries)
    else:
        step = slices_per_tile(matrix, matrix.n_qubits, most := min(most_slices or len(x), size))
        length = -(-most // step) * step
        distinct, which = jnp.unique(offsets, return_inverse=True, size=length, fill_value=0)
        weights = jax.lax.cond(
            any_member(which.max() + 1.0 < len(x) * entries / (_TRANSFORM_COST * size)),
            lambda: _by_transforms(matrix, distinct.reshape(-1, step), which, z),
            lambda: _by_sums(matrix, offsets, z, entries),
        )
    return action.to_coefficients(x, z, weights, matrix.transposed)


def _widened(values: Array) -> Array:
    """In JAX's own precision, if that is more."""
    return values.astype(jnp.result_type(values, jnp.zeros(0)))


def _by_sums(matrix: OnDevice, offsets: Array, z: Array, entries: int) -> Array:
    # A gradient computes the signs again, where it would keep them for every string.
    @jax.checkpoint
    def weight(string: tuple[Array, Array]) -> Array:
        if isinstance(matrix, ListOnDevice):
            rows = matrix.row_numbers
            values = jnp.where(matrix.offsets == string[0], to_working(matrix.values), 0)
        else:
            rows, values = jnp.arange(matrix.width), matrix.table(string[0][None])[0]
        signs = bits.character(string[1][None], bits.from_index(rows, matrix.n_qubits))
        return (_widened(values) / matrix.width * signs).sum()

    return jax.lax.map(weight, (offsets, z), batch_size=max(_SUMMED_ENTRIES // entries, 1))


def _by_transforms(matrix: OnDevice, tiles: Array, which: Array, z: Array) -> Array:
    tile_of, place = jnp.divmod(which, tiles.shape[1])
    zeros = _widened(to_working(jnp.zeros(len(z), matrix.dtype)))

    def weights(number: Array) -> Array:
        table = spectrum(_widened(matrix.table(tiles[number])))
        return jnp.where(tile_of == number, table[place, bits.to_index(z)], 0)

    @jax.checkpoint
    def add_tile(total: Array, number: Array) -> tuple[Array, None]:
        needed = any_member(tile_of == number)
        return total + jax.lax.cond(needed, weights, lambda _: zeros, number), None

    return jax.lax.scan(add_tile, zeros, jnp.arange(len(tiles)))[0]
