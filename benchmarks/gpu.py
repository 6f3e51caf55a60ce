"""What a GPU would run: programs compiled for an A100, and the loops that would stop it.

Nothing runs on a GPU, and none is needed. Compiling takes the CUDA plugin, which is best kept in an
environment of its own: see .ci/gpu.
"""

import collections
import functools
import os
import re
import time
from collections.abc import Callable
from typing import Any

# Tuning would need the device itself.
os.environ.update(JAX_PLATFORMS="cpu", XLA_FLAGS="--xla_gpu_autotune_level=0")

import jax
import models
import numpy as np
import truth
from jax.experimental import topologies

import jax_sparse_pauli as jp

from . import released
from .measure import print_table, seconds

_A100 = {
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 163 * 2**10,
    "shared_memory_per_core": 164 * 2**10,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "device_memory_size": 80 * 2**30,
    "memory_bandwidth": 2039 * 10**9,
    "l2_cache_size": 40 * 2**20,
}


def _compiled(function: Callable[..., Any], *args: Any) -> Any:
    figures = " ".join(f"{name}: {value}" for name, value in _A100.items())
    target = (
        'platform_name: "CUDA" device_description_str: "NVIDIA A100-SXM4-80GB"'
        f" gpu_device_info {{ cuda_compute_capability {{ major: 8 }} {figures} }}"
    )
    machine = topologies.get_topology_desc(platform="cuda", target_config=target, topology="1x1x1")
    there = jax.sharding.SingleDeviceSharding(machine.devices[0])
    shapes = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=there), args)
    return jax.jit(function).lower(*shapes).compile()


def _serial_scatters(text: str) -> list[str]:
    """The loops into which XLA turns a scatter that the GPU cannot do atomically."""
    loops = [line for line in text.splitlines() if " while(" in line]
    return [line for line in loops if re.search(r'op_name="[^"]*scatter[-\w]*"', line)]


def _require_that_they_are_seen() -> None:
    with jax.enable_x64(True):
        values, places = np.zeros(4096, complex), np.zeros(64, np.int32)
        program = _compiled(lambda a, i: a.at[i].set(a[:64]), values, places)
    assert _serial_scatters(program.as_text()), "The check for serial scatters no longer finds one."


def programs(x64: bool) -> None:
    """In single precision, which has no wide scatter, only the quicker ones are compiled."""
    _require_that_they_are_seen()
    jax.config.update("jax_enable_x64", x64)
    # The one choice that follows the backend: a batch's members run side by side.
    jax.default_backend = lambda: "gpu"
    n2, small = models.plain_oracle(truth.molecule("n2_sto3g")), models.random_terms(0, 20, 40)
    x, z, first = models.arrays(small)
    stack = jax.tree.map(lambda leaf: np.stack(1024 * [leaf]), models.plain_oracle(small))
    lattice = models.xxz_flips(1024, models.grid_bonds(32, 32), np.float64(1), np.float64(1))
    dense = jax.ShapeDtypeStruct((4096, 4096), complex)

    def norm(values: jax.Array) -> jax.Array:
        oracle = jp.RowOracle(models.plain_rule, 20, (x, z, values))
        return abs(jp.decompose(oracle, max_terms=40).terms.coeffs).sum()

    def energy(state: jax.Array) -> jax.Array:
        return jp.PauliSum.from_dict(models.random_terms(0, 12, 200, 2)).expectation(state).real

    def decomposing(max_terms: int, **options: Any) -> Callable[..., Any]:
        return functools.partial(jp.decompose, max_terms=max_terms, **options)

    cases = [
        ("N₂", decomposing(2239), n2),
        ("the exact transform, n=12", decomposing(24, method="exact"), dense),
        ("dense_coefficients, n=12", jp.dense_coefficients, dense),
        ("the gradient of an energy, n=12", jax.grad(energy), np.zeros(4096, complex)),
        ("a gradient, n=20, k=40", jax.grad(norm), first),
        ("1,024 such rules", functools.partial(jp.decompose_batch, max_terms=40), stack),
        ("XXZ, 32 × 32", decomposing(5952), lattice),
        ("dense, n=12, k=24", decomposing(24), dense),
    ]
    rows = []
    for name, function, argument in cases if x64 else cases[:4]:
        start = time.perf_counter()
        program = _compiled(function, argument)
        elapsed, text = time.perf_counter() - start, program.as_text()
        assert "callback" not in text, name
        assert not _serial_scatters(text), (name, _serial_scatters(text))
        loops = [line for line in text.splitlines() if " while(" in line]
        fixed = sum("known_trip_count" in line for line in loops)
        kernels = len(re.findall(r" (?:fusion|sort|custom-call)\(", text))
        memory = f"{program.memory_analysis().temp_size_in_bytes / 2**20:,.0f}"
        counts = kernels, len(loops) - fixed, fixed, text.count(" conditional(")
        rows.append([name, *counts, memory, seconds(elapsed)])
    header = ["kernels", "loops of unknown count", "of fixed count", "branches", "MiB", "compiling"]
    print_table(["", *header], rows)


def iterations() -> None:
    """Counted on the CPU, by a callback in each loop and branch of a traced N₂ call."""
    counts: collections.Counter[str] = collections.Counter()
    while_loop, fori_loop, cond = jax.lax.while_loop, jax.lax.fori_loop, jax.lax.cond

    def counting(kind: str, body: Callable[..., Any]) -> Callable[..., Any]:
        def counted(*args: Any) -> Any:
            jax.debug.callback(lambda: counts.update([kind]))
            return body(*args)

        return counted

    def counted_fori(low: Any, high: Any, body: Callable[..., Any], carry: Any, **how: Any) -> Any:
        kind = "unknown" if isinstance(high, jax.core.Tracer) else "fixed"
        return fori_loop(low, high, counting(kind, body), carry, **how)

    jax.lax.while_loop = lambda go, body, carry: while_loop(go, counting("unknown", body), carry)
    jax.lax.fori_loop = counted_fori
    jax.lax.cond = lambda flag, *sides: cond(flag, *(counting("branch", side) for side in sides))
    jax.config.update("jax_enable_x64", True)
    terms, rows = truth.molecule("n2_sto3g"), []
    for name, library in released.libraries().items():
        decode = jax.jit(functools.partial(library.decompose, max_terms=len(terms)))
        oracle, runs = released.source_for(library, models.plain_oracle(terms)), []
        for seed in range(9):
            counts.clear()
            result = decode(oracle, jax.random.key(seed))
            truth.assert_same_terms(result.terms, terms)
            jax.effects_barrier()
            runs.append([counts["unknown"], counts["fixed"], counts["branch"], result.stats[0]])
        spans = zip(np.median(runs, axis=0), np.max(runs, axis=0), strict=True)
        rows.append([name, *(f"{median:,.0f} ({most:,})" for median, most in spans)])
    print_table(
        ["median (most) of 9 keys", "unknown count", "fixed count", "branches", "rows"], rows
    )


JOBS = {
    "double": functools.partial(programs, x64=True),
    "single": functools.partial(programs, x64=False),
    "iterations": iterations,
}
