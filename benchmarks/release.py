"""Warm calls beside those of the latest release, in one run."""

import functools
import time
from collections.abc import Callable
from types import ModuleType
from typing import Any

import jax
import models
import numpy as np
import truth

import jax_sparse_pauli as jp

from . import peers, released, speed
from .growth import SIZES
from .measure import Contender, key, print_table, race, seconds


def _both(build: Callable[[ModuleType], Contender], repeats: int) -> list[Contender]:
    contenders = [build(jp), build(released.package())]
    race(*contenders, repeats=repeats)
    return contenders


def decomposing(source: Any, terms: peers.Terms | None, **options: Any) -> Callable[..., Any]:
    def build(library: ModuleType) -> Contender:
        own = released.source_for(library, source)

        def check(result: Any) -> None:
            assert isinstance(result, library.Result) and result.ok
            if terms is not None:
                truth.assert_same_terms(result.terms, terms)

        return Contender("", lambda seed: library.decompose(own, key(seed), **options), check)

    return build


def _compare(cases: dict[str, Callable[..., Any]], repeats: int = 7) -> None:
    rows = []
    for name, build in cases.items():
        both = now, then = _both(build, repeats)
        times = now.warm, then.warm, now.first, then.first
        asked = [f"{np.mean(c.queries or [(0, 0)], axis=0).sum():,.0f}" for c in both]
        rows.append([name, *map(seconds, times), *asked, f"{now.warm / then.warm:.2f}"])
    pairs = [name for what in ("warm", "first call", "mean queries") for name in (what, "release")]
    print_table(["", *pairs, "warm / release"], rows)


def _molecule(name: str, **options: Any) -> Callable[..., Any]:
    terms = truth.molecule(name)
    return decomposing(models.plain_oracle(terms), None if options else terms, **options)


def rules() -> None:
    terms = models.random_terms(0, 30, 60)
    oracle = models.plain_oracle(terms)
    given, unknown = decomposing(oracle, terms, max_terms=60), decomposing(oracle, terms)
    _compare({"n=30, k=60": given, "the same, k not given": unknown}, 15)
    edges = models.random_sets(0, 50, 75, 2), np.ones(75)
    cost = jp.DiagonalOracle(models.parity_cost, 50, (edges,))
    _compare({"a cost on 50 bits": decomposing(cost, models.parity_terms(50, edges))}, 15)
    _compare({name: _molecule(name) for name in ("n2_sto3g", "h2o_631g")}, 5)


def lattices() -> None:
    small, large, chain = (models.grid_bonds(*shape) for shape in [(10, 10), (32, 32), (1, 500)])
    rule, entry = models.xxz_rules(500, chain)
    oracles = {
        "XXZ, 10 × 10": (jp.RowOracle(models.xxz_rules(100, small)[0], 100, (1.0, 1.0)), small),
        "XXZ, 32 × 32": (models.xxz_flips(1024, large), large),
        "the same, sites that move": (models.xxz_flips(1024, large, moving=True), large),
        "a chain, with an entry rule": (jp.RowOracle(rule, 500, (1.0, 1.0), entry=entry), chain),
    }
    for name, (oracle, bonds) in oracles.items():
        _compare({name: decomposing(oracle, models.xxz_terms(oracle.n_qubits, bonds))}, 3)


def growth() -> None:
    for n, k, slices in SIZES[1:]:
        terms = models.random_terms(0, n, k, slices)
        build = decomposing(models.plain_oracle(terms), terms, max_terms=k)
        _compare({f"n={n}, k={k}, {slices} slices": build}, 1 if n * k > 10**5 else 5)


def other_rules() -> None:
    terms = models.random_terms(0, 30, 60)
    spread = models.with_magnitudes(terms, np.random.default_rng(0).uniform(0.3, 3, 60))
    cases = {name: _molecule(name) for name in ("lih_sto3g", "h2o_sto3g")}
    cases["n=30, noise 0.3"] = decomposing(models.noisy_oracle(spread, 0.3), None, atol=0.1)
    cases["N₂, atol=0.01"] = _molecule("n2_sto3g", atol=0.01)
    _compare(cases, 3)


def paper() -> None:
    terms = models.random_terms(0, 30, 60)
    options = {"method": "paper", "max_terms": 60, "delta": 0.1}
    _compare({"paper, n=30": decomposing(jp.PauliSum.from_dict(terms), terms, **options)}, 2)


