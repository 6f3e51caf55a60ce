"""Running the work for each entry where a source lives."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from .._algebra import compiled
from .._algebra.arrays import Array, Count, ceil_log2, floor_log2, in_transformation
from . import devices
from .tables import padded
from .threads import keep_heap

T = TypeVar("T")
_SMALL_INPUT_BYTES = 2**14
"""Sending less than this with each query costs no more than sending it once."""
_TILE_LENGTHS = (2**15, 2**17, 2**19, 2**21)
"""Each length compiles. Past these, that costs less than transforming spare room."""
_CHUNK_WORK = 20_000_000
"""The numbers that a chunk computes. Past this, its temporaries outgrow what `keep_heap` keeps."""
_FEWEST_CHUNK_ROWS = 128
_MOST_CHUNK_ROWS = 2**15
_MOST_SMALL_CHUNKS = 128
"""A longer request is worth compiling a second, large size of chunk."""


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

    def capacity(self, needed: Count, current: int = 0) -> int:
        """The length that a kernel's table of the `current` length takes for `needed` items."""
        return max(int(needed), current)

    def tile(self, tile: Array, needed: Count) -> Array:
        """A flat array that kernels fill, with zeros added if it lacks room for `needed` values."""
        return padded(tile, int(needed))

    def chunk_size(self, total: Count, remaining: Count, unit: int, most: int, cost: float) -> int:
        """How many of a request's queries to ask next, of the `most` that fit in memory.

        `unit` is the size that suits a traced call, and `cost` that of a query, in whole rows.
        """
        return min(int(remaining), most)


class _Traced(Location):
    """Inside the program of a traced call, where the solver's tables are too."""

    def ask(self, kernel: Callable[..., T], *arrays: Any, **static: Any) -> T:
        return self.run(kernel, self.source, *arrays, **static)

    def run(self, kernel: Callable[..., T], *arrays: Any, **static: Any) -> T:
        return kernel(*jax.tree.map(jnp.asarray, arrays), **static)

    def capacity(self, needed: Count, current: int = 0) -> int:
        return current or int(needed)

    def tile(self, tile: Array, needed: Count) -> Array:
        return tile

    def chunk_size(self, total: Count, remaining: Count, unit: int, most: int, cost: float) -> int:
        return -(-unit >> ceil_log2(-(-unit // most)))


class _Devices(Location):
    """The devices of a JAX source in an ordinary call. Each kernel is a compiled program."""

    def __init__(self, source: Any, mesh: Mesh | None) -> None:
        self._home = devices.everywhere(mesh) if mesh else devices.home_of(source)
        self._x64 = source.x64
        keep_heap()
        if not source.stored:
            source = self._placed(source, self._x64)
        super().__init__(source)

    def _call(self, program: Callable[..., T], x64: bool, arrays: Any, static: Any) -> T:
        # One type for all counts, since each type compiles.
        arrays = [np.int32(a) if isinstance(a, int | np.integer) else a for a in arrays]
        mesh = getattr(self._home, "mesh", None)
        with jax.enable_x64(x64), jax.set_mesh(mesh) if mesh else contextlib.nullcontext():
            return program(*arrays, **static)

    def _program(self, kernel: Callable[..., T], **options: Any) -> Callable[..., T]:
        # Every process then holds all of the result, whereas a source's answer stays split.
        options |= {"out_shardings": self._home} if self._home else {}
        return compiled.jit(kernel, **options)

    def ask(self, kernel: Callable[..., T], *arrays: Any, **static: Any) -> T:
        return self._call(compiled.jit(kernel), self._x64, (self.source, *arrays), static)

    def run(self, kernel: Callable[..., T], *arrays: Any, **static: Any) -> T:
        return self._call(self._program(kernel), True, arrays, static)

    def update(self, kernel: Callable[..., T], *arrays: Any, **static: Any) -> T:
        return self._call(self._program(kernel, donate_argnums=0), True, arrays, static)

    def _placed(self, tree: T, x64: bool) -> T:
        size = sum(getattr(leaf, "nbytes", 0) for leaf in jax.tree.leaves(tree))
        if not self._home and size <= _SMALL_INPUT_BYTES:
            return tree
        with jax.enable_x64(x64), jax.transfer_guard("allow"):
            return devices.placed(tree, self._home)

    def send(self, tree: T) -> T:
        return self._placed(tree, x64=True)

    def fetch(self, tree: T) -> T:
        return jax.tree.map(lambda array: devices.gather(array)[()], tree)

    def capacity(self, needed: Count, current: int = 0) -> int:
        if needed <= current:
            return current
        # A table that had to grow once is likely to grow again.
        needed = int(needed) * (2 if current else 1)
        step = 1 << floor_log2(needed / 4)
        return -(-needed // step) * step

    def tile(self, tile: Array, needed: Count) -> Array:
        if len(tile) >= max(needed, 1):
            return tile
        needed = int(needed)
        length = next((size for size in _TILE_LENGTHS if size >= needed), 1 << ceil_log2(needed))
        longer = padded(self.fetch(tile), length)
        return self.send(longer) if self._home else longer

    def chunk_size(self, total: Count, remaining: Count, unit: int, most: int, cost: float) -> int:
        """One of two sizes, to which the last chunk of a request is filled up."""
        source = self.source
        if source.has_effects:
            return super().chunk_size(total, remaining, unit, most, cost)
        # Most requests are multiples of n + 1 rows. The work is only an estimate, so a small chunk
        # is never far over the smallest of them.
        shifts, usual = source.n_qubits + 1, _CHUNK_WORK / (cost * (source.work + source.width))
        small = min(max(usual, _FEWEST_CHUNK_ROWS), 16 * shifts, most)
        small = shifts << floor_log2(small / shifts) if small >= shifts else 1 << floor_log2(small)
        large = 1 << floor_log2(min(usual, _MOST_CHUNK_ROWS, most))
        worth_compiling = total >= _MOST_SMALL_CHUNKS * small and large >= 4 * small
        return large if worth_compiling else small


def location_of(source: Any) -> Location:
    """Where a `Source` answers in this call."""
    if in_transformation():
        return _Traced(jax.lax.stop_gradient(source))
    return Location(source) if source.on_host else _Devices(source, source.mesh)
