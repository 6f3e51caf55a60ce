"""The first call in a fresh process, with no compilation cache."""

import functools
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import truth

from . import released
from .measure import print_table, seconds

_SCRIPT = """
import json, resource, sys, time
sys.path.insert(0, {folder!r})
start = time.perf_counter()
import jax
figures, programs = {{"import": time.perf_counter() - start}}, []
import functools, models, numpy as np, truth
import jax_sparse_pauli as jp
assert jp.__file__.startswith({folder!r})
jax.monitoring.register_event_duration_secs_listener(
    lambda event, *_, **__: programs.extend([event] * event.endswith("backend_compile_duration"))
)
decompose = jp.decompose
{setup}
times = []
for seed in range({calls}):
    start = time.perf_counter()
    result = jax.block_until_ready(decompose(source, np.array([0, seed], np.uint32)))
    times.append(time.perf_counter() - start)
    if not seed:
        figures["MiB"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        figures |= {{"programs": len(programs), "rows": int(result.stats.row_queries)}}
    truth.assert_same_terms(result.terms, terms)
print(json.dumps(figures | {{"first": times[0], "warm": min(times[1:])}}))
"""
_RANDOM = "terms = models.random_terms(0, 30, 60); source = models.plain_oracle(terms)"
_JITTED = "decompose = jax.jit(functools.partial(jp.decompose, max_terms=60))"
SETUPS = {
    "n=30": _RANDOM,
    "cost": (
        "edges = models.random_sets(0, 50, 75, 2), np.ones(75)\n"
        "terms = models.parity_terms(50, edges)\n"
        "source = jp.DiagonalOracle(models.parity_cost, 50, (edges,))"
    ),
    "xxz-10": (
        "bonds = models.grid_bonds(10, 10); terms = models.xxz_terms(100, bonds)\n"
        "source = jp.RowOracle(models.xxz_rules(100, bonds)[0], 100, (1.0, 1.0))"
    ),
    "h2o": "terms = truth.molecule('h2o_631g'); source = models.plain_oracle(terms)",
    "xxz-32": (
        "bonds = models.grid_bonds(32, 32); terms = models.xxz_terms(1024, bonds)\n"
        "source = models.xxz_flips(1024, bonds)"
    ),
    "n=30-jit": f"jax.config.update('jax_enable_x64', True); {_RANDOM}; {_JITTED}",
}


def first_call(setup: str, processes: int = 3) -> None:
    """Medians over processes, which take turns."""
    folders = {name: Path(lib.__file__).parents[1] for name, lib in released.libraries().items()}
    runs: dict[str, list[dict[str, float]]] = {name: [] for name in folders}
    for name in processes * list(folders):
        script = _SCRIPT.format(folder=str(folders[name]), setup=setup, calls=3)
        printed = subprocess.check_output(
            [sys.executable, "-c", script], cwd=Path(truth.__file__).parent
        )
        runs[name].append(json.loads(printed))
    rows = []
    for name, figures in runs.items():
        m = {field: np.median([run[field] for run in figures]) for field in figures[0]}
        ratios = m["first"] / m["import"], (m["first"] - m["warm"]) / m["import"]
        times = [seconds(m[field]) for field in ("import", "first", "warm")]
        counts = [f"{m[field]:,.0f}" for field in ("programs", "rows", "MiB")]
        rows.append([name, *times, *(f"{ratio:.2f}" for ratio in ratios), *counts])
    times = ["import jax", "first call", "warm", "first / import", "(first - warm) / import"]
    print_table(["", *times, "programs", "rows", "process peak MiB"], rows)


JOBS = {name: functools.partial(first_call, setup) for name, setup in SETUPS.items()}
