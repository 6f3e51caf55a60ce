"""Between the states of a NetKet Hilbert space, which list a value for each site, and qubits."""

from typing import Any

import numpy as np
from jaxtyping import Bool, Real, UInt32

from .._algebra import bits
from .._algebra.arrays import Array
from .fit import Fit
from .levels import Sites

_MOST_LEVELS = 2**16
"""A Fock space without `n_max` claims as many levels as an integer has values."""


class Space:
    def __init__(self, hilbert: Any, fit: Fit) -> None:
        self.sites, self._name = _sites_of(hilbert, fit), str(hilbert)
        self._tops, self._widths = np.array(self.sites.levels) - 1, np.array(self.sites.widths)
        self._ends = self._widths.cumsum()
        local = [np.asarray(hilbert.states_at_index(site)) for site in range(hilbert.size)]
        self._values = np.unique(np.concatenate(local))
        if ((narrow := self._values.astype(np.int8)) == self._values).all():
            self._values = narrow
        self._value_of = np.zeros((len(local), max(self.sites.levels)), self._values.dtype)
        self._code_of = np.full((len(local), len(self._values)), -1)
        for site, values in enumerate(local):
            self._value_of[site, : len(values)] = values
            codes = self.sites.code_of(np.arange(len(values)))
            self._code_of[site, self._values.searchsorted(values)] = codes

    def states(self, rows: Array) -> tuple[Real[np.ndarray, "rows sites"], np.ndarray]:
        """The state that each packed row stands for, and which of its sites are frozen."""
        qubits = bits.unpack(rows, self._ends[-1].item())
        codes = np.zeros((len(rows), len(self._ends)), np.int32)
        for place in range(self._widths.max()):
            bit = qubits.take(self._ends - 1 - place, axis=1) & (place < self._widths)
            codes |= bit.astype(np.int32) << place
        levels = self.sites.level_of(codes)
        states = self._value_of[np.arange(len(self._ends)), np.minimum(levels, self._tops)]
        return states, levels > self._tops

    def moves(
        self, states: Array, frozen: Array, first: Array, connected: Array
    ) -> tuple[UInt32[Array, "entries words"], Bool[Array, "entries"]]:
        """The X parts from `states[first]` to `connected`, and which leave frozen sites alone."""
        changed = np.flatnonzero(states.take(first, axis=0) != connected)
        entry, site = np.divmod(changed, len(self._ends))
        row = first[entry]
        flips = self._codes(site, states[row, site]) ^ self._codes(site, connected[entry, site])
        x, kept = np.zeros((len(first), self._ends[-1]), bool), np.ones(len(first), bool)
        for place in range(self._widths.max()):
            flipped = ((flips >> place) & 1).astype(bool)
            x[entry[flipped], self._ends[site[flipped]] - 1 - place] = True
        kept[entry[frozen[row, site]]] = False
        return bits.pack(x), kept

    def _codes(self, sites: Array, values: Array) -> Array:
        places = np.minimum(self._values.searchsorted(values), len(self._values) - 1)
        codes = self._code_of[sites, places]
        if ((codes < 0) | (self._values[places] != values)).any():
            raise ValueError(
                f"The operator connects to a state outside its Hilbert space, {self._name}, so it"
                " has no matrix there. Check its get_conn_padded."
            )
        return codes


def _sites_of(hilbert: Any, fit: Fit) -> Sites:
    sites = Sites(tuple(map(int, hilbert.shape)), fit.encoding)
    if _is_constrained(hilbert):
        raise ValueError(
            f"{hilbert} is constrained, so its basis is not the product of its sites. Build the"
            " operator on the space without total_sz, n_fermions, n_particles or any other"
            " constraint."
        )
    if not 2 <= max(sites.levels) <= _MOST_LEVELS:
        raise ValueError(
            f"The largest site of {hilbert} has {max(sites.levels):,} local states, but must have"
            f" from 2 to {_MOST_LEVELS:,}. Give a Fock space an n_max in that range."
        )
    given = (fit.levels,) * hilbert.size if isinstance(fit.levels, int) else fit.levels
    if given not in (None, sites.levels):
        raise ValueError(f"levels= contradicts the operator's space, {hilbert}. Leave it out.")
    if fit.pad and sites.n_states != 1 << sites.n_qubits:
        raise ValueError(
            f"An operator on {hilbert} is encoded site by site, so it needs no pad=True. To pad it"
            " with zeros instead, pass operator.to_sparse()."
        )
    return sites


def _is_constrained(hilbert: Any) -> bool:
    # A product of spaces calls itself constrained only if all of its factors are.
    if hasattr(hilbert, "subspaces"):
        return any(map(_is_constrained, hilbert.subspaces))
    if hasattr(hilbert, "physical"):
        return _is_constrained(hilbert.physical)
    return bool(hilbert.constrained)
