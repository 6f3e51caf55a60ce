"""Time and memory at ten times n, k and the largest slice, beside the floor."""

import functools

import models

from . import peers
from .measure import FIGURES, figures, print_table, race, seconds


def grow(n_qubits: int, n_terms: int, n_slices: int) -> None:
    terms = models.random_terms(0, n_qubits, n_terms, n_slices)
    oracle = models.plain_oracle(terms)
    ours = peers.ours(oracle, terms, max_terms=n_terms)
    race(ours, repeats=3)
    print_table([*FIGURES, "floor"], [[*figures(ours), seconds(peers.floor(oracle, ours.rows))]])


SIZES = [
    *((n, 60, 30) for n in (30, 300, 3000)),
    *((30, k, k // 2) for k in (600, 6000, 60000)),
    *((30, p, 1) for p in (60, 600, 6000)),
]
JOBS = {f"n={n},k={k},slices={s}": functools.partial(grow, n, k, s) for n, k, s in SIZES}
