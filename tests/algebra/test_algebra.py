import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import truth

import jax_sparse_pauli as jp
from jax_sparse_pauli._algebra import bits

TERMS = {"XYZ": 0.5 - 1j, "YYI": 2.0, "IZY": 1e-9, "III": -3j, "XXI": 0.25}


@pytest.mark.parametrize("n", [1, 31, 32, 33, 64, 65, 200])
def test_words_agree_with_python_integers(n):
    strings = np.random.default_rng(n).random((9, n)) < 0.5
    numbers = [int("".join(map(str, row.astype(int))), 2) for row in strings]
    for array in (strings, jnp.asarray(strings)):
        words = bits.pack(array)
        assert bits.to_ints(np.asarray(words)) == numbers
        np.testing.assert_array_equal(bits.unpack(words, n), strings)
        parities = [(numbers[0] & number).bit_count() % 2 for number in numbers]
        np.testing.assert_array_equal(bits.parity(words, words[0]), parities)
    np.testing.assert_array_equal(bits.from_ints(numbers, n), words)


@pytest.mark.parametrize("size", [1, 2, 8, 32, 512])
def test_fwht_is_the_hadamard_matrix_in_double_precision(size):
    array = np.random.default_rng(size).normal(size=(3, size, 2))
    expected = np.einsum("zv,avb->azb", scipy.linalg.hadamard(size), array)
    np.testing.assert_allclose(jp.fwht(array, axis=1), expected, atol=1e-12)


def test_fwht_widens_small_integers():
    assert jp.fwht(np.array([100, 200], np.uint8)).tolist() == [300, -100]
    assert jp.fwht(jnp.array([True, True])).tolist() == [2, 0]


@pytest.mark.parametrize("dtype", [">f8", ">f4", ">c16", ">i4", "f2", "c8", jnp.bfloat16])
def test_fwht_takes_any_byte_order_and_keeps_the_precision(dtype):
    array = np.array([[1, 2, 3, 4], [0, 0, 0, 1]], dtype).T
    found = jp.fwht(array, axis=0)
    assert found.T.tolist() == [[10, -2, -4, 0], [1, -1, -1, 1]]
    assert found.dtype == (np.int64 if dtype == ">i4" else array.dtype.newbyteorder("="))


def test_fwht_of_integers_is_exact_or_refused():
    for top in (2**40, 2**58):
        numbers = np.random.default_rng(0).integers(-top, top, 16)
        assert jp.fwht(numbers).tolist() == (scipy.linalg.hadamard(16) @ numbers).tolist()
    assert jp.fwht([2**62, 2**62 - 1]).tolist() == [2**63 - 1, 1]
    for large in ([2**62, 2**62], np.array([2**63, 0], np.uint64)):
        with pytest.raises(OverflowError, match="astype"):
            jp.fwht(large)


def test_fwht_leaves_alone_an_array_that_a_jit_closes_over():
    array = np.arange(8.0) + 1e-9
    add = jax.jit(lambda x: x + array)
    add(1.0)
    np.testing.assert_allclose(jp.fwht(array), scipy.linalg.hadamard(8) @ array, atol=1e-14)
    np.testing.assert_allclose(add(np.ones(8)), array + 1)


