"""Which parts of a table are labels: a header row, an index column, both or neither.

1. Names are labels.
2. Numbers beside and beneath an empty or named corner are labels if they count, or are the same.
3. Numbers along one edge are labels if they count, and leave a square.

With --pad every shape is valid, so a square is no evidence, and what then has two readings is
refused.
"""

import re
from collections import Counter

import numpy as np

from .._sources.fit import Fit
from .._sources.framework_objects import is_reordered
from .streams import BadFileError, quoted
from .text_cells import Row
from .text_numbers import is_number, is_value, is_word, is_wordy, values_of

LABELS = {
    "none": (False, False),
    "header": (True, False),
    "index": (False, True),
    "both": (True, True),
}
"""For each value of --labels, whether there is a header row and whether an index column."""
LABELS_REMEDY = "Say which labels it has with --labels none, header, index or both."
_IMAGINARY_UNITS = ("i", "I", "im")
_SIGNS_OR_TRUTHS = ({"+", "-"}, {"+", "0", "-"}, {"false", "true"})
_ORBITAL_OR_TUPLE = re.compile(r"[0-9]+[^\W\d].*|[(\[].*,.*[)\]]")  # 2p, (0, 1) or R's [1,]
Cells = list[str]


def find_labels(rows: list[Row], width: int, fit: Fit) -> tuple[bool, bool]:
    """Whether the first of `rows` is a header, and whether the first column is an index."""
    top, side = rows[0].cells(), ["".join(row.cells()[:1]) for row in rows]
    if len(rows) < 2 or width < 2 or len(top) not in (width - 1, width):
        return rows[0].ruled, False
    # R leaves out the corner, and between spaces an empty one does not show.
    corner, across, down = top[0] if len(top) == width else None, top[1 - width :], side[1:]
    square = len(across) == len(down)
    loosely = square or corner == "" or (is_wordy(across) and is_wordy(down))
    header, index = rows[0].ruled or are_names(across, loosely), are_names(down, loosely)
    _require_one_order(rows[0], corner, across, down, header and index)
    if _are_pair(rows, corner, across, down, header, index, fit):
        return True, True
    if corner is None:
        return False, False
    named = is_word(corner) or corner in ("0", *_IMAGINARY_UNITS)
    header = rows[0].ruled or (header and named) or are_names(top, len(down) == width)
    first_column = are_names(side, len(side) == width - 1)
    index = first_column or (index and (named or header))
    header = header or _are_alone(top[index:], len(down), rows, fit.pad, index, "row")
    if index:
        return header, header or first_column
    return header, _are_alone(side[header:], width - 1, rows, fit.pad, header, "column")


def _are_pair(
    rows: list[Row],
    corner: str | None,
    across: Cells,
    down: Cells,
    header: bool,
    index: bool,
    fit: Fit,
) -> bool:
    """Rule 2. `header` and `index` tell if the cells `across` and `down` the table are names."""
    square, name = len(across) == len(down), not corner or is_word(corner)
    # The first row of a symmetric matrix is its first column too, but is often mostly zeros.
    varied = index or (len({*down}) > 1 and 2 * _by_value(down).count(0) <= len(down))
    same = len(down) > 1 and all(down) and varied and _by_value(across) == _by_value(down)
    fractions = _are_fractions(across, rows)
    counting = fractions or _count(across)
    if (header or index or (fractions and corner == "")) and not (same and name):
        if corner is None:  # A title may have so many words by chance. R quotes its row numbers.
            numbered = _count(down) and (square or rows[1].text.startswith('"'))
            heading = header or counting or (square and all(map(is_number, across)))
            return len(across) > 1 and (heading if index else numbered)
        return not corner

    counts = (counting or (corner == "" and is_wordy(across))) and _count(down)
    counts &= len(across) + len(down) > 2
    labels = counts or (same and (rows[0].ruled or _are_same_labels(rows, down, fit)))
    if corner in _IMAGINARY_UNITS:  # The table is a matrix as it stands, too.
        doubt = (labels or same) if fit.pad else labels and not fits((len(down), len(across)), fit)
    elif name:
        doubt = not labels and (same or corner == "")
    else:
        labels, doubt = False, corner == "0" and counts and fit.pad and len(across + down) > 4
    if doubt:
        raise BadFileError(
            f"Line {rows[0].line} starts with {quoted(corner) if corner else 'an empty cell'},"
            " which could stand for a value. Write a number there, or if the first row and column"
            " are labels, pass --labels both."
        )
    return labels


def _are_same_labels(rows: list[Row], cells: Cells, fit: Fit) -> bool:
    """Whether a first row and column that are the same are labels, or a symmetric matrix's."""
    names = are_names(cells, loosely=True) and len({*cells}) > 1
    if names or _in_equal_steps(cells) or _are_fractions(cells, rows):
        return True
    sizes = [tuple(abs(values_of(row.cells()[1:9]))) for row in rows[1:9]]
    symmetric = sizes == list(zip(*sizes, strict=False))
    return not symmetric if fit.pad else fits((len(cells),) * 2, fit)


