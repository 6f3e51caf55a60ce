"""`decompose_batch`."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

from .._algebra.arrays import Array, as_numbers, epsilon, for_jax, in_transformation
from .._algebra.keys import key_data, subkey
from .._backend.devices import gather, mesh_of, without_explicit_axes
from .._solvers.exact.stacks import TILE_ENTRIES
from .._sources import convert
from .._sources.framework_objects import as_bcoo
from .._sources.jax_rule import RuleSource
from .._sources.oracles import DiagonalOracle, RowOracle
from .._sources.stored import is_sparse
from .._sources.tracing import trace_rules
from . import spread, together
from .in_turn import in_turn
from .members import is_on_host
from .options import MAX_BYTES, Options, check_options
from .result import DecompositionError, Result
from .transformed import decompose_traced, require_compilable


def decompose_batch(
    sources: Any,
    key: Any = None,
    *,
    max_terms: int | None = None,
    devices: Sequence[Any] | None = None,
    delta: float = 1e-6,
    atol: float | None = None,
    method: Literal["auto", "sparse", "exact", "paper"] = "auto",
    verify: Literal["auto", "all", "sample"] = "auto",
    pad: bool = False,
    levels: int | Sequence[int] | None = None,
    encoding: Literal["binary", "gray"] = "binary",
    throw: bool = True,
    max_queries: int | None = None,
    max_bytes: int = MAX_BYTES,
    paper_c: float = 8,
    progress: bool = False,
) -> Result:
    """Decompose many matrices on the same number of qubits, each with its own strings.

    Small matrices in host memory, dense or sparse, go through one vectorised exact transform.
    With `max_terms`, any other stack or a `RowOracle` is decoded by one compiled program, a chunk
    at a time. Otherwise the members are decoded in turn, as by `decompose`.

    Args:
        sources: a dense or sparse array of shape `(batch, 2^n, 2^n)`, a `RowOracle` in which every
            array in `args` has a leading batch axis, or a list of any sources.
        devices: JAX devices, such as `jax.devices()`, to shard the batch over. Under
            `jax.distributed`, every process makes the same call.

    The other arguments are those of `decompose`, and apply to each member. The result has a leading
    batch axis, with the terms padded to `max_terms` or to the longest member. With `throw=False` a
    member that fails, or holds NaN, only sets its own status.

    >>> result = decompose_batch([[[1, 0], [0, 1]], [[0, 3], [3, 0]]])
    >>> result.ok.tolist(), result[1].terms.to_dict()
    ([True, True], {'X': (3+0j)})
    """
    options = check_options(
        max_terms=max_terms,
        delta=delta,
        atol=atol,
        method=method,
        verify=verify,
        pad=pad,
        levels=levels,
        encoding=encoding,
        throw=throw,
        max_queries=max_queries,
        max_bytes=max_bytes,
        paper_c=paper_c,
        progress=progress,
    )
    mesh = mesh_of(devices)
    traced = in_transformation()
    sources, count = _count_members(convert.unwrap(sources))
    if traced:
        require_compilable(options)
    compiled = _can_compile(sources, options, traced)
    if compiled and mesh is not None:
        require_compilable(options, "With devices")
    pinned = traced or (compiled and mesh is not None)
    stack = None if pinned else together.small_stack(sources, options)
    if stack is not None:
        result = together.decompose_stack(stack, sources, key_data(key), options)
        result = result if mesh is None else spread.place_result(result, mesh)
    elif not compiled or max_terms is None or (method == "paper" and not pinned):
        result = in_turn(sources, count, key_data(key), options, traced)
        result = result if mesh is None else spread.place_result(result, mesh)
    else:
        # An ordinary call raises on failure, and its error carries the partial terms.
        inner = options._replace(throw=options.throw and traced, progress=False)
        if isinstance(sources, RowOracle):
            options.fit.require_qubits(sources)
            sources = trace_rules(sources, mesh, batched=True)
        with jax.enable_x64(jax.enable_x64.value or (not traced and _needs_x64(sources))):
            decode, arrays = _compiled(sources, count, key_data(key), inner)
            if mesh is not None:
                result = spread.over_devices(decode, arrays, count, mesh)
            elif traced:
                result = decode(arrays, jnp.arange(count))
            else:
                result = spread.in_chunks(decode, arrays, count, options)
    if options.throw and not traced:
        status, diagnosis = jax.tree.map(gather, (result._status, result._diagnosis))
        everywhere = dataclasses.replace(result, _status=status, _diagnosis=diagnosis)
        if not everywhere:
            raise DecompositionError(result, everywhere.message)
    return result


def _count_members(sources: Any) -> tuple[Any, int]:
    if isinstance(sources, list | tuple):
        sources, shapes = list(sources), [(len(sources),)]
    elif isinstance(sources, RowOracle):
        shapes = [np.shape(leaf) for leaf in jax.tree.leaves(sources)]
        if len({shape[:1] for shape in shapes}) != 1 or () in shapes:
            raise ValueError(
                "Every array in the args of a batched RowOracle needs the same leading batch axis,"
                f" but their shapes are {shapes}. Let the rule close over what the members share."
            )
    elif isinstance(sources, DiagonalOracle):
        raise TypeError(
            "A Python cost has no batch axis. Pass a list with an oracle for each member."
        )
    elif is_sparse(sources) and sources.ndim == 3:
        shapes = [sources.shape]
    elif np.ndim(sources) == 3:
        sources = as_numbers(sources, "sources", in_place=True)
        shapes = [sources.shape]
    else:
        raise ValueError(
            "sources must be a list, a RowOracle or an array of shape (batch, 2^n, 2^n), but is a"
            f" {type(sources).__name__} of shape {np.shape(sources)}. For one matrix use decompose."
        )
    if shapes[0][0] == 0:
        raise ValueError("sources is empty. A batch needs at least one member.")
    return sources, shapes[0][0]


def _can_compile(sources: Any, options: Options, traced: bool) -> bool:
    """Whether the members suit one program. Sparse ones on the host are decoded faster there."""
    if not is_sparse(sources):
        return not isinstance(sources, list)
    batched = getattr(sources, "n_batch", 0) > 0 and options.max_terms is not None
    return batched and (traced or not is_on_host(sources))


def _needs_x64(sources: Any) -> bool:
    return sources.x64 if isinstance(sources, RuleSource) else epsilon(sources.dtype) < 1e-10


def _compiled(sources: Any, count: int, key: Array, options: Options) -> tuple[Any, list[Array]]:
    """A function of the batched arrays and the members' numbers, and those arrays."""
    shape = None
    if is_sparse(sources):
        sources = as_bcoo(sources)
        # Members may share their indices, or their values.
        shared = sources.data, sources.indices
        shape, leaves = (
            sources.shape[1:],
            [jnp.broadcast_to(a, (count, *a.shape[1:])) for a in shared],
        )
    else:
        leaves = sources.args if isinstance(sources, RuleSource) else [sources]
    arrays = [without_explicit_axes(for_jax(leaf)) for leaf in leaves]
    if not isinstance(sources, RuleSource):
        options.fit.place(sources.shape[1:])
        return jax.tree_util.Partial(_Members(options, shape), None, key), arrays
    rule = dataclasses.replace(sources, args=[], mesh=None)
    return jax.tree_util.Partial(_Members(options), rule, key), arrays


