"""All coefficients of a random complex matrix at n=13, with no second matrix in memory."""

import functools
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import jax_sparse_pauli as jp

from .measure import Contender, print_table, race, seconds

SIZE = 2**13
SAMPLES = 64


def _projections(matrix: np.ndarray, x: np.ndarray, z: np.ndarray) -> np.ndarray:
    """tr(P M) / 2^n, by its definition."""
    rows = np.arange(SIZE)
    signs = 1 - 2 * (np.bitwise_count(z[:, None] & rows) % 2).astype(int)
    entries = matrix[rows, rows ^ x[:, None]]
    return 1j ** np.bitwise_count(x & z).astype(int) * (signs * entries).mean(axis=1)


def _paulikit(matrix: np.ndarray, keep: Callable[..., object]) -> None:
    from paulikit.algorithms.fwht import parallel_decompose_arrays

    options = {"chunk_size": 2, "executor": "thread", "assume_hermitian": False}
    for chunk in parallel_decompose_arrays(matrix, assume_dense=True, **options):
        keep(*chunk)


def transform(in_place: bool) -> None:
    """One of ours to a process, since a second would reuse the first one's working memory."""
    generator = np.random.default_rng(0)
    matrix = generator.normal(size=(SIZE, SIZE, 2)).view(complex)[..., 0]
    x, z = generator.integers(SIZE, size=(2, SAMPLES))
    expected = _projections(matrix, x, z)
    _paulikit(matrix[:64, :64].copy(), lambda *_: None)  # Its imports are not its working memory.

    with tempfile.TemporaryDirectory() as directory:
        if in_place:
            out = np.empty_like(matrix)
        else:
            out = np.lib.format.open_memmap(Path(directory, "t.npy"), "w+", complex, matrix.shape)
        # The pages of `out` are resident from here on, so the peak counts only working memory.
        out[...] = matrix

        def check(_: Any) -> None:
            assert abs(out[x, z] - expected).max() < 1e-12
            out[...] = matrix

        def store(x: np.ndarray, z: np.ndarray, coeffs: np.ndarray) -> None:
            out[x, z] = coeffs

        source = out if in_place else matrix
        ours = Contender("ours", lambda _: jp.dense_coefficients(source, out), check)
        storing = Contender("paulikit, stored", lambda _: _paulikit(matrix, store), check)
        bare = Contender("paulikit, discarded", lambda _: _paulikit(matrix, lambda *_: None), bool)
        race(ours, bare, storing)
    print(f"The matrix takes {matrix.nbytes >> 20:,} MiB.\n")
    rows: list[list[object]] = [
        [c.name, seconds(c.warm), seconds(c.first), f"{c.memory:.0f}", f"{ours.warm / c.warm:.2f}"]
        for c in (ours, bare, storing)
    ]
    print_table(["", "warm", "first call", "extra MiB", "ours / time"], rows)


JOBS = {
    "in-place": functools.partial(transform, in_place=True),
    "mapped": functools.partial(transform, in_place=False),
}
