"""MATLAB v7.3 files, which are HDF5 with every array's axes reversed."""

import io
from typing import Any, BinaryIO

import numpy as np

from .._algebra.optional import require
from .sparse_files import compressed
from .streams import BEST_DEFLATE_RATIO, BadFileError
from .variables import choose_variable

_INTEGERS = {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
_NUMERIC_CLASSES = {"double", "single", "logical", *_INTEGERS}


def read_matlab_hdf5(stream: BinaryIO, variable: str | None) -> Any:
    try:
        h5py = require("h5py", "matlab")
    except ModuleNotFoundError as error:
        raise BadFileError(
            f"This is a MATLAB v7.3 file. {error} Or save it again with save('H.mat', 'H', '-v7')."
        ) from None
    if not isinstance(stream, io.BufferedReader):
        # HDF5 jumps about, and each jump back would unzip the file from its start.
        stream.seek(0)
        stream = io.BytesIO(stream.read())
    with h5py.File(stream, "r") as file:
        # MATLAB keeps the contents of cells and objects under names that start with #.
        items = {name: item for name, item in _members(h5py, file).items() if name[0] != "#"}
        shapes = {name: _numeric_shape(item) for name, item in items.items()}
        name = choose_variable(shapes, variable)
        item, shape = items[name], shapes[name] or ()
        if "MATLAB_sparse" not in item.attrs:
            return np.zeros(shape) if 0 in shape else _values(item).T
        parts = {part: _values(array).ravel() for part, array in _members(h5py, item).items()}
    # A matrix of zeros has neither values nor row numbers, and others may have room to spare.
    count = int(parts["jc"][-1])
    data, rows = parts.get("data", np.zeros(0)), parts.get("ir", np.zeros(0, int))
    return compressed("csc", data[:count], rows[:count], parts["jc"], shape)


def _members(h5py: Any, group: Any) -> dict[str, Any]:
    """What a group itself holds. A link could lead to another file."""
    links = {name: group.get(name, getlink=True) for name in group}
    return {name: group[name] for name, link in links.items() if isinstance(link, h5py.HardLink)}


def _numeric_shape(item: Any) -> tuple[int, ...] | None:
    kind = item.attrs.get("MATLAB_class", "")
    if (kind.decode() if isinstance(kind, bytes) else kind) not in _NUMERIC_CLASSES:
        return None
    if "MATLAB_sparse" in item.attrs:
        return int(item.attrs["MATLAB_sparse"]), item["jc"].size - 1
    # An empty array holds its own shape in place of values.
    return (0, 0) if item.attrs.get("MATLAB_empty") else item.shape[::-1]


def _values(array: Any) -> np.ndarray:
    if array.external or array.nbytes > BEST_DEFLATE_RATIO * array.id.get_storage_size():
        raise ValueError(f"{array.name} claims more entries than the file holds")
    values = np.asarray(array)
    return values["real"] + 1j * values["imag"] if values.dtype.names else values
