"""All 4^n coefficients, with no cut-off, as an array `[x, z]`."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Int

from ..._algebra import action, compiled
from ..._algebra.arrays import Array, epsilon, namespace
from ..._algebra.walsh import spectrum
from ..._sources.device_dense import OnDevice
from .tiles import Tiles, slices_per_tile


def _phases(
    offsets: Int[Array, "slices"], size: int, transposed: bool
) -> Complex[Array, "slices size"]:
    """The factors that turn weights into coefficients."""
    xp = namespace(offsets)
    shared = offsets.astype(np.uint32)[:, None] & xp.arange(size, dtype=np.uint32)
    return action.power_of_i(-xp.bitwise_count(shared) if transposed else xp.bitwise_count(shared))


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

    def write(start: int) -> None:
        numbers, table = tiles.read(start)
        # The members of a stack share their phases.
        phases = _phases(numbers[:size] & (size - 1), size, tiles.transposed)
        weights, first, last = spectrum(table).reshape(-1, *phases.shape), numbers[0], numbers[-1]
        direct = rows is not None and last - first < len(numbers)
        place = rows[first : last + 1].reshape(weights.shape) if direct else None  # type: ignore[index]
        _make_real_if_hermitian(coeffs := np.multiply(weights, phases, out=place))
        if not direct:
            out[np.unravel_index(numbers, out.shape[:-1])] = coeffs.reshape(-1, size)

    for _ in tiles.map(write):
        pass


def _make_real_if_hermitian(coeffs: Complex[np.ndarray, "members slices size"]) -> None:
    """Zero a slice's imaginary parts if all of them are the transform's own rounding."""
    last = coeffs[:, -1]
    if (_peaks(last.imag[:, :4]) <= 1e-6 * _peaks(last.real)).any():
        rounding = _peaks(coeffs.imag) <= 8 * epsilon(float) * _peaks(coeffs.real)
        coeffs.imag[... if rounding.all() else rounding] = 0


def _peaks(table: np.ndarray) -> np.ndarray:
    """`abs(table).max(axis=-1)`, which is slow where that axis is short."""
    starts = np.arange(0, table.size, table.shape[-1])
    return np.maximum.reduceat(np.abs(table).ravel(), starts).reshape(table.shape[:-1])
