"""Many matrices at n=20, k=40, beside one warm jitted call for each."""

import functools
from types import ModuleType

import jax
import models
import numpy as np
import truth

import jax_sparse_pauli as jp

from . import released
from .measure import Contender, key, megabytes, print_table, race, seconds

SINGLES = 256


def contenders(library: ModuleType, count: int) -> tuple[Contender, Contender]:
    """`count` rules as a batch, and the first `SINGLES` of them one by one."""
    jax.config.update("jax_enable_x64", True)
    members = [models.random_terms(seed, 20, 40) for seed in range(count)]
    oracles = [released.source_for(library, models.plain_oracle(terms)) for terms in members]
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *oracles)
    oracles = jax.device_put(oracles[:SINGLES])
    jitted = jax.jit(functools.partial(library.decompose, max_terms=40))

    def check(results: jp.Result | list[jp.Result]) -> None:
        for result, terms in zip(results, members, strict=False):
            assert isinstance(result, library.Result)
            truth.assert_same_terms(result.terms, terms)

    return (
        Contender("", lambda s: library.decompose_batch(stacked, key(s), max_terms=40), check),
        Contender("", lambda s: [jax.block_until_ready(jitted(o, key(s))) for o in oracles], check),
    )


def batch(count: int) -> None:
    together, apart = contenders(jp, count)
    race(together, repeats=1)
    first, process = together.first, megabytes("VmHWM")
    race(together, apart, repeats=3)
    times = together.warm / count, apart.warm / SINGLES, first
    print_table(
        ["per matrix", "one jitted call", "first call", "warm peak MiB", "process peak MiB"],
        [[*map(seconds, times), f"{together.memory:.0f}", f"{process:.0f}"]],
    )


JOBS = {str(count): functools.partial(batch, count) for count in (1024, 10240)}
