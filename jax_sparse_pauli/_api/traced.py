"""A call under a JAX transformation: static shapes, derivatives, and failure as NaN."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np

from .._algebra import compiled
from .._algebra.arrays import Array, complex_dtype
from .._solvers.claims import check_claim
from .._solvers.exact.projection import project
from .._solvers.outcome import Diagnosis, Outcome, Packed, Status
from .._solvers.sparse.config import most_traced_terms
from .._solvers.sparse.derivative import with_derivative
from .._solvers.terms import look_up, without_repeats
from .._sources.device_dense import OnDevice
from .._sources.jax_rule import RuleSource
from .._sources.source import Source, TooLargeError
from .methods import run_method
from .options import Options
from .result import Result, to_result


def require_compilable(options: Options, where: str = "Under jit, vmap or grad") -> None:
    if options.max_terms is None and options.approximate:
        raise ValueError(
            f"{where} the result needs a static shape, which rtol alone does not give. Pass largest"
            " or max_terms too, as an upper bound on the number of terms."
        )
    if options.max_terms is None:
        raise ValueError(
            f"{where} the result needs a static shape. Pass max_terms, an upper bound on the number"
            " of terms."
        )


def _coefficient_dtype(source: Source) -> np.dtype:
    return jax.dtypes.canonicalize_dtype(complex_dtype(source.dtype))


@contextlib.contextmanager
def _refusing_too_large(options: Options) -> Iterator[None]:
    """Shapes are known while tracing, so a call past `max_bytes` raises and needs no status."""
    try:
        yield
    except TooLargeError as error:
        raise ValueError(error.explain(options.max_bytes)) from None


def _solve(source: Source, options: Options, key: Array) -> tuple[Outcome, str]:
    """The outcome without derivatives, and the method."""
    goal, n_qubits, max_terms = options.goal(0), source.n_qubits, options.max_terms or 0
    most = most_traced_terms(n_qubits, goal.max_bytes)
    if options.method == "auto" and options.reads_all(source) and max_terms > most:
        options = options._replace(method="exact")
    if max_terms > (goal.most_terms(n_qubits) if options.method == "exact" else most):
        raise ValueError(
            f"The static tables for max_terms={max_terms:,} take more than"
            f" max_bytes={goal.max_bytes:,}. Lower max_terms or raise max_bytes."
        )
    with _refusing_too_large(options):
        outcome, method = run_method(source, key, options)
    terms = outcome.terms._replace(coeffs=outcome.terms.coeffs.astype(_coefficient_dtype(source)))
    return outcome._replace(terms=terms), method


def _differentiable(
    source: Source, options: Options, key: Array, outcome: Outcome, named: Packed | None
) -> tuple[Packed, Array]:
    """`named` or the outcome's terms with their derivatives, and how decoding those ended.

    On failure all coefficients are NaN if `throw` is set.
    """
    ok, found = outcome.status == Status.OK.value, outcome.terms
    doubt = jnp.where(kept := ok | (not options.throw), 1, jnp.nan)
    decoded = options.method != "exact" and options.verify != "all" and not options.approximate
    if isinstance(source, RuleSource) and decoded:
        goal = options.goal(source.default_queries)
        terms, used, cause = with_derivative(source, goal, key, found, named, ok)
        coeffs = doubt * terms.coeffs
    elif options.approximate and outcome.exact is not True:
        # A fit to a sample brings its own derivative.
        terms, coeffs, used, cause = found, doubt * found.coeffs, found.coeffs != 0, jnp.int32(0)
    else:
        matrix, terms = source.all_slices(options.max_bytes, 0), found if named is None else named
        assert isinstance(matrix, OnDevice)
        exact = project(dataclasses.replace(matrix, values=doubt * matrix.values), terms.x, terms.z)
        change = (exact - jax.lax.stop_gradient(exact)).astype(terms.coeffs.dtype)
        coeffs, used, cause = doubt * terms.coeffs + change, terms.coeffs != 0, jnp.int32(0)
    return terms._replace(coeffs=coeffs if named else jnp.where(kept & ~used, 0, coeffs)), cause


@functools.partial(compiled.jit, size=compiled.DECODER)
def decompose_traced(source: Source, key: Array, *, options: Options) -> Result:
    outcome, method = _solve(source, options, key)
    terms, cause = _differentiable(source, options, key, outcome, None)
    lost = (outcome.status == Status.OK.value) & (cause != Status.OK.value)
    status = jnp.where(lost, Status.NO_DERIVATIVE.value, outcome.status)
    diagnosis = (outcome.diagnosis or Diagnosis(jnp.zeros_like(terms.x[0])))._replace(cause=cause)
    if method != "exact" and not options.reads_all(source) and not options.approximate:
        outcome = outcome._replace(certified_terms=options.max_terms or 0)
    return to_result(
        source, outcome._replace(terms=terms, status=status, diagnosis=diagnosis), method, options
    )


@functools.partial(compiled.jit, size=compiled.DECODER)
def coefficients_traced(
    source: Source, key: Array, x: Array, z: Array, *, options: Options, most_slices: int | None
) -> Array:
    if isinstance(source, OnDevice):
        return project(source, x, z, most_slices=most_slices).astype(_coefficient_dtype(source))
    outcome = _solve(source, options, key)[0]
    named = Packed(x, z, look_up(outcome.terms, x, z))
    return _differentiable(source, options, key, outcome, named)[0].coeffs


@functools.partial(compiled.jit, size=compiled.DECODER)
def verify_traced(source: Source, key: Array, claim: Packed, *, options: Options) -> Result:
    goal = options.goal(source.default_queries)
    claim = without_repeats(jax.lax.stop_gradient(claim))
    with _refusing_too_large(options):
        outcome = check_claim(source, key, goal, options.reads_all(source), claim)
    status = jnp.where(jnp.isfinite(claim.coeffs).all(), outcome.status, Status.NON_FINITE.value)
    return to_result(source, outcome._replace(status=status), "verify", options)
