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


def lattice(height: int, width: int, with_entry: bool, repeats: int) -> None:
    n_qubits, bonds = height * width, models.grid_bonds(height, width)
    rule, entry = models.xxz_rules(n_qubits, bonds)
    oracle = jp.RowOracle(rule, n_qubits, (1.0, 1.0), entry=entry if with_entry else None)
    count(oracle, models.xxz_terms(n_qubits, bonds), repeats)


MOLECULES = ["h2_sto3g", "lih_sto3g", "h2o_sto3g", "n2_sto3g", "h2o_631g"]
JOBS = {
    **{name: functools.partial(molecule, name) for name in MOLECULES},
    "xxz-10x10": functools.partial(lattice, 10, 10, False, 4),
    "xxz-chain-500": functools.partial(lattice, 1, 500, True, 2),
}
