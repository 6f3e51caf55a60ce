"""Sites of any number of levels, each written on ⌈log2 levels⌉ qubits.

A code that no level uses stands for the site's top level, frozen: its rows keep the entries that
leave the site alone. So the used codes hold the operator, every other block is a compression of it,
and local terms stay local.
"""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Shaped

from .._algebra.arrays import ceil_log2

ENCODINGS = ("binary", "gray")
Numbers = Shaped[np.ndarray, "_"]


@dataclasses.dataclass(frozen=True)
class Sites:
    """A *state* is a row number of the matrix, and a *code* one of its form on qubits.

    In both, site 0 is the most significant.
    """

    levels: tuple[int, ...]
    encoding: str

    @property
    def widths(self) -> list[int]:
        return list(map(ceil_log2, self.levels))

    @property
    def n_qubits(self) -> int:
        return sum(self.widths)

    @property
    def n_states(self) -> int:
        return math.prod(self.levels)

    @property
    def is_plain(self) -> bool:
        """Whether every state is its own code."""
        reordered = self.encoding == "gray" and max(self.levels) > 2
        return self.n_states == 1 << self.n_qubits and not reordered

    def code_of(self, level: Any) -> Any:
        """On one site."""
        return level ^ (level >> 1) if self.encoding == "gray" else level

    def level_of(self, code: Any) -> Any:
        """On one site. An unused code gives a level past the top."""
        if self.encoding == "gray":
            for doubling in range(ceil_log2(max(self.widths))):
                code = code ^ (code >> (1 << doubling))
        return code

    def _fields(self) -> Iterator[tuple[int, int, int]]:
        """For each site its number of levels, the place of its lowest bit, and its largest code."""
        shift = self.n_qubits
        for count, width in zip(self.levels, self.widths, strict=True):
            shift -= width
            yield count, shift, (1 << width) - 1

    def codes(self, states: Numbers) -> Numbers:
        if self.n_states < len(states):
            return self.codes(np.arange(self.n_states))[states]
        states, codes = states.astype(np.int64), np.zeros(len(states), np.int64)
        for count, shift, _ in reversed([*self._fields()]):
            states, level = np.divmod(states, count)
            codes |= self.code_of(level) << shift
        return codes

    def states(self, codes: Numbers) -> Numbers:
        """The state that each code stands for."""
        states = np.zeros_like(codes)
        for count, shift, ones in self._fields():
            states = states * count + np.minimum(self.level_of((codes >> shift) & ones), count - 1)
        return states

    def stand_ins(self, codes: Numbers) -> tuple[Numbers, Numbers]:
        """The used code that each stands for, and a mask of the qubits of its frozen sites."""
        frozen, top = np.zeros_like(codes), 0
        for count, shift, ones in self._fields():
            if count <= ones:
                unused = self.level_of((codes >> shift) & ones) >= count
                frozen |= np.where(unused, ones << shift, 0)
                top |= self.code_of(count - 1) << shift
        return (codes & ~frozen) | (top & frozen), frozen

    def blocks(self) -> tuple[Numbers, Numbers]:
        """For every code its state, and a number that it shares with the codes of its block."""
        codes = np.arange(1 << self.n_qubits)
        # An unused code is never 0, so this also tells which sites are frozen.
        return self.states(codes), codes & self.stand_ins(codes)[1]
