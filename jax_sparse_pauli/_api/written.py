"""`dense_coefficients` with `out`: everything is checked, and only then is anything written."""

import math
import os
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.array_utils import byte_bounds

from .._algebra.arrays import complex_dtype, in_transformation
from .._decoders.eager import EagerRunner, Progress
from .._decoders.exact import coefficients as exact
from .._decoders.exact.stacks import MOST_MEMBER_ENTRIES, DenseStack
from .._decoders.exact.tiles import finite_peak, read_whole
from .._sources.convert import as_source
from .._sources.dense import DenseSource
from .._sources.source import TooLargeError, Whole
from .._sources.stored import is_sparse
from .members import Index, as_stack, member_of, naming_member
from .options import Options, progress_bar

OpenOut = Callable[[tuple[int, ...], np.dtype], np.ndarray]
"""Gives the array to write to, once its shape and dtype are known."""


def checked_out(out: Any, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    if not isinstance(out, np.ndarray) or isinstance(out, np.ma.MaskedArray):
        raise TypeError(
            f"out must be a NumPy array, which may be memory-mapped, but is a {type(out).__name__}."
            " To keep the result in JAX, call without it."
        )
    if out.shape != shape or out.dtype.newbyteorder("=") != dtype:
        raise ValueError(
            f"out must have shape {shape} and dtype {dtype} for this matrix, but has shape"
            f" {out.shape} and dtype {out.dtype}. Nothing was written."
        )
    if not out.flags.writeable:
        raise ValueError('out is read-only. Open a file with mmap_mode="r+", or pass a copy.')
    return out


def write_coefficients(matrix: Any, open_out: OpenOut, options: Options) -> np.ndarray:
    if in_transformation():
        raise TypeError(
            "out is written on the host, so it cannot be used under jit, vmap or grad. Use the"
            " array that dense_coefficients returns without it."
        )
    with progress_bar(options.progress) as advance:
        try:
            if (stack := as_stack(matrix)) is not None:
                return _write_stack(stack, open_out, options, advance)
            source = as_source(matrix, options.fit, options.max_bytes)
            out = open_out((1 << source.n_qubits,) * 2, complex_dtype(source.dtype))
            if isinstance(source, DenseSource):
                _require_same_or_apart(source.matrix, out)
            run = EagerRunner(source, options.max_bytes, advance)
            exact.write_all_coefficients(run, _finite_whole(run), np.asarray(out))
            return out
        except TooLargeError as error:
            raise ValueError(f"{error.explain(options.max_bytes)} Raise max_bytes.") from None


def _finite_whole(run: EagerRunner) -> Whole:
    finite_peak(run, whole := read_whole(run))
    return whole


def _write_stack(stack: Any, open_out: OpenOut, options: Options, advance: Progress) -> np.ndarray:
    batch, placement = stack.shape[:-2], options.fit.place(stack.shape[-2:])
    out = open_out((*batch, *(1 << placement.n_qubits,) * 2), complex_dtype(stack.dtype))
    if not is_sparse(stack):
        _require_same_or_apart(stack := np.asarray(stack), out)

    def member(index: Index) -> tuple[EagerRunner, Whole]:
        with naming_member(index):
            source = as_source(member_of(stack, index), options.fit, options.max_bytes)
            return (run := EagerRunner(source, options.max_bytes)), _finite_whole(run)

    step = 0 if is_sparse(stack) else MOST_MEMBER_ENTRIES // 4**placement.n_qubits
    if not step:
        for index in np.ndindex(batch):
            member(index)
        for index in np.ndindex(batch):
            exact.write_all_coefficients(*member(index), np.asarray(out)[index])
            advance("matrices", 1, math.prod(batch))
        return out
    chunks: list[tuple[Any, ...]] = [
        (*leading, slice(start, start + step))
        for leading in np.ndindex(batch[:-1])
        for start in range(0, batch[-1], step)
    ]
    for *leading, some in chunks:
        for flawed in np.flatnonzero(~np.isfinite(stack[*leading, some]).all(axis=(1, 2))):
            member((*leading, some.start + int(flawed)))  # Raises the error that names the entry.
    for chunk in chunks:
        out[chunk] = exact.all_coefficients_of_stack(DenseStack(stack[chunk], placement))
        advance("matrices", len(out[chunk]), math.prod(batch))
    return out


class _Extent(NamedTuple):
    file: tuple[int, int] | None
    start: int
    stop: int


def _extent(array: np.ndarray) -> _Extent:
    """The bytes of an array, in its file if it has one: two maps of a file lie apart in memory."""
    (start, stop), root = byte_bounds(array), array
    while isinstance(root.base, np.ndarray):
        root = root.base
    if not isinstance(root, np.memmap) or not root.filename or not os.path.exists(root.filename):
        return _Extent(None, start, stop)
    status, shift = os.stat(root.filename), root.offset - root.ctypes.data
    return _Extent((status.st_dev, status.st_ino), start + shift, stop + shift)


def _require_same_or_apart(matrix: np.ndarray, out: np.ndarray) -> None:
    read, written = _extent(matrix), _extent(out)
    layouts = {(array.shape, array.strides, array.dtype) for array in (matrix, out)}
    if read == written and len(layouts) == 1:
        return
    crossing = read.file == written.file and read.start < written.stop and written.start < read.stop
    if crossing or np.may_share_memory(matrix, out):
        raise ValueError(
            "out overlaps the matrix without being the same array, so entries would be overwritten"
            " before they are read. Pass the matrix itself, or an array apart from it."
        )
