"""The Python loop of an ordinary call, which grows its tables as the data asks.

It works in double precision. A host source's kernels run on NumPy arrays. Any other's are compiled
one by one, so that only the query depends on the rule, and their tables stay on the device.
"""

import contextlib
import functools
import inspect
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Sharding

from .._algebra import bits, compiled
from .._algebra.arrays import Array, Count, Flag, broadcasting, ceil_log2, in_transformation
from .._backend import devices, tables
from .._backend import progress as bar
from .._sources.source import Block, Source
from .outcome import Status
from .runner import Runner, TracedRunner
from .survey import Survey
from .tolerance import Tolerance

T = TypeVar("T")
Progress = Callable[[str, int, int | None], object]
"""Told of each piece of work: what it counts, how many, and their total if known."""
_SMALL_INPUT_BYTES = 2**14
_SHORTEST_TABLE = 128
_CHEAP_TABLE = 2048
"""Each length compiles. Up to here that costs more than spare room, so a table grows eightfold."""


@functools.cache
def _quick_compilation() -> dict[str, Any]:
    """XLA's older CPU code generator, where it exists. It takes about half the time."""
    options: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: 0).lower().compile(options)
    except jax.errors.JaxRuntimeError:
        return {}
    return options


@functools.cache
def _compiled(
    kernel: Callable[..., T], static: tuple[str, ...], ours: bool, home: Sharding | None
) -> Any:
    names = inspect.signature(kernel).parameters
    # Only the kernels that see every entry are worth the slower code generator.
    quick = ours and "chunk" not in names
    options: dict[str, Any] = {"compiler_options": _quick_compilation()} if quick else {}
    # A source's answer stays split among the devices that made it.
    options |= {"out_shardings": home} if ours and home else {}
    spent = [name for name in names if name == "spent"]
    options.pop("compiler_options", None)
    return compiled.jit(kernel, donate_argnames=tuple(spent), **options)


class EagerRunner(Runner):
    traced = False
    overflow = Status.MEMORY_LIMIT

    def __init__(self, source: Source, max_bytes: int, progress: Progress | None = None) -> None:
        # By default a chunk's values then fit a last-level cache. Larger ones measure slower.
        super().__init__(source, max_bytes, max_bytes // 16, np.dtype(float))
        self.progress, self._x64 = progress or (lambda *_: None), getattr(source, "x64", True)
        if source.on_host:
            return
        self._home = devices.everywhere(source.mesh) if source.mesh else devices.home_of(source)
        # A rule's arrays are sent to the devices once, unless they are too small for it to pay.
        size = sum(getattr(leaf, "nbytes", 0) for leaf in jax.tree.leaves(source))
        if not source.stored and (self._home or size > _SMALL_INPUT_BYTES):
            with jax.enable_x64(self._x64):
                self.source = devices.placed(source, self._home)

    def _run(self, kernel: Callable[..., T], arrays: Any, static: Any, ours: bool) -> T:
        if self.source.on_host:
            # A sum that overflows shows as a value that is not finite, which the steps look for.
            with np.errstate(all="ignore") if ours else contextlib.nullcontext():
                return kernel(*arrays, **static)
        # One type for all counts, since each type compiles.
        arrays = [np.int32(a) if isinstance(a, int | np.integer) else a for a in arrays]
        mesh = getattr(self._home, "mesh", None)
        with (
            jax.enable_x64(ours or self._x64),
            broadcasting(),
            jax.set_mesh(mesh) if mesh else contextlib.nullcontext(),
        ):
            return _compiled(kernel, tuple(static), ours, self._home)(*arrays, **static)

    def call(self, kernel: Callable[..., T], *arrays: Any, **static: Any) -> T:
        return self._run(kernel, arrays, static, ours=True)

    def ask(self, kernel: Callable[..., T], *arrays: Any, **static: Any) -> T:
        return self._run(kernel, (self.source, *arrays), static, ours=False)

    def repeat(
        self, go: Callable[[T], Flag], step: Callable[[T], T], carry: T, count: int = 0
    ) -> T:
        while go(carry):
            carry = step(carry)
        return carry

    def branch(self, flag: Flag, chosen: Callable[[], T], otherwise: Callable[[], T]) -> T:
        return chosen() if flag else otherwise()

    def fetch(self, tree: T) -> T:
        if self.source.on_host:
            return tree
        # Every process holds all of a kernel's result, unless that is a source's answer.
        return jax.tree.map(
            lambda a: (devices.gather(a) if self._home else np.asarray(a))[()], tree
        )

    def length_for(self, needed: Count, current: int = 0) -> int:
        if self.source.on_host or 0 < current >= needed:
            return max(int(needed), current)
        least = 8 * current if current <= _CHEAP_TABLE else 0
        return 1 << ceil_log2(max(int(needed), least, _SHORTEST_TABLE))

    def padded(self, tree: T, length: int) -> T:
        if tables.length_of(tree) >= length:
            return tree
        return self.call(tables.padded, tree, length=length)

    def noted(self, survey: Survey, queries: int) -> Survey:
        self.progress("queries", queries, None)
        if not self.source.on_host:
            return survey
        # A Python rule shows its precision only by what it returns.
        scale, _, atol, _ = survey.tolerance
        return survey._replace(tolerance=Tolerance.of(self.source.dtype, self.real, atol, scale))

    def checked(self, survey: Survey, replay: Iterator[tuple[Block, Array]]) -> Survey:
        # One look for each reading, so that a device does not stop for each chunk.
        scale = self.fetch(survey.tolerance.scale)
        for block, rows in () if np.isfinite(scale) else map(self.fetch, replay):
            for place in np.flatnonzero([] if block.flawed is None else block.flawed)[:1]:
                raise self.source.complaint(np.asarray(scale), bits.to_ints(rows[None, place])[0])
            for slot, depth in np.argwhere(~np.isfinite(block.values))[:1]:
                place = depth + (0 if block.first is None else block.first[slot])
                row = bits.to_ints(rows[None, place])[0]
                raise self.source.complaint(block.values[slot, depth], row)
        return survey._replace(tolerance=survey.tolerance._replace(scale=scale))


def runner_for(source: Source, max_bytes: int) -> Runner:
    if in_transformation():
        return TracedRunner(source, max_bytes)
    return EagerRunner(source, max_bytes, bar.advance)
