import socket
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import models
import numpy as np
import pytest
import scipy.sparse
import truth
from truth import assert_same_terms

import jax_sparse_pauli as jp

MEMBERS = [models.random_terms(seed, 12, 8) for seed in range(70)]
MATRICES = [models.random_terms(seed, 3, 1 + seed) for seed in range(6)]
STACK = np.stack([truth.dense(terms) for terms in MATRICES])


def batched(members):
    return jax.tree.map(lambda *leaves: np.stack(leaves), *map(models.plain_oracle, members))


def assert_members(result, members):
    assert result.ok.shape == (len(members),)
    for number, terms in enumerate(members):
        assert_same_terms(jax.tree.map(np.asarray, result)[number].terms, terms)


def test_a_rule_in_chunks_in_double_precision_and_one_bad_member(capsys):
    oracle = batched(MEMBERS)
    assert_members(jp.decompose_batch(oracle, max_terms=8, progress=True), MEMBERS)
    assert "matrices" in capsys.readouterr().err
    assert not jax.config.jax_enable_x64

    oracle.args[2][40, 0] = np.nan
    result = jp.decompose_batch(oracle, max_terms=8, throw=False)
    assert np.flatnonzero(~result.ok).tolist() == [40]
    assert result[40].status is jp.Status.NON_FINITE
    assert_members(result[41:], MEMBERS[41:])
    with pytest.raises(jp.DecompositionError, match=r"1 of 70 members failed \(40\).*NaN"):
        jp.decompose_batch(oracle, max_terms=8)


@pytest.mark.parametrize("max_terms", [None, 6])
def test_stacks_and_lists(max_terms):
    mixed = [truth.sparse(MATRICES[0]), models.Python(MATRICES[1]).oracle(), *STACK[2:].tolist()]
    for sources in (STACK, mixed):
        result = jp.decompose_batch(sources, max_terms=max_terms)
        assert_members(result, MATRICES)
        assert result.terms.x.shape == (6, 6, 3)
    assert len(list(result)) == 6
    assert str(result).startswith("Batch of 6")


def test_a_rule_without_max_terms():
    assert_members(jp.decompose_batch(batched(MEMBERS[:3])), MEMBERS[:3])


@pytest.mark.parametrize("form", [np.array, list])
def test_bad_members_spoil_no_other(form):
    stack = STACK.copy()
    stack[1, 0, 0] = np.inf
    result = jp.decompose_batch(form(stack), max_terms=4, throw=False)
    assert result.ok.tolist() == [True, False, True, True, False, False]
    assert_members(result[2:4], MATRICES[2:4])


def test_under_jit_and_side_by_side_as_on_an_accelerator(x64, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    for sources in (jnp.asarray(STACK), list(STACK)):
        assert_members(jax.jit(lambda s: jp.decompose_batch(s, max_terms=6))(sources), MATRICES)


@pytest.mark.parametrize(("count", "shard"), [(8, 2), (6, 3)])
def test_the_result_stays_sharded_on_four_devices(count, shard):
    result = jp.decompose_batch(batched(MEMBERS[:count]), max_terms=8, devices=jax.devices())
    assert_members(result, MEMBERS[:count])
    assert [s.data.shape for s in result.terms.coeffs.addressable_shards] == [(shard, 8)] * 4
    assert_same_terms(result[1].terms, MEMBERS[1])


def test_devices_with_stacks_lists_and_jit(x64):
    def decode(sources):
        return jp.decompose_batch(sources, max_terms=6, devices=jax.devices())

    for result in (decode(STACK[:3]), decode(list(STACK[:3])), jax.jit(decode)(STACK[:3])):
        assert_members(result, MATRICES[:3])
        assert len(result.terms.coeffs.sharding.device_set) == 4
    gradient = jax.grad(lambda t: decode(t * STACK).terms.coeffs.real.sum())(1.0)
    assert gradient == pytest.approx(sum(sum(terms.values()).real for terms in MATRICES))


@pytest.mark.parametrize("options", [{}, {"max_terms": 1, "devices": jax.devices()}])
def test_a_batch_over_keys(options):
    keys = jax.random.split(jax.random.key(0), 3)
    oracle = jp.RowOracle(lambda v, key: (v[None], jax.random.normal(key, (1,))), 4, (keys,))
    expected = jax.vmap(lambda key: jax.random.normal(key, (1,)))(keys)
    np.testing.assert_allclose(jp.decompose_batch(oracle, **options).terms.coeffs, expected, 1e-6)


def test_unusual_stacks(x64):
    mesh = jax.make_mesh((2,), ("members",))
    explicit = jax.device_put(STACK, jax.NamedSharding(mesh, jax.P("members")))
    for sources in (explicit, STACK.astype(">c16"), scipy.sparse.coo_array(STACK)):
        assert_members(jp.decompose_batch(sources, max_terms=6), MATRICES)
    assert_members(jp.decompose_batch(explicit, max_terms=6, devices=jax.devices()[:2]), MATRICES)
    with jax.set_mesh(mesh):
        result = jp.decompose_batch(STACK, max_terms=6, devices=jax.devices()[:3])
    assert_members(result, MATRICES)


@pytest.mark.slow
def test_two_processes_over_loopback():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = [sys.executable, str(Path(__file__).with_name("distributed_worker.py")), str(port)]
    workers = [
        subprocess.Popen([*command, rank], stdout=subprocess.PIPE, text=True) for rank in "01"
    ]
    try:
        printed = [worker.communicate(timeout=300)[0].splitlines()[-1] for worker in workers]
    finally:
        for worker in workers:
            worker.kill()
    assert printed == ["checked [0, 1, 2]", "checked [3, 4, 5]"]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: jp.decompose_batch([]), "empty"),
        (lambda: jp.decompose_batch(np.ma.masked_equal(STACK, 0)), "masked"),
        (lambda: jp.decompose_batch(np.eye(2)), "use decompose"),
        (lambda: jp.decompose(STACK), "use decompose_batch"),
        (lambda: jp.decompose_batch([np.eye(2), np.eye(4)]), "member 1 has 2"),
        (lambda: jp.decompose_batch(jp.RowOracle(len, 2, (np.ones(3), 1.0))), "leading batch axis"),
        (lambda: jp.decompose_batch(np.ones((2, 3, 3)), max_terms=2), "pad=True"),
        (lambda: jp.decompose_batch(STACK, max_terms=2, devices=4), "devices must"),
        (lambda: jp.decompose_batch(STACK, devices=jax.devices()), "max_terms"),
        (lambda: jp.decompose(batched(MEMBERS[:2])), "shape"),
    ],
)
def test_bad_batches_are_refused(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call()
