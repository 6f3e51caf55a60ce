"""Today's decoder beside the first release, in one run."""

import functools
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import jax
import models
import numpy as np
import truth

import jax_sparse_pauli as jp

from . import peers, released, speed
from .measure import Contender, key, print_table, race, seconds


def _both(build: Callable[[ModuleType], Contender], repeats: int) -> list[Contender]:
    contenders = [build(jp), build(released.package())]
    race(*contenders, repeats=repeats)
    return contenders


def decomposing(source: Any, terms: peers.Terms | None, **options: Any) -> Callable[..., Any]:
    def build(library: ModuleType) -> Contender:
        own = released.source_for(library, source)

        def check(result: Any) -> None:
            assert result.ok
            if terms is not None:
                truth.assert_same_terms(result.terms, terms)

        return Contender("", lambda seed: library.decompose(own, key(seed), **options), check)

    return build


def _compare(cases: dict[str, Callable[..., Any]], repeats: int = 7) -> None:
    rows = []
    for name, build in cases.items():
        now, then = _both(build, repeats)
        times = now.warm, then.warm, now.first, then.first
        rows.append([name, *map(seconds, times), f"{now.warm / then.warm:.2f}"])
    print_table(["", "warm", "release", "first call", "release", "warm / release"], rows)


def large_rules() -> dict[str, Callable[..., Any]]:
    molecules = {name: truth.molecule(name) for name in ("n2_sto3g", "h2o_631g")}
    cases = {name: decomposing(models.plain_oracle(t), t) for name, t in molecules.items()}
    bonds = models.grid_bonds(10, 10)
    lattice = jp.RowOracle(models.xxz_rules(100, bonds)[0], 100, (1.0, 1.0))
    return cases | {"XXZ, 10 × 10": decomposing(lattice, models.xxz_terms(100, bonds))}


def rules() -> None:
    terms = models.random_terms(0, 30, 60)
    options = {"method": "paper", "max_terms": 60, "delta": 0.1}
    _compare(large_rules())
    _compare({"paper, n=30": decomposing(jp.PauliSum.from_dict(terms), terms, **options)}, 3)


def share() -> None:
    """The part of a warm call spent outside compiled functions, each of which is awaited."""
    compiled, jit = [0.0], jax.jit

    def timed_jit(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
        jitted = jit(function, **options)

        def call(*args: Any, **keywords: Any) -> Any:
            start = time.perf_counter()
            answer = jax.block_until_ready(jitted(*args, **keywords))
            compiled[0] += time.perf_counter() - start
            return answer

        call.lower = jitted.lower
        return call

    jax.jit, rows = timed_jit, []
    for name, build in large_rules().items():
        row = [name]
        for contender in build(jp), build(released.package()):
            # The same keys twice, so that no shape is new in the calls that count.
            outside, whole = [], []
            for seed in 2 * list(range(1, 6)):
                compiled[0] = 0.0
                whole.append(contender.run(seed))
                outside.append(whole[-1] - compiled[0])
            row += [
                seconds(statistics.mean(outside[5:])),
                f"{sum(outside[5:]) / sum(whole[5:]):.1%}",
            ]
        rows.append(row)
    print_table(["", "Python and NumPy", "share", "release", "share"], rows)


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
    """A jitted call beside the ordinary one, and for the rule beside its floor."""
    jax.config.update("jax_enable_x64", True)
    ruled, dense = models.random_terms(0, 30, 60), models.random_terms(0, 12, 24)
    oracle, rows = models.plain_oracle(ruled), []
    for name, source, terms in [
        ("rule, n=30, k=60", oracle, ruled),
        ("dense, n=12, k=24", jax.device_put(truth.sparse(dense).toarray()), dense),
    ]:
        contenders = [peers.floor(oracle, 1000)]
        for library in jp, released.package():
            ordinary = decomposing(source, terms, max_terms=len(terms))(library)
            jitted = jax.jit(functools.partial(library.decompose, max_terms=len(terms)))
            call = functools.partial(jitted, released.source_for(library, source))
            contenders += [ordinary, Contender("", lambda s, f=call: f(key(s)), ordinary.check)]
        race(*contenders, repeats=15)
        floor, *times = (contender.warm for contender in contenders)
        for label, ordinary, traced in (name, *times[:2]), ("the release", *times[2:]):
            ratios = [f"{ordinary / traced:.3g}", f"{traced / floor:.2g}" * (source is oracle)]
            rows.append([label, seconds(ordinary), seconds(traced), *ratios])
    print_table(["", "ordinary", "under jit", "ordinary / jit", "jit / floor"], rows)


_FIRST_CALLS = """
import sys, time
sys.path.insert(0, {folder!r})
start = time.perf_counter()
import jax
times = [time.perf_counter() - start]
import jax_sparse_pauli as jp
import models, truth
terms = models.random_terms(0, 30, 60)
first = models.plain_oracle(terms)
def other(row, x, z, first):
    return row != x, jax.numpy.where((z & row).sum(axis=1) % 2 == 1, -first, first)
for source in first, jp.RowOracle(other, 30, first.args), truth.dense({{"XYZXYZ": 1}}):
    start = time.perf_counter()
    result = jp.decompose(source, max_terms=60)
    times.append(time.perf_counter() - start)
    truth.assert_same_terms(result.terms, terms if len(times) < 4 else {{"XYZXYZ": 1}})
print(*times)
"""


def first_call() -> None:
    """Fresh processes, which take turns."""
    folders = {"today": Path(jp.__file__).parents[1], "the release": released.folder()}
    runs: dict[str, list[list[float]]] = {name: [] for name in folders}
    for name in 5 * list(folders):
        command = [sys.executable, "-c", _FIRST_CALLS.format(folder=str(folders[name]))]
        printed = subprocess.check_output(command, cwd=Path(truth.__file__).parent)
        runs[name].append(list(map(float, printed.split())))
    medians = {name: np.median(times, axis=0) for name, times in runs.items()}
    print_table(
        ["", "import jax", "rule, n=30", "then another rule", "then a 64 × 64 array"],
        [
            [name, seconds(times[0]), *(f"{seconds(t)}, {t / times[0]:.2g}×" for t in times[1:])]
            for name, times in medians.items()
        ],
    )


JOBS = {
    "rules": rules,
    "share": share,
    "stored": stored,
    "transform": transform,
    "jit": under_jit,
    "first-call": first_call,
}
