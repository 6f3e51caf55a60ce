"""Reference answers and matrices that the package had no part in making."""

import functools
import gzip
import itertools
import json
from pathlib import Path

import numpy as np
import scipy.sparse

PAULIS = {
    "I": np.eye(2),
    "X": np.array([[0.0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1.0, -1]),
}


def kron(label):
    return functools.reduce(np.kron, [PAULIS[letter] for letter in label])


def dense(terms):
    return sum(value * kron(label) for label, value in terms.items())


def sparse(terms):
    def product(label):
        factors = [scipy.sparse.csr_array(PAULIS[letter]) for letter in label]
        return functools.reduce(functools.partial(scipy.sparse.kron, format="csr"), factors)

    return sum(value * product(label) for label, value in terms.items()).tocsr()


def by_traces(matrix):
    """tr(P M) / 2^n for every string."""
    size = len(matrix)
    labels = map("".join, itertools.product("IXYZ", repeat=size.bit_length() - 1))
    terms = {label: np.sum(kron(label).T * matrix) / size for label in labels}
    return {label: value for label, value in terms.items() if abs(value) > 1e-13}


def molecule(name):
    path = Path(__file__).parent / "data" / f"{name}.json.gz"
    return json.loads(gzip.decompress(path.read_bytes()))["terms"]


def label(n_qubits, letters):
    """The label with `letters`, a dict from qubit to letter, and I elsewhere."""
    return "".join(letters.get(qubit, "I") for qubit in range(n_qubits))


def assert_same_terms(found, expected, rtol=1e-11):
    found = found if isinstance(found, dict) else found.to_dict()
    assert found.keys() == expected.keys()
    largest = max(map(abs, expected.values()), default=0)
    for name, value in expected.items():
        assert abs(found[name] - value) <= rtol * largest, name
