"""`dense_coefficients` with `out`: everything is checked, and only then is anything written."""

import contextlib
import math
import os
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.lib.array_utils import byte_bounds

from .._algebra.arrays import complex_dtype, in_transformation
from .._backend import progress
from .._backend.location import Location, location_of
from .._solvers.exact import coefficients as exact
from .._solvers.exact.in_place import all_finite, scan_rows
from .._solvers.exact.stacks import MOST_MEMBER_ENTRIES, DenseStack
from .._solvers.exact.tiles import finite_peak, read_whole, require_room_for_a_slice
from .._sources.convert import as_source
from .._sources.dense import DenseSource
from .._sources.source import Slices
from .._sources.stored import is_sparse
from .members import as_stack, member_of, naming_member
from .options import Options

OpenOut = Callable[[tuple[int, ...], np.dtype], np.ndarray]
"""Gives the array to write to, once its shape and dtype are known."""
_OVERLAP_EFFORT: Any = 10**5
"""Slices of one array need far less. Past this, NumPy stops searching and reports an overlap."""


def checked_out(out: Any, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    if not isinstance(out, np.ndarray) or isinstance(out, np.ma.MaskedArray):
        raise TypeError(
            f"out must be a NumPy array, which may be memory-mapped, but is a {type(out).__name__}."
            f" Pass np.empty({shape}, np.{dtype}), or call without out and use the result."
        )
    if out.shape != shape or out.dtype.newbyteorder("=") != dtype:
        raise ValueError(
            f"out must have shape {shape} and dtype {dtype} for this matrix, but has shape"
            f" {out.shape} and dtype {out.dtype}. Nothing was written."
        )
    span = out.itemsize
    for stride, length in sorted(zip(map(abs, out.strides), shape, strict=True)):
        if length > 1 and stride < span:
            raise ValueError(
                "The axes of out overlap in memory, as those of a broadcast array do, so"
                " coefficients would overwrite one another. Pass a copy."
            )
        span += stride * (length - 1)
    if not out.flags.writeable:
        raise ValueError('out is read-only. Open a file with mmap_mode="r+", or pass a copy.')
    return out


def write_coefficients(matrix: Any, open_out: OpenOut, options: Options) -> np.ndarray:
    if in_transformation():
        raise TypeError(
            "out is written on the host, so it cannot be used under jit, vmap or grad. Use the"
            " array that dense_coefficients returns without it."
        )
    with progress.shown(options.progress):
        if (stack := as_stack(matrix)) is not None:
            return _write_stack(stack, open_out, options)
        source = as_source(matrix, options.fit, options.max_bytes)
        out = open_out((1 << source.n_qubits,) * 2, complex_dtype(source.dtype))
        if isinstance(source, DenseSource):
            _require_same_or_apart(source.matrix, out)
        whole = _checked_whole(run := location_of(source), options.max_bytes)
        with _noting_partial_writes():
            exact.write_all_coefficients(run, options.max_bytes, whole, np.asarray(out))
        return out


def _checked_whole(run: Location, max_bytes: int) -> Slices:
    require_room_for_a_slice(run, max_bytes)
    source, whole = run.source, read_whole(run, max_bytes)
    if not (isinstance(source, DenseSource) and scan_rows(source)):
        finite_peak(run, whole)
    return whole


@contextlib.contextmanager
def _noting_partial_writes() -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        error.add_note(
            "out is partly written. If it was the matrix itself, load or build that again."
        )
        raise


def _write_stack(stack: Any, open_out: OpenOut, options: Options) -> np.ndarray:
    batch, placement = stack.shape[:-2], options.fit.place(stack.shape[-2:])
    out = open_out((*batch, *(1 << placement.n_qubits,) * 2), complex_dtype(stack.dtype))
    if not is_sparse(stack):
        _require_same_or_apart(stack := np.asarray(stack), out)
    count = math.prod(batch)
    step = 0 if is_sparse(stack) else MOST_MEMBER_ENTRIES // 4**placement.n_qubits

    def member(number: int) -> tuple[Location, int, Slices, np.ndarray]:
        index = tuple(map(int, np.unravel_index(number, batch)))
        with naming_member(index), progress.shown(False):
            source = as_source(member_of(stack, index), options.fit, options.max_bytes)
            run = location_of(source)
            return (
                run,
                options.max_bytes,
                _checked_whole(run, options.max_bytes),
                np.asarray(out)[index],
            )

    def chunk(numbers: range) -> tuple[Any, ...]:
        # A slice is not copied, but it follows only one axis.
        if len(batch) == 1:
            return (slice(numbers.start, numbers.stop),)
        return np.unravel_index(np.arange(numbers.start, numbers.stop), batch)

    runs = [range(count)[start : start + (step or 1)] for start in range(0, count, step or 1)]
    for numbers in runs:
        if not (step and all_finite(stack[chunk(numbers)])):
            for number in numbers:
                member(number)  # Raises the error that names the entry.
    with _noting_partial_writes():
        for numbers in runs:
            if step:
                some = chunk(numbers)
                out[some] = exact.all_coefficients_of_stack(DenseStack(stack[some], placement))
            else:
                with progress.shown(False):
                    exact.write_all_coefficients(*member(numbers[0]))
            progress.advance("matrices", len(numbers), count)
    return out


def _mapping(array: np.ndarray) -> tuple[object, int]:
    """The file that an array is mapped from, if any, and the address of that file's start."""
    root, address = array, array.ctypes.data
    while isinstance(root.base, np.ndarray):
        root = root.base
    if root.flags.owndata:
        return None, 0
    # Linux also knows files without a name, and maps that NumPy did not make.
    with contextlib.suppress(OSError), open("/proc/self/maps", "rb") as maps:
        for span, _, offset, device, inode, *_ in map(bytes.split, maps):
            start, stop = (int(end, 16) for end in span.split(b"-"))
            if start <= address < stop and int(inode):
                return (device, inode), start - int(offset, 16)
    if not isinstance(root, np.memmap) or not root.filename or not os.path.exists(root.filename):
        return None, 0
    status = os.stat(root.filename)
    return (status.st_dev, status.st_ino), root.ctypes.data - root.offset


def _require_same_or_apart(matrix: np.ndarray, out: np.ndarray) -> None:
    # Two maps of one file hold the same bytes at different addresses.
    (file, origin), (out_file, out_origin) = _mapping(matrix), _mapping(out)
    shift = out_origin - origin if file == out_file else 0
    (start, stop), (out_start, out_stop) = byte_bounds(matrix), byte_bounds(out)
    layouts = {(array.shape, array.squeeze().strides, array.dtype) for array in (matrix, out)}
    if start + shift == out_start and len(layouts) == 1:
        return
    crossing = start + shift < out_stop and out_start < stop + shift
    if crossing and (shift or np.may_share_memory(matrix, out, max_work=_OVERLAP_EFFORT)):
        raise ValueError(
            "out overlaps the matrix without being the same array, so entries would be overwritten"
            " before they are read. Pass the matrix itself, or an array apart from it."
        )
