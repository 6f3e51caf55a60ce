"""`PauliSum.truncate`, against sorting a dict."""

import collections
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jax_sparse_pauli as jp

GOALS = [(0.3, None), (1e-3, None), (None, 4), (None, 99), (0.01, 5), (0.5, 30)]


def with_repeats(seed, batch=()):
    generator = np.random.default_rng(seed)
    x, z = generator.integers(2, size=(2, *batch, 40, 3)).astype(bool)
    coeffs = generator.normal(size=(*batch, 40, 2)).view(complex)[..., 0]
    return jp.PauliSum(x, z, coeffs * 10 ** generator.uniform(-4, 0, coeffs.shape))


def expected(terms, rtol, largest):
    totals = collections.defaultdict(complex)
    for label, value in zip(terms.labels(), terms.coeffs, strict=True):
        totals[label] += value
    order = sorted(totals, key=lambda label: -abs(totals[label]))
    errors = [math.hypot(*(abs(totals[s]) for s in order[k:])) for k in range(len(order) + 1)]
    count = sum(error > (rtol or 0) * errors[0] for error in errors)
    return {s: value for s, value in totals.items() if s in order[:count][:largest]}


def check(found, wanted, rel=1e-12):
    assert list(found.to_dict()) == list(wanted)
    assert found.to_dict() == pytest.approx(wanted, rel=rel)


@pytest.mark.parametrize(("rtol", "largest"), GOALS)
def test_the_cut_is_the_best_and_keeps_the_order(rtol, largest):
    for terms in map(with_repeats, range(5)):
        found = terms.truncate(rtol, largest)
        check(found, wanted := expected(terms, rtol, largest))
        assert len(found) == len(wanted) and isinstance(found.coeffs, np.ndarray)
    batch = with_repeats(5, (2, 2))
    for index in np.ndindex(2, 2):
        check(batch.truncate(rtol, largest)[index], expected(batch[index], rtol, largest))


@pytest.mark.parametrize(("rtol", "largest"), [(0.05, None), (0.01, 5)])
def test_a_traced_batch(rtol, largest):
    batch = with_repeats(6, (3,))
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        found = jax.jit(jax.vmap(lambda terms: terms.truncate(rtol, largest)))(batch)
    assert found.coeffs.shape == (3, largest or 40)
    for member in range(3):
        check(found[member], expected(batch[member], rtol, largest), rel=1e-5)


def test_the_derivative_reaches_every_repeat_of_a_kept_string():
    strings = jp.PauliSum.from_dict({"X": 1, "Y": 1, "Z": 1})[np.array([0, 1, 0, 2])]

    def total(coeffs):
        return jp.PauliSum(strings.x, strings.z, coeffs).truncate(largest=1).coeffs.sum()

    assert jax.grad(total)(jnp.array([2.0, 3, 2, 1])).tolist() == [1, 0, 1, 0]
    assert np.isnan(jax.jit(total)(jnp.array([2.0, 3, 2, np.nan])))


@pytest.mark.parametrize("size", [1e-320, 1, 1.5e308])
def test_ties_and_extreme_sizes(size):
    terms = jp.PauliSum.from_dict(dict.fromkeys("ZYXI", size))
    assert terms.truncate(rtol=0.6).labels() == ["Z", "Y", "X"]
    assert terms.truncate(largest=2).labels() == ["Z", "Y"]
    assert len(terms[:0].truncate(0.1, 2)) == len((terms - terms)[::4].truncate(0.1)) == 0


def test_bad_input():
    terms = jp.PauliSum.from_dict({"X": 1})
    with pytest.raises(TypeError, match=r"needs rtol.*simplify"):
        terms.truncate()
    for arguments in {"rtol": 0}, {"rtol": 1}, {"largest": 0}:
        with pytest.raises(ValueError, match=next(iter(arguments))):
            terms.truncate(**arguments)
    with pytest.raises(ValueError, match="NaN"):
        (terms * np.nan).truncate(largest=1)
