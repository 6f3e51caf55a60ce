"""Checks the package's jaxtyping shapes as the tests run, and no other annotation.

jaxtyping's import hook puts `jaxtyped` on every function. `install` narrows that to the signatures
that have shapes. Fields of classes are not checked, since JAX fills pytrees with placeholders.
"""

import functools
import inspect
import typing

import jaxtyping
from beartype import beartype

PACKAGE = "jax_sparse_pauli"
_MOST_CHECKS = 300
"""For one function. A check takes far longer than a small NumPy kernel, whose shapes never end."""
_jaxtyped = jaxtyping.jaxtyped
_hints_by_code = {}
_checked_by_code = {}


def install():
    def jaxtyped(function=None, **options):
        if function is None:
            return functools.partial(jaxtyped, **options)
        if getattr(function, "__module__", "").startswith(PACKAGE):
            return with_shapes_checked(function)
        return _jaxtyped(function, **options)

    jaxtyping.jaxtyped = jaxtyped
    jaxtyping.install_import_hook(PACKAGE, "beartype.beartype")


def with_shapes_checked(function):
    """`function`, checked once for each combination of shapes.

    The check follows the call, so that bad input meets the library's own errors first.
    """
    if not inspect.isfunction(function):
        return function
    code = function.__code__
    if code not in _hints_by_code:
        _hints_by_code[code] = _shape_hints(function)
    if not (hints := _hints_by_code[code]):
        return function
    checked = _checked_by_code.setdefault(code, set())
    checker = functools.cache(lambda: _checker(function, hints))

    @functools.wraps(function)
    def call(*args, **kwargs):
        result = function(*args, **kwargs)
        if len(checked) < _MOST_CHECKS:
            shapes = _shapes_of((result, *args, *kwargs.values()))
            if shapes not in checked:
                checker()(result, *args, **kwargs)
                checked.add(shapes)
        return result

    return call


def _shape_hints(function):
    hints = {}
    for name, hint in function.__annotations__.items():
        try:
            hint = eval(hint, function.__globals__) if isinstance(hint, str) else hint
        except NameError:  # A class that is still being defined, or one that only mypy imports.
            continue
        if (hint := _only_shapes(hint)) is not typing.Any:
            hints[name] = hint
    return hints


def _only_shapes(hint):
    """`hint` if it has a shape, with `Any` for the items of a tuple that have none."""
    if isinstance(hint, type) and issubclass(hint, jaxtyping.AbstractArray):
        return hint
    items = tuple(item if item is ... else _only_shapes(item) for item in typing.get_args(hint))
    if all(item in (typing.Any, ...) for item in items):
        return typing.Any
    return tuple[items] if typing.get_origin(hint) is tuple else hint


def _shapes_of(value):
    if isinstance(value, tuple):
        return tuple(map(_shapes_of, value))
    if hasattr(type(value), "dtype") and hasattr(type(value), "shape"):
        return type(value), value.shape, value.dtype
    return type(value)


def _checker(function, hints):
    """A function of a result and the arguments that gave it, which raises if a shape is wrong."""

    def echo(result, /, *args, **kwargs):
        return result

    first = inspect.Parameter("_result", inspect.Parameter.POSITIONAL_ONLY)
    others = [
        parameter.replace(annotation=hints.get(name, typing.Any))
        for name, parameter in inspect.signature(function).parameters.items()
    ]
    returned = hints.get("return", typing.Any)
    echo.__signature__ = inspect.Signature([first, *others], return_annotation=returned)
    for name in ("__module__", "__name__", "__qualname__"):
        setattr(echo, name, getattr(function, name))
    return _jaxtyped(echo, typechecker=beartype)
