"""Tails that cross the rounding threshold, the cut-off, and integers, which have none."""

import jax
import jax.numpy as jnp
import models
import numpy as np
import pytest
import scipy.sparse
import truth

import jax_sparse_pauli as jp


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("n", "power", "dtype"), [(24, 6, np.float32), (30, 12, np.float64)])
def test_a_tail_converges_to_within_twice_the_cut_off(n, power, dtype, seed):
    couplings, key = models.pair_couplings(n, power).astype(dtype), jax.random.key(seed)
    result = jp.decompose(models.pair_oracle(couplings), key)
    assert models.largest_error(result.terms, models.pair_terms(couplings)) <= 2 * result.cutoff
    assert result.cutoff < 1e5 * np.finfo(dtype).eps
    assert f"terms under {result.cutoff:.2g} may be missing" in str(result)
    flat = jp.decompose(models.pair_oracle((couplings > 0).astype(dtype)), key)
    assert result.stats.row_queries <= 3 * flat.stats.row_queries


def test_a_term_at_the_threshold_gives_way_to_max_terms():
    def decode(small):
        oracle = models.Python({"Z" * 20: 1.0, "XZ" * 10: small}).oracle()
        return jp.decompose(oracle, max_terms=1, throw=False)

    result = decode(1e-13)
    assert (result.ok, result.terms.labels()) == (True, ["Z" * 20])
    assert result.cutoff == pytest.approx(1e-13, rel=0.01, abs=0)
    assert decode(1e-11).status == jp.Status.TOO_MANY_TERMS


def test_integrals_that_carry_noise():
    generator, terms = np.random.default_rng(0), truth.molecule("lih_sto3g")
    terms |= {name: 1e-12 * generator.normal() for name in models.random_terms(0, 12, 300, 3)}
    result = jp.decompose(models.Python(terms).oracle(), verify="sample", method="sparse")
    assert models.largest_error(result.terms, terms) <= 2 * result.cutoff < 1e-10


def test_the_cut_off_is_stated_where_it_may_have_cost_terms():
    matrix = truth.dense({"ZZ": 1e8, "IZ": 1}).real
    single, double = (jp.decompose(matrix.astype(dtype)) for dtype in (np.float32, float))
    assert (single.terms.labels(), single.cutoff > 1) == (["ZZ"], True)
    assert "single precision" in str(single) and "float64" in str(single)
    assert (len(double.terms), double.cutoff) == (2, pytest.approx(2.8e-6, rel=0.1))
    assert "may be missing" not in str(jp.decompose(truth.dense({"ZZ": 1, "XI": 0.5})))
    assert jp.decompose(matrix, atol=0.1).cutoff == 0.2
    assert jp.decompose_batch([matrix, 2 * matrix]).cutoff.tolist() == [
        double.cutoff,
        2 * double.cutoff,
    ]


def factoring(bits, target):
    """(target - a b)² on two registers, and its terms by exact arithmetic on integers."""
    numbers = np.arange(1 << 2 * bits)
    values = (target - (numbers >> bits) * (numbers % (1 << bits))) ** 2
    sums = values.astype(object)
    for bit in range(2 * bits):
        low, high = sums.reshape(-1, 2, 1 << bit).swapaxes(0, 1)
        sums = np.stack([low + high, low - high], axis=1).ravel()
    names = (f"{z:0{2 * bits}b}".replace("0", "I").replace("1", "Z") for z in numbers)
    return values, {name: s / len(values) for name, s in zip(names, sums, strict=True) if s}


@pytest.mark.parametrize(
    "options", [{}, {"method": "sparse"}, {"method": "sparse", "verify": "sample"}]
)
def test_large_integers_lose_no_term(options):
    values, terms = factoring(6, 2**23 + 1)
    stored = scipy.sparse.diags_array(values, dtype=np.int64).tocsr()
    for source in (stored, jp.HostOracle(lambda v: [(v, int(values[v]))], 12)):
        result = jp.decompose(source, **options)
        assert (result.terms.to_dict(), result.cutoff) == (terms, 0)
    assert jp.verify(stored, terms)
    del terms[min(terms, key=lambda name: abs(terms[name]))]
    assert not jp.verify(stored, terms)


def test_the_exact_transform_of_integers_near_the_limit():
    terms = jp.decompose(np.diag([2**52 + 1] + 255 * [2**52])).terms.to_dict()
    assert (len(terms), terms["Z" * 8]) == (256, 2.0**-8)


def test_integers_that_the_precision_cannot_hold_are_refused():
    for source in (np.diag([2**60, 1]), jp.HostOracle(lambda v: [(v, 2**70 + v % 2)], 30)):
        with pytest.raises(jp.DecompositionError, match="as floats") as caught:
            jp.decompose(source)
        assert caught.value.result.status is jp.Status.IMPRECISE

    def oracle(large):
        return jp.RowOracle(lambda v, c: (v[None], (c + (v[0] & v[1]))[None]), 20, (large,))

    decode = jax.jit(lambda large: jp.decompose(oracle(large), max_terms=4))
    assert sorted(decode(2**21).terms.coeffs.real) == [-0.25, -0.25, 0.25, 2**21 + 0.25]
    assert decode(2**30).status is jp.Status.IMPRECISE
    assert len(jp.decompose(oracle(2**30)).terms) == 4


@pytest.mark.slow
def test_a_term_keeps_its_derivative_while_it_passes_through_zero():
    def energy(field, max_terms=4):
        def rule(v):
            return jnp.stack([v, ~v]), jnp.stack([1.0 - 2 * v[0], field + jnp.sqrt(field + 1) - 1])

        result, state = jp.decompose(jp.RowOracle(rule, 4), max_terms=max_terms), jnp.full(16, 0.25)
        return (state @ (result.terms @ state)).real, result

    slope = jax.jit(jax.grad(energy, has_aux=True), static_argnums=1)
    assert slope(0.0)[0] == pytest.approx(1.5)
    for field, max_terms, words in [(0.0, 1, "no room"), (-1.0, 4, "NaN or infinity")]:
        gradient, result = slope(field, max_terms)
        assert (np.isnan(gradient), result.status) == (True, jp.Status.NO_DERIVATIVE)
        assert words in result.message


@pytest.mark.slow
def test_terms_that_shrink_through_the_threshold_keep_their_gradient():
    strings = jp.PauliSum.random(None, 16, 40, n_slices=4)

    def norm(coeffs):
        result = jp.decompose(jp.PauliSum(strings.x, strings.z, coeffs).oracle(), max_terms=40)
        return result.terms.coeffs.real.sum(), result.ok

    slope = jax.jit(jax.grad(norm, has_aux=True))
    for seed in range(30):
        gradient, ok = slope(
            10 ** np.random.default_rng(seed).uniform(-8, 0, 40).astype(np.float32)
        )
        assert ok
        np.testing.assert_allclose(gradient, 1, atol=1e-4)
