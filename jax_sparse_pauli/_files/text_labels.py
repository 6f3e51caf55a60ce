"""Which parts of a table are labels: a header row, an index column, both or neither.

Labels such as pandas' 0,1,2,3 are numbers too. They are dropped only on evidence, and where that
is weak the file is refused.
"""

import re
from collections.abc import Sequence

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
_LONG_COUNT = 4
"""Fewer numbers than this count up by chance in many a small matrix."""


def is_wordy(cells: Sequence[str]) -> bool:
    """Whether at least half of the cells that hold anything are not numbers."""
    filled = [cell for cell in cells[:64] if cell]
    return 2 * sum(map(is_value, filled)) <= len(filled)


def _are_names(cells: Sequence[str]) -> bool:
    """Whether these are words, or basis states such as 00, 01 and 10, or + and -."""
    bits = re.compile(f"[01]{{{max(len(cells[0]), 2)}}}")
    if all(map(bits.fullmatch, cells)) and min(cells)[0] == "0" and len({*cells}) == len(cells):
        return True
    if sorted(cells) == ["+", "-"]:
        return True
    # Beside X, Y and Z, an I is no imaginary unit. A cell such as 1.2.3 is a damaged number.
    cells = [cell for cell in cells if cell not in ("i", "I", "im")]
    words = sum(not is_value(cell) and not re.match(r"[-+.(\[{]*[0-9]|$", cell) for cell in cells)
    return all(cells) and 4 * words > 3 * len(cells)


def _are_spins(cells: Sequence[str]) -> bool:
    """Whether these are all projections of a half-integer spin, such as 1/2 and -1/2."""
    halves = {cell.removeprefix("+") for cell in cells}
    ladder = {f"{above}/2" for above in range(1 - len(halves), len(halves), 2)}
    return len(halves) % 2 == 0 and halves == ladder


def _hold_all_fractions(cells: Sequence[str], rows: list[Row]) -> bool:
    return "".join(cells).count("/") == sum(row.text.count("/") for row in rows)


def _are_reordered(across: list[str], down: list[str]) -> bool:
    """Also by value, since pandas saves the index 01 as 1 and the header as it was."""
    values = [
        [str(parse_number(cell, "point")) if is_number(cell) else cell for cell in cells]
        for cells in (across, down)
    ]
    return any(a != b and sorted(a) == sorted(b) for a, b in [(across, down), values])


def could_be_row(row: Row) -> bool:
    """Whether a line of mostly words holds a value or a damaged one, and so may be a row."""
    cells = row.cells()
    if row.delimiter == " ":
        # Spaces cut any sentence into cells.
        cells = [] if re.search("[A-Za-z]{3} +[A-Za-z]{3}", row.text) else cells[:1]
    doubtful = any(is_value(cell) or re.match(r"[-+]?[0-9]*[.,][0-9]", cell) for cell in cells)
    return doubtful and not _are_names(row.cells())


def _counts_from(start: int, cells: Sequence[str]) -> bool:
    return all(cell == str(count) for count, cell in enumerate(cells, start))


def _first_count(cells: Sequence[str]) -> int | None:
    """0 or 1 if the cells count from there, also as 0.0 and 1.0 once a spreadsheet saved them."""
    values = [parse_number(cell.replace(",", "."), "point") for cell in cells]
    return next((start for start in (0, 1) if values == [*range(start, start + len(cells))]), None)


