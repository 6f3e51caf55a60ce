"""Lattices of up to 10,000 qubits, with default arguments. p is the size of the largest slice."""

import collections
from typing import Any

import jax
import jax.numpy as jnp
import models
import numpy as np
import truth

import jax_sparse_pauli as jp

from . import peers
from .measure import Contender, key, megabytes, print_table, race, seconds

_HEADER = ["", "rows", "most / p", "warm", "first call", "floor", "warm / floor", "peak MiB"]


def _by_sites(terms: jp.PauliSum) -> dict[tuple[tuple[int, ...], ...], complex]:
    """Labels of 10,000 letters would take more memory than the decomposition."""
    rows = zip(terms.x, terms.z, terms.coeffs, strict=True)
    return {(tuple(x.nonzero()[0]), tuple(z.nonzero()[0])): value for x, z, value in rows}


def _measured(name: str, oracle: jp.RowOracle, terms: dict[Any, float], repeats: int) -> list[Any]:
    def check(result: jp.Result) -> None:
        truth.assert_same_terms(_by_sites(result.terms), terms)

    ours = Contender(name, lambda seed: jp.decompose(oracle, key(seed)), check)
    race(ours, repeats=repeats)
    p, peak = max(collections.Counter(x for x, _ in terms).values()), megabytes("VmHWM")
    # Without a warm call, the first stands for it.
    warm, floor = ours.warm if repeats else ours.first, peers.floor(oracle, ours.rows)
    times = [seconds(warm) * bool(repeats), seconds(ours.first), seconds(floor)]
    counts = f"{ours.rows:,}", f"{max(ours.queries)[0] / p:.1f}"
    return [name, *counts, *times, f"{warm / floor:.2g}", f"{peak:.0f}"]


def _xxz_terms(bonds: np.ndarray) -> dict[Any, float]:
    pairs = map(tuple, bonds.tolist())
    return {parts: 1.0 for b in pairs for parts in [(b, ()), (b, b), ((), b)]}


def xxz() -> None:
    small, large = models.grid_bonds(10, 10), models.grid_bonds(32, 32)
    columns = jp.RowOracle(models.xxz_rules(100, small)[0], 100, (1.0, 1.0))
    cases = [
        ("10 × 10, columns", columns, small),
        ("32 × 32, flips", models.xxz_flips(1024, large), large),
        ("the same, sites that move", models.xxz_flips(1024, large, moving=True), large),
    ]
    print_table(_HEADER, [_measured(name, o, _xxz_terms(bonds), 2) for name, o, bonds in cases])


def ising(side: int = 100) -> None:
    n, bonds = side * side, models.grid_bonds(side, side).astype(np.int32)
    sites = np.append(np.arange(n), -1).astype(np.int32)[:, None]

    def rule(row: jax.Array, coupling: float, field: float) -> tuple[Any, jax.Array]:
        aligned = jnp.sum(1 - 2 * (row[bonds[:, 0]] != row[bonds[:, 1]]))
        return sites, jnp.append(jnp.full(n, field), coupling * aligned)

    terms = {((), tuple(bond)): 1.0 for bond in bonds.tolist()}
    terms |= {((site,), ()): 0.5 for site in range(n)}
    oracle = jp.RowOracle(rule, n, (1.0, 0.5), flips=True)
    print_table(_HEADER, [_measured(f"{side} × {side} Ising", oracle, terms, 0)])


def hubbard() -> None:
    import netket as nk
    import openfermion

    space, bonds = nk.hilbert.SpinOrbitalFermions(64, s=1 / 2), models.grid_bonds(8, 8).tolist()
    hops = [
        (i + 64 * spin, j + 64 * spin) for spin in (0, 1) for b in bonds for i, j in (b, b[::-1])
    ]
    words = {((i, 1), (j, 0)): -1.0 for i, j in hops}
    words |= {((i, 1), (i, 0), (i + 64, 1), (i + 64, 0)): 4.0 for i in range(64)}
    operator = nk.operator.FermionOperator2nd(space, list(words), list(words.values()))
    independent = sum(openfermion.FermionOperator(*pair) for pair in words.items())
    terms = jp.PauliSum.from_openfermion(openfermion.jordan_wigner(independent), 128).to_dict()
    race(ours := peers.ours(operator, terms), repeats=3)
    print_table(["most rows", "warm"], [[f"{max(ours.queries)[0]:,}", seconds(ours.warm)]])


def python_rule() -> None:
    """The share of a call that is the user's own rule, timed apart on as many rows."""

    def rule(row: int) -> list[tuple[int, float]]:
        aligned = 99 - 2 * ((row ^ row >> 1) & (2**99 - 1)).bit_count()
        return [(row ^ 1 << site, 0.5) for site in range(100)] + [(row, 1.0 * aligned)]

    terms = {truth.label(100, {j: "X"}): 0.5 for j in range(100)}
    terms |= {truth.label(100, {j: "Z", j + 1: "Z"}): 1 for j in range(99)}
    rows = [int.from_bytes(np.random.default_rng(seed).bytes(12)) for seed in range(2000)]
    alone = Contender("", lambda _: collections.deque(map(rule, rows), 0), lambda _: None)
    race(alone, ours := peers.ours(jp.HostOracle(rule, 100), terms))
    share = alone.warm * ours.rows / len(rows) / ours.warm
    figures = [f"{ours.rows:,}", seconds(ours.warm), f"{share:.0%}"]
    print_table(["rows", "warm", "the rule's share"], [figures])


JOBS = {"xxz": xxz, "ising": ising, "hubbard": hubbard, "python-rule": python_rule}
