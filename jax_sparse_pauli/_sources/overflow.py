"""Running a traced rule so that no integer wraps unnoticed, unless the rule named its type.

In most rules no operation could overflow, and they run as they are. Otherwise each one that could
is repeated in floating point. That estimate tells how often the integer has wrapped, which is added
back when it becomes a float or one of the rule's values.
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from .._algebra.arrays import STATIC, Array, is_traced
from .._algebra.jax_core import JaxprEqn
from .._algebra.settings import own_settings
from .bounds import DATA, MODULAR, UNBOUNDED, bound_of, coarse_bound, limit, result_bound, within
from .jaxprs import bind, dtype_of, opened, propagate, shape_of
from .program import Program, Traced
from .source import NonFiniteError

_ON_BITS = {"and", "xor", "bitcast_convert_type", "population_count", "random_seed"}
"""A rule that does this to an integer wants its bits, as a hash does."""
_TOWARDS_BITS = {"or", "shift_right_arithmetic", "shift_right_logical"}
"""After these the true value is unknown, which is fine if only the bits are used."""
_SCATTERS = {
    "scatter-add": jax.lax.scatter_add,
    "scatter-sub": jax.lax.scatter_sub,
    "scatter-mul": jax.lax.scatter_mul,
}
_OVERFLOW = (
    "An integer overflows in the rule, and its true value cannot be recovered. Convert it to a"
    " float before it grows. A JAX array made with jax_enable_x64 off has only 32 bits, so use a"
    " NumPy array in its place. To wrap around on purpose, use an unsigned type."
)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _Value:
    array: Any
    estimate: Any = None
    """The true value as a double, if `array` may have wrapped. It is NaN where unknown."""
    bound: int = dataclasses.field(default=UNBOUNDED, metadata=STATIC)
    unnamed: bool = dataclasses.field(default=False, metadata=STATIC)
    """Whether it has 32 bits only because that is JAX's default."""

    def as_float(self) -> Any:
        return jnp.asarray(self.array).astype(float) if self.estimate is None else self.estimate

    def excess(self) -> Any:
        """The true value less `array`, which is a multiple of the type's range."""
        span = 2.0 ** jnp.iinfo(self.array.dtype).bits
        return jnp.round((self.estimate - self.array.astype(float)) / span) * span


def _is_int32_array(value: Any) -> bool:
    return isinstance(value, jax.Array) and value.dtype == np.int32


def _in_floats(equation: JaxprEqn, arrays: list[Any]) -> list[Any]:
    name, params = equation.primitive.name, equation.params
    if name == "shift_left":
        return [arrays[0] * 2.0 ** jnp.minimum(arrays[1], 1023)]
    if name in _SCATTERS:
        table, places, updates = arrays
        numbers = params["dimension_numbers"]
        return [_SCATTERS[name](table, places, updates, numbers, mode=params["mode"])]
    return bind(equation, arrays, preferred_element_type=None, out_dtype=None)


@jax.enable_x64(False)
def _in_32_bits(callback: Callable[..., Any], *arrays: Any) -> list[np.ndarray]:
    """A callback as it would run if the program around it were not watched."""
    results = map(np.asarray, callback(*arrays))
    return [result.astype(jax.dtypes.canonicalize_dtype(result.dtype)) for result in results]


