"""The three arrays of a sum, with any leading batch axes, as the functions on sums take them."""

import math
from typing import NamedTuple, TypeAlias

import jax
import numpy as np
from jaxtyping import Bool, Inexact, Int

from .arrays import Array, namespace

Strings: TypeAlias = Bool[Array, "terms qubits"]
Coeffs: TypeAlias = Inexact[Array, " terms"]
"""The arrays of a single sum."""


class Parts(NamedTuple):
    x: Bool[Array, "*batch terms qubits"]
    z: Bool[Array, "*batch terms qubits"]
    coeffs: Inexact[Array, "*batch terms"]

    @property
    def batch(self) -> tuple[int, ...]:
        return self.coeffs.shape[:-1]

    @property
    def n_terms(self) -> int:
        return self.coeffs.shape[-1]

    @property
    def n_qubits(self) -> int:
        return self.x.shape[-1]

    def broadcast(self, batch: tuple[int, ...]) -> "Parts":
        """The same sums with the axes `batch`."""
        own = len(self.batch)
        if self.batch == batch:
            return self
        return Parts(*(namespace(a).broadcast_to(a, (*batch, *a.shape[own:])) for a in self))


def common_batch(first: tuple[int, ...], second: tuple[int, ...]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(first, second)
    except ValueError:
        raise ValueError(
            f"Batches of shapes {first} and {second} do not broadcast. Give them the same members,"
            " or pick one, as in terms[0]."
        ) from None


def broadcast_both(a: Parts, b: Parts) -> tuple[Parts, Parts]:
    batch = common_batch(a.batch, b.batch)
    return a.broadcast(batch), b.broadcast(batch)


def aligned(a: Parts, b: Parts) -> tuple[Parts, Parts]:
    """Two sums on the same qubits, with the same batch axes."""
    if a.n_qubits != b.n_qubits:
        raise ValueError(
            f"The sums act on different numbers of qubits, {a.n_qubits} and {b.n_qubits}."
            " Widen the shorter with on_qubits, or write I for each of its idle qubits."
        )
    return broadcast_both(a, b)


def on_host(terms: Parts) -> Parts:
    """Known sums in NumPy, with a single batch axis."""
    count, own = math.prod(terms.batch), len(terms.batch)
    return Parts(*(a.reshape(count, *a.shape[own:]) for a in jax.device_get(terms)))


def as_batch(terms: Parts, member: Int[Array, " terms"], batch: tuple[int, ...]) -> Parts:
    """A list of terms, sorted by the `member` that each belongs to, as a padded batch."""
    if not batch:
        return terms
    count, place = math.prod(batch), np.arange(len(member)) - member.searchsorted(member)
    length = int(place.max(initial=-1)) + 1

    def padded(array: Array) -> Array:
        result = np.zeros((count, length, *array.shape[1:]), array.dtype)
        result[member, place] = array
        return result.reshape(*batch, *result.shape[1:])

    return Parts(*map(padded, terms))
