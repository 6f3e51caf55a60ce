"""A matrix as text. What is left out of it cannot be data, and what is in doubt is refused."""

import collections
import re
from typing import BinaryIO

import numpy as np

from .._sources.fit import Fit
from .streams import BadFileError, quoted
from .text_cells import Lines, Row, read_lines, rows_by_brackets, rows_by_line
from .text_labels import LABELS, LABELS_REMEDY, are_names, find_labels, fits
from .text_numbers import find_decimal, is_number, is_value, is_wordy, parse_row, values_of
from .text_titles import require_no_value, require_plain_corner, split_off_factor

_SPLIT_COMPLEX = re.compile(r"[0-9.] +[+-][0-9.eE+-]+[ij]")
_SPACED_THOUSANDS = re.compile(r"(?<![^\t])[-+]?[1-9][0-9]{0,2}(?: [0-9]{3})+(?![^\t.,])")
_ELLIPSIS = re.compile(r"(?<![^\s,])(?:\.\.\.|[…⋮⋱]|<<[0-9]+>>|\[ reached)(?![^\s,\]}])")
# A title may trail off, and so may 0.5 * ...
_MAY_TRAIL_OFF = re.compile(r"^(?! \[ r).*[A-Za-z]{3}|^ *[A-Za-z]|\* *\.{3}")
_NEXT_COLUMNS = re.compile(r"\s*(?:Columns [0-9]+ (?:through|and|to) [0-9]+|\[,(?!1\])[0-9]+\])")
_TOTAL = re.compile(r"(?:grand |col\w* |row )?(?:totals?|sums?|all|Σ)\W*", re.IGNORECASE)


def read_text_matrix(
    stream: BinaryIO, labels: str | None, decimal: str | None, fit: Fit
) -> tuple[np.ndarray, list[str]]:
    """The matrix, and a phrase for each part of the file that was left out of it."""
    lines = read_lines(stream)
    _require_whole_print(lines)
    printed = rows_by_brackets(lines)
    titles, rows = ([], printed) if printed else _split_at_numbers(rows_by_line(lines))
    factor, titles = split_off_factor(titles)
    for title in titles:
        require_no_value(title)
    labels = labels or ("none" if printed else None)
    titles, header, body, index = _split_off_labels(titles, rows, labels, fit)
    if index and (header or titles) and not labels:
        require_plain_corner((header or titles)[-1], body)

    height, width = shape = len(body), len(body[0].cells()) - index
    # Above a square, only a title just over the values can have been a row.
    for title in titles if height != width else [] if header else titles[-1:]:
        _require_no_row(title, width + index, shape, fit.pad)

    cells = ((row.line, row.cells()[index:]) for row in body)
    decimal = decimal or find_decimal(cells, body[0].delimiter)
    matrix = np.array([parse_row(row.line, row.cells()[index:], decimal) for row in body])
    if not lines.ends_in_newline and not printed:
        _require_whole_last_value(body, index)
    _require_no_totals(matrix, header, body, index, not labels, fit)
    if height != width:
        if header and not labels:
            _require_no_row(header[0], width + index, shape, fit.pad)
        _require_no_lost_cells(lines, body, titles if labels else titles + header, shape)
    left_out = [f"the title on line {row.line}" for row in titles]
    if len(titles) > 1:
        left_out = [f"the text on lines {titles[0].line} to {titles[-1].line}"]
    left_out += [f"the header on line {row.line}" for row in header] + ["the index column"] * index
    return matrix if factor is None else factor * matrix, left_out


