"""Compiled code is reused while the cache has room for it, and freed when it has not."""

import collections
import gc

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
def set_capacity(monkeypatch):
    """An empty cache, so that other tests keep their code, and a way to bound it."""
    monkeypatch.setattr(compiled, "_programs", collections.OrderedDict())
    return lambda capacity: monkeypatch.setattr(compiled, "_CAPACITY", capacity)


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
def test_a_sweep_over_rules_does_not_hoard_code(set_capacity, decode):
    assert decode(1) == 1
    set_capacity(sum(size for _, size in compiled._programs.values()))
    assert decode(2) == 2
    before = live_executables()
    assert list(map(decode, [3, 4, 5])) == [3, 4, 5]
    assert live_executables() <= before + 1


@pytest.mark.parametrize(("capacity", "lengths"), [(3, [1, 2, 3]), (2, [1, 2, 3, 2])])
def test_the_program_used_longest_ago_goes_first(set_capacity, capacity, lengths):
    traced = []

    @compiled.jit
    def total(array):
        traced.append(len(array))
        return jnp.sum(array)

    set_capacity(capacity)
    assert [total(np.ones(length)) for length in (1, 2, 1, 3, 1, 2)] == [1, 2, 1, 3, 1, 2]
    assert traced == lengths
