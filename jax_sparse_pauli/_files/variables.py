"""The choice among the named arrays of a file."""

from collections.abc import Mapping

from .streams import BadFileError, listing

Shapes = Mapping[str, tuple[int, ...] | None]
"""The shape of each variable, or `None` for one that is not an array of numbers."""


def choose_variable(shapes: Shapes, wanted: str | None) -> str:
    """The variable that was asked for, or else the only matrix beside scalars and vectors."""
    described = [
        f"{name} ({'not numeric' if shape is None else 'x'.join(map(str, shape)) or 'scalar'})"
        for name, shape in shapes.items()
    ]
    held = listing(described)
    if wanted is not None:
        if shapes.get(wanted) is None:
            raise BadFileError(f"It has no numeric variable {wanted!r}. It holds {held}.")
        return wanted
    numeric = {name: shape for name, shape in shapes.items() if shape is not None}
    matrices = [name for name, shape in numeric.items() if sum(side > 1 for side in shape) > 1]
    if len(matrices) > 1:
        raise BadFileError(f"It holds several matrices: {held}. Pick one with --variable NAME.")
    if not matrices and (len(shapes) != 1 or not numeric):
        raise BadFileError(
            f"It holds no matrix, only {held}. Save the matrix as a numeric variable of its own."
        )
    return (matrices or list(numeric))[0]
