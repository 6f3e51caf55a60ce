"""MATLAB `.mat` files.

SciPy decodes them, but its compiled reader crashes on an unknown data type and allocates whatever
a tag claims. So it is given only the chosen variable, after a walk over that variable's tags.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO

import scipy.io
import scipy.sparse

from .matlab_hdf5 import read_matlab_hdf5
from .sparse_files import compressed
from .streams import first_bytes, parsing
from .variables import choose_variable

_HEADER_BYTES = 128
_ARRAY, _COMPRESSED = 14, 15
_NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_NUMERIC_CLASSES = range(5, 16)
_OPAQUE_CLASS = 17
_DESCRIPTION_BYTES = 4096
"""Enough for the flags, dimensions and name with which a variable starts."""


def read_matlab(stream: BinaryIO, variable: str | None) -> Any:
    with parsing("MATLAB"):
        header = first_bytes(stream)[:_HEADER_BYTES]
        version, _ = scipy.io.matlab.matfile_version(stream)
        if version == 2:
            return read_matlab_hdf5(stream, variable)
        if version == 0:
            listed, size = scipy.io.whosmat(stream), stream.seek(0, io.SEEK_END)
            for name, shape, kind in listed:
                if kind != "sparse" and math.prod(map(int, shape)) > size:
                    raise ValueError(f"{name} claims more entries than the file has bytes")
            shapes = {name: None if kind == "char" else shape for name, shape, kind in listed}
            name = choose_variable(shapes, variable)
        else:
            name, element = _chosen_element(stream, "<" if header[126:] == b"IM" else ">", variable)
            stream = io.BytesIO(header + element)
        matrix = scipy.io.loadmat(stream, variable_names=[name], spmatrix=False)[name]
        if scipy.sparse.issparse(matrix) and matrix.format == "csc":
            return compressed("csc", matrix.data, matrix.indices, matrix.indptr, matrix.shape)
        return matrix


def _parts(data: memoryview, order: str, padded: bool) -> Iterator[tuple[int, memoryview, int]]:
    """The type, contents and starting place of each tagged element."""
    place = 0
    while place < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, place)
        if kind >> 16:  # Up to four bytes share the tag's eight.
            yield kind & 0xFFFF, data[place + 4 : place + 8][: kind >> 16], place
            place += 8
            continue
        if place + 8 + size > len(data):
            raise ValueError(f"an element claims {size:,} bytes, past the end")
        yield kind, data[place + 8 : place + 8 + size], place
        place += 8 + size + (-size % 8 if padded else 0)


def _describe(element: memoryview, order: str) -> tuple[str, tuple[int, ...] | None]:
    parts = (contents for _, contents, _ in _parts(element[8:], order, padded=True))
    array_class = struct.unpack(f"{order}II", next(parts))[0] & 0xFF
    sides = b"" if array_class == _OPAQUE_CLASS else next(parts)
    shape = struct.unpack(f"{order}{len(sides) // 4}i", sides)
    return bytes(next(parts)).decode("latin1"), shape if array_class in _NUMERIC_CLASSES else None


def _chosen_element(stream: BinaryIO, order: str, variable: str | None) -> tuple[str, memoryview]:
    stream.seek(_HEADER_BYTES)
    data = memoryview(stream.read())
    shapes, stored = {}, {}
    for kind, contents, place in _parts(data, order, padded=False):
        if kind == _COMPRESSED:
            start = memoryview(zlib.decompressobj().decompress(contents, _DESCRIPTION_BYTES))
        else:
            start = contents = data[place : place + 8 + len(contents)]
        name, shape = _describe(start, order)
        if name:  # MATLAB keeps data of its own in a variable without a name.
            shapes[name], stored[name] = shape, (kind, contents)
    name = choose_variable(shapes, variable)
    kind, element = stored[name]
    element = memoryview(zlib.decompress(element)) if kind == _COMPRESSED else element
    kinds = [kind for kind, _, _ in _parts(element[8:], order, padded=True)]
    if struct.unpack_from(f"{order}I", element)[0] != _ARRAY or {*kinds[3:]} - _NUMBER_TYPES:
        raise ValueError(f"{name} has data of an unknown type")
    return name, element
