"""`PauliSum.save` and `PauliSum.load`."""

import gzip
import json
import os
import stat
from pathlib import Path

import jax
import numpy as np
import pytest
import scipy.sparse
import truth

from jax_sparse_pauli import PauliSum

FORMATS = Path(__file__).parents[1] / "data" / "formats"
FIXTURE = {"XIIIIIIIZ": 0.1, "IYIIIIIZX": -2 + 1e-9j, "IIIIIIIII": 1 / 3}
SUFFIXES = pytest.mark.parametrize("suffix", [".json", ".npz"])
SMALL = PauliSum.from_dict({"XZ": 0.5})


@SUFFIXES
def test_files_of_format_1_still_open(suffix):
    terms = PauliSum.load(FORMATS / f"terms_v1{suffix}")
    assert list(terms.to_dict().items()) == list(FIXTURE.items())


def test_the_layouts_are_the_documented_ones(tmp_path):
    terms = PauliSum.from_dict(FIXTURE)
    terms.save(tmp_path / "t.json")
    terms.save(tmp_path / "t.npz")
    written = json.loads((tmp_path / "t.json").read_text())
    assert written == json.loads((FORMATS / "terms_v1.json").read_text())
    with np.load(tmp_path / "t.npz") as new, np.load(FORMATS / "terms_v1.npz") as old:
        assert new.files == old.files
        for name in old.files:
            np.testing.assert_array_equal(new[name], old[name], strict=True)


@SUFFIXES
@pytest.mark.parametrize("n_qubits", [1, 8, 9, 200])
def test_every_bit_survives(tmp_path, suffix, n_qubits):
    values = [5e-324 + 1j / 3, 1.7976931348623157e308, -0.1j, np.pi]
    terms = {letter * n_qubits: value for letter, value in zip("ZIYX", values, strict=True)}
    PauliSum.from_dict(terms).save(str(tmp_path / f"t{suffix.upper()}"))
    loaded = PauliSum.load(str(tmp_path / f"t{suffix.upper()}"))
    assert list(loaded.to_dict().items()) == list(terms.items())


@SUFFIXES
def test_a_molecule_and_an_empty_sum(tmp_path, suffix):
    for terms, n_qubits in [(truth.molecule("lih_sto3g"), 12), ({}, 5)]:
        PauliSum.from_dict(terms, n_qubits).save(tmp_path / f"t{suffix}")
        loaded = PauliSum.load(tmp_path / f"t{suffix}")
        assert (loaded.to_dict(), loaded.n_qubits) == (terms, n_qubits)


@SUFFIXES
def test_padding_is_left_out_and_repeats_add(tmp_path, suffix):
    x, z = [[0], [1], [1], [0]], [[1], [1], [0], [1]]
    PauliSum(x, z, jax.numpy.array([1.0, 0, 4, 2])).save(tmp_path / f"t{suffix}")
    loaded = PauliSum.load(tmp_path / f"t{suffix}")
    assert list(loaded.to_dict().items()) == [("Z", 3), ("X", 4)]
    assert "Y" not in loaded.labels()


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64, np.complex128])
def test_npz_keeps_the_dtype(tmp_path, dtype):
    PauliSum([[1]], [[0]], np.array([0.1], dtype)).save(tmp_path / "t.npz")
    coeffs = PauliSum.load(tmp_path / "t.npz").coeffs
    np.testing.assert_array_equal(coeffs, np.array([0.1], dtype), strict=True)


@SUFFIXES
@pytest.mark.parametrize("fault", ["nan", "batch", "disk", "interrupt"])
def test_a_failed_write_changes_nothing(tmp_path, monkeypatch, suffix, fault):
    path = tmp_path / f"t{suffix}"
    path.write_text("precious")
    terms, error = {
        "nan": (PauliSum([[1]], [[0]], [np.nan]), ValueError("result.ok")),
        "batch": (PauliSum([[[1]]], [[[0]]], [[1.0]]), ValueError("batch")),
        "disk": (SMALL, OSError(28, "No space")),
        "interrupt": (SMALL, KeyboardInterrupt("stop")),
    }[fault]

    def fail(_):
        raise error

    if terms is SMALL:
        monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(error), match=error.args[-1]):
        terms.save(path)
    assert path.read_text() == "precious"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="POSIX permissions")
