"""From a `RowOracle` to a source: its rules are traced, in 64 bits if the call is ordinary."""

import contextlib
import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh
from jax.tree_util import Partial

from .._algebra.action import entry_rule, row_rule
from .._algebra.arrays import Array, coarsest, for_jax, in_transformation, is_integral, is_numeric
from .._backend.primitives import replaced
from .answers import advising, finish_entry, finish_flips, finish_row
from .closure import in_reach
from .jax_rule import RuleSource
from .oracles import RowOracle
from .overflow import guarded
from .precision import asks_for_double, has_wide_integer, has_widened_copy
from .program import Traced, trace

_OWN_RULES = {id(rule): jax.jit(rule, inline=True) for rule in (row_rule, entry_rule)}
"""These see nothing that can change, so JAX may remember their traces."""
_NO_MESH = jax.sharding.AbstractMesh((), ())
_NEEDS_64_BITS = (
    "The rule ran with jax_enable_x64 on, because its input has an integer past 32 bits. Make the"
    " rule work in both settings."
)


def _is_array(leaf: Any) -> bool:
    if isinstance(leaf, np.ndarray | np.generic):
        return is_numeric(leaf.dtype)
    return isinstance(leaf, jax.Array | int | float | complex)


@contextlib.contextmanager
def _settings(x64: bool, mesh: Mesh | None) -> Iterator[None]:
    with (
        jax.enable_x64(x64),
        jax.disable_jit(False),
        jax.transfer_guard("allow"),
        # By default a GPU may round the factors of a matrix product to 10 bits.
        jax.default_matmul_precision(jax.default_matmul_precision.value or "highest"),
        # A trace records the mesh around it, and this one is to run under another.
        jax.sharding.use_abstract_mesh(_NO_MESH) if mesh else contextlib.nullcontext(),
    ):
        yield


class _Rules:
    """An oracle's rules, as functions of the arrays in `args` and of bit strings."""

    def __init__(self, oracle: RowOracle, mesh: Mesh | None, batched: bool) -> None:
        self._oracle, self._mesh, self._batched = oracle, mesh, batched
        self._leaves, self._tree = jax.tree.flatten(oracle.args)
        self._places = [place for place, leaf in enumerate(self._leaves) if _is_array(leaf)]
        self.arrays = [for_jax(self._leaves[place]) for place in self._places]
        others = [leaf for leaf in self._leaves if not _is_array(leaf)]
        self._reach = in_reach(oracle.rule, oracle.entry, *others)

    def _trace_one(
        self, rule: Callable[..., Any], finish: Callable[[Any, int], Any], n_strings: int
    ) -> Traced:
        def call(arrays: list[Array], strings: list[Array]) -> Any:
            args = jax.tree.unflatten(self._tree, replaced(self._leaves, self._places, arrays))
            own = _OWN_RULES.get(id(rule))
            with contextlib.nullcontext() if own else advising(rule):
                answer = (own or rule)(*strings, *args)
            return finish(answer, self._oracle.n_qubits)

        types = [
            jax.ShapeDtypeStruct(aval.shape[self._batched :], aval.dtype, weak_type=aval.weak_type)
            for aval in map(jax.typeof, self.arrays)
        ]
        strings = [jax.ShapeDtypeStruct((self._oracle.n_qubits,), bool)] * n_strings
        return trace(call, (types, strings), n_strings, self._reach)

    def trace(self, x64: bool) -> list[Traced]:
        """The row rule, and the entry rule if there is one."""
        oracle = self._oracle
        with _settings(x64, self._mesh):
            row = self._trace_one(oracle.rule, finish_flips if oracle.flips else finish_row, 1)
            if oracle.entry is None:
                return [row]
            return [row, self._trace_one(oracle.entry, finish_entry, 2)]

    def _asks_for_64_bits(self) -> bool:
        return self._has_wide_integer() or asks_for_double(self.arrays, self._reach)

    def _has_wide_integer(self) -> bool:
        enclosed = [value for value in self._reach if not isinstance(value, int)]
        return has_wide_integer(self.arrays + enclosed)

    def try_64_bits(self) -> list[Traced] | None:
        """The trace in 64 bits, unless it fails or would be that of another matrix."""
        try:
            with warnings.catch_warnings():
                if not self._asks_for_64_bits():
                    # JAX would cut our 64 bits to the array's 32, and blame the user for it.
                    warnings.filterwarnings("error", "scatter inputs have incompatible types")
                traced = self.trace(True)
        except Exception as error:
            if not self._has_wide_integer():
                return None
            if "64" in str(error):
                error.add_note(_NEEDS_64_BITS)
            raise
        if not any(program.is_tied_to_setting for program, _ in traced):
            return traced
        wide = any(has_wide_integer(consts) for _, consts in traced)
        return traced if wide or self._asks_for_64_bits() else None

    def has_single_rounding(self, traced: list[Traced]) -> bool:
        """Whether a narrow float feeds values that are doubles only through our own setting."""
        narrow = any(
            program.has_narrow_float or has_widened_copy(consts + program.arrays, self._reach)
            for program, consts in traced
        )
        return narrow and not self._asks_for_64_bits()


def trace_rules(oracle: RowOracle, mesh: Mesh | None, batched: bool = False) -> RuleSource:
    """The oracle as a source. If `batched`, `args` has a leading axis that the rules do not see."""
    rules = _Rules(oracle, mesh, batched)
    ordinary, x64 = not in_transformation(), jax.enable_x64.value
    widened = rules.try_64_bits() if ordinary and not x64 else None
    traced, x64 = (widened, True) if widened else (rules.trace(x64), x64)
    programs = [program for program, _ in traced]

    dtype = coarsest(*(program.outputs[-1].dtype for program in programs))
    if widened and not is_integral(dtype) and rules.has_single_rounding(traced):
        dtype = coarsest(dtype, np.dtype(np.complex64 if dtype.kind == "c" else np.float32))

    with _settings(jax.enable_x64.value, mesh):
        watched = guarded(traced, rules.arrays, x64) if ordinary else None
    functions = watched or [Partial(program, consts) for program, consts in traced]

    row, entry = programs[0], None if oracle.entry is None else programs[1]
    named, values = row.outputs
    entry_cost = math.inf
    if entry is not None:
        # An entry rule is always worth using for a lone slice.
        entry_cost = min((entry.work + 2 * oracle.n_qubits) / (row.whole_work + named.size), 0.9)
    return RuleSource(
        row=functions[0],
        entry=functions[1] if entry else None,
        args=rules.arrays,
        n_qubits=oracle.n_qubits,
        dtype=dtype,
        width=values.size,
        transposed=oracle.by == "column",
        is_complex=any(program.outputs[-1].dtype.kind == "c" for program in programs),
        fixed_layout=row.fixed_layout,
        names_flips=oracle.flips,
        work=row.work,
        has_effects=any(program.has_effects for program in programs),
        entry_cost=entry_cost,
        mesh=mesh,
        x64=x64 or bool(watched),
    )
