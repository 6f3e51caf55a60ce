"""From a `RowOracle` to a source: its rules are traced in the precision that they need."""

import contextlib
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from .._algebra.arrays import (
    coarsest,
    epsilon,
    for_jax,
    in_transformation,
)
from .answers import finish_entry, finish_flips, finish_row
from .closure import arrays_in_reach
from .jax_rule import RuleSource
from .oracles import RowOracle
from .program import array_leaves, other_leaves, program_of, trace

_NO_MESH = jax.sharding.AbstractMesh((), ())
_SWITCHED = (
    "The rule ran with jax_enable_x64 on, because its input is in double precision. Make the rule"
    " work in both settings, or pass its numbers as float32 arrays."
)


def trace_rules(oracle: RowOracle, mesh: Mesh | None, batched: bool = False) -> RuleSource:
    """Under a transformation precision is JAX's. An ordinary call turns on 64 bits if needed.

    If `batched`, the arrays in `args` keep a leading axis that the rules do not see.
    """
    n_qubits, entry, entry_cost = oracle.n_qubits, None, math.inf
    switched = not (jax.enable_x64.value or in_transformation()) and needs_x64(oracle)
    x64 = jax.enable_x64.value or switched
    # A trace records the mesh around it, and this one is to run under another.
    with (
        jax.enable_x64(x64),
        jax.sharding.use_abstract_mesh(_NO_MESH) if mesh else contextlib.nullcontext(),
    ):
        args = jax.tree.map(_member, oracle).args if batched else oracle.args
        try:
            row = trace(
                oracle.rule, finish_flips if oracle.flips else finish_row, 1, n_qubits, args
            )
        except TypeError as error:
            if switched and "64" in str(error):
                error.add_note(_SWITCHED)
            raise
        if oracle.entry is not None:
            entry = trace(oracle.entry, finish_entry, 2, n_qubits, args)
    program = program_of(row)
    named, values = program.outputs
    dtypes = [values.dtype]
    if entry is not None:
        works = program_of(entry).work + 2 * n_qubits, program.work + named.size
        # An entry rule is always worth using for a lone slice.
        entry_cost = min(works[0] / works[1], 0.9)
        dtypes.append(program_of(entry).outputs[0].dtype)
    return RuleSource(
        row=row,
        entry=entry,
        args=list(map(for_jax, array_leaves(oracle.args))),
        n_qubits=n_qubits,
        dtype=coarsest(*dtypes),
        width=values.size,
        transposed=oracle.by == "column",
        is_complex=any(dtype.kind == "c" for dtype in dtypes),
        fixed_layout=program.fixed_layout,
        names_flips=oracle.flips,
        work=program.work,
        has_effects=any(program_of(rule).has_effects for rule in (row, entry or row)),
        entry_cost=entry_cost,
        mesh=mesh,
        x64=x64,
    )


def _member(array: Any) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(array.shape[1:], jax.typeof(for_jax(array)).dtype)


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
    """Whether the rule's input takes 64 bits."""
    leaves = array_leaves(oracle.args)
    if True in _doubles(leaves):
        return True
    enclosed = arrays_in_reach((oracle.rule, other_leaves(oracle.args)))
    if any(map(_too_wide_for_32_bits, [*leaves, *enclosed])):
        return True
    python_floats = {True for leaf in leaves if isinstance(leaf, float | complex)}
    return _doubles([*leaves, *enclosed]) | python_floats == {True}
