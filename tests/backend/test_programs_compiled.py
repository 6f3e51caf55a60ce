"""An ordinary call on a JAX rule compiles a few programs of fixed shape."""

import collections

import jax
import models
import numpy as np
import pytest
import truth

import jax_sparse_pauli as jp
from jax_sparse_pauli._algebra import compiled

EDGES = models.random_sets(0, 50, 75, 2), np.ones(75)
RANDOM = models.random_terms(0, 30, 60)


@pytest.mark.parametrize(
    ("oracle", "terms"),
    [
        (models.plain_oracle(RANDOM), RANDOM),
        (jp.DiagonalOracle(models.parity_cost, 50, (EDGES,)), models.parity_terms(50, EDGES)),
    ],
    ids=["rule", "cost"],
)
def test_a_few_programs_serve_every_key(oracle, terms, caplog, monkeypatch):
    monkeypatch.setattr(compiled, "_programs", collections.OrderedDict())
    with jax.log_compiles():
        for seed in range(4):
            result = jp.decompose(oracle, np.array([0, seed], np.uint32))
            truth.assert_same_terms(result.terms, terms)
    assert 0 < caplog.text.count("Compiling ") <= 8


@pytest.mark.parametrize("limit", [{"max_bytes": 2**21}, {"max_bytes": 2**30}])
def test_rows_that_fill_up_a_chunk_change_nothing(limit):
    terms = models.random_terms(1, 21, 90, 3)
    ours, python = (
        jp.decompose(oracle, **limit)
        for oracle in (models.plain_oracle(terms), models.Python(terms).oracle())
    )
    truth.assert_same_terms(ours.terms, terms)
    assert ours.stats == python.stats


def test_slices_that_appear_late_find_room():
    """Each row has one entry, in one of 16 slices, so the table of slices has to grow."""

    def rule(row):
        return (row ^ jax.numpy.pad(row[:4], (16, 0)))[None], np.ones(1)

    python = jp.HostOracle(lambda v: [(v ^ (v >> 16), 1.0)], 20)
    terms = jp.decompose(jp.RowOracle(rule, 20)).terms
    assert len(terms) == 256 and jp.verify(python, terms)
