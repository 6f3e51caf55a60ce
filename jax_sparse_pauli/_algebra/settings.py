"""The JAX settings under which the library's own array code runs, whatever the user has chosen."""

import contextlib
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from .arrays import in_transformation


@contextlib.contextmanager
def own_settings(*operands: Any) -> Iterator[None]:
    """NumPy's rules for promotion, with compiling and transfers allowed.

    JAX arrays among `operands` that are double stay so, which they can only outside tracing.
    """
    leaves = [leaf for leaf in jax.tree.leaves(operands) if isinstance(leaf, jax.Array)]
    double = any(leaf.dtype in (np.float64, np.complex128) for leaf in leaves)
    with (
        jax.enable_x64(jax.enable_x64.value or (double and not in_transformation())),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
        jax.disable_jit(False),
        jax.transfer_guard("allow"),
    ):
        yield
