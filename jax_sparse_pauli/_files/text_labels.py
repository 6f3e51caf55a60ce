"""Which parts of a table are labels: a header row, an index column, both or neither.

Labels such as pandas' 0,1,2,3 are numbers too. They are dropped only on evidence, and where that
is weak the file is refused.
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Literal

from .._sources.framework_objects import is_reordered
from .streams import BadFileError, quoted
from .text_cells import Row
from .text_numbers import is_number, is_value, parse_number

LABELS = {
    "none": (False, False),
    "header": (True, False),
    "index": (False, True),
    "both": (True, True),
}
"""For each value of --labels, whether there is a header row and whether an index column."""
LABELS_REMEDY = "Say which labels it has with --labels none, header, index or both."
_IMAGINARY_UNITS = ("i", "I", "im")
_LONG_COUNT = 4
"""Fewer numbers than this count up by chance in many a small matrix."""
Kind = Literal["names", "from 0", "from 1", "spins", "fractions", "data"]


def is_wordy(cells: Sequence[str]) -> bool:
    """Whether at least half of the cells that hold anything are not numbers."""
    filled = [cell for cell in cells[:64] if cell]
    return 2 * sum(map(is_value, filled)) <= len(filled)


def is_word(cell: str) -> bool:
    """Whether a cell is neither a value, nor empty, nor starts as a number does, like 1.2.3."""
    return not is_value(cell) and not re.match(r"[-+.(\[{]*[0-9]|$", cell)


def could_be_row(row: Row) -> bool:
    """Whether a line of mostly words holds a value or a damaged one, and so may be a row."""
    cells = row.cells()
    if row.delimiter == " ":  # Spaces cut any sentence into cells.
        cells = [] if re.search("[A-Za-z]{3} +[A-Za-z]{3}", row.text) else cells[:1]
    doubtful = any(is_value(cell) or re.match(r"[-+]?[0-9]*[.,][0-9]", cell) for cell in cells)
    return doubtful and not _are_names(row.cells())


def _are_names(cells: Sequence[str]) -> bool:
    """Whether these are words, or basis states such as 00, 01 and 10, or + and -."""
    bits = re.compile(f"[01]{{{max(len(cells[0]), 2)}}}")
    states = all(map(bits.fullmatch, cells)) and min(cells)[0] == "0" and not _repeat(cells)
    # Beside X, Y and Z, an I is no imaginary unit, and beside sigma, pi is no number.
    others = [cell for cell in cells if cell not in (*_IMAGINARY_UNITS, "pi")]
    words = all(cells) and 4 * sum(map(is_word, others)) > 3 * len(others)
    return states or words or sorted(cells) == ["+", "-"]


def _repeat(cells: Sequence[str]) -> bool:
    return len(set(cells)) < len(cells)


def _by_value(cells: Sequence[str]) -> list[complex | str]:
    """For comparing labels, since programs save 01 again as 1 or 1.0."""
    return [parse_number(c.replace(",", "."), "point") if is_number(c) else c for c in cells]


def _kind(cells: Sequence[str], fractions: int) -> Kind:
    """What a row or a column looks like, in a table that has so many `fractions` elsewhere."""
    if _are_names(cells):
        return "names"
    values, size = _by_value(cells), len(cells)
    if values in ([*range(size)], [*range(1, size + 1)]):
        return "from 1" if values[0] else "from 0"
    if 2 * "".join(cells).count("/") < size or not all(map(is_number, cells)):
        return "data"
    steps = len(set(values)) // 2
    if set(values) == {step + 0.5 for step in range(-steps, steps)}:
        return "fractions" if fractions else "spins"
    return "data" if fractions else "fractions"


def _fractions_beside(cells: Sequence[str], rows: list[Row]) -> int:
    return sum(row.text.count("/") for row in rows if "/" in row.text) - "".join(cells).count("/")


def find_labels(rows: list[Row], width: int, pad: bool) -> tuple[bool, bool]:
    """Whether the first of `rows` is a header, and whether the first column is an index."""
    top, side = rows[0].cells(), ["".join(row.cells()[:1]) for row in rows]
    if len(rows) < 2 or width < 2 or len(top) not in (width - 1, width):
        return False, False
    # R leaves out the corner.
    corner, across, down = top[0] if len(top) == width else None, top[1 - width :], side[1:]
    _require_plain_labels(corner or "", across, down, rows)
    fractions = _fractions_beside(top + down, rows)
    if corner in _IMAGINARY_UNITS and _are_both_labels("", across, down, fractions):
        if not _are_names(across) and (pad or len(rows) != width or len(down).bit_count() > 1):
            raise BadFileError(
                f"Line {rows[0].line} starts with {quoted(top[0])}, which could name an index or be"
                f" the imaginary unit. {LABELS_REMEDY}"
            )
        return True, True
    both = _are_both_labels(corner, across, down, fractions)
    if both or corner is None:
        return both, both
    header = _are_names(top) or (is_wordy(top) and is_wordy(across) and not could_be_row(rows[0]))
    if not corner and (header or _are_names(across)):
        return True, True
    if not corner or (across == down and not header and not is_number(corner)):
        raise BadFileError(
            f"Line {rows[0].line} starts with {quoted(corner) if corner else 'an empty cell'}, as a"
            " header above an index would, but the rest of it could be data. If the first row and"
            " column are labels, pass --labels both. Otherwise put a number in that cell."
        )
    index = _are_names(side[header:])
    if index and len(rows) - header == width:
        raise BadFileError(
            f"Line {rows[header].line} starts with {quoted(side[header])}, which could be a label"
            f" or an unreadable value of a square matrix. Correct it. {LABELS_REMEDY}"
        )
    doubt = f"{rows[0]} could be a header or a row."
    header = header or _are_lone_labels(top[index:], len(rows) - 1, rows, pad, doubt)
    doubt = f"From line {rows[header].line} on, the first column could be an index or data."
    return header, index or _are_lone_labels(side[header:], width - 1, rows, pad, doubt)


def _are_both_labels(
    corner: str | None, across: list[str], down: list[str], fractions: int
) -> bool:
    """Whether the cells beside and beneath the corner are a header and an index."""
    header, index = _kind(across, fractions), _kind(down, fractions)
    if {header, index} <= {"from 0", "from 1"}:
        least = 2 if "from 0" in (header, index) else _LONG_COUNT
        labels = max(len(across), len(down)) >= least
    else:
        labels = not {header, index} & {"fractions", "data"}
    if corner is None:  # A title may have so many words by chance.
        fits = len(across) == len(down) or index == "names" or header == "from 0"
        return labels and fits and len(across) > 1
    # Equal words such as 1s and 2p are labels. Equal numbers are found in any symmetric matrix.
    words = index == "names" or (is_wordy(down) and not any(map(is_number, down)))
    if words and across == down and len(down) > 1 and not _repeat(down):
        return not is_value(corner)
    # A name may as well head a column of data, or label the first row of a square.
    first_of_square = index == "names" and len(down) + 1 == len(across)
    named = is_word(corner) and header != "names" and not first_of_square
    return labels and (named or not corner)


def _are_lone_labels(cells: list[str], depth: int, rows: list[Row], pad: bool, doubt: str) -> bool:
    """Whether a first row or column of numbers labels the `depth` others. If unsure, refuse."""
    kind, size = _kind(cells, _fractions_beside(cells, rows)), len(cells)
    if kind in ("names", "data") or min(size, depth) < 2:
        return False
    square, whole = size == depth, "".join(cells).isdigit()
    qubits = not pad and size.bit_count() == 1
    # Whole numbers beside nothing but floats were written as labels.
    floats = all(re.search("[.,ej]", cell) for row in rows[1:9] for cell in row.cells()[1:])
    # For each kind, whether it may be labels, and whether it surely is if a square remains.
    possible, sure = {
        "from 0": (whole and (square or pad or floats), floats or qubits),
        "from 1": (whole and square and size > 2, False),
        "spins": (square, not pad or size >= _LONG_COUNT),
        "fractions": (square, False),
    }[kind]
    if possible and not (sure and square):
        raise BadFileError(f"{doubt} {LABELS_REMEDY}")
    return possible


def _require_plain_labels(corner: str, across: list[str], down: list[str], rows: list[Row]) -> None:
    """Refuse labels whose orders differ, and names that may be symbols, as in E0,g,g."""
    columns, index = _by_value(across), _by_value(down)
    named = _are_names(across) and _are_names(down)
    permuted = columns != index and Counter(columns) == Counter(index)
    permuted &= _are_names(across) or not is_number(corner)
    if permuted or (named and is_reordered(down, across)):
        raise BadFileError(
            f"Line {rows[0].line} names the columns in another order than the rows have. Reorder"
            " them, or pass --labels both to read the values as they stand."
        )
    square = len(rows[0].cells()) == len(rows) > 2 and len(across) == len(down)
    repeats = (_repeat(across) or _repeat(down)) if corner else len({*across}) == len({*down}) == 1
    if square and repeats and named and not is_number(corner):
        raise BadFileError(
            f"{rows[0]} or the first column repeats a name, which could be a symbol for a"
            " value. Write out the values, or if these are labels, pass --labels both."
        )
