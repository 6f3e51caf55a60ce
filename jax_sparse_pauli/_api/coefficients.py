"""`coefficients` and `dense_coefficients`."""

import contextlib
import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any, Literal

import jax
import numpy as np

from .._algebra import bits, compiled
from .._algebra.arrays import (
    Array,
    complex_dtype,
    epsilon,
    in_transformation,
    is_traced,
    precision_of,
)
from .._algebra.keys import key_data
from .._algebra.labels import parse_labels
from .._algebra.pauli_sum import PauliSum
from .._backend import devices
from .._backend.location import Location, location_of
from .._solvers.exact import coefficients as exact
from .._solvers.exact.tiles import finite_peak, read_whole
from .._solvers.outcome import Packed
from .._solvers.terms import look_up
from .._solvers.tolerance import without_negligible_parts
from .._sources.convert import as_source
from .._sources.host import HostSource
from .._sources.oracles import DiagonalOracle, RowOracle
from .._sources.source import Source, TooLargeError
from .decompose import decompose_source
from .members import as_stack, over_members
from .options import MAX_BYTES, Options, check_options
from .result import DecompositionError
from .transformed import coefficients_traced, require_compilable
from .written import checked_out, write_coefficients

_all_coefficients = compiled.jit(exact.all_coefficients)


def _packed(strings: Any, n_qubits: int) -> tuple[Array, Array]:
    if isinstance(strings, PauliSum):
        strings._require_single()
        if strings.n_qubits != n_qubits:
            raise ValueError(
                f"strings act on {strings.n_qubits} qubits, but the matrix on {n_qubits}."
            )
        parts = [part if is_traced(part) else np.asarray(part) for part in (strings.x, strings.z)]
    elif isinstance(strings, str) or not isinstance(strings, Iterable):
        raise TypeError(f'strings must be a list such as ["XZ"] or a PauliSum, not {strings!r}.')
    else:
        parts = list(parse_labels(strings, n_qubits))
    return bits.pack(parts[0]), bits.pack(parts[1])


def _projected(source: Source, options: Options, x: Array, z: Array) -> Array:
    if isinstance(source, HostSource):
        return exact.project_on_host(source, x, z)
    run = location_of(source)
    dust = 4 * epsilon(float) * finite_peak(run, read_whole(run, options.max_bytes))
    return without_negligible_parts(run.fetch(run.run(exact.project, source, x, z)), dust)


def coefficients(
    source: Any,
    strings: Iterable[str] | PauliSum,
    key: Any = None,
    *,
    max_terms: int | None = None,
    delta: float = 1e-6,
    pad: bool = False,
    levels: int | Sequence[int] | None = None,
    encoding: Literal["binary", "gray"] = "binary",
    max_queries: int | None = None,
    max_bytes: int = MAX_BYTES,
) -> Array:
    """The coefficients tr(P M) / 2^n of the named strings, in the order given and with their zeros.

    This is the stable vector that an optimiser needs: a string keeps its place, and its derivative,
    while its coefficient passes through zero.

    A stored matrix is projected exactly, at O(2^n) for each string, sparse or not. An oracle is
    decomposed as by `decompose`, whose arguments these are. Under a JAX transformation it needs
    `max_terms`, a bound on the strings of the matrix and its derivatives together. Leading axes of
    a stored matrix are a batch, and lead the result.

    >>> coefficients([[1, 2], [2, -1]], ["X", "Y", "Z"]).real.tolist()
    [2.0, 0.0, 1.0]
    """
    options = check_options(
        max_terms=max_terms,
        delta=delta,
        pad=pad,
        levels=levels,
        encoding=encoding,
        max_queries=max_queries,
        max_bytes=max_bytes,
    )
    key = key_data(key)
    if (stack := as_stack(source)) is None:
        matrix = as_source(source, options.fit, options.max_bytes)
        return _named(matrix, options, key, *_packed(strings, matrix.n_qubits))
    placement = options.fit.place(stack.shape[-2:])
    x, z = _packed(strings, placement.n_qubits)
    return over_members(
        lambda member: _named(
            as_source(member, options.fit, options.max_bytes), options, key, x, z
        ),
        functools.partial(exact.project_stack, x=x, z=z),
        stack,
        placement,
        in_transformation(),
    )


