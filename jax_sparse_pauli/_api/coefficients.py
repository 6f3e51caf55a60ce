"""`coefficients`."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np

from .._algebra import bits
from .._algebra.arrays import Array, ceil_log2, complex_dtype, epsilon, in_transformation, is_traced
from .._algebra.keys import key_data
from .._algebra.labels import parse_labels
from .._algebra.pauli_sum import PauliSum
from .._algebra.settings import own_settings
from .._solvers.exact.projection import project, project_on_host
from .._solvers.exact.stacks import DenseStack
from .._solvers.exact.tiles import MatrixTiles
from .._solvers.outcome import Packed
from .._solvers.terms import look_up
from .._solvers.tolerance import without_negligible_parts
from .._sources.convert import as_source
from .._sources.source import Source
from .._sources.stored import is_sparse
from .members import as_stack, is_on_host, mapped
from .methods import run_method
from .options import DELTA, MAX_BYTES, Options, check_options
from .result import raising, to_result
from .traced import coefficients_traced, require_compilable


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
    with own_settings():
        return bits.pack(parts[0]), bits.pack(parts[1])


def coefficients(
    source: Any,
    strings: Iterable[str] | PauliSum,
    key: Any = None,
    *,
    max_terms: int | None = None,
    delta: float = DELTA,
    pad: bool = False,
    levels: int | Sequence[int] | None = None,
    encoding: Literal["binary", "gray"] = "binary",
    max_queries: int | None = None,
    max_bytes: int = MAX_BYTES,
) -> Array:
    """The coefficients tr(P M) / 2^n of the named strings, in the order given and with their zeros.

    This is the stable vector that an optimiser needs: a string keeps its place, and its derivative,
    while its coefficient passes through zero.

    Args:
        source: a stored matrix, sparse or not, is projected exactly, by one transform for each X
            part that is named. Its leading axes are a batch. An oracle is decomposed.
        strings: a list of labels, or a `PauliSum`, whose coefficients are ignored.
        max_terms: under a JAX transformation an oracle needs it, as a bound on the strings of the
            matrix and its derivatives together.
        key, delta, pad, levels, encoding, max_queries, max_bytes: as for `decompose`.

    Returns:
        A complex array with one coefficient for each string, after any batch axes.

    Raises:
        DecompositionError: if an oracle could not be decomposed.
        ValueError, TypeError: for malformed input.

    >>> coefficients([[1, 2], [2, -1]], ["X", "Y", "Z"]).real.tolist()
    [2.0, 0.0, 1.0]
    """
    options = check_options(**locals())
    key = key_data(key)
    if (stack := as_stack(source)) is None:
        matrix = as_source(source, options.fit, options.max_bytes)
        return _named(matrix, options, key, *_packed(strings, matrix.n_qubits))
    placement = options.fit.place(stack.shape[-2:])
    x, z = _packed(strings, placement.n_qubits)
    if not (traced := in_transformation()) and not is_sparse(stack) and is_on_host(stack):
        tiles = DenseStack(np.asarray(stack), placement)
        named = project_on_host(tiles, x, z, options.max_bytes, tiles.count)
        return named.astype(complex_dtype(stack.dtype), copy=False)

    def of_member(member: Any) -> Array:
        return _named(as_source(member, options.fit, options.max_bytes), options, key, x, z)

    return mapped(of_member, stack, traced)


def _named(matrix: Source, options: Options, key: Array, x: Array, z: Array) -> Array:
    if in_transformation():
        if not matrix.stored:
            require_compilable(options)
        return coefficients_traced(matrix, key, x, z, options=options, most_slices=_most_slices(x))
    if matrix.pass_is_queried:
        terms = raising(to_result(matrix, *run_method(matrix, key, options), options)).terms
        return look_up(Packed(bits.pack(terms.x), bits.pack(terms.z), terms.coeffs), x, z)
    if matrix.on_host:
        named = project_on_host(matrix, x, z, options.max_bytes)
    else:
        tiles = MatrixTiles(matrix, options.max_bytes)
        named = tiles.location.run(project, matrix, x, z, most_slices=_most_slices(x))
        rounding = 4 * epsilon(float) * float(tiles.peak)
        named = without_negligible_parts(tiles.location.fetch(named), rounding)
    return named.astype(complex_dtype(matrix.dtype), copy=False)


def _most_slices(x: Array) -> int | None:
    """A round bound on the number of X parts, so that few programs compile."""
    return None if is_traced(x) else 1 << ceil_log2(len(np.unique(x[:, -1])))
