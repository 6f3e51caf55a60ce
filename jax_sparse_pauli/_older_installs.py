"""Lets an editable install from before 0.3.0, which lacks jaxtyping, run after a `git pull`.

The package uses jaxtyping only in annotations, so it loads with placeholders for those.
"""

import importlib
import importlib.util
import pkgutil
import sys
from pathlib import Path
from typing import Any


class _Placeholders:
    """Stands for the module, and for every `Name[Array, "shape"]` in it."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self

    def __getitem__(self, _: Any) -> Any:
        return Any


def _load_without_jaxtyping() -> None:
    """All at once, so that no other library can meet the placeholders later."""
    sys.modules["jaxtyping"] = _Placeholders()  # type: ignore[assignment]
    try:
        for module in pkgutil.walk_packages([str(Path(__file__).parent)], f"{__package__}."):
            if not module.name.endswith("__main__"):  # `python -m` must be the first to load it.
                importlib.import_module(module.name)
    finally:
        del sys.modules["jaxtyping"]


if importlib.util.find_spec("jaxtyping") is None:
    _load_without_jaxtyping()
