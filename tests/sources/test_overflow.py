"""No integer wraps in an ordinary call, unless the rule names its type. Python's are the truth."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import truth

import jax_sparse_pauli as jp
from jax_sparse_pauli._sources.convert import unwrap
from jax_sparse_pauli._sources.program import Program
from jax_sparse_pauli._sources.tracing import trace_rules

N = 4
ROWS = np.array([[bool(k >> (N - 1 - j) & 1) for j in range(N)] for k in range(2**N)])
PLACES = 2 ** np.arange(N)[::-1]
BIG = 10**5 * PLACES
"""`x @ BIG` is 10^5 k in row k."""


def diagonal(value, *args):
    """The values of a function of a row's bits in all rows, as the solvers get them."""
    oracle = jp.RowOracle(lambda v, *a: (v[None], jnp.reshape(value(v, *a), 1)), N, args)
    source = trace_rules(oracle, None)
    with jax.enable_x64(source.x64):
        every = jax.jit(jax.vmap(lambda row: source.row(*source.args, row)[1][0]))
        return np.asarray(every(ROWS)).tolist()


def horner(k):
    return jax.lax.fori_loop(0, 4, lambda _, power: power * k, jnp.ones_like(k))


def until(k):
    start = 0, jnp.ones_like(k)
    return jax.lax.while_loop(lambda s: s[0] < 4, lambda s: (s[0] + 1, s[1] * k), start)[1]


FOURTH_POWERS = {
    "power": lambda k: k**4,
    "traced power": lambda k: k ** jnp.asarray(4),
    "squares": lambda k: jnp.square(jnp.square(k)),
    "product": lambda k: jnp.prod(jnp.full(4, k)),
    "running product": lambda k: jnp.cumprod(jnp.stack([k, -k, k, -k]))[-1],
    "dot": lambda k: jnp.stack([k * k, k]) @ jnp.stack([k * k, 0 * k]),
    "dot with floats": lambda k: jnp.stack([k**4, k]) @ np.array([1.0, 0.0]),
    "shift": lambda k: ((k >> 5) ** 4) << 20,
    "chosen": lambda k: jnp.where(k >= 0, k**4, k**9),
    "indexed": lambda k: jnp.zeros(3, k.dtype).at[1].set(k**4 - k).at[k % 1 + 1].add(k)[k % 1 + 1],
    "jit": jax.jit(lambda k: k**4),
    "for": horner,
    "while": until,
    "scan": lambda k: jax.lax.scan(lambda c, x: (c * x, c * x), k, jnp.full(3, k))[1][-1],
    "cond": lambda k: jax.lax.cond(k > 0, lambda: k**4, lambda: k),
}


@pytest.mark.parametrize("name", FOURTH_POWERS)
def test_an_integer_past_64_bits_ends_as_the_right_float(name):
    found = diagonal(lambda v: 1e-20 * FOURTH_POWERS[name](v @ BIG))
    np.testing.assert_allclose(found, [k**4 for k in range(2**N)], rtol=1e-14)


@pytest.mark.parametrize("name", ["power", "dot", "for", "while", "scan", "cond"])
@pytest.mark.parametrize("given", ["closure", "args", "inner jit"])
def test_a_jax_array_that_has_32_bits_by_default_does_not_wrap(name, given):
    weights, power = jnp.asarray(100 * PLACES), FOURTH_POWERS[name]
    if given == "args":
        found = diagonal(lambda v, w: power(v @ w), weights)
    else:
        value = lambda v: power(v @ weights)  # noqa: E731
        found = diagonal(jax.jit(value) if given == "inner jit" else value)
    assert found == [(100 * k) ** 4 for k in range(2**N)]


