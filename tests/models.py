"""Row rules as users write them, with their terms in closed form. The benchmarks share them."""

import collections
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import truth

import jax_sparse_pauli as jp


def arrays(terms):
    """X parts, Z parts and the entries in row 0, from a dict of labels."""
    letters = np.array([list(label) for label in terms])
    x, z = np.isin(letters, ["X", "Y"]), np.isin(letters, ["Z", "Y"])
    first = np.array(list(terms.values())) * np.array([1, -1j, -1, 1j])[(x & z).sum(axis=1) % 4]
    return x, z, first if first.imag.any() else first.real.copy()


def plain_rule(row, x, z, first):
    """One entry for each term."""
    return x ^ row, first * (1 - 2 * (jnp.sum(z & row, axis=1, dtype=jnp.int32) & 1))


def plain_oracle(terms, dtype=None):
    x, z, first = arrays(terms)
    return jp.RowOracle(plain_rule, x.shape[1], (x, z, first.astype(dtype or first.dtype)))


class Python:
    """The rows of a dict of terms in Python integers, which counts its queries."""

    def __init__(self, terms):
        x, z, first = arrays(terms)
        self.n_qubits, self.rows, self.entries, self.slices = x.shape[1], 0, 0, {}
        for *parts, value in zip(x, z, first.tolist(), strict=True):
            part, signs = (int("".join(map(str, p.astype(int))), 2) for p in parts)
            self.slices.setdefault(part, []).append((signs, value))

    def value(self, row, part):
        terms = self.slices.get(part, [])
        return sum(-value if (row & signs).bit_count() & 1 else value for signs, value in terms)

    def row(self, row):
        self.rows += 1
        return [(row ^ part, self.value(row, part)) for part in self.slices]

    def entry(self, row, column):
        self.entries += 1
        return self.value(row, row ^ column)

    def oracle(self):
        return jp.HostOracle(self.row, self.n_qubits)


def random_terms(seed, n_qubits, n_terms, n_slices=None):
    return jp.PauliSum.random(
        np.array([0, seed], np.uint32), n_qubits, n_terms, n_slices=n_slices
    ).to_dict()


def with_magnitudes(terms, magnitudes):
    pairs = zip(terms.items(), magnitudes, strict=True)
    return {label: value / abs(value) * size for (label, value), size in pairs}


def projector(n_qubits, qubits, flipped):
    """|0...0><0...0| on `qubits`, times X on the qubit `flipped`."""
    count = 2 ** len(qubits)
    subsets = [[q for j, q in enumerate(qubits) if mask >> j & 1] for mask in range(count)]
    return {
        truth.label(n_qubits, dict.fromkeys(s, "Z") | {flipped: "X"}): 1 / count for s in subsets
    }


def grid_bonds(height, width):
    sites = np.arange(height * width).reshape(height, width)
    across = np.stack([sites[:, :-1].ravel(), sites[:, 1:].ravel()], axis=1)
    return np.concatenate([across, np.stack([sites[:-1].ravel(), sites[1:].ravel()], axis=1)])


def xxz_terms(n_qubits, bonds, coupling=1.0, anisotropy=1.0):
    strengths = {"X": coupling, "Y": coupling, "Z": anisotropy}
    return {
        truth.label(n_qubits, {i: letter, j: letter}): strength
        for i, j in bonds.tolist()
        for letter, strength in strengths.items()
    }


def xxz_rules(n_qubits, bonds):
    """A row rule that lists the flippable bonds first and pads with the row, and an entry rule."""
    left, right = bonds.T.astype(np.int32)
    flips = np.zeros((len(bonds), n_qubits), bool)
    np.put_along_axis(flips, bonds, True, axis=1)

    def rule(row, coupling, anisotropy):
        opposed = row[left] != row[right]
        place = jnp.where(opposed, jnp.cumsum(opposed) - 1, len(bonds))
        listed = jnp.zeros(len(bonds), int).at[place].set(jnp.arange(len(bonds)), mode="drop")
        used = jnp.arange(len(bonds)) < opposed.sum()
        columns = row ^ (jnp.asarray(flips)[listed] & used[:, None])
        diagonal = anisotropy * (len(bonds) - 2 * opposed.sum())
        return jnp.vstack([columns, row]), jnp.append(2 * coupling * used, diagonal)

    def entry(row, column, coupling, anisotropy):
        opposed, changed = row[left] != row[right], row ^ column
        hops = (changed.sum() == 2) & (opposed & changed[left] & changed[right]).any()
        diagonal = anisotropy * (len(bonds) - 2 * opposed.sum())
        return jnp.where(changed.any(), 2 * coupling * hops, diagonal)

    return rule, entry


