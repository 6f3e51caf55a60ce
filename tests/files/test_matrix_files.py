"""The command's readers, on files that are spelled out or that other libraries wrote."""

import bz2
import gzip
import io
import itertools
import struct
import sys
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from jax_sparse_pauli._files.matrix_files import ReadOptions, read_matrix

REAL = np.array([[1.5, -2, 0, 0.25], [0, 3, 1e-9, 0], [7, 0, -0.125, 0], [0, 4, 0, 12.5]])
COMPLEX = REAL + 1j * REAL.T[::-1]
WHOLE = np.array([[5, -2, 0, 1], [0, 3, 1, 0], [7, 0, -1, 0], [0, 4, 0, 12]])
SMALL = [[1.5, -2], [0, 0.25]]
BANNER = "%%MatrixMarket matrix "


@pytest.fixture
def read(tmp_path):
    def read(contents, name="m.csv", dense=True, **options):
        path = tmp_path / name
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        matrix, _ = read_matrix(path, ReadOptions(**options))
        return matrix.toarray() if dense and scipy.sparse.issparse(matrix) else matrix

    return read


def saved(save, *args, **kwargs):
    stream = io.BytesIO()
    save(stream, *args, **kwargs)
    return stream.getvalue()


def same(found, expected):
    return np.array_equal(found, expected)


@pytest.mark.parametrize(
    "matrix", [REAL, COMPLEX.astype(np.complex64), np.asfortranarray(REAL), REAL.astype(">f8")]
)
def test_npy_is_mapped(read, matrix):
    found = read(saved(np.save, matrix), "M.NPY")
    assert isinstance(found, np.memmap) and found.dtype == matrix.dtype
    assert same(found, matrix)
    assert same(read(gzip.compress(saved(np.save, matrix)), "m.npy.gz"), matrix)
    assert same(read(bz2.compress(saved(np.save, matrix)), "m.npy.bz2"), matrix)


def absurd_npy():
    header = {"descr": "<f8", "fortran_order": False, "shape": (2**24, 2**24)}
    return saved(np.lib.format.write_array_header_1_0, header) + bytes(64)


def zipped(name, data):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(name, data)
    return stream.getvalue()


BAD_BINARIES = [
    ("m.npy", absurd_npy(), "claims shape"),
    ("m.npz", zipped("a.npy", absurd_npy()), "claims shape"),
    ("m.npy", saved(np.save, REAL)[:-8], "truncated"),
    ("m.npy", saved(np.save, REAL) * 2, "more than one array"),
    ("m.npy", saved(np.save, np.array([[{}]])), "pickled"),
    ("m.npy", saved(np.save, np.array([["a"]])), "must hold numbers"),
    ("m.npy", saved(np.save, np.ones((2, 2, 2))), "two dimensions"),
    ("m.npy", b"1,2\n3,4\n", "not a .npy file"),
    ("m.npz", saved(np.savez, data=[1], indices=[0], indptr=[0, 1], shape=[1, 1]), "by rows or"),
    ("m.xlsx", zipped("xl/workbook.xml", ""), "as CSV"),
    ("m.h5", b"\x89HDF\r\n\x1a\n\0\0", "HDF5"),
    ("m.mat", b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(400), "MATLAB"),
    ("m.mat", b"# Created by Octave 9\n# type: diagonal matrix\n1\n2\n", "save -v7"),
    ("m.mat", saved(scipy.io.savemat, {"s": {"H": REAL}}), r"no matrix, only s \(not numeric"),
    ("m.mat", struct.pack("<5i", 0, 2**19, 2**19, 0, 2) + b"H\0" + bytes(64), "claims more"),
    ("m.bin", REAL.tobytes(), "binary file of an unknown kind"),
    ("m.csv.gz", gzip.compress(b"1,2\n3,4\n" * 50)[:-9], "truncated"),
    ("m.csv.bz2", bz2.compress(b"1,2\n3,4\n" * 50)[:-9], "bz2 file is truncated"),
    ("m.csv.bz2", bz2.compress(b"1,2\n3,4\n")[:10] + bytes(40), "bz2 file is truncated or damaged"),
    ("m.csv", b"label,real,imag\nX,1,0\nZ,2,0\n", "Pauli terms"),
    ("m.csv", b"", "empty"),
]


