"""A `RowOracle` as vmapped queries on packed rows."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._algebra import bits
from .._algebra.arrays import Array, epsilon, is_numeric, to_working
from .closure import snapshot
from .oracles import RowOracle
from .program import Program, trace
from .source import BLOCK_ENTRIES, Block, Source

_CHUNK_BYTES = 2**26


def _finish_row(answer: Any, n_qubits: int) -> tuple[Array, Array]:
    if not isinstance(answer, tuple | list) or len(answer) != 2:
        raise TypeError(
            f"rule must return a pair (columns, values), but returned a {type(answer).__name__}."
        )
    columns, values = jnp.asarray(answer[0]), _numeric(answer[1], "rule")
    if columns.dtype != bool:
        raise TypeError(
            f"rule must return columns of dtype bool, one bit for each qubit, but their dtype is"
            f" {columns.dtype}. For integer column numbers use HostOracle."
        )
    if columns.ndim != 2 or columns.shape[1] != n_qubits:
        raise ValueError(
            f"rule must return columns of shape (w, {n_qubits}), but their shape is"
            f" {columns.shape}."
        )
    if values.shape != columns.shape[:1]:
        raise ValueError(
            f"rule must return values of shape {columns.shape[:1]}, one for each column, but their"
            f" shape is {values.shape}."
        )
    if len(values) == 0:
        return jnp.zeros((1, n_qubits), bool), jnp.zeros(1, values.dtype)
    return columns, values


def _finish_entry(answer: Any, n_qubits: int) -> Array:
    value = _numeric(answer, "entry")
    if value.shape != ():
        raise ValueError(f"entry must return one number, but returned shape {value.shape}.")
    return value


def _numeric(values: Any, name: str) -> Array:
    dtype = getattr(values, "dtype", None)
    if values is None or isinstance(values, str) or (dtype is not None and not is_numeric(dtype)):
        raise TypeError(f"{name} must return numeric values, but returned {values!r}.")
    return jnp.asarray(values)


class Rule(NamedTuple):
    """The static part of a `RowOracle`. Its arrays are passed apart, as `inputs`."""

    program: Any
    n_qubits: int
    transposed: bool

    @property
    def width(self) -> int:
        return int(self.program.outputs[1].shape[0])

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.program.outputs[1].dtype)

    def query(self, inputs: Sequence[Array], rows: Array) -> tuple[Array, Array]:
        """The fields of a `Block`, with the values in the rule's own dtype."""

        def one(row: Array) -> tuple[Array, Array]:
            columns, values = self.program(inputs, bits.unpack(row, self.n_qubits))
            return bits.pack(columns) ^ row, values

        return jax.vmap(one)(rows)


def trace_rule(oracle: RowOracle) -> tuple[Rule, list[Array]]:
    """The oracle's rule, and its inputs: closed-over values first, then the leaves of `args`."""
    program, consts = trace(oracle.rule, _finish_row, 1, oracle.n_qubits, oracle.args)
    return Rule(program, oracle.n_qubits, oracle.by == "column"), [*consts, *own_leaves(oracle)]


def own_leaves(oracle: RowOracle) -> list[Array]:
    """The leaves of `args`, viewed anew for the reason that `with_own_arrays` gives."""
    leaves = jax.tree.leaves(oracle.args)
    return [np.asarray(leaf).view() if isinstance(leaf, np.ndarray) else leaf for leaf in leaves]


def needs_x64(oracle: RowOracle) -> bool:
    """Whether the rule's input is in double precision, or JAX is set to it anyway."""
    if jax.enable_x64.value:
        return True

    def precisions(dtypes: list[Any]) -> set[bool]:
        return {epsilon(d) < 1e-10 for d in dtypes if jnp.issubdtype(d, jnp.inexact)}

    leaves = jax.tree.leaves(oracle.args)
    if in_args := precisions([leaf.dtype for leaf in leaves if hasattr(leaf, "dtype")]):
        return True in in_args
    enclosed = precisions(snapshot(oracle.rule)[1])
    python_floats = any(isinstance(leaf, float | complex) for leaf in leaves)
    return False not in enclosed and (python_floats or True in enclosed)


_query = jax.jit(Rule.query, static_argnums=0)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _query_entries(
    rule: Rule, entry: Program | None, inputs: list[Array], x: Array, rows: Array
) -> Array:
    if entry is None:
        parts, values = rule.query(inputs, rows)
        return jnp.where(bits.equal(parts, x), to_working(values), 0).sum(axis=1)
    strings = [bits.unpack(words, rule.n_qubits) for words in (rows, rows ^ x)]
    return jax.vmap(functools.partial(entry, inputs))(*strings[:: -1 if rule.transposed else 1])[0]


class RuleSource(Source):
    def __init__(self, oracle: RowOracle) -> None:
        self._x64 = needs_x64(oracle)
        self._entry: Program | None = None
        with jax.enable_x64(self._x64):
            self._rule, self._inputs = trace_rule(oracle)
            self._entry_inputs = self._inputs
            dtypes = [self._rule.dtype]
            if oracle.entry is not None:
                n_qubits = oracle.n_qubits
                self._entry, consts = trace(oracle.entry, _finish_entry, 2, n_qubits, oracle.args)
                self._entry_inputs = [*consts, *own_leaves(oracle)]
                row_work = self._rule.program.work + n_qubits * self._rule.width
                self.entry_cost = min((self._entry.work + 2 * n_qubits) / row_work, 0.9)
                dtypes.append(self._entry.outputs[0].dtype)
        super().__init__(oracle.n_qubits, max(dtypes, key=epsilon))
        self.transposed = self._rule.transposed

    def _chunks(
        self, rows: np.ndarray, most: int, evaluate: Callable[[np.ndarray], Any]
    ) -> Iterator[tuple[np.ndarray, Any]]:
        """Each chunk of at most `most` rows with its answer, while the next is being computed.

        Every new shape compiles, so multiples of n + 1 are cut into (n + 1)·2^j rows.
        """
        unit = self.n_qubits + 1
        unit = unit if len(rows) % unit == 0 and unit <= most else 1
        most = unit << max(most // unit, 1).bit_length() - 1
        pending = None
        while len(rows):
            size = len(rows) if unit == 1 else unit << (len(rows) // unit).bit_length() - 1
            chunk, rows = rows[: min(size, most)], rows[min(size, most) :]
            with jax.enable_x64(self._x64):
                launched = chunk, evaluate(chunk)
            if pending:
                yield pending
            pending = launched
        if pending:
            yield pending

    def _most_rows(self) -> int:
        entries = min(_CHUNK_BYTES // self.n_qubits, 4 * BLOCK_ENTRIES)
        return entries // self._rule.width

    def _rows(self, rows: np.ndarray) -> Iterator[Block]:
        evaluate = functools.partial(_query, self._rule, self._inputs)
        for chunk, (x, values) in self._chunks(rows, self._most_rows(), evaluate):
            yield Block(np.asarray(x), self.checked_table(np.asarray(values), chunk))

    def _entries(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        most = self._most_rows()
        if self._entry is not None:
            most = _CHUNK_BYTES // max(self._rule.width, self.n_qubits) // 16

        def read(part: np.ndarray) -> np.ndarray:
            evaluate = functools.partial(
                _query_entries, self._rule, self._entry, self._entry_inputs, part
            )
            return np.concatenate([values for _, values in self._chunks(rows, most, evaluate)])

        return self.checked_table(np.stack([read(part) for part in x]).T, rows).T
