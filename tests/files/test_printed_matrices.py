"""Matrices as other programs print them."""

import json
from fractions import Fraction

import numpy as np
import pytest
import truth

from jax_sparse_pauli._files.matrix_files import ReadOptions, read_matrix
from jax_sparse_pauli._files.text_numbers import is_number, parse_number, parse_row

SMALL = [[1.5, -2], [0, 0.25]]
COMPLEX = [[1 + 2j, -1j], [0.75j, -0.5]]
FACTORS = ["H = pi *", "H = -", "1.0e+03 x", "J * ...", "1e3 .*", "Scale: 1e3", "H = Sqrt[2]*"]
FACTORS += ["H = 2 IdentityMatrix[2] +"]


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "m.txt").write_text(text, "utf-8")
        return read_matrix(tmp_path / "m.txt", ReadOptions(**options))[0]

    return read


NUMBERS = {
    "1.*^-7": 1e-7,
    "-1.5`20.*^3": -1500,
    "0``15.3": 0,
    "1.0f0": 1,
    "2.5f-1 - 1.0f1im": 0.25 - 10j,
    "1D2": 100,
    "-1/3": -1 / 3,
    "-(1/4)": -0.25,
    "1//2 - 3//4*im": 0.5 - 0.75j,
    "I": 1j,
    "-im": -1j,
    "1-j": 1 - 1j,
    "0. + 1.*^-2*I": 0.01j,
    "1 - 2 I": 1 - 2j,
    "1/2 + I/4": 0.5 + 0.25j,
    "-1/2*I": -0.5j,
    "(-1/2)*I": -0.5j,
    "(-3*I)/4": -0.75j,
    "1 - (3 I)/4": 1 - 0.75j,
    "-((3 I)/4)": -0.75j,
    "3*I/4": 0.75j,
    "(1+-2j)": 1 - 2j,
}


def test_the_grammar_of_a_number():
    assert {cell: parse_number(cell, "point") for cell in NUMBERS} == NUMBERS
    for cell, value in NUMBERS.items():
        assert parse_row(1, [cell, "1"], "point").tolist() == [value, 1]
    others = "1/2j 1/2im 1/0 I/0 1/2/3 1.5/2 1-2 2*3 2^3 --1 (1) (1/2) I+1 I*I J j 1f 0x1 1_0 + ()"
    assert not [cell for cell in [*others.split(), "1 2", "1 1/2", ""] if is_number(cell)]


@pytest.mark.parametrize("decimal", ["point", "comma"])
def test_the_quick_parser_accepts_only_the_grammar(decimal):
    rng = np.random.default_rng(0)
    pieces = [*"1+-.,eij()", "im", "25", "j)"]
    for length in rng.integers(1, 7, 4000):
        cell = "".join(rng.choice(pieces, length))
        try:
            found = parse_row(1, [cell], decimal)[0]
        except ValueError:
            assert not np.isfinite(parse_number(cell, decimal)), cell
        else:
            assert found == parse_number(cell, decimal), cell


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        (
            "H =\n\n   1.0e+03 *\n\n    1.2500    0.0020\n    0.0020   -1.2500\n",
            {"Z": 1250, "X": 2},
        ),
        ("   1.0e-03 *\n 0.0 + 0.0i   0.0 - 2.0i\n 0.0 + 2.0i   0.0 + 0.0i\n", {"Y": 0.002}),
        ('0,"-I"\n"I",0\n', {"Y": 1}),
        ("{{1.5*^-3, 1 - I}, {1 + I, -1/2}}", {"I": -0.24925, "Z": 0.25075, "X": 1, "Y": 1}),
        ("[[ 1.+0.j  0.-2.j]\n [ 0.+2.j -1.+0.j]]\n", {"Z": 1, "Y": 2}),
        ("(1,0) (0,-2)\n(0,2) (-1,0)\n", {"Z": 1, "Y": 2}),
        ("[[1, 2], [2, -1]]\n", {"Z": 1, "X": 2}),
        ("2×2 Diagonal{Int64, Vector{Int64}}:\n 1   ⋅\n ⋅  -1\n", {"Z": 1}),
        ("[0 1; 1 0]", {"X": 1}),
        (str(np.eye(2) == 0), {"X": 1}),
        (repr(np.eye(2) == 1), {"I": 1}),
        ("[[true, false], [false, true]]", {"I": 1}),
    ],
)
def test_known_terms(read, text, terms):
    np.testing.assert_allclose(read(text), truth.dense(terms), rtol=1e-12)


