"""Seeded runs over mixed families: no wrong answer may be marked ok, and none may fail."""

import collections
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import models
import numpy as np
import truth

import jax_sparse_pauli as jp

from .measure import key, print_table
from .peers import Terms

_QUBITS = (1, 2, 3, 5, 8, 12, 20, 31, 33, 65)
_MOST_TERMS = 64
Families = dict[str, Callable[[np.random.Generator, int], Terms]]


def _random(generator: np.random.Generator, n: int, slices: int | None = None) -> Terms:
    room = 2**n if slices else 4**n
    k = int(generator.integers(1, min(room, _MOST_TERMS) + 1))
    return models.random_terms(int(generator.integers(2**31)), n, k, slices)


def _signs(generator: np.random.Generator, n: int) -> Terms:
    return {label: generator.choice([-1, 1]) for label in _random(generator, n, 1)}


def _decades(generator: np.random.Generator, n: int) -> Terms:
    terms, scale = _random(generator, n, 1), 10 ** generator.uniform(-30, 30)
    return models.with_magnitudes(terms, scale * 10 ** generator.uniform(-9, 0, len(terms)))


def _local(generator: np.random.Generator, n: int) -> Terms:
    """Equal couplings on strings of weight up to 3, which cancel in many rows."""
    qubits, letters = (
        generator.integers(n, size=(40, 3)) % 9,
        generator.choice(list("XYZZ"), (40, 3)),
    )
    return {
        truth.label(n, dict(zip(*pair, strict=True))): 1
        for pair in zip(qubits, letters, strict=True)
    }


def _projector(generator: np.random.Generator, n: int) -> Terms:
    flipped, *qubits = generator.permutation(n)[: generator.integers(1, 8)]
    return models.projector(n, qubits, flipped)


def _ladders(generator: np.random.Generator, n: int) -> Terms:
    """A product of raising and lowering operators, which has a single entry on its qubits."""
    terms = {"": 1}
    raised = generator.permutation(n)[: generator.integers(1, 7)]
    for qubit in range(n):
        factor = {"X": 0.5, "Y": generator.choice([0.5j, -0.5j])} if qubit in raised else {"I": 1}
        terms = {a + b: u * v for a, u in terms.items() for b, v in factor.items()}
    return terms


FAMILIES = {
    "random": _random,
    "signs in one slice": _signs,
    "nine decades": _decades,
    "local": _local,
    "projector": _projector,
    "ladders": _ladders,
}


def _light(weights: tuple[int, ...], generator: np.random.Generator, n: int) -> Terms:
    """Strings of these weights, mostly diagonal, with coefficients of one size or of many."""
    equal, terms = generator.random() < 0.5, {}
    for weight in generator.choice(weights, generator.integers(1, _MOST_TERMS + 1)):
        letters = generator.choice(list("Z" if generator.random() < 0.8 else "XYZ"), weight)
        label = truth.label(n, dict(zip(generator.permutation(n), letters, strict=False)))
        terms[label] = generator.choice([-1, 1]) if equal else generator.normal()
    return terms


def _many_pairs(generator: np.random.Generator, n: int) -> Terms:
    """Enough for the sample to come in blocks."""
    pairs = models.random_sets(int(generator.integers(2**31)), n, generator.integers(256, 400), 2)
    return models.parity_terms(n, (pairs, generator.choice([-2, -1, 1, 2], len(pairs))))


LIGHT_FAMILIES = {
    "weights up to 2": functools.partial(_light, (0, 1, 2, 2)),
    "weights up to 8": functools.partial(_light, tuple(range(9))),
    "light with some heavy": functools.partial(_light, (1, 2, 2, 2, 2, 2, 3, 3, 3, 60)),
}


def _instances(
    count: int, qubits: tuple[int, ...], families: Families
) -> Iterator[tuple[int, str, Terms]]:
    for seed in range(count):
        generator = np.random.default_rng(seed)
        family = list(families)[seed % len(families)]
        yield seed, family, families[family](generator, int(generator.choice(qubits)))


