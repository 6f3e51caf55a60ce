"""All coefficients of a matrix, or those of named strings, with no cut-off."""

from typing import Annotated, cast

import jax
import jax.numpy as jnp
import numpy as np

from ..._algebra import action, bits
from ..._algebra.arrays import Array, complex_dtype, epsilon, is_complex, namespace, to_working
from ..._algebra.walsh import spectrum
from ..._backend.location import Location
from ..._backend.threads import aligned_zeros, in_threads
from ..._sources.dense import DenseSource
from ..._sources.device_dense import OnDevice
from ..._sources.device_list import ListOnDevice
from ..._sources.host import BLOCK_ENTRIES, HostSource
from ..._sources.source import Slices
from ..tolerance import without_negligible_parts
from .in_place import WrittenSlices, write_slices
from .stacks import DenseStack
from .tiles import each_tile, finite_peak, read_whole, slices_per_tile

_PROJECTED_ENTRIES = 2**22
"""The entries that the projections on several strings may hold at once."""


def _phases(offsets: Array, z: Array, transposed: bool) -> Array:
    exponent = namespace(offsets).bitwise_count(offsets[:, None] & z[None])
    return action.power_of_i(-exponent if transposed else exponent)


def all_coefficients(matrix: OnDevice) -> Array:
    """The array `[x, z]` of all 4^n coefficients."""
    every = jnp.arange(matrix.width, dtype=np.int32)

    def tile(offsets: Array) -> Array:
        return spectrum(matrix.table(offsets)) * _phases(offsets, every, matrix.transposed)

    tiles = every.reshape(-1, slices_per_tile(matrix, matrix.width))
    return jax.lax.map(tile, tiles).reshape(matrix.width, matrix.width)


def all_coefficients_on_host(run: Location, max_bytes: int) -> np.ndarray:
    """The host kernel of `all_coefficients`, which skips empty slices."""
    source, size, whole = run.source, 1 << run.source.n_qubits, read_whole(run, max_bytes)
    result = aligned_zeros((size, size), complex_dtype(source.dtype))
    _write_occupied(run, max_bytes, whole, result, source.transposed)
    return result


def write_all_coefficients(run: Location, max_bytes: int, whole: Slices, out: np.ndarray) -> None:
    """The same for a finite matrix, in `out`. That may be a dense matrix itself."""
    source = run.source
    if isinstance(source, DenseSource):
        write_slices(source.matrix, out)
        slices = WrittenSlices(out if is_complex(source.matrix) else out.real)
        _write_occupied(run, max_bytes, cast(Slices, slices), out, transposed=False)
    else:
        out[~_write_occupied(run, max_bytes, whole, out, source.transposed)] = 0


def _write_occupied(
    run: Location, max_bytes: int, whole: Slices, out: np.ndarray, transposed: bool
) -> Annotated[np.ndarray, "2^n"]:
    """Writes the rows of the occupied slices, and tells which those are."""
    z, written = np.arange(len(out), dtype=np.uint32), np.zeros(len(out), bool)

    def work(offsets: Array, table: Array) -> None:
        offsets, table = run.fetch((offsets, table))
        # On a device the last tile is filled up, with X parts past the end or with its last again.
        count = np.count_nonzero((offsets < len(out)) & (np.diff(offsets, prepend=-1) > 0))
        offsets, table = offsets[:count], to_working(table[:count])
        phases = _phases(offsets.astype(np.uint32), z, transposed)
        adjacent = offsets[-1] - offsets[0] < len(offsets)
        place = out[offsets[0] : offsets[-1] + 1] if adjacent else None
        with np.errstate(invalid="ignore"):
            coeffs = np.multiply(spectrum(table), phases, out=place)
        # An entry that is not finite spoils its whole slice, so one column tells.
        if not np.isfinite(coeffs[:, 0]).all():
            finite_peak(run, whole)
        _make_real_if_hermitian(coeffs)
        written[offsets] = True
        if place is None:
            out[offsets] = coeffs

    for _ in each_tile(run, whole, max_bytes, work):
        pass
    return written


