"""The sizes at which a peer wins."""

from typing import Any

import models
import numpy as np
import truth

import jax_sparse_pauli as jp

from . import peers
from .measure import Contender, print_table, race, seconds


def _beside(others: list[Any], sizes: tuple[int, ...], as_array: bool, repeats: int) -> None:
    """k = 2n terms."""
    rows = []
    for n in sizes:
        terms = models.random_terms(0, n, 2 * n)
        matrix = truth.sparse(terms).toarray() if as_array else truth.sparse(terms).tocsr()
        contenders = [make(matrix, terms) for make in (peers.ours, *others)]
        race(*contenders, repeats=repeats)
        ratio = f"{contenders[0].warm / contenders[1].warm:.2g}"
        rows.append([n, *(seconds(contender.warm) for contender in contenders), ratio])
    names = [contender.name for contender in contenders]
    print_table(["n", *names, f"ours / {names[1]}"], rows)


def sparse() -> None:
    """Few terms, in a dense array."""
    others = [peers.qiskit, peers.pauli_lcu, peers.paulikit]
    _beside(others, (2, 4, 6, 8, 9, 10, 11, 12), as_array=True, repeats=5)


def csr() -> None:
    """The same in a CSR matrix, beside the peers that read one."""
    _beside([peers.pennylane, peers.paulikit], (2, 4, 6, 8, 10), as_array=False, repeats=2)


def full() -> None:
    """All 4^n terms of a random complex matrix."""
    rows = []
    for n in (4, 6, 8, 10, 12):
        generator = np.random.default_rng(n)
        matrix = generator.normal(size=(2**n, 2**n)) + 1j * generator.normal(size=(2**n, 2**n))
        lcu = peers.pauli_lcu(matrix, None)
        expected = lcu.call(0).ravel()

        def check(coeffs: np.ndarray, expected: np.ndarray = expected) -> None:
            assert abs(coeffs.ravel() - expected).max() < 1e-11

        contenders = [
            Contender("decompose", lambda _, m=matrix: jp.decompose(m).terms.coeffs, check),
            Contender("dense_coefficients", lambda _, m=matrix: jp.dense_coefficients(m), check),
            lcu,
        ]
        race(*contenders, repeats=3)
        rows.append([n, *(seconds(contender.warm) for contender in contenders)])
    print_table(["n", *(contender.name for contender in contenders)], rows)


JOBS = {"sparse": sparse, "csr": csr, "full": full}