def test_a_fraction_in_the_corner_is_a_value(read):
    assert read("1/2,1,0\n1,0,1\n0,1,2\n").tolist() == [[0.5, 1, 0], [1, 0, 1], [0, 1, 2]]


@pytest.mark.parametrize(
    "text",
    [
        "(* Created with the Wolfram Language *)\n{{3/2, -2}, \n {0, \n  1/4}}\n",
        "Out[3]= {{1.5, -2}, {0, 2.5*^-1}}",
        "3/2\t-2\n0\t1/4",
        "Matrix([\n[3/2,  -2],\n[  0, 1/4]])",
        "H = np.array(\n    [[1.5, -2],  # up\n     [0, 0.25],]\n)\n",
        "Array([[ 1.5 , -2.  ],\n       [ 0.  ,  0.25]], dtype=float32, weak_type=True)",
        "tensor([[ 1.5000, -2.0000],\n        [ 0.0000,  0.2500]], grad_fn=<AddBackward0>)",
        "[1.5, -2]\n[0, 0.25]\n",
        '[["1.5", "-2"], ["0", "1/4"]]',
        "H = [1.5, -2;\n     0, 0.25];\n",
        "[1.5 -2;0 0.25]",
        "Float32[1.5 -2.0; 0.0 0.25]",
        "Any[1.5 -2; 0 0.25]",
        "BigFloat[1.5 -2.0; 0.0 0.25]",
        "Rational{Int64}[3//2 -2//1; 0//1 1//4]",
        "2×2 Matrix{Float32}:\n 1.5f0  -2.0f0\n 0.0f0   2.5f-1\n",
        "2×2 Matrix{Rational{Int64}}:\n 3//2  -2\n  0    1//4\n",
        "H = [1.5 -2; % row [1]\n 0 0.25]; % 2 levels",
        "The matrix is:\n[[1.5, -2], [0, 0.25]]",
        "Hamiltonian of H2\n[[1.5, -2], [0, 0.25]]",
        '[["1,5", "-2"], ["0", "0,25"]]',
        "[['1,5', '-2'], ['0', '0,25']]",
        "> H\n     [,1]  [,2]\n[1,]  1.5 -2.00\n[2,]  0.0  0.25\n",
        "     [,1]  [,2]\nup    1.5 -2.00\ndown  0.0  0.25\n",
        "|    |   a |     b |\n|:---|----:|------:|\n| a  | 1.5 |    -2 |\n| b  |   0 |  0.25 |\n",
        "In eV:\n| | **0** | **1** |\n|-|:-:|-|\n| **0** | $1.5$ | `-2` |\n| **1** | 0 | 1/4 |",
        "0.3 | 0.7\n--- | ---\n1.5 | -2\n0 | 0.25\n",
        "| | |\n|-|-|\n| 1.5 | -2 |\n| 0 | 0.25 |\n",
        "| | \\|0> | \\|1> |\n|-|-|-|\n| <0\\| | 1.5 | -2 |\n| <1\\| | 0 | 0.25 |\n",
        '{"name": "H [eV]", "shape": [2, 2], "matrix": [[1.5, -2], [0, "1/4"]], "w": [1, 2]}',
        '{"format": "dense", "model": {"H": [[1.5, -2], [0, 0.25]]}}',
        json.dumps({"columns": [0, 1], "index": [0, 1], "data": SMALL}, indent=2),
        '{"run": 3, "unit": "eV"}\n1.5,-2\n0,0.25\n',
        '```json\n// From a chat\n{"factor": [[1.5, -2], [0, 0.25]]}\n```\n',
        "```\n1.5,-2\n0,0.25\n```\n",
        "H = 0.5 * ...\n3 -4\n0 0.5",
        "H = 1.0e+02 *\n 0.015 -0.02\n 0 0.0025\n",
    ],
)
def test_real_prints(read, text):
    assert read(text).tolist() == SMALL


