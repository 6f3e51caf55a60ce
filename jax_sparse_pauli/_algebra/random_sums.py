"""Random Pauli sums like those of the paper's experiment."""

import numpy as np

from . import bits
from .arrays import Array


def _distinct(generator: np.random.Generator, count: int, n_bits: int) -> Array:
    if n_bits < 63:
        numbers = generator.choice(1 << n_bits, count, replace=False)
        return bits.unpack(bits.from_index(numbers, n_bits), n_bits)
    tail = generator.random((count, n_bits - 62)) < 0.5
    return np.concatenate([_distinct(generator, count, 62), tail], axis=1)


def random_terms(
    generator: np.random.Generator, n_qubits: int, n_terms: int, n_slices: int
) -> tuple[Array, Array, Array]:
    room = 1 << n_qubits
    if not n_slices <= min(n_terms, room) or n_terms > n_slices * room:
        raise ValueError(
            f"n_terms={n_terms} distinct strings on {n_qubits} qubits cannot have exactly"
            f" n_slices={n_slices} X parts. Each X part holds from 1 to 2^{n_qubits} strings."
        )
    sizes = np.ones(n_slices, int)
    while missing := n_terms - sizes.sum():
        chosen = generator.choice(np.flatnonzero(sizes < min(room, n_terms)), missing)
        sizes = np.minimum(sizes + np.bincount(chosen, minlength=n_slices), min(room, n_terms))
    x = np.repeat(_distinct(generator, n_slices, n_qubits), sizes, axis=0)
    z = np.concatenate([_distinct(generator, size, n_qubits) for size in sizes])
    return x, z, generator.normal(size=n_terms) + 1j * generator.normal(size=n_terms)
