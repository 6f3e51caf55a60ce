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
_ERROR_VALUE = r"#(?:[A-Z/0]+[!?]|N/?[AV])(?![^\s,;|])|##+[,;\t]|(?<=\S\t)###+\s*$"
_COMMENT = re.compile(rf'^\s*(?:%|//|```|"# ).*|(?<!\S)(?!{_ERROR_VALUE})#.*')
_SPACED_SIGN = re.compile(r"(?<=[0-9.]) *([+-]) +(?=\S*[ijIJ])")
_WORD = re.compile(r'"[^"]*"(?!\S)|\([^()]*\)(?!\S)|\S+')
_LAST_NUMBER = re.compile(r"(?:[0-9]\w{0,2}|\b[iI]|⋅)\W*$")
_MARKDOWN_RULE = re.compile(r"(?=.*\|)\s*\|?(?:\s*:?-+:?\s*(?:\||$))+\s*")
_MARKDOWN_STYLE = re.compile(r"(?<![^|]) *(\*\*|`|\$)([^|]*)\1 *(?![^|])")
_PAIR = re.compile(r"\( *([^\s(),ij]+) *, *\+?([^\s(),ij]+) *\)")
_PAIRS = re.compile(rf'(?:[\s,;|"]*{_PAIR.pattern}){{2,}}[\s,;|"]*')

# Only what leaves the values alone may surround the brackets: not 2*, Transpose[, .T or '.
_COMMENT_OF_MATHEMATICA = r"\(\*[^*]*\*\)\s*"
_NAME = r"(?!(?:pi|π|hbar|ħ|times) *\n)[^\W\d]\w*(?:\[[0-9]+\])?"
_CAPTION = rf"(?:{_NAME} *)++[=:\n]\s*"  # H =, Out[1]= or The matrix:
_JULIA_TYPE = (
    r"Any|Bool|Number|Real|BigInt|BigFloat|(?:U?Int|Float|ComplexF)[0-9]+"
    r"|(?:Complex|Rational)\{[\w{}]+\}"
)
_CALL = r"(?:\w+\.)*(?:[Aa]rray|[Mm]atrix|tensor)\(\s*"  # np.array(
_END_OF_CALL = r"(?:,\s*\w+=[\w.:'<>]+)*,?\s*\)"  # , dtype=int8)
_PRINT = re.compile(
    rf"\s*(?:{_COMMENT_OF_MATHEMATICA})?(?:{_CAPTION})?(?:(?P<call>{_CALL})|{_JULIA_TYPE})?"
    rf"(?P<brackets>[\[{{].*[\]}}])(?(call){_END_OF_CALL})[\s;]*",
    re.DOTALL,
)
_INNERMOST = {"[": re.compile(r"\[([^\[\]]*)\]"), "{": re.compile(r"\{([^{}]*)\}")}
_UP_TO_SEMICOLON = re.compile(r"([^;\s][^;\n]*)")
_TRUTH = re.compile(r"\b(?:([Tt]rue)|[Ff]alse)\b")
_PADDED_REAL_PART = re.compile(r"(?<=[0-9.]) +(?=[+-][0-9]+\.[0-9e+-]*j)")  # NumPy aligns so.


class Row(NamedTuple):
    """A line that is cut into cells on demand, since the cells of a large file fill memory."""

    line: int
    text: str
    delimiter: str
    margin: int = 0
    """How many empty columns lie to the left of the table."""
    ruled: bool = False
    """Whether Markdown's |---|---| marks it as a header."""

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
    ruled: int | None


def _split(text: str, delimiter: str) -> list[str]:
    text = text.rstrip("; ")  # As MATLAB ends a row.
    if delimiter == " ":
        if "+ " in text or "- " in text:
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
    ending_in_numbers = [text for text in lines[-9:] if _LAST_NUMBER.search(text[-40:])]
    sample = [text[:2000] for text in (ending_in_numbers or lines)[-2:]]
    # Above a single row is its title, which must not outweigh it.
    sample += sample[-1:]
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
    empty_rows, delimiter, last, ruled = [], None, "", None
    with as_text(stream) as text:
        for number, last in enumerate(text, 1):
            line = last if last.isascii() else last.translate(_LOOKALIKES)
            line = line.rstrip("\n\x1a")
            if any(mark in line for mark in ("#", "%", "//", "```")):
                line = _COMMENT.sub("", line)
            if not lines and (hint := re.fullmatch(r'"?sep=([^"])"?\s*', line)):
                delimiter = hint[1]
            elif _MARKDOWN_RULE.fullmatch(line) and sum("|" in s for s in lines.values()) < 2:
                ruled = number - 1  # Further down, -|- lacks its values.
            elif line.strip(PADDING + ',;|"'):
                lines[number] = line
            elif line.strip(PADDING):
                empty_rows.append(number)
    if not lines:
        raise BadFileError("The file holds only blank lines and comments.")
    if ruled is not None:
        plain = (line.replace(r"\|", "¦") for line in lines.values())
        lines = dict(zip(lines, (_MARKDOWN_STYLE.sub(r"\2", line) for line in plain), strict=True))
    return Lines(lines, delimiter, empty_rows, last.endswith("\n"), ruled)


