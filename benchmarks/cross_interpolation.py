"""teneva's tensor-train cross interpolation beside `rtol`, in calls, time and true error.

A Hadamard matrix on each core turns the train of a function into that of its coefficients, and a
search over prefixes finds the largest.
"""

import time

import grids
import numpy as np

import jax_sparse_pauli as jp

from .measure import print_table, seconds

N = 30
_MOST_SWEEPS = 30
_GAUSSIAN = grids.FUNCTIONS["Gaussian"]


def _with_peak(width: float) -> object:
    return lambda xp, x: _GAUSSIAN(xp, x) + xp.exp(-(((x - 0.7) / width) ** 2))


CASES = [
    ("Gaussian", _GAUSSIAN, 1e-3),
    ("Gaussian", _GAUSSIAN, 1e-6),
    ("cosine, 37 periods", grids.FUNCTIONS["cosine, 37 periods"], 1e-3),
    ("soft Coulomb, 3D", grids.FUNCTIONS["soft Coulomb, 3D"], 1e-2),
    ("Gaussian and a peak of width 1e-3", _with_peak(1e-3), 1e-3),
    ("Gaussian and a peak of width 1e-4", _with_peak(1e-4), 1e-3),
    ("Gaussian and a peak of width 1e-5", _with_peak(1e-5), 1e-3),
]


def _largest_terms(cores: list[np.ndarray], rtol: float) -> jp.PauliSum:
    """Of a train whose later cores are orthogonal, so that a prefix's norm is that of its terms."""
    total = np.linalg.norm(cores[0])
    z, vectors = np.zeros((1, 0), bool), np.ones((1, 1))
    for core in cores:
        vectors = np.concatenate([vectors @ core[:, 0], vectors @ core[:, 1]])
        z = np.column_stack([np.tile(z, (2, 1)), np.repeat([False, True], len(z))])
        order = np.argsort(sizes := (vectors**2).sum(axis=1))
        # The search may lose a tenth of the squared error allowed.
        kept = order[sizes[order].cumsum() > (rtol * total) ** 2 / (10 * N)]
        z, vectors = z[kept], vectors[kept]
    kept = (vectors[:, 0] ** 2).cumsum() > 0.8 * (rtol * total) ** 2
    return jp.PauliSum(np.zeros_like(z[kept]), z[kept], vectors[kept, 0])


def _cross(function: object, rtol: float, seed: int) -> tuple[jp.PauliSum | None, int]:
    import teneva

    calls: dict[object, float] = {}
    cores = teneva.cross(
        lambda index: grids.values(function, N, grids.numbers(index)),
        teneva.rand([2] * N, 1, seed=seed),
        e=rtol,
        nswp=_MOST_SWEEPS,
        cache=calls,
    )
    cores = [np.einsum("ij,ajb->aib", [[0.5, 0.5], [0.5, -0.5]], core) for core in cores]
    return _largest_terms(teneva.orthogonalize(cores, 0), rtol), len(calls)


def _ours(function: object, rtol: float, seed: int) -> tuple[jp.PauliSum | None, int]:
    key = np.array([0, seed], np.uint32)
    result = jp.decompose(grids.oracle(function, N), key, rtol=rtol, throw=False)
    return result.terms if result else None, result.stats.row_queries


def compare(seeds: int = 3) -> None:
    """Medians over the seeds, and the worst true error of those that were not refused."""
    table = []
    for name, function, rtol in CASES:
        for method, run in {"ours": _ours, "teneva": _cross}.items():
            figures, errors = [], []
            for seed in range(seeds):
                start, (terms, calls) = time.perf_counter(), run(function, rtol, seed)
                figures.append(
                    [calls, time.perf_counter() - start, 0 if terms is None else len(terms)]
                )
                errors += [] if terms is None else [grids.true_error(function, terms)]
            calls, elapsed, n_terms = np.median(figures, axis=0)
            cells = [f"{calls:,.0f}", seconds(elapsed), f"{n_terms:,.0f}"]
            worst, over = f"{max(errors):.1e}" if errors else "", sum(e > rtol for e in errors)
            table.append([name, rtol, method, *cells, worst, over, seeds - len(errors)])
    header = ["", "rtol", "", "calls", "time", "terms", "true error", "over rtol", "refused"]
    print_table(header, table)


JOBS = {"teneva": compare}
