"""The command, mostly through `main` and a few times as a process."""

import csv
import errno
import inspect
import io
import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
import scipy.sparse
import truth

import jax_sparse_pauli as jp
from jax_sparse_pauli._cli import main as cli

TERMS = {"XIZ": 0.1, "YYI": -2.0, "IZY": 0.5j}
COMMAND = [sys.executable, "-m", "jax_sparse_pauli"]
MODEL = """
import functools, os, sys
import jax.numpy as jnp
import numpy as np
import scipy.sparse.linalg
import jax_sparse_pauli as jp

print("loading")
os.write(1, b"from C")

def rule(row):
    print("asked")
    return [(row ^ 1, 0.1)]

host = jp.HostOracle(rule, 12)
traced = jp.RowOracle(lambda row: (row.at[-1].set(~row[-1])[None], jnp.full(1, 0.1)), 12)
matrix = scipy.sparse.kron(scipy.sparse.eye_array(2**11), [[0, 0.1], [0.1, 0]])
broken = jp.HostOracle(lambda row: {}["max_terms"], 12)
operator = scipy.sparse.linalg.aslinearoperator(np.eye(2))
mistaken = jp.RowOracle(lambda row: [(row, row.bit_count())], 12)
two_pairs = jp.RowOracle(lambda row: [(row, 1), (row ^ 1, 2)], 12)
text = "hello"

@functools.cache
def make(n=12):
    return jp.HostOracle(rule, n)

def leave():
    sys.exit(0)

def interrupt():
    raise KeyboardInterrupt

def hang_up():
    raise BrokenPipeError("the server")
"""
MODEL_TERMS = {"I" * 11 + "X": 0.1}


@pytest.fixture(autouse=True)
def workspace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    monkeypatch.delenv("JAX_ENABLE_X64", raising=False)
    np.save("m.npy", truth.dense(TERMS))
    Path("model.py").write_text(MODEL)


@pytest.fixture
def run(capfd):
    def run(line):
        before = jax.config.jax_enable_x64, jax.config.jax_compilation_cache_dir, sys.path[:]
        code = cli.main(line.split())
        assert before == (jax.config.jax_enable_x64, jax.config.jax_compilation_cache_dir, sys.path)
        out, err = capfd.readouterr()
        assert "Traceback" not in err
        return code, out, err

    return run


def from_json(text):
    return {label: complex(*pair) for label, pair in json.loads(text)["terms"].items()}


def test_the_table_is_by_magnitude(run):
    code, out, err = run("decompose m.npy")
    assert (code, err) == (0, "")
    assert "3 terms on 3 qubits" in out and "Checked against every entry" in out
    assert out.split()[-6:] == ["-2", "YYI", "+0.5j", "IZY", "+0.1", "XIZ"]


def test_a_text_is_read_whole_or_refused_by_its_cell(run):
    Path("scaled.txt").write_text("H =\n\n  1.0e+03 *\n\n  1.2500  0.0020\n  0.0020  -1.2500\n")
    assert from_json(run("decompose scaled.txt --format json")[1]) == {"Z": 1250, "X": 2}
    Path("corner.csv").write_text(",0.5,0.25\n0.5,1,2\n0.25,2,-1\n")
    code, out, err = run("decompose corner.csv --format json")
    assert from_json(out) == {"Z": 1, "X": 2} and "header on line 1 and the index column" in err
    code, _, err = run("decompose corner.csv --pad")
    assert code == 2 and "empty cell" in err and "--labels" in err
    Path("short.csv").write_text(",a,b\na,1,2\nb,2,-1\nMean,1.5,0.5\n")
    assert "3x2 without the header on line 1 and the index" in run("decompose short.csv")[2]


def test_only_a_terminal_gets_a_short_table(run, monkeypatch):
    np.save("full.npy", np.random.default_rng(0).normal(size=(8, 8)))
    assert len(re.findall("[IXYZ]{3}", run("decompose full.npy")[1])) == 64
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert "24 more" in run("decompose full.npy")[1]


