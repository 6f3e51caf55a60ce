"""Terms as the command's CSV: a header, then `label,real,imag` for each term."""

import re
from typing import BinaryIO

import numpy as np

from .._algebra.labels import parse_labels
from .._algebra.pauli_sum import PauliSum
from .saved_terms import finite_terms
from .streams import BadFileError, first_lines, quoted
from .text_cells import read_lines, rows_by_line
from .text_numbers import find_decimal, parse_row

_COLUMNS = ["label", "real", "imag"]


def csv_text(terms: PauliSum) -> str:
    # An empty sum keeps its number of qubits in one zero term.
    values = finite_terms(terms) or {"I" * terms.n_qubits: 0j}
    lines = [f"{label},{value.real!r},{value.imag!r}" for label, value in values.items()]
    return "\n".join([",".join(_COLUMNS), *lines, ""])


def write_csv(terms: PauliSum, stream: BinaryIO) -> None:
    stream.write(csv_text(terms).encode())


def has_terms_header(stream: BinaryIO) -> bool:
    words = (re.findall(r"\w+", line.lower()) for line in first_lines(stream))
    return sorted(_COLUMNS) in map(sorted, words)


def read_csv(stream: BinaryIO, decimal: str | None) -> PauliSum:
    rows = rows_by_line(read_lines(stream))
    names: list[str] = []
    while rows and any(names.count(name) != 1 for name in _COLUMNS):
        header = rows.pop(0)
        if re.match(r"\W*[IXYZ]+\W+[0-9]", header.text):
            raise BadFileError(f"Line {header.line} needs the header label,real,imag above it.")
        names = [cell.lower() for cell in header.cells()]
    if not rows:
        raise BadFileError(f"It needs the header {','.join(_COLUMNS)} and a line for each term.")
    labels, pairs = [], []
    for row in rows:
        cells = row.cells()
        if not max(map(names.index, _COLUMNS)) < len(cells) <= len(names):
            raise BadFileError(
                f"{row} must have a label, a real part and an imaginary part. The file may be"
                " truncated."
            )
        label, *pair = (cells[names.index(name)] for name in _COLUMNS)
        labels.append(label)
        pairs.append((row.line, pair))
        if not re.fullmatch("[IXYZ]+", label) or len(label) != len(labels[0]):
            raise BadFileError(
                f"Line {row.line} has the label {quoted(label)}. Each needs one of I, X, Y and Z"
                " for every qubit."
            )
    try:
        # The flag may be meant for the matrix, so it counts only where this file is in doubt.
        decimal = find_decimal(pairs, rows[0].delimiter)
    except BadFileError:
        if decimal is None:
            raise
    parts = np.array([parse_row(line, pair, decimal) for line, pair in pairs])
    if parts.imag.any():
        line = rows[int(parts.imag.any(axis=1).argmax())].line
        raise BadFileError(f"Line {line}: the real and imaginary parts must each be real numbers.")
    return PauliSum(*parse_labels(labels, None), parts.view(complex)[:, 0])
