"""Checks of scalar arguments, shared by every layer."""

import numbers
import operator
from typing import Any

import numpy as np

from .arrays import is_traced


def check_count(value: Any, name: str, minimum: int = 1) -> int:
    try:
        if isinstance(value, bool):
            raise TypeError
        count = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be a static integer, but is {value!r}.") from None
    if count < minimum:
        raise ValueError(f"{name} must be at least {minimum}, but is {count}.")
    return count


def check_between(value: Any, name: str, low: float, high: float) -> float:
    """`value` as a float strictly between `low` and `high`."""
    if getattr(value, "shape", None) == () and not is_traced(value):
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a static real number, but is {value!r}.")
    if not low < float(value) < high:
        raise ValueError(f"{name} must lie strictly between {low} and {high}, but is {value}.")
    return float(value)


def check_choice(value: Any, name: str, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def check_flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, but is {value!r}.")
    return bool(value)