class _Run:
    """One evaluation of a jaxpr, which notes whether a wrapped integer was taken at face value."""

    def __init__(self, rule: "_Guarded") -> None:
        self._rule = rule
        self.may_wrap = False
        self.misread: Any = np.False_

    def evaluate(self, closed: Any, inputs: Sequence[_Value]) -> list[_Value]:
        def constant(value: Any) -> _Value:
            unnamed = self._rule.default_is_32 and _is_int32_array(value)
            return _Value(value, None, bound_of(value), unnamed)

        return propagate(closed, inputs, self._step, constant)

    def take(self, value: _Value) -> Any:
        """A value's array, for a use that wrapping would spoil."""
        if value.estimate is not None:
            self.misread |= jnp.any(value.excess() != 0)
        return value.array

    def true_float(self, value: _Value) -> Any:
        true = value.array.astype(float) + value.excess()
        self.misread |= ~jnp.all(jnp.isfinite(true))
        return true

    def _is_watched(self, dtype: Any, unnamed: bool) -> bool:
        return bool(dtype == np.int64 or (dtype == np.int32 and (unnamed or not self._rule.x64)))

    def _step(self, equation: JaxprEqn, operands: list[_Value]) -> list[_Value]:
        name = equation.primitive.name
        if name in ("scan", "while", "cond") and not equation.params.get("branches_platforms"):
            return self._control_flow(equation, operands)
        if name == "convert_element_type":
            return [self._convert(equation, operands[0])]
        dtypes = list(map(dtype_of, equation.outvars))
        if name in ("dot_general", "mul"):
            # These convert their operands themselves.
            operands = [v if v.estimate is None else self._cast(v, dtypes[0]) for v in operands]
        places = range(len(operands))[DATA.get(name, slice(None))]
        unnamed = any(operands[place].unnamed for place in places)
        bound = result_bound(equation, [operand.bound for operand in operands])
        estimated = [operands[place] for place in places if operands[place].estimate is not None]
        watched = name in MODULAR and self._is_watched(dtypes[0], unnamed)
        harmless = places if watched or name in _ON_BITS | _TOWARDS_BITS else ()
        arrays = [v.array if p in harmless else self.take(v) for p, v in enumerate(operands)]
        changes = {}
        if name in ("pure_callback", "io_callback") and not self._rule.x64:
            changes["callback"] = functools.partial(_in_32_bits, equation.params["callback"])
        results = bind(equation, arrays, **changes)
        estimates: list[Any] = [None] * len(results)
        if watched and (estimated or bound > limit(dtypes[0])):
            self.may_wrap |= bound > limit(dtypes[0])
            floats = [v.as_float() if p in places else v.array for p, v in enumerate(operands)]
            estimates = _in_floats(equation, floats)
        elif estimated and name in _TOWARDS_BITS:
            excess = sum(abs(value.excess()) for value in estimated)
            estimates = [jnp.where(excess == 0, results[0].astype(float), jnp.nan)]
        return [
            _Value(result, estimate, within(bound, dtype), unnamed and dtype == np.int32)
            for result, estimate, dtype in zip(results, estimates, dtypes, strict=True)
        ]

    def _cast(self, value: _Value, new: Any) -> _Value:
        """A value that may have wrapped, in another type."""
        if value.array.dtype == new:
            return value
        if jnp.issubdtype(new, jnp.inexact):
            return _Value(self.true_float(value).astype(new))
        if new == np.int64:
            turns = (value.excess() / 2.0**32).astype(new)
            return _Value(value.array.astype(new) + (turns << 32), value.estimate, limit(new))
        # A rule names an unsigned or a narrower type to keep the low bits.
        array = self.take(value) if new == np.bool_ else value.array
        return _Value(array.astype(new), None, limit(new))

    def _convert(self, equation: JaxprEqn, value: _Value) -> _Value:
        old: Any = equation.invars[0].aval
        new = dtype_of(equation.outvars[0])
        if (old.dtype, new) == (np.int64, np.int32) and old.weak_type and value.bound > limit(new):
            # A Python integer takes the type of what it meets, whatever its size.
            self.may_wrap = True
            self.misread |= jnp.any(abs(value.as_float() + 0.5) > 2**31)
        if value.estimate is not None:
            value = self._cast(value, new)
        array, unnamed = bind(equation, [value.array])[0], value.unnamed and new == np.int32
        return _Value(array, value.estimate, within(value.bound, new), unnamed)

    def _control_flow(self, equation: JaxprEqn, operands: list[_Value]) -> list[_Value]:
        params, unnamed = equation.params, any(operand.unnamed for operand in operands)

        def alike(value: _Value) -> _Value:
            """In one form for every turn of a loop, and for every branch."""
            value = dataclasses.replace(value, array=jnp.asarray(value.array))
            dtype = value.array.dtype
            estimate = value.as_float() if self._is_watched(dtype, unnamed) else None
            array = self.take(value) if estimate is None else value.array
            return _Value(array, estimate, limit(dtype), unnamed and dtype == np.int32)

        def run(closed: Any, misread: Any, *inputs: _Value) -> tuple[Any, list[_Value]]:
            outer, self.misread = self.misread, misread
            outputs = list(map(alike, self.evaluate(closed, inputs)))
            misread, self.misread = self.misread, outer
            return misread, outputs

        if equation.primitive.name == "cond":
            branches = [functools.partial(run, branch) for branch in params["branches"]]
            index = self.take(operands[0])
            self.misread, results = jax.lax.switch(index, branches, self.misread, *operands[1:])
            return results

        if equation.primitive.name == "while":
            n_test = params["cond_nconsts"]
            n_fixed = n_test + params["body_nconsts"]

            def test(misread: Any, carry: list[_Value]) -> tuple[Any, Any, list[_Value]]:
                misread, (more,) = run(params["cond_jaxpr"], misread, *operands[:n_test], *carry)
                return more.array & ~misread, misread, carry

            def turn(state: Any) -> Any:
                _, misread, carry = state
                return test(*run(params["body_jaxpr"], misread, *operands[n_test:n_fixed], *carry))

            carry = list(map(alike, operands[n_fixed:]))
            start = test(self.misread, carry)
            _, self.misread, results = jax.lax.while_loop(lambda state: state[0], turn, start)
            return results

        # A scan's operands are fixed, carried or sliced, in that order.
        body = opened(params["jaxpr"])[0]
        n_whole = _count_alike(equation.invars, body.invars)
        n_carried = _count_alike(equation.outvars, body.outvars)
        fixed = operands[: n_whole - n_carried]

        def scanned(state: Any, sliced: list[_Value]) -> Any:
            misread, outputs = run(params["jaxpr"], state[0], *fixed, *state[1], *sliced)
            return (misread, outputs[:n_carried]), outputs[n_carried:]

        carry = list(map(alike, operands[len(fixed) : n_whole]))
        options = {name: params[name] for name in ("length", "reverse", "unroll")}
        state, stacked = jax.lax.scan(scanned, (self.misread, carry), operands[n_whole:], **options)
        self.misread = state[0]
        return [*state[1], *stacked]