def test_32_bit_arrays_among_wider_integers():
    weights = jnp.asarray(BIG)
    squares = [int(row @ BIG**2) for row in ROWS]
    assert diagonal(lambda v: v.astype(int) @ weights**2) == squares
    assert diagonal(lambda v: jnp.sum(v * weights**2) % 1009) == [s % 1009 for s in squares]
    assert diagonal(lambda v, c: c * (v @ weights), -(2**31))[1] == -(2**31) * 10**5
    assert np.isnan(diagonal(lambda v, c: c * (v @ weights), 2**31)).all()


def test_a_rule_that_traces_only_in_32_bits_does_not_wrap():
    def square(v):
        return jax.lax.add(v @ BIG, jnp.int32(0)) ** 2

    assert diagonal(square) == [(10**5 * k) ** 2 for k in range(2**N)]


def test_an_entry_rule_follows_a_32_bit_row_rule_into_the_watch():
    def rule(v, scale):
        return v[None], (scale * jax.lax.add(v @ BIG, jnp.int32(0)) ** 2)[None]

    def entry(v, u, scale):
        return jax.lax.mul(scale, (v == u).all() * (v @ BIG.astype(np.float32)) ** 2)

    source = trace_rules(jp.RowOracle(rule, N, (np.float64(0.5),), entry=entry), None)
    with jax.enable_x64(source.x64):
        both = source.row(*source.args, ROWS[2])[1], source.entry(*source.args, ROWS[2], ROWS[2])
    np.testing.assert_allclose(both, [[2e10], [2e10]], rtol=1e-6)


def test_an_overflow_that_cancels_is_exact():
    found = diagonal(lambda v: ((v @ BIG) ** 4 + v @ BIG) - (v @ BIG) ** 4)
    assert found == [10**5 * k for k in range(2**N)]


