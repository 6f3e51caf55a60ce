"""Derivatives of coefficients that were decoded from a rule.

The derivative of P's coefficient is tr(P dM) / 2^n. The strings of dM are found by decoding it
along a random direction. On that support the coefficients are a linear map of the rule's values,
which JAX can differentiate and transpose.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from ..._algebra.arrays import Array, Flag, is_complex, to_working
from ..._algebra.keys import random_words, signed_factors
from ..._algebra.settings import own_settings
from ..._backend.primitives import replaced, shielded
from ..._backend.tables import compacted, joined, padded
from ..._sources.jax_rule import RuleSource
from ..outcome import Goal, Packed, Status
from ..terms import look_up
from .projection import Isolation, isolate, project
from .solver import decode_sparse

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
    real, imag = signed_factors(words).reshape(2, *like.shape)
    return (real + 1j * imag if is_complex(like) else real).astype(like.dtype)


class Differentiable(NamedTuple):
    """Named terms whose coefficients have derivatives."""

    terms: Packed
    used: Array
    """Which of them are not padding."""
    cause: Array
    """The status with which decoding the derivative ended."""


def _draw_isolation(
    goal: Goal,
    varied: _Varied,
    order: int,
    source: RuleSource,
    key: Array,
    found: Packed,
    named: Packed | None,
) -> tuple[Isolation, Differentiable]:
    """A projection that is exact for the derivatives up to `order`, and the strings it is for.

    If none are `named`, those are the strings found, and then the derivative's with coefficient 0.
    """
    assert goal.max_terms is not None
    moved = _picked(source, varied)
    ends = np.cumsum([2, 2, *(2 * value.size for value in moved)])
    decode_key, fold_key, *draws = jnp.split(random_words(key, 0, int(ends[-1])), ends[:-1])
    direction = list(map(_direction, draws, moved))
    row = jax.tree_util.Partial(functools.partial(_slopes, varied, order), source, direction)
    slopes = dataclasses.replace(source, row=row, args=[])
    outcome = decode_sparse(slopes, decode_key, goal._replace(atol=None), read_all=False)

    x, z, coeffs = outcome.terms
    joint = joined(found, Packed(x, z, jnp.where(look_up(found, x, z) == 0, coeffs, 0)))
    present, used = joint.coeffs != 0, None
    if named is None:
        values = padded(found.coeffs, len(present))
        *parts, used = compacted((joint.x, joint.z, values, present), present, goal.max_terms)
        named = Packed(*parts)
    plan = isolate(named, joint, goal.max_terms, source.n_qubits, fold_key)
    cause = jnp.where((plan.isolated_by >= 0).all(), Status.OK.value, Status.NOT_CONVERGED.value)
    cause = jnp.where(present.sum() > goal.max_terms, Status.TOO_MANY_TERMS.value, cause)
    cause = jnp.where(outcome.status == Status.OK.value, cause, outcome.status).astype(np.int32)
    return plan, Differentiable(
        named, jnp.ones(len(named.x), bool) if used is None else used, cause
    )


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def _plan(
    goal: Goal, varied: _Varied, order: int, *inputs: Any
) -> tuple[Isolation, Differentiable]:
    # A function and its derivative rule must batch the same outputs, and a shield batches them all.
    return shielded(functools.partial(_draw_isolation, goal, varied, order), *inputs)


def _no_change(tree: Any) -> Any:
    def zero(leaf: Array) -> Array:
        inexact = jnp.issubdtype(leaf.dtype, jnp.inexact)
        return jnp.zeros_like(leaf) if inexact else np.zeros(leaf.shape, jax.dtypes.float0)

    return jax.tree.map(zero, tree)


@functools.partial(_plan.defjvp, symbolic_zeros=True)
@own_settings()
def _plan_deeper(
    goal: Goal, varied: _Varied, order: int, primals: Any, tangents: Any
) -> tuple[Any, Any]:
    """A plan that is itself differentiated serves a higher derivative, so it grows by one order."""
    varied = tuple(sorted({*varied, *_varied(tangents[0])}))
    plan = shielded(functools.partial(_plan, goal, varied, order + 1), *primals)
    return plan, _no_change(plan)


def _as_found(
    source: RuleSource, key: Array, found: Packed, named: Packed | None, ok: Flag
) -> Differentiable:
    used = found.coeffs != 0 if named is None else jnp.ones(len(named.x), bool)
    return Differentiable(found if named is None else named, used, jnp.zeros((), np.int32))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _coefficients(goal: Goal, *inputs: Any) -> Differentiable:
    return shielded(_as_found, *inputs)


@functools.partial(_coefficients.defjvp, symbolic_zeros=True)
@own_settings()
def _derivative(goal: Goal, primals: Any, tangents: Any) -> tuple[Differentiable, Differentiable]:
    (source, key, found, named, ok), varied = primals, _varied(tangents[0])
    if not varied or (named is not None and not len(named.x)):
        unchanged = with_derivative(source, goal, key, found, named, ok)
        return unchanged, _no_change(unchanged)
    plan, planned = shielded(functools.partial(_plan, goal, varied, 1), source, key, found, named)
    terms, _, deeper = with_derivative(source, goal, key, found, planned.terms, ok)
    # Applied on both sides, since either mode can multiply a NaN away on its path through the rule.
    doubt = jnp.where(ok & (planned.cause == Status.OK.value), 1, jnp.nan)

    def projected(*moved: Array) -> Array:
        return project(_moved(source, varied, moved), plan, terms).astype(terms.coeffs.dtype)

    tangent = [doubt * part for part in _picked(tangents[0], varied)]
    slopes = doubt * jax.jvp(projected, _picked(source, varied), tangent)[1]
    result = Differentiable(terms, planned.used, jnp.maximum(planned.cause, deeper))
    change = _no_change(result)
    return result, change._replace(terms=change.terms._replace(coeffs=slopes))


def with_derivative(
    source: RuleSource, goal: Goal, key: Array, found: Packed, named: Packed | None, ok: Flag
) -> Differentiable:
    """`named`, or the terms `found`, with the derivatives of their coefficients.

    While they are differentiated, the padding of the terms found holds the strings that only the
    derivative has. Derivatives are NaN unless those terms are `ok` and all fit in `max_terms`.
    """
    rows_only = dataclasses.replace(source, entry=None, entry_cost=math.inf)
    return shielded(functools.partial(_coefficients, goal), rows_only, key, found, named, ok)
