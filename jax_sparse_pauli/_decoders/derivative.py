"""Derivatives of coefficients that were decoded from a rule.

The derivative of P's coefficient is tr(P dM) / 2^n. The strings of dM are found by decoding it
along a random direction. On that support the coefficients are a linear map of the rule's values,
which JAX can differentiate and transpose.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from .._algebra import action, bits
from .._algebra.arrays import Array, ceil_log2, is_complex, to_working
from .._algebra.keys import random_words
from .._sources.rule import Rule
from . import fold
from .outcome import Goal, Outcome, Status
from .terms import Terms, look_up
from .traced_slices import SliceIndex, find, tabulate
from .traced_sparse import run_decoder

_CHUNK_BYTES = 2**24
_MOST_DRAWS = 64
_Varied = tuple[int, ...]
"""The positions of the inputs that are being differentiated."""


def _varied(tangents: Sequence[Any]) -> _Varied:
    return tuple(
        position
        for position, tangent in enumerate(tangents)
        if not isinstance(tangent, SymbolicZero) and tangent.dtype != jax.dtypes.float0
    )


def _replaced(inputs: Sequence[Array], varied: _Varied, values: Sequence[Array]) -> list[Array]:
    changes = dict(zip(varied, values, strict=True))
    return [changes.get(position, value) for position, value in enumerate(inputs)]


class _Slopes(NamedTuple):
    """The program of a rule's derivatives along a direction, of orders 1 to `order`, added up."""

    program: Any
    varied: _Varied
    order: int

    @property
    def outputs(self) -> Any:
        return self.program.outputs

    def __call__(self, inputs: Sequence[Array], row: Array) -> tuple[Array, Array]:
        inputs, direction = inputs[: -len(self.varied)], tuple(inputs[-len(self.varied) :])
        point = tuple(inputs[position] for position in self.varied)

        def values(*moved: Array) -> Array:
            return to_working(self.program(_replaced(inputs, self.varied, moved), row)[1])

        def along(function: Callable[..., Array]) -> Callable[..., Array]:
            return lambda *moved: jax.jvp(function, moved, direction)[1]

        slope, total = along(values), 0
        for _ in range(self.order):
            slope, total = along(slope), total + slope(*point)
        return self.program(inputs, row)[0], total


def _direction(words: Array, like: Array) -> Array:
    """Random, and nowhere small, so that no parameter's strings can hide under the rounding."""
    draws = words.astype(np.int32).reshape(2, *like.shape) / 2.0**31
    real, imag = draws + jnp.where(draws < 0, -1, 1)
    return (real + 1j * imag if is_complex(like) else real).astype(like.dtype)


class _Plan(NamedTuple):
    """The strings of the derivatives, and for each a fold in which it is alone in its bin."""

    slices: SliceIndex
    slice: Array
    z: Array
    hashes: Array
    isolated_by: Array
    """The number of each string's fold, or -1 for padding."""
    ok: Array


def _isolate(terms: Terms, n_qubits: int, key: Array) -> tuple[Array, Array]:
    """Folds that each isolate half of the terms not isolated yet. This takes no queries."""
    n_bits = min(ceil_log2(2 * len(terms.weight)), n_qubits)
    n_folds = 1 if n_bits == n_qubits else n_bits
    live = terms.weight != 0

    def draw(stream: Array) -> tuple[Array, Array]:
        words = random_words(key, stream, (1, n_bits, terms.z.shape[1]))
        folded = fold.make_fold(bits.trim(words, n_qubits), None, n_bits, n_qubits)
        home = fold.bin_of(folded, terms.z)[:, 0]
        sharing = (home[:, None] == home) & (terms.slice[:, None] == terms.slice) & live
        return folded.hashes, sharing.sum(axis=1) == 1

    def choose(isolated_by: Array, number: Array) -> tuple[Array, Array]:
        left = live & (isolated_by < 0)
        _, (hashes, alone) = jax.lax.while_loop(
            lambda c: (c[0] < _MOST_DRAWS) & (2 * (c[1][1] & left).sum() < left.sum()),
            lambda c: (c[0] + 1, draw(number * _MOST_DRAWS + c[0])),
            (0, (jnp.zeros((1, n_bits, terms.z.shape[1]), np.uint32), jnp.zeros_like(live))),
        )
        return jnp.where(left & alone, number, isolated_by), hashes

    numbers = jnp.arange(n_folds, dtype=np.int32)
    return jax.lax.scan(choose, jnp.full(len(live), -1, np.int32), numbers)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2, 3))
