"""Cost functions of bits, with default arguments. Calls include those of the check."""

import time
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import models
import numpy as np
import truth

import jax_sparse_pauli as jp

from .measure import key, print_table, seconds
from .peers import Terms

Cost = Callable[[np.ndarray], Any]


def _max_cut(n_nodes: int, n_edges: int) -> tuple[Cost, Terms]:
    edges = models.random_sets(0, n_nodes, n_edges, 2)
    pairs, terms = edges.tolist(), models.parity_terms(n_nodes, (edges, np.full(n_edges, -0.5)))
    return lambda x: sum(x[i] != x[j] for i, j in pairs), terms | {"I" * n_nodes: n_edges / 2}


def _three_sat() -> tuple[Cost, Terms]:
    variables, failing = models.random_clauses(0, 200, 852)
    clauses = np.hstack([variables, failing]).tolist()

    def broken(x: np.ndarray) -> int:
        return sum(x[i] == a and x[j] == b and x[k] == c for i, j, k, a, b, c in clauses)

    return broken, models.clause_terms(200, variables, failing)


def _glass(couplings: np.ndarray) -> tuple[Cost, Terms]:
    couplings = np.triu(couplings, 1)
    return lambda x: (1.0 - 2 * x) @ couplings @ (1.0 - 2 * x), models.pair_terms(couplings)


def _run(cost: Cost, terms: Terms, seed: int = 0) -> tuple[int, float, float]:
    """The calls, the time in all, and that inside the cost."""
    inside, clock = 0.0, time.perf_counter

    def timed(x: np.ndarray) -> Any:
        nonlocal inside
        start = clock()
        value = cost(x)
        inside += clock() - start
        return value

    start = clock()
    result = jp.decompose(jp.DiagonalOracle(timed, len(next(iter(terms))), host=True), key(seed))
    elapsed = clock() - start
    truth.assert_same_terms(result.terms, terms)
    return result.stats.row_queries, elapsed, inside


def calls() -> None:
    generator = np.random.default_rng(0)
    cases = {
        "50 edges on 800 nodes": _max_cut(800, 50),
        "MaxCut, 100 nodes": _max_cut(100, 150),
        "MaxCut, 1,000 nodes": _max_cut(1000, 1500),
        "3-SAT, 200 variables": _three_sat(),
        "all pairs of 200 spins, Gaussian": _glass(generator.normal(size=(200, 200))),
        "the same, ±1": _glass(generator.choice([-1.0, 1.0], (200, 200))),
    }
    table = []
    for name, (cost, terms) in cases.items():
        count, elapsed, inside = _run(cost, terms)
        counts = f"{len(terms):,}", f"{count:,}", f"{count / len(terms):.1f}"
        table.append([name, *counts, seconds(elapsed), f"{1 - inside / elapsed:.0%}"])
    print_table(["", "terms", "calls", "for each term", "time", "our share"], table)


def hidden() -> None:
    """Strings on 101 of 300 qubits, among 600 pairs."""
    table = []
    for count in (0, 1, 4, 16, 64):
        sizes = [(600, 2), (count, 101)][: 1 + bool(count)]
        groups = [(models.random_sets(0, 300, *size), np.ones(size[0])) for size in sizes]
        cost = lambda x, groups=groups: models.parity_cost(x, *groups)  # noqa: E731
        rows = np.mean([_run(cost, models.parity_terms(300, *groups), s)[0] for s in range(3)])
        table.append([count, rows])
    extra = [f"{(rows - table[0][1]) / 301 / count:.1f}" if count else "" for count, rows in table]
    cells = [
        [count, f"{rows:,.0f}", more] for (count, rows), more in zip(table, extra, strict=True)
    ]
    print_table(["heavy strings", "mean rows", "more for each, over n + 1"], cells)


def refusal() -> None:
    weights = np.random.default_rng(0).normal(size=1000)
    table = []
    for n, host in [(100, False), (1000, False), (100, True), (1000, True)]:
        sine = np.sin if host else jnp.sin
        oracle = jp.DiagonalOracle(lambda x, w, f=sine: f(x @ w), n, (weights[:n],), host=host)
        start = time.perf_counter()
        result = jp.decompose(oracle, throw=False)
        figures = f"{result.stats.row_queries:,}", seconds(time.perf_counter() - start)
        table.append([n, "Python" if host else "JAX", result.status.name, *figures])
    print_table(["n", "", "status", "rows", "first call"], table)


def _spex(cost: Callable[[np.ndarray], np.ndarray], n: int, n_bits: int) -> tuple[Terms, int]:
    from sparse_transform.qsft.qsft import transform
    from sparse_transform.qsft.signals.input_signal_subsampled import SubsampledSignal
    from sparse_transform.qsft.utils.query import get_bch_decoder

    sizes = {"b": n_bits, "num_subsample": 3, "num_repeat": 1}
    design = {"query_method": "complex", "subsampling_method": "qsft", "t": 2}
    design |= {"delays_method_source": "joint-coded", "delays_method_channel": "identity"}
    signal = SubsampledSignal(func=cost, n=n, q=2, query_args=sizes | design)
    methods = {"reconstruct_method_source": "coded", "reconstruct_method_channel": "identity"}
    found = transform(signal, source_decoder=get_bch_decoder(n, 2), **sizes, **methods)
    terms = {"".join("IZ"[int(bit)] for bit in z): value for z, value in found.items()}
    return terms, sum(samples.size for samples in signal.all_samples)


def spex() -> None:
    """sparse-transform is told the degree, and tries three numbers of bins. It has no check."""
    n, terms = 1000, _max_cut(1000, 1500)[1]
    left, right = models.random_sets(0, n, 1500, 2).T

    def cut(x: np.ndarray) -> np.ndarray:
        return (x[..., left] != x[..., right]).sum(axis=-1)

    count, elapsed, _ = _run(cut, terms)
    table = [["ours", f"{count:,}", seconds(elapsed), len(terms), 0]]
    np.random.seed(0)
    _spex(cut, n, 2)  # Compiles its field arithmetic.
    for n_bits in (9, 10, 11):
        start = time.perf_counter()
        found, count = _spex(cut, n, n_bits)
        right_ones = sum(abs(found.get(label, 0) - value) < 1e-9 for label, value in terms.items())
        others = sum(abs(value) > 1e-9 for value in found.values()) - right_ones
        elapsed = time.perf_counter() - start
        table.append([f"SPEX, 2^{n_bits} bins", f"{count:,}", seconds(elapsed), right_ones, others])
    print_table(["", "calls", "time", "right terms", "wrong terms"], table)


JOBS = {"calls": calls, "hidden": hidden, "refusal": refusal, "spex": spex}
