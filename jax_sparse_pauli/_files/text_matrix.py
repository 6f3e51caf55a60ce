"""A matrix as text. What is left out of it cannot be data, and what is in doubt is refused."""

import collections
import re
from typing import BinaryIO

import numpy as np

from .streams import BadFileError, quoted
from .text_cells import Lines, Row, read_lines, rows_by_brackets, rows_by_line
from .text_labels import LABELS, LABELS_REMEDY, could_be_row, find_labels, is_word, is_wordy
from .text_numbers import find_decimal, is_number, is_value, parse_row

_SPLIT_COMPLEX = re.compile(r"[0-9.] +[+-][0-9.eE+-]+[ij]")
_SPACED_THOUSANDS = re.compile(r"(?<![^\t])[-+]?[1-9][0-9]{0,2}(?: [0-9]{3})+(?![^\t.,])")
_ELLIPSIS = re.compile(r"(?<![^\s,])(?:\.\.\.|[…⋮⋱]|<<[0-9]+>>)(?![^\s,\]}])")
_MAY_TRAIL_OFF = re.compile(r"[A-Za-z]{3}|^ *[A-Za-z]|\* *\.{3}")  # A title, or 0.5 * ...
_BLOCK_OF_COLUMNS = re.compile(r"\s*Columns [0-9]+ (?:through|and|to) [0-9]+")

# Lines above the matrix that could change it. MATLAB, Python or Fortran may continue one.
_END = r'\s*(?:\.\.\..*|[\\&])?[\s,;"]*$'
_SCALE = re.compile(rf"\s*(?:\w+ *= *)?([^\s,*]+)\s*\*{_END}")  # MATLAB's 1.0e+03 *
_OPERATOR = r"(?<![-*])(?<![0-9]G)[-+*×·⋅/@⊗(]"  # Not the end of --- or of the basis 6-31G*.
_SCALING = r"\b(?<!\bat )(?:scale|(?:pre)?factor|times|multiplied)\b"
_LINK = r".{0,40}(?::| is| by| of)|(?: \w+)? *="  # Not as in "factor at q=0".
_NUMERAL = r"[-+(]*[0-9.][-+.0-9e^/)]*"
_CONSTANT = r"(?:sqrt|hbar|pi|[ħℏπ√i]|[0-9.]e?|[-+*/^()\[\] ])++"
_IS_FORMULA = r"(?=.*(?:sqrt|hbar|[ħℏ√]|\bi\b))"  # A plain J = 1/2 is a parameter.
_MATRIX = r"(?:(?-i:H)|Hamiltonian|matrix)"
_FACTORS = [
    rf'^[\s"]*{_MATRIX} *= *+{_CONSTANT}{_END}',  # H = 1/2
    rf'^[\s"]*(?:(?-i:[A-Z]) *= *)?{_IS_FORMULA}{_CONSTANT}{_END}',  # U = 1/sqrt(2)
    rf'^[\s"]*(?:{_MATRIX} *[*×/]{_CONSTANT}|{_NUMERAL} *[*×] *{_MATRIX}) *[=:]?{_END}',  # H * 1e3
    r"\( *[x×*] *[0-9][-+.0-9e^ ]*\)",  # H (x 1e-3)
    rf'^[\s"]*(?:[^\s*].*[\s.]|.*[0-9)\]] *|pi *|π *)[*×·⋅]{_END}',  # 10^3 *, but not s* or * A *
    rf'^[\s"]*\w[^=]*=(?![-+][\s,;]+\w+=).*{_OPERATOR}{_END}',  # H = -, but not m=+,m=-
    rf'(?:^[\s"]*|= *){_NUMERAL} *x{_END}',  # 1e3 x
    r"^[\s(]*(?:[*×]|x ) *[0-9]",  # x 1e3
    rf"{_SCALING}(?:{_LINK})?\W*x?[0-9][-+.,0-9e^*/x]*\W*$",  # The scale factor is 1000
]


