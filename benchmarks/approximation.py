"""`rtol` and `largest` on sampled sources. Every true error is measured without the library."""

import functools
import json
import subprocess
import sys
import time
from pathlib import Path

import grids
import jax
import models
import numpy as np
import truth

import jax_sparse_pauli as jp

from .measure import Contender, key, print_table, race, seconds

_SIZES = [(30, 1e-3), (45, 1e-3), (60, 1e-4), (45, 1e-5), (30, 1e-6), (60, 1e-7)]
_COARSE_RTOLS = {"soft Coulomb, 3D": (0.03, 0.01, 1e-3), "barrier": (0.1, 0.05, 0.03)}
_RUNS = 1000


def rows() -> None:
    """Terms, and rows for each of them. A refusal is at the default limits."""
    table = []
    for name, function in grids.SMOOTH.items():
        cells: list[object] = [name]
        for n, rtol in _SIZES:
            if cells[-1] == "refused":
                cells.append("refused")
                continue
            result = jp.decompose(grids.oracle(function, n), rtol=rtol, throw=False)
            assert not result.ok or grids.true_error(function, result.terms) <= rtol
            each = result.stats.row_queries / len(result.terms)
            cells.append(f"{len(result.terms):,} at {each:.0f}" if result.ok else "refused")
        table.append(cells)
    print_table(["", *(f"n={n}, rtol {rtol:.0e}" for n, rtol in _SIZES)], table)


def fewest() -> None:
    """Terms over the fewest possible at n = 22, for three tolerances and three keys."""
    table = []
    for name, function in grids.FUNCTIONS.items():
        oracle, least = grids.oracle(function, 22), grids.least_errors(function, 22)
        rtols, ratios, errors = _COARSE_RTOLS.get(name, (1e-2, 1e-3, 1e-4)), [], []
        for rtol in rtols:
            for seed in range(3):
                terms = jp.decompose(oracle, key(seed), rtol=rtol).terms
                ratios.append(len(terms) / (least > rtol).sum())
                errors.append(grids.true_error(function, terms) / rtol)
        figures = np.median(ratios), max(ratios), max(errors)
        table.append([name, ", ".join(map(str, rtols)), *(f"{f:.2f}" for f in figures)])
    print_table(["", "rtol", "median", "worst", "worst true error / rtol"], table)


def traced() -> None:
    """`largest=256` under jit at n = 22, for three keys."""
    jax.config.update("jax_enable_x64", True)
    call, table = jax.jit(functools.partial(jp.decompose, largest=256)), []
    for name, function in grids.FUNCTIONS.items():
        oracle, least = grids.oracle(function, 22), grids.least_errors(function, 22)[256]
        ratios: list[float] = []
        ours = Contender(
            name,
            lambda seed, oracle=oracle: call(oracle, key(seed)),
            lambda r, f=function, e=least, to=ratios: to.append(grids.true_error(f, r.terms) / e),
        )
        race(ours, repeats=2)
        table.append(
            [name, f"{max(ratios):.3f}", ours.queries[0][0], *map(seconds, (ours.warm, ours.first))]
        )
    print_table(["", "worst error / least", "rows", "warm", "first call"], table)


_FAMILIES = {
    "step": (lambda xp, x, *, a, b: b + (x > a), 0.03, 0.2),
    "step near a dyadic point": (
        lambda xp, x, *, a, b: 1 + 3.0 * (x > xp.round(8 * a) / 8 + (b - 0.5) ** 3 / 20),
        0.02,
        0.1,
    ),
    "barrier": (lambda xp, x, *, a, b: x + (xp.abs(x - a) < 0.02 + b / 4), 0.04, 0.2),
    "disc": (lambda xp, x, y, *, a, b: 0.5 + ((x - a) ** 2 + (y - b) ** 2 < 0.1), 0.07, 0.2),
    "kink": (lambda xp, x, *, a, b: xp.abs(x - a) + b * x, 1e-4, 1e-2),
    "cusp": (lambda xp, x, *, a, b: xp.abs(x - a) ** (0.3 + b / 2), 3e-3, 3e-2),
    "oscillation": (lambda xp, x, *, a, b: xp.cos(300 * a * x + 6 * b), 1e-3, 0.1),
    "chirp": (lambda xp, x, *, a, b: xp.exp(1j * (200 * a * (x - b) ** 2)), 3e-3, 0.1),
    "peak": (
        lambda xp, x, *, a, b: 0.1 + xp.exp(-(((x - a) * 10 ** (1 + 1.5 * b)) ** 2)),
        1e-3,
        0.1,
    ),
    "smooth, 3D": (
        lambda xp, x, y, z, *, a, b: xp.exp(-3 * (x - a) ** 2 - y * z - b * z),
        1e-3,
        0.1,
    ),
}
"""Each has two parameters in [0, 1), and a range of rtol."""