def test_json_and_csv_are_alone_on_standard_output(run):
    code, out, err = run("decompose m.npy --format json")
    assert code == 0 and "3 terms" in err
    truth.assert_same_terms(from_json(out), TERMS)
    rows = csv.DictReader(io.StringIO(run("decompose m.npy --format csv")[1]))
    found = {row["label"]: complex(float(row["real"]), float(row["imag"])) for row in rows}
    truth.assert_same_terms(found, TERMS)


@pytest.mark.parametrize("name", ["t.json", "t.npz", "T.CSV"])
def test_verify_reads_what_decompose_wrote(run, name):
    np.save("zero.npy", np.zeros((8, 8)))
    np.save("single.npy", truth.dense(TERMS).astype(np.complex64))
    for matrix, other in [("m", "zero"), ("zero", "m"), ("single", "zero")]:
        assert run(f"decompose {matrix}.npy -o {name}")[:2] == (0, "")
        code, out, _ = run(f"verify {matrix}.npy {name}")
        assert code == 0 and "terms match" in out
        code, out, _ = run(f"verify {other}.npy {name}")
        assert code == 1 and "do not match" in out and "--atol" in out


def test_csv_terms_of_the_first_release_and_from_a_spreadsheet(run):
    terms = {"XIIIIIIIZ": 0.1, "IYIIIIIZX": -2 + 1e-9j, "IIIIIIIII": 1 / 3}
    scipy.sparse.save_npz("m.npz", truth.sparse(terms))
    text = (Path(__file__).parents[1] / "data" / "formats" / "terms_v1.csv").read_text()
    for data in [text.encode(), text.replace(",", ";").replace(".", ",").encode("utf-16")]:
        Path("t.csv").write_bytes(data)
        assert run("verify m.npz t.csv")[0] == 0
    for bad, message in [(text[:-8], "Line 4"), (text.replace("Y", "Q"), "Line 3")]:
        Path("t.csv").write_text(bad)
        code, _, err = run("verify m.npz t.csv")
        assert code == 2 and message in err


def test_csv_terms_keep_their_own_decimal_mark_and_may_have_more_columns(run):
    Path("m.csv").write_text("0;1,125\n1,125;0\n")
    Path("t.csv").write_text(",imag,label,real,note\n0,0,X,1.125,\n")
    assert run("verify m.csv t.csv --decimal comma")[0] == 0


@pytest.fixture
def calls(monkeypatch):
    calls = []
    for function in (jp.decompose, jp.verify):

        def spy(*args, function=function, **keywords):
            calls.append({"key": args[-1].tolist(), **keywords})
            return function(*args, **keywords)

        monkeypatch.setattr(cli, function.__name__, spy)
    return calls


def test_every_option_of_the_library_is_a_flag(run, calls):
    flags = "--max-terms 5 --delta 1e-3 --atol 0.3 --method exact --verify all --pad --seed 7"
    code, out, _ = run(f"decompose m.npy {flags} --max-queries 2,000 --max-bytes 1e8 --paper-c 4")
    assert code == 0 and "2 terms" in out
    assert calls[0] == dict(
        key=jax.random.key_data(jax.random.key(7)).tolist(),
        **{
            "max_terms": 5,
            "delta": 1e-3,
            "atol": 0.3,
            "method": "exact",
            "verify": "all",
            "pad": True,
        },
        **{
            "max_queries": 2000,
            "max_bytes": 10**8,
            "paper_c": 4,
            "progress": False,
            "throw": False,
        },
    )
    assert run("decompose m.npy --levels 4,2 --encoding gray")[0] == 0
    assert (calls[1]["levels"], calls[1]["encoding"]) == ((4, 2), "gray")
    run("decompose m.npy --rtol 0.5 --largest 1e1")
    assert (calls[2]["rtol"], calls[2]["largest"]) == (0.5, 10)
    parameters = {*inspect.signature(jp.decompose).parameters}
    assert {"source", "devices"}.union(*calls) == parameters


