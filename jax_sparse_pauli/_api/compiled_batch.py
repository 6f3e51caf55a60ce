"""Decoding a batch by one compiled program: in chunks, or sharded over devices."""

import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from .._algebra import compiled
from .._algebra.arrays import Array, epsilon, for_jax
from .._algebra.keys import subkey
from .._algebra.settings import own_settings
from .._backend import progress
from .._backend.devices import (
    AXIS,
    everywhere,
    place,
    require_own_mesh,
    split,
    without_explicit_axes,
)
from .._backend.threads import in_threads
from .._solvers.exact.stacks import TILE_ENTRIES
from .._sources.convert import as_source
from .._sources.framework_objects import as_bcoo
from .._sources.jax_rule import RuleSource
from .._sources.oracles import RowOracle
from .._sources.stored import is_sparse
from .._sources.tracing import trace_rules
from .gather import Part, gathered
from .options import Options
from .result import Result
from .traced import decompose_traced

_CHUNK_MEMBERS = 32
"""Enough to hide the cost of a call, and few enough to keep the cores evenly busy."""


def decode_compiled(
    sources: Any, count: int, key: Array, options: Options, mesh: Mesh | None, traced: bool
) -> Result:
    """For a `RowOracle`, a dense stack or a batched sparse array of JAX."""
    rule = None
    if isinstance(sources, RowOracle):
        options.fit.require_qubits(sources)
        sources = trace_rules(sources, mesh, batched=True)
        rule, x64 = dataclasses.replace(sources, args=[], mesh=None), sources.x64
    else:
        options.fit.place(sources.shape[1:])
        x64 = epsilon(sources.dtype) < 1e-10
    # An ordinary call raises on failure, and its error carries the partial terms.
    inner = options._replace(throw=options.throw and traced, progress=False)
    shape = sources.shape[1:] if is_sparse(sources) else None
    decode = functools.partial(_decode, options=inner, sparse_shape=shape, count=count, mesh=mesh)
    with own_settings(), jax.enable_x64(jax.enable_x64.value or (x64 and not traced)):
        arrays = [without_explicit_axes(for_jax(leaf)) for leaf in _arrays_of(sources, count)]
        if mesh is None and not traced:
            # One program then serves batches of any size.
            chunk = functools.partial(decode, rule, key, count=None)
            return gathered(_chunks(chunk, arrays, options.max_bytes), count, options.max_terms)
        if mesh is not None:
            arrays = [_sharded(array, mesh) for array in arrays]
            rule, key = jax.tree.map(lambda leaf: place(leaf, everywhere(mesh)), (rule, key))
        with contextlib.nullcontext() if traced else jax.set_mesh(mesh):
            return decode(rule, key, arrays, np.int32(0))


def _arrays_of(sources: Any, count: int) -> list[Array]:
    if not is_sparse(sources):
        return sources.args if isinstance(sources, RuleSource) else [sources]
    # Members may share their indices, or their values.
    stack = as_bcoo(sources)
    return [jnp.broadcast_to(a, (count, *a.shape[1:])) for a in (stack.data, stack.indices)]


def _sharded(array: Array, mesh: Mesh) -> Array:
    """With the last member repeated until all shards are equal. Zeros might not be valid input."""
    if spare := -len(array) % mesh.size:
        array = array[np.minimum(np.arange(len(array) + spare), len(array) - 1)]
    return place(array, split(mesh, len(array)))


def _chunks(decode: Callable[..., Result], arrays: list[Array], max_bytes: int) -> Iterator[Part]:
    """Chunks of one size, so that one program serves all."""
    count, x64, device = len(arrays[0]), jax.enable_x64.value, jax.default_device.value
    member_bytes = sum(array.nbytes for array in arrays) // count
    size = min(_CHUNK_MEMBERS, count, max(max_bytes // 16 // max(member_bytes, 1), 1))

    def chunk(start: int) -> Part:
        # Settings are per thread. The last chunk reaches back, and so needs no padding.
        start = min(start, count - size)
        with own_settings(), jax.enable_x64(x64), jax.default_device(device):
            part = [array[start : start + size] for array in arrays]
            return start, jax.tree.map(np.asarray, decode(part, np.int32(start)))

    # The first chunk compiles, so the threads wait for it.
    starts = range(0, count, size)
    parts = itertools.chain([chunk(0)], in_threads(chunk, starts[1:]))
    for start, part in zip(starts, parts, strict=True):
        progress.advance("matrices", min(size, count - start), count)
        yield part


@functools.partial(compiled.jit, size=compiled.DECODER)
def _decode(
    rule: RuleSource | None,
    key: Array,
    arrays: list[Array],
    first: Array,
    *,
    options: Options,
    sparse_shape: tuple[int, ...] | None,
    count: int | None,
    mesh: Mesh | None,
) -> Result:
    """The members in `arrays`, which are numbered from `first`. A mesh keeps `count` of them."""
    # A CPU does best with one member at a time, which need not wait for the slowest.
    at_once = None if jax.default_backend() == "cpu" else _CHUNK_MEMBERS
    if rule is None and sparse_shape is None and options.exact_if_small:
        # The transform of a small matrix has no loop to wait in.
        fitting = TILE_ENTRIES // 4 ** options.fit.place(arrays[0].shape[1:]).n_qubits
        at_once = max(fitting, at_once or 0) if fitting > 1 else at_once

    def members(rule: RuleSource | None, key: Array, batch: tuple[list[Array], Array]) -> Result:
        def one(member: tuple[list[Array], Array]) -> Result:
            own, number = member
            if rule is None:
                source = as_source(_matrix(own, sparse_shape), options.fit, options.max_bytes)
            else:
                source = dataclasses.replace(rule, args=own)
            result = decompose_traced(source, subkey(key, number), options=options)
            return dataclasses.replace(result, _x_parts=None)

        return jax.lax.map(one, batch, batch_size=at_once)

    batch = arrays, first + jnp.arange(len(arrays[0]), dtype=np.int32)
    if mesh is None or count is None:
        return members(rule, key, batch)
    require_own_mesh()
    specs = PartitionSpec(), PartitionSpec(), PartitionSpec(AXIS)
    sharded = jax.shard_map(members, mesh=mesh, in_specs=specs, out_specs=specs[2], check_vma=False)
    return jax.tree.map(lambda a: place(a[:count], split(mesh, count)), sharded(rule, key, batch))


def _matrix(arrays: list[Array], sparse_shape: tuple[int, ...] | None) -> Any:
    if sparse_shape is None:
        return arrays[0]
    from jax.experimental.sparse import BCOO

    return BCOO((jnp.asarray(arrays[0]), jnp.asarray(arrays[1])), shape=sparse_shape)
