"""A call under a JAX transformation: static shapes, derivatives, and failure as NaN."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._algebra import bits
from .._algebra.arrays import Array
from .._algebra.pauli_sum import PauliSum
from .._decoders.derivative import with_derivative
from .._decoders.outcome import Goal, Outcome, Status
from .._decoders.terms import look_up
from .._decoders.traced_exact import Stored, decode_exact, project, store_rule
from .._decoders.traced_sparse import decode_traced
from .._sources import convert
from .._sources.oracles import RowOracle
from .._sources.rule import Rule, trace_rule
from .._sources.source import Source
from .options import Options
from .result import Result, Stats

_MOST_STORED_QUBITS = 30


class Traced(NamedTuple):
    """A source as JAX sees it: a rule with its inputs, or no rule and a `Stored`."""

    rule: Rule | None
    arrays: Any


def as_traced(source: Any, options: Options) -> Traced:
    source = convert.unwrap(source)
    if isinstance(source, RowOracle):
        rule, inputs = trace_rule(source)
        return Traced(rule, inputs)
    if convert.is_host_only(source):
        raise TypeError(
            f"A {type(source).__name__} runs on the host, so it cannot be used under jit, vmap or"
            " grad. Decompose it outside the transformation, or write its rule as a RowOracle."
        )
    if not convert.is_sparse(source):
        array = convert.as_square_array(source, options.pad, options.max_bytes)
        array = array.view() if isinstance(array, np.ndarray) else array
        return Traced(None, Stored(array, len(array).bit_length() - 1))
    n_qubits = convert.count_qubits(source.shape, options.pad)
    if n_qubits > _MOST_STORED_QUBITS or 64 << n_qubits > options.max_bytes:
        raise ValueError(
            f"Under tracing, one slice of a matrix of shape {source.shape} takes more than"
            f" max_bytes={options.max_bytes:,}. Raise it, or decompose outside the transformation."
        )
    rows, columns, values = convert.coordinates(source)
    return Traced(None, Stored(values, n_qubits, rows.astype(np.int32), columns.astype(np.int32)))


def require_traceable(options: Options) -> None:
    if options.max_terms is None:
        raise ValueError(
            "Under jit, vmap or grad the result needs a static shape. Pass max_terms, an upper"
            " bound on the number of terms."
        )
    if options.method == "paper":
        raise ValueError(
            'method="paper" cannot be traced. Use method="sparse", or call it outside.'
        )


def _stored(rule: Rule | None, arrays: Any, goal: Goal) -> Stored:
    if rule is None:
        return arrays
    size = 1 << rule.n_qubits
    if size > goal.max_queries or size * rule.width * (rule.n_qubits + 32) > goal.max_bytes:
        raise ValueError(
            f'method="exact" and verify="all" read all 2^{rule.n_qubits} rows of the oracle, which'
            " is past max_queries or max_bytes. Leave them at their defaults, or raise the limits."
        )
    return store_rule(rule, arrays)


def _require_room(goal: Goal, bytes_per_term: int) -> None:
    if (goal.max_terms or 0) * bytes_per_term > goal.max_bytes:
        raise ValueError(
            f"The static tables for max_terms={goal.max_terms:,} take more than"
            f" max_bytes={goal.max_bytes:,}. Lower max_terms or raise max_bytes."
        )


def _decode(
    rule: Rule | None, options: Options, arrays: Any, key: Array, named: tuple[Array, ...]
) -> tuple[Outcome, Array, str]:
    """The outcome with differentiable coefficients: its own, or those of the `named` strings."""
    goal = options.goal(Source.default_queries)
    read_all = options.reads_all(stored=rule is None)
    exact = options.method == "exact" or (options.method == "auto" and read_all)
    n_qubits = (rule or arrays).n_qubits
    _require_room(goal, 2 * n_qubits + 16 if exact else 384 * (n_qubits + 1))
    matrix = _stored(rule, arrays, goal) if exact or read_all or rule is None else None
    queries = jnp.int32(0)
    if not exact:
        rule, inputs = arrays.as_rule() if rule is None else (rule, arrays)
        outcome, queries = decode_traced(rule, goal, inputs, key)
    if matrix is not None and (exact or read_all):
        truth, queries = decode_exact(matrix, goal), queries + (1 << matrix.n_qubits)
        if not exact:
            # The full pass has the last word, on the terms as well as on the status.
            truth = truth._replace(status=jnp.where(truth.status > 0, truth.status, outcome.status))
        outcome = truth

    x, z, coeffs = (*named, look_up(outcome, *named)) if named else outcome[:3]
    if matrix is None:
        found = Outcome(*outcome[:4], None, None)
        slopes = with_derivative(
            rule, goal, arrays, key, found, Outcome(x, z, coeffs, None, None, None)
        )
    else:
        slopes = project(matrix, x, z)
        slopes = coeffs + (slopes - jax.lax.stop_gradient(slopes)).astype(coeffs.dtype)
    coeffs = slopes if named else jnp.where(coeffs != 0, slopes, 0)
    if options.throw:
        coeffs = coeffs * jnp.where(outcome.status == Status.OK.value, 1, jnp.nan)
    return outcome._replace(x=x, z=z, coeffs=coeffs), queries, "exact" if exact else "sparse"


@functools.partial(jax.jit, static_argnums=(0, 1))
def decompose_traced(rule: Rule | None, options: Options, arrays: Any, key: Array) -> Result:
    outcome, queries, method = _decode(rule, options, arrays, key, ())
    n_qubits = (rule or arrays).n_qubits
    return Result(
        PauliSum(
            bits.unpack(outcome.x, n_qubits), bits.unpack(outcome.z, n_qubits), outcome.coeffs
        ),
        outcome.status,
        outcome.residual,
        Stats(queries, jnp.zeros_like(queries)),
        jnp.where(outcome.status == Status.OK.value, outcome.certified_terms, 0),
        method,
        0.0 if method == "exact" else options.delta,
    )


@functools.partial(jax.jit, static_argnums=(0, 1))
def coefficients_traced(
    rule: Rule | None, options: Options, arrays: Any, key: Array, x: Array, z: Array
) -> Array:
    if rule is not None:
        return _decode(rule, options, arrays, key, (x, z))[0].coeffs
    return project(arrays, x, z)
