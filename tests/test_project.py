"""The docs, the examples, the layers and the docstrings."""

import ast
import importlib.metadata
import re
import subprocess
import sys
from pathlib import Path

import pytest
from extras import EXTRAS, missing_extras

import jax_sparse_pauli as jp

ROOT = Path(__file__).parent.parent
PACKAGE = ROOT / "jax_sparse_pauli"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LAYERS = ["_algebra", "_backend", "_sources", "_solvers", "_api"]
LAYERS += ["_display", "_frameworks", "_files", "_cli"]


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


def code_of(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))


@pytest.mark.parametrize("page", [page for page in PAGES if code_of(page)], ids=lambda p: p.name)
def test_the_code_in_the_docs_runs(page, tmp_path):
    skip_without_extras(code_of(page))
    run(sys.executable, "-c", code_of(page), cwd=tmp_path)


def skip_without_extras(code):
    if missing := missing_extras(code):
        pytest.skip(f"{missing[0]} is not installed")


def skip_unless_installed(name):
    # Looking for pip's module would change how an old setuptools imports, and so break QuTiP.
    if not list(importlib.metadata.distributions(name=name)):
        pytest.skip(f"{name} is not installed")


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
@pytest.mark.slow
def test_the_examples_run_and_check_their_answers(example, tmp_path):
    skip_without_extras(example.read_text("utf-8"))
    assert run(sys.executable, example, cwd=tmp_path)


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_somewhere_and_every_public_name_is_documented():
    for page in PAGES:
        for link in re.findall(r"\]\((?!http)([^)]+)", page.read_text("utf-8")):
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            assert target.exists(), (page.name, link)
            assert not anchor or anchor in anchors_of(target), (page.name, link)
    reference = (ROOT / "docs" / "api.md").read_text("utf-8")
    members = [name for cls in (jp.PauliSum, jp.Result) for name in dir(cls) if name[0] != "_"]
    for name in {*jp.__all__, *members, *jp.Status.__members__} - {
        "tree_flatten",
        "tree_unflatten",
    }:
        assert re.search(rf"\b{name}\b", reference), name


def test_imports_point_one_way():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LAYERS)
    for rank, layer in enumerate(LAYERS):
        for path in (PACKAGE / layer).rglob("*.py"):
            module = ast.parse(path.read_text("utf-8"))
            # Only the methods of PauliSum call upward, and they import on use.
            for node in module.body if path.parent.name == "pauli_sum" else ast.walk(module):
                if isinstance(node, ast.ImportFrom) and node.level:
                    assert (node.module or "").split(".")[0] not in LAYERS[rank + 1 :], path


def test_nothing_private_is_taken_from_jax():
    for path in PACKAGE.rglob("*.py"):
        assert not re.search(r"\bjax(lib)?\._[a-z]", path.read_text("utf-8")), path


def test_importing_loads_no_extra(tmp_path):
    loaded = run(
        sys.executable, "-c", "import sys, jax_sparse_pauli; print(*sys.modules)", cwd=tmp_path
    )
    assert not {*EXTRAS, "scipy.sparse", "tqdm"} & set(loaded.split())