def python() -> None:
    import netket
    import sites

    left, right = (edges := models.random_sets(0, 1000, 1500, 2)).T
    cut = jp.DiagonalOracle(lambda x: (x[left] != x[right]).sum(), 1000, host=True)
    terms = models.parity_terms(1000, (edges, np.full(1500, -0.5))) | {"I" * 1000: 750}
    couplings = np.triu(np.random.default_rng(0).normal(size=(100, 100)), 1)
    cases = {
        "MaxCut, 1,000 nodes": decomposing(cut, terms),
        "all pairs of 100": decomposing(
            models.pair_oracle(couplings), models.pair_terms(couplings)
        ),
        "spin-1, 20 sites": decomposing(*sites.netket_spin_one(netket, 20, "binary")),
    }
    _compare(cases, 3)


def share() -> None:
    """The part of a warm call that is host work, and so would take as long beside a GPU."""
    compiled, jit = [0.0], jax.jit

    def timed_jit(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
        jitted = jit(function, **options)

        def call(*args: Any, **keywords: Any) -> Any:
            start = time.perf_counter()
            answer = jax.block_until_ready(jitted(*args, **keywords))
            compiled[0] += time.perf_counter() - start
            return answer

        return call

    jax.jit, rows = timed_jit, []
    for name in ("n2_sto3g", "h2o_631g"):
        # The same keys twice, so that no shape is new in the calls that count.
        contender, outside, whole = _molecule(name)(jp), [], []
        for seed in 2 * [1, 2, 3]:
            compiled[0] = 0.0
            whole.append(contender.run(seed))
            outside.append(whole[-1] - compiled[0])
        host = sum(outside[3:])
        rows.append([name, seconds(host / 3), f"{host / sum(whole[3:]):.0%}"])
    print_table(["", "on the host", "share"], rows)


def stored() -> None:
    sparse, dense = models.random_terms(0, 20, 40), models.random_terms(0, 13, 26)
    csr = jp.PauliSum.from_dict(sparse).to_scipy()
    cases = {
        "CSR, n=20": decomposing(csr, sparse),
        "CSR, n=20, sampled": decomposing(csr, sparse, verify="sample"),
        "dense, n=13": decomposing(truth.sparse(dense).toarray(), dense),
    }
    for n in (4, 6, 8, 10, 11, 12):
        terms = models.random_terms(0, n, 2 * n)
        cases[f"dense, n={n}"] = decomposing(truth.sparse(terms).toarray(), terms)
    _compare(cases)
    _compare({name: decomposing(m, None) for name, m in speed.not_sparse().items()})


def transform() -> None:
    def transforming(matrix: Any, wrap: Callable[..., Any] = lambda f: f) -> Callable[..., Any]:
        def build(library: ModuleType) -> Contender:
            function = wrap(library.dense_coefficients)

            def check(table: Any) -> None:
                assert abs(table[0, 0] - np.trace(matrix) / len(matrix)) < 1e-12

            return Contender("", lambda _: function(matrix), check)

        return build

    jax.config.update("jax_enable_x64", True)
    cases, generator = {}, np.random.default_rng(0)
    for n in (4, 6, 8, 10, 12):
        matrix = generator.normal(size=(2**n, 2**n, 2)).view(complex)[..., 0]
        cases[f"decompose, k=4^{n}"] = decomposing(matrix, None)
        cases[f"dense_coefficients, n={n}"] = transforming(matrix)
    cases["the same, JAX array"] = transforming(jax.device_put(matrix))
    cases["the same, under jit"] = transforming(jax.device_put(matrix), jax.jit)
    _compare(cases)


def under_jit() -> None:
    jax.config.update("jax_enable_x64", True)
    ruled, dense = models.random_terms(0, 30, 60), models.random_terms(0, 12, 24)

    def jitted(source: Any, terms: peers.Terms) -> Callable[..., Any]:
        def build(library: ModuleType) -> Contender:
            decompose = jax.jit(functools.partial(library.decompose, max_terms=len(terms)))
            own = released.source_for(library, source)
            check = decomposing(source, terms)(library).check
            return Contender("", lambda seed: decompose(own, key(seed)), check)

        return build

    cases = {
        "rule, n=30, k=60": jitted(models.plain_oracle(ruled), ruled),
        "dense, n=12, k=24": jitted(jax.device_put(truth.sparse(dense).toarray()), dense),
    }
    _compare(cases, 15)


_ON_RULES = rules, share, lattices, growth, other_rules, paper, python
JOBS = {job.__name__: job for job in (*_ON_RULES, stored, transform, under_jit)}
