"""The numbers that Python functions return."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from .._algebra.arrays import as_numbers, coarsest, is_numeric, to_working
from .._algebra.foreign import ForeignValueError


def _dtype_of(value: Any) -> np.dtype:
    if hasattr(value, "dtype") and is_numeric(value.dtype):
        return np.dtype(value.dtype)
    return np.dtype(int if isinstance(value, int) else float)


def _is_number(value: Any) -> bool:
    if isinstance(value, int):
        return abs(value) <= sys.float_info.max
    convertible = hasattr(value, "__float__") or hasattr(value, "__complex__")
    return convertible and not isinstance(value, str) and not np.ndim(value)


def as_values(values: list[Any], complaint: Callable[[int], str]) -> tuple[np.ndarray, np.dtype]:
    """Doubles, and the dtype whose rounding they carry. `complaint` words the error for an item."""
    kinds = set(map(type, values))
    try:
        if float in kinds and kinds <= {float, int, np.float64}:
            return np.fromiter(values, float, len(values)), np.dtype(float)
        array = np.asarray(as_numbers(values, "values"))
        if array.ndim != 1:
            raise ValueError
    except ForeignValueError:
        raise
    except (TypeError, ValueError, OverflowError):
        place = next(place for place, value in enumerate(values) if not _is_number(value))
        raise TypeError(complaint(place)) from None
    # One single-precision value among doubles still brings its rounding with it.
    examples = (
        values[:1]
        if len(kinds) == 1
        else dict(zip(map(type, values), values, strict=True)).values()
    )
    return np.asarray(to_working(array)), coarsest(np.dtype(int), *map(_dtype_of, examples))
