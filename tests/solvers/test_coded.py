"""Light strings on many qubits, which coded rounds find and blocks of rows check."""

import functools

import jax
import models
import numpy as np
import pytest
import truth

import jax_sparse_pauli as jp
from jax_sparse_pauli._algebra import bch, bits
from jax_sparse_pauli._backend.location import Location
from jax_sparse_pauli._solvers.queries import prediction
from jax_sparse_pauli._solvers.queries.rows import uniform_rows
from jax_sparse_pauli._solvers.sparse import rounds
from jax_sparse_pauli._solvers.terms import Terms


def key(seed):
    return np.array([0, seed], np.uint32)


def group(seed, n_qubits, count, size, equal=True):
    weights = np.ones(count) if equal else np.random.default_rng(seed).normal(size=count)
    return models.random_sets(seed, n_qubits, count, size), weights


def rows_for(n_qubits, *groups, seed=0, **options):
    oracle = jp.DiagonalOracle(models.parity_cost, n_qubits, groups, host=True)
    result = jp.decompose(oracle, key(seed), **options)
    truth.assert_same_terms(result.terms, models.parity_terms(n_qubits, *groups))
    return result.stats.row_queries


@pytest.mark.parametrize(("n_qubits", "degree"), [(96, 2), (127, 3), (128, 4), (1000, 8)])
def test_syndromes_name_every_light_string(n_qubits, degree):
    generator = np.random.default_rng(n_qubits)
    places = generator.permutation(2 ** n_qubits.bit_length() - 1)[:n_qubits].astype(np.int32)
    ranks = generator.random((300, n_qubits)).argsort(axis=1)
    strings = ranks < np.resize(np.arange(degree + 1), 300)[:, None]
    digits = strings.astype(int) @ bch.parity_checks(places, 8).T % 2 == 1
    digits[:, degree * n_qubits.bit_length() :] = False
    assert (bits.unpack(bch.decode(digits, degree, places), n_qubits) == strings).all()


@pytest.mark.parametrize("block_bits", [0, 3])
def test_long_strings_of_any_weight_predict_their_sums_of_signs(block_bits):
    generator = np.random.default_rng(0)
    strings = generator.random((40, 700)) < np.resize([0, 0.002, 0.007, 0.5], 40)[:, None]
    terms = Terms(np.zeros(40, np.int32), bits.pack(strings), generator.normal(size=40))
    rows = uniform_rows(key(0), 2, 700, block_bits)(0, 16)
    groups = prediction.grouped(terms, Location(None))
    expected = terms.weight @ (-1) ** (strings.astype(int) @ bits.unpack(rows, 700).T)
    assert len(groups) == 2
    left = prediction.residual(expected[None], groups, rows, block_bits)
    np.testing.assert_allclose(left, 0, atol=1e-13)


def test_fifty_edges_on_800_nodes():
    assert max(rows_for(800, group(seed, 800, 50, 2), seed=seed) for seed in range(3)) < 9646


@pytest.mark.parametrize("equal", [True, False])
@pytest.mark.parametrize(("size", "most"), [(1, 70), (2, 80), (3, 120), (4, 170), (7, 400)])
def test_the_decoder_finds_the_weight_by_itself(size, most, equal):
    assert rows_for(400, group(size, 400, 200, size, equal), seed=size) < most * 200


def test_rows_for_each_term_hardly_grow_with_the_qubits():
    few, many = (rows_for(n, group(0, n, 600, 2)) for n in (150, 1500))
    assert many < 1.5 * few


def test_heavy_strings_cost_by_their_number():
    light, parity = group(0, 300, 500, 2), (np.arange(300)[None], np.ones(1))
    alone = rows_for(300, light)
    assert rows_for(300, light, parity) < alone + 12 * 301
    assert rows_for(300, light, parity, group(1, 300, 11, 40)) < alone + 60 * 301


@pytest.mark.parametrize("seed", range(4))
def test_heavy_strings_alone_take_n_shifts_and_little_more(seed):
    terms = models.random_terms(seed, 200, 60)
    result = jp.decompose(models.Python(terms).oracle(), key(seed), max_terms=60)
    truth.assert_same_terms(result.terms, terms)
    assert result.stats.row_queries < 20 * 201


def test_jordan_wigner_strings_beside_a_large_diagonal():
    terms = models.parity_terms(128, group(0, 128, 150, 2))
    for start in range(0, 90, 3):
        for end in "XY":
            between = dict.fromkeys(range(start + 1, start + 30), "Z")
            terms[truth.label(128, between | {start: end, start + 30: end})] = -0.5
    result = jp.decompose(models.Python(terms).oracle())
    truth.assert_same_terms(result.terms, terms)
    assert result.stats.row_queries < 100 * 150


def test_integer_clauses_come_out_exactly():
    variables, failing = models.random_clauses(0, 100, 200)
    oracle = jp.DiagonalOracle(lambda x: (x[variables] == failing).all(1).sum(), 100, host=True)
    result = jp.decompose(oracle)
    assert result.terms.to_dict() == models.clause_terms(100, variables, failing)
    assert result.cutoff == 0


