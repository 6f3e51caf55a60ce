"""Decoding a batch of small matrices in host memory by one vectorised exact transform."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from .._algebra.arrays import complex_dtype, is_numeric
from .._algebra.settings import own_settings
from .._solvers.exact.decode_stack import decode_members
from .._solvers.exact.stacks import MOST_MEMBER_ENTRIES, DenseStack, ListedStack, Stack
from .._solvers.outcome import Status, empty_outcome
from .._sources.framework_objects import as_bcoo
from .._sources.oracles import RowOracle
from .._sources.source import BYTES_PER_ROW
from .._sources.stored import bcoo_places, is_jax_sparse, is_sparse
from .gather import Part, as_batch
from .members import is_on_host
from .options import Options
from .result import Result, as_sum, to_result


def _entries(matrices: Any) -> tuple[list[np.ndarray], np.ndarray]:
    """The member, row and column of each entry of a sparse stack, and its value."""
    if not is_jax_sparse(matrices):
        return list(matrices.coords), matrices.data
    with own_settings(), jax.enable_x64(True):
        matrices = as_bcoo(matrices)
        if matrices.n_dense:
            matrices = matrices.update_layout(n_dense=0, on_inefficient=None)
    batch_places = np.indices((*matrices.shape[: matrices.n_batch], 1), sparse=True)[:-1]
    listed, inside = bcoo_places(np.asarray(matrices.indices), matrices.shape[matrices.n_batch :])
    values, inside, *places = np.broadcast_arrays(
        np.asarray(matrices.data), inside, *batch_places, *listed
    )
    return [place[inside] for place in places], values[inside]


def _are_alike(members: list[Any]) -> bool:
    if any(type(member) is not np.ndarray for member in members):
        return False
    kinds = {(member.shape, member.dtype) for member in members}
    return len(kinds) == 1 and members[0].ndim == 2 and is_numeric(members[0].dtype)


def small_stack(sources: Any, options: Options) -> Stack | None:
    """The members as one stack, if `decompose` would give each the exact transform on the host."""
    listed = isinstance(sources, list)
    if isinstance(sources, RowOracle) or not options.exact_if_small:
        return None
    if not (_are_alike(sources) if listed else is_on_host(sources)):
        return None
    count, *shape = (len(sources), *sources[0].shape) if listed else sources.shape
    placement = options.fit.place(tuple(shape))
    n_qubits = placement.n_qubits
    if BYTES_PER_ROW << n_qubits > options.max_bytes:
        return None
    if not is_sparse(sources):
        small = 4**n_qubits <= MOST_MEMBER_ENTRIES
        return DenseStack(np.asarray(sources), placement) if small else None
    # A listed stack takes a pointer for each slice of each member, occupied or not.
    if 1 << n_qubits > MOST_MEMBER_ENTRIES or (16 * count) << n_qubits > options.max_bytes:
        return None
    if placement.sites is not None or sources.data.size > count * MOST_MEMBER_ENTRIES:
        return None
    stack = ListedStack(*_entries(sources), count, placement)
    return stack if stack.member_entries <= MOST_MEMBER_ENTRIES else None


def stack_parts(stack: Stack, options: Options, alone: Callable[[int], Result]) -> Iterator[Part]:
    """The result for each tile. A member that fails is decoded again `alone`."""
    outcome = empty_outcome(stack.n_qubits, Status.OK)
    outcome = outcome._replace(certified_terms=math.inf, rows=1 << stack.n_qubits, exact=True)
    shared, goal = as_batch(to_result(stack, outcome, "exact", options)), options.goal(0)

    @np.errstate(all="ignore")
    def tile(start: int) -> tuple[int, Result, np.ndarray]:
        x, z, coeffs, ok, *figures = decode_members(stack, goal, start)
        terms = as_sum(x, z, coeffs.astype(complex_dtype(stack.dtype), copy=False), stack.n_qubits)
        names = "residual", "cutoff", "peak", "_norm", "_one_norm"
        fields: dict[str, Any] = dict(zip(names, figures, strict=True))
        result = dataclasses.replace(shared, terms=terms, **fields)
        return start, result, start + np.flatnonzero(~ok)

    for start, result, failed in stack.map(tile):
        yield start, result
        yield from ((number, as_batch(alone(number))) for number in failed.tolist())
