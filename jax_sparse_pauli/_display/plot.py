"""A figure of a sum's largest terms: the qubits that each touches, beside its magnitude."""

from typing import Any

import numpy as np

from .._algebra.arrays import norm
from .._algebra.checks import check_count
from .._algebra.optional import require
from .._algebra.pauli_sum import PauliSum
from .._algebra.printing import count_of, format_number

# In the order of x + 2 z. These three of Okabe and Ito's colours suit colour-blind readers.
_COLOURS = {"I": "#f0f0f0", "X": "#d55e00", "Z": "#0072b2", "Y": "#009e73"}
_INK = "#555555"
_CELL_INCHES = 0.24
_MOST_LABELLED_ROWS = 50
_MOST_LETTERED_COLUMNS = 48
_WIDEST_GRID_INCHES = 9


def plot(terms: PauliSum, largest: int) -> Any:
    largest = check_count(largest, "largest")
    pyplot = require("matplotlib.pyplot", "plot")
    x, z, coeffs = terms._distinct()
    sizes = abs(coeffs)
    # Rounded, so that terms equal up to rounding keep their order.
    order = np.argsort(-np.log(sizes).round(7), kind="stable")[:largest]
    title = _title(sizes, order, terms.n_qubits)
    if len(order):
        figure = _draw(pyplot, x[order] + 2 * z[order], coeffs[order])
        figure.suptitle(title)
    else:
        figure = pyplot.figure(figsize=(5, 1))
        figure.text(0.5, 0.5, title, ha="center", va="center", size="large")
    if "inline" in pyplot.get_backend():
        # A notebook would show it twice: as an open figure, and as the cell's value.
        pyplot.close(figure)
    return figure


def _title(sizes: np.ndarray, shown: np.ndarray, n_qubits: int) -> str:
    whole = f"{count_of(len(sizes), 'term')} on {count_of(n_qubits, 'qubit')}"
    if len(shown) == len(sizes):
        return whole if len(sizes) else f"The zero operator: {whole}"
    share = 100 * (norm(sizes[shown]) / norm(sizes)) ** 2
    amount = "over 99.9" if share > 99.9 else f"{share:.3g}"
    return f"The largest {len(shown):,} of {whole}: {amount}% of Σ|coefficient|²"


def _draw(pyplot: Any, codes: np.ndarray, coeffs: np.ndarray) -> Any:
    n_terms, n_qubits = codes.shape
    qubits = np.arange(n_qubits)
    if n_qubits > _MOST_LETTERED_COLUMNS and codes.any():
        qubits = np.flatnonzero(codes.any(axis=0))
    grid_inches = np.clip(_CELL_INCHES * len(qubits), 0.6, _WIDEST_GRID_INCHES)
    size_inches = max(2.4, 4.6 - grid_inches)
    height = 1.45 + _CELL_INCHES * min(n_terms, _MOST_LABELLED_ROWS)
    figure, (grid, magnitudes) = pyplot.subplots(
        ncols=2,
        figsize=(grid_inches + size_inches + 2, height),
        width_ratios=[grid_inches, size_inches],
        layout="constrained",
    )
    figure.get_layout_engine().set(w_pad=0.1, h_pad=0.06)
    _draw_strings(pyplot, grid, codes[:, qubits], qubits)
    idle = n_qubits - len(qubits)
    grid.set_xlabel(f"qubit ({idle:,} idle in these terms not shown)" if idle else "qubit")
    _draw_magnitudes(magnitudes, coeffs)
    if n_terms <= _MOST_LABELLED_ROWS:
        numbers = [format_number(value).replace("-", "−") for value in coeffs.tolist()]
        magnitudes.yaxis.tick_right()
        magnitudes.set_yticks(range(1, n_terms + 1), numbers, size=9)
        grid.set_yticks([])
    else:
        magnitudes.set_yticks([])
        grid.set_ylabel("rank")
    for axes in (grid, magnitudes):
        axes.set_ylim(n_terms + 0.5, 0.5)
        axes.tick_params(axis="y", length=0, pad=7)
        axes.spines[:].set_visible(False)
    magnitudes.spines["bottom"].set_visible(True)
    return figure


def _draw_strings(pyplot: Any, axes: Any, codes: np.ndarray, qubits: np.ndarray) -> None:
    from matplotlib.colors import to_rgb

    n_terms, n_columns = codes.shape
    palette = np.array([to_rgb(colour) for colour in _COLOURS.values()])
    axes.imshow(
        (255 * palette).round().astype(np.uint8)[codes],
        aspect="auto",
        interpolation="nearest",
        extent=(-0.5, n_columns - 0.5, n_terms + 0.5, 0.5),
    )
    axes.grid(False)
    few_rows, few_columns = n_terms <= _MOST_LABELLED_ROWS, n_columns <= _MOST_LETTERED_COLUMNS
    if few_rows:
        axes.hlines(np.arange(1, n_terms) + 0.5, -0.5, n_columns - 0.5, color="white", lw=1.5)
    if few_columns:
        axes.vlines(np.arange(1, n_columns) - 0.5, 0.5, n_terms + 0.5, color="white", lw=1.5)
    style = {"ha": "center", "va": "center_baseline", "size": 9, "in_layout": False}
    for row in np.flatnonzero(~codes.any(axis=1) & few_rows):
        axes.text((n_columns - 1) / 2, row + 1, "identity", color=_INK, **style)
    if few_rows and few_columns:
        for row, column in np.argwhere(codes):
            axes.text(column, row + 1, "IXZY"[codes[row, column]], color="white", **style)
    else:
        keys = [pyplot.Rectangle((0, 0), 1, 1, color=_COLOURS[letter]) for letter in "XYZ"]
        axes.figure.legend(keys, list("XYZ"), loc="outside lower center", ncols=3, frameon=False)
    ticks = np.arange(0, n_columns, 1 if few_columns else 5 * -(-n_columns // 100))
    crowded = few_columns and qubits[-1] >= 100
    axes.set_xticks(ticks, qubits[ticks].tolist(), size=8, rotation=90 if crowded else 0)


def _draw_magnitudes(axes: Any, coeffs: np.ndarray) -> None:
    sizes, ranks = abs(coeffs), np.arange(1, len(coeffs) + 1)
    axes.set_xlabel("|coefficient|")
    axes.set_axisbelow(True)
    axes.grid(axis="x", color="#e4e4e4")
    low, high = np.log10([sizes.min(), sizes.max()])
    if high - low < 2 and abs(high) < 100:
        axes.barh(ranks, sizes, height=0.7 if len(sizes) <= _MOST_LABELLED_ROWS else 1, color=_INK)
        axes.ticklabel_format(axis="x", scilimits=(-2, 4), useMathText=True)
        axes.locator_params(axis="x", nbins=4)
        return
    # Dots, since a bar has no length on a logarithmic scale. Plotting the exponents themselves
    # reaches the ends of double precision, where matplotlib's own scale overflows.
    first, last = np.floor(low - 0.05 * (high - low) - 0.1), np.ceil(high + 0.1)
    if len(sizes) <= _MOST_LABELLED_ROWS:
        axes.hlines(ranks, first, last, color="#e4e4e4", lw=0.8, zorder=1)
    axes.plot(np.log10(sizes), ranks, "o", color=_INK, markersize=5, clip_on=False)
    axes.set_xlim(first, last)
    axes.locator_params(axis="x", nbins=4, integer=True)
    axes.xaxis.set_major_formatter(lambda exponent, _: f"$10^{{{round(exponent)}}}$")
