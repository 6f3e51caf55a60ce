"""The loops over slices as JAX primitives, with derivatives that are loops over slices again.

JAX cannot reverse a loop of unknown count, and for one of fixed count it stores a state in each
step. Both loops are bilinear, so their rules need nothing but their inputs, to any order.
Only a primitive can have all three rules: `custom_vjp` has no forward mode, `linear_call` no vmap,
and `custom_jvp` or `custom_vmap` leave the loop for JAX to reverse.

JAX calls the rules after the function that bound them has returned, so they set `own_settings` too.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.interpreters import ad, batching, mlir
from jaxtyping import Complex, Inexact, Shaped

from .. import bits, compiled
from ..action import to_weights
from ..arrays import Array
from ..jax_core import Primitive
from ..parts import Coeffs, Strings
from ..settings import own_settings
from . import jax_loops

Transpose = Callable[[Array, Array, Array, Any], Array]
"""From the strings, the cotangent and the known factor to the cotangent of the other."""


@own_settings()
def _batch(primitive: Primitive, args: Sequence[Array], axes: Sequence[int | None]) -> Any:
    count = next(arg.shape[axis] for arg, axis in zip(args, axes, strict=True) if axis is not None)
    x, z, *factors = (
        jnp.broadcast_to(arg, (count, *arg.shape)) if axis is None else jnp.moveaxis(arg, axis, 0)
        for arg, axis in zip(args, axes, strict=True)
    )
    if axes[0] is not None or axes[1] is not None:
        # Members with their own strings have their own slices, and so their own loops.
        return jax.lax.map(lambda member: primitive.bind(*member), (x, z, *factors)), 0
    flat = primitive.bind(*args[:2], *(jax.lax.collapse(factor, 0, 2) for factor in factors))
    return flat.reshape(*factors[0].shape[:2], flat.shape[1]), 0


def _varying_alike(factors: list[Array], strings: list[Array]) -> list[Array]:
    """The factors, varying over each axis of a `shard_map` over which any operand does.

    The transpose of this cast adds up the devices' cotangents of a factor that they share.
    """
    axes = [jax.typeof(array).manual_axis_type.varying for array in (*factors, *strings)]
    missing = [tuple(frozenset().union(*axes) - own) for own in axes]
    return [
        jax.lax.pcast(factor, names, to="varying") if names else factor
        for factor, names in zip(factors, missing, strict=False)
    ]


def _bilinear(
    loop: Callable[..., Array], length: Callable[..., int], first: Transpose, second: Transpose
) -> Callable[..., Array]:
    """`loop(x, z, a, b)`, whose result has rows of `length(x, b)`, with its transposes."""
    primitive = Primitive(f"sparse_pauli_{loop.__name__}")

    @own_settings()
    def transpose(cotangent: Any, x: Array, z: Array, a: Any, b: Any) -> list[Array | None]:
        cotangent = ad.instantiate_zeros(cotangent)
        if ad.is_undefined_primal(a):
            return [None, None, first(x, z, cotangent, b), None]
        return [None, None, None, second(x, z, cotangent, a)]

    primitive.def_impl(compiled.jit(loop))
    primitive.def_abstract_eval(
        lambda x, z, a, b: b.update(shape=(b.shape[0], length(x, b)), weak_type=False)
    )
    ad.defjvp(
        primitive,
        None,
        None,
        lambda change, x, z, a, b: primitive.bind(x, z, change, b),
        lambda change, x, z, a, b: primitive.bind(x, z, a, change),
    )
    ad.primitive_transposes[primitive] = transpose
    batching.primitive_batchers[primitive] = functools.partial(_batch, primitive)
    mlir.register_lowering(primitive, mlir.lower_fun(own_settings()(loop), multiple_results=False))
    return lambda x, z, a, b: primitive.bind(x, z, *_varying_alike([a, b], [x, z]))


def _apply_transposed(x: Array, z: Array, weights: Array, states: Array) -> Array:
    return _apply(x, z, weights * bits.character(z, x)[None], states)


_apply = _bilinear(
    jax_loops.apply,
    lambda x, states: states.shape[1],
    lambda x, z, cotangent, states: _overlaps(x, z, cotangent, states),
    lambda x, z, cotangent, weights: _apply_transposed(x, z, weights, cotangent),
)
_overlaps: Callable[..., Array] = _bilinear(
    jax_loops.overlaps,
    lambda x, states: x.shape[0],
    lambda x, z, cotangent, right: _apply(x, z, cotangent, right),
    _apply_transposed,
)


@compiled.jit
def apply(
    x: Strings, z: Strings, coeffs: Coeffs, states: Shaped[Array, "states rows"]
) -> Complex[Array, "states rows"]:
    """A sum times each of `states`."""
    x, z = bits.pack(x), bits.pack(z)
    weights = to_weights(x, z, coeffs)
    dtype = jnp.result_type(weights, states)
    weights = jnp.broadcast_to(weights.astype(dtype), (len(states), len(weights)))
    return _apply(x, z, weights, states.astype(dtype))


def _real_elements(x: Array, z: Array, bras: Array, kets: Array) -> Array:
    sums = _overlaps(x, z, bras.conj(), kets)
    return to_weights(x[None], z[None], sums).real


@jax.custom_jvp
def _means(x: Array, z: Array, states: Array) -> Array:
    """⟨ψ|P|ψ⟩ for each state and string."""
    return _real_elements(x, z, states, states)


@_means.defjvp
@own_settings()
def _means_and_slopes(primals: Sequence[Array], tangents: Sequence[Array]) -> tuple[Array, Array]:
    """A string is Hermitian, so the bra and the ket contribute alike, and one pass does."""
    x, z, states = primals
    return _means(x, z, states), 2 * _real_elements(x, z, states, tangents[2])


@compiled.jit
def expectations(
    x: Strings, z: Strings, coeffs: Coeffs, states: Shaped[Array, "states rows"]
) -> Inexact[Array, " states"]:
    """⟨ψ|H|ψ⟩ for each of `states`."""
    states = states.astype(jnp.result_type(coeffs, states, np.complex64))
    return (_means(bits.pack(x), bits.pack(z), states) * coeffs[None]).sum(axis=1)
