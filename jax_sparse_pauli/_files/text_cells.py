"""Text cut into rows and cells, by its lines or by its brackets."""

import bisect
import csv
import itertools
import re
from typing import BinaryIO, NamedTuple

from .streams import PADDING, BadFileError, as_text, quoted
from .text_numbers import is_number

_DELIMITERS = ";\t,| "
_LOOKALIKES = str.maketrans("\u2212\u2013\xa0\u202f\u2009“”", '--   ""', "\u200b\ufeff")
# A spreadsheet's error values start with # too, and a row that holds one must not vanish.
_COMMENT = re.compile(
    r"^\s*(?:%|//|\"# ).*|(?<!\S)#(?!(?:[A-Z/0]+[!?]|N/?[AV])(?![^\s,;|])|#+[,;\t]).*"
)
_SPACED_SIGN = re.compile(r"(?<=[0-9.]) +([+-]) +(?=\S*[ijIJ])")
_WORD = re.compile(r'"[^"]*"(?!\S)|\([^()]*\)(?!\S)|\S+')
_PAIR = re.compile(r"\( *([^\s(),ij]+) *, *\+?([^\s(),ij]+) *\)")
_PAIRS = re.compile(rf'(?:[\s,;|"]*{_PAIR.pattern}){{2,}}[\s,;|"]*')

_TRUTH = re.compile(r"\b(?:([Tt]rue)|[Ff]alse)\b")
# A bracket after a letter belongs to a name, as in Out[1], Sqrt[2] and Matrix{Int64}.
_OPENING = re.compile(
    r"(?:(?<![A-Za-z])|(?<=Bool)|(?<=Real))[\[{]"
    r"(?=\s*(?:[-+.0-9(\[{\"'IiNn]|[Tt]rue|[Ff]alse))"
)
# Only what leaves the values alone may surround them: not 2*, Transpose[, .T or '.
_BEFORE = re.compile(
    r"^ *(?:[\w\[\]]+ *[=:] *)?(?:((?:\w+\.)*(?:[Aa]rray|[Mm]atrix|tensor)\(\s*)"
    r"|(?:Bool|Real|(?:U?Int|Float|ComplexF)[0-9]+|(?:Complex|Rational)\{[\w{}]+\}))?\Z",
    re.MULTILINE,
)
_AFTER = re.compile(r"(?:(?:,\s*\w+=[\w.:'<>]+)*,?\s*(\)))?[\s;]*")
_PADDED_REAL_PART = re.compile(r"(?<=[0-9.]) +(?=[+-][0-9]+\.[0-9e+-]*j)")
"""NumPy aligns complex numbers by spaces within them."""


class Row(NamedTuple):
    """A line that is cut into cells on demand, since the cells of a large file fill memory."""

    line: int
    text: str
    delimiter: str
    margin: int = 0
    """How many empty columns lie to the left of the table."""

    def __str__(self) -> str:
        return f"Line {self.line}, {quoted(self.text.strip())},"

    def cells(self) -> list[str]:
        try:
            cells = _split(self.text, self.delimiter)
        except csv.Error:
            raise BadFileError(f"Line {self.line} has a quote that is not closed.") from None
        while cells and not cells[-1]:
            cells.pop()
        return cells[self.margin :]


class Lines(NamedTuple):
    """A file without its comments and blank lines."""

    by_number: dict[int, str]
    declared_delimiter: str | None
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


def read_lines(stream: BinaryIO) -> Lines:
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
    return Lines(lines, delimiter, empty_rows, last.endswith("\n"))


def _without_pairs(texts: list[str]) -> list[str]:
    """C++'s (1,2) as (1+2j), unless other values show it to be a label or a place in the matrix."""
    if not all(_PAIRS.fullmatch(text) for text in texts if re.match(r"\W*[0-9]", text)):
        return texts
    return [_PAIR.sub(r"(\1+\2j)", text) if _PAIRS.fullmatch(text) else text for text in texts]