@pytest.mark.parametrize(
    "use",
    [
        lambda big: big % 7,
        lambda big: big > 0,
        lambda big: jnp.minimum(big, 5),
        lambda big: big >> 40,
        lambda big: big.astype(bool),
        lambda big: jax.lax.fori_loop(0, 2, lambda _, value: value // 3, big),
    ],
)
def test_an_overflow_that_cannot_be_mended_is_refused(use):
    with pytest.raises(ValueError, match="An integer overflows in the rule"):
        jp.decompose(jp.DiagonalOracle(lambda x: use((x @ BIG) ** 4), N))


def mixed(number, kind):
    number = number.astype(kind) * kind(1103515245) + kind(12345)
    return (number ^ (number >> 7)) * kind(40503)


@pytest.mark.parametrize("kind", [np.uint8, np.uint32, np.int32, np.uint64])
def test_a_hash_in_a_named_type_wraps_as_in_numpy(kind):
    def digest(v):
        return mixed(v @ PLACES, kind if kind is not np.uint8 else np.uint32).astype(kind) % 101

    assert diagonal(digest) == digest(ROWS).tolist()


def test_a_named_hash_in_a_loop_keeps_wrapping():
    def digest(v):
        start = (v @ BIG).astype(np.int32)
        return jax.lax.fori_loop(0, 3, lambda turn, h: h * 1103515245 + turn, start) / 2

    expected = (ROWS @ BIG).astype(np.int32)
    for turn in range(3):
        expected = expected * 1103515245 + turn
    np.testing.assert_allclose(diagonal(digest), expected / 2, rtol=1e-6)


def test_a_hash_that_keeps_only_bits_wraps_in_any_type():
    weights = jnp.asarray(BIG)
    narrow = diagonal(lambda v: (mixed(v @ weights, np.int32) >> 16) & 255)
    assert narrow == ((mixed(ROWS @ BIG, np.int32) >> 16) & 255).tolist()
    wide = diagonal(lambda v: (mixed((v @ BIG) ** 3, np.int64) >> 40) & 255)
    assert wide == ((mixed((ROWS @ BIG) ** 3, np.int64) >> 40) & 255).tolist()


def test_a_rule_whose_integers_stay_small_runs_as_it_is():
    pairs, weights = np.array([[0, 1], [2, 3]]), np.array([10**8, 3])
    oracles = [
        jp.DiagonalOracle(lambda x: (weights @ (1 - 2 * (x[pairs].sum(axis=1) & 1))) ** 2, N),
        jp.PauliSum.from_dict({"XZ": 1}).oracle(),
    ]
    for oracle in oracles:
        assert isinstance(trace_rules(unwrap(oracle), None).row.func, Program)


def test_new_values_of_a_watched_rule_share_its_code():
    def structure(weights):
        source = trace_rules(unwrap(jp.DiagonalOracle(lambda x: (x @ weights) ** 4, N)), None)
        return jax.tree.structure(source)

    assert structure(BIG) == structure(1000 * BIG) != structure(PLACES)


def square_terms(weights):
    """Of (Σ w x)², where x = (1 - Z) / 2."""
    n, total = len(weights), sum(weights)
    terms = {"I" * n: (total**2 + sum(w * w for w in weights)) / 4}
    for i, w in enumerate(weights):
        terms[truth.label(n, {i: "Z"})] = -w * total / 2
        terms |= {truth.label(n, {i: "Z", j: "Z"}): w * weights[j] / 2 for j in range(i)}
    return terms


@pytest.mark.parametrize("array", [np.asarray, jnp.asarray])
def test_every_entry_point_gets_the_square_of_a_large_integer(array):
    weights, terms = array(BIG), square_terms(BIG.tolist())
    oracle = jp.RowOracle(lambda v: (v[None], (v @ weights)[None] ** 2), N)
    result = jp.decompose(oracle)
    assert (result.terms.to_dict(), result.cutoff) == (terms, 0)
    assert jp.verify(oracle, terms)
    assert jp.coefficients(oracle, list(terms)).tolist() == list(terms.values())
    assert jp.dense_coefficients(oracle)[0, 0] == terms["I" * N]
    stack = array(np.stack([PLACES, BIG]))
    members = jp.RowOracle(lambda v, w: (v[None], (v @ w)[None] ** 2), N, (stack,))
    for options in ({}, {"max_terms": 11, "method": "exact"}):
        assert jp.decompose_batch(members, **options)[1].terms.to_dict() == terms


def test_integer_values_past_64_bits_are_too_large_and_not_wrapped():
    cost = jp.DiagonalOracle(lambda x: (x[0] << 32) ** 2 + x[1], N)
    assert jp.decompose(cost, throw=False).status is jp.Status.IMPRECISE


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("update", "true"),
    [
        ("add", lambda k: 2 * 10**9 + 10**8 * k),
        ("subtract", lambda k: 2 * 10**9 + 10**8 * k),
        ("multiply", lambda k: 2 * 10**17 * k),
    ],
)
def test_an_update_of_a_default_jax_array_neither_wraps_nor_warns(update, true):
    table, sign = jnp.array([2 * 10**9, 0]), -1 if update == "subtract" else 1
    found = diagonal(lambda v: getattr(table.at[0], update)(sign * 10**8 * (v @ PLACES))[0])
    assert found == [true(k) for k in range(2**N)]


def test_leading_zeros_are_counted_in_the_users_own_width():
    found = diagonal(lambda v: 32 - jax.lax.clz(v @ PLACES))
    assert found == [k.bit_length() for k in range(2**N)]


@pytest.mark.parametrize("total", [jnp.sum, lambda words: jnp.cumsum(words)[-1]])
def test_a_total_of_unsigned_words_wraps_as_it_does_outside(total):
    keys = np.array([0x9E3779B1, 0x85EBCA6B, 0xC2B2AE35, 0xCC9E2D51], np.uint32)
    found = diagonal(lambda v: total(v.astype("uint32") * keys) >> 28)
    assert found == [sum(map(int, keys[row])) % 2**32 >> 28 for row in ROWS]


def test_a_total_of_bit_counts_costs_no_precision():
    found = diagonal(lambda v: 0.1 * jax.lax.population_count(v.astype("uint32")).sum())
    assert found == [0.1 * k.bit_count() for k in range(2**N)]
