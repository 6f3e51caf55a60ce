"""Rules that name the sites that they flip, cost functions, and pytrees in `args`."""

import re

import equinox as eqx
import jax
import jax.numpy as jnp
import models
import numpy as np
import pytest
import scipy.sparse
import truth

import jax_sparse_pauli as jp
from jax_sparse_pauli._algebra import bits, sites


@pytest.mark.parametrize("length", [1, 2, 4, 7])
def test_a_site_flips_as_often_as_it_is_named(length):
    named = np.random.default_rng(length).choice([-1, 0, 1, 7, 39], (200, length))
    expected = (named[:, :, None] == np.arange(40)).sum(axis=1) % 2 == 1

    def read(named):
        lists = sites.normal_form(named)
        words = sites.to_words(lists, 40)
        return lists, words, sites.spell(lists, words[0], 40)

    lists, words, like_first = jax.jit(read)(named)
    assert (bits.unpack(np.asarray(words), 40) == expected).all()
    assert len(np.unique(lists, axis=0)) == len(np.unique(expected, axis=0))
    assert (like_first == (expected == expected[0]).all(axis=1)).all()


@pytest.mark.parametrize("by", ["row", "column"])
def test_sites_that_depend_on_the_row_give_the_matrix(by):
    generator = np.random.default_rng(0)
    named, values = generator.integers(-1, 4, (16, 5, 3)), generator.normal(size=(16, 5)) + 1j
    matrix = np.zeros((16, 16), complex)
    masks = np.bitwise_xor.reduce(np.where(named < 0, 0, 8 >> named.clip(0)), axis=2)
    np.add.at(matrix, (np.arange(16)[:, None], np.arange(16)[:, None] ^ masks), values)

    def rule(row, named, values):
        number = row @ jnp.array([8, 4, 2, 1])
        return named[number], values[number]

    result = jp.decompose(jp.RowOracle(rule, 4, (named, values), flips=True, by=by))
    np.testing.assert_allclose(
        result.terms.to_dense(), matrix if by == "row" else matrix.T, atol=1e-13
    )


def test_entries_that_change_their_slots():
    bonds = models.grid_bonds(1, 20)
    steady = models.xxz_flips(20, bonds)

    def rule(row, *args):
        return tuple(jnp.roll(part, row.sum(), axis=0) for part in steady.rule(row, *args))

    result = jp.decompose(jp.RowOracle(rule, 20, steady.args, flips=True))
    truth.assert_same_terms(result.terms, models.xxz_terms(20, bonds))


def test_named_coefficients_and_the_papers_method_take_flips():
    bonds = models.grid_bonds(1, 3)
    oracle, terms = models.xxz_flips(3, bonds, moving=True), models.xxz_terms(3, bonds)
    np.testing.assert_allclose(jp.coefficients(oracle, ["YYI", "XIX"]), [1, 0], atol=1e-14)
    truth.assert_same_terms(jp.decompose(oracle, method="paper", max_terms=6).terms, terms)


@pytest.mark.parametrize(("n_qubits", "site"), [(4, 4), (4, -2), (20, 20)])
def test_a_site_out_of_range_is_named_with_its_row(n_qubits, site):
    def rule(row):
        return jnp.where(row[0], site, 1)[None, None], jnp.ones(1, int)

    with pytest.raises(ValueError, match=rf"flips site {site} in row (\d+),") as caught:
        jp.decompose(jp.RowOracle(rule, n_qubits, flips=True))
    assert int(str(caught.value).split("row ")[1].split(",")[0]) >> (n_qubits - 1) == 1


def test_fixed_sites_out_of_range_are_named_and_fail_a_traced_call():
    oracle = jp.RowOracle(lambda row: (np.array([[0], [99]]), jnp.ones(2)), 20, flips=True)
    with pytest.raises(ValueError, match="flips site 99 in row"):
        jp.decompose(oracle)
    small = jp.RowOracle(oracle.rule, 2, flips=True)
    result = jax.jit(lambda: jp.decompose(small, method="exact", max_terms=2))()
    assert result.status == jp.Status.NON_FINITE and "site" in result.message


@pytest.mark.parametrize(
    ("named", "error", "words"),
    [
        (np.array([[0.5]]), TypeError, "must be an integer, but in every row .* float"),
        (np.zeros((1, 3), bool), TypeError, "drop flips=True"),
        (np.array([0]), ValueError, r"shape \(w, d\)"),
        (np.array([[0], [1]]), ValueError, "values of shape"),
    ],
)
def test_malformed_sites(named, error, words):
    with pytest.raises(error, match=words):
        jp.decompose(jp.RowOracle(lambda row: (named, jnp.ones(1)), 3, flips=True))


