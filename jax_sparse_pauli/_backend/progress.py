"""The progress bar of an ordinary call."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator
from typing import Any

from .._algebra.arrays import in_transformation

_bar: contextvars.ContextVar[Any] = contextvars.ContextVar("bar", default=None)


@contextlib.contextmanager
def shown(enabled: bool) -> Iterator[None]:
    """A block whose work is shown on standard error, or else hidden, also from an outer bar."""
    with _new_bar() if enabled else contextlib.nullcontext() as bar:
        token = _bar.set(bar)
        try:
            yield
        finally:
            _bar.reset(token)


def _new_bar() -> Any:
    from tqdm.auto import tqdm

    return tqdm(desc="Decomposing", unit=" queries", unit_scale=True, leave=False)


def advance(unit: str, count: int, total: int | None = None) -> None:
    """Tell of `count` more of what `unit` names. A new unit starts the bar again."""
    if (bar := _bar.get()) is None:
        return
    if bar.unit != f" {unit}":
        bar.unit, bar.total = f" {unit}", total
        bar.reset()
    bar.update(count)


def describe(text: Callable[[], str]) -> None:
    """Show how the work stands, beside the count."""
    if (bar := _bar.get()) is not None and not in_transformation():
        bar.set_postfix_str(text())
