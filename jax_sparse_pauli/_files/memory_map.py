"""A new `.npy` file as an array in memory."""

import contextlib
import errno
import math
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from .atomic import replacing


def _reserve(descriptor: int, size: int) -> None:
    """A disk that fills up under a mapped array kills the process, where this raises an error."""
    try:
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(descriptor, 0, size)
    except OSError as error:
        # Some file systems cannot reserve room.
        if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):
            raise


@contextlib.contextmanager
def mapped_npy(path: Path, shape: tuple[int, ...], dtype: np.dtype) -> Iterator[np.ndarray]:
    """An array that takes the place of `path` if the block ends without an error."""
    with replacing(path) as stream:
        size, room = math.prod(shape) * dtype.itemsize, shutil.disk_usage(stream.name).free
        if size > room:
            need = f"{size:,}" if size < 2**64 else f"2^{size.bit_length() - 1}"
            raise OSError(
                errno.ENOSPC,
                f"It would take {need} bytes, but its disk has {room:,} free. Choose another disk,"
                " or use decompose",
            )
        header = {"descr": npy.dtype_to_descr(dtype), "fortran_order": False, "shape": shape}
        npy.write_array_header_1_0(stream, header)
        stream.flush()
        _reserve(stream.fileno(), stream.tell() + size)
        array = np.memmap(stream.name, dtype, "r+", stream.tell(), shape)
        yield array
        array.flush()
        # Windows cannot rename a file that is still mapped.
        del array