def _make_real_if_hermitian(coeffs: np.ndarray) -> None:
    """Zero the imaginary parts if all of them are the transform's own rounding."""
    if abs(coeffs[-1, :4].imag).max() <= 1e-6 * abs(coeffs[-1].real).max():
        dust = 8 * epsilon(float) * abs(coeffs.real).max(axis=1)
        coeffs.imag[abs(coeffs.imag).max(axis=1) <= dust] = 0


def all_coefficients_of_stack(stack: DenseStack) -> np.ndarray:
    """The arrays `[x, z]` of all members. An entry that is not finite spoils its own slice."""
    size = 1 << stack.n_qubits
    result = aligned_zeros((stack.count, size, size), complex_dtype(stack.dtype))
    phases = _phases(np.arange(size), np.arange(size), False)

    def work(start: int) -> None:
        matrices, coeffs = stack.matrices(start), result[start : start + stack.step]
        with np.errstate(invalid="ignore"):
            weights = spectrum(stack.by_slices(matrices))
            np.multiply(weights.reshape(coeffs.shape), phases, out=coeffs)
        # What the transform leaves in the imaginary parts of a Hermitian matrix is its rounding.
        if (matrices[:, 0, -1] == matrices[:, -1, 0].conj()).any():
            hermitian = (matrices == matrices.mT.conj()).all(axis=(1, 2))
            coeffs.imag[... if hermitian.all() else hermitian] = 0

    list(in_threads(work, stack.starts))
    return result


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
        signs = bits.character(string[1][None], bits.from_index(rows, matrix.n_qubits))
        return (values.astype(jnp.result_type(values, jnp.zeros(0))) / matrix.width * signs).sum()

    held = max(matrix.values.shape[-1], 1 if isinstance(matrix, ListOnDevice) else matrix.width)
    at_once = max(_PROJECTED_ENTRIES // held, 1)
    return action.to_coefficients(
        x, z, jax.lax.map(weight, (x, z), batch_size=at_once), matrix.transposed
    )


def _weights_in_slice(
    z: Array, rows: Array, values: Annotated[Array, "... rows"], n_qubits: int
) -> Annotated[Array, "... strings"]:
    """The weights of the Z parts `z` in a slice that has `values` in `rows`."""
    rows, values, pieces = bits.from_index(rows, n_qubits), values / (1 << n_qubits), []
    step = max(BLOCK_ENTRIES // max(len(rows), 1), 1)
    for start in range(0, len(z), step):
        signs = bits.character(z[start : start + step, None], rows).astype(float).T
        pieces.append(
            values.real @ signs + (1j * (values.imag @ signs) if is_complex(values) else 0)
        )
    dust = 4 * epsilon(float) * np.abs(values).sum(axis=-1)
    return without_negligible_parts(np.concatenate(pieces, axis=-1), dust[..., None, None])


def project_on_host(source: HostSource, x: Array, z: Array) -> Array:
    """The host kernel of `project`, which reads each slice once."""
    offsets, which = np.unique(bits.to_index(x), return_inverse=True)
    weights = np.zeros(len(x), complex)
    for number, (rows, values) in enumerate(source.slice_entries(offsets)):
        if not (finite := np.isfinite(values)).all():
            raise source.complaint(values[finite.argmin()], int(rows[finite.argmin()]))
        here = which == number
        weights[here] = _weights_in_slice(z[here], rows, values, source.n_qubits)
    return action.to_coefficients(x, z, weights, source.transposed)


def project_stack(stack: DenseStack, x: Array, z: Array) -> Annotated[Array, "members strings"]:
    """`project` for all members. An entry that is not finite makes its slice's strings NaN."""
    rows, offsets = np.arange(1 << stack.n_qubits), bits.to_index(x)
    weights = np.zeros((stack.count, len(x)), complex)
    for offset in np.unique(offsets):
        values, here = stack.slice_of_all(offset), offsets == offset
        with np.errstate(invalid="ignore"):
            found = _weights_in_slice(z[here], rows, values, stack.n_qubits)
        weights[:, here] = np.where(np.isfinite(values).all(axis=1, keepdims=True), found, np.nan)
    return action.to_coefficients(x, z, weights).astype(complex_dtype(stack.dtype), copy=False)
