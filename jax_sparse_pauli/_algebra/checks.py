"""Checks of arguments and of sizes, shared by every layer."""

import numbers
import operator
from collections import Counter
from collections.abc import Hashable, Iterable, Set
from typing import Any

import jax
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


def _static_real(value: Any, name: str) -> float:
    if getattr(value, "shape", None) == () and not is_traced(value):
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a static real number, but is {value!r}.")
    return float(value)


def check_between(value: Any, name: str, low: float, high: float) -> float:
    """`value` as a float strictly between `low` and `high`."""
    if not low < (number := _static_real(value, name)) < high:
        raise ValueError(f"{name} must lie strictly between {low} and {high}, but is {value}.")
    return number


def check_at_least(value: Any, name: str, low: float) -> float:
    if not (number := _static_real(value, name)) >= low:
        raise ValueError(f"{name} must be {low} or more, but is {value}.")
    return number


def check_choice(value: Any, name: str, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def check_flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, but is {value!r}.")
    return bool(value)


def check_names(names: Any, argument: str, n_qubits: int | None = None) -> list[Hashable]:
    """`names` as a list that names each qubit once."""
    if (
        isinstance(names, str | Set)
        or not isinstance(names, Iterable)
        or getattr(names, "ndim", 1) == 0
    ):
        raise TypeError(f"{argument} must be a list that names the qubits in order, not {names!r}.")
    names = names.tolist() if hasattr(names, "tolist") else list(names)
    try:
        repeated = [name for name, count in Counter(names).items() if count > 1]
    except TypeError:
        raise TypeError(f"{argument} must hold hashable names, but is {names!r:.200}.") from None
    if repeated:
        raise ValueError(f"{argument} names {repeated[0]!r} twice. Give each qubit its own name.")
    if n_qubits is not None and len(names) != n_qubits:
        raise ValueError(
            f"The sum acts on {n_qubits:,} qubit{'s' * (n_qubits != 1)}, but {argument} names"
            f" {len(names)}. Name every qubit, idle ones included."
        )
    return names


def check_fits(n_bytes: int, gibibytes: int, what: str, remedy: str) -> None:
    if n_bytes > gibibytes << 30:
        raise ValueError(
            f"{what} would take 2^{n_bytes.bit_length() - 1} bytes or more, past the limit of"
            f" {gibibytes} GiB. {remedy}"
        )


def is_tangent(strings: Any) -> bool:
    """Whether this is what `jax.grad(..., allow_int=True)` leaves in place of a sum's strings."""
    return bool(getattr(strings, "dtype", None) == jax.dtypes.float0)


def require_strings(*parts: Any) -> None:
    if any(map(is_tangent, parts)):
        raise TypeError(
            "The gradient of a PauliSum holds no strings. Use its coeffs, or give it those of the"
            " sum with PauliSum(terms.x, terms.z, gradient.coeffs)."
        )
