"""A call under a JAX transformation: static shapes, derivatives, and failure as NaN."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._algebra import bits
from .._algebra.arrays import Array, for_jax
from .._algebra.pauli_sum import PauliSum
from .._decoders.derivative import with_derivative
from .._decoders.outcome import BYTES_PER_ROW, Goal, Outcome, Packed, Status
from .._decoders.terms import look_up
from .._decoders.traced_exact import Stored, as_stored, decode_exact, project
from .._decoders.traced_sparse import decode_traced
from .._sources import convert
from .._sources.oracles import RowOracle
from .._sources.rule import BoundRule, trace_rule
from .._sources.source import Source
from .options import Options
from .result import Result, Stats

_MOST_INDEX_BITS = 30


def as_traced(source: Any, options: Options) -> BoundRule | Stored:
    source = convert.unwrap(source)
    if isinstance(source, RowOracle):
        return trace_rule(source)
    if convert.is_host_only(source):
        raise TypeError(
            f"A {type(source).__name__} runs on the host, so it cannot be used under jit, vmap or"
            " grad. Decompose it outside the transformation, or write its rule as a RowOracle."
        )
    if not convert.is_sparse(source):
        array = convert.as_square_array(source, options.pad, options.max_bytes)
        return Stored(for_jax(array), len(array).bit_length() - 1)
    n_qubits = convert.count_qubits(source.shape, options.pad)
    if n_qubits > _MOST_INDEX_BITS or BYTES_PER_ROW << n_qubits > options.max_bytes:
        raise ValueError(
            f"Under tracing, one slice of a matrix of shape {source.shape} takes more than"
            f" max_bytes={options.max_bytes:,}. Raise it, or decompose outside the transformation."
        )
    rows, columns, values = convert.coordinates(source)
    return Stored(values, n_qubits, rows.astype(np.int32), columns.astype(np.int32))


def require_compilable(options: Options, where: str = "Under jit, vmap or grad") -> None:
    if options.max_terms is None:
        raise ValueError(
            f"{where} the result needs a static shape. Pass max_terms, an upper bound on the number"
            " of terms."
        )
    if options.method == "paper":
        raise ValueError(f'{where} the decoder is compiled, and method="paper" cannot be traced.')


def _require_room(source: BoundRule | Stored, goal: Goal, exact: bool, read_all: bool) -> None:
    n_qubits, size = source.n_qubits, 1 << source.n_qubits
    most = goal.most_terms(n_qubits) if exact else goal.max_bytes // (384 * (n_qubits + 1))
    if (goal.max_terms or 0) > most:
        raise ValueError(
            f"The static tables for max_terms={goal.max_terms:,} take more than"
            f" max_bytes={goal.max_bytes:,}. Lower max_terms or raise max_bytes."
        )
    if isinstance(source, Stored) or not read_all:
        return
    if size > goal.max_queries or size * source.rule.width * (n_qubits + 32) > goal.max_bytes:
        raise ValueError(
            f'method="exact" and verify="all" read all 2^{n_qubits} rows of the oracle, which is'
            " past max_queries or max_bytes. Leave them at their defaults, or raise the limits."
        )


def _decode(source: BoundRule | Stored, options: Options, key: Array) -> tuple[Outcome, Array, str]:
    """The outcome without derivatives, the rows read, and the method."""
    goal = options.goal(Source.default_queries)
    read_all = options.method == "exact" or options.reads_all(isinstance(source, Stored))
    exact = read_all and options.method != "sparse"
    _require_room(source, goal, exact, read_all)
    if exact:
        return decode_exact(as_stored(source), goal), jnp.int32(1 << source.n_qubits), "exact"
    bound = source.as_rule() if isinstance(source, Stored) else source
    outcome, queries = decode_traced(bound.rule, goal, bound.inputs, key)
    if read_all:
        # The full pass has the last word, on the terms as well as on the status.
        truth = decode_exact(as_stored(source), goal)
        outcome = truth._replace(status=jnp.where(truth.status > 0, truth.status, outcome.status))
        queries += 1 << source.n_qubits
    return outcome, queries, "sparse"


def _differentiable(
    source: BoundRule | Stored, options: Options, key: Array, outcome: Outcome, named: Packed
) -> Array:
    """The coefficients of `named` with their derivatives, all NaN on failure if `throw` is set."""
    ok = outcome.status == Status.OK.value
    doubt = jnp.where(ok | (not options.throw), 1, jnp.nan)
    if isinstance(source, BoundRule) and options.method != "exact" and options.verify != "all":
        goal = options.goal(Source.default_queries)
        rule, inputs = source.rule, source.inputs
        return doubt * with_derivative(rule, goal, inputs, key, outcome.terms, named, ok)
    matrix = as_stored(source)
    exact = project(dataclasses.replace(matrix, values=doubt * matrix.values), named.x, named.z)
    change = exact - jax.lax.stop_gradient(exact)
    return doubt * named.coeffs + change.astype(named.coeffs.dtype)


@functools.partial(jax.jit, static_argnums=1)
def decompose_traced(source: BoundRule | Stored, options: Options, key: Array) -> Result:
    outcome, queries, method = _decode(source, options, key)
    ok = outcome.status == Status.OK.value
    coeffs = _differentiable(source, options, key, outcome, outcome.terms)
    padding = (outcome.coeffs == 0) & (ok | (not options.throw))
    x, z = (bits.unpack(part, source.n_qubits) for part in (outcome.x, outcome.z))
    return Result(
        PauliSum(x, z, jnp.where(padding, 0, coeffs)),
        outcome.status,
        outcome.residual,
        Stats(queries, jnp.zeros_like(queries)),
        jnp.where(ok, outcome.certified_terms, 0),
        method,
        0.0 if method == "exact" else options.delta,
    )


@functools.partial(jax.jit, static_argnums=1)
def coefficients_traced(
    source: BoundRule | Stored, options: Options, key: Array, x: Array, z: Array
) -> Array:
    if isinstance(source, Stored):
        return project(source, x, z)
    outcome = _decode(source, options, key)[0]
    return _differentiable(
        source, options, key, outcome, Packed(x, z, look_up(outcome.terms, x, z))
    )
