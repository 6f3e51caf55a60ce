"""A JSON object that holds a matrix under one of its keys."""

import io
import json
import re
from collections.abc import Iterator
from typing import Any, BinaryIO

from .._sources.framework_objects import is_reordered
from .saved_terms import parse_json
from .streams import SAVED_TERMS, BadFileError, as_text, first_lines
from .variables import choose_variable

_NOTE = re.compile(r"^ *(?:#|//|```).*", re.MULTILINE)
_AXES = ("index", "columns")  # As pandas names them.


def read_json_object(stream: BinaryIO) -> dict[str, Any] | None:
    """The object, or `None` for any other text, such as a table under a line of JSON."""
    start = _NOTE.sub("", "\n".join(first_lines(stream))).lstrip()
    if not re.match(r'\{\s*"', start) or re.match(r".*\}\s*\n\s*[^\s,\]}]", start):
        return None
    with as_text(stream) as text:
        return parse_json(_NOTE.sub("", text.read()))


def _leaves(document: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in document.items():
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _shape(value: Any) -> tuple[int, ...] | None:
    rows = isinstance(value, list) and value and all(isinstance(row, list) for row in value)
    return (len(value), max(map(len, value))) if rows else None


def matrix_text(document: dict[str, Any], variable: str | None) -> tuple[str, BinaryIO]:
    """The key of the matrix, and its rows as text in brackets, one to a line."""
    if {"format", "terms"} <= document.keys():
        raise BadFileError(SAVED_TERMS)
    values = dict(_leaves(document))
    shapes = {key: _shape(value) for key, value in values.items()}
    name = choose_variable(shapes, variable)
    for key, value in values.items() if variable is None else ():
        scales = re.search("scale|factor|multiplier", key.lower()) and key != name and value != 1
        # A list of row, column, value has a shape of its own.
        if scales or (key == "shape" and value != list(shapes[name] or ())):
            raise BadFileError(
                f'The key "{key}" could change the matrix under "{name}". Apply it, or pass'
                f" --variable {name} to read the rows as they stand."
            )
    axes = [list(map(str, values[key])) for key in _AXES if isinstance(values.get(key), list)]
    if variable is None and len(axes) == 2 and is_reordered(*axes):
        raise BadFileError(
            '"columns" has another order than "index". Reorder them, or pass'
            f" --variable {name} to read the rows as they stand."
        )
    text = ",\n".join(json.dumps(row, ensure_ascii=False) for row in values[name])
    return name, io.BytesIO(f"[{text}]".encode())
