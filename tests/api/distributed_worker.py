"""One of two processes that decode a batch together: `distributed_worker.py PORT RANK`."""

import sys
from pathlib import Path

import jax
import numpy as np


def main(port, rank):
    jax.config.update("jax_num_cpu_devices", 2)
    address = f"127.0.0.1:{port}"
    jax.distributed.initialize(address, 2, rank, coordinator_bind_address=address)
    sys.path.insert(0, str(Path(__file__).parents[1]))
    import models
    import pytest
    import truth

    import jax_sparse_pauli as jp

    members = [models.random_terms(seed, 12, 8) for seed in range(6)]
    oracle = jax.tree.map(lambda *leaves: np.stack(leaves), *map(models.plain_oracle, members))
    result = jp.decompose_batch(oracle, max_terms=8, devices=jax.devices())
    local = jax.tree.map(lambda leaf: leaf.addressable_data(0), result.terms)
    numbers = range(6)[result.terms.coeffs.addressable_shards[0].index[0]]
    for position, number in enumerate(numbers):
        truth.assert_same_terms(local[position], members[number])

    single = jp.decompose(models.plain_oracle(members[0]), max_terms=8, devices=jax.devices())
    truth.assert_same_terms(single.terms, members[0])

    oracle.args[2][5, 0] = np.nan
    with pytest.raises(jp.DecompositionError, match=r"\(5\)"):
        jp.decompose_batch(oracle, max_terms=8, devices=jax.devices())
    print("checked", list(numbers))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
