"""What the exact transform compiles, and where it stops."""

import functools

import jax
import models
import numpy as np
import pytest
import truth
from truth import assert_same_terms

import jax_sparse_pauli as jp
from jax_sparse_pauli._solvers.exact import found


def test_an_ordinary_call_on_a_rule_compiles_four_programs(caplog):
    terms = models.random_terms(0, 7, 13)
    with jax.log_compiles():
        assert_same_terms(jp.decompose(models.plain_oracle(terms)).terms, terms)
    assert 0 < caplog.text.count("Compiling ") <= 4


def test_no_complex_double_is_set_by_a_scatter(x64):
    """A GPU would do that in a serial loop. JAX splits a scatter that adds into real ones."""
    decode = jax.vmap(functools.partial(jp.decompose, max_terms=5, method="exact"))
    stack = jax.ShapeDtypeStruct((2, 1024, 1024), complex)
    lines = str(jax.make_jaxpr(decode)(stack)).splitlines()
    scatters = [line for line in lines if ":c128[" in line and "= scatter" in line]
    assert scatters
    assert all("scatter-add" in line for line in scatters)


def test_traced_terms_from_many_tiles_keep_their_order(x64):
    terms = models.random_terms(0, 10, 20)
    decode = jax.jit(functools.partial(jp.decompose, max_terms=21, method="exact"))
    matrix = truth.sparse(terms).toarray()
    assert_same_terms((result := decode(matrix)).terms, terms)
    assert result.terms.labels() == [*jp.decompose(matrix).terms.labels(), "I" * 10]


def test_past_max_terms_the_largest_are_kept_and_the_rest_is_the_residual(monkeypatch):
    matrix = np.random.default_rng(0).normal(size=(512, 512))
    sizes = np.sort(abs(jp.dense_coefficients(matrix)).ravel())
    result = jp.decompose(matrix, max_terms=50, throw=False)
    np.testing.assert_allclose(np.sort(abs(result.terms.coeffs)), sizes[-50:])
    assert result.residual == pytest.approx(np.linalg.norm(sizes[:-50]))
    assert "It has 262,144." in result.message
    monkeypatch.setattr(found, "_ENTRIES_FOR_ADVICE", 2**16)
    assert "It has over 196,608." in jp.decompose(matrix, max_terms=50, throw=False).message