def _are_alone(
    cells: Cells, depth: int, rows: list[Row], pad: bool, by_names: bool, edge: str
) -> bool:
    """Rule 3: whether a row or column of numbers, perhaps `by_names`, labels the `depth` others."""
    size, from_zero, fractions = len(cells), _count_from_zero(cells), _are_fractions(cells, rows)
    if size < 2 or (depth < 2 and (size == 2 or not by_names)):
        return False
    if not from_zero and _is_ramp(rows) and (pad or not by_names):
        return False
    # Two numbers count by chance, and many a small matrix starts with 1, 2.
    counts = from_zero or fractions or (_count(cells) and (size > 2 or by_names))
    possible = counts or _in_equal_steps(cells) or (_count(cells) and cells[0][0] != "1")
    # With --pad, labels must be written in another way than the values, or head an index of names.
    floats = all(re.search("[.,ej]", cell) for row in rows[1:9] for cell in row.cells()[1:])
    set_apart = (from_zero and floats) or (fractions and _count(cells) and (size > 3 or by_names))
    heading = by_names and edge == "row" and size > 2
    if size == depth and counts and (set_apart or heading or not pad):
        return True
    oblong = (from_zero and (pad or floats)) or (counts and pad and size != depth + 1)
    if possible if size == depth else oblong:
        raise BadFileError(
            f"Line {rows[0].line} starts a table whose first {edge}, {quoted(', '.join(cells))},"
            f" could be labels or data. {LABELS_REMEDY}"
        )
    return False


def fits(shape: tuple[int, ...], fit: Fit) -> bool:
    """Whether a matrix of this shape can be decomposed with the flags that were given."""
    try:
        return bool(fit.place(shape))
    except ValueError:
        return False


def are_names(cells: Cells, loosely: bool = False) -> bool:
    """Whether these are words or basis states. Taken `loosely`, 2p and (0, 1) are words too."""
    if all(re.fullmatch("[01]" * max(len(cells[0]), 2), cell) for cell in cells):
        return min(cells)[0] == "0" and len({*cells}) == len(cells)
    # Beside X, Y and Z, an I is no imaginary unit, and beside sigma, pi is no number.
    others = [cell for cell in cells if cell not in (*_IMAGINARY_UNITS, "pi", "π")]
    odd = {cell for cell in others if loosely and _ORBITAL_OR_TUPLE.fullmatch(cell)}
    words = sum(is_word(cell) or (cell in odd and not is_value(cell)) for cell in others)
    mostly_words = all(cells) and 4 * words > 3 * len(others)
    return mostly_words or {cell.lower() for cell in cells} in _SIGNS_OR_TRUTHS


def _count_from_zero(cells: Cells) -> bool:
    """0, 1, 2 as pandas writes them, or 00, 01, 02, 10 for the states of several sites."""
    states = len(cells[0]) > 1 and all(re.fullmatch("[0-9]" * len(cells[0]), c) for c in cells)
    rising = states and int(cells[0]) == 0 and list(cells) == sorted({*cells})
    return rising or list(cells) == list(map(str, range(len(cells))))


def _count(cells: Cells) -> bool:
    """Whether these count from 0 or 1, or are the projections of a spin, in any notation."""
    values, steps = values_of(cells), np.arange(len(cells))
    counts = [steps, steps + 1, steps - steps.mean(), steps.mean() - steps]
    return any(np.array_equal(values, count) for count in counts) or _count_from_zero(cells)


def _are_fractions(cells: Cells, rows: list[Row]) -> bool:
    """Whether these are mostly fractions, in a table whose inner cells have none."""
    fractions = 2 * "".join(cells).count("/") >= len(cells) and all(map(is_number, cells))
    return fractions and not any("/" in cell for row in rows[1:] for cell in row.cells()[1:])


def _in_equal_steps(cells: Cells) -> bool:
    """Three whole numbers often are by chance, so those must lie around 0."""
    steps = np.diff(values_of(cells))
    enough = len(cells) > 3 or (len(cells) == 3 and bool(re.search(r"[.,]|^0$", cells[1])))
    return enough and steps[0] != 0 and np.allclose(steps, steps[0], rtol=1e-2, atol=0)


def _is_ramp(rows: list[Row]) -> bool:
    """Whether the second row carries on the steps of the first."""
    first, second = rows[0].cells(), rows[1].cells()
    index = not all(map(is_number, second[:1])) or are_names(second[:1] or [""])
    return _in_equal_steps(first[index:] + second[index:])


def _by_value(cells: Cells) -> list[complex | str]:
    """For comparing labels, since programs save 01 again as 1 or 1.0."""
    return [v if is_number(c) else c for c, v in zip(cells, values_of(cells), strict=True)]


def _require_one_order(
    row: Row, corner: str | None, across: Cells, down: Cells, names: bool
) -> None:
    columns, index = _by_value(across), _by_value(down)
    permuted = columns != index and Counter(columns) == Counter(index)
    if (names and is_reordered(down, across)) or (permuted and not is_number(corner or "")):
        raise BadFileError(
            f"Line {row.line} names the columns in another order than the rows have. Reorder"
            " them, or pass --labels both to read the values as they stand."
        )
