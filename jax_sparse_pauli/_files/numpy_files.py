"""`.npy` files and `.npz` archives, read without pickle and without trusting their headers."""

import io
import math
import os
import zipfile
from typing import IO, BinaryIO

import numpy as np
from numpy.lib import format as npy

from .streams import BEST_DEFLATE_RATIO, BadFileError, parsing

NPY_MAGIC = npy.MAGIC_PREFIX


def _checked_header(stream: IO[bytes], size: int) -> tuple[tuple[int, ...], np.dtype]:
    """The shape and dtype of an array, if the `size` bytes of the stream are just that array."""
    major, _ = npy.read_magic(stream)
    read_header = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise BadFileError(
            "It holds pickled Python objects, which are not safe to load. Save a numeric array,"
            " or a sparse matrix with scipy.sparse.save_npz."
        )
    claimed, held = math.prod(shape) * dtype.itemsize, size - stream.tell()
    if claimed != held:
        cause = "is truncated" if claimed > held else "holds more than one array"
        raise BadFileError(
            f"A header claims shape {shape} of {dtype}, which is {claimed:,} bytes, but {held:,}"
            f" follow. The file {cause} or is damaged: copy or save it again."
        )
    stream.seek(0)
    return shape, dtype


def read_npy(stream: BinaryIO) -> np.ndarray:
    """The array, mapped into memory if it lies in an ordinary file."""
    with parsing(".npy"):
        size = stream.seek(0, os.SEEK_END)
        stream.seek(0)
        shape, _ = _checked_header(stream, size)
        if isinstance(stream, io.BufferedReader) and 0 not in shape:
            return np.load(stream.name, mmap_mode="r", allow_pickle=False)
        return npy.read_array(stream, allow_pickle=False)


class Archive:
    """The arrays of an `.npz` file, each read when it is asked for."""

    def __init__(self, stream: BinaryIO) -> None:
        with parsing(".npz"):
            self._size = stream.seek(0, os.SEEK_END)
            self._zip = zipfile.ZipFile(stream)
        files = self._zip.namelist()
        self.names = [name.removesuffix(".npy") for name in files if name.endswith(".npy")]
        if not self.names:
            raise BadFileError(
                "This zip archive holds no NumPy arrays. Unpack it, or if it is a spreadsheet,"
                " save the sheet as CSV."
            )
        if len(set(self.names)) < len(self.names):
            raise BadFileError("The archive holds two arrays of one name. Save it again.")

    def _open(self, name: str) -> tuple[IO[bytes], int]:
        if name not in self.names:
            raise BadFileError(f"The array {name!r} is missing. Save the file again.")
        member = self._zip.getinfo(f"{name}.npy")
        ratio = 1 if member.compress_type == zipfile.ZIP_STORED else BEST_DEFLATE_RATIO
        if member.file_size > ratio * self._size:
            raise BadFileError(
                f"The array {name!r} claims {member.file_size:,} bytes, which a file of"
                f" {self._size:,} cannot hold. The file is damaged: copy or save it again."
            )
        return self._zip.open(member), member.file_size

    def numeric_shape(self, name: str) -> tuple[int, ...] | None:
        """The shape of an array of numbers, and `None` for anything else."""
        with parsing(".npz"):
            stream, size = self._open(name)
            with stream:
                # Objects saved beside the matrix are no reason to refuse it.
                if b"'|O'" in stream.read(64):
                    return None
                stream.seek(0)
                shape, dtype = _checked_header(stream, size)
        return shape if dtype.kind in "biufc" else None

    def __getitem__(self, name: str) -> np.ndarray:
        with parsing(".npz"):
            stream, size = self._open(name)
            with stream:
                _checked_header(stream, size)
                array = npy.read_array(stream, allow_pickle=False)
        return array.astype(array.dtype.newbyteorder("="), copy=False)
