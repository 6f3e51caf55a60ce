"""Maxima and sums of many entries, which XLA compiles and runs far faster as one reduction."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from ..._algebra.arrays import Array, largest_part, namespace, to_working


def maxima_and_sums(
    maxima: Sequence[Array], sums: Sequence[Array], axes: tuple[int, ...]
) -> list[Array]:
    """The maxima of some arrays of sizes, and then the sums of others. Booleans are counted."""
    if namespace(*maxima) is np:
        return [a.max(axes, initial=0) for a in maxima] + [a.sum(axes) for a in sums]
    arrays = [*maxima, *(a.astype(np.int32) if a.dtype == bool else a for a in sums)]
    operations = [jnp.maximum] * len(maxima) + [jnp.add] * len(sums)

    def combine(left: list[Array], right: list[Array]) -> list[Array]:
        return [join(a, b) for join, a, b in zip(operations, left, right, strict=True)]

    return jax.lax.reduce(arrays, [np.zeros((), a.dtype) for a in arrays], combine, axes)


def peak_of(values: Array) -> Array:
    """The largest real or imaginary part. It is not finite if any is not."""
    return largest_part(to_working(values))
