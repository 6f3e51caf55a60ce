"""`decompose_batch`."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import Any, Literal

import jax
import numpy as np
from jax.sharding import Mesh

from .._algebra.arrays import Array, as_numbers, in_transformation, precision_of
from .._algebra.keys import key_data, subkey
from .._algebra.settings import own_settings
from .._backend.devices import gather, mesh_of, place, split
from .._backend.progress import shown
from .._solvers.outcome import Status, empty_outcome
from .._sources.convert import as_source, unwrap
from .._sources.oracles import DiagonalOracle, RowOracle
from .._sources.source import NonFiniteError
from .._sources.stored import is_sparse
from .compiled_batch import decode_compiled
from .gather import as_batch, gathered, stacked
from .members import Index, each_member, for_member, is_on_host
from .methods import run_method
from .options import DELTA, MAX_BYTES, Options, check_options
from .result import DecompositionError, Result, to_result
from .stacked_batch import small_stack, stack_parts
from .traced import decompose_traced, require_compilable


def decompose_batch(
    sources: Any,
    key: Any = None,
    *,
    max_terms: int | None = None,
    devices: Sequence[Any] | None = None,
    delta: float = DELTA,
    atol: float | None = None,
    rtol: float | None = None,
    largest: int | None = None,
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
    With `max_terms` or `largest`, any other stack or a `RowOracle` is decoded by one compiled
    program, a chunk at a time. Otherwise they are decoded in turn, as by `decompose`.

    Args:
        sources: a dense or sparse array of shape `(batch, 2^n, 2^n)`, a `RowOracle` in which every
            array in `args` has a leading batch axis, or a list of any sources.
        devices: JAX devices, such as `jax.devices()`, to shard the batch over. Under
            `jax.distributed`, every process makes the same call.
        key: a JAX PRNG key, from which each member gets its own.
        max_terms, delta, atol, rtol, largest, method, verify: as for `decompose`, for each member.
        pad, levels, encoding, throw, max_queries, max_bytes, paper_c, progress: likewise.

    Returns:
        A `Result` with a leading batch axis, whose terms are padded to `max_terms` or to the
        longest member. With `throw=False` a member that fails, or holds NaN, only sets its own
        status.

    Raises:
        DecompositionError: if a member failed, in an ordinary call.
        ValueError, TypeError: for malformed input.

    >>> result = decompose_batch([[[1, 0], [0, 1]], [[0, 3], [3, 0]]])
    >>> result.ok.tolist(), result[1].terms.to_dict()
    ([True, True], {'X': (3+0j)})
    """
    options = check_options(**locals())
    mesh, traced = mesh_of(devices), in_transformation()
    sources, count = _count_members(unwrap(sources))
    with shown(options.progress and not traced):
        result = _decode(sources, count, key_data(key), options, mesh)
    if options.throw and not traced:
        # Every process learns of every failure.
        status, diagnosis = jax.tree.map(gather, (result._status, result._diagnosis))
        if status.any():
            everywhere = dataclasses.replace(result, _status=status, _diagnosis=diagnosis)
            raise DecompositionError(result, everywhere.message)
    return result


def _decode(sources: Any, count: int, key: Array, options: Options, mesh: Mesh | None) -> Result:
    """Together, compiled or in turn: the table in docs/jax.md."""
    compilable = _can_compile(sources, options, traced := in_transformation())
    if needs_program := traced or (compilable and mesh is not None):
        require_compilable(options, "Under jit, vmap or grad" if traced else "With devices")
    member = functools.partial(_decompose_member, key, options)
    if not needs_program and (stack := small_stack(sources, options)):
        parts = stack_parts(stack, options, lambda number: for_member(member, sources, (number,)))
        result = gathered(parts, count, options.max_terms)
    elif compilable and options.max_terms and (needs_program or options.method != "paper"):
        return decode_compiled(sources, count, key, options, mesh, traced)
    elif traced:
        result = stacked(list(_alike(each_member(member, sources, (count,)))))
    else:
        results = map(as_batch, _alike(each_member(member, sources, (count,))))
        result = gathered(enumerate(results), count, options.max_terms)
    if mesh is None:
        return result
    with own_settings(), precision_of(result.terms.coeffs):
        return jax.tree.map(lambda leaf: place(leaf, split(mesh, count)), result)


def _decompose_member(key: Array, options: Options, member: Any, index: Index) -> Result:
    source = as_source(member, options.fit, options.max_bytes)
    if in_transformation():
        with own_settings():
            result = decompose_traced(source, subkey(key, index[0]), options=options)
    else:
        try:
            outcome, method = run_method(source, subkey(np.asarray(key), index[0]), options)
        except NonFiniteError as error:
            outcome, method = empty_outcome(source.n_qubits, Status.NON_FINITE, str(error)), ""
        result = to_result(source, outcome, method, options)
    return dataclasses.replace(result, _x_parts=None)


def _alike(results: Iterator[Result]) -> Iterator[Result]:
    first = 0
    for number, result in enumerate(results):
        if result.terms.n_qubits != (first := first or result.terms.n_qubits):
            raise ValueError(
                f"All members need the same number of qubits, but member {number} has"
                f" {result.terms.n_qubits} and member 0 has {first}."
            )
        yield result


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
            "sources must be a list, a RowOracle or an array of shape (batch, 2^n, 2^n), but has"
            f" type {type(sources).__name__} and shape {np.shape(sources)}. For one matrix use"
            " decompose."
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
