"""`dense_coefficients`."""

import collections
import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, Literal

import jax
import numpy as np

from .._algebra.arrays import Array, complex_dtype, in_transformation, is_traced
from .._algebra.settings import own_settings
from .._backend import progress
from .._backend.threads import aligned_zeros
from .._solvers.exact import coefficients as exact
from .._solvers.exact.in_place import TilesInPlace
from .._solvers.exact.stacks import MOST_MEMBER_ENTRIES, DenseStack
from .._solvers.exact.tiles import MatrixTiles, Tiles, UnscannedTiles
from .._sources.convert import as_source
from .._sources.dense import DenseSource
from .._sources.fit import Placement
from .._sources.oracles import DiagonalOracle, RowOracle
from .._sources.source import Source, TooLargeError
from .._sources.stored import is_sparse
from .members import as_stack, each_member, is_on_host, mapped
from .options import MAX_BYTES, Options, check_options
from .out import checked_out, require_same_or_apart

OpenOut = Callable[[tuple[int, ...], np.dtype], np.ndarray]
"""Gives the array to write to, once its shape and dtype are known."""


def dense_coefficients(
    matrix: Any,
    out: np.ndarray | None = None,
    *,
    pad: bool = False,
    levels: int | Sequence[int] | None = None,
    encoding: Literal["binary", "gray"] = "binary",
    max_bytes: int = 4 * MAX_BYTES,
) -> Array:
    """All 4^n coefficients, with no cut-off, in O(n 4^n) time.

    Args:
        matrix: any source of `decompose`. Leading axes of a stored matrix are a batch.
        out: a NumPy array of the result's shape and dtype, which is written a few rows at a time,
            at any size. It may be memory-mapped, and it may be a complex matrix itself.
        max_bytes: the limit on a result without `out`. The default admits 14 qubits.
        pad, levels, encoding: as for `decompose`.

    Returns:
        `out` or a new array, indexed `[..., x, z]`. x and z are a string's X and Z parts as
        numbers, with qubit 0 as the most significant bit: "XZ" is at `[0b10, 0b01]`. A JAX array
        gives a JAX array, and can be traced and differentiated. Any other source gives NumPy.

    Raises:
        ValueError, TypeError: for malformed input, a result past `max_bytes`, or an `out` that does
            not fit. Nothing is written unless `out` fits and every entry is finite.

    >>> dense_coefficients([[1, 2], [2, -1]]).real.tolist()
    [[0.0, 1.0], [2.0, 0.0]]
    >>> matrix = np.array([[1, 2], [2, -1]], complex)
    >>> dense_coefficients(matrix, out=matrix) is matrix
    True
    """
    options = check_options(**locals())
    try:
        if out is not None:
            return write_coefficients(matrix, functools.partial(checked_out, out), options)[0]
        if (stack := as_stack(matrix)) is None:
            return _of_matrix(matrix, options)
        return _of_stack(stack, options)
    except TooLargeError as error:
        raise ValueError(error.explain(options.max_bytes)) from None


def _of_matrix(matrix: Any, options: Options) -> Array:
    is_rule = isinstance(matrix, RowOracle | DiagonalOracle)
    traced = in_transformation() and (is_rule or is_traced(matrix))
    with contextlib.nullcontext() if traced else jax.core.eval_context():
        source = as_source(matrix, options.fit, options.max_bytes)
        _require_room((), source.n_qubits, options)
        if traced:
            with own_settings():
                return exact.all_coefficients(source.all_slices(options.max_bytes, 0))
        tiles = _tiles_for_new_table(source, options)
        if isinstance(matrix, jax.Array) and not source.on_host:
            with own_settings(matrix):
                return exact.all_coefficients(source)
        out = aligned_zeros((1 << source.n_qubits,) * 2, complex_dtype(source.dtype))
        exact.write_coefficients(tiles, out)
        return _beside(matrix, out)


def _tiles_for_new_table(source: Source, options: Options) -> Tiles:
    """Nothing is lost if a dense array turns out not to be finite only while it is transformed."""
    if isinstance(source, DenseSource):
        return UnscannedTiles(source, options.max_bytes)
    return MatrixTiles(source, options.max_bytes)


