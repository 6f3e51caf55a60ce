"""A NetKet discrete operator as a source, in the basis order of its `to_dense()`."""

import sys
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from .._algebra.arrays import Array, coarsest, epsilon
from .._algebra.optional import is_instance
from .fit import Fit, Placement
from .host import HostSource, ragged_block
from .netket_space import Space
from .source import Block

_MOST_SITE_VALUES = 2**24
"""NetKet spells out every connected state, so a call returns rows × width × n values."""
_MOST_FLATTENED_ROWS = 2**12
_MOST_PADDED_ROWS = 2**8
"""Lower, because every call is filled up to one shape, so that JAX compiles only once."""
_EMBEDDING = "Give any EmbedOperator a JAX operator, as from operator.to_jax_operator()."

_Entries: TypeAlias = tuple[Array, Array, Array]
"""The number of nonzero entries in each row, then their states and values, row after row."""


def is_netket(value: Any) -> bool:
    return _is(value, "AbstractOperator")


def _is(value: Any, *names: str) -> bool:
    return is_instance(value, "netket.operator", *names)


class NetKetSource(HostSource):
    """Site j comes j-th, and its level is the position of its value among the local states."""

    def __init__(self, operator: Any, fit: Fit) -> None:
        operator, transposed, self._conjugated = _without_wrappers(operator)
        self._space = Space(operator.hilbert, fit)
        self.placement = Placement.of_sites(self._space.sites)
        self._x64 = jax.enable_x64.value or epsilon(np.dtype(operator.dtype)) < 1e-10
        # An operator builds its tables when first flattened, and keeps them in that precision.
        with jax.enable_x64(self._x64):
            self._operator = operator = _without_overflow(operator)
        super().__init__(self.placement.n_qubits, operator.dtype, self._width(), transposed)
        # Numba operators inherit a get_conn_padded that fails when JAX has several devices. It
        # only wraps get_conn_flattened, which is also what their to_dense() calls.
        inherited = sys.modules["netket.operator"].DiscreteOperator.get_conn_padded
        self._pads_itself = type(operator).get_conn_padded is not inherited
        most = _MOST_PADDED_ROWS if self._pads_itself else _MOST_FLATTENED_ROWS
        most = min(most, 1 << self.n_qubits)
        self._step = min(max(_MOST_SITE_VALUES // (self.width * self.n_qubits), 1), most)

    def _width(self) -> int:
        try:
            with jax.enable_x64(self._x64):
                return int(self._operator.max_conn_size)
        except NotImplementedError:
            return self._operator.hilbert.size**2

    def rows(self, rows: Array) -> Block:
        pieces = map(self._listed, np.split(rows, range(self._step, len(rows), self._step)))
        return ragged_block(rows, *map(np.concatenate, zip(*pieces, strict=True)))

    def _listed(self, rows: Array) -> _Entries:
        states, frozen = self._space.states(rows)
        lengths, connected, values = self._connected(states)
        self.dtype = coarsest(self.dtype, values.dtype)
        first = np.repeat(np.arange(len(rows)), lengths)
        x, kept = self._space.moves(states, frozen, first, connected)
        # Zeros are padding.
        values = np.where(kept, values.conj() if self._conjugated else values, 0)
        return lengths, x ^ rows.take(first, axis=0), values

    def _connected(self, states: np.ndarray) -> _Entries:
        try:
            with jax.enable_x64(self._x64):
                return self._padded(states) if self._pads_itself else self._flattened(states)
        except NotImplementedError as error:
            raise TypeError(
                f"NetKet cannot list the entries of this {type(self._operator).__name__}. Convert"
                " it with to_jax_operator(), or implement get_conn_padded."
            ) from error

    def _padded(self, states: np.ndarray) -> _Entries:
        filled: Array = np.pad(states, [(0, self._step - len(states)), (0, 0)], mode="edge")
        # Some JAX operators update the states with `.at`, and Numba ones cannot read a JAX array.
        filled = jnp.asarray(filled) if _is(self._operator, "DiscreteJaxOperator") else filled
        connected, values = (
            np.asarray(part)[: len(states)] for part in self._operator.get_conn_padded(filled)
        )
        # The states beside zero values are padding, and need not be valid.
        kept = values != 0
        return kept.sum(axis=1), connected[kept], values[kept]

    def _flattened(self, states: np.ndarray) -> _Entries:
        ends = np.empty(len(states), np.int32)
        connected, values = map(np.asarray, self._operator.get_conn_flattened(states, ends))
        kept = values[: ends[-1]].nonzero()[0]
        return np.diff(kept.searchsorted(ends), prepend=0), connected[kept], values[kept]


def _without_wrappers(operator: Any) -> tuple[Any, bool, bool]:
    """The operator under any lazy `.T` and `.H`, and whether to transpose and to conjugate it."""
    name, transposed, conjugated = type(operator).__name__, False, False
    while _is(operator, "Transpose", "Adjoint"):
        transposed, conjugated = not transposed, conjugated != _is(operator, "Adjoint")
        operator = operator.parent
    if _is(operator, "Squared"):
        operator = operator.collect()
    # NetKet itself cannot list the entries of a Numba operator that it embeds.
    if _is(operator, "EmbedOperator") and not _is(operator, "DiscreteJaxOperator"):
        raise TypeError(f"NetKet cannot list the entries of this {name}. {_EMBEDDING}")
    if not _is(operator, "DiscreteOperator"):
        raise TypeError(
            f"A NetKet source must be a discrete operator, which can list the entries of a row, but"
            f" this {name} is not. {_EMBEDDING}"
        )
    return operator, transposed, conjugated


def _without_overflow(operator: Any) -> Any:
    """BoseHubbardJax multiplies occupations in the narrowest integers that hold one of them."""

    def overflows(part: Any) -> bool:
        if not _is(part, "BoseHubbardJax"):
            return False
        top = part.hilbert.n_max
        return top**2 > np.iinfo(part.hilbert.states_to_local_indices(np.array([top])).dtype).max

    if overflows(operator):
        return operator.to_numba_operator()
    if any(map(overflows, jax.tree.leaves(operator, is_leaf=overflows))):
        raise ValueError(
            f"This {type(operator).__name__} holds a BoseHubbardJax, whose interaction NetKet gets"
            " wrong at this n_max by integer overflow. Build that part from the operators in"
            " netket.operator.boson."
        )
    return operator
