"""Running a compiled batch: in chunks on one device, or sharded over many."""

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .._algebra.arrays import Array, in_transformation, is_traced, precision_of
from .._runtime.host import in_threads
from .options import Options, progress_bar
from .result import Result

Decode = Callable[[list[Array], Array], Result]
"""A pytree function from batched arrays and the members' numbers to their results."""
_AXIS = "batch"
_CHUNK_MEMBERS = 32


def side_by_side() -> int | None:
    """How many members to vmap. A CPU does better with one, which need not wait for the slowest."""
    return None if jax.default_backend() == "cpu" else _CHUNK_MEMBERS


@jax.jit
def _call(decode: Decode, arrays: list[Array], numbers: Array) -> Result:
    return decode(arrays, numbers)


def _repeat_last(array: Array, length: int) -> Array:
    """`array` with its last member repeated up to `length`. Zeros might not be valid input."""
    if len(array) == length:
        return array
    return array[np.minimum(np.arange(length), len(array) - 1)]


def without_explicit_axes(array: Array) -> Array:
    """The same shards on a mesh whose axes the compiler manages, as `lax` loops need."""
    sharding = None if is_traced(array) else getattr(array, "sharding", None)
    if not isinstance(sharding, NamedSharding) or not sharding.mesh.explicit_axes:
        return array
    mesh = Mesh(sharding.mesh.devices, sharding.mesh.axis_names)
    return jax.device_put(array, NamedSharding(mesh, sharding.spec))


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

    with progress_bar(options.progress) as advance:
        first = chunk(0)
        result = jax.tree.map(lambda leaf: np.resize(leaf, (count, *leaf.shape[1:])), first)
        advance("matrices", size, count)
        starts = range(size, count, size)
        for start, done in zip(starts, in_threads(chunk, starts), strict=True):
            for whole, part in zip(jax.tree.leaves(result), jax.tree.leaves(done), strict=True):
                whole[min(start, count - size) :][:size] = part
            advance("matrices", min(size, count - start), count)
    return result


def mesh_of(devices: Sequence[Any]) -> Mesh:
    listed = list(devices) if isinstance(devices, Sequence | np.ndarray) else []
    if not listed or not all(isinstance(device, jax.Device) for device in listed):
        raise TypeError(f"devices must be a list such as jax.devices(), but is {devices!r}.")
    if len(set(listed)) < len(listed):
        raise ValueError("devices names a device twice. List each once.")
    return Mesh(np.array(listed), (_AXIS,))


def _sharding(mesh: Mesh, count: int) -> NamedSharding:
    """As many equal shards as `count` allows, since a JAX array cannot have unequal ones."""
    groups = math.gcd(count, mesh.size)
    if groups < mesh.size:
        mesh = Mesh(mesh.devices.reshape(groups, -1), (_AXIS, "copies"))
    return NamedSharding(mesh, PartitionSpec(_AXIS))


def _place(array: Array, sharding: NamedSharding) -> Array:
    if is_traced(array):
        return jax.lax.with_sharding_constraint(array, sharding)
    if isinstance(array, jax.Array) and (
        sharding.is_fully_addressable or not array.is_fully_addressable
    ):
        return jax.device_put(array, sharding)
    host = np.asarray(array)
    return jax.make_array_from_callback(host.shape, sharding, lambda index: host[index])


@functools.partial(jax.jit, static_argnums=(2, 3))
def _call_sharded(decode: Decode, arrays: list[Array], count: int, mesh: Mesh) -> Result:
    split = PartitionSpec(_AXIS)
    specs = PartitionSpec(), split, split
    sharded = jax.shard_map(_call, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)
    result = sharded(decode, arrays, jnp.arange(len(arrays[0]), dtype=np.int32))
    return jax.tree.map(lambda leaf: _place(leaf[:count], _sharding(mesh, count)), result)


def over_devices(decode: Decode, arrays: list[Array], count: int, mesh: Mesh) -> Result:
    length = -(-count // mesh.size) * mesh.size
    arrays = [_place(_repeat_last(array, length), _sharding(mesh, length)) for array in arrays]
    everywhere = NamedSharding(mesh, PartitionSpec())
    decode = jax.tree.map(lambda leaf: _place(leaf, everywhere), decode)
    with contextlib.nullcontext() if in_transformation() else jax.set_mesh(mesh):
        return _call_sharded(decode, arrays, count, mesh)


def place_result(result: Result, mesh: Mesh) -> Result:
    sharding = _sharding(mesh, len(result.terms))
    with precision_of(result.terms.coeffs):
        return jax.tree.map(lambda leaf: _place(leaf, sharding), result)


def gather(array: Array) -> np.ndarray:
    """An array in NumPy, on every process that holds a part of it."""
    if isinstance(array, jax.Array) and not array.is_fully_addressable:
        array = jax.device_put(array, NamedSharding(array.sharding.mesh, PartitionSpec()))  # type: ignore[attr-defined]
    return np.asarray(array)
