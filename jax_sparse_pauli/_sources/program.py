"""A user's JAX rule as a pure program, with everything that it closes over made an argument.

A rule is traced anew in every call. Compiled code is reused only if the traces are equal.
"""

import functools
import gc
import math
import operator
import os
import weakref
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from .._algebra.arrays import Array, in_transformation
from .._algebra.jax_core import Jaxpr, JaxprEqn, Literal
from .closure import JITTED, forget_conversions
from .jaxprs import equations, inner_jaxprs, is_jaxpr, opened, propagate, shape_of
from .layout import has_fixed_layout
from .precision import is_fed_by_narrow_float, is_tied_to_setting

_LIBRARIES = (f"{Path(jax.__file__).parent}{os.sep}", f"{Path(__file__).parents[1]}{os.sep}")
_DERIVATIVE_RULES = ("jvp_jaxpr_fun", "fwd_jaxpr_thunk", "bwd", "out_trees")
"""These are new objects in every trace, and matter only to a call that can be differentiated."""
_VIEWS = {"reshape", "squeeze", "broadcast_in_dim", "slice", "copy"}
"""These compute no number."""
_programs: weakref.WeakValueDictionary[Hashable, "Program"] = weakref.WeakValueDictionary()


class Program:
    """A traced rule, whose last inputs are bit strings and whose last output is its values.

    Equal traces give the same object for as long as its code is cached.
    """

    def __init__(self, jaxpr: Jaxpr, n_strings: int, arrays: list[np.ndarray]) -> None:
        self.jaxpr = jaxpr = jaxpr.replace(constvars=[], invars=[*jaxpr.constvars, *jaxpr.invars])
        self.outputs: list[Any] = [var.aval for var in jaxpr.outvars]
        primitives = {equation.primitive.name for equation in equations(jaxpr)}
        self.has_effects = bool(jaxpr.effects) or "pure_callback" in primitives
        self.is_tied_to_setting = is_tied_to_setting(jaxpr)
        self.fixed_layout = n_strings == 1 and has_fixed_layout(jaxpr)
        self.has_narrow_float = is_fed_by_narrow_float(jaxpr)
        self.whole_work = _work(jaxpr, n_strings)
        self.work = (
            _work(jaxpr, n_strings, slice(-1, None)) if self.fixed_layout else self.whole_work
        )
        """About how many numbers a query computes. The columns of a fixed layout are not."""
        self.arrays = arrays
        """The NumPy arrays that are part of the program, and may be views of the user's."""
        self._contents = [array.tobytes() for array in arrays]

    def __call__(self, consts: Sequence[Array], *inputs: Array) -> list[Array]:
        return jax.core.eval_jaxpr(self.jaxpr, [], *consts, *inputs)

    def is_intact(self) -> bool:
        return self._contents == [array.tobytes() for array in self.arrays]


class Traced(NamedTuple):
    program: Program
    consts: list[Array]
    """The arrays that the rule closes over."""


def _work(closed: Any, n_varying: int, outputs: slice = slice(None)) -> int:
    """The numbers that are computed on the way from the last inputs to the `outputs`."""
    sizes = [0]

    # A value's bits say which steps it takes. Bit 0 stands for the inputs that vary.
    def step(equation: JaxprEqn, operands: list[int]) -> list[int]:
        taken = _union(operands)
        if taken and equation.primitive.name not in _VIEWS:
            inner = sum(_work(f, len(opened(f)[0].invars)) for f in inner_jaxprs(equation))
            own = sum(math.prod(shape_of(var)) for var in equation.outvars)
            taken |= 1 << len(sizes)
            sizes.append(own + inner * equation.params.get("length", 1))
        return [taken] * len(equation.outvars)

    inputs = [0] * (len(opened(closed)[0].invars) - n_varying) + [1] * n_varying
    taken = _union(propagate(closed, inputs, step, lambda _: 0)[outputs])
    return sum(size for place, size in enumerate(sizes) if taken >> place & 1)


def _union(masks: list[int]) -> int:
    return functools.reduce(operator.or_, masks, 0)