def _count_alike(outer: Sequence[Any], inner: Sequence[Any]) -> int:
    return sum(shape_of(a) == shape_of(b) for a, b in zip(outer, inner, strict=True))


@dataclasses.dataclass(frozen=True)
class _Guarded:
    """A program with its integers watched. It runs in 64 bits, and its values are floats."""

    program: Program
    x64: bool
    """The setting under which the program was traced."""
    default_is_32: bool
    """Whether the user's own setting is off."""
    unnamed: tuple[bool, ...]
    """Which inputs are JAX arrays that have 32 bits by that default."""
    bounds: tuple[int, ...]
    """Those of the inputs."""

    @own_settings()
    def run(self, *inputs: Array) -> tuple[_Run, list[Any]]:
        run, jaxpr = _Run(self), self.program.jaxpr
        arrays = map(jnp.asarray, inputs, map(dtype_of, jaxpr.invars))
        values = list(map(_Value, arrays, itertools.repeat(None), self.bounds, self.unnamed))
        *named, last = run.evaluate(jaxpr, values)
        true = jnp.asarray(last.array) if last.estimate is None else run.true_float(last)
        return run, [*map(run.take, named), jnp.where(run.misread, jnp.nan, true)]

    def __call__(self, consts: Sequence[Array], *inputs: Array) -> list[Array]:
        run, outputs = self.run(*consts, *inputs)
        if not is_traced(run.misread) and run.misread:
            raise NonFiniteError(_OVERFLOW)
        return outputs


@functools.lru_cache(maxsize=64)
def _may_wrap(rule: _Guarded) -> bool:
    runs = []
    with jax.enable_x64(True):
        types = [var.aval for var in rule.program.jaxpr.invars]
        jax.make_jaxpr(lambda *inputs: runs.append(rule.run(*inputs)[0].may_wrap))(*types)
    return runs[0]


def guarded(traced: list[Traced], args: list[Any], x64: bool) -> list[Partial] | None:
    """An oracle's rules with their integers watched, or `None` if none can wrap for these `args`.

    `x64` is the setting under which they were traced.
    """
    default_is_32, rules, needed = not jax.enable_x64.value, [], False
    for program, consts in traced:
        inputs = [*consts, *args]
        inputs += [False] * (len(program.jaxpr.invars) - len(inputs))  # The bit strings.
        unnamed = tuple(default_is_32 and _is_int32_array(array) for array in inputs)
        rule = _Guarded(program, x64, default_is_32, unnamed, tuple(map(bound_of, inputs)))
        needed = needed or _may_wrap(rule)
        coarse = tuple(map(coarse_bound, rule.bounds, map(dtype_of, program.jaxpr.invars)))
        rules.append(Partial(dataclasses.replace(rule, bounds=coarse), consts))
    return rules if needed else None
