"""NetKet chains whose sites have more than two levels, in both encodings."""

import itertools

import sites

from . import peers
from .measure import figures, print_table, race

CHAINS = [
    *(("spin-1 Heisenberg", sites.netket_spin_one, n_sites) for n_sites in (10, 20, 40)),
    ("Bose-Hubbard, n_max=3", sites.netket_bose_hubbard, 16),
]


def chains() -> None:
    import netket

    rows = []
    for (name, model, n_sites), encoding in itertools.product(CHAINS, sites.ENCODINGS):
        operator, terms = model(netket, n_sites, encoding)
        ours = peers.ours(operator, terms, encoding=encoding)
        race(ours, repeats=3)
        warm, _, asked, _ = figures(ours)
        n_qubits = len(next(iter(terms)))
        rows.append([name, n_sites, encoding, n_qubits, f"{len(terms):,}", asked, warm])
    print_table(["chain", "sites", "encoding", "qubits", "terms", "rows", "warm"], rows)


JOBS = {"chains": chains}