def test_sites_of_several_levels(run):
    Path("m.csv").write_text(",0,1,2\n0,1,0,0\n1,0,2,0\n2,0,0,5\n")
    code, _, err = run("decompose m.csv --levels 3 -o t.json")
    assert code == 0 and "Encoded 1 site of 3 levels" in err and "padded" not in err.lower()
    truth.assert_same_terms(jp.PauliSum.load("t.json"), truth.by_traces(np.diag([1, 2, 5, 5])))
    assert run("verify m.csv t.json --levels 3")[0] == 0
    assert run("verify m.csv t.json --levels 3 --encoding gray")[0] == 0
    assert run("verify m.csv t.json --pad")[0] == 1
    # A line that counts could be data, unless the levels leave no room for it.
    Path("m.csv").write_text("0,1,2\n1,0,0\n0,2,0\n0,0,5\n")
    assert run("verify m.csv t.json --levels 3")[0] == 0
    assert "--labels" in run("decompose m.csv --pad")[2]


def test_only_verify_has_an_unpredictable_key(run, calls):
    run("decompose m.npy -o t.json")
    for flags in ["", "", "--seed 0"]:
        run(f"verify m.npy t.json {flags}")
    default, first, second, seeded = (call["key"] for call in calls)
    assert default == seeded == [0, 0]
    assert default != first != second


def test_the_report_says_how_a_text_was_read(run):
    Path("m.csv").write_text("Title\n0;1\n1,250;0\n0;1\n1;1\n")
    code, out, _ = run("decompose m.csv --labels header --decimal comma --pad")
    assert code == 0
    assert "3x2 without the title on line 1 and the header on line 2\n" in out
    assert "Padded with zeros from 3x2 to 4x4" in out


@pytest.mark.parametrize(
    "name", ["model:host", "model:traced", "model:matrix", "model:make", "./model.py:make()"]
)
def test_imported_sources_in_double_precision(run, name):
    code, out, err = run(f"decompose {name} --format json")
    assert code == 0 and "loading" in err and "from C" in err
    truth.assert_same_terms(from_json(out), MODEL_TERMS, rtol=1e-14)


def test_packages_shadowed_names_and_callable_operators(run):
    Path("lab_models").mkdir()
    for path in ["lab_models/spins.py", "random.py"]:
        Path(path).write_text(MODEL)
    for name in ["lab_models.spins:operator", "random:operator"]:
        truth.assert_same_terms(from_json(run(f"decompose {name} --format json")[1]), {"I": 1})


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required"),
        ("decompose m.npy --max-t 3", "unrecognized"),
        ("decompose m.npy --seed -1", "whole number"),
        ("decompose m.npy --max-bytes nan", "whole number"),
        ("decompose m.npy --max-terms 0", "--max-terms must be at least 1"),
        ("decompose m.npy --delta 2", "--delta must lie"),
        ("decompose m.npy --method paper", "--method paper .* needs --max-terms"),
        ("decompose m.npy --rtol 1", "--rtol must lie"),
        ("decompose m.npy --largest 0", "--largest must be at least 1"),
        (
            "decompose m.npy --largest 2 --atol 1",
            "Pass --atol or --largest, .* and --largest keeps",
        ),
        ("decompose m.npy --largest 3 --max-terms 2", "--largest 3 asks .* --max-terms 2 allows"),
        ("verify m.npy t.json --rtol 0.1", "unrecognized"),
        ("decompose m.npy --variable H", "Drop --variable"),
        ("decompose odd.npy", "such as --levels 3 for one site.*Pass --pad to"),
        ("decompose odd.npy --levels 3,2", "--levels 3,2 needs"),
        ("decompose odd.npy --levels 1", "--levels must be at least 2"),
        ("decompose odd.npy --levels 3x2", "a list such as"),
        ("decompose odd.npy --levels 3 --pad", "--pad and --levels are"),
        ("decompose m.npy --encoding gray", "--encoding gray .* needs --levels with"),
        ("decompose nan.npy", "NaN"),
        ("decompose max_terms.npy", " max_terms.npy: No such file"),
        ("decompose .", "directory|denied"),
        ("decompose t.json", "verify FILE TERMS"),
        ("decompose model.py", "model.py:hamiltonian"),
        ("decompose m.npy:H", "m.npy --variable H"),
        ("decompose absent:x", "no module 'absent'"),
        ("decompose model:absent", "no 'absent'.*host"),
        ("decompose model:rule", "wrap it in RowOracle"),
        ("decompose model:text", "matrix or an oracle"),
        ("decompose model:broken", r"model.py, line \d+: KeyError: 'max_terms'"),
        ("decompose model:mistaken", "line .*bit_count\n.* use HostOracle.\n$"),
        ("decompose model:two_pairs", "use HostOracle.\n$"),
        ("decompose model:hang_up", r"model.py, line \d+: BrokenPipeError"),
        ("decompose typo:x", "typo.py, line 1: SyntaxError"),
        ("decompose needy:x", "needy.py, line 1: ModuleNotFoundError.*absent"),
        ("verify model:leave t.json", "SystemExit"),
        ("verify m.npy t.json", "1 qubit.* 3"),
        ("verify t.json m.npy", "m.npy: "),
    ],
)
def test_user_errors(run, line, message):
    np.save("odd.npy", np.eye(3))
    np.save("nan.npy", np.full((2, 2), np.nan))
    Path("typo.py").write_text("x = (")
    Path("needy.py").write_text("import absent")
    jp.PauliSum.from_dict({"X": 1}).save("t.json")
    code, out, err = run(line)
    assert (code, out) == (2, "")
    assert re.search(message, err)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-o t.txt", "must end in"),
        ("-o no/t.json", "directory does not exist"),
        ("-o t.json --format csv", "contradicts"),
        ("-o ./m.npz", "is the input"),
        ("-o absent/../m.npz", "is the input"),
        ("-o link.npz", "is the input"),
    ],
)
def test_the_output_is_checked_before_the_work(run, calls, flags, message):
    np.savez("m.npz", np.eye(2))
    os.link("m.npz", "link.npz")
    before = Path("m.npz").read_bytes()
    code, _, err = run(f"decompose m.npz {flags}")
    assert code == 2 and message in err and not calls
    assert Path("m.npz").read_bytes() == before


