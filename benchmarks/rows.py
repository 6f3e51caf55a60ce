"""The rows that real Hamiltonians need, with k not given, over several keys."""

import functools
from typing import Any

import models
import numpy as np
import truth

import jax_sparse_pauli as jp

from . import peers
from .measure import FIGURES, figures, megabytes, print_table, race


def count(oracle: jp.RowOracle, terms: peers.Terms, repeats: int, **options: Any) -> None:
    ours = peers.ours(oracle, terms, **options)
    race(ours, repeats=repeats)
    largest = np.unique(models.arrays(terms)[0], axis=0, return_counts=True)[1].max()
    most = max(rows for rows, _ in ours.queries)
    extra = [len(ours.queries), f"{most:,}", f"{most / (oracle.n_qubits + 1) / largest:.2f}"]
    print_table(
        [*FIGURES, "keys", "most rows", "most / (n+1) p_max", "process peak MiB"],
        [[*figures(ours), *extra, f"{megabytes('VmHWM'):.0f}"]],
    )


def molecule(name: str) -> None:
    terms = truth.molecule(name)
    count(models.plain_oracle(terms), terms, repeats=4)


def chain(n_qubits: int) -> None:
    bonds = models.grid_bonds(1, n_qubits)
    rule, entry = models.xxz_rules(n_qubits, bonds)
    oracle = jp.RowOracle(rule, n_qubits, (1.0, 1.0), entry=entry)
    count(oracle, models.xxz_terms(n_qubits, bonds), repeats=1)


MOLECULES = ["h2_sto3g", "lih_sto3g", "h2o_sto3g", "n2_sto3g", "h2o_631g"]
JOBS = {
    **{name: functools.partial(molecule, name) for name in MOLECULES},
    "xxz-chain-500": functools.partial(chain, 500),
}