@pytest.mark.parametrize(
    ("name", "data", "message"), BAD_BINARIES, ids=[c[2] for c in BAD_BINARIES]
)
def test_foreign_and_damaged_files(read, name, data, message):
    with pytest.raises(ValueError, match=f"{name}: .*{message}"):
        read(data, name)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "dia"])
@pytest.mark.parametrize("matrix", [COMPLEX, WHOLE[:2], WHOLE[:, :2] != 0, np.zeros((4, 4))])
def test_scipy_npz(read, layout, matrix):
    sparse = scipy.sparse.coo_array(matrix).asformat(layout)
    assert same(read(saved(scipy.sparse.save_npz, sparse), "m.npz"), matrix)


@pytest.mark.parametrize(
    "change",
    [
        {"indices": [0, 2**30]},
        {"indices": [0, -1]},
        {"indices": [0.0, 0.5]},
        {"indptr": [0, 2**30, 2]},
        {"indptr": [0, 1, 1]},
        {"indptr": [0, 9, 0], "indices": np.zeros(0, int), "data": []},
        {"indptr": np.array([0, 2, 1, 2], np.uint32), "shape": [3, 2]},
        {"shape": [2**40, 2**40]},
        {"shape": [2, -2]},
        {"format": "lil"},
        {"format": "coo", "row": [0, 2], "col": [0, 1]},
        {"format": "bsr", "data": np.ones((2, 0, 1))},
        {"format": "dia", "data": np.ones((2, 2)), "offsets": [0, 0]},
    ],
)
def test_damaged_sparse_arrays(read, change):
    arrays = {
        "format": "csr",
        "shape": [2, 2],
        "data": [1.0, 2],
        "indices": [0, 1],
        "indptr": [0, 1, 2],
    }
    with pytest.raises(ValueError, match="sparse matrix is damaged"):
        read(saved(np.savez, **arrays | change), "m.npz")


def test_a_huge_empty_shape_stays_as_coordinates(read):
    side = 2**50
    for name, data in [
        ("m.mtx", f"{BANNER}coordinate real symmetric\n{side} {side} 1\n1 1 2\n"),
        ("m.npz", saved(np.savez, format="dia", shape=[side] * 2, data=[[2.0]], offsets=[0])),
        ("m.npz", saved(scipy.sparse.save_npz, scipy.sparse.eye_array(1, side, format="csr"))),
    ]:
        matrix = read(data, name, dense=False)
        assert (matrix.format, matrix.shape[1], matrix.nnz) == ("coo", side, 1)


@pytest.mark.parametrize(
    ("name", "save"),
    [("m.npz", lambda stream, arrays: np.savez(stream, **arrays)), ("m.mat", scipy.io.savemat)],
)
def test_the_choice_of_variable(read, name, save):
    extras = {"n": 2, "note": "text", "energies": np.arange(4.0), "settings": {"a": 1}}
    assert same(read(saved(save, {**extras, "H": COMPLEX}), name), COMPLEX)
    both = saved(save, {"H": COMPLEX, "S": REAL})
    assert same(read(both, name, variable="S"), REAL)
    with pytest.raises(ValueError, match=r"H \(4x4\), S \(4x4\).*--variable"):
        read(both, name)
    with pytest.raises(ValueError, match="no numeric variable 'T'"):
        read(both, name, variable="T")


@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}])
@pytest.mark.parametrize("store", [np.asarray, scipy.sparse.csc_array])
@pytest.mark.parametrize("matrix", [REAL, COMPLEX, WHOLE != 0, np.zeros((2, 2))])
def test_matlab(read, options, store, matrix):
    assert same(read(saved(scipy.io.savemat, {"H": store(matrix)}, **options), "M.MAT"), matrix)


def test_matlab_that_claims_too_much(read):
    data = saved(scipy.io.savemat, {"H": REAL})
    data = data.replace(struct.pack("<II", 9, 128), struct.pack("<II", 9, 2**32 - 8))
    with pytest.raises(ValueError, match="claims 4,294,967,288 bytes"):
        read(data, "m.mat")