def honesty() -> None:
    """Random functions and tolerances at n = 20, where the true error is exact."""
    generator, table = np.random.default_rng(0), []
    for name, (function, *rtols) in _FAMILIES.items():
        ratios, refused = [], 0
        for _ in range(_RUNS // len(_FAMILIES)):
            parameters = dict(zip("ab", generator.random(2), strict=True))
            rtol, seed = np.exp(generator.uniform(*np.log(rtols))), generator.integers(2**31)
            oracle = grids.oracle(function, 20, **parameters)
            if result := jp.decompose(oracle, key(seed), rtol=rtol, throw=False):
                ratios.append(grids.true_error(function, result.terms, **parameters) / rtol)
            refused += not result
        over = sum(ratio > 1 for ratio in ratios)
        table.append([name, len(ratios), refused, over, f"{max(ratios):.3f}"])
    print_table(["", "answers", "refused", "over rtol", "worst true error / rtol"], table)
    assert not any(row[3] for row in table)


def stencil() -> None:
    """A three-point stencil at rtol 0.04, for eight keys."""
    table = []
    for n in (20, 40):
        results = [jp.decompose(grids.stencil(n), key(seed), rtol=0.04) for seed in range(8)]
        counts = [result.stats.row_queries for result in results]
        error = max(grids.stencil_error(result.terms) for result in results)
        assert error <= 0.04
        figures = np.median([len(r.terms) for r in results]), np.median(counts), max(counts)
        table.append([n, *(f"{figure:,.0f}" for figure in figures), f"{error:.4f}"])
    print_table(["n", "terms", "median rows", "most rows", "worst true error"], table)


_SCRIPT = """
import json, time, tracemalloc
start = time.perf_counter()
import jax
imported = time.perf_counter() - start
import grids, jax_sparse_pauli as jp
oracle, times = grids.oracle(grids.FUNCTIONS["Gaussian"], 30), []
for repeat in range(4):
    if repeat == 3:
        tracemalloc.start()
    start = time.perf_counter()
    result = jp.decompose(oracle, rtol={rtol})
    times.append(time.perf_counter() - start)
peak = tracemalloc.get_traced_memory()[1] / 2**20
assert grids.true_error(grids.FUNCTIONS["Gaussian"], result.terms) <= {rtol}
print(json.dumps([len(result.terms), imported, times[0], min(times[1:3]), peak]))
"""


def cost() -> None:
    """The Gaussian at n = 30: medians of three fresh processes, and the tables' peak in NumPy."""
    table = []
    for rtol in (1e-3, 1e-6, 1e-10):
        script = _SCRIPT.format(rtol=rtol)
        command = [sys.executable, "-c", script]
        runs = [subprocess.check_output(command, cwd=Path(truth.__file__).parent) for _ in "abc"]
        terms, imported, first, warm, peak = np.median(list(map(json.loads, runs)), axis=0)
        times = map(seconds, (imported, first, warm))
        table.append([rtol, f"{terms:,.0f}", *times, f"{first / imported:.2f}", f"{peak:.1f}"])
    print_table(["rtol", "terms", "import jax", "first", "warm", "first / import", "MiB"], table)


def molecule() -> None:
    """H2O/6-31G as a rule."""
    true = truth.molecule("h2o_631g")
    oracle, weights, table = models.plain_oracle(true), np.array(list(true.values())), []
    least = np.sort(np.abs(weights) ** 2).cumsum() / np.linalg.norm(weights) ** 2
    for rtol in (None, 1e-2, 1e-3):
        start, result = time.perf_counter(), jp.decompose(oracle, rtol=rtol)
        elapsed, found = time.perf_counter() - start, result.terms.to_dict()
        left = [true.get(label, 0) - found.get(label, 0) for label in true | found]
        error = np.linalg.norm(left) / np.linalg.norm(weights)
        assert error <= (rtol or 1e-12)
        counts = len(found), (least > (rtol or 0) ** 2).sum(), result.stats.row_queries
        table.append([rtol, *(f"{count:,}" for count in counts), f"{error:.2g}", seconds(elapsed)])
    print_table(["rtol", "terms", "fewest", "rows", "true error", "time"], table)


def picture() -> None:
    """The least error of each number of terms at n = 20, and what sampling finds."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4), layout="constrained")
    axes, counts = figure.subplots(), np.unique(np.geomspace(1, 2 * 10**4, 400).astype(int))
    finest = {"barrier": 0.03, "soft Coulomb, 3D": 3e-3, "kink": 1e-5, "Gaussian": 1e-9}
    cases = {"three-point stencil": (grids.stencil(20), grids.least_stencil_errors(20), 0.03)}
    errors = {"three-point stencil": grids.stencil_error}
    for name, rtol in finest.items():
        function = grids.FUNCTIONS[name]
        cases[name] = grids.oracle(function, 20), grids.least_errors(function, 20), rtol
        errors[name] = functools.partial(grids.true_error, function)
    for name, (oracle, least, rtol) in cases.items():
        (line,) = axes.loglog(counts, least[counts], label=name)
        found = [jp.decompose(oracle, rtol=r).terms for r in np.geomspace(0.2, rtol, 6)]
        dots = list(map(len, found)), list(map(errors[name], found))
        axes.plot(*dots, "o", color=line.get_color(), markersize=4)
    axes.set(xlabel="terms", ylabel="relative error", ylim=(1e-10, 1.5))
    axes.legend(title="lines: the least possible\ndots: found by sampling", alignment="left")
    axes.grid(alpha=0.3)
    figure.savefig(Path(__file__).parents[1] / "docs" / "images" / "approximation.png", dpi=110)


JOBS = {
    job.__name__: job for job in (rows, fewest, traced, honesty, stencil, cost, molecule, picture)
}
