"""Titles and labels that resemble factors, numbers or symbols."""

import io

import pytest
from layouts import COUNTS, NAMES, layouts, outcome

from jax_sparse_pauli._files.text_matrix import read_text_matrix
from jax_sparse_pauli._sources.fit import Fit

ROWS = "1,2\n3,4\n"


def read_array(text, labels=None, **flags):
    return read_text_matrix(io.BytesIO(text.encode()), labels, None, Fit(**flags))[0]


def read(text, labels=None, **flags):
    return read_array(text, labels, **flags).tolist()


def test_no_layout_is_misread_and_few_with_one_reading_are_refused():
    for layout in layouts(1000):
        found = outcome(read_array, layout)
        assert found != "wrong" or layout.plain, layout
        # Numbers label a square only if they count, or if both edges have the same.
        kinds = {layout.header, layout.index} - {None}
        named = kinds <= {*NAMES, "from 0"} or (
            layout.header == layout.index and kinds <= {*COUNTS}
        )
        if named and not layout.doubt and len({*layout.matrix.shape}) == 1:
            assert found == "right", layout


@pytest.mark.parametrize("corner", [",", "state,", ""])
@pytest.mark.parametrize(
    "labels",
    ["1.5 0.5 -0.5 -1.5", "0.3 0.7 1.9 2.4", "1 0 0 -1", "up down up down", "1 2", "False True"],
)
def test_the_same_labels_on_both_edges(corner, labels):
    names = labels.split()
    matrix = [[i + j + 5 for j in range(len(names))] for i in range(len(names))]
    rows = [",".join(map(str, [name, *row])) for name, row in zip(names, matrix, strict=True)]
    assert read("\n".join([corner + ",".join(names), *rows])) == matrix


