"""A matrix from a file of any supported kind, which is told by its contents."""

from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from .._sources.fit import Fit, Levels
from .json_matrix import matrix_text, read_json_object
from .matlab import read_matlab
from .matrix_market import has_banner, read_matrix_market
from .numpy_files import NPY_MAGIC, Archive, read_npy
from .sparse_files import holds_sparse_matrix, read_sparse
from .streams import SAVED_TERMS, ZIP_MAGIC, BadFileError, first_bytes, is_text, reading
from .terms_csv import has_terms_header
from .text_matrix import read_text_matrix
from .variables import choose_variable

_KINDS = ".npy, .npz, Matrix Market, MATLAB .mat, JSON or text"
_FOREIGN = {
    b"\x89HDF": f"This is an HDF5 file. Save the matrix as {_KINDS}.",
    b"# Created by Octave": "This is Octave's text format. Save it again with save -v7.",
}


class ReadOptions(NamedTuple):
    """The command's flags of the same names."""

    variable: str | None = None
    labels: str | None = None
    decimal: str | None = None
    pad: bool = False
    levels: Levels = None


def read_matrix(path: Path, options: ReadOptions) -> tuple[Any, list[str]]:
    """An array or a SciPy sparse matrix, and a phrase for each part of a text that was left out."""
    with reading(path) as stream:
        matrix, left_out = _read(stream, [suffix.lower() for suffix in path.suffixes], options)
        if matrix.dtype.kind not in "biufc":
            raise BadFileError(f"The matrix must hold numbers, but has dtype {matrix.dtype}.")
        if matrix.ndim != 2:
            raise BadFileError(f"A matrix has two dimensions, but this has shape {matrix.shape}.")
        return matrix, left_out


def _read(stream: BinaryIO, suffixes: list[str], options: ReadOptions) -> tuple[Any, list[str]]:
    start = first_bytes(stream)
    suffix = next((suffix for suffix in reversed(suffixes) if suffix not in (".gz", ".bz2")), "")
    for magic, message in _FOREIGN.items():
        if start.startswith(magic):
            raise BadFileError(message)
    if start.startswith(ZIP_MAGIC) and start[2:3] < b" ":
        return _read_archive(Archive(stream), options.variable), []
    # Version 4 has no mark of its own, and `save -ascii` writes text under the same extension.
    if b"\0" in start and (suffix == ".mat" or start.startswith(b"MATLAB")):
        return read_matlab(stream, options.variable), []
    text_options = options.labels, options.decimal, Fit(options.pad, options.levels)
    if (document := read_json_object(stream)) is not None:
        name, rows = matrix_text(document, options.variable)
        try:
            matrix, left_out = read_text_matrix(rows, *text_options)
        except BadFileError as error:
            raise BadFileError(f'Under "{name}", with a line for each row: {error}') from None
        return matrix, [f'the keys beside "{name}"'] * (len(document) > 1) + left_out
    if options.variable is not None:
        raise BadFileError("It has no variables to pick from. Drop --variable.")
    if start.startswith(NPY_MAGIC):
        return read_npy(stream), []
    if suffix in (".npy", ".npz") or (suffix == ".mat" and start.startswith(b"MATLAB")):
        raise BadFileError(f"It is damaged, or is not a {suffix} file. Copy or save it again.")
    if not is_text(stream):
        raise BadFileError(f"This is a binary file of an unknown kind. Save it as {_KINDS}.")
    if suffix in (".mtx", ".mm") or has_banner(stream):
        return read_matrix_market(stream), []
    if suffix == ".py":
        raise BadFileError("Name the oracle or matrix in it, as in model.py:hamiltonian.")
    if has_terms_header(stream):
        raise BadFileError(SAVED_TERMS)
    return read_text_matrix(stream, *text_options)


def _read_archive(archive: Archive, variable: str | None) -> Any:
    if {"format", "n_qubits", "coeffs"} <= {*archive.names}:
        raise BadFileError(SAVED_TERMS)
    if holds_sparse_matrix(archive):
        if variable is not None:
            raise BadFileError("It holds one sparse matrix. Drop --variable.")
        return read_sparse(archive)
    shapes = {name: archive.numeric_shape(name) for name in archive.names}
    return archive[choose_variable(shapes, variable)]
