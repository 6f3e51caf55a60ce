"""Numbers as people and their programs write them. No text is ever evaluated."""

import cmath
import contextlib
import functools
import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from .streams import BadFileError, quoted

# Mathematica puts a precision after `. The exponents d, f and *^ are Fortran's, Julia's and its.
# Julia prints a point before the f, and without one 4f1 names an orbital.
_SIZE = re.compile(
    r"(?!^[0-9]+f)([0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:`+[0-9.]*)?(?:(?:[eEdDf]|\*\^)([+-]?[0-9]+))?"
)
# The grammar of a cell in which each size has become 0, and each of i, I and im has become i.
# It leaves out 1/2i, which programs read as 1/(2i), and (1), which to a spreadsheet is negative.
_REAL = r"[+-]?0(?://?0)?|-\(0/0\)"
_IMAGINARY = r"i|0\*?[ijJ]|(?:0\*?)?i/0|\(-?0\*?i\)/0|0//?0\*i|\(-?0/0\)\*i"
_NUMBER = re.compile(
    rf"({_REAL})?((?(1)(?:\+-|[+-])|[+-]?)(?:{_IMAGINARY})|-\((?:{_IMAGINARY})\)|[+-]j)?"
)
_FUNCTION = r"(?:sqrt|exp|sin|cos|tan|log)[(\[]|pi|[π√]|[0-9][*^]"
_UNREADABLE = re.compile(
    r"[(+-]*(nan|inf|infinity|n/?a|null|none|true|false)\b.*|#.*|[-?]"
    rf"|(?=.*(?:{_FUNCTION}))(?>{_FUNCTION}|[\W0-9ei])+",
    re.IGNORECASE,
)
_LONE_J = re.compile(r"j(?<![-+.0-9]j)")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPS = {
    mark: re.compile(rf"(?<![0-9.,])[1-9][0-9]{{0,2}}(?:[{mark}][0-9]{{3}})+(?![0-9])")
    for mark in ".,"
}
_DECIMAL_REMEDY = "Pass --decimal point or --decimal comma."


@functools.lru_cache(256)
def _parts(form: str) -> tuple[str, str] | None:
    """The real and imaginary part of a cell's form. A file has many cells and few forms."""
    form = re.sub("im|I", "i", form).replace(" ", "")
    enclosed = re.fullmatch(r"\((.*[ijJ].*)\)", form)
    match = _NUMBER.fullmatch(enclosed[1] if enclosed else form)
    return (match[1] or "", match[2] or "") if match and form else None


def _value(part: str, sizes: list[str]) -> float:
    """What one part of a form comes to, with `sizes` in place of its zeros."""
    sign = (-1) ** part.count("-")
    if "/" not in part:
        return sign * float(sizes[0]) if sizes else sign * bool(part)
    above, below = ["1", *sizes][-2:]
    whole = f"{above}{below}".isdigit() and float(below)
    return sign * float(above) / float(below) if whole else math.nan


def parse_number(cell: str, decimal: str) -> complex:
    """The value of a cell whose decimal mark is a "point" or a "comma", or NaN if it has none."""
    group = "," if decimal == "point" else "."
    if group in cell:
        cell = _GROUPS[group].sub(lambda digits: digits[0].replace(group, ""), cell)
    # Julia prints a dot for each zero of a sparse or diagonal matrix.
    pieces = _SIZE.split("0" if cell == "⋅" else cell.replace(",", "."))
    if group in cell or cell.endswith(",") or not (parts := _parts("0".join(pieces[::3]))):
        return math.nan
    sizes = [
        f"{digits}e{exponent}" if exponent else digits
        for digits, exponent in zip(pieces[1::3], pieces[2::3], strict=True)
    ]
    real, imaginary = parts
    split = real.count("0")
    return complex(_value(real, sizes[:split]), _value(imaginary, sizes[split:]))


def is_number(cell: str) -> bool:
    return any(not cmath.isnan(parse_number(cell, mark)) for mark in ("point", "comma"))


def is_value(cell: str) -> bool:
    """Whether a cell is a number, or stands for one as NaN, #REF! and Sqrt[2] do."""
    return is_number(cell) or bool(_UNREADABLE.fullmatch(cell))


def parse_row(line: int, cells: Sequence[str], decimal: str) -> np.ndarray:
    """The finite values of `cells`, real if they all are."""
    text, values = "\n".join(cells), None
    joined = text.replace("im", "j").replace("i", "j")
    # Python's own parsers are many times faster, and on these characters they accept no more.
    plain = decimal == "point" and not re.search(r"[^-+.0-9eEj()\n]", joined)
    if plain and joined.count("(") == joined.count("j)") and not _LONE_J.search(text):
        with contextlib.suppress(ValueError):
            values = np.array(list(map(complex if "j" in joined else float, joined.split("\n"))))
    if values is None:
        values = np.array([parse_number(cell, decimal) for cell in cells])
    if not np.isfinite(values).all():
        place = int(np.isfinite(values).argmin())
        fault = f"{quoted(cells[place])} is not a finite number" if cells[place] else "it is empty"
        raise BadFileError(
            f"Line {line}, value {place + 1}: {fault}. Write each as in 0, -1.5e-3, 1/2 or 1+2j."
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