def noisy_rule(row, x, members, z, first, sigma):
    """One entry for each slice, plus Gaussian noise that is a fixed function of the row."""
    values = jax.ops.segment_sum(plain_rule(row, z, z, first)[1], members, len(x))
    number = jnp.sum(row.astype(jnp.uint32) << jnp.arange(len(row), dtype=jnp.uint32) % 32)
    key = jax.random.fold_in(jax.random.key(7), number.astype(jnp.uint32))
    return x ^ row, values + sigma * jax.random.normal(key, values.shape, values.dtype)


def noisy_oracle(terms, sigma):
    """The noise adds sigma * sqrt(slices) to the 2-norm of the coefficients."""
    x, z, first = arrays(terms)
    parts, members = np.unique(x, axis=0, return_inverse=True)
    return jp.RowOracle(noisy_rule, x.shape[1], (parts, members, z, first, np.float64(sigma)))


def meets_guarantee(found, terms, atol):
    """Whether `found` is what `atol` promises of the true `terms`."""
    return all(label in found for label, value in terms.items() if abs(value) >= 2 * atol) and all(
        abs(terms.get(label, 0)) >= atol / 2 and abs(value - terms[label]) <= atol / 2
        for label, value in found.items()
    )


def pair_couplings(n_qubits, power):
    """1 / distance^power for each pair of a chain, as an upper triangle."""
    distance = abs(np.subtract.outer(np.arange(n_qubits), np.arange(n_qubits)))
    return np.triu(np.maximum(distance, 1) ** -float(power), 1)


def pair_oracle(couplings):
    """Σ J_ij Z_i Z_j, computed by NumPy in the precision of the couplings."""
    n_qubits = len(couplings)

    def rule(rows):
        octets = np.frombuffer(b"".join(row.to_bytes(32, "big") for row in rows), np.uint8)
        ones = np.unpackbits(octets.reshape(-1, 32), axis=1)[:, -n_qubits:]
        spins = 1 - 2 * ones.astype(couplings.dtype)
        return [[pair] for pair in zip(rows, (spins @ couplings * spins).sum(axis=1), strict=True)]

    return jp.HostOracle(rule, n_qubits, batched=True)


def pair_terms(couplings):
    pairs = zip(*np.nonzero(couplings), strict=True)
    return {truth.label(len(couplings), {i: "Z", j: "Z"}): couplings[i, j] for i, j in pairs}


def largest_error(terms, expected):
    found = terms.to_dict()
    return max(abs(found.get(key, 0) - expected.get(key, 0)) for key in {*found, *expected})


def xxz_flips(n_qubits, bonds, coupling=1.0, anisotropy=1.0, moving=False):
    """With `moving`, a bond that cannot flip names no sites."""
    left, right = bonds.T.astype(np.int32)
    sites = np.vstack([bonds, [-1, -1]]).astype(np.int32)

    def rule(row, coupling, anisotropy):
        opposed = row[left] != row[right]
        values = jnp.append(2 * coupling * opposed, anisotropy * jnp.sum(1 - 2 * opposed))
        return jnp.where(values[:, None] != 0, sites, -1) if moving else sites, values

    return jp.RowOracle(rule, n_qubits, (coupling, anisotropy), flips=True)


def random_sets(seed, n_qubits, count, size):
    """Distinct sets of qubits, as the rows of an array."""
    generator, sets = np.random.default_rng(seed), set()
    while len(sets) < count:
        sets.add(tuple(sorted(generator.choice(n_qubits, size, replace=False).tolist())))
    return np.array(sorted(sets))


def parity_cost(x, *groups):
    """Σ weight × the product of Z on a set, for pairs of sets of one size and their weights."""
    return sum(weights @ (1 - 2 * (x[sets].sum(axis=1) & 1)) for sets, weights in groups)


def parity_terms(n_qubits, *groups):
    return {
        truth.label(n_qubits, dict.fromkeys(qubits, "Z")): weight
        for sets, weights in groups
        for qubits, weight in zip(sets.tolist(), weights.tolist(), strict=True)
    }


def random_clauses(seed, n_variables, count):
    """Three variables for each clause, and the values at which all three of its literals fail."""
    failing = np.random.default_rng(seed).integers(2, size=(count, 3))
    return random_sets(seed, n_variables, count, 3), failing


def clause_terms(n_variables, variables, failing):
    """Of the number of broken clauses: each is a product of three projectors (1 ± Z) / 2."""
    terms = collections.Counter()
    for qubits, signs in zip(variables, 1 - 2 * failing, strict=True):
        for chosen in map(np.array, itertools.product([False, True], repeat=3)):
            label = truth.label(n_variables, dict.fromkeys(qubits[chosen].tolist(), "Z"))
            terms[label] += signs[chosen].prod() / 8
    return {label: value for label, value in terms.items() if value}