@pytest.mark.parametrize(
    "text",
    [
        "{{1 + 2*I, -I}, {(3*I)/4, -1/2}}",
        '"1 + 2*I","-I"\n"(3*I)/4","-1/2"\n',
        "1 + 2*I\t-I\n(3*I)/4\t-1/2\n",
        "[[(1+2j), (-0-1j)], [0.75j, -0.5]]",
        "ComplexF64[1.0 + 2.0im 0.0 - 1.0im; 0.0 + 0.75im -0.5 + 0.0im]",
        "ComplexF32[1.0f0 + 2.0f0im 0.0f0 - 1.0f0im; 0.0f0 + 0.75f0im -0.5f0 + 0.0f0im]",
        "Complex{Rational{Int64}}[1//1 + 2//1*im 0//1 - 1//1*im; 0//1 + 3//4*im -1//2 + 0//1*im]",
        "2×2 Matrix{ComplexF64}:\n 1.0+2.0im    0.0-1.0im\n 0.0+0.75im  -0.5+0.0im\n",
        "[1+2i 0-1i;0+0.75i -0.5+0i]",
        "The matrix is:\n   (1,2)   (0,-1)\n(0,0.75) (-0.5,0)\n",
        "(1,2),(0,-1)\n(0,7.5e-01),(-0.5,0)\n",
        " (+1.0E+00, +2.0)  ( 0.0, -1.0)\n ( 0.0, 0.75)  (-0.5, 0.0)\n",
        "[[(1,2), (0,-1)],\n [(0,0.75), (-0.5,0)]]",
    ],
)
def test_complex_prints(read, text):
    assert read(text).tolist() == COMPLEX


@pytest.mark.parametrize("dtype", [int, float, np.float32, complex, np.complex64])
def test_whatever_python_prints_is_read_back(read, dtype):
    rng = np.random.default_rng(0)
    for side, scale in [(2, 1), (3, 1 / 8), (4, 2**-20), (8, 1 / 64), (16, 2**20)]:
        parts = rng.integers(-99, 99, (2, side, side)) * rng.integers(0, 2, (2, side, side)) * scale
        matrix = (parts[0] + 1j * parts[1] if np.dtype(dtype).kind == "c" else parts[0]).astype(
            dtype
        )
        for text in [str(matrix), repr(matrix), repr(matrix.view(np.matrix)), str(matrix.tolist())]:
            np.testing.assert_allclose(read(text), matrix, rtol=1e-6)
        for indent in [None, 2]:
            assert np.array_equal(
                read(json.dumps(matrix.real.tolist(), indent=indent)), matrix.real
            )


def test_fractions_are_rounded_once(read):
    pairs = np.random.default_rng(0).integers(1, 10**9, (8, 8, 2)).tolist()
    rows = [[Fraction(-above, below) for above, below in row] for row in pairs]
    found = read("\n".join(" ".join(map(str, row)) for row in rows))
    assert found.tolist() == [list(map(float, row)) for row in rows]


def test_one_of_several_matrices_in_json(read):
    text = json.dumps({"H": SMALL, "S": [[1, 0], [0, 1]], "scale": 2})
    assert read(text, variable="H").tolist() == SMALL


def test_decimal_holds_in_brackets(read):
    text = '[["1,234", "2"], ["3", "4"]]'
    assert [read(text, decimal=mark)[0, 0] for mark in ("comma", "point")] == [1.234, 1234]


