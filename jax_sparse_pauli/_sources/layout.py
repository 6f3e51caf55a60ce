"""Telling from a traced rule whether each of its slots always holds the same X part.

Most rules list `row ^ flips` for fixed flips. Their columns then never have to be computed.
"""

from collections.abc import Sequence
from typing import Any

from jax.extend.core import Jaxpr, Literal

_CONSTANT, _SHIFTED, _OTHER = range(3)
"""A value ignores the row, is the row xor a constant along its last axis, or is anything else."""
_KEEP_SHIFTED = {"not", "copy", "convert_element_type", "squeeze", "slice", "concatenate"}
"""These mix no elements of the last axis, as long as its length stays."""


def _is_shifted(equation: Any, kinds: list[int]) -> bool:
    name, params, out = equation.primitive.name, equation.params, equation.outvars[0].aval
    if name in ("xor", "ne", "eq"):
        return sorted(kinds) == [_CONSTANT, _SHIFTED]
    if name == "select_n":
        return kinds[0] == _CONSTANT and set(kinds[1:]) == {_SHIFTED}
    if set(kinds) != {_SHIFTED}:
        return False
    if name == "broadcast_in_dim":
        return bool(params["broadcast_dimensions"][-1] == out.ndim - 1)
    if name == "stack":
        return bool(params["axis"] != out.ndim - 1)
    return name in _KEEP_SHIFTED or (name == "reshape" and params["dimensions"] is None)


def _kinds(jaxpr: Jaxpr, inputs: Sequence[int], n_qubits: int) -> list[int]:
    known = dict(zip(jaxpr.invars, inputs, strict=True))

    def kind_of(atom: Any) -> int:
        return _CONSTANT if isinstance(atom, Literal) else known.get(atom, _CONSTANT)

    for equation in jaxpr.eqns:
        kinds, out = list(map(kind_of, equation.invars)), [var.aval for var in equation.outvars]
        if equation.primitive.name == "jit" and any(kinds):
            found = _kinds(equation.params["jaxpr"].jaxpr, kinds, n_qubits)
        elif any(kinds):
            types = [
                (getattr(aval, "dtype", None), getattr(aval, "shape", ())[-1:]) for aval in out
            ]
            strings = types == [(bool, (n_qubits,))]
            found = [_SHIFTED if strings and _is_shifted(equation, kinds) else _OTHER] * len(out)
        else:
            continue
        known.update(zip(equation.outvars, found, strict=True))
    return list(map(kind_of, jaxpr.outvars))


def has_fixed_layout(jaxpr: Jaxpr) -> bool:
    """Of a program from the row, its last input, to the columns or the sites, its first output."""
    if jaxpr.effects:
        # Reading off the columns would be a query that the rule could notice.
        return False
    row, first = (var.aval for var in (jaxpr.invars[-1], jaxpr.outvars[0]))
    kind = _kinds(jaxpr, [_CONSTANT] * (len(jaxpr.invars) - 1) + [_SHIFTED], row.shape[0])[0]  # type: ignore[attr-defined]
    return kind == (_SHIFTED if first.dtype == bool else _CONSTANT)  # type: ignore[attr-defined]