def read_text_matrix(
    stream: BinaryIO, labels: str | None, decimal: str | None, pad: bool
) -> tuple[np.ndarray, list[str]]:
    """The matrix, and a phrase for each part of the file that was left out of it."""
    lines = read_lines(stream)
    _require_whole_print(lines)
    printed = rows_by_brackets(lines)
    titles, rows = ([], printed) if printed else _split_at_numbers(rows_by_line(lines))
    factor, titles = _split_off_factor(titles)
    labels = labels or ("none" if printed else None)
    titles, header, body, index = _split_off_labels(titles, rows, labels, pad)

    cells = ((row.line, row.cells()[index:]) for row in body)
    decimal = decimal or find_decimal(cells, body[0].delimiter)
    matrix = np.array([parse_row(row.line, row.cells()[index:], decimal) for row in body])
    if not lines.ends_in_newline and not printed:
        _require_whole_last_value(body, index)
    if matrix.shape[0] != matrix.shape[1]:
        _require_no_lost_row(lines, body, titles if labels else titles + header, matrix.shape)
    left_out = [f"the title on line {row.line}" for row in titles]
    if len(titles) > 1:
        left_out = [f"the text on lines {titles[0].line} to {titles[-1].line}"]
    left_out += [f"the header on line {row.line}" for row in header] + ["the index column"] * index
    return matrix if factor is None else factor * matrix, left_out


def _require_whole_print(lines: Lines) -> None:
    for number, text in lines.by_number.items():
        suspect = "..." in text or "<<" in text or not text.isascii()  # Quicker than the search.
        if suspect and (gap := _ELLIPSIS.search(text)) and not _MAY_TRAIL_OFF.search(text):
            raise BadFileError(
                f"Line {number} has {quoted(gap[0])}, so the print was shortened and values are"
                " missing. Save the whole matrix, as with numpy.save or Julia's writedlm."
            )
        if _BLOCK_OF_COLUMNS.match(text):
            raise BadFileError(
                f"Line {number}, {quoted(text.strip())}, starts one of several blocks of columns."
                " Save the matrix in one piece, as with MATLAB's save or writematrix."
            )


