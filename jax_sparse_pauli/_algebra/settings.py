"""The JAX settings under which the library's own array code runs, whatever the user has chosen."""

import contextlib
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from .arrays import in_transformation

_SETTINGS: list[tuple[Any, str]] = [
    (jax.numpy_dtype_promotion, "standard"),
    (jax.numpy_rank_promotion, "allow"),
    (jax.transfer_guard_host_to_device, "allow"),
    (jax.transfer_guard_device_to_device, "allow"),
    (jax.transfer_guard_device_to_host, "allow"),
]


@contextlib.contextmanager
def own_settings(*operands: Any) -> Iterator[None]:
    """NumPy's rules for promotion, with compiling and transfers allowed.

    JAX arrays among `operands` that are double stay so, which they can only outside tracing.
    """
    leaves = [leaf for leaf in jax.tree.leaves(operands) if isinstance(leaf, jax.Array)]
    double = any(leaf.dtype in (np.float64, np.complex128) for leaf in leaves)
    with contextlib.ExitStack() as changes:
        # Entering all of them would add a third to the call of a small program.
        for setting, value in _SETTINGS:
            if setting.value not in (value, None):
                changes.enter_context(setting(value))
        if jax.config.jax_disable_jit:  # type: ignore[attr-defined]
            changes.enter_context(jax.disable_jit(False))
        if double and not in_transformation():
            changes.enter_context(jax.enable_x64(True))
        yield
