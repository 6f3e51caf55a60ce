"""The headline figures: ordinary calls in double precision, beside the peers."""

import functools
from typing import Any

import jax
import models
import numpy as np
import truth

import jax_sparse_pauli as jp

from . import peers
from .measure import Contender, print_table, race, report, seconds


def _race(*contenders: Contender, repeats: int = 5) -> None:
    race(*contenders, repeats=repeats)
    report(*contenders)


def _product(matrix: Any) -> Contender:
    vector = np.ones(matrix.shape[0], complex)
    return Contender("one product", lambda _: matrix @ vector, lambda _: None)


def _print_floor(oracle: jp.RowOracle, ours: Contender) -> None:
    print(f"\nThe floor for {ours.rows:,} rows is {seconds(peers.floor(oracle, ours.rows))}.")


def rule() -> None:
    terms = models.random_terms(0, 30, 60)
    oracle = models.plain_oracle(terms)
    jitted = jax.jit(functools.partial(jp.decompose, max_terms=60))

    def traced(seed: int) -> jp.Result:
        with jax.enable_x64(True):
            return jitted(oracle, peers.key(seed))

    given = peers.ours(oracle, terms, "ours, max_terms=60", max_terms=60)
    _race(
        given,
        peers.ours(oracle, terms, "ours, k not given"),
        Contender("ours, under jit", traced, given.check),
        repeats=15,
    )
    _print_floor(oracle, given)


def molecule(name: str) -> None:
    terms = truth.molecule(name)
    oracle = models.plain_oracle(terms)
    _race(ours := peers.ours(oracle, terms))
    _print_floor(oracle, ours)


def csr() -> None:
    terms = models.random_terms(0, 20, 40)
    matrix = jp.PauliSum.from_dict(terms).to_scipy()
    sampled = peers.ours(matrix, terms, 'ours, verify="sample"', verify="sample")
    _race(peers.ours(matrix, terms), sampled, peers.paulikit(matrix, terms), _product(matrix))


def dense() -> None:
    terms = models.random_terms(0, 13, 26)
    matrix = truth.sparse(terms).toarray()
    others = [peer(matrix, terms) for peer in (peers.qiskit, peers.pauli_lcu, peers.paulikit)]
    _race(peers.ours(matrix, terms), *others, _product(matrix))


def transform() -> None:
    generator = np.random.default_rng(0)
    matrix = generator.normal(size=(4096, 4096)) + 1j * generator.normal(size=(4096, 4096))
    lcu, kit = peers.pauli_lcu(matrix, None), peers.paulikit(matrix, None)
    expected = lcu.call(0)
    with jax.enable_x64(True):
        on_device = jax.device_put(matrix).block_until_ready()

    def check(table: Any) -> None:
        assert abs(np.asarray(table) - expected).max() < 1e-12

    def check_chunks(chunks: list[Any]) -> None:
        assert all(abs(expected[x, z] - coeffs).max() < 1e-12 for x, z, coeffs in chunks)

    def traced(_: int) -> jax.Array:
        with jax.enable_x64(True):
            return jax.jit(jp.dense_coefficients)(on_device)

    kit.check = check_chunks
    _race(
        Contender("ours, NumPy array", lambda _: jp.dense_coefficients(matrix), check),
        Contender("ours, JAX array", lambda _: jp.dense_coefficients(on_device), check),
        Contender("ours, under jit", traced, check),
        lcu,
        kit,
        repeats=9,
    )


def not_sparse() -> dict[str, Any]:
    import scipy.sparse

    generator = np.random.default_rng(0)
    one_odd = jp.PauliSum.random(None, 16, 32).to_scipy()
    one_odd.data[5] += 1e-3
    return {
        "dense, n=10": generator.normal(size=(1024, 1024)),
        "dense, n=12": generator.normal(size=(4096, 4096)),
        "diagonal, n=20": scipy.sparse.diags_array(generator.normal(size=2**20)).tocsr(),
        "Laplacian, n=18": scipy.sparse.diags_array(
            [-1.0, 2, -1], offsets=[-1, 0, 1], shape=(2**18, 2**18), format="csr"
        ),
        "one odd entry, n=16": one_odd,
    }


def fallback() -> None:
    """What `method="auto"` loses by trying the sparse decoder on a matrix that is not sparse."""
    rows = []
    for name, matrix in not_sparse().items():

        def check(result: jp.Result, matrix: Any = matrix) -> None:
            x, z, coeffs = result.terms.x, result.terms.z, result.terms.coeffs
            places = 2 ** np.arange(x.shape[1], dtype=np.int32)[::-1]
            first_row = np.zeros(matrix.shape[0], complex)
            np.add.at(first_row, x @ places, coeffs * (-1j) ** ((x & z).sum(axis=1) % 4))
            assert abs(first_row - matrix[[0]]).max() < 1e-9

        auto, exact = (
            Contender(m, lambda _, m=m, a=matrix: jp.decompose(a, method=m), check)
            for m in ("auto", "exact")
        )
        race(auto, exact)
        rows.append(
            [name, seconds(auto.warm), seconds(exact.warm), f"{auto.warm / exact.warm:.2f}"]
        )
    print_table(["", "auto", "exact", "ratio"], rows)


def paper() -> None:
    terms = models.random_terms(0, 30, 60)
    oracle = jp.PauliSum.from_dict(terms).oracle()
    _race(peers.ours(oracle, terms, method="paper", max_terms=60, delta=0.1), repeats=3)


JOBS = {
    "rule": rule,
    "n2": functools.partial(molecule, "n2_sto3g"),
    "h2o": functools.partial(molecule, "h2o_631g"),
    "csr": csr,
    "dense": dense,
    "transform": transform,
    "fallback": fallback,
    "paper": paper,
}
