"""Sparse matrices from the arrays in a file.

SciPy's compiled routines trust their indices, and its own checks are partial, so a damaged file
could make them write outside an array. Everything is checked here before they see it.
"""

from typing import Any

import numpy as np
import scipy.sparse

from .numpy_files import Archive
from .streams import BadFileError, parsing, quoted

MOST_ROWS = 2**62


def _require(condition: Any, fault: str) -> None:
    if not condition:
        raise BadFileError(f"The sparse matrix is damaged: {fault}. Copy or save it again.")


def _require_indices(array: np.ndarray, name: str, length: int, low: int, high: int) -> None:
    _require(array.dtype.kind in "iu", f"its {name} are not integers")
    _require(array.shape == (length,), f"its {name} have shape {array.shape}, not ({length},)")
    inside = length == 0 or low <= int(array.min()) <= int(array.max()) <= high
    _require(inside, f"its {name} do not all lie between {low} and {high}")


def compressed(
    layout: str, data: np.ndarray, indices: np.ndarray, indptr: np.ndarray, shape: tuple[int, ...]
) -> Any:
    """A matrix from the arrays of the layout "csr", "csc" or "bsr"."""
    _require(data.ndim == (3 if layout == "bsr" else 1), f"its values have shape {data.shape}")
    major, minor = shape[::-1] if layout == "csc" else shape
    if layout == "bsr":
        _, height, width = data.shape
        _require(height and width and major % height == minor % width == 0, "its blocks do not fit")
        major, minor = major // height, minor // width
    _require_indices(indices, "indices", len(data), 0, minor - 1)
    _require_indices(indptr, "index pointers", major + 1, 0, len(data))
    _require(indptr[0] == 0 and indptr[-1] == len(data), "its index pointers leave entries out")
    _require((indptr[:-1] <= indptr[1:]).all(), "its index pointers decrease")
    matrix = getattr(scipy.sparse, f"{layout}_array")((data, indices, indptr), shape=shape)
    # Only as coordinates does a huge and nearly empty shape cost nothing.
    return matrix.tocoo() if 8 * data.size < max(shape) else matrix


def _coordinates(data: np.ndarray, coords: Any, shape: tuple[int, ...]) -> Any:
    _require(data.ndim == 1 and len(coords) == 2, "its arrays have the wrong dimensions")
    for index, name, size in zip(coords, ("row numbers", "column numbers"), shape, strict=True):
        _require_indices(index, name, len(data), 0, size - 1)
    return scipy.sparse.coo_array((data, tuple(coords)), shape=shape)


def _diagonals(data: np.ndarray, offsets: np.ndarray, shape: tuple[int, ...]) -> Any:
    """Converted here, since SciPy's conversion allocates by the shape and not by the entries."""
    _require(data.ndim == 2, f"its values have shape {data.shape}")
    _require_indices(offsets, "offsets", len(data), -MOST_ROWS, MOST_ROWS)
    _require(len(np.unique(offsets)) == len(offsets), "it lists a diagonal twice")
    diagonal, columns = data[:, : shape[1]].nonzero()
    rows = columns - offsets.astype(np.int64)[diagonal]
    inside = (rows >= 0) & (rows < shape[0])
    return _coordinates(data[diagonal, columns][inside], (rows[inside], columns[inside]), shape)


def holds_sparse_matrix(archive: Archive) -> bool:
    return {"data", "shape"} <= {*archive.names} and bool({"format", "indptr"} & {*archive.names})


def read_sparse(archive: Archive) -> Any:
    """What `scipy.sparse.save_npz` wrote."""
    if "format" not in archive.names:
        raise BadFileError(
            "It does not say whether its sparse matrix is stored by rows or by columns. Save it"
            " with scipy.sparse.save_npz."
        )
    with parsing(".npz"):
        layout, sides, data = (
            archive["format"].astype(str).item(),
            archive["shape"],
            archive["data"],
        )
        if sides.size != 2:
            raise BadFileError(f"A matrix has two dimensions, but this array has {sides.size}.")
        _require_indices(sides, "sides", 2, 0, MOST_ROWS)
        _require(data.dtype.kind in "biufc", f"its values have dtype {data.dtype}")
        shape = tuple(sides.tolist())
        if layout in ("csr", "csc", "bsr"):
            return compressed(layout, data, archive["indices"], archive["indptr"], shape)
        if layout == "dia":
            return _diagonals(data, archive["offsets"], shape)
        _require(layout == "coo", f"its format {quoted(layout)} is unknown")
        if "coords" in archive.names:
            return _coordinates(data, archive["coords"], shape)
        return _coordinates(data, (archive["row"], archive["col"]), shape)
