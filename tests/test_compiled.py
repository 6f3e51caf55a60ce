"""Compiled code is reused while there is room for it, and freed when there is not."""

import gc
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jax_sparse_pauli as jp
from jax_sparse_pauli._runtime import compiled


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


@pytest.mark.parametrize("decode", [ordinary, batch, gradient])
def test_a_sweep_does_not_hoard_code(set_maps, decode):
    assert [decode(1), decode(2)] == [1, 2]
    before = live_executables()
    set_maps(0.8)
    compiled._store.has_grown = True
    assert decode(3) == 3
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


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has the limit")
def test_the_maps_of_this_process_are_counted():
    assert 0 < compiled._maps_in_use() < 1
