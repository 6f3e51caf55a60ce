"""Reading JAX's traces, which are called jaxprs. A closed one comes with its constants."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from .._algebra.jax_core import Jaxpr, JaxprEqn, Literal

T = TypeVar("T")
_CALLS = {"jit", "closed_call", "custom_jvp_call", "custom_vjp_call", "checkpoint", "remat2"}


def is_jaxpr(value: Any) -> bool:
    return hasattr(value, "eqns")


def opened(closed: Any) -> tuple[Jaxpr, Sequence[Any]]:
    """A jaxpr of either kind, and its constants."""
    return getattr(closed, "jaxpr", closed), getattr(closed, "consts", ())


def inner_jaxprs(equation: JaxprEqn) -> list[Any]:
    """The functions that an equation runs, such as a loop's body."""
    groups = [value if isinstance(value, tuple) else [value] for value in equation.params.values()]
    return [value for group in groups for value in group if is_jaxpr(value)]


def equations(closed: Any) -> Iterator[JaxprEqn]:
    """The equations at every depth."""
    for equation in closed.eqns:
        yield equation
        for inner in inner_jaxprs(equation):
            yield from equations(inner)


def propagate(
    closed: Any,
    inputs: Sequence[T],
    step: Callable[[JaxprEqn, list[T]], Sequence[T]],
    constant: Callable[[Any], T],
) -> list[T]:
    """What is known of a jaxpr's outputs, from what is known of its inputs.

    `step` tells that for one equation, and `constant` for a constant. Calls are followed.
    """
    jaxpr, consts = opened(closed)
    known = dict(zip(jaxpr.constvars, map(constant, consts), strict=True))
    known.update(zip(jaxpr.invars, inputs, strict=True))

    def read(atom: Any) -> T:
        return constant(atom.val) if isinstance(atom, Literal) else known[atom]

    for equation in jaxpr.eqns:
        operands = list(map(read, equation.invars))
        # The arithmetic inside `jax.random.randint` wraps on purpose, and is taken as a whole.
        if equation.primitive.name in _CALLS and equation.params.get("name") != "_randint":
            results = propagate(inner_jaxprs(equation)[0], operands, step, constant)
        else:
            results = list(step(equation, operands))
        known.update(zip(equation.outvars, results, strict=True))
    return list(map(read, jaxpr.outvars))


def dtype_of(atom: Any) -> Any:
    """The dtype of a variable, or `None` for a token."""
    return getattr(atom.aval, "dtype", None)


def shape_of(atom: Any) -> tuple[int, ...]:
    return getattr(atom.aval, "shape", ())


def bind(equation: JaxprEqn, arrays: Sequence[Any], **changes: Any) -> list[Any]:
    """An equation's results for other operands, with `changes` to the parameters that it has."""
    params = {name: changes.get(name, value) for name, value in equation.params.items()}
    with equation.ctx.manager:
        results = equation.primitive.bind(*arrays, **equation.primitive.get_bind_params(params))
    return results if equation.primitive.multiple_results else [results]
