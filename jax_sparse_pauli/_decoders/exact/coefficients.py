"""All coefficients of a matrix, or those of named strings, with no cut-off."""

import jax
import jax.numpy as jnp
import numpy as np

from ..._algebra import action, bits
from ..._algebra.arrays import Array, complex_dtype, epsilon, is_complex, to_working
from ..._algebra.walsh import spectrum
from ..._runtime.host import aligned_zeros
from ..._sources.device_dense import OnDevice
from ..._sources.device_list import ListOnDevice
from ..._sources.host import BLOCK_ENTRIES, HostSource
from ..._sources.source import non_finite
from ..eager import EagerRunner
from ..tolerance import without_dust
from .tiles import each_tile, finite_peak, read_whole, slices_per_tile

_PROJECTED_ENTRIES = 2**22
"""The entries that the projections on several strings may hold at once."""


def _phases(offsets: Array, z: Array, transposed: bool) -> Array:
    exponent = (np if isinstance(offsets, np.ndarray) else jnp).bitwise_count(offsets[:, None] & z)
    return action.power_of_i(-exponent if transposed else exponent)


def all_coefficients(matrix: OnDevice) -> Array:
    """The array `[x, z]` of all 4^n coefficients."""
    every = jnp.arange(matrix.width, dtype=np.int32)

    def tile(offsets: Array) -> Array:
        return spectrum(matrix.table(offsets)) * _phases(offsets, every, matrix.transposed)

    tiles = every.reshape(-1, slices_per_tile(matrix, matrix.width))
    return jax.lax.map(tile, tiles).reshape(matrix.width, matrix.width)


def all_coefficients_on_host(run: EagerRunner) -> np.ndarray:
    """The host kernel of `all_coefficients`, which skips empty slices and writes in place."""
    source, size, whole = run.source, 1 << run.source.n_qubits, read_whole(run)
    result, z = (
        aligned_zeros((size, size), complex_dtype(source.dtype)),
        np.arange(size, dtype=np.uint32),
    )

    def work(offsets: Array, table: Array) -> None:
        phases = _phases(offsets.astype(np.uint32), z, source.transposed)
        adjacent = offsets[-1] - offsets[0] < len(offsets)
        place = result[offsets[0] : offsets[-1] + 1] if adjacent else None
        with np.errstate(invalid="ignore"):
            coeffs = np.multiply(spectrum(table), phases, out=place)
        # An entry that is not finite spoils its whole slice, so one column tells.
        if not np.isfinite(coeffs[:, 0]).all():
            finite_peak(run, whole)
        _make_real_if_hermitian(coeffs)
        if place is None:
            result[offsets] = coeffs

    for _ in each_tile(run, whole, work):
        pass
    return result


def _make_real_if_hermitian(coeffs: np.ndarray) -> None:
    """Zero the imaginary parts if all of them are the transform's own rounding."""
    if abs(coeffs[-1, :4].imag).max() <= 1e-6 * abs(coeffs[-1].real).max():
        dust = 8 * epsilon(float) * abs(coeffs.real).max(axis=1)
        coeffs.imag[abs(coeffs.imag).max(axis=1) <= dust] = 0


def project(matrix: OnDevice, x: Array, z: Array) -> Array:
    """tr(P M) / 2^n for packed strings P. It is linear, so JAX differentiates it exactly."""

    def weight(string: tuple[Array, Array]) -> Array:
        offset = bits.to_index(string[0])
        if isinstance(matrix, ListOnDevice):
            rows, values = (
                matrix.row_numbers,
                jnp.where(matrix.offsets == offset, to_working(matrix.values), 0),
            )
        else:
            rows, values = jnp.arange(matrix.width), matrix.table(offset[None])[0]
        signs = bits.character(string[1], bits.from_index(rows, matrix.n_qubits))
        return (values.astype(jnp.result_type(values, jnp.zeros(0))) / matrix.width * signs).sum()

    at_once = max(_PROJECTED_ENTRIES // max(matrix.values.shape[-1], 1), 1)
    return action.to_coefficients(
        x, z, jax.lax.map(weight, (x, z), batch_size=at_once), matrix.transposed
    )


def project_on_host(source: HostSource, x: Array, z: Array) -> Array:
    """The host kernel of `project`, which reads each slice once."""
    size = 1 << source.n_qubits
    offsets, which = np.unique(bits.to_index(x), return_inverse=True)
    weights = np.zeros(len(x), complex)
    for number, (rows, values) in enumerate(source.slice_entries(offsets)):
        if not (finite := np.isfinite(values)).all():
            raise non_finite(values[finite.argmin()], int(rows[finite.argmin()]), source.transposed)
        members = (which == number).nonzero()[0]
        rows, values = bits.from_index(rows, source.n_qubits), values / size
        step = max(BLOCK_ENTRIES // max(len(rows), 1), 1)
        for some in np.split(members, range(step, len(members), step)):
            signs = bits.character(z[some, None], rows).astype(float)
            weights[some] = signs @ values.real + (
                1j * (signs @ values.imag) if is_complex(values) else 0
            )
        weights[members] = without_dust(weights[members], 4 * epsilon(float) * np.abs(values).sum())
    return action.to_coefficients(x, z, weights, source.transposed)
