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
