"""Reference answers for sites of several levels, which the package had no part in making."""

import collections
import functools
import itertools

import numpy as np
import scipy.sparse
import truth

ENCODINGS = {"binary": [0, 1, 2, 3, 4, 5, 6, 7], "gray": [0, 1, 3, 2, 6, 7, 5, 4]}
_RAISE = np.diag([2**0.5] * 2, 1)
SPIN_ONE = [(_RAISE + _RAISE.T) / 2, (_RAISE - _RAISE.T) / 2j, np.diag([1.0, 0, -1])]


def width(count):
    return (count - 1).bit_length()


def on_qubits(matrix, encoding="binary"):
    """One site's matrix on its codes, with its last diagonal entry on the unused ones."""
    codes = ENCODINGS[encoding][: len(matrix)]
    encoded = matrix[-1, -1] * np.eye(2 ** width(len(matrix)), dtype=complex)
    encoded[np.ix_(codes, codes)] = matrix
    return encoded


def codes_of(levels, encoding):
    """The row on qubits of each state of the sites."""
    digits = np.array(ENCODINGS[encoding])[np.indices(levels).reshape(len(levels), -1)]
    return np.ravel_multi_index(digits, [2 ** width(count) for count in levels])


def chain_terms(n_sites, bond, field=None, encoding="binary"):
    """An open chain with the products in `bond` on each pair, and `field` on each site."""

    def terms_of(*factors):
        parts = [truth.by_traces(on_qubits(factor, encoding)).items() for factor in factors]
        for choice in itertools.product(*parts):
            labels, values = zip(*choice, strict=True)
            yield "".join(labels), np.prod(values)

    step, terms = width(len(bond[0][0])), collections.defaultdict(complex)
    for factors in [*bond, *([] if field is None else [(field,)])]:
        places = range(n_sites - len(factors) + 1)
        for (label, value), site in itertools.product(terms_of(*factors), places):
            terms[("I" * step * site + label).ljust(step * n_sites, "I")] += value
    return {label: value for label, value in terms.items() if abs(value) > 1e-12}


def spin_one_chain(n_sites):
    bond = sum(np.kron(spin, spin) for spin in SPIN_ONE).real
    eye = scipy.sparse.eye_array
    factors = [(eye(3**site), bond, eye(3 ** (n_sites - site - 2))) for site in range(n_sites - 1)]
    kron = functools.partial(scipy.sparse.kron, format="csr")
    return sum(functools.reduce(kron, some) for some in factors)


def bose_hubbard(n_max, hopping, repulsion):
    """The `bond` and `field` of `chain_terms`."""
    lower, number = np.diag(np.sqrt(np.arange(1, n_max + 1)), 1), np.arange(n_max + 1)
    bond = [(-hopping * lower, lower.T), (-hopping * lower.T, lower)]
    return bond, np.diag(repulsion / 2 * number * (number - 1))


def netket_spin_one(nk, n_sites, encoding="binary"):
    """An open Heisenberg chain as a NetKet operator, and its terms."""
    bonds = [spin_one_chain(2).toarray()] * (n_sites - 1)
    pairs = [[site, site + 1] for site in range(n_sites - 1)]
    operator = nk.operator.LocalOperatorNumba(nk.hilbert.Spin(1, n_sites), bonds, pairs)
    return operator, chain_terms(n_sites, [(spin, spin) for spin in SPIN_ONE], None, encoding)


def netket_bose_hubbard(nk, n_sites, encoding, n_max=3):
    """An open Bose-Hubbard chain as a NetKet operator, and its terms."""
    hilbert, chain = nk.hilbert.Fock(n_max, n_sites), nk.graph.Chain(n_sites, pbc=False)
    operator = nk.operator.BoseHubbard(hilbert, chain, U=4.0, J=1.0)
    return operator, chain_terms(n_sites, *bose_hubbard(n_max, 1.0, 4.0), encoding)