@dataclasses.dataclass(frozen=True)
class _Members:
    """Decodes members of a batch. Equal instances share compiled code."""

    options: Options
    sparse_shape: tuple[int, ...] | None = None
    """The shape of a member that is given as the two arrays of a BCOO."""

    def _matrix(self, arrays: list[Array]) -> Any:
        if self.sparse_shape is None:
            return arrays[0]
        from jax.experimental.sparse import BCOO

        return BCOO((jnp.asarray(arrays[0]), jnp.asarray(arrays[1])), shape=self.sparse_shape)

    def _at_once(self, rule: RuleSource | None, arrays: list[Array]) -> int | None:
        """How many members to vmap. The transform of a small matrix has no loop to wait in."""
        if rule is not None or self.sparse_shape or not together.is_exact(self.options):
            return spread.side_by_side()
        fitting = TILE_ENTRIES // 4 ** self.options.fit.place(arrays[0].shape[1:]).n_qubits
        return max(fitting, spread.side_by_side() or 0) if fitting > 1 else spread.side_by_side()

    def __call__(
        self, rule: RuleSource | None, key: Array, arrays: list[Array], numbers: Array
    ) -> Result:
        def one(member: tuple[list[Array], Array]) -> Result:
            own, number = member
            if rule is None:
                matrix = self._matrix(own)
                source = convert.as_source(matrix, self.options.fit, self.options.max_bytes)
            else:
                source = dataclasses.replace(rule, args=own)
            result = decompose_traced(source, subkey(key, number), options=self.options)
            return dataclasses.replace(result, _x_parts=None)

        return jax.lax.map(one, (arrays, numbers), batch_size=self._at_once(rule, arrays))
