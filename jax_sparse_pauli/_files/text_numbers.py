"""Numbers as people and their programs write them."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from .streams import BadFileError, quoted

_SIZE = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?"
_IMAGINARY = rf"(?:{_SIZE} ?\*? ?(?:im|[ijIJ])|i|(?<=[+-])j)"
_COMPLEX = rf"(?:[+-]?{_SIZE} *(?:\+ ?-|[+-]) *|[+-]?){_IMAGINARY}"
# A real number in parentheses is left out: to a spreadsheet it is negative.
_NUMBER = re.compile(rf"[+-]?{_SIZE}|{_COMPLEX}|\( *{_COMPLEX} *\)")
_TO_PYTHON = str.maketrans("iIJdD", "jjjee", " *m")
_MISSING = re.compile(r"[(+-]*(nan|inf|infinity|n/?a|null|none|true|false)\b.*|#.*|[-?]", re.I)
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPS = {
    mark: re.compile(rf"(?<![0-9.,])[1-9][0-9]{{0,2}}(?:[{mark}][0-9]{{3}})+(?![0-9])")
    for mark in ".,"
}
_DECIMAL_REMEDY = "Pass --decimal point or --decimal comma."


def parse_number(cell: str, decimal: str) -> complex:
    """The value of a cell whose decimal mark is a "point" or a "comma", or NaN if it has none."""
    group = "," if decimal == "point" else "."
    if group in cell:
        cell = _GROUPS[group].sub(lambda digits: digits[0].replace(group, ""), cell)
    if group in cell or cell.endswith(",") or not _NUMBER.fullmatch(cell := cell.replace(",", ".")):
        return math.nan
    return complex(cell.translate(_TO_PYTHON).replace("+-", "-"))


def is_number(cell: str) -> bool:
    return any(not math.isnan(parse_number(cell, mark).real) for mark in ("point", "comma"))


def is_value(cell: str) -> bool:
    """Whether a cell is a number, or stands where a program had none to write."""
    return is_number(cell) or bool(_MISSING.fullmatch(cell))


def parse_row(line: int, cells: Sequence[str], decimal: str) -> np.ndarray:
    """The finite values of `cells`, real if they all are."""
    joined, values = "".join(cells), None
    # Python's own parsers are many times faster, and on these characters they accept no more.
    if decimal == "point" and not re.search(r"[^-+.0-9eEj()]", joined):
        bracketed = "(" in joined
        if not bracketed or joined.count("(") == joined.count("j)"):
            try:
                parse = complex if "j" in joined else float
                values = None if "j" in cells else np.array(list(map(parse, cells)))
            except ValueError:
                values = None
    if values is None:
        values = np.array([parse_number(cell, decimal) for cell in cells])
    if not np.isfinite(values).all():
        place = int(np.isfinite(values).argmin())
        fault = f"{quoted(cells[place])} is not a finite number" if cells[place] else "it is empty"
        raise BadFileError(
            f"Line {line}, value {place + 1}: {fault}. Write each as in 0, -1.5e-3 or 1+2j."
        )
    return values if values.imag.any() else values.real.copy()


def find_decimal(rows: Iterable[tuple[int, Sequence[str]]], delimiter: str) -> str:
    """The decimal mark of these numbered rows, unless a mark might separate thousands."""
    example: dict[str, tuple[int, str]] = {}
    certain = set() if delimiter == ";" else {"."}
    for line, cells in rows:
        joined = "".join(cells)
        for mark in ".,":
            if mark not in joined or (mark in example and mark in certain):
                continue
            for cell in cells:
                if mark in cell and is_number(cell):
                    example.setdefault(mark, (line, cell))
                    if cell.count(mark) == 1 or cell[-1] in "ijIJm)":
                        certain |= set() if _GROUPED.fullmatch(cell) else {mark}
    if len(example) == 2:
        (line, cell), (other_line, other) = example[","], example["."]
        raise BadFileError(
            f"Line {line} has a comma in {quoted(cell)} and line {other_line} a point in"
            f" {quoted(other)}, but only one can be the decimal mark. {_DECIMAL_REMEDY}"
            " The other must then separate thousands."
        )
    for mark, (line, cell) in example.items():
        if mark not in certain:
            raise BadFileError(
                f"Line {line}: in {quoted(cell)} the {mark!r} could mark decimals or separate"
                f" thousands. {_DECIMAL_REMEDY}"
            )
    return "comma" if "," in example else "point"