def test_a_failed_or_interrupted_run_writes_nothing(run):
    Path("t.json").write_text("precious")
    for flags in ["-o t.json", "-o new.csv", "--format json", ""]:
        code, out, err = run(f"decompose m.npy --max-terms 1 {flags}")
        assert (code, out) == (3, "") and "Raise --max-terms" in err
    assert run("decompose model:interrupt -o t.json")[0] == 130
    assert Path("t.json").read_text() == "precious" and not Path("new.csv").exists()


def test_an_undecided_check_is_not_a_mismatch(run):
    jp.PauliSum.from_dict(MODEL_TERMS).save("t.json")
    code, _, err = run("verify model:host t.json --max-queries 3")
    assert code == 3 and "--max-queries" in err


def test_a_huge_empty_matrix_is_refused(run):
    side = 2**40
    Path("m.mtx").write_text(
        f"%%MatrixMarket matrix coordinate real general\n{side} {side} 1\n1 1 1\n"
    )
    code, _, err = run("decompose m.mtx")
    assert code == 3 and "--max-bytes" in err


def test_a_fault_of_the_command_is_not_a_verdict(monkeypatch, capfd):
    monkeypatch.setattr(cli, "decompose", lambda *_, **__: 1 / 0)
    assert cli.main(["decompose", "m.npy"]) == 4
    assert "ZeroDivisionError" in capfd.readouterr().err


@pytest.mark.parametrize(
    ("terminal", "flag", "shown"),
    [
        (True, "", True),
        (False, "", False),
        (False, "--progress", True),
        (True, "--no-progress", False),
    ],
)
def test_progress(run, calls, monkeypatch, terminal, flag, shown):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    code, out, _ = run(f"decompose m.npy --format json {flag}")
    assert code == 0 and calls[0]["progress"] is shown
    truth.assert_same_terms(from_json(out), TERMS)


def test_version_and_help(run):
    assert run("--version") == (0, f"jax-sparse-pauli {jp.__version__}\n", "")
    manual = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text(encoding="utf-8")
    for command in ["decompose", "verify", "dense-coefficients"]:
        code, out, _ = run(f"{command} --help")
        assert code == 0 and "exit status" in out
        assert all(flag in manual for flag in re.findall(r"--(?!help)[a-z][a-z-]+", out))


