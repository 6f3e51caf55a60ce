"""The settings of the process while the command works. Each is put back afterwards."""

import contextlib
import ctypes
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
from jax.experimental.compilation_cache import compilation_cache


def _cache_directory() -> str | None:
    """The user's choice, or a private directory among their caches, or `None` if it is unusable."""
    chosen = os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if chosen is not None and (not chosen or "://" in chosen):
        return chosen or None
    try:
        caches = Path(os.environ.get("XDG_CACHE_HOME", ""))
        caches = caches if caches.is_absolute() else Path.home() / ".cache"
        directory = Path(chosen) if chosen else caches / "jax-sparse-pauli"
        # Whoever can write to the cache can run code as this user.
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return str(directory)


@contextlib.contextmanager
def jax_settings() -> Iterator[None]:
    """Double precision and a persistent cache, except where the environment says otherwise."""
    defaults = {
        "jax_enable_x64": True,
        # By default JAX keeps only what took a second to compile, and a rule takes less.
        "jax_persistent_cache_min_compile_time_secs": 0.0,
        "jax_persistent_cache_min_entry_size_bytes": -1,
    }
    settings: dict[str, Any] = {
        name: value for name, value in defaults.items() if name.upper() not in os.environ
    }
    settings["jax_compilation_cache_dir"] = _cache_directory()
    before = {name: getattr(jax.config, name) for name in settings}

    def apply(values: dict[str, Any]) -> None:
        for name, value in values.items():
            jax.config.update(name, value)
        compilation_cache.reset_cache()

    apply(settings)
    try:
        with warnings.catch_warnings():
            # A full, read-only or damaged cache costs only time.
            warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation")
            yield
    finally:
        apply(before)


@contextlib.contextmanager
def printing_to_stderr() -> Iterator[None]:
    """Keeps what a user's module prints, from Python, C or a child process, out of the results."""
    sys.stdout.flush()
    results = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
            jax.effects_barrier()
    finally:
        sys.stdout.flush()
        if os.name == "posix":
            ctypes.CDLL(None).fflush(None)
        os.dup2(results, 1)
        os.close(results)


@contextlib.contextmanager
def unwinding_when_killed() -> Iterator[None]:
    """Lets the block remove its draft before `kill` or a closed terminal ends the process."""
    received: list[int] = []

    def stop(number: int, _: object) -> None:
        received.append(number)
        # A second signal must not cut the removal short.
        if len(received) == 1:
            raise KeyboardInterrupt

    can_handle = os.name == "posix" and threading.current_thread() is threading.main_thread()
    numbers = [signal.SIGTERM, signal.SIGHUP] if can_handle else []
    # What nohup ignores stays ignored.
    numbers = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    try:
        for number in numbers:
            signal.signal(number, stop)
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)
        if received:
            signal.raise_signal(received[0])


def discard_output() -> None:
    """Stops Python from failing again, when it flushes standard output at exit."""
    with contextlib.suppress(OSError, ValueError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())
