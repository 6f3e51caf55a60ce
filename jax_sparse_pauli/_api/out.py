"""Checking the array `out` of `dense_coefficients`, before anything is written to it."""

import contextlib
import os
from typing import Any

import numpy as np
from numpy.lib.array_utils import byte_bounds

_OVERLAP_EFFORT: Any = 10**5
"""Slices of one array need far less. Past this, NumPy stops searching and reports an overlap."""


def checked_out(out: Any, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    if not isinstance(out, np.ndarray) or isinstance(out, np.ma.MaskedArray):
        raise TypeError(
            f"out must be a NumPy array or memory map, but has type {type(out).__name__}."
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


def require_same_or_apart(matrix: np.ndarray, out: np.ndarray) -> None:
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
