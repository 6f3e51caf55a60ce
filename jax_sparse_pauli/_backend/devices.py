"""Meshes, and placing arrays on them."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AbstractMesh, Mesh, NamedSharding, PartitionSpec, Sharding

from .._algebra.arrays import Array, Count, is_traced

T = TypeVar("T")
AXIS = "devices"


def mesh_of(devices: Sequence[Any] | None) -> Mesh | None:
    if devices is None:
        return None
    listed = list(devices) if isinstance(devices, Sequence | np.ndarray) else []
    if not listed or not all(isinstance(device, jax.Device) for device in listed):
        raise TypeError(f"devices must be a list such as jax.devices(), but is {devices!r}.")
    if len(set(listed)) < len(listed):
        raise ValueError("devices names a device twice. List each once.")
    return Mesh(np.array(listed), (AXIS,))


def in_host_memory(array: Any) -> bool:
    """Whether NumPy can read `array` where it lies."""
    if not isinstance(array, jax.Array):
        return True
    return not is_traced(array) and [device.platform for device in array.devices()] == ["cpu"]


def everywhere(mesh: Mesh | AbstractMesh) -> NamedSharding:
    return NamedSharding(mesh, PartitionSpec())


def home_of(tree: Any) -> Sharding | None:
    """A copy on each device to which `tree` is committed, if it is."""
    for leaf in jax.tree.leaves(tree):
        if isinstance(leaf, jax.Array) and leaf.committed:
            sharding = leaf.sharding
            return everywhere(sharding.mesh) if isinstance(sharding, NamedSharding) else sharding
    return None


def place(array: Array, sharding: Sharding) -> Array:
    """`array` with this sharding. Every process must hold the same host array."""
    if is_traced(array):
        return jax.lax.with_sharding_constraint(array, sharding)
    spans_processes = isinstance(array, jax.Array) and not array.is_fully_addressable
    if spans_processes or sharding.is_fully_addressable:
        return jax.device_put(array, sharding)
    host = np.asarray(array)
    return jax.make_array_from_callback(host.shape, sharding, lambda index: host[index])


def placed(tree: T, home: Sharding | None) -> T:
    if home is None:
        return jax.device_put(tree)
    return jax.tree.map(lambda leaf: place(leaf, home), tree)


def split(mesh: Mesh, length: int) -> NamedSharding:
    """As many equal shards as `length` allows, since a JAX array cannot have unequal ones."""
    groups = np.gcd(length, mesh.size)
    if groups < mesh.size:
        mesh = Mesh(mesh.devices.reshape(groups, -1), (AXIS, "copies"))
    return NamedSharding(mesh, PartitionSpec(AXIS))


def without_explicit_axes(array: Array) -> Array:
    """The same shards on a mesh whose axes the compiler manages, as gathers and loops need."""
    sharding = None if is_traced(array) else getattr(array, "sharding", None)
    if not isinstance(sharding, NamedSharding) or not sharding.mesh.explicit_axes:
        return array
    mesh = Mesh(sharding.mesh.devices, sharding.mesh.axis_names)
    return jax.device_put(array, NamedSharding(mesh, sharding.spec))


def gather(array: Count) -> np.ndarray:
    """An array in NumPy, on every process that holds a part of it."""
    if not isinstance(array, jax.Array):
        return np.asarray(array)
    whole = array if array.is_fully_addressable else jax.device_put(array, home_of(array))
    # `jax.device_get` takes three times as long.
    with jax.transfer_guard_device_to_host("allow"):
        return np.asarray(whole)


def require_own_mesh() -> None:
    if jax.sharding.get_abstract_mesh().axis_names not in ((), (AXIS,)):
        raise ValueError(
            "Under jit, devices= makes a mesh of its own. Leave the block of jax.set_mesh, which"
            " importing NetKet also calls, or drop devices"
            " and let the compiler place the work."
        )


def share_rows(
    answer: Callable[[Any, Array], T], shared: Any, rows: Array, mesh: Mesh | None, axis: int
) -> T:
    """`answer(shared, rows)`, whose arrays have the rows on `axis`, with each device doing some."""
    if mesh is None:
        return answer(shared, rows)
    require_own_mesh()
    filled = jnp.pad(rows, [(0, -len(rows) % mesh.size), (0, 0)], mode="edge")
    ins, outs = (PartitionSpec(), PartitionSpec(AXIS)), PartitionSpec(*[None] * axis, AXIS)
    each = jax.shard_map(answer, mesh=mesh, in_specs=ins, out_specs=outs, check_vma=False)
    return jax.tree.map(
        lambda a: jax.lax.slice_in_dim(a, 0, len(rows), axis=axis), each(shared, filled)
    )
