"""Us and the other decomposers as contenders, each in its fastest form that we know of."""

import math
import timeit
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import truth

import jax_sparse_pauli as jp

from .measure import Contender, key

Terms = dict[str, complex]


def ours(source: Any, terms: Terms, name: str = "ours", **options: Any) -> Contender:
    return Contender(
        name,
        lambda seed: jp.decompose(source, key(seed), **options),
        lambda result: truth.assert_same_terms(result.terms, terms),
    )


def floor(oracle: jp.RowOracle, n_rows: int) -> float:
    """The seconds that the rule's values take on `n_rows` rows, which no decoder can undercut.

    The rule is jitted and vmapped, in its fastest size of chunk and order of axes.
    """

    def for_each_row(size: int, axis: int) -> float:
        values = jax.jit(jax.vmap(lambda row, a: oracle.rule(row, *a)[1], (axis, None), axis))
        rows = np.random.default_rng(0).random((size, oracle.n_qubits)) < 0.5
        inputs = jax.device_put((rows.T.copy() if axis else rows, oracle.args))
        timer = timeit.Timer(lambda: jax.block_until_ready(values(*inputs)))
        return min(timer.repeat(20, number=1)) / size

    best = math.inf
    with jax.enable_x64(True):
        for size in (16, 64, 256, 1024, 4096):
            took = min(for_each_row(min(size, n_rows), axis) for axis in (0, 1))
            best = min(best, took)
            # Larger chunks would only leave the cache, and then the memory.
            if took > 1.5 * best or size >= n_rows:
                break
    return best * n_rows


def _labelled(x: np.ndarray, z: np.ndarray, coeffs: np.ndarray, n_qubits: int) -> Terms:
    places = np.arange(n_qubits)[::-1]
    letters = np.array(list("IXZY"))[(x[:, None] >> places & 1) + 2 * (z[:, None] >> places & 1)]
    return dict(zip(map("".join, letters), coeffs, strict=True))


def _checked(
    name: str, call: Callable[[], Any], read: Callable[[Any], Terms], terms: Terms | None
) -> Contender:
    def check(answer: Any) -> None:
        if terms is not None:
            truth.assert_same_terms(read(answer), terms, rtol=1e-9)

    return Contender(name, lambda _: call(), check)


def qiskit(matrix: np.ndarray, terms: Terms) -> Contender:
    from qiskit.quantum_info import SparsePauliOp

    return _checked(
        "Qiskit", lambda: SparsePauliOp.from_operator(matrix), lambda op: dict(op.to_list()), terms
    )


def pauli_lcu(matrix: np.ndarray, terms: Terms | None) -> Contender:
    from pauli_lcu import pauli_coefficients

    def call() -> np.ndarray:
        table = matrix.copy()  # It overwrites its input.
        pauli_coefficients(table)
        return table

    def read(table: np.ndarray) -> Terms:
        x, z = np.nonzero(abs(table) > 1e-10)
        return _labelled(x, z, table[x, z], len(table).bit_length() - 1)

    return _checked("pauli_lcu", call, read, terms)


def paulikit(matrix: Any, terms: Terms | None) -> Contender:
    from paulikit.algorithms.fwht import parallel_decompose_arrays

    def call() -> list[Any]:
        options = {"chunk_size": 2, "executor": "thread", "assume_hermitian": False}
        return list(parallel_decompose_arrays(matrix, assume_dense=terms is None, **options))

    def read(chunks: list[Any]) -> Terms:
        x, z, coeffs = map(np.concatenate, zip(*chunks, strict=True))
        return _labelled(x.astype(int), z.astype(int), coeffs, matrix.shape[0].bit_length() - 1)

    return _checked("paulikit", call, read, terms)


def pennylane(matrix: Any, terms: Terms) -> Contender:
    """Its path for sparse matrices, which expands each entry into 2^n strings."""
    import pennylane as qml
    import scipy.sparse

    matrix = scipy.sparse.csr_matrix(matrix)

    def read(sentence: Any) -> Terms:
        n_qubits = matrix.shape[0].bit_length() - 1
        found = {truth.label(n_qubits, word): complex(value) for word, value in sentence.items()}
        return {label: value for label, value in found.items() if abs(value) > 1e-10}

    def call() -> Any:
        return qml.pauli_decompose(matrix, pauli=True, check_hermitian=False)

    return _checked("PennyLane", call, read, terms)
