"""Telling how many bits a rule's numbers take, from its input and from its trace."""

from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._algebra.arrays import epsilon
from .._algebra.jax_core import JaxprEqn, Literal
from .jaxprs import dtype_of, equations, inner_jaxprs, opened, propagate

_TIED_TO_SETTING = ("random_", "threefry", "pure_callback", "io_callback")
"""In 64 bits JAX draws other random numbers, and expects other types from a callback."""
_TOTALS = {"reduce_sum", "reduce_prod", "cumsum", "cumprod"}


def is_tied_to_setting(jaxpr: Any) -> bool:
    """Whether a trace in 64 bits may be that of another matrix than the trace in 32 bits."""
    steps = list(equations(jaxpr))
    makers = {var: step for step in steps for var in step.outvars}

    def source(step: JaxprEqn, name: str) -> JaxprEqn | None:
        """The equation that made the first operand, if it has this name."""
        maker = None if isinstance(step.invars[0], Literal) else makers.get(step.invars[0])
        return maker if maker and maker.primitive.name == name else None

    def is_tied(step: JaxprEqn) -> bool:
        name = step.primitive.name
        if name == "clz":
            return bool(dtype_of(step.invars[0]).itemsize == 8)
        if name in _TOTALS and dtype_of(step.invars[0]) == np.uint64:
            # JAX widens uint32 to add it up, so a hash would stop wrapping. Counts never did.
            cast = source(step, "convert_element_type")
            if cast is not None and dtype_of(cast.invars[0]) == np.uint32:
                return not (source(cast, "population_count") or source(cast, cast.primitive.name))
        return name.startswith(_TIED_TO_SETTING)

    return any(map(is_tied, steps))


def has_wide_integer(values: list[Any]) -> bool:
    """Whether any of the numbers and NumPy arrays holds an integer past 32 bits."""
    arrays = [value for value in values if isinstance(value, np.ndarray | np.generic)]
    return any(abs(value) >= 2**31 for value in values if isinstance(value, int)) or any(
        array.max(initial=0) >= 2**31 or array.min(initial=0) < -(2**31)
        for array in arrays
        if array.dtype.kind in "iu" and array.itemsize == 8
    )


def _is_float(dtype: Any) -> bool:
    return dtype is not None and jnp.issubdtype(dtype, jnp.inexact)


def _is_narrow(dtype: Any) -> bool:
    return _is_float(dtype) and epsilon(dtype) > 1e-10


def asks_for_double(args: list[Any], enclosed: list[Any]) -> bool:
    """Whether `args` has an array of doubles, or doubles are the only floats in the input."""

    def narrow(values: list[Any]) -> set[bool]:
        arrays = [v for v in values if isinstance(v, np.ndarray | np.generic | jax.Array)]
        return {_is_narrow(array.dtype) for array in arrays if _is_float(array.dtype)}

    python_floats = {False for value in args if isinstance(value, float | complex)}
    return False in narrow(args) or narrow([*args, *enclosed]) | python_floats == {False}


def has_widened_copy(constants: list[Any], enclosed: list[Any]) -> bool:
    """Whether the rule made one of its constants by widening a narrow NumPy array itself."""
    narrow = [a for a in enclosed if isinstance(a, np.ndarray) and a.ndim and _is_narrow(a.dtype)]
    doubles = [c for c in constants if isinstance(c, np.ndarray) and c.dtype in (float, complex)]
    return any(np.array_equal(array, copy) for array in narrow for copy in doubles)


def is_fed_by_narrow_float(jaxpr: Any) -> bool:
    """Whether the last output is computed from a float that is narrower than a double.

    A float that only decides a comparison, an index or another integer rounds no value.
    """
    return _fed_outputs(jaxpr)[-1]


def _fed_outputs(closed: Any) -> list[bool]:
    inputs = [_is_narrow(dtype_of(var)) for var in opened(closed)[0].invars]
    return propagate(closed, inputs, _fed_results, lambda c: _is_narrow(getattr(c, "dtype", None)))


def _fed_results(equation: JaxprEqn, operands: list[bool]) -> list[bool]:
    if functions := inner_jaxprs(equation):
        # Narrow operands are followed inside. In a loop, any double may pass into any other.
        operands = _of_doubles(equation.invars, operands)
        for function in functions:
            operands += _of_doubles(opened(function)[0].outvars, _fed_outputs(function))
    dtypes = map(dtype_of, equation.outvars)
    return [_is_narrow(dtype) or (_is_float(dtype) and any(operands)) for dtype in dtypes]


def _of_doubles(atoms: Iterable[Any], fed: list[bool]) -> list[bool]:
    return [flag for atom, flag in zip(atoms, fed, strict=True) if not _is_narrow(dtype_of(atom))]
