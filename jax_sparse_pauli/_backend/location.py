"""Running the work for each entry where a source lives."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from .._algebra import compiled
from .._algebra.arrays import Count, ceil_log2, in_transformation
from . import devices

T = TypeVar("T")
_SMALL_INPUT_BYTES = 2**14
"""Sending less than this with each query costs no more than sending it once."""
_SHORTEST_TABLE = 128


class Location:
    """Host memory, where kernels run on NumPy arrays and nothing compiles.

    A *kernel* is a pure function of arrays, whose keyword arguments are static.
    """

    def __init__(self, source: Any) -> None:
        self.source, self._errors = source, np.geterr()

    def ask(self, kernel: Callable[..., T], *arrays: Any, **static: Any) -> T:
        """`kernel(source, *arrays)`, under the settings that the source needs."""
        with np.errstate(**self._errors):
            return kernel(self.source, *arrays, **static)

    def run(self, kernel: Callable[..., T], *arrays: Any, **static: Any) -> T:
        """A kernel on the source's answers. Its result stays here."""
        return kernel(*arrays, **static)

    def update(self, kernel: Callable[..., T], *arrays: Any, **static: Any) -> T:
        """`run` for a kernel that may write over its first argument."""
        return self.run(kernel, *arrays, **static)

    def send(self, tree: T) -> T:
        """A solver's tables, for many kernels to read."""
        return tree

    def fetch(self, tree: T) -> T:
        """A kernel's result, as the solver's own arrays."""
        return tree

    def capacity(self, count: Count) -> int:
        """The length to give a kernel's table of `count` items, so that few shapes compile."""
        return int(count)


class _Traced(Location):
    """Inside the program of a traced call, where the solver's tables are too."""

    def ask(self, kernel: Callable[..., T], *arrays: Any, **static: Any) -> T:
        return self.run(kernel, self.source, *arrays, **static)

    def run(self, kernel: Callable[..., T], *arrays: Any, **static: Any) -> T:
        return kernel(*jax.tree.map(jnp.asarray, arrays), **static)


class _Devices(Location):
    """The devices of a JAX source in an ordinary call. Each kernel is a compiled program."""

    def __init__(self, source: Any, mesh: Mesh | None) -> None:
        self._home = devices.everywhere(mesh) if mesh else devices.home_of(source)
        self._x64 = source.x64
        size = sum(getattr(leaf, "nbytes", 0) for leaf in jax.tree.leaves(source))
        if not source.stored and (self._home or size > _SMALL_INPUT_BYTES):
            with jax.enable_x64(self._x64):
                source = devices.placed(source, self._home)
        super().__init__(source)

    def _call(self, program: Callable[..., T], x64: bool, arrays: Any, static: Any) -> T:
        # One type for all counts, since each type compiles.
        arrays = [np.int32(a) if isinstance(a, int | np.integer) else a for a in arrays]
        mesh = getattr(self._home, "mesh", None)
        with jax.enable_x64(x64), jax.set_mesh(mesh) if mesh else contextlib.nullcontext():
            return program(*arrays, **static)

    def _program(self, kernel: Callable[..., T], **options: Any) -> Callable[..., T]:
        # Every process then holds all of the result, whereas a source's answer stays split.
        return compiled.jit(
            kernel, **options, **{"out_shardings": self._home} if self._home else {}
        )

    def ask(self, kernel: Callable[..., T], *arrays: Any, **static: Any) -> T:
        return self._call(compiled.jit(kernel), self._x64, (self.source, *arrays), static)

    def run(self, kernel: Callable[..., T], *arrays: Any, **static: Any) -> T:
        return self._call(self._program(kernel), True, arrays, static)

    def update(self, kernel: Callable[..., T], *arrays: Any, **static: Any) -> T:
        return self._call(self._program(kernel, donate_argnums=0), True, arrays, static)

    def send(self, tree: T) -> T:
        with jax.enable_x64(True):
            return devices.placed(tree, self._home)

    def fetch(self, tree: T) -> T:
        return jax.tree.map(lambda array: devices.gather(array)[()], tree)

    def capacity(self, count: Count) -> int:
        return 1 << ceil_log2(max(int(count), _SHORTEST_TABLE))


def location_of(source: Any) -> Location:
    """Where a `Source` answers in this call."""
    if in_transformation():
        return _Traced(jax.lax.stop_gradient(source))
    return Location(source) if source.on_host else _Devices(source, source.mesh)
