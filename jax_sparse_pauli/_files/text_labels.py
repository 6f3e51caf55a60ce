"""Which parts of a table are labels: a header row, an index column, both or neither.

Labels such as pandas' 0,1,2,3 are numbers too. They are dropped only if the file can mean nothing
else, and kept only if that is so.
"""

import itertools
import re
from collections.abc import Sequence

from .streams import BadFileError, quoted
from .text_cells import Row
from .text_numbers import is_value, parse_number

LABELS = {
    "none": (False, False),
    "header": (True, False),
    "index": (False, True),
    "both": (True, True),
}
"""For each value of --labels, whether there is a header row and whether an index column."""
LABELS_REMEDY = "Say which labels it has with --labels none, header, index or both."


def is_wordy(cells: Sequence[str]) -> bool:
    """Whether at least half of the cells that hold anything are not numbers."""
    filled = [cell for cell in cells[:64] if cell]
    return 2 * sum(map(is_value, filled)) <= len(filled)


def _are_names(cells: Sequence[str]) -> bool:
    """Whether these are words, or the basis states 00, 01, 10 and so on."""
    digits = len(cells[0])
    if digits > 1 and all(cell == f"{count:0{digits}b}" for count, cell in enumerate(cells)):
        return True
    # A cell such as 1/2 is a number that cannot be read, and not a name.
    words = sum(not is_value(cell) and not re.match(r"[-+.(\[{]*[0-9]|$", cell) for cell in cells)
    return all(cells) and 4 * words > 3 * len(cells)


def _counts_from(start: int, cells: Sequence[str]) -> bool:
    return all(cell == str(count) for count, cell in enumerate(cells, start))


def _counts_by_value(cells: Sequence[str]) -> bool:
    """Also as 0.0, 1.0 and so on, which is how a spreadsheet may save labels again."""
    values = [parse_number(cell.replace(",", "."), "point") for cell in cells]
    return values[0] in (0, 1) and all(b - a == 1 for a, b in itertools.pairwise(values))


def _could_be_labels(cells: Sequence[str]) -> bool:
    return bool(cells) and (_are_names(cells) or _counts_by_value(cells))


def _is_matrix_shape(height: int, width: int) -> bool:
    return height == width > 1 and height.bit_count() == 1


def _has_corner(top: list[str], side: list[str], width: int) -> bool:
    """Whether the first row labels the columns, and leaves room for an index beneath it."""
    if len(top) not in (width - 1, width) or (len(top) == width and is_value(top[0])):
        return False
    across = top[len(top) - width + 1 :]
    if across == side and len({*side}) == len(side) > 1 and len(top) == width:
        return True
    fits = len(top) == len(side) or _are_names(side) or _counts_from(0, top)
    if len(top) < width and not (len(top) > 1 and fits):
        return False  # It may be a title that happens to have so many words.
    if len(top) == width and top[0] and _are_names(across):
        return False  # A name above 0,1,2,3 may as well head a column of data.
    if len(top) == width and len(side) + 2 == width and _are_names([top[0], *side]):
        return False  # Named rows that form a square, of which the first happens to count.
    return _could_be_labels(across) and _could_be_labels(side)


def find_labels(rows: list[Row], width: int, pad: bool) -> tuple[bool, bool]:
    """Whether the first of `rows` is a header, and whether the first column is an index."""
    if len(rows) < 2 or width < 2:
        return False, False
    top, side = rows[0].cells(), [row.cells()[0] for row in rows]
    across = top[1 - width :]
    if _are_names(across) and across != side[1:] and sorted(across) == sorted(side[1:]):
        raise BadFileError(
            f"Line {rows[0].line} names the columns in another order than the rows have. Reorder"
            " them, or pass --labels both to read the values as they stand."
        )
    if _has_corner(top, side[1:], width):
        return True, True
    if len(top) != width:
        return False, False
    header = (is_wordy(top[1:]) and is_wordy(top)) or _are_names(top)
    index = _are_names(side[header:])
    if header and not top[0]:
        return True, True
    if not top[0]:
        raise BadFileError(
            f"Line {rows[0].line} starts with an empty cell, as a header above an index would, but"
            " the labels are not names or counts. If they are labels, pass --labels both."
            " Otherwise fill the cell."
        )
    height, width = len(rows) - header, width - index

    def is_counter(cells: list[str], shape: tuple[int, int], question: str) -> bool:
        """Whether `cells` count the rows or columns of a matrix of `shape`."""
        from_zero = _counts_from(0, cells)
        if min(shape) < 2 or not (from_zero or (len(cells) > 2 and _counts_from(1, cells))):
            return False
        # Whole numbers beside nothing but floats were written as labels.
        floats = all(re.search("[.,ej]", cell) for row in rows[1:9] for cell in row.cells()[1:])
        square = shape[0] == shape[1]
        if from_zero and square and (floats or (not pad and _is_matrix_shape(*shape))):
            return True
        if square or (from_zero and (pad or floats)):
            raise BadFileError(f"{question} {LABELS_REMEDY}")
        return False

    if not header:
        question = f"Line {rows[0].line}, {quoted(rows[0].text)}, could be a header or a row."
        header = is_counter(top[index:], (height - 1, width), question)
        height -= header
    if not index:
        question = (
            f"From line {rows[header].line} on, the first column counts up, and could be an index"
            " or a column of the matrix."
        )
        index = is_counter(side[header:], (height, width - 1), question)
    return header, index
