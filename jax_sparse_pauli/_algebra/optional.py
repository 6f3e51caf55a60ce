"""Optional libraries: recognising their objects, and importing them on use."""

import importlib
import sys
from typing import Any


def is_instance(value: Any, module: str, *names: str) -> bool:
    """`isinstance` that imports nothing: without its module, no instance of a class exists."""
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(value, tuple(getattr(loaded, n, ()) for n in names))


def require(module: str, extra: str) -> Any:
    """The imported `module`, or an error with the command that installs its extra."""
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        # An installed package that lacks a dependency of its own needs another remedy.
        if (error.name or "").partition(".")[0] != package:
            raise
        raise ModuleNotFoundError(
            f"This needs {package}, which is not installed. Install it with"
            f' pip install "jax-sparse-pauli[{extra}]", or in a clone with'
            f' pip install ".[{extra}]".',
            name=package,
        ) from None
