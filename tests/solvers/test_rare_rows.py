"""Operators that live in rare rows are decoded or refused, and no row read is forgotten."""

import re

import jax
import jax.numpy as jnp
import models
import numpy as np
import pytest
from truth import assert_same_terms, label

import jax_sparse_pauli as jp


def controlled_not(n):
    return jp.HostOracle(lambda v: [(v ^ (v | 1 == 2**n - 1), 1)], n)


def test_a_small_oracle_is_read_in_full_unless_the_call_says_otherwise():
    result = jp.decompose(controlled_not(12))
    assert (len(result.terms), result.certified_terms) == (4096, np.inf)
    assert result.terms.to_dict()["Z" * 11 + "X"] == -(2.0**-11)
    marked = jp.HostOracle(lambda v: [(v ^ 1, 1), (v, -(v == 733))], 11)
    assert len(jp.decompose(marked, method="sparse").terms) == 2049
    assert not jp.verify(marked, {"I" * 10 + "X": 1})
    for options in ({"verify": "sample"}, {"max_terms": 1}, {"max_queries": 10_000}):
        plain = jp.decompose(jp.HostOracle(lambda v: [(v ^ 1, 1)], 16), **options)
        assert plain.stats.row_queries < 2000
        assert "Only a sample" in str(plain)


def test_a_small_oracle_whose_entries_do_not_fit_is_still_checked_in_full():
    terms = models.random_terms(0, 11, 20, 20)
    result = jp.decompose(models.Python(terms).oracle(), max_bytes=2**20)
    assert_same_terms(result.terms, terms)
    assert (result.method, result.certified_terms) == ("sparse", np.inf)


RARE = {
    "controlled gate": lambda v: [(v ^ (v | 1 == 2**30 - 1), 1)],
    "vacuum": lambda v: [(v ^ 1, 1), (v, v == 0)],
    "two particles": lambda v: [(v ^ 3, 1)] * (v.bit_count() == 2),
    "two holes": lambda v: [(v, 1 + 1e-6 * (v.bit_count() == 28))],
}


@pytest.mark.parametrize("name", RARE)
@pytest.mark.parametrize("options", [{"max_terms": 8}, {"max_queries": 50_000}])
def test_the_refusal_names_a_row_that_disagrees(name, options):
    with pytest.raises(jp.DecompositionError) as caught:
        jp.decompose(jp.HostOracle(RARE[name], 30), **options)
    row = int(re.search(r"Row (\d+) disagrees", str(caught.value))[1])
    found = caught.value.result.terms.to_dict()
    claimed = models.Python(found).row(row) if found else []
    assert {u: a for u, a in RARE[name](row) if a} != {u: a for u, a in claimed if a}


def test_a_gate_with_a_few_controls_among_many_qubits_is_decoded():
    result = jp.decompose(jp.HostOracle(lambda v: [(v ^ 1, 0.5)] * (v >> 30 == 0), 40))
    terms = models.projector(40, range(10), 39)
    assert_same_terms(result.terms, {name: value / 2 for name, value in terms.items()})


def test_a_vacuum_projector_under_jit():
    @jax.jit
    def decode(strength):
        def rule(v):
            return v[None], (1.0 - 2 * v[0] + strength * ~v.any())[None]

        return jp.decompose(jp.RowOracle(rule, 30), max_terms=4)

    assert decode(0.0).terms.to_dict() == {label(30, {0: "Z"}): 1}
    assert decode(1.0).status is jp.Status.TOO_MANY_TERMS
    assert "Row 0 disagrees" in decode(1.0).message


@pytest.mark.parametrize("entries", [False, True])
@pytest.mark.parametrize("odd_slice", [0, 1])
def test_an_answer_agrees_with_every_row_that_was_read(odd_slice, entries):
    """The odd row is one that the same key reads on the matrix without it."""
    terms = models.random_terms(1, 30, 40, 1) | {"I" * 30: 1}
    clean, asked = models.Python(terms), []
    part = sorted(clean.slices)[odd_slice]

    def decode(odd):
        def entry(v, u):
            asked.append((v, u ^ v))
            return clean.value(v, u ^ v) + ((v, u ^ v) == odd)

        def rule(v):
            return [(v ^ x, entry(v, v ^ x)) for x in clean.slices]

        oracle = jp.HostOracle(rule, 30, entry=entry if entries else None)
        return jp.decompose(oracle, max_terms=41, throw=False)

    assert decode(None).ok
    read = [place for place in asked if place[1] == part]
    for odd in read[:: len(read) // 12]:
        assert not decode(odd).ok


@pytest.mark.slow
def test_so_does_a_traced_one(x64):
    x, z, first = models.arrays(models.random_terms(1, 30, 40, 2))
    asked = []

    def rule(v, odd):
        jax.debug.callback(lambda v: asked.append(np.array(v)), v)
        columns, values = models.plain_rule(v, x, z, first)
        return columns, values.at[0].add(jnp.all(v == odd) * 1.0)

    decode = jax.jit(lambda odd: jp.decompose(jp.RowOracle(rule, 30, (odd,)), max_terms=40).ok)
    assert decode(np.arange(30) % 3 == 0)
    jax.effects_barrier()
    assert not any(decode(odd) for odd in asked[:: len(asked) // 5])
