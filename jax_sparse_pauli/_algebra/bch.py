"""Binary BCH codes: a string with at most d ones is named by d numbers of log2(n + 1) bits.

Qubit j stands for its own element α^(places[j]) of the field with 2^q elements. The *syndromes* of
a string are the sums of the powers 1, 3, ..., 2d - 1 of its qubits' elements. Each of their bits is
a parity of the string.
"""

import functools
from types import ModuleType
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int, UInt32

from . import bits
from .arrays import Array, Count, namespace


def field_bits(n_qubits: int) -> int:
    """q, such that each qubit has a nonzero element."""
    return n_qubits.bit_length()


@functools.cache
def _powers_of_generator(n_bits: int) -> np.ndarray:
    """Those of x, modulo the first polynomial for which they reach every nonzero element."""
    size = 1 << n_bits
    for modulus in range(size + 1, 2 * size, 2):
        powers = [1]
        while (power := min(doubled := 2 * powers[-1], doubled ^ modulus)) != 1:
            powers.append(power)
        if len(powers) == size - 1:
            break
    return np.array(powers, np.int32)


class _Field(NamedTuple):
    """The logarithm of zero is so large that any sum with it points at a zero among the powers."""

    powers: Array
    logs: Array
    order: int

    @classmethod
    def of(cls, xp: ModuleType, n_qubits: int) -> "_Field":
        cycle = _powers_of_generator(field_bits(n_qubits))
        logs = np.append(2 * len(cycle), cycle.argsort()).astype(np.int32)
        powers = np.concatenate([cycle, cycle, np.zeros(2 * len(cycle) + 1, np.int32)])
        return cls(xp.asarray(powers), xp.asarray(logs), len(cycle))

    def times(self, a: Array, b: Array) -> Array:
        return self.powers[self.logs[a] + self.logs[b]]


def parity_checks(places: Int[Array, "qubits"], degree: int) -> Bool[Array, "checks qubits"]:
    """The strings whose inner products with z are the bits of its syndromes, lowest bit first."""
    field = _Field.of(namespace(places), len(places))
    exponents = np.arange(1, 2 * degree, 2, dtype=np.int32)[:, None] * places[None] % field.order
    digits = np.arange(field_bits(len(places)), dtype=np.int32)[None, :, None]
    return ((field.powers[exponents][:, None] >> digits) & 1).reshape(-1, len(places)) == 1


def _locator(field: _Field, odd: Int[Array, "items most"], degree: Count) -> list[Array]:
    """The polynomial whose roots are the inverses of a string's elements, by Berlekamp-Massey.

    In a binary code every other step does nothing, and a constant factor spares the divisions.
    """
    xp, most = namespace(odd), odd.shape[1]
    sums = {1: odd[:, 0]}
    for power in range(2, 2 * most):
        half = sums[power // 2]
        sums[power] = odd[:, power // 2] if power % 2 else field.times(half, half)
    zero = length = xp.zeros_like(odd[:, 0])
    # Coefficients run along the first axis, and `earlier` is already multiplied by x.
    current, earlier = (xp.stack([zero + (j == i) for j in range(most + 1)]) for i in (0, 1))
    scale = zero + 1
    for step in range(most):
        window = xp.stack([sums.get(2 * step + 1 - j, zero) for j in range(most + 1)])
        error = functools.reduce(xp.bitwise_xor, list(field.times(current, window)))
        error = xp.where(step < degree, error, 0)
        longer = (error != 0) & (length <= step)
        current, earlier = (
            field.times(scale[None], current) ^ field.times(error[None], earlier),
            xp.vstack([zero, zero, xp.where(longer[None], current, earlier)[:-2]]),
        )
        scale = xp.where(longer, error, scale)
        length = xp.where(longer, 2 * step + 1 - length, length)
    return list(current)


def decode(
    digits: Bool[Array, "items checks"], degree: Count, places: Int[Array, "qubits"]
) -> UInt32[Array, "items words"]:
    """The strings of weight up to `degree` with these parities. Where none has them, any string.

    Only the first `degree` syndromes count, which may be fewer than `digits` has room for.
    """
    field, n_bits = _Field.of(namespace(digits, places), len(places)), field_bits(len(places))
    digits = digits.reshape(len(digits), digits.shape[1] // n_bits, n_bits).astype(np.int32)
    odd = (digits << np.arange(n_bits, dtype=np.int32)[None, None]).sum(axis=2, dtype=np.int32)
    constant, *others = _locator(field, odd, degree)
    values = constant[:, None]
    for power, coefficient in enumerate(others, 1):
        inverses = -power * places % field.order
        values = values ^ field.powers[field.logs[coefficient][:, None] + inverses[None]]
    return bits.pack(values == 0)