def _without_pairs(texts: list[str]) -> list[str]:
    """C++'s (1,2) as (1+2j), unless other values show it to be a label or a place in the matrix."""
    rows = [text for text in texts if re.match(r"\W*[0-9]", text)] + texts[-1:]
    if not all(map(_PAIRS.fullmatch, rows)):
        return texts
    return [_PAIR.sub(r"(\1+\2j)", text) if _PAIRS.fullmatch(text) else text for text in texts]


def rows_by_line(lines: Lines) -> list[Row]:
    """A row for each line, without the empty columns around the table."""
    texts = _without_pairs(list(lines.by_number.values()))
    delimiter = lines.declared_delimiter or _find_delimiter(texts)
    # A title has no margin.
    starts = [
        text.removesuffix(text.lstrip(f" {delimiter}")) for text in texts if delimiter in text
    ]
    margin = 0 if delimiter == " " else min((start.count(delimiter) for start in starts), default=0)
    return [
        Row(line, text, delimiter, margin * (delimiter in text), line == lines.ruled)
        for line, text in zip(lines.by_number, texts, strict=True)
    ]


def rows_by_brackets(lines: Lines) -> list[Row] | None:
    """The rows of a matrix in brackets, without MATLAB's comments. `None` for any other text."""
    numbers, texts = list(lines.by_number), list(lines.by_number.values())
    texts = [re.sub("; *%.*", ";", text) if "%" in text else text for text in texts]
    if not _is_print(texts):
        return None
    whole = _PRINT.fullmatch(text := "\n".join(texts))
    if not whole or not (rows := _find_rows(text, *whole.span("brackets"))):
        raise BadFileError(
            f"From line {numbers[0]} on, the brackets are not closed or do not hold the rows of one"
            " matrix, or text around the brackets could change it. Write only the values, as in"
            " [[1, 2j], [3, 4]] or [1 2j; 3 4], and start any title with #."
        )
    ends = list(itertools.accumulate(len(line) + 1 for line in texts))
    return _as_table([(numbers[bisect.bisect(ends, r.start())], r[1]) for r in rows], ";" in text)


def _is_print(texts: list[str]) -> bool:
    """A table may have brackets too, in its title or its labels, but numbers follow them."""
    if re.match(r"\s*[\[{]{2} *[-+.(0-9]", texts[0]):
        return True
    end = re.sub(r"[A-Za-z]\[[^\s,;\]]*\]", "", "\n".join(texts[-3:]))  # Without any Sqrt[2].
    *closed, tail = re.split(r"[\]}]", end)
    return bool(closed) and not re.search(r'[\s,;|]"?[-+(]*(?:\.?[0-9]|[iI]\b|⋅)', tail)


def _find_rows(text: str, start: int, stop: int) -> list[re.Match[str]]:
    """The rows of [[1, 2], [3, 4]], of [1 2] [3 4] or of [1 2; 3 4], and otherwise none."""
    brackets, innermost = text[start:stop], _INNERMOST[text[start]]
    if ";;" in brackets or ("," in brackets and re.search(r"\] +\[", brackets)):
        return []  # To Julia, [1; 2;; 3; 4] and [[1, 2] [3, 4]] list columns.
    if innermost.fullmatch(brackets):
        rows = list(_UP_TO_SEMICOLON.finditer(text, start + 1, stop - 1))
        return rows if ";" in brackets else []  # Without semicolons it is a vector.
    outline = re.sub(r"[\s,;]", "", innermost.sub("[]", brackets))
    only_rows = re.fullmatch(r"(\[\])+|[\[{](\[\])+[\]}]", outline)
    return list(innermost.finditer(text, start, stop)) if only_rows else []


def _as_table(rows: list[tuple[int, str]], semicolons: bool) -> list[Row]:
    """Each row on one line, with double quotes, and with 1 and 0 for true and false."""
    texts = _without_pairs([" ".join(text.replace("'", '"').split()) for _, text in rows])
    texts = [_TRUTH.sub(lambda word: "1" if word[1] else "0", text) for text in texts]
    if not semicolons:  # Between them, as in MATLAB, 1. -2.j would be two values.
        texts = [_PADDED_REAL_PART.sub("", text) for text in texts]
    delimiter = "," if any("," in text for text in texts) else " "
    return [Row(line, text, delimiter) for (line, _), text in zip(rows, texts, strict=True)]
