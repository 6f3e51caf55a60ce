"""Numbers as people and their programs write them. No text is ever evaluated."""

import cmath
import contextlib
import functools
import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from .streams import BadFileError, quoted

# The grammar of a number. In these patterns a space stands for any number of spaces.
_DIGITS = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)"
_PRECISION = r"`+[0-9.]*"  # Mathematica's.
_EXPONENT = r"[eEdDf]|\*\^"  # Also Fortran's, Julia's and Mathematica's.
_ORBITAL = r"[0-9]+f"  # Such as 4f1. Julia prints a point before its f.
_DECIMAL = rf"(?!{_ORBITAL}){_DIGITS}(?:{_PRECISION})?(?:(?:{_EXPONENT})[+-]?[0-9]+)?"
_OVER = r" //? 0*[1-9][0-9]*"
_I = r"(?:im|[iI])"
_TIMES_I = rf" \*? {_I}"
# Left out are (1), which to a spreadsheet is negative, and 1/2i, which programs read as 1/(2i).
_REAL = rf"[+-]? (?:{_DECIMAL}|[0-9]+{_OVER})|- \( [0-9]+{_OVER} \)"
_IMAGINARY = "|".join(
    [
        rf"{_DECIMAL} \*? (?:{_I}|[jJ])",  # 2.5j
        rf"{_I}|(?<=[+-])j",  # I
        rf"(?:{_I}|[0-9]+{_TIMES_I}|\( -? [0-9]+{_TIMES_I} \)){_OVER}",  # (3*I)/4
        rf"(?:[0-9]+{_OVER}|\( -? [0-9]+{_OVER} \)) \* {_I}",  # 3/4*I
    ]
)
_SIGN = r"\+ -|[+-]|^"  # Only the first term can do without one.
_NUMBER = re.compile(
    rf"({_REAL})? ((?:{_SIGN}) (?:{_IMAGINARY})|- \( (?:{_IMAGINARY}) \))?".replace(" ", " *+")
)
_ENCLOSED = re.compile(r"\( *(.*[ijIJ].*)\)")
_TERM = re.compile(rf"(?P<signs>[-+( ]*)(?P<above>{_DECIMAL})?[^/]*/* *(?P<below>[0-9]*)")

_MISSING = r"[(+-]*(?:nan|inf|infinity|(?-i:N/?A|n/?a)|null|none|true|false)\b.*|#.*|[-?]"
_FUNCTION = r"(?:sqrt|exp|sin|cos|tan|log)[(\[]|pi|[π√]|[0-9][*^]"
_FORMULA = rf"(?=.*(?:{_FUNCTION}))(?>{_FUNCTION}|[\W0-9ei])+(?<![-+*'])"  # Not pi*.
_UNREADABLE = re.compile(f"{_MISSING}|{_FORMULA}", re.IGNORECASE)
_NOT_PLAIN = {"point": re.compile(r"[^-+.0-9eEj()\n]"), "comma": re.compile(r"[^-+,0-9eEj()\n]")}
_LONE_J = re.compile(r"j(?<![-+.,0-9]j)")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPS = {
    mark: re.compile(rf"(?<![0-9.,])[1-9][0-9]{{0,2}}(?:[{mark}][0-9]{{3}})+(?![0-9])")
    for mark in ".,"
}
_DECIMAL_REMEDY = "Pass --decimal point or --decimal comma."


def _value(term: str | None) -> float:
    """What a real or an imaginary term comes to, without its i."""
    if not term or not (parts := _TERM.match(term)):
        return 0.0
    above = re.sub(_EXPONENT, "e", re.sub(_PRECISION, "", parts["above"] or "1"))
    return (-1) ** parts["signs"].count("-") * float(above) / float(parts["below"] or 1)


@functools.lru_cache(2**14)  # Possible labels are examined many times over.
def parse_number(cell: str, decimal: str) -> complex:
    """The value of a cell whose decimal mark is a "point" or a "comma", or NaN if it has none."""
    group = "," if decimal == "point" else "."
    if group in cell:
        cell = _GROUPS[group].sub(lambda digits: digits[0].replace(group, ""), cell)
    if cell == "⋅":  # Julia's zero in a sparse or diagonal matrix.
        return 0.0
    if enclosed := _ENCLOSED.fullmatch(cell):
        cell = enclosed[1]
    terms = _NUMBER.fullmatch(cell.replace(",", "."))
    if not terms or not any(terms.groups()) or group in cell or cell.endswith(","):
        return math.nan
    return complex(*map(_value, terms.groups()))


def is_number(cell: str) -> bool:
    return any(not cmath.isnan(parse_number(cell, mark)) for mark in ("point", "comma"))


def is_value(cell: str) -> bool:
    """Whether a cell is a number, or stands for one as NaN, #REF! and Sqrt[2] do."""
    return is_number(cell) or bool(_UNREADABLE.fullmatch(cell))


def is_word(cell: str) -> bool:
    """Whether a cell is neither a value, nor empty, nor starts as a number does, like 1.2.3."""
    return not is_value(cell) and not re.match(r"[-+.(\[{]*[0-9]|$", cell)


def is_wordy(cells: Sequence[str]) -> bool:
    """Whether at least half of the cells that hold anything are not values."""
    filled = [cell for cell in cells[:64] if cell]
    return 2 * sum(map(is_value, filled)) <= len(filled)


def values_of(cells: Sequence[str]) -> np.ndarray:
    """For telling labels from data: the values with either decimal mark, and NaN for words."""
    values = np.array([parse_number(cell.replace(",", "."), "point") for cell in cells])
    return np.where(np.isfinite(values), values, np.nan)


def parse_row(line: int, cells: Sequence[str], decimal: str) -> np.ndarray:
    """The finite values of `cells`, real if they all are."""
    text, values = "\n".join(cells), None
    joined = text.replace("im", "j").replace("i", "j")
    # Python's own parsers are many times faster, and on plain text they accept no more.
    plain = not _NOT_PLAIN[decimal].search(joined) and not ("," in text and ",\n" in f"{text}\n")
    if plain and joined.count("(") == joined.count("j)") and not _LONE_J.search(text):
        parse = complex if "j" in joined else float
        with contextlib.suppress(ValueError):
            values = np.array(list(map(parse, joined.replace(",", ".").split("\n"))))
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
