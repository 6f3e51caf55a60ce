"""A user's JAX rule as a pure program, with everything that it closes over made an argument."""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
import jax.extend.core
import numpy as np

from .._algebra.arrays import Array, is_traced
from .closure import Identity, snapshot, with_own_arrays

_CACHE_SIZE = 32
_traces: dict[Hashable, tuple["Program", list[Array]]] = {}


class Program:
    """A traced rule. Programs of equal structure are equal, and so share compiled code."""

    def __init__(self, closed: Any) -> None:
        self._jaxpr = closed.jaxpr
        self.outputs = closed.out_avals
        self.work = _work(closed.jaxpr)
        """A rough count of the operations in one call."""
        self._structure = _structure(closed)
        self._hash = hash(self._structure)

    def __call__(self, inputs: Sequence[Array], *strings: Array) -> list[Array]:
        return jax.core.eval_jaxpr(self._jaxpr, [], *inputs, *strings)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Program) and self._structure == other._structure)


def _work(jaxpr: Any) -> int:
    total = 0
    for equation in jaxpr.eqns:
        inner = [_work(sub) for sub in jax.extend.core.jaxprs_in_params(equation.params)]
        own = sum(math.prod(getattr(var.aval, "shape", ())) for var in equation.outvars)
        total += sum(inner) * equation.params.get("length", 1) if inner else own
    return total


def _structure(value: Any) -> Hashable:
    if isinstance(value, tuple | list):
        return tuple(map(_structure, value))
    if not isinstance(value, jax.extend.core.Jaxpr | jax.extend.core.ClosedJaxpr):
        try:
            hash(value)
        except TypeError:
            return Identity(value)
        return value
    jaxpr = getattr(value, "jaxpr", value)
    numbers: dict[Any, int] = {}

    def name(atom: Any) -> Hashable:
        if isinstance(atom, jax.extend.core.Literal):
            return atom.aval, np.asarray(atom.val).tobytes()
        return atom.aval, numbers.setdefault(atom, len(numbers))

    parts: list[Hashable] = [tuple(map(Identity, getattr(value, "consts", ())))]
    parts.append(tuple(map(name, [*jaxpr.constvars, *jaxpr.invars])))
    for equation in jaxpr.eqns:
        atoms = tuple(map(name, [*equation.invars, *equation.outvars]))
        params = tuple((key, _structure(item)) for key, item in equation.params.items())
        parts.append((equation.primitive, atoms, params))
    return (*parts, tuple(map(name, jaxpr.outvars)))


def trace(
    rule: Callable[..., Any],
    finish: Callable[[Any, int], Any],
    n_strings: int,
    n_qubits: int,
    args: Any,
) -> tuple[Program, list[Array]]:
    """The program of `finish(rule(*strings, *args), n_qubits)`, and the values it closes over.

    The program's inputs are those values, then the leaves of `args`.
    """
    leaves, tree = jax.tree.flatten(args)
    types = tuple(map(jax.typeof, leaves))
    signature = finish, n_qubits, tree, types, jax.enable_x64.value
    if known := _traces.get((snapshot(rule)[0], signature)):
        return known
    isolated = with_own_arrays(rule)

    def call(leaves: list[Array], strings: list[Array]) -> Any:
        return finish(isolated(*strings, *jax.tree.unflatten(tree, leaves)), n_qubits)

    shapes = [_shape_of(aval) for aval in types]
    strings = [jax.ShapeDtypeStruct((n_qubits,), bool)] * n_strings
    closed = first = jax.make_jaxpr(call)(shapes, strings)
    consts = [np.array(c) if isinstance(c, np.ndarray) else c for c in first.consts]
    if consts:
        # Traced again so that the program, which is cached, holds no value and no tracer.
        closed = jax.make_jaxpr(lambda c, *rest: jax.core.eval_jaxpr(first.jaxpr, c, *rest))(
            [_shape_of(var.aval) for var in first.jaxpr.constvars], *shapes, *strings
        )
    traced = Program(closed), consts
    # Taken afterwards, so that a rule which counts its own calls is not traced for ever.
    state = snapshot(rule)[0]
    if state is not None and not is_traced(consts):
        if len(_traces) >= _CACHE_SIZE:
            _traces.pop(next(iter(_traces)), None)
        _traces[state, signature] = traced
    return traced


def _shape_of(aval: Any) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(aval.shape, aval.dtype, weak_type=aval.weak_type)
