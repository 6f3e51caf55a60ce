"""Telling from a traced rule whether each of its slots always holds the same X part.

Most rules list `row ^ flips` for fixed flips. Their columns then never have to be computed.
"""

from .._algebra.jax_core import Jaxpr, JaxprEqn
from .jaxprs import dtype_of, propagate, shape_of

_CONSTANT, _SHIFTED, _OTHER = range(3)
"""A value ignores the row, is the row xor a constant along its last axis, or is anything else."""
_KEEP_SHIFTED = {"not", "copy", "convert_element_type", "squeeze", "slice", "concatenate"}
"""These mix no elements of the last axis, as long as its length stays."""


def _is_shifted(equation: JaxprEqn, kinds: list[int]) -> bool:
    name, params = equation.primitive.name, equation.params
    last_axis = len(shape_of(equation.outvars[0])) - 1
    if name in ("xor", "ne", "eq"):
        return sorted(kinds) == [_CONSTANT, _SHIFTED]
    if name == "select_n":
        return kinds[0] == _CONSTANT and set(kinds[1:]) == {_SHIFTED}
    if set(kinds) != {_SHIFTED}:
        return False
    if name == "broadcast_in_dim":
        return bool(params["broadcast_dimensions"][-1] == last_axis)
    if name == "stack":
        return bool(params["axis"] != last_axis)
    return name in _KEEP_SHIFTED or (name == "reshape" and params["dimensions"] is None)


def has_fixed_layout(jaxpr: Jaxpr) -> bool:
    """Of a program from the row, its last input, to the columns or the sites, its first output."""
    if jaxpr.effects:
        # Reading off the columns would be a query that the rule could notice.
        return False
    strings = [(bool, shape_of(jaxpr.invars[-1]))]

    def step(equation: JaxprEqn, kinds: list[int]) -> list[int]:
        types = [(dtype_of(var), shape_of(var)[-1:]) for var in equation.outvars]
        if not any(kinds):
            return [_CONSTANT] * len(types)
        shifted = types == strings and _is_shifted(equation, kinds)
        return [_SHIFTED if shifted else _OTHER] * len(types)

    inputs = [_CONSTANT] * (len(jaxpr.invars) - 1) + [_SHIFTED]
    kind = propagate(jaxpr, inputs, step, lambda _: _CONSTANT)[0]
    return kind == (_SHIFTED if dtype_of(jaxpr.outvars[0]) == bool else _CONSTANT)  # noqa: E721