def _padded_oracle(terms: Terms) -> jp.RowOracle:
    """One shape for each n, so that few programs are compiled."""
    x, z, first = (
        np.pad(array, [(0, _MOST_TERMS - len(array))] + [(0, 0)] * (array.ndim - 1))
        for array in models.arrays(terms)
    )
    return jp.RowOracle(models.plain_rule, x.shape[1], (x, z, first + 0j))


def _score(
    decode: Callable[[Terms, int], jp.Result],
    count: int,
    qubits: tuple[int, ...],
    families: Families = FAMILIES,
) -> None:
    tally: collections.Counter[tuple[str, str]] = collections.Counter()
    for seed, family, terms in _instances(count, qubits, families):
        result = decode(terms, seed)
        verdict = "exact" if result.ok else "failed"
        try:
            truth.assert_same_terms(result.terms if result.ok else terms, terms)
        except AssertionError:
            verdict = "wrong but ok"
        if verdict != "exact":
            print(f"seed {seed}, {family}: {verdict}, {result.status.name}")
        tally[family, verdict] += 1
    verdicts = ["exact", "failed", "wrong but ok"]
    print_table(["", *verdicts], [[f, *(tally[f, v] for v in verdicts)] for f in families])
    assert sum(tally[family, "exact"] for family in families) == count


def _bound(terms: Terms, seed: int) -> int | None:
    return [None, len(terms), 3 * len(terms)][np.random.default_rng([1, seed]).integers(3)]


def _batched_python(terms: Terms) -> jp.HostOracle:
    x, z, first = models.arrays(terms)
    n, (parts, slices) = x.shape[1], np.unique(x, axis=0, return_inverse=True)
    parts = [int("".join(map(str, part.astype(int))), 2) for part in parts]
    by_slice = first[:, None] * (slices[:, None] == np.arange(len(parts)))

    def rule(rows: list[int]) -> list[Any]:
        octets = np.frombuffer(b"".join(row.to_bytes(-(-n // 8)) for row in rows), np.uint8)
        ones = np.unpackbits(octets.reshape(len(rows), -1), axis=1)[:, -n:].astype(np.float32)
        values = (1 - 2 * ((ones @ z.T.astype(np.float32)).astype(int) & 1)) @ by_slice
        pairs = zip(rows, values.tolist(), strict=True)
        return [zip(map(row.__xor__, parts), entries, strict=True) for row, entries in pairs]

    return jp.HostOracle(rule, n, batched=True)


def _ordinary(oracle_of: Callable[[Terms], Any], terms: Terms, seed: int) -> jp.Result:
    options = {"max_terms": _bound(terms, seed), "method": "sparse", "throw": False}
    return jp.decompose(oracle_of(terms), key(seed), **options)


def python() -> None:
    _score(functools.partial(_ordinary, _batched_python), 1_200, _QUBITS)


def compiled() -> None:
    _score(functools.partial(_ordinary, _padded_oracle), 600, (5, 33))


def _traced(count: int, qubits: tuple[int, ...], families: Families) -> None:
    jax.config.update("jax_enable_x64", True)
    jitted = jax.jit(functools.partial(jp.decompose, max_terms=_MOST_TERMS))
    _score(lambda terms, seed: jitted(_padded_oracle(terms), key(seed)), count, qubits, families)


def coded() -> None:
    families = FAMILIES | LIGHT_FAMILIES | {"256 to 400 pairs": _many_pairs}
    _score(functools.partial(_ordinary, _batched_python), 1_000, (96, 127, 128, 200), families)


JOBS = {
    "python": python,
    "compiled": compiled,
    "traced": functools.partial(_traced, 6_000, (2, 5, 8, 20, 33), FAMILIES),
    "coded": coded,
    "coded-traced": functools.partial(_traced, 900, (128,), FAMILIES | LIGHT_FAMILIES),
}