def test_rows_in_brackets_are_never_labels(read):
    rows = [[0, 1], [0.5, 1.5], [2.5, 3.5]]
    assert read(json.dumps(rows)).tolist() == rows


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (str(np.eye(64)), "Line 1.*shortened"),
        (repr(np.eye(64, dtype=complex)), "shortened"),
        (
            "64×64 Matrix{Float64}:\n 1.0  0.0  …  0.0\n ⋮         ⋱\n 0.0  0.0  …  1.0\n",
            "shortened",
        ),
        ("{{1, <<62>>, 0}, <<62>>, {0, <<62>>, 1}}", "shortened"),
        (" Columns 1 through 2\n 1 2\n 3 4\n Columns 3 through 4\n 5 6\n 7 8\n", "writematrix"),
        ("  [,1] [,2]\n[1,] 1 2\n[2,] 3 4\n  [,3] [,4]\n[1,] 5 6\n[2,] 7 8\n", "Line 4.*blocks"),
        (
            '  [,1] [,2]\n[1,] 1 2\n [ reached getOption("max.print") -- omitted 1 row ]',
            "shortened",
        ),
        ("10^3 *\n1 2\n3 4\n", "Line 1.*factor"),
        ("Common scale factor is 1000\n1 2\n3 4\n", "Line 1.*factor"),
        ("x 1e3\n1,2\n3,4\n", "Line 1.*factor"),
        ("1e3 *\nH =\n1 2\n3 4\n", "Line 1.*factor"),
        *((f"{line}\n1,2\n3,4\n", "Line 1.*factor") for line in FACTORS),
        *(
            (f"{line}\n{matrix}", "line 1.*around the brackets.*#")
            for line in [*FACTORS, "0.5", "0.5 *", "H = 1/2", "A - ...", "H = 0.5 * ...", "H =\npi"]
            for matrix in ["[[1, 2], [3, 4]]", "{{1, 2}, {3, 4}}", "[1 2; 3 4]"]
        ),
        *((f"{line}\n[[1, 2], [3, 4]]", "line 1.*brackets") for line in ["pi", "times hbar"]),
        ("n = 2\nH = [1 2; 3 4]", "line 1.*around the brackets.*#"),
        ("J {{1, 2}, {3, 4}}", "around the brackets"),
        ("[[1, 2], [3, 4]] % 2", "around the brackets"),
        ('[["1,234", "2"], ["3", "4"]]', "'1,234'.*--decimal"),
        ("1 2\n3 4\n* 1e3\n", "Line 3"),
        ("0.5*[1 2; 3 4]", "around the brackets"),
        ("-[[1, 2], [3, 4]]", "around the brackets"),
        ("[1 2; 3 4]'", "around the brackets"),
        ("{{1, 2}, {3, 4}}/2", "around the brackets"),
        ("[[1, 2], [3, 4]] * 2", "around the brackets"),
        ("np.array([[1, 2], [3, 4]]).T", "around the brackets"),
        ("np.transpose(\n[[1, 2], [3, 4]]\n)", "around the brackets"),
        ("Transpose[{{1, 2}, {3, 4}}]", "brackets"),
        ("[[1, 2] [3, 4]]", "rows of one matrix"),
        ("[1; 2;; 3; 4]", "rows of one matrix"),
        ("[1 2\n 3 4]", "rows of one matrix"),
        ("[[[1, 0], [2, 0]], [[3, 0], [4, 0]]]", "rows of one matrix"),
        ("[[1, 2], [3, 4]]\n[[1, 2], [3, 4]]", "rows of one matrix"),
        ("{'H': [[1, 2], [3, 4]]}", "rows of one matrix"),
        ('{"real": [[1, 2], [3, 4]], "more": {"imag": [[0, 1], [1, 0]]}}', "several.*--variable"),
        ('{"H": [[1, 2], [3, 4]], "H": [[5, 6], [7, 8]]}', "appears twice"),
        ('{"H": [[1, 2], [3, 4]], "scale": 1000}', '"scale" could change'),
        ('{"shape": [2, 2], "entries": [[0, 0, 5], [1, 1, 7]]}', '"shape" could change'),
        ('{"columns": ["b", "a"], "index": ["a", "b"], "data": [[1, 2], [3, 4]]}', "another order"),
        ('{"H": [[1, 2], [NaN, 4]]}', "\"H\".*Line 2, value 1: 'NaN'"),
        ('{"H": [[1, 2], [3, 4]', "truncated"),
        ('{"H": [1, 2, 3, 4]}', "no matrix"),
        ("| 1 | 2 |\n|---|---|\n| 2 | 1 |\n", "Line 1.*--labels"),
        ("1|2\n3|4\n-|-\n5|6\n", "Line 3, value 1: '-'"),
        ("| a | b |\n|---|---|\n| 2**3 | 1 |\n| 1 | 1 |\n", r"Line 3, value 1: '2\*\*3'"),
        ("[[1, 2],\n [3, 4],", "not closed"),
        ("[[1, 2],\n [3, 4", "not closed"),
        ("[[1, 2],\n [3],\n [5, 6]]", "Line 2.*1 cell"),
        ("[[1, 2], []]", "0 cells"),
        ("[[1, 2],\n\n [null, 4]]", "Line 3, value 1: 'null'"),
        ("{{1, Sqrt[2]}, {3, 4}}", r"Line 1, value 2: 'Sqrt\[2\]'"),
        ("1,2\n3,Sqrt[2]", r"Line 2, value 2: 'Sqrt\[2\]'"),
        ("[[1, 2], [3, __import__('os')]]", "value 2.*__import__"),
        ("(1,1)  5\n(2,2)  7\n", "No line is a row of numbers"),
        ("1,5;(2,5)\n(3,5);(4,5)\n", "No line is a row of numbers"),
    ],
    ids=lambda value: value[:30],
)
def test_a_print_that_is_partial_or_needs_computing_is_refused(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text, pad=True)
