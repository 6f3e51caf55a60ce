"""A call under a JAX transformation: static shapes, derivatives, and failure as NaN."""

import dataclasses
import functools

import jax
import jax.numpy as jnp

from .._algebra.arrays import Array, complex_dtype
from .._decoders.claims import check_claim
from .._decoders.exact.coefficients import project
from .._decoders.outcome import Outcome, Packed, Status
from .._decoders.runner import TracedRunner
from .._decoders.sparse.derivative import with_derivative
from .._decoders.terms import look_up, without_repeats
from .._sources.device_dense import OnDevice
from .._sources.jax_rule import RuleSource
from .._sources.source import Source, TooLargeError
from .methods import solve
from .options import Options
from .result import Result, to_result

_BYTES_PER_TERM = 384
"""For each shift: four cells of a round's table, and their temporaries."""


def require_compilable(options: Options, where: str = "Under jit, vmap or grad") -> None:
    if options.max_terms is None:
        raise ValueError(
            f"{where} the result needs a static shape. Pass max_terms, an upper bound on the number"
            " of terms."
        )


def _solve(source: Source, options: Options, key: Array) -> tuple[Outcome, str]:
    """The outcome without derivatives, and the method."""
    goal, n_qubits = options.goal(0), source.n_qubits
    most = goal.max_bytes // (_BYTES_PER_TERM * (n_qubits + 1))
    if (
        options.method == "auto"
        and options.reads_all(source.stored)
        and (goal.max_terms or 0) > most
    ):
        options = options._replace(method="exact")
    if (goal.max_terms or 0) > (goal.most_terms(n_qubits) if options.method == "exact" else most):
        raise ValueError(
            f"The static tables for max_terms={goal.max_terms:,} take more than"
            f" max_bytes={goal.max_bytes:,}. Lower max_terms or raise max_bytes."
        )
    try:
        return solve(TracedRunner(source, goal.max_bytes), key, options)
    except TooLargeError as error:
        raise ValueError(f"{error.explain(goal.max_bytes)} Raise max_bytes.") from None


def _differentiable(
    source: Source, options: Options, key: Array, outcome: Outcome, named: Packed
) -> Array:
    """The coefficients of `named` with their derivatives, all NaN on failure if `throw` is set."""
    ok, dtype = (
        outcome.status == Status.OK.value,
        jax.dtypes.canonicalize_dtype(complex_dtype(source.dtype)),
    )
    doubt, named = (
        jnp.where(ok | (not options.throw), 1, jnp.nan),
        named._replace(coeffs=named.coeffs.astype(dtype)),
    )
    if isinstance(source, RuleSource) and options.method != "exact" and options.verify != "all":
        goal = options.goal(source.default_queries)
        return doubt * with_derivative(source, goal, key, outcome.terms, named, ok)
    matrix = source.whole(options.max_bytes, 0)
    assert isinstance(matrix, OnDevice)
    exact = project(dataclasses.replace(matrix, values=doubt * matrix.values), named.x, named.z)
    return doubt * named.coeffs + (exact - jax.lax.stop_gradient(exact)).astype(dtype)


@functools.partial(jax.jit, static_argnums=1)
def decompose_traced(source: Source, options: Options, key: Array) -> Result:
    outcome, method = _solve(source, options, key)
    coeffs = _differentiable(source, options, key, outcome, outcome.terms)
    padding = (outcome.terms.coeffs == 0) & (
        (outcome.status == Status.OK.value) | (not options.throw)
    )
    terms = outcome.terms._replace(coeffs=jnp.where(padding, 0, coeffs))
    if method != "exact" and not options.reads_all(source.stored):
        outcome = outcome._replace(certified_terms=options.max_terms or 0)
    return to_result(source, outcome._replace(terms=terms), method, options.delta)


@functools.partial(jax.jit, static_argnums=1)
def coefficients_traced(source: Source, options: Options, key: Array, x: Array, z: Array) -> Array:
    if isinstance(source, OnDevice):
        return project(source, x, z).astype(
            jax.dtypes.canonicalize_dtype(complex_dtype(source.dtype))
        )
    outcome = _solve(source, options, key)[0]
    return _differentiable(
        source, options, key, outcome, Packed(x, z, look_up(outcome.terms, x, z))
    )


@functools.partial(jax.jit, static_argnums=1)
def verify_traced(source: Source, options: Options, key: Array, claim: Packed) -> Result:
    run, goal = TracedRunner(source, options.max_bytes), options.goal(source.default_queries)
    claim = without_repeats(jax.lax.stop_gradient(claim))
    outcome = check_claim(run, key, goal, options.reads_all(source.stored), claim)
    status = jnp.where(jnp.isfinite(claim.coeffs).all(), outcome.status, Status.NON_FINITE.value)
    return to_result(source, outcome._replace(status=status), "verify", options.delta)
