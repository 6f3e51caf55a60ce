"""Many matrices at n=20, k=40, beside one warm jitted call for each."""

import functools

import jax
import models
import numpy as np
import truth

import jax_sparse_pauli as jp

from .measure import Contender, key, megabytes, print_table, race, seconds

_SINGLES = 256


def batch(count: int) -> None:
    jax.config.update("jax_enable_x64", True)
    members = [models.random_terms(seed, 20, 40) for seed in range(count)]
    oracles = list(map(models.plain_oracle, members))
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *oracles)
    oracles = jax.device_put(oracles[:_SINGLES])
    jitted = jax.jit(functools.partial(jp.decompose, max_terms=40))

    def check(results: jp.Result | list[jp.Result]) -> None:
        for result, terms in zip(results, members, strict=False):
            truth.assert_same_terms(result.terms, terms)

    together = Contender("", lambda s: jp.decompose_batch(stacked, key(s), max_terms=40), check)
    race(together, repeats=1)
    first, process = together.first, megabytes("VmHWM")
    apart = Contender(
        "", lambda s: [jax.block_until_ready(jitted(o, key(s))) for o in oracles], check
    )
    race(together, apart, repeats=3)
    times = together.warm / count, apart.warm / _SINGLES, first
    print_table(
        ["per matrix", "one jitted call", "first call", "warm peak MiB", "process peak MiB"],
        [[*map(seconds, times), f"{together.memory:.0f}", f"{process:.0f}"]],
    )


JOBS = {str(count): functools.partial(batch, count) for count in (1024, 10240)}
