"""Matrix Market files.

`scipy.io.mmread` is not used, because it reads 1,5 as 1 and 1.5D+02 as 1.5, drops surplus
columns, fills a truncated symmetric array with zeros, and allocates what the header claims.
"""

import itertools
import re
import warnings
from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple, NoReturn

import numpy as np
import scipy.sparse

from .sparse_files import MOST_ROWS
from .streams import PADDING, BadFileError, as_text, first_lines, quoted

_VALUE_COLUMNS = {"pattern": 0, "real": 1, "double": 1, "integer": 1, "complex": 2}
_MIRRORS: dict[str, Any] = {
    "general": None,
    "symmetric": np.positive,
    "skew-symmetric": np.negative,
    "hermitian": np.conjugate,
}
_BANNER = re.compile(r"%+\s*MatrixMarket\b", re.IGNORECASE)
_FORTRAN_EXPONENT = str.maketrans("dD", "ee")


class _Header(NamedTuple):
    n_indices: int
    n_values: int
    symmetry: str
    shape: tuple[int, int]
    n_entries: int
    last_line: int


def has_banner(stream: BinaryIO) -> bool:
    return any(map(_BANNER.match, first_lines(stream)))


def _lines(stream: BinaryIO, after: int) -> Iterator[tuple[int, list[str]]]:
    """The number and the words of each line that is more than a comment."""
    with as_text(stream) as text:
        for number, line in enumerate(text, 1):
            if number > after and (words := line.partition("%")[0].strip(PADDING).split()):
                yield number, words


def _read_header(stream: BinaryIO) -> _Header:
    with as_text(stream) as text:
        for number, line in enumerate(text, 1):  # noqa: B007
            if banner := _BANNER.match(line.strip(PADDING)):
                break
    words = banner.string[banner.end() :].lower().replace("unsigned-", "").split() if banner else []
    if (
        len(words) != 4
        or words[:2] not in (["matrix", "coordinate"], ["matrix", "array"])
        or words[2] not in _VALUE_COLUMNS
        or words[3] not in _MIRRORS
        or words[1:3] == ["array", "pattern"]
    ):
        raise BadFileError(
            f"Line {number if banner else 1} must be a Matrix Market banner such as"
            " '%%MatrixMarket matrix coordinate real general'."
        )
    _, layout, field, symmetry = words
    sparse = layout == "coordinate"
    number, sizes = next(_lines(stream, number), (number + 1, []))
    if len(sizes) != 2 + sparse or not all(re.fullmatch("[0-9]{1,40}", size) for size in sizes):
        wanted = "rows, columns and entries" if sparse else "rows and columns"
        raise BadFileError(
            f"Line {number} must give the numbers of {wanted}, but is {quoted(' '.join(sizes))}."
        )
    height, width, *count = map(int, sizes)
    if max(height, width) > MOST_ROWS:
        raise BadFileError(f"Line {number} claims a side past the limit of 2^62.")
    if symmetry != "general" and height != width:
        raise BadFileError(f"Line {number}: a {symmetry} matrix cannot be {height}x{width}.")
    triangle = height * (height + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    n_entries = count[0] if sparse else height * width if symmetry == "general" else triangle
    return _Header(2 * sparse, _VALUE_COLUMNS[field], symmetry, (height, width), n_entries, number)


def _entries_by_line(stream: BinaryIO, header: _Header) -> Iterator[tuple[Any, Any]]:
    """The slow way, which reads Fortran's exponents and can name a line that is wrong."""
    columns = header.n_indices + header.n_values
    for number, words in _lines(stream, header.last_line):
        if len(words) != columns:
            raise BadFileError(
                f"Line {number} is {quoted(' '.join(words))}, but the banner calls for {columns}"
                " numbers to a line. The file is truncated, or its banner is wrong."
            )
        try:
            yield (
                [np.int64(int(word)) for word in words[: header.n_indices]],
                [float(word.translate(_FORTRAN_EXPONENT)) for word in words[header.n_indices :]],
            )
        except (ValueError, OverflowError):
            raise BadFileError(
                f"Line {number} is {quoted(' '.join(words))}. Matrix Market needs whole row and"
                " column numbers, and values such as -1.5e-3 with a decimal point."
            ) from None


def _read_entries(stream: BinaryIO, header: _Header) -> np.ndarray:
    """The entries that are really there, however many the header claims."""
    dtype = np.dtype([("at", np.int64, (header.n_indices,)), ("parts", float, (header.n_values,))])
    try:
        with as_text(stream) as text, warnings.catch_warnings(action="error"):
            return np.loadtxt(text, dtype, comments="%", skiprows=header.last_line, ndmin=1)
    except (ValueError, Warning):
        return np.fromiter(_entries_by_line(stream, header), dtype)


def read_matrix_market(stream: BinaryIO) -> Any:
    header = _read_header(stream)
    entries = _read_entries(stream, header)
    if len(entries) != header.n_entries:
        cause = "is truncated" if len(entries) < header.n_entries else "has lines to spare"
        raise BadFileError(
            f"Line {header.last_line} calls for {header.n_entries:,} entries, but"
            f" {len(entries):,} follow. The file {cause}, or that line is wrong."
        )

    def refuse(wrong: Any, fault: str) -> NoReturn:
        lines = _lines(stream, header.last_line)
        number, _ = next(itertools.islice(lines, int(wrong.argmax()), None))
        del lines  # Lets go of the stream while it is still open.
        raise BadFileError(f"Line {number} {fault}")

    parts = np.ascontiguousarray(entries["parts"]) if header.n_values else np.ones(len(entries))
    values = parts.view(complex if header.n_values == 2 else float).ravel()
    if (wrong := ~np.isfinite(values)).any():
        refuse(wrong, "holds NaN or infinity. Every entry must be finite.")
    mirror, skew = _MIRRORS[header.symmetry], header.symmetry == "skew-symmetric"
    if not header.n_indices:
        return _dense(values, header.shape, mirror, skew)

    if (wrong := ((entries["at"] < 1) | (entries["at"] > header.shape)).any(axis=1)).any():
        size = "x".join(map(str, header.shape))
        refuse(wrong, f"lies outside the {size} matrix. Rows and columns count from 1.")
    rows, columns = entries["at"].T - 1
    if mirror is not None:
        if (rows > columns).any() and (wrong := rows < columns).any():
            refuse(
                wrong,
                f"lies above the diagonal and others below, but a {header.symmetry} file lists one"
                " triangle. If this one lists every entry, write general in its banner.",
            )
        if skew and (wrong := (rows == columns) & (values != 0)).any():
            refuse(wrong, "lies on the diagonal, where a skew-symmetric matrix is zero.")
        off = rows != columns
        values = np.concatenate([values, mirror(values[off])])
        rows, columns = np.concatenate([rows, columns[off]]), np.concatenate([columns, rows[off]])
    return scipy.sparse.coo_array((values, (rows, columns)), shape=header.shape)


def _dense(values: np.ndarray, shape: tuple[int, int], mirror: Any, skew: bool) -> np.ndarray:
    if mirror is None:
        return values.reshape(shape, order="F")
    matrix = np.zeros(shape, values.dtype)
    columns, rows = np.triu_indices(shape[0], int(skew))
    matrix[columns, rows] = mirror(values)
    matrix[rows, columns] = values
    return matrix