def _plan(
    rule: Rule, goal: Goal, varied: _Varied, order: int, inputs: list[Array], key: Array
) -> _Plan:
    assert goal.max_terms is not None
    moved = [inputs[position] for position in varied]
    ends = np.cumsum([2, 2, *(2 * value.size for value in moved)])
    decode_key, fold_key, *draws = jnp.split(random_words(key, 0, (ends[-1],)), ends[:-1])
    direction = list(map(_direction, draws, moved))
    slopes = rule._replace(program=_Slopes(rule.program, varied, order))
    state = run_decoder(slopes, goal._replace(atol=None), [*inputs, *direction], decode_key)
    terms = state.terms.compact(goal.max_terms)
    isolated_by, hashes = _isolate(terms, rule.n_qubits, fold_key)
    ok = (state.status == int(Status.OK)) & ((isolated_by >= 0) == (terms.weight != 0)).all()
    return _Plan(state.slices, terms.slice, terms.z, hashes, isolated_by, ok)


@functools.partial(_plan.defjvp, symbolic_zeros=True)
def _plan_deeper(
    rule: Rule, goal: Goal, varied: _Varied, order: int, primals: Any, tangents: Any
) -> tuple[_Plan, Any]:
    """A plan that is itself differentiated serves a higher derivative, so it grows by one order."""
    varied = tuple(sorted({*varied, *_varied(tangents[0])}))
    plan = _plan(rule, goal, varied, order + 1, *primals)
    return plan, jax.tree.map(lambda leaf: np.zeros(leaf.shape, jax.dtypes.float0), plan)


def _fit(rule: Rule, plan: _Plan, inputs: Sequence[Array]) -> Array:
    """The weights of the plan's strings, exact for any values with no other strings."""
    n_bits, n_words = plan.hashes.shape[2:]
    fitting = max(_CHUNK_BYTES // (max(rule.width, len(plan.z)) * rule.n_qubits), 1)
    points = np.arange(1 << n_bits, dtype=np.int32)
    points = points.reshape(-1, min(1 << fitting.bit_length() - 1, len(points)))
    zero = to_working(jnp.zeros(len(plan.z), rule.dtype))

    @jax.checkpoint
    def correlate(hashes: Array, some: Array) -> Array:
        rows = fold.rows_at(fold.Fold(hashes, jnp.zeros((1, n_words), np.uint32), n_bits), some)
        x, values = rule.query(inputs, rows)
        table = tabulate(find(plan.slices, x), to_working(values), len(plan.slices.x))
        return (table[plan.slice] * bits.character(plan.z[:, None], rows)).sum(axis=1)

    def add_fold(total: Array, numbered: tuple[Array, Array]) -> tuple[Array, None]:
        mine = plan.isolated_by == numbered[0]
        sums = jax.lax.cond(
            mine.any(),
            lambda: jax.lax.map(functools.partial(correlate, numbered[1]), points).sum(axis=0),
            lambda: zero,
        )
        return total + jnp.where(mine, sums, 0), None

    numbers = jnp.arange(len(plan.hashes), dtype=np.int32)
    return jax.lax.scan(add_fold, zero, (numbers, plan.hashes))[0] / (1 << n_bits)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def with_derivative(
    rule: Rule, goal: Goal, inputs: list[Array], key: Array, decoded: Outcome, named: Outcome
) -> Array:
    """`named.coeffs`, with the derivatives of the coefficients of `named`'s strings.

    They are NaN unless `decoded` succeeded and fits in `max_terms` together with the derivative.
    """
    return named.coeffs


@functools.partial(with_derivative.defjvp, symbolic_zeros=True)
def _derivative(rule: Rule, goal: Goal, primals: Any, tangents: Any) -> tuple[Array, Array]:
    inputs, key, decoded, named = primals
    coeffs, varied = with_derivative(rule, goal, *primals), _varied(tangents[0])
    if not varied:
        return coeffs, jnp.zeros_like(coeffs)
    plan = _plan(rule, goal, varied, 1, inputs, key)
    x, live = plan.slices.x[plan.slice], plan.isolated_by >= 0
    new_strings = live & (look_up(decoded[:3], x, plan.z) == 0)
    fits = (decoded.coeffs != 0).sum() + new_strings.sum() <= goal.max_terms
    trusted = plan.ok & fits & (decoded.status == int(Status.OK))

    def project(*moved: Array) -> Array:
        weights = _fit(rule, plan, _replaced(inputs, varied, moved))
        fitted = action.to_coefficients(x, plan.z, weights, rule.transposed)
        return look_up((x, plan.z, fitted), named.x, named.z).astype(coeffs.dtype)

    point, tangent = ([values[position] for position in varied] for values in (inputs, tangents[0]))
    return coeffs, jax.jvp(project, point, tangent)[1] * jnp.where(trusted, 1, jnp.nan)
