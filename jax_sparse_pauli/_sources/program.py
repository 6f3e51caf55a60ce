"""A user's JAX rule as a pure program, with everything that it closes over made an argument.

A rule is traced anew in every call. Compiled code is reused only if the traces are equal.
"""

import contextlib
import math
import os
import weakref
from collections.abc import Callable, Hashable, Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, jaxprs_in_params

from .._algebra.arrays import Array, in_transformation, is_numeric
from .._backend.primitives import replaced
from .closure import has_jit_in_reach, with_own_arrays
from .layout import has_fixed_layout

_LIBRARIES = (f"{Path(jax.__file__).parent}{os.sep}", f"{Path(__file__).parents[1]}{os.sep}")
_DERIVATIVE_RULES = ("jvp_jaxpr_fun", "fwd_jaxpr_thunk", "bwd", "out_trees")
"""These are new objects in every trace, and matter only to a call that can be differentiated."""
_epoch = jax.make_user_context()
"""Part of the key of all JAX's caches."""
_programs: weakref.WeakValueDictionary[Hashable, "Program"] = weakref.WeakValueDictionary()


class Program:
    """A traced rule. Equal traces give the same object for as long as its code is cached."""

    def __init__(self, jaxpr: Jaxpr, n_strings: int) -> None:
        self._jaxpr = jaxpr.replace(constvars=[], invars=[*jaxpr.constvars, *jaxpr.invars])
        self.outputs: list[Any] = [var.aval for var in jaxpr.outvars]
        self.fixed_layout = n_strings == 1 and has_fixed_layout(self._jaxpr)
        self.has_effects = bool(jaxpr.effects)
        self.work = _work(jaxpr, set(jaxpr.invars[-n_strings:]))
        """A rough count of the operations that each query repeats."""

    def __call__(self, consts: Sequence[Array], *inputs: Array) -> list[Array]:
        return jax.core.eval_jaxpr(self._jaxpr, [], *consts, *inputs)


def _work(jaxpr: Jaxpr, varying: set[Any]) -> int:
    total = 0
    for equation in jaxpr.eqns:
        if any(not isinstance(var, Literal) and var in varying for var in equation.invars):
            varying.update(equation.outvars)
            inner = [_work(sub, set(sub.invars)) for sub in jaxprs_in_params(equation.params)]
            own = sum(math.prod(getattr(var.aval, "shape", ())) for var in equation.outvars)
            total += sum(inner) * equation.params.get("length", 1) if inner else own
    return total


class _Opaque:
    """A NumPy array that compares by its contents, then and now, or any object by its identity."""

    def __init__(self, value: Any) -> None:
        self._value = value
        self._then = self._now()

    def _now(self) -> bytes | int:
        # JAX wraps the NumPy arrays that it meets, and keeps them without a copy.
        on_host = hasattr(self._value, "__array__") and not isinstance(self._value, jax.Array)
        return np.asarray(self._value).tobytes() if on_host else id(self._value)

    def __hash__(self) -> int:
        return hash(self._then)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, _Opaque) and self._then == other._then == self._now() == other._now()
        )


def _structure(value: Any, ignored: tuple[str, ...], with_consts: bool = True) -> Hashable:
    if isinstance(value, tuple | list):
        return tuple(_structure(item, ignored) for item in value)
    if not isinstance(value, Jaxpr | ClosedJaxpr):
        try:
            hash(value)
        except TypeError:
            return _Opaque(value)
        return value
    jaxpr = getattr(value, "jaxpr", value)
    numbers: dict[Any, int] = {}

    def name(atom: Any) -> Hashable:
        if isinstance(atom, Literal):
            return atom.aval, np.asarray(atom.val).tobytes()
        return atom.aval, numbers.setdefault(atom, len(numbers))

    parts: list[Hashable] = [
        tuple(map(_Opaque, getattr(value, "consts", ()) if with_consts else ()))
    ]
    parts.append(tuple(map(name, [*jaxpr.constvars, *jaxpr.invars])))
    for equation in jaxpr.eqns:
        atoms = tuple(map(name, [*equation.invars, *equation.outvars]))
        params = [item for item in equation.params.items() if item[0] not in ignored]
        parts.append((equation.primitive, atoms, _structure(params, ignored)))
    return (*parts, tuple(map(name, jaxpr.outvars)))


def _inner_sources(jaxpr: Jaxpr) -> Iterator[str]:
    for equation in jaxpr.eqns:
        for inner in jaxprs_in_params(equation.params):
            yield inner.debug_info.func_filename or ""
            yield from _inner_sources(inner)


def _is_array(leaf: Any) -> bool:
    if isinstance(leaf, np.ndarray | np.generic):
        return is_numeric(leaf.dtype)
    return isinstance(leaf, jax.Array | jax.ShapeDtypeStruct | int | float | complex)


def array_leaves(args: Any) -> list[Any]:
    return list(filter(_is_array, jax.tree.leaves(args)))


def other_leaves(args: Any) -> list[Any]:
    """Functions, strings and the like, which reach the rule as they are."""
    return [leaf for leaf in jax.tree.leaves(args) if not _is_array(leaf)]


def trace(
    rule: Callable[..., Any],
    finish: Callable[[Any, int], Any],
    n_strings: int,
    n_qubits: int,
    args: Any,
) -> jax.tree_util.Partial:
    """`finish(rule(*strings, *args), n_qubits)` as a function of `args`'s arrays and the strings.

    It is a pytree whose leaves are the values that the rule closes over.
    """
    leaves, tree = jax.tree.flatten(args)
    places = [place for place, leaf in enumerate(leaves) if _is_array(leaf)]
    shapes = [_shape_of(jax.typeof(leaves[place])) for place in places]
    strings = [jax.ShapeDtypeStruct((n_qubits,), bool)] * n_strings

    def traced(context: contextlib.AbstractContextManager[Any]) -> ClosedJaxpr:
        def call(arrays: list[Array], strings: list[Array]) -> Any:
            function, given = with_own_arrays((rule, replaced(leaves, places, arrays)))
            return finish(function(*strings, *jax.tree.unflatten(tree, given)), n_qubits)

        with context:
            return jax.make_jaxpr(call)(shapes, strings)

    # JAX remembers the traces of the user's inner jits and loop bodies, which may be stale.
    # Making it forget is slow, so only a rule that is seen to have some pays for that.
    ordinary = not in_transformation()
    closed = (
        None
        if ordinary and has_jit_in_reach((rule, other_leaves(args)))
        else traced(contextlib.nullcontext())
    )
    inner = () if closed is None or not ordinary else _inner_sources(closed.jaxpr)
    if closed is None or not all(name.startswith(_LIBRARIES) for name in inner):
        closed = traced(_epoch(object()))
    structure = _structure(closed, _DERIVATIVE_RULES if ordinary else (), with_consts=False)
    program = _programs.get(key := (structure, n_strings, ordinary))
    if program is None:
        program = _programs[key] = Program(closed.jaxpr, n_strings)
    consts = [const if isinstance(const, jax.Array) else np.array(const) for const in closed.consts]
    return jax.tree_util.Partial(program, consts)


def program_of(traced: jax.tree_util.Partial) -> Program:
    assert isinstance(traced.func, Program)
    return traced.func


def _shape_of(aval: Any) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(aval.shape, aval.dtype, weak_type=aval.weak_type)
