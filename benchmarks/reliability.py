"""Seeded runs over mixed families: no wrong answer may be marked ok, and none may fail."""

import collections
import functools
from collections.abc import Callable, Iterator

import jax
import models
import numpy as np
import truth

import jax_sparse_pauli as jp

from .measure import key, print_table
from .peers import Terms

_QUBITS = (1, 2, 3, 5, 8, 12, 20, 31, 33, 65)
_MOST_TERMS = 64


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


def _instances(count: int, qubits: tuple[int, ...]) -> Iterator[tuple[int, str, Terms]]:
    for seed in range(count):
        generator = np.random.default_rng(seed)
        family = list(FAMILIES)[seed % len(FAMILIES)]
        yield seed, family, FAMILIES[family](generator, int(generator.choice(qubits)))


def _padded_oracle(terms: Terms) -> jp.RowOracle:
    """One shape for each n, so that few programs are compiled."""
    x, z, first = (
        np.pad(array, [(0, _MOST_TERMS - len(array))] + [(0, 0)] * (array.ndim - 1))
        for array in models.arrays(terms)
    )
    return jp.RowOracle(models.plain_rule, x.shape[1], (x, z, first + 0j))


def _score(decode: Callable[[Terms, int], jp.Result], count: int, qubits: tuple[int, ...]) -> None:
    tally: collections.Counter[tuple[str, str]] = collections.Counter()
    for seed, family, terms in _instances(count, qubits):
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
    print_table(["", *verdicts], [[f, *(tally[f, v] for v in verdicts)] for f in FAMILIES])
    assert sum(tally[family, "exact"] for family in FAMILIES) == count


def ordinary() -> None:
    def decode(terms: Terms, seed: int) -> jp.Result:
        bound = [None, len(terms), 3 * len(terms)][seed // len(FAMILIES) % 3]
        oracle = _padded_oracle(terms)
        return jp.decompose(oracle, key(seed), max_terms=bound, method="sparse", throw=False)

    _score(decode, 12_000, _QUBITS)


def traced() -> None:
    jax.config.update("jax_enable_x64", True)
    jitted = jax.jit(functools.partial(jp.decompose, max_terms=_MOST_TERMS))
    _score(lambda terms, seed: jitted(_padded_oracle(terms), key(seed)), 6_000, (2, 5, 8, 20, 33))


JOBS = {"ordinary": ordinary, "traced": traced}
