"""Delimited text, cut into cells."""

import csv
import re
from typing import BinaryIO, NamedTuple

from .streams import PADDING, BadFileError, as_text
from .text_numbers import is_number

_DELIMITERS = ";\t,| "
_LOOKALIKES = str.maketrans("\u2212\u2013\xa0\u202f\u2009“”", '--   ""', "\u200b\ufeff")
# A spreadsheet's error values start with # too, and a row that holds one must not vanish.
_COMMENT = re.compile(
    r"^\s*(?:%|//|\"# ).*|(?:^|(?<=\s))#(?!N/A|(?:DIV/0|NUM|REF|VALUE|NULL|NAME)[!?]|#+[,;]).*"
)
_SPACED_SIGN = re.compile(r"(?<=[0-9.]) +([+-]) +(?=[0-9.,eE+-]*[ijIJ])")
_WORD = re.compile(r'"[^"]*"(?!\S)|\([^()]*\)(?!\S)|\S+')


class Row(NamedTuple):
    """A line that is cut into cells on demand, since the cells of a large file fill memory."""

    line: int
    text: str
    delimiter: str
    margin: int = 0
    """How many empty columns lie to the left of the table."""

    def cells(self) -> list[str]:
        try:
            cells = _split(self.text, self.delimiter)
        except csv.Error:
            raise BadFileError(f"Line {self.line} has a quote that is not closed.") from None
        while cells and not cells[-1]:
            cells.pop()
        return cells[self.margin :]


class Table(NamedTuple):
    rows: list[Row]
    empty_rows: list[int]
    """Lines that hold only delimiters."""
    ends_in_newline: bool


def _split(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        text = text.rstrip("; ")  # As MATLAB ends a row.
        if " + " in text or " - " in text:
            text = _SPACED_SIGN.sub(r"\1", text)
        if '"' not in text and "(" not in text:
            return text.split()
        cells = [word.strip('"') for word in _WORD.findall(text)]
    elif '"' in text:
        if text.count('"') % 2 and text.rpartition(delimiter)[2].lstrip().startswith('"'):
            raise csv.Error
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = text.split(delimiter)
    if "'" in text:
        return [cell.strip().strip("'") for cell in cells]
    return list(map(str.strip, cells))


def _find_delimiter(lines: list[str]) -> str:
    """The delimiter that best cuts the last lines, which are past any title, into numbers."""
    sample = [text[:2000] for text in lines[-5:]]
    # One word more or less in a title must not outweigh the rows.
    sample += sample[-1:] * 2
    sample = [text + '"' * (text.count('"') % 2) for text in sample]

    def merit(delimiter: str) -> tuple[float, bool]:
        rows = [[cell for cell in _split(text, delimiter) if cell] for text in sample]
        # The first cell may be a label, and a title may still be among these lines.
        numbers = [list(map(is_number, row[1:])) for row in rows if len(row) > 1]
        merits = [sum(row) / len(row) for row in numbers]
        return sum(merits), all(is_number(row[0]) for row in rows[-2:] if row)

    return max(_DELIMITERS, key=merit)


def read_table(stream: BinaryIO) -> Table:
    """The rows of a file, without comments, blank lines and empty columns around them."""
    lines: dict[int, str] = {}
    empty_rows, delimiter, last = [], None, ""
    with as_text(stream) as text:
        for number, last in enumerate(text, 1):
            line = last if last.isascii() else last.translate(_LOOKALIKES)
            line = line.rstrip("\n\x1a")
            if "#" in line or "%" in line or "//" in line:
                line = _COMMENT.sub("", line)
            if not lines and (hint := re.fullmatch(r'"?sep=([^"])"?\s*', line)):
                delimiter = hint[1]
            elif line.strip(PADDING + ',;|"'):
                lines[number] = line
            elif line.strip(PADDING):
                empty_rows.append(number)
    if not lines:
        raise BadFileError("The file holds only blank lines and comments.")
    delimiter = delimiter or _find_delimiter(list(lines.values()))
    rows = [Row(number, line, delimiter) for number, line in lines.items()]
    if delimiter != " ":
        margins = [re.match(f"[ {re.escape(delimiter)}]*", row.text) for row in rows]
        margin = min(match[0].count(delimiter) for match in margins if match)
        rows = [row._replace(margin=margin) for row in rows]
    return Table(rows, empty_rows, last.endswith("\n"))
