"""Decoding a batch of small matrices in host memory by one vectorised exact transform."""

import dataclasses
import math
from typing import Any

import jax
import numpy as np

from .._algebra.arrays import Array, is_numeric
from .._backend import progress
from .._backend.tables import fitted
from .._solvers.exact.decode_stack import decode_stack, with_length
from .._solvers.exact.stacks import MOST_MEMBER_ENTRIES, DenseStack, ListedStack, Stack
from .._solvers.outcome import Status, empty_outcome
from .._sources.dense import DenseSource
from .._sources.framework_objects import as_bcoo
from .._sources.oracles import RowOracle
from .._sources.source import BYTES_PER_ROW
from .._sources.stored import bcoo_places, is_jax_sparse, is_sparse
from .in_turn import decompose_member
from .members import is_on_host
from .options import Options
from .result import Result, to_result


def is_exact(options: Options) -> bool:
    """Whether a small stored matrix takes the exact transform, in any call."""
    return options.method == "exact" or (options.method == "auto" and options.verify != "sample")


def _entries(matrices: Any) -> tuple[list[np.ndarray], np.ndarray]:
    """The member, row and column of each entry of a sparse stack, and its value."""
    if not is_jax_sparse(matrices):
        return list(matrices.coords), matrices.data
    with jax.enable_x64(True):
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
    if isinstance(sources, RowOracle) or not is_exact(options):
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


def decompose_stack(stack: Stack, sources: Any, key: Array, options: Options) -> Result:
    """The result for `sources`, which `stack` holds. A member that fails is decoded again alone."""
    with progress.shown(options.progress):
        terms, figures = decode_stack(
            stack, options.goal(0), lambda done: progress.advance("matrices", done, stack.count)
        )
    failed = np.flatnonzero(~figures.ok).tolist()
    alone = [decompose_member(sources, number, np.asarray(key), options) for number in failed]
    length = max([terms.coeffs.shape[1], *(len(member.terms) for member in alone)])

    # What the members have in common is what the result for one zero matrix says.
    zero = np.broadcast_to(np.zeros((), stack.dtype), 2 * (1 << stack.n_qubits,))
    source = DenseSource(zero, stack.n_qubits)
    source.placement = stack.placement
    outcome = empty_outcome(stack.n_qubits, Status.OK)
    outcome = outcome._replace(certified_terms=math.inf, rows=1 << stack.n_qubits, exact=True)
    shared = to_result(source, outcome, "exact", options)
    result = dataclasses.replace(
        jax.tree.map(lambda leaf: np.full((stack.count, *np.shape(leaf)), leaf), shared),
        terms=with_length(terms, length),
        residual=figures.residual,
        cutoff=figures.cutoff,
        _detail=next((member._detail for member in alone if not member.ok), None),
    )
    for number, member in zip(failed, alone, strict=True):
        parts = fitted(tuple(jax.tree.leaves(member.terms)), length)
        own = jax.tree.leaves(dataclasses.replace(member, terms=parts))  # type: ignore[arg-type]
        for whole, part in zip(jax.tree.leaves(result), own, strict=True):
            whole[number] = part
    return result
