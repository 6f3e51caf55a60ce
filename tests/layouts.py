"""Tables with a known matrix, in the layouts that people and their programs write.

Whether a table has a second reading is worked out here from its cells, without the reader.
"""

import itertools
import random
import re
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np


def _cycle(*names):
    return lambda n: [names[i % len(names)] for i in range(n)]


def _first(names):
    return lambda n: names.split()[:n]


def _states(base):
    def states(n):
        digits = max(len(np.base_repr(n - 1, base)), 2)
        return [np.base_repr(i, base).zfill(digits) for i in range(n)]

    return states


NAMES = {
    "letters": _first("a b c d e f g h k"),
    "indices": _first("i j k l m n o p q"),
    "Paulis": _first("I Z X Y XX XY XZ YY ZZ"),
    "bonds": _first("pi pi* sigma sigma* n n* delta delta* pi1*"),
    "orbitals": _first("1s 2s 2p 3s 3p 3d 4s 4p 4d"),
    "elements": _first("Na Cl K Br Li F Cs I Rb"),
    "R's names": lambda n: [f"V{i + 1}" for i in range(n)],
    "spaced": lambda n: [f"Factor {i + 1}" for i in range(n)],
    "kets": lambda n: [f"|{i:b}>" for i in range(n)],
    "tuples": lambda n: [f"({i // 2}, {i % 2})" for i in range(n)],
    "repeated": _cycle("up", "down"),
    "booleans": _cycle("False", "True"),
    "signs": _cycle("+", "-"),
    "bits": _states(2),
}
COUNTS = {
    "from 0": lambda n: [str(i) for i in range(n)],
    "from 1": lambda n: [str(i + 1) for i in range(n)],
    "from 0.0": lambda n: [f"{i}.0" for i in range(n)],
    "spins": lambda n: [f"{(n - 1) / 2 - i:g}" for i in range(n)],
    "spin fractions": lambda n: [str(Fraction(n - 1, 2) - i) for i in range(n)],
    "trits": _states(3),
}
NUMBERS = {
    "grid": lambda n: [f"{0.1 * (i + 1):.1f}" for i in range(n)],
    "energies": _first("0.3 0.7 1.9 2.4 4.1 4.3 7.5 8.2 9.9"),
    "magnetisations": _first("1 0 0 -1 2 1 1 0 -2"),
}
LABELS = NAMES | COUNTS | NUMBERS
CORNERS = ["", "", "", None, "state", "m", "index", "i", "H/hbar", "0"]
TITLES = [None] * 12 + ["H/hbar", "H/2pi", "Hamiltonian", "My matrix", "H (eV)", "Table 1", "H ="]
TITLES += ["J = 0.5", "Spin 1/2 chain", "Hamiltonian, H2, eV", "2 qubits", "# a comment"]
SEPARATORS = [",", ",", ", ", ";", "\t", " ", "|", "Markdown", "R"]
SHAPES = [((n, n), flag) for n in (2, 4, 8) for flag in (None, None, "pad")]
SHAPES += [((n, n), flag) for n in (3, 5, 9) for flag in ("pad", "levels")]
SHAPES += [(shape, "pad") for shape in [(3, 2), (2, 3), (4, 3), (3, 4), (3, 5)]]
_AS_VALUES = "the labels are a row or a column"
_CORNER = "the corner is a value"


class Layout(NamedTuple):
    text: str
    matrix: np.ndarray
    options: dict
    header: str | None
    index: str | None
    """The kinds of label."""
    plain: bool
    """Whether its labels are bare numbers that nothing tells from a row or a column of values."""
    doubt: str | None
    """The other way to read it, if there is one."""


def _matrix(rng, shape):
    height, width = shape
    side = max(shape)
    whole = np.array(rng.choices(range(-4, 9), k=side * side)).reshape(side, side)
    return rng.choice(
        [
            whole,
            whole + whole.T,
            (whole + whole.T) / 4,
            whole + whole.T + 0.5j * (whole - whole.T),
            np.diag(np.diag(whole)),
            (whole + whole.T > 4) * 1,
            np.arange(1, side * side + 1)[: height * width].reshape(shape),
        ]
    )[:height, :width]


def _line(cells, separator, quoted):
    special = separator.strip() or separator
    if separator == "Markdown":
        return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"
    cells = [f'"{c}"' if i in quoted or special in c else c for i, c in enumerate(cells)]
    return separator.join(cells)


def _is_number(cell):
    return bool(re.fullmatch(r"[-+.0-9/()]*[0-9][-+.0-9/()j]*|[iI]", cell))


