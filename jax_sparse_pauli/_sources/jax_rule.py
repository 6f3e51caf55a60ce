"""A `RowOracle` as vmapped queries on packed rows."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._algebra import bits
from .._algebra.arrays import Array, epsilon, for_jax, is_numeric, to_working
from .closure import snapshot
from .oracles import RowOracle
from .program import Program, trace
from .source import BLOCK_ENTRIES, Block, Source

_CHUNK_BYTES = 2**26
_SWITCHED = (
    "The rule ran with jax_enable_x64 on, because its input is in double precision. Make the rule"
    " work in both settings, or pass its numbers as float32 arrays."
)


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


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class BoundRule:
    """A rule with its inputs: closed-over values first, then the leaves of `args`."""

    rule: Rule = dataclasses.field(metadata={"static": True})
    inputs: list[Array]

    @property
    def n_qubits(self) -> int:
        return self.rule.n_qubits


def trace_rule(oracle: RowOracle) -> BoundRule:
    program, consts = trace(oracle.rule, _finish_row, 1, oracle.n_qubits, oracle.args)
    rule = Rule(program, oracle.n_qubits, oracle.by == "column")
    return BoundRule(rule, [*consts, *_leaves(oracle)])


def _leaves(oracle: RowOracle) -> list[Array]:
    return list(map(for_jax, jax.tree.leaves(oracle.args)))


def _too_wide_for_32_bits(value: Any) -> bool:
    if isinstance(value, int):
        return abs(value) >= 2**31
    wide = isinstance(value, np.ndarray | np.generic) and value.dtype in (np.int64, np.uint64)
    return wide and bool(value.max(initial=0) >= 2**31 or value.min(initial=0) < -(2**31))


def _doubles(values: list[Any]) -> set[bool]:
    """Whether each floating-point array among `values` is in double precision."""
    dtypes = [value.dtype for value in values if hasattr(value, "dtype")]
    return {epsilon(dtype) < 1e-10 for dtype in dtypes if jnp.issubdtype(dtype, jnp.inexact)}


def needs_x64(oracle: RowOracle) -> bool:
    """Whether the rule's input takes 64 bits, or JAX is set to them anyway."""
    leaves = jax.tree.leaves(oracle.args)
    if jax.enable_x64.value or True in _doubles(leaves):
        return True
    enclosed = snapshot(oracle.rule)[1]
    if any(map(_too_wide_for_32_bits, [*leaves, *enclosed])):
        return True
    python_floats = {True for leaf in leaves if isinstance(leaf, float | complex)}
    return _doubles([*leaves, *enclosed]) | python_floats == {True}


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
        switched = self._x64 and not jax.enable_x64.value
        self._entry: Program | None = None
        with jax.enable_x64(self._x64):
            try:
                bound = trace_rule(oracle)
            except TypeError as error:
                if switched and "64" in str(error):
                    error.add_note(_SWITCHED)
                raise
            self._rule, self._inputs = bound.rule, bound.inputs
            self._entry_inputs = self._inputs
            dtypes = [self._rule.dtype]
            if oracle.entry is not None:
                n_qubits = oracle.n_qubits
                self._entry, consts = trace(oracle.entry, _finish_entry, 2, n_qubits, oracle.args)
                self._entry_inputs = [*consts, *_leaves(oracle)]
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
