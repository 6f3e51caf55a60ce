"""All coefficients of a random complex matrix at n=13, with no second matrix in memory."""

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


def transform() -> None:
    generator = np.random.default_rng(0)
    matrix = generator.normal(size=(SIZE, SIZE, 2)).view(complex)[..., 0]
    x, z = generator.integers(SIZE, size=(2, SAMPLES))
    expected, scratch = _projections(matrix, x, z), matrix.copy()
    _paulikit(matrix[:64, :64].copy(), lambda *_: None)  # Its imports are not its working memory.

    def check(table: np.ndarray) -> None:
        assert abs(table[x, z] - expected).max() < 1e-12
        table[...] = matrix

    with tempfile.TemporaryDirectory() as directory:
        mapped = np.lib.format.open_memmap(Path(directory, "t.npy"), "w+", complex, matrix.shape)
        # The file's pages are in the cache from here on, so the peak counts only working memory.
        mapped[...] = matrix

        def store(x: np.ndarray, z: np.ndarray, coeffs: np.ndarray) -> None:
            mapped[x, z] = coeffs

        def stored(_: int) -> Any:
            _paulikit(matrix, store)
            return mapped

        peer = Contender(
            "paulikit, chunks discarded", lambda _: _paulikit(matrix, lambda *_: None), bool
        )
        everyone = [
            Contender("ours, in place", lambda _: jp.dense_coefficients(scratch, scratch), check),
            Contender(
                "ours, to a mapped file", lambda _: jp.dense_coefficients(matrix, mapped), check
            ),
            peer,
            Contender("paulikit, to a mapped file", stored, check),
        ]
        race(*everyone, repeats=5)
    print(f"The matrix takes {matrix.nbytes >> 20:,} MiB.\n")
    rows: list[list[object]] = [
        [c.name, seconds(c.warm), seconds(c.first), f"{c.memory:.0f}", f"{c.warm / peer.warm:.2f}"]
        for c in everyone
    ]
    print_table(["", "warm", "first call", "extra MiB", "time / paulikit"], rows)


JOBS = {"transform": transform}
