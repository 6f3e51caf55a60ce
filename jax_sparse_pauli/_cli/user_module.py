"""A source named as `module:object`."""

import contextlib
import functools
import importlib
import importlib.util
import inspect
import re
import site
import sys
import sysconfig
import traceback
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from .._files.streams import listing
from .._sources.source import TooLargeError

_NAME = r"[^\W\d]\w*(?:\.[^\W\d]\w*)*"
_REFERENCE = re.compile(rf"(.+\.py|{_NAME}):({_NAME})(?:\(\))?")
_PACKAGE = Path(__file__).parents[1]


def is_reference(text: str) -> bool:
    return bool(_REFERENCE.fullmatch(text)) and not Path(text).exists()


@contextlib.contextmanager
def imported_source(reference: str) -> Iterator[Any]:
    """The object, or what it returns. Its neighbours stay importable while its rules run."""
    module_name, _, name = reference.removesuffix("()").rpartition(":")
    by_path = module_name.endswith(".py")
    if not by_path and "." in module_name and Path(module_name).is_file():
        raise ValueError(f"To pick a matrix in a file, write {module_name} --variable {name}.")
    script = Path(module_name if by_path else f"{module_name}.py")
    search_path = sys.path[:]
    sys.path[:0] = [str(script.absolute().parent), str(Path.cwd())]
    try:
        # By its path, a script is found even if a loaded module has the same name.
        module = _run(script) if by_path or script.is_file() else _import(module_name)
        yield _called_if_factory(_attribute(module, module_name, name), reference)
    finally:
        sys.path[:] = search_path


def _run(script: Path) -> ModuleType:
    if not script.is_file():
        raise ValueError(f"{script}: There is no such file.")
    name = script.stem if script.stem not in sys.modules else f"_source_{script.stem}"
    spec = importlib.util.spec_from_file_location(name, script.absolute())
    assert spec is not None and spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _import(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise
        raise ValueError(
            f"There is no module {name!r}, in the current directory or installed. Run the command"
            " beside it, or give its path as in models/ising.py:oracle."
        ) from None


def _attribute(module: ModuleType, module_name: str, name: str) -> Any:
    try:
        return functools.reduce(getattr, name.split("."), module)
    except AttributeError:
        public = [
            key
            for key, value in vars(module).items()
            if key[0] != "_" and not inspect.ismodule(value)
        ]
        raise ValueError(f"{module_name} has no {name!r}. It defines {listing(public)}.") from None


def _called_if_factory(source: Any, reference: str) -> Any:
    # Operators are often callable too, so `callable` would not tell.
    wrapped = isinstance(source, functools.partial) or hasattr(source, "__wrapped__")
    if inspect.isroutine(source) or inspect.isclass(source) or wrapped:
        try:
            inspect.signature(source).bind()
        except TypeError:
            raise ValueError(
                f"{reference} is a function that needs arguments. If it is a rule, wrap it in"
                " RowOracle, HostOracle or DiagonalOracle and name that."
            ) from None
        source = source()
    if source is None:
        raise ValueError(f"{reference} gives None, and not an oracle or a matrix.")
    return source


@contextlib.contextmanager
def reporting_user_faults(reference: str) -> Iterator[None]:
    """Turns what the user's code raises into a message, since it is no fault of the command."""
    try:
        yield
    except (MemoryError, TooLargeError):
        raise
    except (Exception, SystemExit) as error:
        fault = fault_in_user_code(error)
        names_a_file = isinstance(error, OSError) and error.filename is not None
        if fault is None and (names_a_file or isinstance(error, ValueError)):
            raise
        raise ValueError(fault or f"{reference}: {_described(error)}") from None


def _described(error: BaseException) -> str:
    """With its notes, except JAX's on the traceback, which is not shown."""
    notes = [note for note in getattr(error, "__notes__", []) if "TRACEBACK_FILTERING" not in note]
    return "\n".join([f"{type(error).__name__}: {error}", *notes])


def fault_in_user_code(error: BaseException) -> str | None:
    """What the user's own code raised and where, or `None` if it was not running."""
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno}: SyntaxError: {error.msg}"
    libraries = [str(_PACKAGE), sysconfig.get_path("stdlib"), *site.getsitepackages()]
    libraries.append(site.getusersitepackages())
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        file = Path(frame.filename)
        if file.suffix == ".py" and not any(file.is_relative_to(home) for home in libraries):
            shown = file.relative_to(Path.cwd()) if file.is_relative_to(Path.cwd()) else file
            return f"{shown}, line {frame.lineno}: {_described(error)}"
    return None
