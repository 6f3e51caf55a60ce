"""The lines above a table, which are skipped unless they state a value."""

import re

import numpy as np

from .streams import BadFileError, quoted
from .text_cells import Row
from .text_numbers import is_number, parse_row, values_of

_END = r'\s*(?:\.\.\..*|[\\&])?[\s,;"]*$'  # MATLAB, Python or Fortran may continue a line.
_START = r'^[\s"]*'
_SCALE = re.compile(rf"\s*(?:\w+ *= *)?([^\s,*]+)\s*\*{_END}")  # MATLAB's 1.0e+03 *
_NUMERAL = r"[-+(]*[0-9.][-+.0-9e^/)]*"
_CONSTANT = r"(?:sqrt|hbar|pi|[ħℏπ√i]|[0-9.]e?|[-+*/^()\[\] ])++"
_IS_FORMULA = r"(?=.*(?:sqrt|hbar|[ħℏ√]|\bi\b))"  # A plain J = 1/2 is a parameter.
_IS_PLAIN = r"(?!.*(?:hbar|pi|[ħℏπ]))"  # H/hbar and H/2pi name the matrix.
_MATRIX = r"(?:(?-i:H)|Hamiltonian|matrix)"
_SCALING = r"\b(?<!\bat )(?:scale|(?:pre)?factor|times|multiplied)\b"
_LINK = r".{0,40}(?::| is| by| of)|(?: \w+)? *="  # Not as in "factor at q=0".
_VALUES = [
    # It is a constant: H = 1/2, U = 1/sqrt(2) or hbar/2.
    rf"{_START}(?:{_MATRIX} *= *+|(?:(?-i:[A-Z]) *= *)?{_IS_FORMULA}){_CONSTANT}{_END}",
    # It ends in an operator: 10^3 *, H = - or 1e3 x, but not s1*, * A *, m=+,m=- or 6-31G*.
    rf"{_START}(?:[^\s*].*[\s.]|.*(?:\b{_NUMERAL}|[)\]]) *|pi *|π *)[*×·⋅]{_END}",
    rf"{_START}\w[^=]*=(?![-+][\s,;]+\w+=).*(?<![-*])(?<![0-9]G)[-+*×·⋅/@⊗(]{_END}",
    rf"(?:{_START}|= *){_NUMERAL} *x{_END}",
    # It scales by a number: H * 1e3, 1e3 * H, H (x 1e-3), x 1e3 or The scale factor is 1000.
    rf"{_START}(?:{_MATRIX} *[*×/]{_IS_PLAIN}{_CONSTANT}|{_NUMERAL} *[*×] *{_MATRIX})"
    rf" *[=:]?{_END}",
    r"\( *[x×*] *[0-9][-+.0-9e^ ]*\)|^[\s(]*(?:[*×]|x ) *[0-9]",
    rf"{_SCALING}(?:{_LINK})?\W*x?[0-9][-+.,0-9e^*/x]*\W*$",
]


def _states_value(text: str) -> bool:
    return any(re.search(pattern, text, re.IGNORECASE) for pattern in _VALUES)


def split_off_factor(titles: list[Row]) -> tuple[np.ndarray | None, list[Row]]:
    """The number by which the line above the table multiplies it, and the other lines."""
    if titles and (scale := _SCALE.fullmatch(titles[-1].text)) and is_number(scale[1]):
        return parse_row(titles[-1].line, [scale[1]], "point"), titles[:-1]
    return None, titles


def require_no_value(row: Row) -> None:
    stems = [cell.rstrip("0123456789") for cell in row.cells()[-2:]]
    numbered = len(stems) == 2 and stems[0] == stems[1] != ""  # The header Factor 1,Factor 2.
    if _states_value(row.text) and not numbered:
        raise BadFileError(
            f"{row} could be a factor or a term. Apply it, or write it as in 1e3 * just above. If"
            " it is a title or a header, start it with #."
        )


def require_plain_corner(header: Row, body: list[Row]) -> None:
    corner, *others = header.cells() or [""]
    if len(others) + 1 != len(body[0].cells()) or corner.lower() in ("i", "im"):
        return
    # Between spaces it may be the start of a title, such as 2 qubit Hamiltonian.
    title = header.delimiter == " " and others[:1] != body[0].cells()[:1]
    if not title and (_states_value(corner) or abs(values_of([corner])[0]) > 0):
        raise BadFileError(
            f"Line {header.line} has {quoted(corner)} in its corner, which could be a factor."
            " Apply it, or pass --labels both to read the values as they stand."
        )
