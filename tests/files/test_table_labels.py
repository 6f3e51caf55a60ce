"""Titles and labels that resemble factors, numbers or symbols."""

import io

import pytest

from jax_sparse_pauli._files.text_matrix import read_text_matrix

ROWS = "1,2\n3,4\n"


def read(text, labels=None, pad=False):
    return read_text_matrix(io.BytesIO(text.encode()), labels, None, pad)[0].tolist()


@pytest.mark.parametrize(
    "line",
    [
        *["Structure factor at q=0", "Energies at times t=1", "Scale: eV, run 3", "Spin 1/2"],
        *["*** J = 1 ***", "-----", "Hamiltonian of H2+", "basis = 6-31G*", "H =", "J = 0.5"],
        *["1/2,-1/2", "4f1,4f2", "re,im", "s,s*", "g,g", "+,-", "m=+,m=-", "Two,spins\n+1/2,-1/2"],
        *["S = 1/2", "h = 0.5", "theta = pi/4", "H = XX + ZZ", "H (4 x 4)", "H (eV)", "H = "],
    ],
)
def test_a_harmless_line_above_a_square(line):
    assert read(f"{line}\n{ROWS}") == [[1, 2], [3, 4]]


@pytest.mark.parametrize("line", ["n,2", "Hamiltonian,2024", "2,qubits"])
def test_a_title_with_a_number_is_a_row_only_where_one_has_room(line):
    assert read(f"{line}\n{ROWS}") == [[1, 2], [3, 4]]
    for text, pad in [(f"{line}\n{ROWS}", True), (f"{line}\n3,4\n", False)]:
        with pytest.raises(ValueError, match=r"Line 1.*could be a row"):
            read(text, pad=pad)


@pytest.mark.parametrize("line", ["1,x", "(5),2", "1.5x,2.5x"])
def test_a_damaged_row_is_no_title(line):
    with pytest.raises(ValueError, match=r"Line 1.*could be a row"):
        read(f"{line}\n{ROWS}")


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
        ("E0,g,g\ng,1,0\ng,0,1\n", "repeats a name"),
        ("E0,g,h\nk,1,0\nk,0,1\n", "repeats a name"),
        (",g,g\ng,1,0\ng,0,1\n", "repeats a name"),
        ("1/2,-1/2\n" + ROWS, "header or a row"),
        ("1/3,1/4\n" + ROWS, "header or a row"),
        ("Two,spins\n1/2,3/2\n" + ROWS, "header or a row"),
        ("1/2,1,2\n-1/2,3,4\n", "index or data"),
        ("x,1/2,1/4\n1/2,1,2\n1/4,2,3\n", "could be data"),
        ("x,1/2,-1/2\n1/2,1/3,2\n-1/2,2,3\n", "could be data"),
        ("m,1/2,-1/2\n-1/2,1,2\n1/2,3,4\n", "another order"),
        (",10,01\n1,1,2\n10,3,4\n", "another order"),
    ],
)
def test_labels_that_could_be_data_are_refused(text, message):
    with pytest.raises(ValueError, match=f"{message}.*--labels"):
        read(text, pad=True)


def test_a_damaged_first_row_with_a_label_is_named():
    with pytest.raises(ValueError, match=r"Line 2.*'about 1' is not a number"):
        read("state,up,down\nup,about 1,2\ndown,3,4\n")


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
        *["H * 1e3", "H/2:", "1e-3 * H =", "H (x 1e-3)", "Energies (×10^3)"],
    ],
)
@pytest.mark.parametrize("rows", [ROWS, "1 2\n3 4\n"])
def test_a_factor_without_a_closing_sign_is_no_title(line, rows):
    with pytest.raises(ValueError, match=r"Line 1.*could be a (factor|row)"):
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
        with pytest.raises(ValueError, match=r"Line 1.*imaginary unit.*--labels"):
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
