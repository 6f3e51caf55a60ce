"""Derivatives of coefficients that were decoded from a rule.

The derivative of P's coefficient is tr(P dM) / 2^n. The strings of dM are found by decoding it
along a random direction. On that support the coefficients are a linear map of the rule's values,
which JAX can differentiate and transpose.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from .._algebra.arrays import Array, is_complex, to_working
from .._algebra.keys import random_words
from .._runtime.shield import replaced, shielded
from .._sources.rule import Rule
from .outcome import Goal, Packed, Status
from .projection import Plan, isolate, project
from .terms import look_up
from .traced_sparse import decode_traced

_Varied = tuple[int, ...]
"""The positions of the inputs that are being differentiated."""


def _varied(tangents: Sequence[Any]) -> _Varied:
    return tuple(
        position
        for position, tangent in enumerate(tangents)
        if not isinstance(tangent, SymbolicZero) and tangent.dtype != jax.dtypes.float0
    )


class _Slopes(NamedTuple):
    """The program of a rule's derivatives along a direction, of orders 1 to `order`, added up."""

    program: Any
    varied: _Varied
    order: int

    @property
    def outputs(self) -> Any:
        return self.program.outputs

    def __call__(self, inputs: Sequence[Array], row: Array) -> tuple[Array, Array]:
        inputs, direction = inputs[: -len(self.varied)], tuple(inputs[-len(self.varied) :])
        point = tuple(inputs[position] for position in self.varied)

        def values(*moved: Array) -> Array:
            return to_working(self.program(replaced(inputs, self.varied, moved), row)[1])

        def along(function: Callable[..., Array]) -> Callable[..., Array]:
            return lambda *moved: jax.jvp(function, moved, direction)[1]

        slope, total = along(values), 0
        for _ in range(self.order):
            slope, total = along(slope), total + slope(*point)
        return self.program(inputs, row)[0], total


def _direction(words: Array, like: Array) -> Array:
    """Random, with every part between 1 and 2 in size, so that chance hides no input's strings."""
    draws = words.astype(np.int32).reshape(2, *like.shape) / 2.0**31
    real, imag = draws + jnp.where(draws < 0, -1, 1)
    return (real + 1j * imag if is_complex(like) else real).astype(like.dtype)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2, 3))
def _plan(
    rule: Rule,
    goal: Goal,
    varied: _Varied,
    order: int,
    inputs: list[Array],
    key: Array,
    found: Packed,
    named: Packed,
) -> tuple[Plan, Array]:
    """A projection that is exact for the derivatives up to `order`, and whether one was found."""
    assert goal.max_terms is not None
    moved = [inputs[position] for position in varied]
    ends = np.cumsum([2, 2, *(2 * value.size for value in moved)])
    decode_key, fold_key, *draws = jnp.split(random_words(key, 0, (ends[-1],)), ends[:-1])
    slopes = rule._replace(program=_Slopes(rule.program, varied, order))
    inputs = [*inputs, *map(_direction, draws, moved)]
    outcome = decode_traced(slopes, goal._replace(atol=None), inputs, decode_key)[0]

    new = jnp.where(look_up(found, outcome.x, outcome.z) == 0, outcome.coeffs, 0)
    pairs = zip(found, (outcome.x, outcome.z, new), strict=True)
    joint = Packed(*map(jnp.concatenate, pairs))
    plan = isolate(named, joint, goal.max_terms, rule.n_qubits, fold_key)
    fits = (joint.coeffs != 0).sum() <= goal.max_terms
    return plan, fits & (outcome.status == Status.OK.value) & (plan.isolated_by >= 0).all()


@functools.partial(_plan.defjvp, symbolic_zeros=True)
def _plan_deeper(
    rule: Rule, goal: Goal, varied: _Varied, order: int, primals: Any, tangents: Any
) -> tuple[Any, Any]:
    """A plan that is itself differentiated serves a higher derivative, so it grows by one order."""
    varied = tuple(sorted({*varied, *_varied(tangents[0])}))
    plan = shielded(functools.partial(_plan, rule, goal, varied, order + 1), *primals)
    return plan, jax.tree.map(lambda leaf: np.zeros(leaf.shape, jax.dtypes.float0), plan)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _coefficients(
    rule: Rule, goal: Goal, inputs: list[Array], key: Array, found: Packed, named: Packed, ok: Array
) -> Array:
    return named.coeffs


@functools.partial(_coefficients.defjvp, symbolic_zeros=True)
def _derivative(rule: Rule, goal: Goal, primals: Any, tangents: Any) -> tuple[Array, Array]:
    inputs, key, found, named, ok = primals
    coeffs, varied = with_derivative(rule, goal, *primals), _varied(tangents[0])
    if not varied or not len(coeffs):
        return coeffs, jnp.zeros_like(coeffs)
    first_order = functools.partial(_plan, rule, goal, varied, 1)
    plan, planned = shielded(first_order, inputs, key, found, named)
    # Applied on both sides, since either mode can multiply a NaN away on its path through the rule.
    doubt = jnp.where(ok & planned, 1, jnp.nan)

    def projected(*moved: Array) -> Array:
        return project(rule, plan, named, replaced(inputs, varied, moved)).astype(coeffs.dtype)

    point, tangent = [inputs[i] for i in varied], [doubt * tangents[0][i] for i in varied]
    return coeffs, doubt * jax.jvp(projected, point, tangent)[1]


def with_derivative(
    rule: Rule, goal: Goal, inputs: list[Array], key: Array, found: Packed, named: Packed, ok: Array
) -> Array:
    """`named.coeffs`, with the derivatives of the coefficients of `named`'s strings.

    They are NaN unless the terms `found` are `ok`, and fit in `max_terms` with the derivative's.
    """
    return shielded(functools.partial(_coefficients, rule, goal), inputs, key, found, named, ok)