def _of_stack(stack: Any, options: Options) -> Array:
    batch, n_qubits = stack.shape[:-2], options.fit.place(stack.shape[-2:]).n_qubits
    _require_room(batch, n_qubits, options)
    with contextlib.nullcontext() if (traced := is_traced(stack)) else jax.core.eval_context():
        if traced or not (is_sparse(stack) or is_on_host(stack)):
            return mapped(functools.partial(_of_matrix, options=options), stack, traced)
        out = aligned_zeros((*batch, 1 << n_qubits, 1 << n_qubits), complex_dtype(stack.dtype))
        _stack_writer(stack, out, options, fresh=True)()
        return _beside(stack, out)


def _require_room(batch: tuple[int, ...], n_qubits: int, options: Options) -> None:
    if (16 * (count := math.prod(batch))) << (2 * n_qubits) > options.max_bytes:
        whose = f" of {count:,} matrices" if count > 1 else ""
        raise ValueError(
            f"All 4^{n_qubits} coefficients{whose} take more than max_bytes={options.max_bytes:,}."
            f" Raise max_bytes,{whose and ' pass fewer at once,'} pass a memory-mapped array as"
            " out, or use decompose or coefficients."
        )


def _beside(matrix: Any, table: np.ndarray) -> Array:
    """`table` as a JAX array where `matrix` lies, if that is one."""
    if not isinstance(matrix, jax.Array):
        return table
    with own_settings(matrix):
        return jax.device_put(table, matrix.sharding if matrix.committed else None)


def write_coefficients(
    matrix: Any, open_out: OpenOut, options: Options
) -> tuple[np.ndarray, Placement | None]:
    """The table, and how the matrix was put on qubits. All is checked before any is written."""
    if in_transformation():
        raise TypeError(
            "out is written on the host, so it cannot be used under jit, vmap or grad. Use the"
            " array that dense_coefficients returns without it."
        )
    with progress.shown(options.progress):
        if (stack := as_stack(matrix)) is None:
            source = as_source(matrix, options.fit, options.max_bytes)
            out = open_out((1 << source.n_qubits,) * 2, complex_dtype(source.dtype))
            if isinstance(source, DenseSource):
                require_same_or_apart(source.matrix, out)
            placement, write = source.placement, _matrix_writer(source, np.asarray(out), options)
        else:
            placement = options.fit.place(stack.shape[-2:])
            size = 1 << placement.n_qubits
            out = open_out((*stack.shape[:-2], size, size), complex_dtype(stack.dtype))
            if not is_sparse(stack):
                require_same_or_apart(stack := np.asarray(stack), out)
            write = _stack_writer(stack, np.asarray(out), options, fresh=False)
        try:
            write()
        except BaseException as error:
            error.add_note(
                "out is partly written. If it was the matrix itself, load or build that again."
            )
            raise
        return out, placement


def _matrix_writer(source: Source, out: np.ndarray, options: Options) -> Callable[[], None]:
    """Checks the entries, and gives a function that writes the coefficients over `out`."""
    tiles = MatrixTiles(source, options.max_bytes)
    tiles.require_room()

    def write() -> None:
        if isinstance(source, DenseSource):
            exact.write_coefficients(TilesInPlace(source.matrix, out, tiles), out)
        else:
            out[...] = 0
            exact.write_coefficients(tiles, out)

    return write


def _stack_writer(stack: Any, out: np.ndarray, options: Options, fresh: bool) -> Callable[[], Any]:
    """The same for a stack. A `fresh` out holds zeros, and nothing that could be lost."""
    batch, placement = stack.shape[:-2], options.fit.place(stack.shape[-2:])
    stack = stack if is_sparse(stack) else np.asarray(stack)
    if not is_sparse(stack) and 4**placement.n_qubits <= MOST_MEMBER_ENTRIES:
        tiles = DenseStack(stack, placement)
        if not fresh:
            tiles.require_finite()
        return functools.partial(exact.write_coefficients, tiles, out)

    def writer(member: Any, index: tuple[int, ...]) -> Callable[[], None]:
        source = as_source(member, options.fit, options.max_bytes)
        if not fresh:
            return _matrix_writer(source, out[index], options)
        return lambda: exact.write_coefficients(_tiles_for_new_table(source, options), out[index])

    # The writers are made twice, since each may hold a copy of its member.
    if not fresh:
        with progress.shown(False):
            collections.deque(each_member(writer, stack, batch), maxlen=0)
    return lambda: list(each_member(lambda *member: writer(*member)(), stack, batch))
