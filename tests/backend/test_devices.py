"""Work runs where its source lives: compiled on devices, and uncompiled on the host."""

import jax
import jax.numpy as jnp
import models
import numpy as np
import pytest
import scipy.sparse
import truth
from jax.experimental import sparse as jax_sparse
from truth import assert_same_terms

import jax_sparse_pauli as jp
from jax_sparse_pauli._backend import devices

TERMS = models.random_terms(0, 20, 40)
STORED = models.random_terms(0, 10, 20)


@pytest.fixture
def fetched(monkeypatch):
    """The sizes of the JAX arrays that come to the host."""
    sizes, gather, asarray = [], devices.gather, np.asarray

    def noting(function):
        def noted(array, *args, **options):
            if isinstance(array, jax.Array):
                sizes.append(array.size)
            return function(array, *args, **options)

        return noted

    monkeypatch.setattr(devices, "gather", noting(gather))
    monkeypatch.setattr(np, "asarray", noting(asarray))
    return sizes


def sharded(array):
    return jax.device_put(array, jax.NamedSharding(jax.make_mesh((4,), ("rows",)), jax.P("rows")))


@pytest.mark.parametrize("options", [{}, {"atol": 0.8}])
def test_a_key_gives_the_same_from_jax_and_python_on_one_device_and_on_four(options):
    key, oracle = jax.random.key(3), models.plain_oracle(TERMS)
    python = jp.decompose(models.Python(TERMS).oracle(), key, devices=jax.devices(), **options)
    assert models.meets_guarantee(python.terms.to_dict(), TERMS, options.get("atol", 1e-11))
    for chosen in (None, jax.devices()):
        result = jp.decompose(oracle, key, devices=chosen, **options)
        assert_same_terms(result.terms, python.terms.to_dict())
        assert result.stats == python.stats


def test_each_device_is_asked_for_its_share_of_the_rows():
    asked = set()

    @jax.custom_batching.custom_vmap
    def watched(row):
        return row

    watched.def_vmap(lambda size, batched, rows: (asked.add(size) or rows, True))
    terms = models.random_terms(0, 5, 10)
    oracle = jp.RowOracle(
        lambda v, *args: models.plain_rule(watched(v), *args), 5, models.arrays(terms)
    )
    assert_same_terms(jp.decompose(oracle, devices=jax.devices()[:3]).terms, terms)
    assert asked == {11}


@pytest.mark.slow
def test_coded_rounds_share_their_rows_and_run_in_a_batch(x64):
    sets = np.stack([models.random_sets(seed, 128, 60, 2) for seed in range(2)])
    weights = np.random.default_rng(0).normal(size=(2, 60))
    batch = jp.DiagonalOracle(models.parity_cost, 128, ((sets, weights),))
    first = jp.DiagonalOracle(models.parity_cost, 128, ((sets[0], weights[0]),))
    results = *jp.decompose_batch(batch, max_terms=64), jp.decompose(first, devices=jax.devices())
    for result, member in zip(results, (0, 1, 0), strict=True):
        assert_same_terms(result.terms, models.parity_terms(128, (sets[member], weights[member])))
        assert result.stats.row_queries < 60 * 129


def test_devices_within_another_mesh():
    terms = {"ZIII": 1.0, "XIII": 0.5}

    def rule(row):
        return jnp.vstack([row, row ^ np.eye(4, dtype=bool)[0]]), jnp.append(1 - 2 * row[0], 0.5)

    with jax.set_mesh(jax.make_mesh((2, 2), ("a", "b"))):
        result = jp.decompose(jp.RowOracle(rule, 4), devices=jax.devices())
    assert_same_terms(result.terms, terms)


@pytest.mark.slow
def test_devices_under_jit_with_a_moving_rule_and_its_derivative(x64):
    bonds = models.grid_bonds(2, 3)

    def total(coupling):
        oracle = jp.RowOracle(models.xxz_rules(6, bonds)[0], 6, (coupling, 0.5))
        return jp.decompose(oracle, max_terms=21, devices=jax.devices()[:3]).terms.coeffs.real.sum()

    assert jax.jit(jax.value_and_grad(total))(2.0) == pytest.approx((7 * 4.5, 14))


def test_a_rules_entries_stay_on_the_device(fetched):
    oracle = models.plain_oracle(TERMS)
    wide = jp.RowOracle(oracle.rule, 20, tuple(array.repeat(64, axis=0) for array in oracle.args))
    result = jp.decompose(wide)
    assert_same_terms(result.terms, {label: 64 * value for label, value in TERMS.items()})
    assert 0 < sum(fetched) < result.stats.row_queries * 64 * len(TERMS) / 20


def test_a_sharded_matrix_is_never_copied_to_the_host(fetched, x64):
    matrix = sharded(truth.sparse(STORED).toarray())
    for method in ("auto", "exact"):
        result = jp.decompose(matrix, method=method, max_terms=20)
        assert_same_terms(result.terms, STORED)
        assert (result.method == "exact", result.certified_terms) == (method == "exact", np.inf)
    assert jp.verify(matrix, STORED)
    np.testing.assert_allclose(jp.coefficients(matrix, list(STORED)), list(STORED.values()))
    assert isinstance(jp.dense_coefficients(matrix), jax.Array)
    # What comes back are bins, and the product with one vector.
    assert 0 < max(fetched) <= matrix.size / 32 and sum(fetched) < matrix.size / 4


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csc_array, jax_sparse.BCOO.fromdense])
def test_stored_matrices_move_to_the_devices(form):
    terms, options = {"XYZ": 1j, "IZI": 0.25, "YYI": -3}, {"devices": jax.devices()}
    matrix = truth.dense(terms).real
    assert_same_terms(jp.decompose(form(matrix), **options).terms, terms)
    matrix[5, 2] = np.inf
    with pytest.raises(ValueError, match=r"infinity\) in row 5"):
        jp.decompose(form(matrix), **options)


def test_a_host_source_compiles_nothing(caplog):
    matrix, key = truth.sparse(STORED), jax.random.key(1)
    sources = [
        models.Python(STORED).oracle(),
        matrix,
        matrix.toarray(),
        jnp.asarray(matrix.toarray()),
    ]
    with jax.log_compiles():
        for source in sources:
            for options in ({}, {"method": "sparse"}, {"method": "sparse", "atol": 0.01}):
                assert jp.decompose(source, key, **options)
            assert jp.verify(source, STORED, key)
        assert jp.decompose(sources[1], method="paper", max_terms=20, delta=0.5)
    assert "Compiling" not in caplog.text


def test_a_batch_on_devices_within_another_mesh():
    def rule(row, field):
        return row[None], jnp.full(1, field)

    def decode(fields):
        oracle = jp.RowOracle(rule, 2, (fields,))
        return jp.decompose_batch(oracle, max_terms=1, method="exact", devices=jax.devices()[:2])

    with jax.set_mesh(jax.sharding.Mesh(jax.devices(), ("other",))):
        assert np.asarray(decode(np.arange(1.0, 3)).terms.coeffs).tolist() == [[1], [2]]
        with pytest.raises(ValueError, match="mesh of its own"):
            jax.jit(decode)(np.arange(1.0, 3))