class TestUnderJit(chex.TestCase):
    @chex.variants(with_jit=True, without_jit=True)
    def test_fwht_twice_scales(self):
        array = jnp.arange(16.0)
        np.testing.assert_allclose(self.variant(lambda a: jp.fwht(jp.fwht(a)))(array), 16 * array)

    @chex.variants(with_jit=True, without_jit=True)
    def test_matrix_and_product(self):
        terms = jax.tree.map(jnp.asarray, jp.PauliSum.from_dict(TERMS))
        vector = jnp.arange(8.0)
        matrix, product = self.variant(lambda t, v: (t.to_dense(), t @ v))(terms, vector)
        np.testing.assert_allclose(matrix, truth.dense(TERMS), atol=1e-6)
        np.testing.assert_allclose(product, truth.dense(TERMS) @ np.arange(8), atol=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_matrices_are_kronecker_products(seed):
    terms = jp.PauliSum.random(jax.random.key(seed), seed + 1, 2 * seed + 2)
    expected = truth.dense(terms.to_dict())
    vectors = np.random.default_rng(seed).normal(size=(len(expected), 3))
    np.testing.assert_allclose(terms.to_dense(), expected, atol=1e-14)
    np.testing.assert_allclose(terms.to_scipy().toarray(), expected, atol=1e-14)
    np.testing.assert_allclose(terms @ vectors, expected @ vectors, atol=1e-13)


def test_dicts_add_repeats_and_drop_padding():
    assert jp.PauliSum.from_dict(TERMS).to_dict() == TERMS
    terms = jp.PauliSum([[1, 0], [1, 0], [0, 0]], [[1, 1], [1, 1], [0, 0]], [1, 2, 0])
    assert terms.to_dict() == {"YZ": 3}
    assert terms.labels() == ["YZ", "YZ", "II"]
    assert terms[0].to_dict() == {"YZ": 1}


def test_the_empty_sum_is_the_zero_matrix():
    empty = jp.PauliSum.from_dict({}, n_qubits=2)
    assert empty.to_dict() == {}
    assert empty.to_scipy().nnz == 0
    np.testing.assert_array_equal(empty.to_dense(), np.zeros((4, 4)))
    assert str(empty) == "PauliSum of 0 terms on 2 qubits"


@pytest.mark.parametrize(("n", "k", "slices"), [(1, 4, 2), (2, 16, 4), (30, 60, 30), (70, 9, 5)])
def test_random_sums_have_distinct_strings(n, k, slices):
    terms = jp.PauliSum.random(jax.random.key(1), n, k)
    assert len(terms.to_dict()) == k
    assert len(np.unique(terms.x, axis=0)) == slices


def test_thousands_of_terms_print_in_a_screen():
    lines = str(jp.PauliSum.from_dict(truth.molecule("n2_sto3g"))).splitlines()
    assert lines[0] == "PauliSum of 2,239 terms on 20 qubits"
    assert lines[1].endswith("I" * 20)
    assert lines[-1] == "  ... and 2,227 more, none larger"
    assert "X3 Z90" in str(jp.PauliSum.from_dict({truth.label(100, {3: "X", 90: "Z"}): 1}))


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: jp.PauliSum.from_dict({"XX": 1, "X": 1}), ValueError, "'X' has 1 letters"),
        (lambda: jp.PauliSum.from_dict({"XAX": 1}), ValueError, "'XAX' is invalid"),
        (lambda: jp.PauliSum.from_dict({3: 1}), TypeError, "must be a string"),
        (lambda: jp.PauliSum.from_dict({"X": "1"}), TypeError, "numeric"),
        (lambda: jp.PauliSum.from_dict({"X": np.nan}), ValueError, "finite"),
        (lambda: jp.PauliSum.from_dict({}), ValueError, "n_qubits"),
        (lambda: jp.PauliSum([[1]], [[1, 0]], [1]), ValueError, r"z must have shape \(1, 1\)"),
        (lambda: jp.PauliSum([[2]], [[1]], [1]), TypeError, "x must be boolean"),
        (lambda: jp.PauliSum.from_dict({"X": 1}) @ np.ones(3), ValueError, "vector"),
        (lambda: jp.PauliSum.from_dict({"X" * 40: 1}).to_dense(), ValueError, "16 GiB"),
        (lambda: jp.PauliSum.from_dict({"X" * 40: 1}).to_scipy(), ValueError, "16 GiB"),
        (lambda: jp.PauliSum.random(None, 1, 5), ValueError, "n_terms=5"),
        (lambda: jp.PauliSum.random(None, -1, 5), ValueError, "n_qubits"),
        (lambda: jp.PauliSum.random(0, 1, 1), TypeError, "PRNG key"),
        (lambda: jp.fwht(np.ones(6)), ValueError, "power of two"),
        (lambda: jp.fwht(np.ones(4), axis=1), ValueError, "axis=1"),
    ],
)
def test_bad_input_is_named(call, error, words):
    with pytest.raises(error, match=words):
        call()