def test_levels_tell_the_side():
    rows = "1,0,0\n0,2,0\n0,0,5\n"
    assert read(f"1,0,-1\n{rows}", levels=3) == read(rows, levels=3)
    text = ",0.3,0.7,1.9\n0.3,1,0,0\n0.7,0,2,0\n1.9,0,0,5\n"
    assert read(text, levels=3) == read(rows, levels=3)
    for flags in [{}, {"levels": 4}, {"pad": True}]:
        with pytest.raises(ValueError, match="Line 1 starts with an empty cell"):
            read(text, **flags)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("NaN,2\n2,1\n", "Line 1, value 1: 'NaN' is not a finite number"),
        ("NaN,2,3\n2,1,0\n3,0,1\n", "Line 1, value 1: 'NaN' is not a finite number"),
        ("E0,1,0,0,0\n1,2,1,0,0\n0,1,2,1,0\n0,0,1,2,1\n0,0,0,1,2\n", "Line 1, value 1: 'E0'"),
        ("1,2\n2,-1\n3,1\n", "Line 3 holds the totals"),
        ("a,b\n1,2\n2,-1\nTotal,3,1\n", "Line 4.*totals"),
        ("a,b,Sum\n1,2,3\n2,-1,1\n", "last column holds the totals"),
        (",a,b\na,1,2\nb,2,-1\nTotal,3,1\n", "Line 4 holds the totals"),
        (",a,b,c,All\na,1,0,0,1\nb,0,2,0,2\nc,0,0,5,5\nAll,1,2,5,8\n", "Line 5 holds the totals"),
        ("1,2,3,4\n2,0,0,0\n3,0,0,0\n4,0,0,7\n10,2,3,11\n", "Line 5 holds the totals"),
        ("1e-3,a,b\na,1,2\nb,3,4\n", "'1e-3' in its corner"),
        ("H*1e3,0,1\n0,1,2\n1,3,4\n", "Line 1.*factor"),
        ("i,1,2,3\n1,0,2,-2\n2,2,4,2\n3,-2,2,4\n", "'i'.*--labels both"),
    ],
)
def test_a_refusal_names_the_cause(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_a_row_that_only_resembles_totals_is_read():
    assert read("00,01\n0,0\n0,1\n") == [[0, 0], [0, 1]]
    assert read("1,2\n2,-1\n3,1\n", pad=True) == [[1, 2], [2, -1], [3, 1]]
    assert read("a,1,0,0\nb,0,2,0\nsum,0,0,5\n", levels=3) == [[1, 0, 0], [0, 2, 0], [0, 0, 5]]


@pytest.mark.parametrize(
    "line",
    [
        *["Structure factor at q=0", "Energies at times t=1", "Scale: eV, run 3", "Spin 1/2"],
        *["*** J = 1 ***", "-----", "Hamiltonian of H2+", "basis = 6-31G*", "H =", "J = 0.5"],
        *["1/2,-1/2", "4f1,4f2", "re,im", "s,s*", "g,g", "+,-", "m=+,m=-", "Two,spins\n+1/2,-1/2"],
        *["S = 1/2", "h = 0.5", "theta = pi/4", "H = XX + ZZ", "H (4 x 4)", "H (eV)", "H = "],
        *[
            "H/hbar",
            "H / 2π",
            "i,j",
            "I,Z",
            "pi,pi*",
            "s1,s1*",
            "Na,Cl",
            "Factor 1,Factor 2",
            "1,x",
        ],
    ],
)
def test_a_harmless_line_above_a_square(line):
    assert read(f"{line}\n{ROWS}") == [[1, 2], [3, 4]]


@pytest.mark.parametrize("line", ["n,2", "Hamiltonian,2024", "2,qubits"])
def test_a_title_with_a_number_is_a_row_only_where_one_has_room(line):
    assert read(f"{line}\n{ROWS}") == [[1, 2], [3, 4]]
    for text, pad in [(f"{line}\n{ROWS}", True), (f"{line}\n3,4\n", False)]:
        with pytest.raises(ValueError, match=r"Line 1.*could be a title or a row"):
            read(text, pad=pad)


@pytest.mark.parametrize(("line", "pad"), [("1,x", True), ("1.5x,2.5x", True), ("(5),2", False)])
def test_a_damaged_row_is_no_title(line, pad):
    with pytest.raises(ValueError, match=r"Line 1.*could be a title or a row"):
        read(f"{line}\n{ROWS}", pad=pad)


@pytest.mark.parametrize("text", [f"sigma,pi\n{ROWS}", "sigma,1,2\npi,3,4\n", "[s],1,2\n[p],3,4\n"])
def test_names_that_resemble_values(text):
    assert read(text) == read(text, pad=True) == [[1, 2], [3, 4]]


def test_a_line_without_cells_is_refused():
    with pytest.raises(ValueError, match=r"Line 3.*0 cells"):
        read(f"{ROWS}'\n")


@pytest.mark.parametrize("corner", ["m", ""])
@pytest.mark.parametrize(
    "labels", ["1/2 -1/2 1/2 -1/2", "-1/2 +1/2 -1/2 +1/2", "1/2 -1/2 up down", "4f1 4f2 4f1 4f2"]
)
def test_spins_and_orbitals_as_labels(corner, labels):
    text = "{},{},{}\n{},1,2\n{},3,4\n".format(corner, *labels.split())
    assert read(text) == read(text, pad=True) == [[1, 2], [3, 4]]


def test_a_long_ladder_is_a_header_even_with_padding():
    assert read("3/2,1/2,-1/2,-3/2\n" + "5,6,7,8\n" * 4, pad=True) == [[5, 6, 7, 8]] * 4


def test_halves_in_a_square_are_values():
    assert read("1/2,-1/2\n-1/2,1/2\n") == [[0.5, -0.5], [-0.5, 0.5]]
    assert read("1/2,-1/2\n1,2\n") == [[0.5, -0.5], [1, 2]]


def test_repeated_names_that_are_labels():
    assert read("E0,g,g\ng,1,0\ng,0,1\n", "both") == [[1, 0], [0, 1]]
    assert read("row,1,2\nrow,3,4\n") == [[1, 2], [3, 4]]
    assert read(",s,s\nup,1,2\ndown,3,4\n") == [[1, 2], [3, 4]]
    assert read(",s,s,p\ns,5,6,7\ns,5,6,7\np,5,6,7\n") == [[5, 6, 7]] * 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("E0,g,g\ng,1,0\ng,0,1\n", "stand for a value"),
        (",g,g\ng,1,0\ng,0,1\n", "stand for a value"),
        ("E0,g,0\ng,1,0\n0,0,1\n", "stand for a value"),
        ("i,1,2,3\n1,0,2,-2\n2,2,4,2\n3,-2,2,4\n", "stand for a value"),
        ("0,1,2,3\n1,0,2,-2\n2,2,4,2\n3,-2,2,4\n", "stand for a value"),
        ("1,0,-1\n5,0,0\n0,6,0\n0,0,7\n", "first row.*labels or data"),
        ("1/2,-1/2\n" + ROWS, "first row.*labels or data"),
        ("1/3,1/4\n" + ROWS, "first row.*labels or data"),
        ("Two,spins\n1/2,3/2\n" + ROWS, "first row.*labels or data"),
        ("1/2,1,2\n-1/2,3,4\n", "first column.*labels or data"),
        ("m,1/2,-1/2\n-1/2,1,2\n1/2,3,4\n", "another order"),
        (",10,01\n1,1,2\n10,3,4\n", "another order"),
    ],
)
def test_labels_that_could_be_data_are_refused(text, message):
    with pytest.raises(ValueError, match=f"{message}.*--labels"):
        read(text, pad=True)


