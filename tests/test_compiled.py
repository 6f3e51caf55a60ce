"""Compiled code is reused while there is room for it, and freed when there is not."""

import gc
import sys
import weakref

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jax_sparse_pauli as jp
from jax_sparse_pauli._algebra import compiled


def live_executables():
    gc.collect()
    return len(jax.devices()[0].client.live_executables())


@pytest.fixture
def set_maps(monkeypatch):
    """An empty store, so that other tests keep their code, and a way to say how full it is."""
    monkeypatch.setattr(compiled, "_store", compiled._Store())

    def set_maps(ours, foreign=0.0):
        monkeypatch.setattr(
            compiled, "_maps_in_use", lambda: foreign + ours * bool(compiled._store.jitted)
        )

    set_maps(0.0)
    return set_maps


def constant(number, scale):
    return jp.RowOracle(lambda row, a: (row[None], number * a[None]), 1, (scale,))


def ordinary(number):
    return jp.decompose(constant(number, np.float32(1))).terms.coeffs.sum()


def batch(number):
    oracle = constant(number, np.ones(1, np.float32))
    return jp.decompose_batch(oracle, max_terms=1, method="exact").terms.coeffs.sum()


def gradient(number):
    def total(scale):
        result = jp.decompose(constant(number, scale), max_terms=1, method="exact")
        return result.terms.coeffs.real.sum()

    return jax.grad(total)(1.0)


def vmapped(number):
    def total(scale):
        return jp.decompose(constant(1, scale), max_terms=1, method="exact").terms.coeffs

    return np.asarray(jax.vmap(total)(np.ones(number, np.float32))).sum()


def dense(number):
    terms = jp.PauliSum.from_dict(dict.fromkeys(["II", "IZ", "ZI"][:number], 1.0))
    return np.asarray(jax.vmap(lambda scale: (scale * terms).to_dense())(np.ones(1)))[0, 0, 0]


@pytest.mark.parametrize("decode", [ordinary, batch, gradient, vmapped, dense])
def test_a_sweep_does_not_hoard_code(set_maps, decode):
    assert [decode(1), decode(2)] == [1, 2]
    before = {weakref.ref(jitted) for jitted in compiled._store.jitted.values()}
    set_maps(0.8)
    assert decode(3) == 3
    gc.collect()
    assert before and not any(alive() for alive in before)


def test_freeing_reaches_the_executables(set_maps):
    assert [batch(1), batch(2)] == [1, 2]
    before = live_executables()
    set_maps(0.8)
    assert batch(3) == 3
    assert live_executables() < before


@pytest.mark.parametrize(
    ("ours", "foreign", "lengths"),
    [(0.7, 0.0, [1, 2]), (0.8, 0.0, [1, 2, 1, 2]), (0.01, 0.8, [1, 2, 1])],
    ids=["room", "full", "full of the user's code"],
)
def test_code_is_freed_only_if_that_helps(set_maps, ours, foreign, lengths):
    traced = []

    @compiled.jit
    def total(array):
        traced.append(len(array))
        return jnp.sum(array)

    set_maps(ours, foreign)
    assert [total(np.ones(length)) for length in (1, 2, 1, 2)] == [1, 2, 1, 2]
    assert traced == lengths


def test_a_passing_peak_does_not_delay_the_next_clearing(set_maps):
    total = compiled.jit(jnp.sum)
    for length, (ours, foreign) in enumerate([(0.0, 0.95), (0.0, 0.95), (0.1, 0.0)], 1):
        set_maps(ours, foreign)
        assert total(np.ones(length)) == length
    (old,) = compiled._store.jitted.values()
    set_maps(0.8)
    assert total(np.ones(4)) == 4
    assert old not in compiled._store.jitted.values()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has the limit")
def test_the_maps_of_this_process_are_counted():
    assert 0 < compiled._maps_in_use() < 1
