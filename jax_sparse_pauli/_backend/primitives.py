"""Operations that JAX lacks, which control how a function is differentiated or batched."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.custom_batching
import jax.numpy as jnp
from jax.interpreters import ad, batching, mlir

from .._algebra.arrays import Array
from .._algebra.jax_core import Primitive

_shield = Primitive("sparse_pauli_shield")
_shield.multiple_results = True


def shielded(function: Callable[..., Any], *args: Any) -> Any:
    """`function(*args)`, as one operation. `function` may close over no array.

    When JAX 0.10 differentiates a `lax.scan` in reverse, it inlines the `custom_jvp` functions in
    the body, and a second derivative then silently bypasses their rules. It cannot look into a
    primitive.
    """
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(*args)
    return jax.tree.unflatten(
        jax.tree.structure(shapes), _shield.bind(*jax.tree.leaves(args), closed=closed)
    )


def replaced(
    inputs: Sequence[Array], places: Sequence[int], values: Sequence[Array]
) -> list[Array]:
    """`inputs` with `values` at `places`, to differentiate in those alone."""
    changes = dict(zip(places, values, strict=True))
    return [changes.get(place, value) for place, value in enumerate(inputs)]


def _evaluate(*args: Array, closed: Any) -> list[Array]:
    return jax.core.eval_jaxpr(closed.jaxpr, closed.consts, *args)


def _differentiate(primals: Sequence[Array], tangents: Sequence[Any], *, closed: Any) -> Any:
    moving = [place for place, tangent in enumerate(tangents) if type(tangent) is not ad.Zero]

    def partly(*moved: Array) -> list[Array]:
        return _evaluate(*replaced(primals, moving, moved), closed=closed)

    outputs, slopes = jax.jvp(partly, [primals[i] for i in moving], [tangents[i] for i in moving])
    return outputs, [
        ad.Zero(jax.typeof(slope)) if slope.dtype == jax.dtypes.float0 else slope
        for slope in slopes
    ]


def _batch(args: Sequence[Array], axes: Sequence[int | None], *, closed: Any) -> Any:
    outputs = shielded(jax.vmap(functools.partial(_evaluate, closed=closed), tuple(axes)), *args)
    return outputs, [0] * len(outputs)


_shield.def_impl(_evaluate)
_shield.def_effectful_abstract_eval(lambda *_, closed: (closed.out_avals, closed.effects))
ad.primitive_jvps[_shield] = _differentiate
batching.primitive_batchers[_shield] = _batch
mlir.register_lowering(_shield, mlir.lower_fun(_evaluate, multiple_results=True))


@jax.custom_jvp
def _zero(array: Array) -> Array:
    return jnp.zeros_like(array)


def tangent_only(array: Array) -> Array:
    """Zero, with the derivatives of `array`, which is computed only where those are asked for."""
    return shielded(_zero, array)


_zero.defjvp(lambda primals, tangents: (tangent_only(*primals), tangents[0]))


@jax.custom_batching.custom_vmap
def any_member(mask: Array) -> Array:
    """`any`, over a vmapped batch too: a batched `cond` neither skips nor transposes."""
    return jnp.any(mask)


any_member.def_vmap(lambda size, batched, mask: (any_member(mask), False))
