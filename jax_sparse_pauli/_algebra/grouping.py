"""Groups of commuting terms, by sorted insertion."""

import functools
import itertools
import operator

import numpy as np
from jaxtyping import Bool

from .arrays import Array, modulus
from .labels import factors_of
from .parts import Parts, as_batch, on_host
from .repeats import simplify


def _groups_of_one(
    x: Bool[Array, "terms qubits"], z: Bool[Array, "terms qubits"], qubit_wise: bool
) -> list[list[int]]:
    """The places of each group's terms, when the terms are inserted from the last to the first.

    The first group takes every term that commutes with those that it has, the second does so with
    the rest, and so on: the same groups as if each term tried them in turn. A set of terms is a
    Python integer with a bit for each, so one operation compares a letter with all terms.
    """

    def anticommuting(qubit: int, letter: str) -> int:
        held = (x[:, qubit] & (letter != "X")) ^ (z[:, qubit] & (letter != "Z"))
        return int.from_bytes(np.packbits(held, bitorder="little").tobytes(), "little")

    # Strings commute if an even number of their letters anticommute, and qubit-wise if none does.
    clashes, combine = factors_of(x, z, anticommuting), operator.or_ if qubit_wise else operator.xor
    groups, ungrouped = [], (1 << len(x)) - 1
    while ungrouped:
        group, candidates = [], ungrouped
        while candidates:
            term = candidates.bit_length() - 1
            group.append(term)
            ungrouped ^= 1 << term
            candidates ^= candidates & functools.reduce(combine, clashes[term], 1 << term)
        groups.append(group)
    return groups


def group_commuting(terms: Parts, qubit_wise: bool) -> list[Parts]:
    """Known sums as lists of groups. In a batch, entry g holds each member's own group g."""
    x, z, coeffs = simplify(on_host(terms), 0)
    members = []
    for member, own in enumerate(coeffs):
        order = np.argsort(-modulus(own), kind="stable")
        order = order[own[order] != 0][::-1]
        groups = _groups_of_one(x[member, order], z[member, order], qubit_wise)
        members.append([order[group] for group in groups])
    result = []
    for places in itertools.zip_longest(*members, fillvalue=np.zeros(0, int)):
        owner = np.arange(len(places)).repeat([len(own) for own in places])
        index = owner, np.concatenate(places)
        result.append(as_batch(Parts(x[index], z[index], coeffs[index]), owner, terms.batch))
    return result