def _named(matrix: Source, options: Options, key: Array, x: Array, z: Array) -> Array:
    if in_transformation():
        if not matrix.stored:
            require_compilable(options)
        return coefficients_traced(matrix, key, x, z, options=options)
    if not matrix.pass_is_queried:
        return _projected(matrix, options, x, z).astype(complex_dtype(matrix.dtype))
    result = decompose_source(matrix, key, options)
    if not result.ok:
        raise DecompositionError(result)
    terms = result.terms
    return look_up(Packed(bits.pack(terms.x), bits.pack(terms.z), terms.coeffs), x, z)


def dense_coefficients(
    matrix: Any,
    out: np.ndarray | None = None,
    *,
    pad: bool = False,
    levels: int | Sequence[int] | None = None,
    encoding: Literal["binary", "gray"] = "binary",
    max_bytes: int = 4 * MAX_BYTES,
) -> Array:
    """All 4^n coefficients, in O(n 4^n) time, as an array indexed `[x, z]`.

    x and z are a string's X and Z parts as numbers, with qubit 0 as the most significant bit: "XZ"
    is at `[0b10, 0b01]`. No coefficient is cut off. A JAX array gives a JAX array, and the function
    can be traced and differentiated. Any other source gives a NumPy array. Leading axes of a stored
    matrix are a batch. A result larger than `max_bytes`, by default 14 qubits, is refused.

    With `out`, a NumPy array of the result's shape and dtype, the coefficients are written there a
    few rows at a time, at any size, and `out` is returned. It may be memory-mapped, and it may be a
    complex matrix itself. Nothing is written unless `out` fits and every entry is finite. The other
    arguments are those of `decompose`.

    >>> dense_coefficients([[1, 2], [2, -1]]).real.tolist()
    [[0.0, 1.0], [2.0, 0.0]]
    >>> matrix = np.array([[1, 2], [2, -1]], complex)
    >>> dense_coefficients(matrix, out=matrix) is matrix
    True
    """
    options = check_options(pad=pad, levels=levels, encoding=encoding, max_bytes=max_bytes)
    try:
        if out is None:
            return _new_table(matrix, options)
        return write_coefficients(matrix, functools.partial(checked_out, out), options)
    except TooLargeError as error:
        raise ValueError(f"{error.explain(options.max_bytes)} Raise max_bytes.") from None


def _new_table(matrix: Any, options: Options) -> Array:
    if (stack := as_stack(matrix)) is None:
        return _of_one_matrix(matrix, options)
    placement = options.fit.place(stack.shape[-2:])
    _require_room(math.prod(stack.shape[:-2]), placement.n_qubits, options)
    traced = is_traced(stack)
    with contextlib.nullcontext() if traced else jax.core.eval_context():
        alone = functools.partial(_of_one_matrix, options=options)
        together = exact.all_coefficients_of_stack
        return _like(stack, over_members(alone, together, stack, placement, traced))


def _require_room(count: int, n_qubits: int, options: Options) -> None:
    if (16 * count) << (2 * n_qubits) > options.max_bytes:
        whose, fewer = (
            (f" of {count:,} matrices", " pass fewer at once,") if count > 1 else ("", "")
        )
        raise ValueError(
            f"All 4^{n_qubits} coefficients{whose} take more than max_bytes={options.max_bytes:,}."
            f" Raise max_bytes,{fewer} pass a memory-mapped array as out, or use decompose or"
            " coefficients."
        )


def _like(matrix: Any, table: Array) -> Array:
    """`table` as a JAX array beside `matrix`, if that is one."""
    if not isinstance(matrix, jax.Array) or isinstance(table, jax.Array):
        return table
    with precision_of(matrix):
        return jax.device_put(table, matrix.sharding if matrix.committed else None)


def _of_one_matrix(matrix: Any, options: Options) -> Array:
    traced = is_traced(matrix) or (
        isinstance(matrix, RowOracle | DiagonalOracle) and in_transformation()
    )
    with contextlib.nullcontext() if traced else jax.core.eval_context():
        source = as_source(matrix, options.fit, options.max_bytes)
        _require_room(1, source.n_qubits, options)
        if traced:
            return _all_coefficients(source.all_slices(options.max_bytes, 0))
        return _dense_table(matrix, location_of(source), options.max_bytes)


def _dense_table(matrix: Any, run: Location, max_bytes: int) -> Array:
    if run.source.on_host:
        return _like(matrix, exact.all_coefficients_on_host(run, max_bytes))
    finite_peak(run, whole := read_whole(run, max_bytes))
    if isinstance(matrix, jax.Array):
        with precision_of(matrix):
            return _all_coefficients(whole)
    with jax.enable_x64(True):
        return devices.gather(_all_coefficients(whole)).astype(complex_dtype(run.source.dtype))