@pytest.mark.parametrize("variable", ["XDG_CACHE_HOME", "JAX_COMPILATION_CACHE_DIR"])
@pytest.mark.slow
def test_the_cache_is_filled_or_done_without(run, monkeypatch, tmp_path, variable):
    for n_qubits, place in [(9, "chosen"), (10, "m.npy/unwritable")]:
        # A rule that this process has not compiled yet.
        Path("fresh.py").write_text(MODEL.replace("12", str(n_qubits + len(variable))))
        monkeypatch.setenv(variable, str(tmp_path / place))
        code, _, err = run("decompose fresh:traced")
        assert code == 0 and "cache" not in err
        Path("fresh.py").unlink()
    assert any(path.is_file() for path in (tmp_path / "chosen").rglob("*"))


def test_as_a_process():
    done = subprocess.run(
        [*COMMAND, "decompose", "model:host", "--format", "json"], capture_output=True, text=True
    )
    assert done.returncode == 0 and "from C" in done.stderr
    truth.assert_same_terms(from_json(done.stdout), MODEL_TERMS)


@pytest.mark.skipif(os.name != "posix", reason="POSIX pipes")
def test_pipes_in_and_out():
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([*COMMAND, "decompose", "/dev/stdin"], **pipes) as process:
        np.savetxt(process.stdin, np.random.default_rng(0).normal(size=(128, 128)))
        process.stdin.close()
        assert b"128x128" in process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


def test_all_coefficients_go_to_a_file(run):
    code, out, err = run("dense-coefficients m.npy -o t.npy --progress")
    assert (code, out) == (0, "") and "Wrote 8x8 coefficients of complex128 to t.npy" in err
    assert all(stage in err for stage in ["rows", "tiles", "slices"])
    expected = np.zeros((8, 8), complex)
    expected[[0b100, 0b110, 0b001], [0b001, 0b110, 0b011]] = list(TERMS.values())
    np.testing.assert_allclose(np.load("t.npy"), expected, atol=1e-15)
    np.save("odd.npy", np.eye(3))
    assert run("dense-coefficients odd.npy -o t.npy --levels 3")[0] == 0
    assert np.load("t.npy").tolist() == np.diag([1, 0, 0, 0]).tolist()


@pytest.mark.parametrize("source", ["odd.npy", "odd:matrix", "odd:stack"])
def test_a_table_says_that_it_was_padded_or_encoded(run, source):
    np.save("odd.npy", np.eye(3))
    Path("odd.py").write_text("import numpy\nmatrix = numpy.eye(3)\nstack = matrix[None]")
    line = f"dense-coefficients {source} -o t.npy"
    assert "Padded with zeros from 3x3 to 4x4" in run(f"{line} --pad")[2]
    assert "Encoded 1 site of 3 levels on 2 qubits" in run(f"{line} --levels 3")[2]


@pytest.mark.parametrize("line", ["decompose m.npy -o t.csv", "dense-coefficients m.npy -o t.npy"])
def test_the_summary_says_when_a_file_was_replaced(run, line):
    name = line.split()[-1]
    assert run(line)[2].endswith(f" to {name}\n")
    assert run(line)[2].endswith(f" to {name}, replacing the file of that name\n")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("m.npy", "required"),
        ("m.npy -o t.json", "must end in .npy"),
        ("m.npy -o m.npy", "This is the input"),
        ("m.npy -o absent/../m.npy", "This is the input"),
        ("absent.npy -o t.npy", " absent.npy: No such file"),
        ("nan.npy -o t.npy", "NaN"),
        ("huge.npz -o t.npy", " t.npy: It would take .* disk has"),
        ("huge.npz -o delta.npy", " delta.npy: It would take"),
        ("wide:oracle -o t.npy", "pauli: t.npy: It would take 2.204 bytes"),
    ],
)
def test_a_table_that_fails_leaves_all_files_as_they_were(run, line, message):
    np.save("nan.npy", np.full((2, 2), np.nan))
    scipy.sparse.save_npz("huge.npz", scipy.sparse.coo_array((2**26, 2**26)))
    Path("wide.py").write_text("import jax_sparse_pauli as jp\noracle = jp.HostOracle(print, 100)")
    Path("t.npy").write_text("earlier")
    before = {path: path.read_bytes() for path in Path().iterdir() if path.is_file()}
    code, _, err = run(f"dense-coefficients {line}")
    assert code == 2 and re.search(message, err), err
    assert before == {path: path.read_bytes() for path in Path().iterdir() if path.is_file()}


