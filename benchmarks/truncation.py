"""`rtol` and `largest` on stored matrices, beside their exact decompositions."""

import functools
import tempfile
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import models
import numpy as np
import scipy.sparse
import truth

import jax_sparse_pauli as jp

from .measure import Contender, print_table, race, seconds

GOALS = [{"rtol": 1e-3}, {"largest": 100}]
HEADER = ["matrix", "exact: terms", "time", "MiB"]
HEADER += [
    cell
    for goal in ("rtol=1e-3", "largest=100")
    for cell in (f"{goal}: terms", "time / exact", "MiB")
]


def _kernel(n: int) -> np.ndarray:
    grid = np.linspace(0, 1, 2**n)
    return 1 / (1 + 50 * (grid[:, None] - grid) ** 2)


def _terms(n: int) -> scipy.sparse.csr_array:
    return truth.sparse(models.random_terms(0, n, 2 * n))


def _noisy(n: int) -> np.ndarray:
    return _terms(n).toarray() + 1e-5 * np.random.default_rng(0).normal(size=(2**n, 2**n))


def _potential(n: int) -> scipy.sparse.csr_array:
    return scipy.sparse.diags_array(np.exp(-50 * (np.linspace(0, 1, 2**n) - 0.4) ** 2)).tocsr()


def _stencil(n: int) -> scipy.sparse.csr_array:
    values = 1.5 + np.sin(np.linspace(0, 5, 2**n - 1))
    return scipy.sparse.diags_array([values, values], offsets=[-1, 1]).tocsr()


def _check(result: Any, exact: np.ndarray, goal: dict[str, Any]) -> None:
    """Against the sorted terms of the exact decomposition, for each member."""
    squares = np.sort(abs(exact) ** 2, axis=-1)
    counts = np.count_nonzero(result.terms.coeffs, axis=-1)[..., None]
    errors = np.sqrt(np.cumsum(np.insert(squares, 0, 0, axis=-1), axis=-1)[..., ::-1])
    least, norm = np.take_along_axis(errors, counts, axis=-1)[..., 0], errors[..., 0]
    assert result and np.all(abs(result.residual - least) <= 1e-6 * norm)
    if "rtol" in goal:
        assert np.all(counts[..., 0] == (errors > goal["rtol"] * errors[..., :1]).sum(axis=-1))


def _held(call: Callable[[int], Any]) -> tuple[str, str]:
    """The terms, and the most MiB that NumPy held at once."""
    tracemalloc.start()
    coeffs = call(0).terms.coeffs
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{np.count_nonzero(coeffs, axis=-1).max():,}", f"{peak / 2**20:.0f}"


def _row(name: str, matrix: Any, decompose: Callable[..., Any] = jp.decompose) -> list[object]:
    exact = Contender("exact", lambda _: decompose(matrix, method="exact", max_bytes=2**32), bool)
    coeffs = np.asarray(exact.call(0).terms.coeffs)
    cuts = [
        Contender("cut", lambda _, goal=goal: decompose(matrix, **goal), bool) for goal in GOALS
    ]
    for cut, goal in zip(cuts, GOALS, strict=True):
        _check(cut.call(0), coeffs, goal)
    race(exact, *cuts)
    row: list[object] = [name]
    for contender in exact, *cuts:
        terms, memory = _held(contender.call)
        ratio = f"{contender.warm / exact.warm:.2f}"
        row += [terms, seconds(exact.warm) if contender is exact else ratio, memory]
    return row


def dense() -> None:
    rows = [_row(f"kernel, n={n}", _kernel(n)) for n in (4, 8, 12)]
    rows.append(_row("24 terms, n=12", _terms(12).toarray()))
    rows.append(_row("22 terms and noise, n=11", _noisy(11)))
    with tempfile.TemporaryDirectory() as directory:
        np.save(path := Path(directory, "kernel.npy"), _kernel(13))
        rows.append(_row("kernel, n=13, memory-mapped", np.load(path, mmap_mode="r")))
    print_table(HEADER, rows)


def sparse() -> None:
    rows = [_row("potential, n=22", _potential(22)), _row("stencil, n=18", _stencil(18))]
    print_table(HEADER, [*rows, _row("36 terms, n=18", _terms(18))])


def device() -> None:
    """The memory is that of the host alone."""
    there = functools.partial(jp.decompose, devices=jax.devices())
    with jax.enable_x64(True):
        matrices = {"kernel, n=11": _kernel(11), "22 terms, n=11": _terms(11).toarray()}
        rows = [_row(name, jax.device_put(matrix), there) for name, matrix in matrices.items()]
    print_table(HEADER, rows)


def batch() -> None:
    scales = np.linspace(1, 2, 2048)[:, None, None]
    stacks = {"kernels": _kernel(5) ** scales, "sums of 10 terms": _terms(5).toarray() * scales}
    rows = [_row(f"2,048 {name}, n=5", stack, jp.decompose_batch) for name, stack in stacks.items()]
    print_table(HEADER, rows)


JOBS = {"dense": dense, "sparse": sparse, "device": device, "batch": batch}