def test_noise_under_atol():
    sets, generator = group(0, 200, 60, 2), np.random.default_rng(0)

    def cost(x):
        return models.parity_cost(x, sets) + 0.05 * generator.normal()

    result = jp.decompose(jp.DiagonalOracle(cost, 200, host=True), atol=0.1)
    assert models.meets_guarantee(result.terms.to_dict(), models.parity_terms(200, sets), 0.1)
    assert result.stats.row_queries < 201 * 60


def test_a_row_read_in_a_coded_round_is_not_forgotten():
    sets, seen = group(0, 100, 300, 2), []

    def cost(x):
        seen.append(x.tobytes())
        return models.parity_cost(x, sets) + (len(seen) > 200 and seen[-1] == seen[200])

    result = jp.decompose(jp.DiagonalOracle(cost, 100, host=True), max_terms=300, throw=False)
    number = int("".join(map(str, np.frombuffer(seen[200], np.int64))), 2)
    assert not result.ok and f"Row {number} disagrees" in result.message


@pytest.mark.parametrize("n_qubits", [40, 600])
def test_blocks_expose_the_rarest_difference_that_is_promised(n_qubits):
    """The claim lacks a projector on six qubits: 64 terms, which show in one row of 64."""
    sets = group(0, n_qubits, 300, 2)
    claim = models.parity_terms(n_qubits, sets)

    def verdict(size, seed):
        def cost(x):
            return models.parity_cost(x, sets) + size * (x[:6] == [0, 1, 0, 1, 1, 0]).all()

        return jp.verify(jp.DiagonalOracle(cost, n_qubits, host=True), claim, key(seed))

    right = verdict(0, 0)
    assert right.ok and right.stats.row_queries > (64 + 2 * 300) * np.log(2e6)
    assert all(verdict(1e-9, seed).status == jp.Status.MISMATCH for seed in range(5))


def test_what_is_not_sparse_is_refused():
    oracle = jp.DiagonalOracle(lambda x: hash(x.tobytes()) / 2**63, 300, host=True)
    result = jp.decompose(oracle, max_queries=50_000, throw=False)
    assert result.status == jp.Status.QUERY_LIMIT and result.stats.row_queries <= 50_000
    assert "not noise" not in result.message


@pytest.mark.slow
def test_a_lattice_from_a_jax_rule_equals_that_from_python():
    bonds = models.grid_bonds(10, 10)
    terms = models.xxz_terms(100, bonds)
    with jax.numpy_rank_promotion("raise"):
        result = jp.decompose(models.xxz_flips(100, bonds, moving=True))
    truth.assert_same_terms(result.terms, terms)
    assert result.stats.row_queries < 90 * len(bonds)
    assert jp.decompose(models.Python(terms).oracle()).terms.to_dict() == result.terms.to_dict()


@pytest.mark.slow
def test_traced_calls_and_their_derivatives(x64):
    light, cubic, heavy = group(0, 256, 90, 2), group(1, 256, 20, 3), group(2, 256, 2, 99)
    (sets, weights), strings = (
        zip(light, cubic, heavy, strict=True),
        functools.partial(zip, strict=True),
    )
    targets = models.parity_terms(256, *strings(sets, map(np.cumsum, weights)))
    wanted = jp.PauliSum.from_dict(targets)

    def loss(weights):
        oracle = jp.DiagonalOracle(models.parity_cost, 256, tuple(strings(sets, weights)))
        result = jp.decompose(oracle, max_terms=128)
        matches = (result.terms.z[:, None] == wanted.z[None]).all(axis=2)
        return (result.terms.coeffs @ matches @ wanted.coeffs).real, result

    # A term that is zero has a derivative too.
    weights[0][0] = 0
    with jax.numpy_rank_promotion("raise"):
        slopes, result = jax.jit(jax.grad(loss, has_aux=True))(weights)
    expected = models.parity_terms(256, *strings(sets, weights))
    truth.assert_same_terms(result.terms, {k: v for k, v in expected.items() if v})
    # One round of n + 1 shifts would take this many. The median over keys is half.
    assert result.stats.row_queries < 128 * 257
    np.testing.assert_allclose(np.concatenate(slopes), list(targets.values()), atol=1e-9)


def test_a_lost_term_does_not_hide_under_the_allowance_for_a_tail(monkeypatch):
    """The term is far above the floor of the noise, but under the peak that a tail may have."""
    sets, generator, lost = group(0, 400, 20, 2), np.random.default_rng(0), []

    def losing_once(*arguments, run=rounds.run):
        state = run(*arguments)
        if not lost:
            lost.extend(np.flatnonzero(abs(state.terms.weight - 1e-3) < 1e-4))
            state.terms.weight[lost] = 0
        return state

    def cost(x):
        noise = 4e-6 * generator.normal()
        return np.float32(models.parity_cost(x, sets) + 1e-3 * (1 - 2 * x[7]) + noise)

    monkeypatch.setattr(rounds, "run", losing_once)
    result = jp.decompose(jp.DiagonalOracle(cost, 400, host=True))
    assert lost and result.cutoff < 2e-4
    assert result.terms.to_dict()[truth.label(400, {7: "Z"})] == pytest.approx(1e-3, rel=0.05)
