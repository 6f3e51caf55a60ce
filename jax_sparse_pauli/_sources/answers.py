"""The shapes and types of what a JAX rule returns. Each is the same in every row."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Int32, Shaped

from .._algebra.arrays import Array, is_numeric

_MOST_SITE = 2**31 - 1
_FOR_A_PLAIN_RULE = (
    "A RowOracle's rule is traced by JAX, and gets the row as an array of bits. For plain Python"
    " that takes a row number and returns or yields (column, value) pairs, use HostOracle."
)
_FOR_A_PLAIN_COST = "This cost is traced by JAX. For plain Python, pass host=True."


@contextlib.contextmanager
def advising(rule: Callable[..., Any]) -> Iterator[None]:
    """Around the trace of a user's rule, which fails in many ways if it is plain Python."""
    try:
        yield
    except Exception as error:
        is_cost = getattr(rule, "func", None) is diagonal_rule
        error.add_note(_FOR_A_PLAIN_COST if is_cost else _FOR_A_PLAIN_RULE)
        raise


def _pair(answer: Any, name: str) -> tuple[Array, Array]:
    if not isinstance(answer, tuple | list) or len(answer) != 2:
        raise TypeError(
            f"rule must return a pair ({name}, values), but returned type {type(answer).__name__}."
            f" {_FOR_A_PLAIN_RULE}"
        )
    try:
        strings = jnp.asarray(answer[0])
    except (TypeError, ValueError) as error:  # It may be the first of two (column, value) pairs.
        raise TypeError(
            f"rule must return {name} that form an array. {_FOR_A_PLAIN_RULE}"
        ) from error
    return strings, _numeric(answer[1], "rule")


def _with_values(strings: Array, values: Array) -> tuple[Array, Array]:
    if values.shape != strings.shape[:1]:
        raise ValueError(
            f"rule must return values of shape {strings.shape[:1]}, one for each column, but their"
            f" shape is {values.shape}."
        )
    if len(values) == 0:
        return jnp.zeros((1, strings.shape[1]), strings.dtype), jnp.zeros(1, values.dtype)
    return strings, values


def finish_row(answer: Any, n_qubits: int) -> tuple[Bool[Array, "w n"], Shaped[Array, " w"]]:
    columns, values = _pair(answer, "columns")
    if columns.dtype != bool:
        raise TypeError(
            f"rule must return columns of dtype bool, one bit for each qubit, but their dtype is"
            f" {columns.dtype}. For integer column numbers use HostOracle, and for the sites that"
            " an entry flips pass flips=True."
        )
    if columns.ndim != 2 or columns.shape[1] != n_qubits:
        raise ValueError(
            f"rule must return columns of shape (w, {n_qubits}), but their shape is"
            f" {columns.shape}."
        )
    return _with_values(columns, values)


def finish_flips(answer: Any, n_qubits: int) -> tuple[Int32[Array, "w d"], Shaped[Array, " w"]]:
    sites, values = _pair(answer, "sites")
    if sites.size and not jnp.issubdtype(sites.dtype, jnp.integer):
        remedy = "For columns of bits drop flips=True" if sites.dtype == bool else "Convert them"
        raise TypeError(
            f"With flips=True each flipped site must be an integer, but in every row the rule"
            f" returns sites of dtype {sites.dtype}. {remedy}."
        )
    if sites.ndim != 2:
        raise ValueError(
            f"With flips=True the rule must return sites of shape (w, d), padded with -1, but their"
            f" shape is {sites.shape}."
        )
    if sites.size and jnp.iinfo(sites.dtype).max > _MOST_SITE:
        # A site that is far out of range must not wrap into it.
        sites = jnp.clip(sites, max(-_MOST_SITE, jnp.iinfo(sites.dtype).min), _MOST_SITE)
    sites = sites.astype(np.int32) if sites.shape[1] else jnp.full((len(sites), 1), -1, np.int32)
    return _with_values(sites, values)


def finish_entry(answer: Any, n_qubits: int, name: str = "entry") -> Shaped[Array, ""]:
    value = _numeric(answer, name)
    if value.shape != ():
        raise ValueError(
            f"{name} must return one number, but returned shape {value.shape} for every row."
        )
    return value


def _numeric(values: Any, name: str) -> Array:
    dtype = getattr(values, "dtype", None)
    if values is None or isinstance(values, str) or (dtype is not None and not is_numeric(dtype)):
        raise TypeError(
            f"{name} must return numeric values, but returned {values!r} for every row."
        )
    return jnp.asarray(values)


def diagonal_rule(
    cost: Callable[..., Any], row: Bool[Array, " n"], *args: Any
) -> tuple[Int32[Array, "1 1"], Shaped[Array, "1"]]:
    """A cost as a rule with `flips=True`."""
    value = cost(row.astype(int), *args)
    return jnp.full((1, 1), -1, np.int32), finish_entry(value, len(row), "cost")[None]
