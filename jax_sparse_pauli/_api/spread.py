"""Running a compiled batch: in chunks on one device, or sharded over many."""

import contextlib
import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from .._algebra import compiled
from .._algebra.arrays import Array, in_transformation, precision_of
from .._backend import progress
from .._backend.devices import AXIS, everywhere, place, require_own_mesh, split
from .._backend.threads import in_threads
from .options import Options
from .result import Result

Decode = Callable[[list[Array], Array], Result]
"""A pytree function from batched arrays and the members' numbers to their results."""
_CHUNK_MEMBERS = 32
"""Enough to hide the cost of a call, and few enough to keep the cores evenly busy."""


def side_by_side() -> int | None:
    """How many members to vmap. A CPU does better with one, which need not wait for the slowest."""
    return None if jax.default_backend() == "cpu" else _CHUNK_MEMBERS


@functools.partial(compiled.jit, size=compiled.DECODER)
def _call(decode: Decode, arrays: list[Array], numbers: Array) -> Result:
    return decode(arrays, numbers)


def _repeat_last(array: Array, length: int) -> Array:
    """`array` with its last member repeated up to `length`. Zeros might not be valid input."""
    if len(array) == length:
        return array
    return array[np.minimum(np.arange(length), len(array) - 1)]


def in_chunks(decode: Decode, arrays: list[Array], count: int, options: Options) -> Result:
    """Chunks of one size, so that one program serves all. The result is gathered in NumPy."""
    member_bytes = sum(array.nbytes for array in arrays) // count
    size = min(_CHUNK_MEMBERS, count, max(options.max_bytes // 16 // max(member_bytes, 1), 1))
    x64 = jax.enable_x64.value
    device = jax.default_device.value

    def chunk(start: int) -> Result:
        # Settings are per thread. The last chunk reaches back, and so needs no padding.
        start = min(start, count - size)
        with jax.enable_x64(x64), jax.default_device(device):
            part = [array[start : start + size] for array in arrays]
            numbers = np.arange(start, start + size, dtype=np.int32)
            return jax.tree.map(np.asarray, _call(decode, part, numbers))

    with progress.shown(options.progress):
        first = chunk(0)
        result = jax.tree.map(lambda leaf: np.resize(leaf, (count, *leaf.shape[1:])), first)
        progress.advance("matrices", size, count)
        starts = range(size, count, size)
        for start, done in zip(starts, in_threads(chunk, starts), strict=True):
            for whole, part in zip(jax.tree.leaves(result), jax.tree.leaves(done), strict=True):
                whole[min(start, count - size) :][:size] = part
            progress.advance("matrices", min(size, count - start), count)
    return result


@functools.partial(compiled.jit, size=compiled.DECODER)
def _call_sharded(decode: Decode, arrays: list[Array], *, count: int, mesh: Mesh) -> Result:
    require_own_mesh()
    by_member = PartitionSpec(AXIS)
    specs = PartitionSpec(), by_member, by_member
    sharded = jax.shard_map(_call, mesh=mesh, in_specs=specs, out_specs=by_member, check_vma=False)
    result = sharded(decode, arrays, jnp.arange(len(arrays[0]), dtype=np.int32))
    return jax.tree.map(lambda leaf: place(leaf[:count], split(mesh, count)), result)


def over_devices(decode: Decode, arrays: list[Array], count: int, mesh: Mesh) -> Result:
    length = -(-count // mesh.size) * mesh.size
    arrays = [place(_repeat_last(array, length), split(mesh, length)) for array in arrays]
    decode = jax.tree.map(lambda leaf: place(leaf, everywhere(mesh)), decode)
    with contextlib.nullcontext() if in_transformation() else jax.set_mesh(mesh):
        return _call_sharded(decode, arrays, count=count, mesh=mesh)


def place_result(result: Result, mesh: Mesh) -> Result:
    sharding = split(mesh, len(result.terms))
    with precision_of(result.terms.coeffs):
        return jax.tree.map(lambda leaf: place(leaf, sharding), result)
