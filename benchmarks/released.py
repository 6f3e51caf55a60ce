"""An earlier commit, imported from the history under another name, to be measured beside ours."""

import functools
import importlib.util
import io
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from types import ModuleType
from typing import Any

import jax_sparse_pauli as jp

RELEASE = "1347965"
BESIDE = False
"""Whether `--release` was given."""
_FOLDER = tempfile.TemporaryDirectory()


@functools.cache
def folder(commit: str = RELEASE) -> Path:
    """Where its `jax_sparse_pauli` lies."""
    command = ["git", "archive", commit, "jax_sparse_pauli"]
    archive = subprocess.check_output(command, cwd=Path(__file__).parents[1])
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(Path(_FOLDER.name, commit), filter="data")
    return Path(_FOLDER.name, commit)


@functools.cache
def package(commit: str = RELEASE) -> ModuleType:
    """Call this before timing anything: it imports `jax.extend`, after which all compiles again."""
    path = folder(commit) / "jax_sparse_pauli" / "__init__.py"
    spec = importlib.util.spec_from_file_location(f"at_{commit}", path)
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def libraries() -> dict[str, ModuleType]:
    """Those to measure, by name."""
    return {"ours": jp} | ({"the release": package()} if BESIDE else {})


def source_for(library: ModuleType, source: Any) -> Any:
    """`source` in the classes of `library`."""
    if isinstance(source, jp.PauliSum):
        return library.PauliSum(source.x, source.z, source.coeffs).oracle()
    if isinstance(source, jp.RowOracle | jp.HostOracle | jp.DiagonalOracle):
        return getattr(library, type(source).__name__)(**vars(source))
    return source