class _Fingerprint:
    """A closed jaxpr, and what tells it from others."""

    def __init__(self, closed: Any) -> None:
        self.closed = closed
        self._ignored = () if in_transformation() else _DERIVATIVE_RULES
        self.arrays: list[np.ndarray] = []
        """The NumPy arrays in it, other than its own constants."""
        self.has_inner_function = False
        """Whether it calls a function of the user's, whose trace JAX may have remembered."""
        self.key = self._key_of_jaxpr(closed.jaxpr)

    def _key_of_jaxpr(self, jaxpr: Jaxpr) -> Hashable:
        inputs = [*jaxpr.constvars, *jaxpr.invars]
        numbers = {var: number for number, var in enumerate(inputs)}

        def name(atom: Any) -> Hashable:
            if isinstance(atom, Literal):
                return atom.aval, self._key_of_constant(atom.val)
            return numbers[atom]

        # The types of an equation's results follow from those of the inputs.
        parts: list[Hashable] = [var.aval for var in inputs]
        for equation in jaxpr.eqns:
            params = [item for item in equation.params.items() if item[0] not in self._ignored]
            parts.append((equation.primitive, *map(name, equation.invars), self._key_of(params)))
            for var in equation.outvars:
                numbers[var] = len(numbers)
        return *parts, *map(name, jaxpr.outvars)

    def _key_of_constant(self, value: Any) -> Hashable:
        if isinstance(value, jax.Array):
            return id(value)
        if isinstance(value, np.ndarray):
            self.arrays.append(value)
        return np.asarray(value).tobytes()

    def _key_of(self, value: Any) -> Hashable:
        if isinstance(value, tuple | list):
            return tuple(map(self._key_of, value))
        if is_jaxpr(value):
            jaxpr, consts = opened(value)
            if consts or not (jaxpr.debug_info.func_filename or "").startswith(_LIBRARIES):
                self.has_inner_function = True
            return self._key_of_jaxpr(jaxpr), *map(self._key_of_constant, consts)
        try:
            hash(value)
        except TypeError:
            return self._key_of_constant(value) if isinstance(value, np.ndarray) else id(value)
        return value


def _attempt(
    function: Callable[..., Any], types: Sequence[Any], afresh: bool, last: bool = False
) -> _Fingerprint:
    """A trace, which is made once more if it met something that JAX may have wrongly remembered."""
    # An axis that nothing uses is part of the key of JAX's caches, and so bypasses them.
    axes = [(object(), 1)] if afresh else None
    try:
        traced = _Fingerprint(
            jax.make_jaxpr(lambda *inputs: function(*inputs), axis_env=axes)(*types)
        )
    except Exception:
        # No trace is left to tell which arrays were converted.
        if not forget_conversions(gc.get_objects()) or last:
            raise
    else:
        other_width = forget_conversions([*traced.arrays, *traced.closed.consts])
        outdated = traced.has_inner_function and not (afresh or in_transformation())
        if last or not (other_width or outdated):
            return traced
    return _attempt(function, types, afresh=True, last=True)


def trace(
    function: Callable[..., Any], types: Sequence[Any], n_strings: int, reach: list[Any]
) -> Traced:
    """`function` on inputs of these `types`, of which the last `n_strings` are bit strings.

    `reach` is what can be seen from the function without running it.
    """
    ordinary = not in_transformation()
    # JAX remembers the traces of inner jits and loop bodies. Doing without its memory is slow, so
    # only a rule that is seen to have some pays for that. An inlined jit shows in no trace.
    afresh = ordinary and any(isinstance(value, JITTED) for value in reach)
    forget_conversions(reach)
    traced = _attempt(function, types, afresh)
    forget_conversions(reach)

    program = _programs.get(key := (traced.key, n_strings, ordinary))
    if program is None or not program.is_intact():
        program = _programs[key] = Program(traced.closed.jaxpr, n_strings, traced.arrays)
    consts = [c if isinstance(c, jax.Array) else np.array(c) for c in traced.closed.consts]
    return Traced(program, consts)