def test_permissions_are_ordinary_and_links_are_followed(tmp_path):
    plain, path, link = tmp_path / "plain", tmp_path / "t.json", tmp_path / "link.json"
    plain.touch()
    PauliSum.from_dict({"Y": 1}).save(path)
    assert path.stat().st_mode == plain.stat().st_mode
    path.chmod(0o640)
    link.symlink_to(path.name)
    SMALL.save(link)
    assert link.is_symlink()
    assert stat.S_IMODE(path.stat().st_mode) == 0o640
    assert PauliSum.load(path).to_dict() == {"XZ": 0.5}


def test_bad_destinations(tmp_path, monkeypatch):
    with pytest.raises(ValueError, match=r"\.json or \.npz"):
        SMALL.save(tmp_path / "t.txt")
    with pytest.raises(FileNotFoundError, match="directory does not exist"):
        SMALL.save(tmp_path / "no" / "t.json")
    (tmp_path / "d.json").mkdir()
    with pytest.raises(IsADirectoryError):
        SMALL.save(tmp_path / "d.json")
    (tmp_path / "t.json").touch()
    monkeypatch.setattr(os, "access", lambda *_: False)  # Permissions do not bind root.
    with pytest.raises(PermissionError, match="read-only"):
        SMALL.save(tmp_path / "t.json")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "gzip"])
def test_json_in_other_encodings(tmp_path, encoding):
    text = (FORMATS / "terms_v1.json").read_text().replace("\n", "\r\n")
    data = gzip.compress(text.encode()) if encoding == "gzip" else text.encode(encoding)
    (tmp_path / "t.json").write_bytes(data)
    assert PauliSum.load(tmp_path / "t.json").to_dict() == FIXTURE


def document(terms, n_qubits=1):
    return f'{{"format": 1, "n_qubits": {n_qubits}, "terms": {terms}}}'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("[1, 2]", "not a saved Pauli sum"),
        ('{"XZ": 0.5}', 'no "format"'),
        ('{"format": 2, "other": []}', "format 2.*Upgrade"),
        ('{"format": true}', '"format" must be 1'),
        ('{"format": 1, "terms": {}}', 'no "n_qubits"'),
        pytest.param('{"a": ' + "[" * 100_000, "malformed", id="deep"),
        (document("{}", 0), "n_qubits"),
        (document("{}", 10**30), "n_qubits"),
        (document("[]"), "must be an object"),
        (document('{"X": [1, 0], "X": [2, 0]}'), "'X' appears twice"),
        (document('{"X": 1}'), "two numbers"),
        (document('{"X": ["1", 0]}'), "two numbers"),
        (document('{"X": [true, 0]}'), "two numbers"),
        pytest.param(document(f'{{"X": [{10**400}, 0]}}'), "two numbers", id="huge"),
        (document('{"X": [NaN, 0]}'), "finite"),
        (document('{"X": [1e999, 0]}'), "finite"),
        (document('{"XX": [1, 0]}'), "2 letters"),
        (document('{"Q": [1, 0]}'), "invalid"),
    ],
)
def test_bad_json(tmp_path, text, message):
    (tmp_path / "t.json").write_text(text)
    with pytest.raises(ValueError, match=rf"t\.json: .*{message}"):
        PauliSum.load(tmp_path / "t.json")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "format 2.*Upgrade"),
        ({"n_qubits": 30}, "shape"),
        ({"x": np.full((3, 2), 255, np.uint8)}, "bits set past"),
        ({"coeffs": [1, np.nan, 2]}, "finite"),
        ({"coeffs": np.array([1, 2, {}], object)}, "pickled"),
    ],
)
def test_bad_npz(tmp_path, change, message):
    with np.load(FORMATS / "terms_v1.npz") as arrays:
        np.savez(tmp_path / "t.npz", **{**arrays, **change})
    with pytest.raises(ValueError, match=message):
        PauliSum.load(tmp_path / "t.npz")


def test_a_matrix_is_not_a_sum(tmp_path):
    scipy.sparse.save_npz(tmp_path / "m.npz", scipy.sparse.eye_array(2))
    with pytest.raises(ValueError, match="not a saved Pauli sum"):
        PauliSum.load(tmp_path / "m.npz")


@SUFFIXES
def test_every_truncation_is_refused(tmp_path, suffix):
    data = (FORMATS / f"terms_v1{suffix}").read_bytes().rstrip()
    for length in range(len(data)):
        (tmp_path / "t").write_bytes(data[:length])
        with pytest.raises(ValueError, match=r"empty|truncated|not a saved"):
            PauliSum.load(tmp_path / "t")
