"""One result for a batch, from the results for its parts."""

import dataclasses
from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np

from .._algebra.arrays import ceil_log2
from .._algebra.settings import own_settings
from .result import Notes, Result

Part = tuple[int, Result]
"""The number of a member, and the batched result for it and the next few."""
_TERM_LEAVES = 3
"""The first leaves of a result are its terms."""
_MIXED_NOTICE = "Some members of the batch were padded or encoded, and not all alike"


def as_batch(result: Result) -> Result:
    """A batch of one, in NumPy."""
    return jax.tree.map(lambda leaf: np.asarray(leaf)[None], result)


def gathered(parts: Iterable[Part], count: int, length: int | None) -> Result:
    """The parts in NumPy, with the terms padded to `length` or to the longest member.

    Each goes straight to its place, so memory holds little but the result. A later part may write
    over an earlier one, and a leaf of length 1 is shared by the members of its part.
    """
    arrays: list[np.ndarray] = []
    notes: set[Notes] = set()
    failure, longest = None, length or 0
    for start, part in parts:
        leaves, tree = jax.tree.flatten(part)
        stop, longest = start + len(part.terms), max(longest, leaves[0].shape[1])
        if not arrays:
            arrays, filled = [np.zeros((count, *a.shape[1:]), a.dtype) for a in leaves], 0
            room = longest
        room = room if longest <= room else 1 << ceil_log2(longest)
        for number, leaf in enumerate(leaves):
            array = arrays[number].astype(np.result_type(arrays[number], leaf), copy=False)
            arrays[number] = array = (
                _resized(array, room, filled) if number < _TERM_LEAVES else array
            )
            array[start:stop, *map(slice, leaf.shape[1:])] = leaf
        filled = max(filled, stop)
        notes.add(part._notes)
        failure = failure or (part._notes if np.any(part._status) else None)
    for number in range(_TERM_LEAVES):
        arrays[number] = _resized(arrays[number], longest, count)
    return dataclasses.replace(jax.tree.unflatten(tree, arrays), _notes=_merged([*notes], failure))


def _resized(terms: np.ndarray, length: int, filled: int) -> np.ndarray:
    """Cut or padded to `length` terms, with only the first `filled` members copied."""
    if terms.shape[1] == length:
        return terms
    fresh = np.zeros((len(terms), length, *terms.shape[2:]), terms.dtype)
    fresh[:filled, : terms.shape[1]] = terms[:filled, :length]
    return fresh


@own_settings()
def stacked(results: list[Result]) -> Result:
    """The same for traced members, whose terms have one length."""
    shared: dict = {"_notes": _merged([result._notes for result in results], None)}
    if any(result._exact is None for result in results):
        shared["_exact"] = None
    alike = [dataclasses.replace(result, **shared) for result in results]
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *alike)


def _merged(notes: list[Notes], first_failure: Notes | None) -> Notes:
    methods, notices = {note.method for note in notes} - {""}, {note.notice for note in notes}
    return (first_failure or notes[0])._replace(
        method=methods.pop() if len(methods) == 1 else "mixed",
        spacing=max(note.spacing for note in notes),
        notice=notices.pop() if len(notices) == 1 else _MIXED_NOTICE,
    )
