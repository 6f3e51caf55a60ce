"""The paper's two figures: time and queries for n = 2 to 30, k = 2n, five instances each."""

import collections
from pathlib import Path
from typing import Any

import jax
import models
import numpy as np

import jax_sparse_pauli as jp

from . import peers
from .measure import Contender, print_table, seconds

_IMAGES = Path(__file__).parent.parent / "docs" / "images"
_SPARSE, _PAPER = 'ours, method="sparse"', 'ours, method="paper"'
Series = dict[str, dict[int, list[float]]]


def _contenders(n: int, terms: peers.Terms) -> list[Contender]:
    planted = jp.PauliSum.from_dict(terms)
    options = {"max_terms": 2 * n, "delta": 0.1}
    found = [
        peers.ours(planted.oracle(), terms, _SPARSE, method="sparse", **options),
        peers.ours(planted.oracle(), terms, _PAPER, method="paper", **options),
    ]
    if n <= 18:
        found.append(peers.paulikit(planted.to_scipy(), terms))
    if n <= 13:
        matrix = planted.to_dense()
        found += [peers.qiskit(matrix, terms), peers.pauli_lcu(matrix, terms)]
    if n <= 10:
        found.append(peers.pennylane(planted.to_scipy(), terms))
    return found


def _plot(series: Series, label: str, name: str, extra: Any = None) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for title, runs in series.items():
        low, middle, high = np.percentile(list(runs.values()), [0, 50, 100], axis=1)
        style = {"marker": "o", "linewidth": 2} if title.startswith("ours") else {"marker": "."}
        (line,) = axes.plot(list(runs), middle, label=title, markersize=4, **style)
        axes.fill_between(list(runs), low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    if extra:
        axes.plot(*extra, "k:", label="rows of the matrix")
    axes.set(xlabel="qubits n, with k = 2n terms", ylabel=label, yscale="log")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    _IMAGES.mkdir(exist_ok=True)
    figure.savefig(_IMAGES / name, dpi=110)


def draw() -> None:
    times: Series = collections.defaultdict(lambda: collections.defaultdict(list))
    queries: Series = collections.defaultdict(lambda: collections.defaultdict(list))
    # Each size compiles anew.
    for n in (2, 4, 6, 8, 10, 13, 18, 24, 30):
        jax.clear_caches()
        for seed in range(5):
            for contender in _contenders(n, models.random_terms(seed, n, 2 * n)):
                if not seed or contender.name == _SPARSE:
                    contender.run(seed)
                times[contender.name][n].append(contender.run(seed))
                if contender.queries:
                    queries[contender.name][n].append(sum(contender.queries[-1]))
    _plot(times, "seconds, warm", "time.png")
    _plot(queries, "row and entry queries", "queries.png", (range(2, 31), 2.0 ** np.arange(2, 31)))
    rows = [
        [name, seconds(np.median(times[name][30])), f"{np.median(queries[name][30]):,.0f}"]
        for name in queries
    ]
    print_table(["n=30", "warm", "queries"], rows)


JOBS = {"draw": draw}