def test_a_damaged_first_row_with_a_label_is_named():
    with pytest.raises(ValueError, match=r"Line 2.*about 1.*not all numbers"):
        read("state,up,down\nup,about 1,2\ndown,3,4\n")


@pytest.mark.parametrize("row", ["a,1,2,", "a,1,x,2", 'a,",1,2', "a 1 x 2"])
def test_a_damaged_first_row_above_a_square_is_not_dropped(row):
    rest = "b,4,5,6\nc,7,8,0\nd,3,1,2\n"
    with pytest.raises(ValueError, match="Line 1"):
        read(f"{row}\n{rest if ',' in row else rest.replace(',', ' ')}", pad=True)


@pytest.mark.parametrize("names", ["a b c", "00 01 10"])
@pytest.mark.parametrize("corner", [",", "state,", ""])
def test_a_pivot_that_lost_a_row_and_a_column_is_refused(names, corner):
    first, second, third = names.split()
    text = f"{corner}{second},{third}\n{first},5,0\n{second},0,7\n"
    with pytest.raises(ValueError, match="another order"):
        read(text)
    assert read(text, "both") == [[5, 0], [0, 7]]


@pytest.mark.parametrize(
    "line",
    [
        *["H = 1/sqrt(2)", "U = 1/√2", "H = 1/2", "H = -i", "S = hbar/2", "hbar/2", "matrix = 2"],
        *["H * i", "H * 1e3", "H/2:", "1e-3 * H =", "H (x 1e-3)", "Energies (×10^3)"],
    ],
)
@pytest.mark.parametrize("rows", [ROWS, "1 2\n3 4\n"])
def test_a_factor_without_a_closing_sign_is_no_title(line, rows):
    with pytest.raises(ValueError, match=r"Line 1.*could be a (factor|title or a row)"):
        read(f"{line}\n{rows}")


@pytest.mark.parametrize("corner", ["i", "I", "im"])
def test_an_index_that_is_named_like_the_imaginary_unit(corner):
    frame = f"{corner},0,1\n0,1,2\n1,3,4\n"
    assert read(frame) == read(frame, labels="both", pad=True) == [[1, 2], [3, 4]]
    assert read(f"{corner},a,b\na,1,2\nb,3,4\n", pad=True) == [[1, 2], [3, 4]]
    assert read(f"{corner},0\n0,1\n") == [[1j, 0], [0, 1]]
    larger = f"{corner},0,1,2\n0,1,2,3\n1,4,5,6\n2,7,8,9\n"
    assert read(larger, labels="none")[0] == [1j, 0, 1, 2]
    for text, pad in [(frame, True), (larger, False)]:
        with pytest.raises(ValueError, match=r"Line 1.*stand for a value.*--labels"):
            read(text, pad=pad)


@pytest.mark.parametrize("delimiter", [",", ", ", "\t", " "])
@pytest.mark.parametrize("last", [";", ""])
def test_rows_that_end_in_semicolons(delimiter, last):
    assert read(f"1{delimiter}2;\n3{delimiter}4{last}\n", pad=True) == [[1, 2], [3, 4]]


@pytest.mark.parametrize("space", [" ", "\xa0", "\u202f"])
@pytest.mark.parametrize("decimals", ["", ",5"])
def test_spaces_between_thousands_split_no_cell(space, decimals):
    text = f"1{space}234{decimals}\t2{space}500\n2{space}500\t4{space}750{decimals}\n"
    with pytest.raises(ValueError, match=r"Line 1.*'1 234' could be one value or several"):
        read(text, pad=True)


def test_a_column_too_narrow_to_show_is_no_comment():
    assert read("#####\n1\t2\t### a note\n3\t4\n") == [[1, 2], [3, 4]]
    with pytest.raises(ValueError, match=r"Line 1.*'#####' is not a finite number"):
        read("1\t2\t#####\n3\t4\t#####\n")


@pytest.mark.parametrize("text", ["1\n2", "1\n2\n"])
def test_an_index_without_values_is_refused(text):
    with pytest.raises(ValueError, match="no values beside its index"):
        read(text, labels="index")


def test_complex_values_as_pandas_aligns_them():
    text = "1.0+ 1.0j 1.0+10.0j\n1.0-10.0j 2.0- 3.0j\n"
    assert read(text) == [[1 + 1j, 1 + 10j], [1 - 10j, 2 - 3j]]


def test_a_markdown_header_of_numbers_that_completes_a_square_is_in_doubt():
    text = "| 1 | 2 |\n|---|---|\n| 3 | 4 |\n"
    with pytest.raises(ValueError, match="could be a header or a row"):
        read(text)
    assert read(text, "none") == [[1, 2], [3, 4]]
