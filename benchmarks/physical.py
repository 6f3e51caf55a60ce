"""A million seeded runs on the operators that physicists write, batched under jit.

An answer is wrong if it is ok and a coefficient is off by more than twice its cut-off, or if it
passes an operator that differs in rare rows. A valid operator must not fail.
"""

import collections
import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jax_sparse_pauli as jp

from .measure import key, print_table

_QUBITS, _TERMS, _BATCH = 16, 32, 4096
_PLACES = 1 << np.arange(_QUBITS)[::-1]


class Members(NamedTuple):
    """Parts as integers, and coefficients, each of shape `(members, terms)`."""

    x: np.ndarray
    z: np.ndarray
    weights: np.ndarray
    """The entries in row 0."""
    rare: np.ndarray | None = None
    """A Hamming weight whose rows get 1 more on the diagonal."""


def _distinct(generator: np.random.Generator, strings: np.ndarray) -> np.ndarray:
    """For each member, different ones among `strings`."""
    return strings[generator.random((_BATCH, len(strings))).argsort(axis=1)[:, :_TERMS]]


_LIGHT = np.array([z for z in range(2**_QUBITS) if z.bit_count() <= 2])
_NONE = np.zeros((_BATCH, _TERMS), int)


def _tail(decades: float, generator: np.random.Generator) -> Members:
    """Two-body couplings that fall evenly through the rounding threshold."""
    sizes = 10 ** (-decades * generator.random((_BATCH, _TERMS)))
    return Members(_NONE, _distinct(generator, _LIGHT), sizes)


def _penalty(generator: np.random.Generator) -> Members:
    weights = generator.normal(size=(_BATCH, _TERMS))
    weights[:, :12] = 10 ** generator.uniform(2, 7, (_BATCH, 1))
    return Members(_NONE, _distinct(generator, _LIGHT), weights)


def _integers(generator: np.random.Generator) -> Members:
    sizes = 2 ** generator.integers(0, 48, (_BATCH, _TERMS))
    return Members(
        _NONE, _distinct(generator, _LIGHT), sizes * generator.choice([-1, 1], sizes.shape)
    )


def _noisy_integrals(generator: np.random.Generator) -> Members:
    """Hops in a few slices, half of which should vanish and are near 1e-12 instead."""
    weights = generator.normal(size=(_BATCH, _TERMS)) * np.resize([1, 1e-12], _TERMS)
    x = generator.choice([0, 0b11, 0b1100, 0b1111], (_BATCH, _TERMS))
    return Members(x, _distinct(generator, _LIGHT), weights)


def _rare_rows(generator: np.random.Generator) -> Members:
    x = generator.integers(4, size=(_BATCH, _TERMS)) * 0b1001
    rare = generator.choice([0, 1, 2, _QUBITS - 2, _QUBITS - 1, _QUBITS], _BATCH)
    return Members(x, _distinct(generator, _LIGHT), generator.normal(size=x.shape), rare)


def _rule(row: jax.Array, x: jax.Array, z: jax.Array, weights: jax.Array, rare: jax.Array):
    signed = jnp.where((z & row).sum(axis=1) % 2 == 1, -weights, weights)
    extra = (row.sum() == rare).astype(weights.dtype)
    return jnp.vstack([x ^ row, row]), jnp.append(signed, extra)


def _errors(members: Members, terms: jp.PauliSum) -> np.ndarray:
    """For each member, the largest difference between a true and a found weight."""
    x, z = terms.x @ _PLACES, terms.z @ _PLACES
    found = terms.coeffs.astype(complex) * (-1j) ** (np.bitwise_count(x & z) % 4)
    same = (x[:, :, None] == members.x[:, None]) & (z[:, :, None] == members.z[:, None])
    of_true = abs((same * found[:, :, None]).sum(axis=1) - members.weights).max(axis=1)
    return np.maximum(of_true, abs(np.where(same.any(axis=2), 0, found)).max(axis=1))


def family(draw: Callable[..., Members], dtype: type, count: int) -> None:
    jax.config.update("jax_enable_x64", np.dtype(dtype).itemsize == 8)
    tally: collections.Counter[str] = collections.Counter()
    worst = 0.0
    for seed in range(-(-count // _BATCH)):
        members = draw(np.random.default_rng(seed))
        members = members._replace(weights=members.weights.astype(dtype))
        parts = [(part[:, :, None] & _PLACES) > 0 for part in (members.x, members.z)]
        rare = np.full(_BATCH, -1) if members.rare is None else members.rare
        oracle = jp.RowOracle(_rule, _QUBITS, (*parts, members.weights, rare.astype(np.int32)))
        result = jp.decompose_batch(oracle, key(seed), max_terms=_TERMS, throw=False)
        if members.rare is not None:
            tally.update(refused=(~result.ok).sum(), wrong=result.ok.sum())
            continue
        errors = np.where(result.ok, _errors(members, result.terms), 0)
        wrong = errors > 2 * result.cutoff
        worst = max(worst, (errors / np.where(result.cutoff > 0, result.cutoff, np.inf)).max())
        tally.update(right=(result.ok & ~wrong).sum(), failed=(~result.ok).sum(), wrong=wrong.sum())
        for member in np.flatnonzero(wrong | ~result.ok)[:2]:
            print(f"seed {seed}, member {member}: {result[member].status.name}", flush=True)
    verdicts = ["right", "refused", "failed", "wrong"]
    counts = [f"{tally[verdict]:,}" for verdict in verdicts]
    print_table([*verdicts, "worst error / cut-off"], [[*counts, f"{worst:.2f}"]])
    assert not tally["failed"] and not tally["wrong"]


JOBS = {
    name: functools.partial(family, draw, dtype, 167_936)
    for name, draw, dtype in [
        ("tails-single", functools.partial(_tail, 9), np.float32),
        ("tails-double", functools.partial(_tail, 18), np.float64),
        ("rare-rows", _rare_rows, np.float64),
        ("penalties", _penalty, np.float32),
        ("integers", _integers, np.int64),
        ("noisy-integrals", _noisy_integrals, np.float64),
    ]
}