def _require_whole_print(lines: Lines) -> None:
    for number, text in lines.by_number.items():
        # Quicker than the search.
        suspect = "..." in text or "<<" in text or "[ r" in text or not text.isascii()
        if suspect and (gap := _ELLIPSIS.search(text)) and not _MAY_TRAIL_OFF.search(text):
            raise BadFileError(
                f"Line {number} has {quoted(gap[0])}, so the print was shortened and values are"
                " missing. Save the whole matrix, as with numpy.save or Julia's writedlm."
            )
        if _NEXT_COLUMNS.match(text):
            raise BadFileError(
                f"Line {number}, {quoted(text.strip())}, starts one of several blocks of columns."
                " Save the matrix in one piece, as with MATLAB's writematrix or R's write.csv."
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


def _split_off_labels(
    titles: list[Row], rows: list[Row], labels: str | None, fit: Fit
) -> tuple[list[Row], list[Row], list[Row], bool]:
    """The titles, the header if there is one, the rows beneath, and whether they have an index."""
    lengths = [len(row.cells()) for row in rows]
    # In a tie the longer rows win, as a row is more often cut than extended.
    counts = collections.Counter(lengths)
    width = max(counts, key=lambda length: (counts[length], length))
    if titles and _is_header(titles[-1], rows, width, labels, fit):
        lengths = [len(titles[-1].cells()), *lengths]
        titles, rows = titles[:-1], [titles[-1], *rows]
    header, index = LABELS[labels] if labels else find_labels(rows, width, fit)
    if not rows[header:]:
        raise BadFileError(f"Line {rows[0].line} is the header, and no rows follow it.")
    if index and width < 2:
        raise BadFileError(f"{rows[-1]} has no values beside its index. {LABELS_REMEDY}")
    for row, length in zip(rows, lengths, strict=True):
        lacks_corner = header and index and row is rows[0] and length == width - 1
        if length != width and not lacks_corner:
            _refuse_ragged(row, length, width, rows)
    return titles, rows[:header], rows[header:], index


def _is_header(line: Row, rows: list[Row], width: int, labels: str | None, fit: Fit) -> bool:
    """Whether a line of words labels the columns of `rows`, or is only a title."""
    words, below = line.cells(), rows[0].cells()
    if len(words) not in (width - 1, width) or len(below) != width or not below[0] or rows[0].ruled:
        return False
    if labels is not None:
        return labels == "both" or (labels == "header" and len(words) == width)
    header, index = find_labels([line, *rows], width, fit)
    # The line is a title after all if the next one is a header, which takes a spare row.
    numeric = all(map(is_number, below)) and below[0].lower() != "i"
    spare_rows = len(rows) - (width - index)
    if index:
        settled = numeric or spare_rows != 1
    else:
        settled = numeric and (spare_rows == 0 or (spare_rows != 1 and below[0] != "0"))
    if not header or settled or not words[0] or line.ruled:
        return header
    numbered = find_labels(rows, width, fit)[0]
    if numbered and index and fit.pad:
        raise BadFileError(f"{rows[0]} could be a header or a row. Start one of the two with #.")
    return not numbered


def _require_no_totals(
    matrix: np.ndarray, header: list[Row], body: list[Row], index: bool, guessed: bool, fit: Fit
) -> None:
    """Refuse a last row or column of sums that is named so, or that spoils the shape."""
    top = header[0].cells() if header else [""]
    side = [row.cells()[0] for row in body] if index else [""]
    for edge, table, first, name in ("row", matrix, top, side), ("column", matrix.T, side, top):
        named = _TOTAL.fullmatch(name[-1])
        # What was taken for the labels 1, 2, 3 may be part of the sums.
        numbers = len(first) == table.shape[1] and all(map(is_number, first)) and first[0][0] != "0"
        if guessed and numbers and (named or name == [""]):
            table = np.vstack([values_of(first), table])
        spoils = table[-1].any() and not fits(table.shape, fit) and fits(table[:-1].shape, fit)
        if len(table) < 3 or not (spoils or named):
            continue
        if abs(table[:-1].sum(axis=0) - table[-1]).max() <= 1e-3 * abs(table).max():
            place = f"Line {body[-1].line}" if edge == "row" else "The last column"
            raise BadFileError(f"{place} holds the totals of the other {edge}s. Remove it.")


def _refuse_ragged(row: Row, length: int, width: int, rows: list[Row]) -> None:
    cause = "Give every row the same length, with 0 for an empty cell."
    if _TOTAL.fullmatch("".join(row.cells()[:1])):
        cause = "If it holds totals, remove it."
    elif is_wordy(row.cells()):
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


def _require_no_row(line: Row, length: int, shape: tuple[int, ...], pad: bool) -> None:
    """Refuse a skipped line that could be a row with unreadable values, if there is room for it."""
    height, width = shape
    stray_quote = line.text.count('"') % 2  # It joins cells.
    cells = (line._replace(text=line.text.replace('"', "'")) if stray_quote else line).cells()
    if len(cells) != length or not (cells[0] or stray_quote):
        return
    damaged = "[-+]?[0-9]*[.,][0-9]" if height == width else "[-+.(0-9]"
    values = [is_value(cell) or bool(re.match(damaged, cell)) for cell in cells]
    valued = any(values)
    if line.delimiter == " ":  # Spaces cut any sentence into cells.
        sentence = re.search("[A-Za-z]{3} +[A-Za-z]{3}", line.text)
        valued = (values[0] and not sentence) or 2 * sum(values[-width:]) > width
    room = pad or height != width or not any(map(str.isalpha, line.text))
    if (valued and room and is_wordy(line.cells()) and not are_names(cells)) or height + 1 == width:
        readings = "a title or a row whose cells are not all numbers"
        if all(map(is_number, cells)):
            readings = "a header or a row"
        raise BadFileError(
            f"{line} could be {readings}. Without it the matrix is {height}x{width}. Correct it, or"
            f" start it with #. {LABELS_REMEDY}"
        )


def _require_no_lost_cells(
    lines: Lines, body: list[Row], skipped: list[Row], shape: tuple[int, ...]
) -> None:
    """Refuse an oblong shape that may come from a misreading, which padding would hide."""
    height, width = shape
    for row in skipped:
        cells = row.cells()
        fills_square = sum(map(bool, cells)) in (height, height + 1)
        if len(cells) > len(body[0].cells()) and fills_square and row.delimiter != " ":
            raise BadFileError(
                f"Line {row.line} names more columns than the rows have values. Fill the empty"
                " column with zeros, or if the line is a title, start it with #."
            )
    if height < width and lines.empty_rows:
        raise BadFileError(
            f"Line {lines.empty_rows[0]} has only empty cells. Without it the matrix is"
            f" {height}x{width}. Fill it with zeros, or remove it."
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