def matlab_73(fill):
    """A file as `save -v7.3` lays it out, with a text and a cell beside what `fill` adds."""
    stream = io.BytesIO()
    with pytest.importorskip("h5py").File(stream, "w", userblock_size=512) as file:
        of_class(file.create_dataset("note", data=np.ones((3, 3), np.uint16)), "char")
        of_class(file.create_group("#refs#").create_dataset("a", data=REAL), "double")
        fill(file)
    return (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM").ljust(512) + stream.getvalue()[512:]


def of_class(item, name):
    item.attrs["MATLAB_class"] = np.bytes_(name)
    return item


def put(file, name, matrix):
    def stored(values):
        if values.dtype.kind == "c":
            return np.rec.fromarrays([values.real, values.imag], names="real,imag")
        return values.astype(np.uint8) if values.dtype == bool else values

    kind = {"b": "logical", "i": "int64"}.get(matrix.dtype.kind, "double")
    if not scipy.sparse.issparse(matrix):
        return of_class(file.create_dataset(name, data=stored(matrix.T), compression="gzip"), kind)
    group = of_class(file.create_group(name), kind)
    group.attrs["MATLAB_sparse"] = np.uint64(matrix.shape[0])
    group["jc"] = matrix.indptr.astype(np.uint64)
    if matrix.nnz:
        group["data"], group["ir"] = stored(matrix.data), matrix.indices.astype(np.uint64)
    return group


@pytest.mark.parametrize("store", [np.asarray, scipy.sparse.csc_array])
@pytest.mark.parametrize("matrix", [REAL, COMPLEX, WHOLE[:3], WHOLE != 0, np.zeros((2, 2))])
def test_matlab_73(read, store, matrix):
    data = matlab_73(lambda file: put(file, "H", store(matrix)))
    assert same(read(data, "m.mat"), matrix)
    assert same(read(bz2.compress(data), "m.mat.bz2", variable="H"), matrix)


def test_matlab_73_refusals(read, monkeypatch):
    def stray_row(file):
        put(file, "H", scipy.sparse.csc_array(REAL))["ir"][0] = 4

    def unwritten(file):
        of_class(file.create_dataset("H", (2**20, 2**20), float, chunks=(8, 8)), "double")

    both = matlab_73(lambda file: [put(file, name, REAL) for name in "HS"])
    for data, message in [
        (both, r"H \(4x4\), S \(4x4\).*--variable"),
        (both[:-100], "truncated"),
        (matlab_73(stray_row), "sparse matrix is damaged"),
        (matlab_73(unwritten), "claims more"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(data, "m.mat")
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ValueError, match=r"v7\.3.*jax-sparse-pauli\[matlab\].*'-v7'"):
        read(both, "m.mat")


SPARSE = scipy.sparse.csc_array(COMPLEX)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("m.mat", saved(scipy.io.savemat, {"H": SPARSE, "n": 2})),
        ("m.mat", saved(scipy.io.savemat, {"H": REAL, "n": 2})),
        ("m.mat", saved(scipy.io.savemat, {"H": SPARSE}, do_compression=True)),
        ("m.mat", saved(scipy.io.savemat, {"H": SPARSE}, format="4")),
        ("m.npz", saved(scipy.sparse.save_npz, SPARSE)),
        ("m.npy", saved(np.save, REAL)),
    ],
    ids=range(6),
)
def test_no_damaged_byte_gives_worse_than_an_error(read, name, data):
    refused = 0
    for place, flip in itertools.product(range(min(len(data), 400)), [0x08, 0xFF]):
        damaged = bytearray(data)
        damaged[place] ^= flip
        try:
            matrix = read(bytes(damaged), name, dense=False)
            if max(matrix.shape) < 100:
                matrix.T @ np.ones(matrix.shape[0])
        except ValueError as error:
            assert name in str(error)
            refused += 1
    assert refused


