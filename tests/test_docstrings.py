"""Every public name says what it takes, returns and raises, and has an example.

The examples run as doctests.
"""

import inspect
import re

import pytest

import jax_sparse_pauli as jp

OPERATORS = {"__add__", "__sub__", "__neg__", "__mul__", "__truediv__", "__matmul__"}
OPERATORS |= {"__getitem__", "__len__"}
FOR_JAX = {"tree_flatten", "tree_unflatten"}


def public_surface():
    for name in jp.__all__:
        if callable(value := getattr(jp, name)):
            yield name, value
        for member in sorted({*dir(value), *vars(value)}) if inspect.isclass(value) else ():
            if member in OPERATORS or (member[0] != "_" and member not in FOR_JAX):
                found = getattr(value, member, None)
                function = found.fget if isinstance(found, property) else found
                if inspect.isroutine(function) and is_ours(function):
                    yield f"{name}.{member}", found


def is_ours(function):
    return str(getattr(function, "__module__", "")).startswith(jp.__name__)


def section(text, title):
    """The indented lines under a heading."""
    found = re.search(rf"^{title}:\n((?: +.*\n)+)", text + "\n", re.MULTILINE)
    return found[1] if found else ""


def described(lines):
    """The names in entries such as `x, z: boolean arrays`."""
    entries = re.findall(r"^    (\w[\w, ]*):", lines, re.MULTILINE)
    return {name for entry in entries for name in entry.split(", ")}


SURFACE = dict(public_surface())


def test_the_walk_reaches_every_kind_of_name():
    assert {"fwht", "RowOracle", "PauliSum.load", "PauliSum.__add__", "Result.ok"} <= {*SURFACE}
    assert "Status.message" in SURFACE


@pytest.mark.parametrize("name", SURFACE)
def test_a_public_name_has_a_full_docstring(name):
    value = SURFACE[name]
    text = inspect.cleandoc(value.__doc__ or "")
    assert text
    if isinstance(value, property):
        return
    assert ">>> " in text
    # Users receive these three, and do not make them.
    if value in (jp.Result, jp.Status, jp.DecompositionError):
        assert section(text, "Attributes")
        return
    signature = inspect.signature(value)
    arguments = set(signature.parameters) - {"self"}
    assert described(section(text, "Args")) == arguments
    if arguments:
        assert described(section(text, "Raises"))
    if not inspect.isclass(value) and signature.return_annotation not in (None, "None"):
        assert section(text, "Returns")
