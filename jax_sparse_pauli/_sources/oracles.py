"""The ways for a user to give a matrix by a rule."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, Literal

import jax

from .._algebra.checks import check_choice, check_count, check_flag


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class _Static:
    """A function or a string among the leaves of `args`, which JAX could not trace."""

    value: Any


def _wrapped(args: tuple[Any, ...]) -> tuple[Any, ...]:
    def is_static(leaf: Any) -> bool:
        return callable(leaf) or isinstance(leaf, str)

    if not any(map(is_static, jax.tree.leaves(args))):
        return args
    return jax.tree.map(lambda leaf: _Static(leaf) if is_static(leaf) else leaf, args)


def _unwrapped(args: Sequence[Any]) -> tuple[Any, ...]:
    def is_wrapped(node: Any) -> bool:
        return isinstance(node, _Static)

    if not any(map(is_wrapped, jax.tree.leaves(args, is_wrapped))):
        return tuple(args)
    return jax.tree.map(lambda n: n.value if is_wrapped(n) else n, tuple(args), is_leaf=is_wrapped)


def _check_args(oracle: RowOracle | DiagonalOracle) -> None:
    if not isinstance(oracle.args, tuple | list):
        raise TypeError(
            f"args must be a tuple, but has type {type(oracle.args).__name__}. Write args=(value,)."
        )
    object.__setattr__(oracle, "args", tuple(oracle.args))


def _check_rules(oracle: RowOracle | HostOracle) -> None:
    for name, rule in [("rule", oracle.rule), ("entry", oracle.entry)]:
        if not callable(rule) and (name == "rule" or rule is not None):
            raise TypeError(f"{name} must be a function, but has type {type(rule).__name__}.")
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
        flips: if true, `rule` returns `(sites, values)`. `sites` is `int[w, d]`, and an entry's
            column is the row with those sites flipped. -1 is padding, and a site named twice flips
            twice. An entry then costs d numbers and not n.

    An ordinary call runs the rules in 64 bits. A traced call runs them in JAX's precision.

    Raises:
        TypeError: if a rule is no function, or `args` is no tuple.
        ValueError: if `n_qubits` is not positive, or `by` is neither "row" nor "column".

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
    flips: bool = False

    def __post_init__(self) -> None:
        _check_rules(self)
        _check_args(self)
        object.__setattr__(self, "flips", check_flag(self.flips, "flips"))

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        return _wrapped(self.args), (self.rule, self.n_qubits, self.entry, self.by, self.flips)

    @classmethod
    def tree_unflatten(cls, static: tuple[Any, ...], args: Sequence[Any]) -> RowOracle:
        rule, n_qubits, entry, by, flips = static
        return cls(rule, n_qubits, _unwrapped(args), entry=entry, by=by, flips=flips)


@jax.tree_util.register_pytree_node_class
@dataclasses.dataclass(frozen=True, eq=False)
class DiagonalOracle:
    """The diagonal matrix of a function of n bits. It is a pytree whose leaves are `args`.

    Args:
        cost: `cost(x, *args)` returns one number, where `x` is an array of the n integers 0 and 1.
            `x[j]` belongs to qubit j, on which Z is `1 - 2 * x[j]`.
        n_qubits: n, for a 2^n × 2^n matrix.
        args: a tuple, passed on to `cost`.
        host: if false, `cost` is traced and vmapped. If true it may be any Python, and gets a NumPy
            array, but cannot be used under a JAX transformation.

    Raises:
        TypeError: if `cost` is no function, or `args` is no tuple.
        ValueError: if `n_qubits` is not positive.

    >>> from jax_sparse_pauli import decompose
    >>> decompose(DiagonalOracle(lambda x: x[0] != x[2], 3, host=True)).terms.to_dict()
    {'III': (0.5+0j), 'ZIZ': (-0.5+0j)}
    """

    cost: Callable[..., Any]
    n_qubits: int
    args: tuple[Any, ...] = ()
    _: dataclasses.KW_ONLY
    host: bool = False

    def __post_init__(self) -> None:
        if not callable(self.cost):
            raise TypeError(f"cost must be a function, but has type {type(self.cost).__name__}.")
        _check_args(self)
        object.__setattr__(self, "n_qubits", check_count(self.n_qubits, "n_qubits"))
        object.__setattr__(self, "host", check_flag(self.host, "host"))

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        return _wrapped(self.args), (self.cost, self.n_qubits, self.host)

    @classmethod
    def tree_unflatten(cls, static: tuple[Any, ...], args: Sequence[Any]) -> DiagonalOracle:
        cost, n_qubits, host = static
        return cls(cost, n_qubits, _unwrapped(args), host=host)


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

    Raises:
        TypeError: if a rule is no function.
        ValueError: if `n_qubits` is not positive, or `by` is neither "row" nor "column".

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
