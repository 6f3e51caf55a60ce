"""The members of a list, which may differ in all but their number of qubits."""

import models
import numpy as np
import truth
from truth import assert_same_terms

import jax_sparse_pauli as jp


def test_members_of_growing_length_and_precision():
    members = [models.random_terms(seed, 3, count) for seed, count in enumerate([1, 3, 2, 9, 11])]
    sources = [truth.dense(terms) for terms in members]
    sources[0] = sources[0].astype(np.complex64)
    result = jp.decompose_batch(sources)
    assert (result.terms.coeffs.shape, result.terms.coeffs.dtype) == ((5, 11), np.complex128)
    for number, terms in enumerate(members):
        assert_same_terms(result[number].terms, terms, rtol=1e-12 if number else 1e-6)


def test_a_sampled_member_before_one_that_is_read_in_full():
    terms = models.random_terms(0, 17, 3)
    result = jp.decompose_batch([models.Python(terms).oracle(), truth.sparse(terms)], max_terms=4)
    assert np.isinf(result.certified_terms).tolist() == [False, True]
    assert result.terms.coeffs.shape == (2, 4)
