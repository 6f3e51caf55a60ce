"""The installed package, and upgrades from earlier releases."""

import importlib
import importlib.util
import shutil
import sys
import sysconfig
import tomllib
import venv
from pathlib import Path

import pytest
from test_project import EXTRAS, PACKAGE, ROOT, run, skip_unless_installed

import jax_sparse_pauli as jp
from jax_sparse_pauli._cli.main import main

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]
EARLIER = """
[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"
[project]
name = "jax-sparse-pauli"
version = "0.1.0"
"""


@pytest.mark.parametrize("module", ["__main__", "_cli.main", "_edges.cli.main"])
def test_the_script_of_every_release_finds_the_command(module):
    assert PROJECT["scripts"] == {"jax-sparse-pauli": "jax_sparse_pauli.__main__:main"}
    assert importlib.import_module(f"jax_sparse_pauli.{module}").main is main


def test_an_environment_without_jaxtyping_still_works(tmp_path):
    script = """
import sys
class Without:
    def find_spec(self, name, *where):
        return None if name == "jaxtyping" else paths.find_spec(name, *where)
from importlib.machinery import PathFinder as paths
sys.meta_path[sys.meta_path.index(paths)] = Without()
import jax_sparse_pauli as jp
from jax_sparse_pauli._edges.cli.main import main
print(jp.decompose([[1, 2], [2, -1]]).terms.to_dense().real.tolist(), "jaxtyping" in sys.modules)
sys.exit(main(["--version"]))
"""
    printed = run(sys.executable, "-c", script, cwd=tmp_path).splitlines()
    assert printed == ["[[1.0, 2.0], [2.0, -1.0]] False", f"jax-sparse-pauli {jp.__version__}"]


@pytest.fixture
def scripts(tmp_path, monkeypatch):
    """The scripts of a new environment, which borrows our dependencies but not our package."""
    for module in ("pip", "hatchling"):
        skip_unless_installed(module)
    monkeypatch.delenv("PYTHONPATH", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    venv.create(home := tmp_path / "environment")
    paths = sysconfig.get_paths("venv", {"base": home, "platbase": home})
    # A directory that is named in a .pth file does not have its own .pth files read.
    Path(paths["purelib"], "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    return Path(paths["scripts"])


@pytest.mark.parametrize("origin", ["wheel", "git"])
@pytest.mark.slow
def test_an_upgrade_brings_code_that_works_outside_the_checkout(origin, scripts, tmp_path):
    source, pip = tmp_path / "source", [scripts / "python", "-m", "pip"]
    (source / PACKAGE.name).mkdir(parents=True)
    (source / PACKAGE.name / "__init__.py").touch()
    (source / "pyproject.toml").write_text(EARLIER)
    run(*pip, "install", *OFFLINE, "--ignore-installed", source, cwd=tmp_path)

    skipped = shutil.ignore_patterns("__pycache__")
    shutil.copytree(PACKAGE, source / PACKAGE.name, ignore=skipped, dirs_exist_ok=True)
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    if origin == "wheel":
        run(*pip, "wheel", *OFFLINE, source, cwd=tmp_path)
        (what,) = tmp_path.glob(f"*-{jp.__version__}-*.whl")
    else:
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.com"]
        for arguments in (["init"], ["add", "."], [*identity, "commit", "-m", "Test"]):
            run("git", *arguments, cwd=source)
        what = f"git+{source.as_uri()}"
    run(*pip, "install", "--upgrade", *OFFLINE, what, cwd=tmp_path)

    script = (
        f"import importlib.metadata, sys; sys.modules.update(dict.fromkeys({EXTRAS!r}))\n"
        "import jax_sparse_pauli as jp; print(jp.__file__)\n"
        "print(importlib.metadata.version('jax-sparse-pauli'))\n"
        "print(jp.decompose(jp.PauliSum.from_dict({'XYZ' * 20: 2}).oracle()).terms.to_dict())"
    )
    location, version, terms = run(scripts / "python", "-c", script, cwd=tmp_path).splitlines()
    assert Path(location).is_relative_to(scripts.parent)
    assert Path(location).with_name("py.typed").exists()
    assert (version, terms) == (jp.__version__, str({"XYZ" * 20: 2 + 0j}))
    (tmp_path / "matrix.csv").write_text("1,2\n2,-1\n")
    table = run(scripts / "jax-sparse-pauli", "decompose", "matrix.csv", cwd=tmp_path)
    assert table.split()[-4:] == ["+2", "X", "+1", "Z"]