def _look_like_labels(cells):
    """Numbers in equal steps. Any two are, so a pair must be one of the counts."""
    if not all(re.fullmatch(r"[-+.0-9/]*[0-9]", cell) for cell in cells) or len(cells) < 2:
        return False
    steps = {Fraction(b) - Fraction(a) for a, b in itertools.pairwise(cells)}
    pair = sorted(map(Fraction, cells)) in ([0, 1], [1, 2], [-0.5, 0.5])
    return len(steps) == 1 and steps != {0} and (len(cells) > 2 or pair)


def _doubt(values, top, side, corner, title, separator, flag):
    """The second reading of a table. Without --pad, only one shape is valid."""
    shared = {name for name in {*top} & {*side} if not _is_number(name) or name in "iI"}
    if any(a != b and {a, b} & shared for a, b in zip(top, side, strict=False)):
        return "the columns are in another order than the rows"
    if top and side and corner in ("i", "0") and all(map(_is_number, top + side)):
        return _CORNER if flag == "pad" or corner == "0" else None
    if flag != "pad":
        return None
    numeric_top, numeric_side = (cells and all(map(_is_number, cells)) for cells in (top, side))
    if side and (separator == "Markdown" or top == NAMES["bits"](len(top))):
        numeric_top = numeric_top and top == side  # It is a header, whatever the first column is.
    if numeric_top and numeric_side:
        sizes = np.abs(np.array(values, complex))
        symmetric = top == side and np.array_equal(sizes, sizes.T)
        return "a symmetric matrix lost its first value" if symmetric else None
    if (numeric_top or numeric_side) and (not (top and side) or corner != ""):
        return _AS_VALUES
    first_column = [row[0] for row in values]
    if (not top and _look_like_labels(values[0])) or (not side and _look_like_labels(first_column)):
        return "the first row or column is labels"
    if top and _look_like_labels(values[0]) and not (side and corner == ""):
        return "the header is a title, and the first row is labels"
    if top and len(values) + 1 == len(top) and not (side and corner in ("", None)):
        return "a square lost its last row, or the header is a row of symbols"
    if title and not top and re.search("[0-9]", title) and separator.strip() in title:
        return "the title is a damaged row"
    return None


def layouts(count: int, seed: int = 0) -> Iterator[Layout]:
    rng = random.Random(seed)
    for _ in range(count):
        shape, flag = rng.choice(SHAPES)
        matrix, separator, title = _matrix(rng, shape), rng.choice(SEPARATORS), rng.choice(TITLES)
        kind, other = (rng.choice([*LABELS, *COUNTS]) for _ in range(2))
        header, index = rng.choice(
            [(None, None), (kind, None), (None, kind), (kind, kind), (kind, kind), (kind, other)]
        )
        top = LABELS[header](shape[1]) if header else []
        side = LABELS[index](shape[0]) if index else []
        corner = rng.choice(CORNERS)
        if separator == "Markdown" and corner is None:
            corner = ""
        quoting = separator == "R"
        separator = rng.choice(", ") if quoting else separator
        if separator == " " and corner == "" and not quoting:
            corner = None
        values = [list(map(str, row)) for row in matrix.tolist()]
        doubt = _doubt(values, top, side, corner, title, separator, flag)
        if separator == ";" and rng.random() < 0.5:
            values = [[cell.replace(".", ",") for cell in row] for row in values]
        lines = [title] if title else []
        if top:
            cells = [corner] * bool(side and corner is not None) + top
            lines.append(_line(cells, separator, range(len(cells) * quoting)))
        if separator == "Markdown":
            lines.append("|" + "---:|" * (shape[1] + bool(side)))
        for number, row in enumerate(values):
            lines.append(
                _line(side[number : number + 1] + row, separator, range(quoting and bool(side)))
            )
        counted = {header, index} <= {None, *NAMES, *COUNTS, "grid"} and shape[0] == shape[1] > 2
        plain = doubt in (_AS_VALUES, _CORNER) and not (counted and doubt == _AS_VALUES)
        options = {"pad": {"pad": True}, "levels": {"levels": 3 if shape[0] == 9 else shape[0]}}
        yield Layout(
            "\n".join(lines) + "\n", matrix, options.get(flag, {}), header, index, plain, doubt
        )


def outcome(read, layout: Layout) -> str:
    """Whether a layout is read "right" or "wrong", or is "refused", if only for its shape."""
    try:
        found = read(layout.text, **layout.options)
    except ValueError:
        return "refused"
    if found.shape == layout.matrix.shape:
        return "right" if np.array_equal(found, layout.matrix) else "wrong"
    side, base = len(found), layout.options.get("levels", 2)
    valid = found.shape == (side, side) and side in [base**power for power in range(1, 8)]
    return "wrong" if valid or layout.options.get("pad") else "refused"
