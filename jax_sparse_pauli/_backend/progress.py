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


def _current_bar() -> Any:
    """None while a program is traced, as an ordinary call does for a batch: no work is done yet."""
    bar = _bar.get()
    return None if bar is None or in_transformation() else bar


def advance(unit: str, count: int, total: int | None = None) -> None:
    """Tell of `count` more of what `unit` names. A new unit starts the bar again."""
    if (bar := _current_bar()) is None:
        return
    if bar.unit != f" {unit}":
        bar.unit, bar.total = f" {unit}", total
        bar.reset()
    bar.update(count)


def describe(text: Callable[[], str]) -> None:
    """Show how the work stands, beside the count."""
    if (bar := _current_bar()) is not None:
        bar.set_postfix_str(text())