@pytest.mark.parametrize("store", [np.asarray, scipy.sparse.coo_array])
@pytest.mark.parametrize(
    ("symmetry", "matrix"),
    [
        ("general", COMPLEX),
        ("general", WHOLE[:3]),
        ("symmetric", COMPLEX + COMPLEX.T),
        ("skew-symmetric", REAL - REAL.T),
        ("hermitian", COMPLEX + COMPLEX.conj().T),
    ],
)
def test_matrix_market(read, store, symmetry, matrix):
    data = saved(scipy.io.mmwrite, store(matrix), symmetry=symmetry, comment="a comment")
    assert same(read(data, "m.mtx"), matrix)
    assert same(read(gzip.compress(data), "M.MTX.GZ"), matrix)
    assert same(read(bz2.compress(data), "m.mtx.bz2"), matrix)
    assert same(read(data.decode().replace("\n", "\r\n\r\n").encode("utf-16"), "m.txt"), matrix)


@pytest.mark.parametrize(
    ("text", "matrix"),
    [
        ("coordinate pattern symmetric\n2 2 2\n2 1\n2 2", [[0, 1], [1, 1]]),
        ("coordinate real general\n2 2 2\n1 1 1.5D+02\n1\t2\t+2 % note\n", [[150, 2], [0, 0]]),
        ("COORDINATE Complex Hermitian\n2 2 1\n1 2 0 -1\n", [[0, -1j], [1j, 0]]),
        ("coordinate real general\n2 2 2\n1 1 1\n1 1 2\n", [[3, 0], [0, 0]]),
        ("coordinate real general\n2 2 0\n", [[0, 0], [0, 0]]),
    ],
)
def test_matrix_market_as_others_write_it(read, text, matrix):
    assert same(read(BANNER + text, "m.mtx"), matrix)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("coordinate real\n2 2 0\n", "Line 1 must be a Matrix Market banner"),
        ("coordinate real general\n", "Line 2 must give"),
        ("coordinate real general\n2 2 1\n1 1 1,5\n", "Line 3.*decimal point"),
        ("coordinate real general\n2 2 1\n1.5 1 1\n", "Line 3.*whole"),
        ("coordinate real general\n2 2 1\n1 1 1 5\n", "Line 3.*3 numbers"),
        ("coordinate real general\n2 2 2\n1 1 1\n\n0 1 1\n", "Line 5.*count from 1"),
        ("coordinate real general\n2 2 1\n1 1 nan\n", "Line 3.*finite"),
        ("coordinate real general\n2 2 1\n1 1 1\n2 2 1\n", "lines to spare"),
        ("coordinate real general\n2 2 999999999999999\n1 1 1\n", "Line 2.*truncated"),
        (f"coordinate real general\n{2**70} {2**70} 0\n", "Line 2.*limit"),
        ("coordinate real symmetric\n2 2 2\n2 1 1\n1 2 1\n", "Line 4.*one triangle"),
        ("coordinate real skew-symmetric\n2 2 1\n1 1 1\n", "Line 3.*diagonal"),
        ("array real symmetric\n2 2\n1\n2\n", "truncated"),
        ("array real symmetric\n2 4\n1\n2\n3\n", "cannot be 2x4"),
        ("array real general\n1000000000 1000000000\n1\n", "truncated"),
    ],
)
def test_bad_matrix_market(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(BANNER + text, "m.mtx")


@pytest.mark.parametrize("pad", [False, True])
@pytest.mark.parametrize(
    "text",
    [
        "1.5,-2\r\n0,.25",
        "1.5,-2\r0,0.25\r\x1a",
        "1.5\t-2\t\n0\t0.25\t\n",
        "  1.5   -2\n\t0 \t 2.5D-01  \n",
        "1.5, -2,\n0, 0.25,\n",
        "1.5,\t-2\n0,\t0.25\n",
        "1,5;-2\n0;0,25\n",
        "1,5\t-2\n0\t0,25\n",
        "1,5 -2\n0 0,25\n",
        "1.5 -2;\n0 0.25;\n",
        "| 1.5 | -2 |\n| 0 | 0.25 |\n",
        '"1,5","-2"\n"0","0,25"\n',
        "sep=;\n1.5;-2\n0;0.25\n",
        "\n\n1.5,-2\n \n0,0.25\n,\n\n",
        ",,\n,1.5,-2\n,0,0.25\n",
        "# 1,2\n% 3,4\n1.5,-2 # first\n// 5\n0,0.25\n",
        "+1.5,\u22122\xa0\n\u200b0,25E-2\n",
        "My matrix, of 1 qubit\n1.5,-2\n0,0.25\n",
        "Table 1\n1.5 -2\n0 0.25\n",
        "Spin;\nExported 2024-01-02\n\na;b\n1,5;-2\n0;0,25\n",
        "Title\n1.5,-2\n0,0.25\n",
        "My matrix\n0 1\n1.5 -2.0\n0.0 0.25\n",
        "i,j\n1.5,-2\n0,0.25\n",
        "up,1.5,-2\ndown,0,0.25\n",
        "state,up,down\nup,1.5,-2\ndown,0,0.25\n",
        "Title,,\n,0,1\n0,1.5,-2\n1,0,0.25\n",
        ",0.0,1.0\n0.0,1.5,-2\n1.0,0,0.25\n",
        "index,0,1\n0,1.5,-2\n1,0,0.25\n",
        '"","V1","V2"\n"1",1.5,-2\n"2",0,0.25\n',
        '"V1" "V2"\n"1" 1.5 -2\n"2" 0 0.25\n',
        ",I,Z\nI,1.5,-2\nZ,0,0.25\n",
        "I,Z\n1.5,-2\n0,0.25\n",
        "I,1.5,-2\nZ,0,0.25\n",
        "state,00,11\n00,1.5,-2\n11,0,0.25\n",
        ",0,1\n1,1.5,-2\n2,0,0.25\n",
        "n = 2\nup 1.5 -2\ndown 0 0.25\n",
        "1 qubit Hamiltonian\nup 1.5 -2\ndown 0 0.25\n",
        "Table 1\n00 11\n1.5 -2\n0 0.25\n",
        ",1,2\n1,1.5,-2\n2,0,0.25\n",
        "1 2\n1 1.5 -2\n2 0 0.25\n",
        ",+,-\n+,1.5,-2\n-,0,0.25\n",
        ",1s,2s\n1s,1.5,-2\n2s,0,0.25\n",
        ",10,01\n10,1.5,-2\n01,0,0.25\n",
        ',"(0, 1)","(1, 0)"\n"(0, 1)",1.5,-2\n"(1, 0)",0,0.25\n',
        "H [1], 2x2 ...\n1.5 -2\n0 0.25\n",
    ],
)
def test_text_as_people_save_it(read, text, pad):
    assert same(read(text, "M.CSV", pad=pad), SMALL)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(read, encoding):
    assert same(read("Größe\r\n1.5\t-2\r\n0\t0.25\r\n".encode(encoding)), SMALL)
    assert same(read("1.5,-2\n0,0.25".encode(encoding)), SMALL)


@pytest.mark.parametrize(
    "text",
    [
        "1+2j,-1j\n1j,0.5-3j\n",
        "1+2i,-i\ni,0.5-3i\n",
        "(1+2j) (-0-1j)\n1j (0.5+-3j)\n",
        "1 + 2im, -1im\n0.0 + 1.0im, 0.5 - 3*I\n",
        "  1.0 + 2.0i   0.0 - 1.0i\n  0.0 + 1.0i   0.5 - 3.0i\n",
        "(1 +2j) -1j\n1j (0.5 -3j)\n",
        "1+2i;-1i\n1i;0,5-3,0i\n",
    ],
)
def test_complex_numbers(read, text):
    assert same(read(text), [[1 + 2j, -1j], [1j, 0.5 - 3j]])


@pytest.mark.parametrize("delimiter", [" ", ",", "\t", ";"])
@pytest.mark.parametrize("matrix", [REAL, COMPLEX, np.kron(COMPLEX, np.kron(REAL, REAL))])
def test_savetxt(read, delimiter, matrix):
    data = saved(np.savetxt, matrix, delimiter=delimiter, header="a header", footer="the end")
    assert same(read(data, "m.txt"), matrix)


@pytest.mark.parametrize("matrix", [REAL, COMPLEX, WHOLE, WHOLE[:3, :3], REAL[:3], WHOLE[:, :3]])
@pytest.mark.parametrize("style", [{}, {"sep": "\t"}, {"sep": " "}, {"sep": ";", "decimal": ","}])
def test_pandas_is_read_rightly_or_refused(read, matrix, style):
    pandas = pytest.importorskip("pandas")
    choices = {"none": (0, 0), "header": (1, 0), "index": (0, 1), "both": (1, 1)}
    for labels, (header, index) in choices.items():
        text = pandas.DataFrame(matrix).to_csv(header=bool(header), index=bool(index), **style)
        assert same(read(text, labels=labels, pad=True), matrix)
        if matrix.shape == (4, 4):
            assert same(read(text), matrix)
        try:
            assert same(read(text, pad=True), matrix)
        except ValueError as error:
            assert "--labels" in str(error) and header != index


def test_a_named_row_may_count(read):
    assert same(read("up,0,1\ndown,1,0\n"), [[0, 1], [1, 0]])


def test_labels_that_are_numbers(read):
    assert same(read(",-0.5,0.5\n-0.5,1.5,-2\n0.5,0,0.25\n", labels="both"), SMALL)
    rows = [",".join(map(str, [number, *row])) for number, row in enumerate(WHOLE, 1)]
    assert same(read("\n".join([",1,2,3,4", *rows])), WHOLE)


@pytest.mark.parametrize("corner", ["", "?", "1/0", "1.5.", "sqrt(2)", "Pi", "--"])
@pytest.mark.parametrize("delimiter", [",", ";", "\t", " "])
def test_a_symmetric_matrix_never_loses_its_first_row_and_column(read, corner, delimiter):
    rng = np.random.default_rng(0)
    for side, step in itertools.product([2, 3, 4, 5], [1, 0.25]):
        half = step * rng.integers(2, 9, (side, side))
        cells = (half + half.T).astype(str).astype(object)
        cells[0, 0] = corner
        with pytest.raises(ValueError, match=r"Line [12]") as caught:
            read("\n".join(map(delimiter.join, cells)), pad=True)
        assert "--pad" not in str(caught.value)


def test_basis_states_as_labels(read):
    states = ["00", "01", "10", "11"]
    rows = [",".join(map(str, row)) for row in WHOLE]
    assert same(read("\n".join([",".join(states), *rows]), pad=True), WHOLE)
    indexed = [f"{state},{row}" for state, row in zip(states, rows, strict=True)]
    assert same(read("\n".join(indexed), pad=True), WHOLE)
    assert same(read("\n".join([",".join(["", *states]), *indexed]), pad=True), WHOLE)


@pytest.mark.parametrize(
    ("matrix", "pad"),
    [
        ([[0, 1], [1, 0]], False),
        ([[0, 1], [1, 0]], True),
        (np.arange(16).reshape(4, 4), False),
        (np.add.outer(range(4), range(4)), False),
        (np.arange(1, 10).reshape(3, 3), True),
        ([[1, 2], [3, 4], [5, 6]], True),
        ([[1, 2, 3]], True),
        ([[1], [2], [3]], True),
    ],
)
def test_rows_that_count_are_not_taken_for_labels(read, matrix, pad):
    assert same(read(saved(np.savetxt, matrix, "%d", ","), pad=pad), matrix)


def test_decimal_settles_thousands(read):
    assert same(read("1,234;0\n0;1\n", decimal="comma"), [[1.234, 0], [0, 1]])
    assert same(read("1,234;0\n0;1.5\n", decimal="point"), [[1234, 0], [0, 1.5]])
    assert same(read("1.234,5;0\n0;1\n", decimal="comma"), [[1234.5, 0], [0, 1]])
    with pytest.raises(ValueError, match=r"Line 2.*'1\.5'"):
        read("1,5;0\n0;1.5\n", decimal="comma")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n4,5\n7,8,9\n", "Line 2.*2 cells where other lines have 3"),
        ("5,2\n4,5,6\n7,8,9\n", "Line 1.*2 cells"),
        ("1,2\n\n3", "Line 3.*truncated"),
        ("1,2\n3,4\nEnd of data\n", "Line 3.*start it with #"),
        ('"1","2"\n"3","4', "Line 2.*quote"),
        ("1.000000e+00 2.000000e+00\n3.000000e+00 4.000000e-0", "Line 2.*truncated"),
        ("5,,3\n4,5,6\n7,8,9\n", "Line 1, value 2: it is empty"),
        ("5\t\t3\n4\t\t6\n7\t\t9\n", "Line 1, value 2: it is empty"),
        (",2,3\n4,5,6\n7,8,9\n", "Line 1 starts with an empty cell.*--labels both"),
        (",down,up\nup,1,2\ndown,3,4\n", "Line 1.*another order"),
        ("a,b,c\n5,2,\n4,5,\n7,8,\n", "Line 1 names more columns"),
        ("5,2,3\n,,\n7,8,9\n", "Line 2 has only empty cells"),
        ("5,2,x\n4,5,6\n7,8,9\n", "Line 1, value 3: 'x'"),
        ("x,2,3\n4,5,6\n7,8,9\n", "Line 1, value 1: 'x'"),
        ("1,x\n3,4\n", "Line 1"),
        ("nan,nan\n3,4\n", "Line 1.*finite"),
        ("#DIV/0!,2\n3,4\n", "Line 1.*finite"),
        ("1,2\n3,1e999\n", "Line 2.*finite"),
        (",0.5,0.25\n0.5,1,2\n0.25,2,-1\n", "Line 1 starts with an empty cell.*--labels both"),
        (",1,0\n0,5,6\n1,6,7\n", "another order"),
        ("x,0.5,0.25\n0.5,1,2\n0.25,2,-1\n", "Line 1 starts with 'x'.*--labels both"),
        ("Sqrt[2],0,1\n0,1,2\n1,2,3\n", r"Line 1, value 1: 'Sqrt\[2\]'"),
        ("1.2.3,0,1\n0,1,2\n1,2,3\n", "Line 1, value 1: '1.2.3'"),
        ("x,0\n0,1\n", "Line 1, 'x,0'.*not all numbers"),
        ("2^3,2*3\n3,4\n5,6\n", r"Line 1, value 1: '2\^3'"),
        ("0,pi,pi/2\npi,1,2\npi/2,2,3\n", "Line 1, value 2: 'pi'"),
        ("1.5x,2.5x\n3,4\n5,6\n", "Line 1.*not all numbers"),
        ("2x2 matrix\n1 2\n5 4\n7 9\n", "Line 1.*--labels"),
        ("1,x\n3,4\n5,6\n", "Line 1.*not all numbers"),
        ("####\t2\n3\t4\n", "Line 1.*'####'"),
        ("#SPILL!,2\n3,4\n", "Line 1.*'#SPILL!'"),
        ("pi,pi\n3,4\n", "Line 1"),
        ("5,2,3\n4,(5),1j\n7,8,9\n", r"Line 2.*'\(5\)'"),
        ("5,2,3\n4,1_0,6\n7,8,9\n", "Line 2.*'1_0'"),
        ("1 +2j 3 +0j\n0 -1j 1 +1j\n", "Line 1.*one value or two"),
        ("1,234;0\n0;1\n", "Line 1.*'1,234'.*--decimal"),
        ("1;0\n0;1.234\n", "Line 2.*'1.234'.*--decimal"),
        ("1,5;0\n0;1.5\n", "Line 1.*line 2.*--decimal"),
        ("0,1\n5,6\n7,8\n", "Line 1.*--labels"),
        ("0,5,6\n1,7,8\n", "Line 1.*first column.*--labels"),
        ("1,2,3\n5,6,7\n7,8,9\n0,0,1\n", "Line 1.*--labels"),
        ("Dear reader,\nhello\n", "No line is a row of numbers"),
        ("# nothing\n", "only blank lines"),
    ],
)
def test_doubtful_text_is_refused_even_with_padding(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text, pad=True)
