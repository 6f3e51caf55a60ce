"""Recognising the objects of libraries that this package does not import."""

import sys
from typing import Any


def is_instance(value: Any, module: str, *names: str) -> bool:
    """`isinstance` that imports nothing: without its module, no instance of a class exists."""
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(value, tuple(getattr(loaded, n, ()) for n in names))
