"""Derivatives of coefficients that were decoded from a rule.

The derivative of P's coefficient is tr(P dM) / 2^n. The strings of dM are found by decoding it
along a random direction. On that support the coefficients are a linear map of the rule's values,
which JAX can differentiate and transpose.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from ..._algebra.arrays import Array, Flag, is_complex, to_working
from ..._algebra.keys import random_words
from ..._algebra.tables import joined
from ..._runtime.primitives import replaced, shielded
from ..._sources.jax_rule import RuleSource
from ..outcome import Goal, Packed, Status
from ..runner import TracedRunner
from ..terms import look_up
from .decode import decode_sparse
from .projection import Plan, isolate, project

_Varied = tuple[int, ...]
"""The positions of the source's leaves that are being differentiated."""


def _varied(tangents: RuleSource) -> _Varied:
    return tuple(
        position
        for position, tangent in enumerate(jax.tree.leaves(tangents))
        if not isinstance(tangent, SymbolicZero) and tangent.dtype != jax.dtypes.float0
    )


def _moved(source: RuleSource, varied: _Varied, values: Sequence[Array]) -> RuleSource:
    leaves, tree = jax.tree.flatten(source)
    return jax.tree.unflatten(tree, replaced(leaves, varied, values))


def _picked(source: RuleSource, varied: _Varied) -> list[Array]:
    leaves = jax.tree.leaves(source)
    return [leaves[position] for position in varied]


def _slopes(
    varied: _Varied, order: int, source: RuleSource, direction: list[Array], row: Array
) -> tuple[Array, Array]:
    """A row of the rule's derivatives along a direction, of orders 1 to `order`, added up."""

    def values(*moved: Array) -> Array:
        other = _moved(source, varied, moved)
        return to_working(other.row(*other.args, row)[1])

    def along(function: Callable[..., Array]) -> Callable[..., Array]:
        return lambda *moved: jax.jvp(function, moved, tuple(direction))[1]

    slopes = [along(values)]
    while len(slopes) < order:
        slopes.append(along(slopes[-1]))
    total = jnp.stack([slope(*_picked(source, varied)) for slope in slopes]).sum(axis=0)
    return source.row(*source.args, row)[0], total


def _direction(words: Array, like: Array) -> Array:
    """Random, with every part between 1 and 2 in size, so that chance hides no input's strings."""
    draws = words.astype(np.int32).reshape(2, *like.shape) / 2.0**31
    real, imag = draws + jnp.where(draws < 0, -1, 1)
    return (real + 1j * imag if is_complex(like) else real).astype(like.dtype)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def _plan(
    goal: Goal,
    varied: _Varied,
    order: int,
    source: RuleSource,
    key: Array,
    found: Packed,
    named: Packed,
) -> tuple[Plan, Array]:
    """A projection that is exact for the derivatives up to `order`, and whether one was found."""
    assert goal.max_terms is not None
    moved = _picked(source, varied)
    ends = np.cumsum([2, 2, *(2 * value.size for value in moved)])
    decode_key, fold_key, *draws = jnp.split(random_words(key, 0, (ends[-1],)), ends[:-1])
    direction = list(map(_direction, draws, moved))
    row = jax.tree_util.Partial(functools.partial(_slopes, varied, order), source, direction)
    run = TracedRunner(dataclasses.replace(source, row=row, args=[]), goal.max_bytes)
    outcome = decode_sparse(run, decode_key, goal._replace(atol=None), read_all=False)

    x, z, coeffs = outcome.terms
    joint = joined(found, Packed(x, z, jnp.where(look_up(found, x, z) == 0, coeffs, 0)))
    plan = isolate(named, joint, goal.max_terms, source.n_qubits, fold_key)
    fits = (joint.coeffs != 0).sum() <= goal.max_terms
    return plan, fits & (outcome.status == Status.OK.value) & (plan.isolated_by >= 0).all()


@functools.partial(_plan.defjvp, symbolic_zeros=True)
def _plan_deeper(
    goal: Goal, varied: _Varied, order: int, primals: Any, tangents: Any
) -> tuple[Any, Any]:
    """A plan that is itself differentiated serves a higher derivative, so it grows by one order."""
    varied = tuple(sorted({*varied, *_varied(tangents[0])}))
    plan = shielded(functools.partial(_plan, goal, varied, order + 1), *primals)
    return plan, jax.tree.map(lambda leaf: np.zeros(leaf.shape, jax.dtypes.float0), plan)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _coefficients(
    goal: Goal, source: RuleSource, key: Array, found: Packed, named: Packed, ok: Flag
) -> Array:
    return named.coeffs


@functools.partial(_coefficients.defjvp, symbolic_zeros=True)
def _derivative(goal: Goal, primals: Any, tangents: Any) -> tuple[Array, Array]:
    source, key, found, named, ok = primals
    coeffs, varied = with_derivative(source, goal, *primals[1:]), _varied(tangents[0])
    if not varied or not len(coeffs):
        return coeffs, jnp.zeros_like(coeffs)
    plan, planned = shielded(functools.partial(_plan, goal, varied, 1), source, key, found, named)
    # Applied on both sides, since either mode can multiply a NaN away on its path through the rule.
    doubt = jnp.where(ok & planned, 1, jnp.nan)

    def projected(*moved: Array) -> Array:
        return project(_moved(source, varied, moved), plan, named).astype(coeffs.dtype)

    tangent = [doubt * part for part in _picked(tangents[0], varied)]
    return coeffs, doubt * jax.jvp(projected, _picked(source, varied), tangent)[1]


def with_derivative(
    source: RuleSource, goal: Goal, key: Array, found: Packed, named: Packed, ok: Flag
) -> Array:
    """`named.coeffs`, with the derivatives of the coefficients of `named`'s strings.

    They are NaN unless the terms `found` are `ok`, and fit in `max_terms` with the derivative's.
    """
    rows_only = dataclasses.replace(source, entry=None, entry_cost=math.inf)
    return shielded(functools.partial(_coefficients, goal), rows_only, key, found, named, ok)