@pytest.mark.parametrize("source", ["m.npy", "model:operator"])
def test_a_table_past_the_limit_is_no_answer(run, source):
    code, _, err = run(f"dense-coefficients {source} -o t.npy --max-bytes 50")
    assert code == 3 and "Raise --max-bytes" in err and not Path("t.npy").exists()


@pytest.mark.parametrize(("number", "status"), [(errno.EOPNOTSUPP, 0), (errno.ENOSPC, 2)])
def test_a_disk_that_reserves_no_room(run, monkeypatch, number, status):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(os, "posix_fallocate", refuse, raising=False)
    assert run("dense-coefficients m.npy -o t.npy")[0] == status
    assert not Path("t.npy").exists() if status else np.load("t.npy")[0b110, 0b110] == -2


@pytest.mark.skipif(os.name != "posix", reason="POSIX signals")
def test_a_killed_run_leaves_no_draft():
    Path("killed.py").write_text(
        "import signal, jax_sparse_pauli as jp\n"
        "oracle = jp.HostOracle(lambda row: signal.raise_signal(signal.SIGTERM), 3)"
    )
    Path("tables").mkdir()
    done = subprocess.run([*COMMAND, "dense-coefficients", "killed:oracle", "-o", "tables/t.npy"])
    assert done.returncode == -signal.SIGTERM and not os.listdir("tables")


DECAYING = {"XIZ": 4.0, "YYI": -2.0, "IZY": 1j, "ZZZ": 0.25, "IXI": -0.125}
GAUSSIAN = """
import jax.numpy as jnp, numpy as np, jax_sparse_pauli as jp
oracle = jp.DiagonalOracle(lambda x: jnp.exp(-30 * (x @ 0.5 ** np.arange(1, 19) - 0.4) ** 2), 18)
"""


def stated_errors(summary):
    return map(float, re.search(r"Relative error (\S+), largest .*peak\) (\S+)", summary).groups())


@pytest.mark.parametrize(
    ("flags", "count"),
    [
        ("--rtol 0.1", 3),
        ("--largest 2", 2),
        ("--rtol 0.1 --largest 4", 3),
        ("--rtol 0.03 --largest 4", 4),
    ],
)
def test_an_approximation_states_its_error_and_its_peak(run, flags, count):
    np.save("m.npy", matrix := truth.dense(DECAYING))
    code, out, err = run(f"decompose m.npy --format json {flags}")
    kept = dict(list(DECAYING.items())[:count])
    assert code == 0
    truth.assert_same_terms(from_json(out), kept)
    difference = matrix - truth.dense(kept)
    expected = np.linalg.norm(difference) / np.linalg.norm(matrix), abs(difference).max()
    assert tuple(stated_errors(err)) == pytest.approx(expected, rel=0.05)


def test_an_rtol_that_is_not_met_is_no_answer(run):
    np.save("m.npy", truth.dense(DECAYING))
    code, out, err = run("decompose m.npy --rtol 0.01 --largest 2 -o t.json")
    assert (code, out) == (3, "") and not Path("t.json").exists()
    assert "more terms than --largest" in err and "or --rtol" in err
    assert next(stated_errors(err)) == 0.23


def test_an_oracle_is_approximated_from_a_sample(run):
    Path("bump.py").write_text(GAUSSIAN)
    code, _, err = run("decompose bump:oracle --rtol 1e-3 -o t.npz")
    assert code == 0 and "Only a sample" in err
    values = np.exp(-30 * (np.arange(2**18) / 2**18 - 0.4) ** 2)
    difference = truth.sparse(jp.PauliSum.load("t.npz").to_dict()).diagonal() - values
    error = np.linalg.norm(difference) / np.linalg.norm(values)
    assert error <= 1e-3 and next(stated_errors(err)) == pytest.approx(error, rel=0.3)
    code, _, err = run("decompose bump:oracle --rtol 1e-9 --max-queries 2e4 --verify sample")
    assert code == 3 and "Raise --max-queries, or --rtol" in err and "result.terms" not in err
