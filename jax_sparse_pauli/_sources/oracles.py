"""The two ways for a user to give a matrix by a rule."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, Literal

import jax

from .._algebra.checks import check_choice, check_count


def _check_rules(oracle: RowOracle | HostOracle) -> None:
    for name, rule in [("rule", oracle.rule), ("entry", oracle.entry)]:
        if not callable(rule) and (name == "rule" or rule is not None):
            raise TypeError(f"{name} must be a function, but is a {type(rule).__name__}.")
    check_choice(oracle.by, "by", ("row", "column"))
    object.__setattr__(oracle, "n_qubits", check_count(oracle.n_qubits, "n_qubits"))


@jax.tree_util.register_pytree_node_class
@dataclasses.dataclass(frozen=True, eq=False)
class RowOracle:
    """A matrix given by a JAX function of the row. It is a pytree whose leaves are `args`.

    Args:
        rule: `rule(row, *args) -> (columns, values)`, which takes `bool[n]`, most significant bit
            first, and returns `bool[w, n]` and `[w]`. It is traced and vmapped. Entries may come
            in any order, zero values are padding, and entries that repeat a column add up.
        n_qubits: n, for a 2^n × 2^n matrix.
        args: a tuple of arrays or pytrees, passed on to `rule` and `entry`.
        entry: `entry(row, column, *args) -> value`, an optional cheaper rule for one entry.
        by: "column" if `rule` takes a column and returns its rows. `entry` is unaffected.

    >>> import jax.numpy as jnp
    >>> from jax_sparse_pauli import decompose
    >>> def flip_first(row, strength):
    ...     return row.at[0].set(~row[0])[None], jnp.full(1, strength)
    >>> decompose(RowOracle(flip_first, 12, args=(0.5,))).terms.to_dict()
    {'XIIIIIIIIIII': (0.5+0j)}
    """

    rule: Callable[..., Any]
    n_qubits: int
    args: tuple[Any, ...] = ()
    _: dataclasses.KW_ONLY
    entry: Callable[..., Any] | None = None
    by: Literal["row", "column"] = "row"

    def __post_init__(self) -> None:
        _check_rules(self)
        if not isinstance(self.args, tuple | list):
            raise TypeError(
                f"args must be a tuple, but is a {type(self.args).__name__}. Write args=(value,)."
            )
        object.__setattr__(self, "args", tuple(self.args))

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        return self.args, (self.rule, self.n_qubits, self.entry, self.by)

    @classmethod
    def tree_unflatten(cls, static: tuple[Any, ...], args: Sequence[Any]) -> RowOracle:
        rule, n_qubits, entry, by = static
        return cls(rule, n_qubits, tuple(args), entry=entry, by=by)


@dataclasses.dataclass(frozen=True, eq=False)
class HostOracle:
    """A matrix given by any Python function of the row number. It cannot be traced.

    Args:
        rule: `rule(row: int)` returns or yields `(column, value)` pairs, or returns a dict of
            them. Zero values are ignored, and entries that repeat a column add up.
        n_qubits: n, for a 2^n × 2^n matrix.
        entry: `entry(row: int, column: int) -> value`, an optional cheaper rule for one entry.
        by: "column" if `rule` takes a column and returns its rows. `entry` is unaffected.
        batched: if true, `rule` takes a list of rows and `entry` a list of rows and one of
            columns, and each returns a list with one answer for each.

    >>> from jax_sparse_pauli import decompose
    >>> decompose(HostOracle(lambda row: [(row, (-1) ** (row & 1))], 12)).terms.to_dict()
    {'IIIIIIIIIIIZ': (1+0j)}
    """

    rule: Callable[..., Any]
    n_qubits: int
    _: dataclasses.KW_ONLY
    entry: Callable[..., Any] | None = None
    by: Literal["row", "column"] = "row"
    batched: bool = False

    def __post_init__(self) -> None:
        _check_rules(self)