def rows_by_line(lines: Lines) -> list[Row]:
    """A row for each line, without the empty columns around the table."""
    texts = _without_pairs(list(lines.by_number.values()))
    delimiter = lines.declared_delimiter or _find_delimiter(texts)
    margins = (text[: len(text) - len(text.lstrip(f" {delimiter}"))] for text in texts)
    margin = 0 if delimiter == " " else min(start.count(delimiter) for start in margins)
    return [Row(*line, delimiter, margin) for line in zip(lines.by_number, texts, strict=True)]


def rows_by_brackets(lines: Lines) -> tuple[list[Row], list[Row]] | None:
    """The lines above a matrix in brackets, and its rows. `None` for any other text."""
    numbers, texts = list(lines.by_number), list(lines.by_number.values())
    code = [text.partition("%")[0] for text in texts]
    if any(";" in text for text in code):  # Then % starts MATLAB's comment, not Python's remainder.
        texts = code
    # A table may have brackets in its title or its labels, but numbers follow them.
    *closed, tail = re.split(r"[\]}]", "\n".join(texts[-3:]))
    ends_in_bracket = closed and not re.search(r'[\s,;|]"?[-+(]*\.?[0-9]', tail)
    if not ends_in_bracket and not re.match(r"\s*[\[{]{2}", texts[0]):
        return None
    text, ends = "\n".join(texts), list(itertools.accumulate(len(text) + 1 for text in texts))
    if not (opening := _OPENING.search(text)):
        return None

    def line_at(place: int) -> int:
        return numbers[bisect.bisect(ends, place)]

    start, stop = opening.start(), max(text.rfind("]"), text.rfind("}")) + 1
    if not (found := _bracketed(text, start, stop)):
        raise BadFileError(
            f"The brackets from line {line_at(start)} on are not closed, or do not hold the rows of"
            " one matrix. Write only that, as in [[1, 2j], [3, 4]] or [1 2j; 3 4]."
        )
    before, after = _BEFORE.search(text, 0, start), _AFTER.fullmatch(text, stop)
    if not before or not after or bool(before[1]) != bool(after[1]):
        around = text[:start].rpartition("\n")[2] + "[...]" + text[stop:].strip()
        raise BadFileError(
            f"Line {line_at(start)}: in {quoted(around)} the text around the brackets could change"
            " the matrix. Write out the values, and remove it."
        )
    contents = _without_pairs([" ".join(row[1].replace("'", '"').split()) for row in found])
    contents = [_TRUTH.sub(lambda word: "1" if word[1] else "0", row) for row in contents]
    delimiter = "," if any("," in row for row in contents) else " "
    if ";" not in text:  # Between semicolons, as in MATLAB, 1. -2.j would be two values.
        contents = [_PADDED_REAL_PART.sub("", row) for row in contents]
    above = numbers.index(line_at(before.start()))
    titles = [Row(*line, " ") for line in zip(numbers[:above], texts, strict=False)]
    places = (line_at(row.start()) for row in found)
    return titles, [Row(*row, delimiter) for row in zip(places, contents, strict=True)]


def _bracketed(text: str, start: int, stop: int) -> list[re.Match[str]]:
    """The rows of [[1, 2], [3, 4]], of [1 2] [3 4] or of [1 2; 3 4], and otherwise none."""
    left, right = "[]" if text[start] == "[" else "{}"
    row = re.compile(rf"\{left}([^\{left}\{right}]*)\{right}")
    if row.fullmatch(text, start, stop):
        # Without semicolons it is a vector, and with two Julia lists it by columns.
        if ";" not in text[start:stop] or ";;" in text[start:stop]:
            return []
        return list(re.compile(r"([^;\s][^;\n]*)").finditer(text, start + 1, stop - 1))
    outline = row.sub(lambda found: "[,]" if "," in found[1] else "[]", text[start:stop])
    # To Julia, [[1, 2] [3, 4]] are columns.
    rows = r"(?:(?:\[\]|\[,\](?! +\[))[\s,;]*)+"
    if not re.fullmatch(rf"{rows}|\{left}\s*{rows}\{right}", outline):
        return []
    return list(row.finditer(text, start, stop))
