"""All 4^n coefficients, with no cut-off, as an array `[x, z]`."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Int

from ..._algebra import action, compiled
from ..._algebra.arrays import Array, epsilon, floor_log2, namespace
from ..._algebra.walsh import spectrum
from ..._sources.device_dense import OnDevice
from .tiles import Tiles, slices_per_tile

_SHORT_ROW = 16


def _phases(
    offsets: Int[Array, "slices"], size: int, transposed: bool
) -> Complex[Array, "slices size"]:
    """The factors that turn weights into coefficients, as products over the halves of z."""
    xp, half, sign = namespace(offsets), 1 << floor_log2(size) // 2, -1 if transposed else 1
    high, low = (
        action.power_of_i(sign * xp.bitwise_count(offsets[:, None] & z).astype(np.int8))
        for z in (np.arange(0, size, half, dtype=np.int32), np.arange(half, dtype=np.int32))
    )
    return (high[:, :, None] * low[:, None]).reshape(-1, size)


@compiled.jit
def all_coefficients(matrix: OnDevice) -> Complex[Array, "size size"]:
    """In JAX, where the matrix lies. It is linear, so JAX differentiates it exactly."""
    size = matrix.width

    def tile(offsets: Array) -> Array:
        return spectrum(matrix.table(offsets)) * _phases(offsets, size, matrix.transposed)

    step = slices_per_tile(matrix, matrix.n_qubits, size)
    return jax.lax.map(tile, jnp.arange(size, dtype=np.int32).reshape(-1, step)).reshape(size, size)


def write_coefficients(tiles: Tiles, out: Complex[np.ndarray, "*batch size size"]) -> None:
    """On the host, in the rows of the occupied slices. Each tile is read before it is written."""
    size = out.shape[-1]
    rows = out.reshape(-1, size) if out.flags.c_contiguous or out.ndim == 2 else None

    @np.errstate(all="ignore")
    def write(start: int) -> None:
        numbers, table = tiles.read(start)
        # The members of a stack share their phases.
        phases = _phases(numbers[:size] & (size - 1), size, tiles.transposed)
        weights, first, last = spectrum(table).reshape(-1, *phases.shape), numbers[0], numbers[-1]
        direct = rows is not None and last - first < len(numbers)
        place = rows[first : last + 1].reshape(weights.shape) if direct else None  # type: ignore[index]
        # An entry that is not finite spoils its whole slice, so one column tells.
        if not np.isfinite(weights[..., 0]).all():
            tiles.require_finite()
        _make_real_if_hermitian(coeffs := np.multiply(weights, phases, out=place))
        if not direct:
            out[np.unravel_index(numbers, out.shape[:-1])] = coeffs.reshape(-1, size)

    for _ in tiles.map(write):
        pass


def _make_real_if_hermitian(coeffs: Complex[np.ndarray, "members slices size"]) -> None:
    """Zero a slice's imaginary parts if all of them are the transform's own rounding."""
    # Two coefficients of each member rule most tiles out.
    last, rounding = coeffs[:, -1], 8 * epsilon(float)
    if np.maximum(*abs(last.imag.T[:2])).min() <= 1e-9 * abs(last.real).max():
        hermitian = _peaks(coeffs.imag) <= rounding * _peaks(coeffs.real)
        coeffs.imag[... if hermitian.all() else hermitian] = 0


def _peaks(table: np.ndarray) -> np.ndarray:
    """`abs(table).max(axis=-1)`, which is slow where that axis is short."""
    sizes = abs(table)
    while 1 < sizes.shape[-1] <= _SHORT_ROW:
        sizes = np.maximum(sizes[..., ::2], sizes[..., 1::2])
    return sizes.max(axis=-1)