def _label_both_ways(corner: str | None, across: list[str], down: list[str], spins: bool) -> bool:
    """Whether a header and an index meet in `corner`, which is `None` if it was left out."""
    if corner is None:
        # Otherwise it may be a title that happens to have so many words.
        if len(across) < 2 or not (
            len(across) == len(down) or _are_names(down) or _counts_from(0, across)
        ):
            return False
    elif (
        across == down
        and len({*down}) == len(down) > 1
        and (_are_names(down) or (is_wordy(down) and not any(map(is_number, down))))
    ):
        return not is_value(corner)  # Also for labels such as 1s and 2p.
    elif corner and (not _are_names([corner]) or _are_names(across)):
        return False  # It is a damaged value, or it heads a column that may be data.
    elif len(down) + 1 == len(across) and _are_names([corner, *down]):
        return False  # Named rows that form a square, of which the first happens to count.
    unnamed = [cells for cells in (across, down) if not _are_names(cells)]
    counts = [_first_count(cells) for cells in unnamed if not (spins and _are_spins(cells))]
    if None in counts or len(counts) < 2:
        return None not in counts
    # The first row of a symmetric matrix equals its first column too, so that shows nothing.
    longest = max(len(across), len(down))
    return longest >= _LONG_COUNT or (longest > 1 and 0 in counts)


def find_labels(rows: list[Row], width: int, pad: bool) -> tuple[bool, bool]:
    """Whether the first of `rows` is a header, and whether the first column is an index."""
    top, side = rows[0].cells(), [row.cells()[0] for row in rows]
    if len(rows) < 2 or width < 2 or len(top) not in (width - 1, width):
        return False, False
    corner, across, down = top[0] if len(top) == width else None, top[1 - width :], side[1:]
    # Fractions are labels only where no value is one.
    spins = any(map(_are_spins, (across, down))) and _hold_all_fractions(top + down, rows)
    if (corner == "" or spins or _are_names(across)) and _are_reordered(across, down):
        raise BadFileError(
            f"Line {rows[0].line} names the columns in another order than the rows have. Reorder"
            " them, or pass --labels both to read the values as they stand."
        )
    # With these names as symbols the whole table would be a square matrix.
    if corner is not None and len(across) == len(down) > 1 and not is_number(corner):
        least = len(down) if corner else 2
        if all(map(_are_names, (across, down))) and min(len({*across}), len({*down})) < least:
            raise BadFileError(
                f"{rows[0]} or the first column repeats a name, which could be a symbol for a"
                " value. Write out the values, or if these are labels, pass --labels both."
            )
    if _label_both_ways(corner, across, down, spins):
        return True, True
    if corner is None:
        return False, False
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
    height, width = len(rows) - header, width - index
    if index and height == width + 1:
        raise BadFileError(
            f"Line {rows[header].line} starts with {quoted(side[header])}, which could be a label"
            f" or an unreadable value of a square matrix. Correct it. {LABELS_REMEDY}"
        )

    def is_counter(cells: list[str], shape: tuple[int, int], question: str) -> bool:
        """Whether `cells` label the rows or columns of a matrix of `shape`, by count or spin."""
        from_zero, square = _counts_from(0, cells), shape[0] == shape[1]
        if min(shape) < 2:
            return False
        if from_zero:
            # Whole numbers beside nothing but floats were written as labels.
            floats = all(re.search("[.,ej]", cell) for row in rows[1:9] for cell in row.cells()[1:])
            sure = floats or (not pad and shape[0].bit_count() == 1)
            possible = square or pad or floats
        elif 2 * "".join(cells).count("/") >= len(cells) and all(map(is_number, cells)):
            ladder, alone = _are_spins(cells), _hold_all_fractions(cells, rows)
            sure = ladder and alone and (not pad or len(cells) >= _LONG_COUNT)
            possible = square and (ladder or alone)
        else:
            sure, possible = False, square and len(cells) > 2 and _counts_from(1, cells)
        if possible and not (sure and square):
            raise BadFileError(f"{question} {LABELS_REMEDY}")
        return possible

    if not header:
        question = f"{rows[0]} could be a header or a row."
        header = is_counter(top[index:], (height - 1, width), question)
        height -= header
    if not index:
        question = f"From line {rows[header].line} on, the first column could be an index or data."
        index = is_counter(side[header:], (height, width - 1), question)
    return header, index