def _split_at_numbers(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The lines above the first row of numbers, and the rest."""
    for start, row in enumerate(rows):
        if not is_wordy(row.cells()):
            return rows[:start], rows[start:]
    raise BadFileError(
        f"No line is a row of numbers: line {rows[-1].line} is {quoted(rows[-1].text)}. A matrix in"
        " text has one row to a line, with values such as 0, -1.5e-3, 1/2 or 1+2j."
    )


def _split_off_factor(titles: list[Row]) -> tuple[np.ndarray | None, list[Row]]:
    """The number by which the line above the table multiplies it, and the other lines."""
    factor = None
    if titles and (scale := _SCALE.fullmatch(titles[-1].text)) and is_number(scale[1]):
        factor, titles = parse_row(titles[-1].line, [scale[1]], "point"), titles[:-1]
    for row in titles:
        if any(re.search(pattern, row.text, re.IGNORECASE) for pattern in _FACTORS):
            _refuse_title(row, "a factor or a term. Apply it, or write it as in 1e3 * just above")
    return factor, titles


def _split_off_labels(
    titles: list[Row], rows: list[Row], labels: str | None, pad: bool
) -> tuple[list[Row], list[Row], list[Row], bool]:
    """The titles, the header if there is one, the rows beneath, and whether they have an index."""
    lengths = [len(row.cells()) for row in rows]
    # In a tie the longer rows win, as a row is more often cut than extended.
    counts = collections.Counter(lengths)
    width = max(counts, key=lambda length: (counts[length], length))
    if titles and _is_header([titles[-1], *rows], width, labels, pad):
        lengths = [len(titles[-1].cells()), *lengths]
        titles, rows = titles[:-1], [titles[-1], *rows]
    for title in titles:
        _require_title(title, width, room=pad or len(rows) < width)
    header, index = LABELS[labels] if labels else find_labels(rows, width, pad)
    if not rows[header:]:
        raise BadFileError(f"Line {rows[0].line} is the header, and no rows follow it.")
    if index and width < 2:
        raise BadFileError(f"{rows[-1]} has no values beside its index. {LABELS_REMEDY}")
    for row, length in zip(rows, lengths, strict=True):
        lacks_corner = header and index and row is rows[0] and length == width - 1
        if length != width and not lacks_corner:
            _refuse_ragged(row, length, width, rows)
    return titles, rows[:header], rows[header:], index


def _require_title(row: Row, width: int, room: bool) -> None:
    """A line such as n,2 or 2 qubits may be a row only if the matrix has `room` for another."""
    cells = row.cells()
    worded = any(is_word(cell) for cell in cells if cell == cells[0] or len(cell) > 2)
    if len(cells) == width and could_be_row(row) and (room or not worded):
        # The last such cell, since the first may be the row's label.
        unread = [cell for cell in cells if not is_number(cell)][-1]
        _refuse_title(row, f"a row in which {quoted(unread)} is not a number. Correct it")


def _refuse_title(row: Row, doubt: str) -> None:
    raise BadFileError(f"{row} could be {doubt}. If it is a title or a header, start it with #.")


def _is_header(rows: list[Row], width: int, labels: str | None, pad: bool) -> bool:
    """Whether the words in the first of `rows` label the columns, or are only a title."""
    words, below = rows[0].cells(), rows[1].cells()
    if len(words) not in (width - 1, width) or len(below) != width or not below[0]:
        return False
    if labels is not None:
        return labels == "both" or (labels == "header" and len(words) == width)
    convincing = len(rows) - 1 == width and not any(map(is_value, words))
    numbering = below == list(map(str, range(width))) or all("/" in cell for cell in below)
    if numbering and not convincing:
        return False  # The next line looks more like the header.
    return find_labels(rows, width, pad)[0]


def _refuse_ragged(row: Row, length: int, width: int, rows: list[Row]) -> None:
    cause = "Give every row the same length, with 0 for an empty cell."
    if is_wordy(row.cells()):
        cause = "If it is a note, start it with #."
    elif row is rows[0] and length == width - 1:
        cause += " If it is a header above an index, pass --labels both."
    elif row is rows[-1] and length < width:
        cause = "The file may be truncated."
    elif row.delimiter == "," and length > width:
        cause += " Decimal commas need semicolons between the cells."
    raise BadFileError(
        f"{row} has {length} cell{'s' * (length != 1)} where other lines have {width}. {cause}"
    )


def _require_whole_last_value(body: list[Row], index: bool) -> None:
    """A cut within the last number shows only if all the others have one long fixed format."""
    *others, last = [cell for row in body[-8:] for cell in row.cells()[index:]]

    def pattern(cell: str) -> str:
        return re.sub("[0-9]", "0", cell.partition(".")[2]).replace("-", "+")

    patterns = set(map(pattern, others))
    if len(patterns) == 1 and len(others) > 2:
        usual = patterns.pop()
        if len(usual) > 5 and usual != pattern(last) and usual.startswith(pattern(last)):
            raise BadFileError(
                f"Line {body[-1].line} stops at {quoted(last)}, which is shorter than the other"
                " values, so the file looks truncated. If it is whole, end it with a newline."
            )


def _require_no_lost_row(
    lines: Lines, body: list[Row], skipped: list[Row], shape: tuple[int, ...]
) -> None:
    """Refuse an oblong shape that may come from a misreading, which padding would hide."""
    height, width = shape
    oblong = f"Without it the matrix is {height}x{width}."
    length = len(body[0].cells())
    for row in skipped:
        cells = row.cells()
        filled = sum(map(bool, cells))
        if len(cells) > length and filled in (height, height + 1) and row.delimiter != " ":
            raise BadFileError(
                f"Line {row.line} names more columns than the rows have values. Fill the empty"
                " column with zeros, or if the line is a title, start it with #."
            )
        doubtful = any(is_value(cell) or re.match("[-+.(0-9]", cell) for cell in cells)
        if cells[0] and len(cells) >= length and (doubtful or height + 1 == width):
            raise BadFileError(
                f"{row} could be a header or a row with unreadable values. {oblong} Correct it, or"
                f" start it with #. {LABELS_REMEDY}"
            )
    if height < width and lines.empty_rows:
        raise BadFileError(
            f"Line {lines.empty_rows[0]} has only empty cells. {oblong} Fill it with zeros, or"
            " remove it."
        )
    if body[0].delimiter != " ":
        return
    if "\t" in body[0].text and (spaced := _SPACED_THOUSANDS.search(body[0].text)):
        raise BadFileError(
            f"Line {body[0].line}: {quoted(spaced[0])} could be one value or several. Write numbers"
            " without spaces, and put only tabs between them."
        )
    if all(_SPLIT_COMPLEX.search(row.text) for row in body):
        raise BadFileError(
            f"Line {body[0].line}: text such as '1 +2j' could be one value or two. Put commas"
            " between the values."
        )
