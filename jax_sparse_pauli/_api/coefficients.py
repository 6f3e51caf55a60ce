"""`coefficients` and `dense_coefficients`."""

from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._algebra import bits
from .._algebra.arrays import Array, complex_dtype, in_transformation, is_traced, precision_of
from .._algebra.keys import host_generator, key_data
from .._algebra.labels import parse_labels
from .._algebra.pauli_sum import PauliSum
from .._decoders import host_exact, traced_exact
from .._decoders.outcome import Packed
from .._decoders.terms import look_up
from .._sources import convert
from .._sources.oracles import RowOracle
from .._sources.source import TooLargeError
from .options import MAX_BYTES, Options, check_options
from .ordinary import decompose_source
from .result import DecompositionError
from .transformed import as_traced, coefficients_traced, require_compilable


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


def coefficients(
    source: Any,
    strings: Iterable[str] | PauliSum,
    key: Any = None,
    *,
    max_terms: int | None = None,
    delta: float = 1e-6,
    pad: bool = False,
    max_queries: int | None = None,
    max_bytes: int = MAX_BYTES,
) -> Array:
    """The coefficients tr(P M) / 2^n of the named strings, in the order given and with their zeros.

    This is the stable vector that an optimiser needs: a string keeps its place, and its derivative,
    while its coefficient passes through zero.

    A stored matrix is projected exactly, at O(2^n) for each string, sparse or not. An oracle is
    decomposed as by `decompose`, whose arguments these are. Under a JAX transformation it needs
    `max_terms`, a bound on the strings of the matrix and its derivatives together.

    >>> coefficients([[1, 2], [2, -1]], ["X", "Y", "Z"]).real.tolist()
    [2.0, 0.0, 1.0]
    """
    options = check_options(
        max_terms=max_terms, delta=delta, pad=pad, max_queries=max_queries, max_bytes=max_bytes
    )
    if in_transformation():
        traced = as_traced(source, options)
        if not isinstance(traced, traced_exact.Stored):
            require_compilable(options)
        x, z = _packed(strings, traced.n_qubits)
        return coefficients_traced(traced, options, key_data(key), x, z)
    generator = host_generator(key_data(key))
    matrix = convert.as_source(source, options.pad, options.max_bytes)
    x, z = _packed(strings, matrix.n_qubits)
    if not matrix.pass_is_queried:
        return host_exact.named_coefficients(matrix, x, z).astype(complex_dtype(matrix.dtype))
    result = decompose_source(matrix, generator, options)
    if not result.ok:
        raise DecompositionError(result)
    terms = result.terms
    return look_up(Packed(bits.pack(terms.x), bits.pack(terms.z), terms.coeffs), x, z)


def dense_coefficients(matrix: Any, *, pad: bool = False, max_bytes: int = 4 * MAX_BYTES) -> Array:
    """All 4^n coefficients, in O(n 4^n) time, as an array indexed `[x, z]`.

    x and z are a string's X and Z parts as numbers, with qubit 0 as the most significant bit: "XZ"
    is at `[0b10, 0b01]`. No coefficient is cut off. A JAX array gives a JAX array, and the function
    can be traced and differentiated. Any other source gives a NumPy array. A result larger than
    `max_bytes`, by default 14 qubits, is refused.

    >>> dense_coefficients([[1, 2], [2, -1]]).real.tolist()
    [[0.0, 1.0], [2.0, 0.0]]
    """
    options = check_options(pad=pad, max_bytes=max_bytes)

    if is_traced(matrix) or (isinstance(matrix, RowOracle) and in_transformation()):
        return _on_device(matrix, options)
    if not isinstance(matrix, jax.Array):
        return _on_host(matrix, options)
    with precision_of(matrix):
        device, *others = matrix.devices()
        if device.platform == "cpu" and not others:
            # The array lies in host memory, where the threaded transform needs no compilation.
            return jax.device_put(_on_host(matrix, options), device if matrix.committed else None)
        if not in_transformation() and not jnp.isfinite(matrix).all():
            _on_host(matrix, options)  # Raises, naming the row.
        return _on_device(matrix, options)


def _require_room(n_qubits: int, options: Options) -> None:
    if 16 << 2 * n_qubits > options.max_bytes:
        raise ValueError(
            f"All 4^{n_qubits} coefficients take more than max_bytes={options.max_bytes:,}."
            " Raise max_bytes, or use decompose or coefficients."
        )


def _on_device(matrix: Any, options: Options) -> Array:
    traced = as_traced(matrix, options)
    _require_room(traced.n_qubits, options)
    return traced_exact.all_coefficients(traced_exact.as_stored(traced))


def _on_host(matrix: Any, options: Options) -> np.ndarray:
    with jax.core.eval_context():
        source = convert.as_source(matrix, options.pad, options.max_bytes)
        _require_room(source.n_qubits, options)
        try:
            return host_exact.all_coefficients(source, options.max_bytes)
        except TooLargeError as error:
            raise ValueError(f"{error.explain(options.max_bytes)} Raise max_bytes.") from None