@pytest.mark.parametrize("host", [False, True])
def test_a_cost_adds_its_bits_as_integers(host):
    oracle = jp.DiagonalOracle(lambda x, c: c * (x[0] + x[2]) ** 2, 3, (2,), host=host)
    assert jp.decompose(oracle).terms.to_dict() == {"III": 3, "IIZ": -2, "ZII": -2, "ZIZ": 1}


def test_a_cost_in_a_batch_and_under_transformations():
    def cost(x, field):
        return field * (1 - 2 * x[1])

    batch = jp.decompose_batch(jp.DiagonalOracle(cost, 2, (np.array([1.0, 3.0]),)))
    assert [batch[i].terms.to_dict() for i in range(2)] == [{"IZ": 1}, {"IZ": 3}]

    def square(field):
        return jp.dense_coefficients(jp.DiagonalOracle(lambda x: cost(x, field), 2)).real.max() ** 2

    assert jax.grad(square)(3.0) == 6
    with pytest.raises(TypeError, match="runs on the host"):
        jax.jit(lambda: jp.decompose(jp.DiagonalOracle(sum, 2, host=True), max_terms=3))()


@pytest.mark.parametrize("n_qubits", [3, 100])
@pytest.mark.parametrize(
    ("bad", "error", "words"),
    [
        (None, TypeError, r"cost must return one number .* but for row (\d+) it returned None"),
        (np.ones(2), TypeError, r"for row (\d+) it returned array\(\[1\., 1\.\]\)"),
        ("1", TypeError, r"for row (\d+) it returned '1'"),
        pytest.param(10**400, TypeError, r"a double holds, but for row (\d+)", id="huge"),
        (np.nan, ValueError, r"\(NaN\) in row (\d+)"),
    ],
)
def test_a_bad_cost_is_named_with_its_row(n_qubits, bad, error, words):
    with pytest.raises(error, match=words) as caught:
        jp.decompose(jp.DiagonalOracle(lambda x: bad if x[-1] else 1.0, n_qubits, host=True))
    assert int(re.search(words, str(caught.value))[1]) % 2 == 1


@pytest.mark.parametrize(
    ("cost", "error", "words"),
    [
        (lambda x: None, TypeError, "cost must return numeric values, but returned None"),
        (lambda x: x, ValueError, r"cost must return one number, but returned shape \(3,\)"),
        (lambda x: 1 if x[0] else 0, TypeError, "host=True"),
    ],
)
def test_a_bad_jax_cost(cost, error, words):
    with pytest.raises(error, match=words):
        jp.decompose(jp.DiagonalOracle(cost, 3))


@pytest.mark.parametrize("source", [lambda x: 1 - 2 * x[1], np.array([1, -1, 1, -1])])
def test_the_line_shown_for_a_function_or_a_vector_works(source):
    with pytest.raises((TypeError, ValueError)) as caught:
        jp.decompose(source)
    line = re.search(r"write (decompose\(.*?\)\))", str(caught.value))[1]
    names = vars(jp) | {"cost": source, "vector": source, "n": 2, "scipy": scipy}
    assert eval(line, names).terms.to_dict() == {"IZ": 1}


def test_args_may_hold_functions_and_strings():
    network = eqx.nn.MLP(3, "scalar", 4, 1, activation=jnp.tanh, key=jax.random.key(0))

    def cost(x, network, options):
        return network(x.astype(float)) * {"half": 0.5}[options["scale"]]

    def mean(network):
        oracle = jp.DiagonalOracle(cost, 3, (network, {"scale": "half"}))
        decompose = jax.jit(lambda o: jp.decompose(o, method="exact", max_terms=8))
        return decompose(oracle).terms.coeffs[0].real

    def direct(network):
        states = (jnp.arange(8)[:, None] >> jnp.arange(3)[None]) & 1
        return jax.vmap(network)(states.astype(float)).mean() / 2

    ordinary = jp.decompose(jp.DiagonalOracle(cost, 3, (network, {"scale": "half"})))
    assert ordinary.terms.coeffs[0] == pytest.approx(float(direct(network)), abs=1e-6)
    slopes, expected = (eqx.filter_jit(eqx.filter_grad(f))(network) for f in (mean, direct))
    for pair in zip(jax.tree.leaves(slopes), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(*pair, atol=1e-6)
