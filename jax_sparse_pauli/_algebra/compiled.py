"""A `jit` that lets go of its code before that code can abort the process.

JAX keeps what it compiles for every rule and shape. A decoder takes about 1,000 memory maps, and
Linux allows a process only so many: often 65,530.
"""

import functools
import gc
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import jax

T = TypeVar("T")
_FULL = 0.75
"""The part of the free maps that code may take. The rest is for the next program, and the user."""


def _maps_in_use() -> float:
    """As a part of the limit, or 0 on a system that shows none."""
    try:
        limit = int(Path("/proc/sys/vm/max_map_count").read_text())
        return Path("/proc/self/maps").read_bytes().count(b"\n") / limit
    except (OSError, ValueError):
        return 0.0


class _Store:
    def __init__(self) -> None:
        self.jitted: dict[Callable[..., Any], Callable[..., Any]] = {}
        self.has_grown = False
        self._foreign = 0.0
        """The maps that were left after the last clearing. Another would not free them."""

    def make_room(self) -> None:
        self.has_grown, in_use = False, _maps_in_use()
        self._foreign = min(self._foreign, in_use)
        if in_use > self._foreign + _FULL * (1 - self._foreign):
            self.jitted.clear()
            gc.collect()
            self._foreign = _maps_in_use()


def _note_compilation(event: str, duration_secs: float, **details: Any) -> None:
    # Watching our own traces would miss `vmap`, which compiles an old trace for each batch size.
    if event.endswith("backend_compile_duration"):
        _store.has_grown = True


_store = _Store()
jax.monitoring.register_event_duration_secs_listener(_note_compilation)


def jit(function: Callable[..., T], **options: Any) -> Callable[..., T]:
    """`jax.jit`, for a function that lives as long as the process."""

    def fresh() -> Callable[..., T]:
        # JAX frees code together with its function, so this is a new one each time.
        own = functools.wraps(function)(lambda *args, **named: function(*args, **named))
        return jax.jit(own, **options)

    @functools.wraps(function)
    def call(*args: Any, **named: Any) -> T:
        # Counting takes milliseconds, so it follows only a compilation.
        if _store.has_grown:
            _store.make_room()
        jitted = _store.jitted.get(call) or _store.jitted.setdefault(call, fresh())
        return jitted(*args, **named)

    return call
