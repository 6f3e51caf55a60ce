"""Optional dependencies, imported on use."""

import importlib
from typing import Any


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
