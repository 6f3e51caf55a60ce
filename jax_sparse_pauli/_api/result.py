"""What the entry points return and raise."""

from __future__ import annotations

import dataclasses
import html
import math
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from .._algebra import bits
from .._algebra.arrays import (
    STATIC,
    Array,
    Count,
    Flag,
    Real,
    complex_dtype,
    epsilon,
    is_traced,
    namespace,
)
from .._algebra.pauli_sum import PauliSum
from .._algebra.settings import own_settings
from .._solvers.advice import advise_reach
from .._solvers.exact.stacks import Stack
from .._solvers.outcome import Diagnosis, Outcome, Status, XParts, wording
from .._sources.source import Source, row_name
from .options import Options
from .summary import summary

_DERIVATIVE_CAUSES = {
    Status.TOO_MANY_TERMS: "Here max_terms has no room for them: raise it.",
    Status.NON_FINITE: "Here it holds NaN or infinity.",
    Status.QUERY_LIMIT: "Here decoding it ran out of max_queries.",
}


class Stats(NamedTuple):
    """What the source was really asked. A pass over a whole matrix counts as 2^n rows."""

    row_queries: Count
    entry_queries: Count


class Notes(NamedTuple):
    """The static facts from which a result words its summary, when that is asked for."""

    method: str
    delta: float
    spacing: float
    """That of the precision whose rounding sets the cut-off of an exact call."""
    atol: bool
    approximate: bool
    """Whether the call gave `atol`, and whether it gave `rtol` or `largest`."""
    by_column: bool
    detail: str | None
    notice: str | None
    """That the matrix was padded or encoded, if it was."""


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A decomposition and what is known about it. It is a pytree, and true if it is `ok`.

    In a batch every array has a leading axis, and `result[i]` is one member.

    Attributes:
        terms: a `PauliSum`, ordered by X part and then Z part as binary numbers.
        residual: ‖M − terms‖_F / 2^(n/2), the 2-norm of the missing coefficients. It is an estimate
            unless the method is "exact".
        stats: `row_queries` and `entry_queries`.
        certified_terms: the bound `delta` holds if the matrix has at most this many terms. It is
            infinite if every entry was read, and 0 for a failure or a sampled approximation.
        cutoff: a term smaller than this may be missing. It is 0 for integers, and 2·atol with atol.
            For a sampled approximation it is the upper bound on `residual`.
        peak: the largest modulus of an entry of M − terms, among the rows that were compared. These
            include rows of each Hamming weight. It is NaN if a call failed before comparing any.

    >>> from jax_sparse_pauli import decompose
    >>> result = decompose([[4, 3], [3, 4]], largest=1)
    >>> result.ok, result.terms.to_dict(), result.residual, result.peak
    (True, {'I': (4+0j)}, 3.0, 3.0)
    """

    terms: PauliSum
    _status: Count
    residual: Real
    stats: Stats
    certified_terms: Real
    cutoff: Real
    peak: Real
    _norm: Real
    """Of an approximated matrix, on the scale of `residual`."""
    _one_norm: Real
    _diagnosis: Diagnosis
    _notes: Notes = dataclasses.field(metadata=STATIC)
    _exact: Flag | None = None
    """Whether a traced call ended in the exact transform, which only its data can tell."""
    _x_parts: XParts | None = None

    @property
    def method(self) -> str:
        """The method that gave the terms. While they are traced, the one that runs first."""
        exact, first = self._exact, self._notes.method
        if not isinstance(exact, np.ndarray | np.generic | jax.Array) or is_traced(exact):
            return first
        return "exact" if exact.all() else "mixed" if exact.any() else first

    @property
    def delta(self) -> float:
        """The chance, at most, that a wrong answer passed a sampled check. 0 for "exact"."""
        return 0.0 if self.method == "exact" else self._notes.delta

    @property
    def unique_x(self) -> Any:
        """With `method="paper"`, the X parts of one term each, as `bool[s, n]`."""
        return self._x_parts_where("unique")

    @property
    def degenerate_x(self) -> Any:
        """With `method="paper"`, the X parts of several terms."""
        return self._x_parts_where("degenerate")

    def _x_parts_where(self, kind: str) -> Array | None:
        if self._x_parts is None or np.ndim(self._status):
            return None
        x, listed = self.terms._on_host(self._x_parts.x, getattr(self._x_parts, kind))
        return bits.unpack(x[listed], self.terms.n_qubits)

    @property
    def status(self) -> Any:
        """A `Status`, or an array of their integer values under tracing and in a batch."""
        if is_traced(self._status) or np.ndim(self._status):
            return self._status
        return Status(int(self._status))

    @property
    def ok(self) -> Any:
        """Whether the status is `Status.OK`: an array under tracing and in a batch."""
        if not isinstance(status := self.status, jax.Array):
            return status == Status.OK.value
        with own_settings():
            return status == Status.OK.value

    @property
    def message(self) -> str:
        """What happened and what to do, with any figures that were measured."""
        codes = np.asarray(self._status).ravel()
        failed = np.flatnonzero(codes)
        if not len(failed):
            return Status.OK.message
        headline, advice = wording(Status(codes[failed[0]]), self._notes.approximate)
        sentences = headline, self._hint(failed[0]), self._notes.detail or advice
        first = " ".join(filter(None, sentences))
        if not np.ndim(self._status):
            return first
        members = ", ".join(map(str, failed[:8])) + (", ..." if len(failed) > 8 else "")
        return f"{len(failed)} of {len(codes)} members failed ({members}). The first: {first}"

    def _hint(self, member: int) -> str | None:
        row, disagrees, cause, _ = map(np.asarray, self._diagnosis)
        if status := Status(cause.ravel()[member]):
            return _DERIVATIVE_CAUSES.get(status, "Here decoding it did not converge.")
        if self._notes.approximate:
            sizes = np.maximum(self.residual, self.cutoff), self._norm  # A sample's upper bound.
            return advise_reach(*(np.ravel(size)[member] for size in sizes))
        if not disagrees.ravel()[member]:
            return None
        number = bits.to_ints(row.reshape(-1, row.shape[-1])[member, None])[0]
        line = "Column" if self._notes.by_column else "Row"
        return f"{line} {row_name(number)} disagrees with the terms."

    def __bool__(self) -> bool:
        return bool(np.all(self.ok))

    def __getitem__(self, index: Any) -> Result:
        """Members of a batch.

        Args:
            index: a number, a slice, a mask or an array, as in NumPy.

        Returns:
            Their result.

        Raises:
            IndexError: if a number is out of range.
            TypeError: if this is no batch.

        >>> from jax_sparse_pauli import decompose_batch
        >>> decompose_batch([[[1, 0], [0, 1]], [[0, 3], [3, 0]]])[1].terms.to_dict()
        {'X': (3+0j)}
        """
        if not np.ndim(self._status):
            raise TypeError("Only the result of a batch can be indexed. Use result.terms.")
        self.terms[index]  # Raises IndexError, where a JAX array would clamp the index.
        with own_settings(self.terms):
            members = jax.tree.map(lambda leaf: leaf[index], self)
        return dataclasses.replace(members, _notes=self._notes._replace(detail=None))

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            message = f"'Result' object has no attribute {name!r}"
            if name[:1] != "_" and (hasattr(PauliSum, name) or name in ("x", "z", "coeffs")):
                message += f". It belongs to the terms: write result.terms.{name}"
            raise AttributeError(message)

    def _summary(self) -> list[str]:
        return summary(self)

    def _repr_html_(self) -> str | None:
        terms = None if is_traced(self) else self.terms._repr_html_()
        if terms is None:
            return None
        verdict, *details = map(html.escape, self._summary())
        status, colon, figures = verdict.partition(":")
        lines = [f"<b>{status}</b>{colon}{figures}", *details]
        return f"<div>{''.join(f'<div>{line}</div>' for line in lines)}{terms}</div>"

    def __repr__(self) -> str:
        if is_traced(self) or not isinstance(
            self._status, int | np.generic | np.ndarray | jax.Array
        ):
            return f"Result of method {self.method}: {self.terms!r}"
        if not np.ndim(self._status):
            return "\n".join([*self._summary(), repr(self.terms)])
        readable = getattr(self._status, "is_fully_addressable", True)
        verdict = f": {self.message}" if readable else ""
        heading = f"Batch of {len(self.terms):,}, method {self.method}{verdict}"
        return "\n".join(filter(None, [heading, self._notes.notice, repr(self.terms)]))


def to_result(source: Source | Stack, outcome: Outcome, method: str, options: Options) -> Result:
    """`method` is the one that ran first."""
    xp, (x, z, coeffs), n_qubits = namespace(*outcome.terms), outcome.terms, source.n_qubits
    diagnosis = outcome.diagnosis or Diagnosis(np.zeros(x.shape[-1], np.uint32))
    diagnosis = diagnosis._replace(tail=outcome.tail)
    status, stats, exact = outcome.status, Stats(outcome.rows, outcome.entries), None
    sizes = [outcome.residual, outcome.cutoff, outcome.peak, outcome.norm, outcome.one_norm]
    if xp is np:
        coeffs = coeffs.astype(complex_dtype(source.dtype), copy=False)
        status, stats = int(status), Stats(*map(int, stats))
        residual, cutoff, peak, norm, one_norm = map(float, sizes)
        certified: Real = 0 if status else outcome.certified_terms
        certified = math.inf if math.isinf(certified) else int(certified)
        method = "exact" if outcome.exact else method
    else:
        status, stats = jax.tree.map(lambda count: xp.asarray(count, np.int32), (status, stats))
        residual, cutoff, peak, norm, one_norm = xp.stack(sizes).astype(coeffs.real.dtype)
        certified = xp.where(status == Status.OK.value, outcome.certified_terms, 0)
        row, disagrees, cause, tail = map(xp.asarray, diagnosis)
        diagnosis = Diagnosis(row, disagrees, cause.astype(np.int32), tail)
        if method == "sparse" and isinstance(source, Source) and source.stored:
            exact = xp.asarray(outcome.exact)
    spacing = max(epsilon(source.dtype), epsilon(coeffs.dtype))
    notice = source.placement.notice if source.placement else None
    asked = options.atol is not None, options.approximate
    notes = Notes(method, options.delta, spacing, *asked, source.transposed, outcome.detail, notice)
    terms = as_sum(x, z, coeffs, n_qubits)
    figures = status, residual, stats, certified, cutoff, peak, norm, one_norm
    return Result(terms, *figures, diagnosis, notes, exact, outcome.x_parts)


def as_sum(x: Array, z: Array, coeffs: Array, n_qubits: int) -> PauliSum:
    """A solver's packed terms, which need none of the checks that a user's do."""
    parts = bits.unpack(x, n_qubits), bits.unpack(z, n_qubits), coeffs
    return PauliSum.tree_unflatten(None, parts)


def raising(result: Result) -> Result:
    """The result of an ordinary call on one matrix, unless it is a failure."""
    if result._status != Status.OK:
        raise DecompositionError(result)
    return result


class DecompositionError(RuntimeError):
    """A decomposition failed. The message says what to do.

    Attributes:
        result: the `Result`, with the status and the partial terms.

    >>> from jax_sparse_pauli import decompose
    >>> try:
    ...     decompose([[1, 2], [2, -1]], max_terms=1)
    ... except DecompositionError as error:
    ...     print(error.result.status.name)
    TOO_MANY_TERMS
    """

    def __init__(self, result: Result, message: str | None = None) -> None:
        super().__init__(message or result.message)
        self.result = result

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.result, str(self))
