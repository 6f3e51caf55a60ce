"""The plot and the notebook display."""

import dataclasses
import io
import sys
from xml.etree import ElementTree

import jax
import numpy as np
import pytest
import truth

import jax_sparse_pauli as jp
from jax_sparse_pauli import PauliSum

TERMS = PauliSum.from_dict({"XIZ": 0.5, "YYI": -2, "III": 0.25j, "IZI": 0})


@pytest.fixture
def pyplot():
    pytest.importorskip("matplotlib").use("agg")
    from matplotlib import pyplot

    yield pyplot
    pyplot.close("all")


def texts(artists):
    return [artist.get_text() for artist in artists]


def plotted_letters(figure):
    """For each row, the letter written above each qubit's tick."""
    grid = figure.axes[0]
    qubits = dict(zip(grid.get_xticks(), map(int, texts(grid.get_xticklabels())), strict=True))
    rows = {}
    for text in grid.texts:
        column, row = text.get_position()
        if text.get_text() != "identity":
            rows.setdefault(row, {})[qubits[column]] = text.get_text()
    return [rows[row] for row in sorted(rows)]


def test_plot_shows_the_largest_terms_first(pyplot):
    figure = TERMS.plot()
    assert isinstance(figure, pyplot.Figure)
    grid, magnitudes = figure.axes
    assert figure.get_suptitle() == "3 terms on 3 qubits"
    assert plotted_letters(figure) == [{0: "Y", 1: "Y"}, {0: "X", 2: "Z"}]
    assert "identity" in texts(grid.texts)
    assert [bar.get_width() for bar in magnitudes.patches] == [2, 0.5, 0.25]
    assert texts(magnitudes.get_yticklabels()) == ["−2", "+0.5", "+0.25j"]
    assert grid.get_ylim() == magnitudes.get_ylim() == (3.5, 0.5)
    cells = grid.images[0].get_array()
    assert len({tuple(cells[at]) for at in [(0, 0), (0, 2), (1, 0), (1, 2)]}) == 4


def test_plot_says_how_much_it_leaves_out(pyplot):
    figure = PauliSum.from_dict({"X": 3, "Y": 4j}).plot(largest=1)
    assert figure.get_suptitle().startswith("The largest 1 of 2 terms on 1 qubit: 64%")


def test_plot_adds_repeats(pyplot):
    figure = TERMS[np.array([0] * 5 + [1])].plot()
    assert texts(figure.axes[1].get_yticklabels()) == ["+2.5", "−2"]


def test_plot_of_many_qubits_leaves_out_idle_ones(pyplot):
    letters = [{3: "X", 999: "Y"}, {500: "Z"}]
    figure = PauliSum.from_dict({truth.label(1000, one): 1 for one in letters}).plot()
    assert plotted_letters(figure) == letters
    assert "997 idle" in figure.axes[0].get_xlabel()


def test_plot_across_decades_is_logarithmic(pyplot):
    magnitudes = PauliSum.from_dict({"X": 1e-9j, "Z": -100}).plot().axes[1]
    assert magnitudes.lines[0].get_xdata() == pytest.approx([2, -9])
    assert magnitudes.xaxis.get_major_formatter()(-9) == "$10^{-9}$"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("terms", "largest"),
    [
        (PauliSum.from_dict({}, 3), 20),
        (PauliSum.from_dict({"Y": 1}), 20),
        (PauliSum.from_dict({"I" * 200: 1e-200}), 20),
        (PauliSum.from_dict({"XI": 1e300, "YY": 5e-324, "ZZ": 1}), 2),
        (PauliSum.from_dict({"XI": 1e300, "YY": 5e-324}), 2),
        (PauliSum.random(None, 150, 40), 20),
        (PauliSum.from_dict(truth.molecule("lih_sto3g")), 1000),
    ],
)
def test_plot_fits_its_figure(pyplot, terms, largest):
    figure = terms.plot(largest)
    figure.savefig(io.BytesIO(), format="png")
    (left, bottom), (right, top) = figure.get_tightbbox().get_points()
    width, height = figure.get_size_inches()
    assert 0 <= left < right <= width < 15 and 0 <= bottom < top <= height < 15


def test_plot_refusals_leave_no_figure_open(pyplot):
    for call, error, cause in [
        (lambda: TERMS.plot(0), ValueError, "largest"),
        (lambda: TERMS.plot(2.5), TypeError, "largest"),
        (PauliSum(TERMS.x, TERMS.z, TERMS.coeffs * np.nan).plot, ValueError, "NaN"),
        (jax.tree.map(lambda leaf: leaf[None], TERMS).plot, ValueError, "batch"),
        (lambda: jax.jit(PauliSum.plot)(TERMS), TypeError, "traced"),
    ]:
        with pytest.raises(error, match=cause):
            call()
    assert not pyplot.get_fignums()


def test_plot_without_matplotlib_gives_the_install_command(monkeypatch):
    for module in ["matplotlib", "matplotlib.pyplot"]:
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=r'pip install "jax-sparse-pauli\[plot\]"'):
        TERMS.plot()


def read(shown):
    """The text and the table's rows of an object's HTML, which must be well formed."""
    root = ElementTree.fromstring(shown._repr_html_())
    rows = [["".join(cell.itertext()) for cell in row] for row in root.iter("tr")]
    return "".join(root.itertext()), rows


def test_html_of_a_sum():
    text, rows = read(TERMS)
    assert text.startswith("PauliSum of 3 terms on 3 qubits")
    assert rows == [["-2", "YYI"], ["+0.5", "XIZ"], ["+0.25j", "III"]]
    assert read(PauliSum.from_dict({}, 1)) == ("PauliSum of 0 terms on 1 qubit", [])


def test_html_stays_compact():
    terms = PauliSum.random(None, 2000, 1000)
    text, rows = read(terms)
    assert len(rows) == 12 and "988 more" in text
    assert all(label.endswith("…") for _, label in rows)
    assert len(terms._repr_html_()) < 25_000
    assert read(PauliSum.from_dict({truth.label(90, {3: "X", 80: "Z"}): 1}))[1] == [
        ["+1", "X3 Z80"]
    ]


def test_html_of_a_result():
    text, rows = read(jp.decompose([[1, 2], [2, -1]]))
    assert text.startswith("OK: method exact") and "every entry" in text
    assert rows == [["+2", "X"], ["+1", "Z"]]


def test_html_of_a_failure_is_escaped():
    failed = jp.decompose([[1, 2], [2, -1]], max_terms=1, throw=False)
    failed = dataclasses.replace(
        failed, _notes=failed._notes._replace(detail="<script>1 & 2</script>")
    )
    assert "<script>" not in failed._repr_html_()
    text, _ = read(failed)
    assert text.startswith("TOO_MANY_TERMS") and failed.message in text


def test_html_of_padded_and_failed_results_from_jit():
    decompose = jax.jit(lambda matrix: jp.decompose(matrix, max_terms=2))
    assert read(decompose(truth.kron("X")))[1] == [["+1", "X"]]
    assert read(decompose(np.array([[1.0, 2], [3, 5]])))[0].startswith("TOO_MANY_TERMS")


def test_no_html_where_repr_is_better():
    batch, single = jp.decompose_batch([np.eye(2), np.eye(2)]), jp.decompose(np.eye(2))
    others = [jax.eval_shape(lambda: single), jax.tree.map(np.shape, single)]
    for result in [batch, *others]:
        assert result._repr_html_() is None and result.terms._repr_html_() is None
    seen = []
    jax.jit(lambda result: seen.extend([result._repr_html_(), result.terms._repr_html_()]))(single)
    assert seen == [None, None]
