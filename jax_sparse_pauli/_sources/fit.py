"""How a matrix whose side is not 2^n is put on qubits: padded with zeros, or site by site."""

import dataclasses
import functools
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Shaped

from .._algebra.arrays import Array, ceil_log2, namespace
from .._algebra.checks import check_count
from .._algebra.printing import count_of
from .levels import Sites

Levels = int | tuple[int, ...] | None
_MOST_QUBITS = 62
"""Row numbers of a stored matrix are 64-bit integers."""
_FOR_A_VECTOR = (
    " For the diagonal matrix of a vector, write"
    " decompose(scipy.sparse.diags_array(vector, dtype=None))."
)


@dataclasses.dataclass(frozen=True)
class Placement:
    """A matrix of `shape` on qubits. Without `sites`, any rows and columns it lacks are zero."""

    shape: tuple[int, ...]
    n_qubits: int
    sites: Sites | None = None

    @classmethod
    def of_sites(cls, sites: Sites) -> "Placement":
        return cls((sites.n_states,) * 2, sites.n_qubits, None if sites.is_plain else sites)

    @functools.cached_property
    def is_plain(self) -> bool:
        return self.sites is None and self.shape == (1 << self.n_qubits,) * 2

    @functools.cached_property
    def notice(self) -> str | None:
        """What a result has to say, if its terms are not those of the matrix as it was given."""
        if self.is_plain:
            return None
        if self.sites is None:
            (height, width), side = self.shape, 1 << self.n_qubits
            effect = ", which adds eigenvalues of 0" if height == width else ""
            return f"Padded with zeros from {height}x{width} to {side}x{side}{effect}"
        levels = self.sites.levels
        counts = ", ".join(map(str, levels if len({*levels}) > 1 else levels[:1]))
        return (
            f"Encoded {count_of(len(levels), 'site')} of {counts} levels on"
            f" {count_of(self.n_qubits, 'qubit')}, in {self.sites.encoding} code"
        )

    def given_row(self, row: int) -> int:
        """A row's number in the matrix as it was given, if that can have been stored."""
        if self.sites is None or self.n_qubits > _MOST_QUBITS:
            return row
        return int(self.sites.states(np.array([row]))[0])

    def filled(self, array: Shaped[Array, "... rows columns"]) -> Array:
        """Dense matrices as 2^n × 2^n ones, copied only if they have to change."""
        xp = namespace(array)
        if self.is_plain:
            return array
        if self.sites is None:
            spare = [(0, (1 << self.n_qubits) - side) for side in self.shape]
            return xp.pad(array, [(0, 0)] * (array.ndim - 2) + spare)
        states, blocks = (xp.asarray(part.astype(np.int32)) for part in self.sites.blocks())
        spread = xp.take(xp.take(array, states, axis=-2), states, axis=-1)
        together = xp.broadcast_to(blocks[:, None] == blocks[None], spread.shape)
        return xp.where(together, spread, xp.zeros((), array.dtype))

    def slice_places(self, offset: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows in which a slice holds a given entry, and that entry's row and column."""
        rows = np.arange(1 << self.n_qubits)
        if self.sites is None:
            rows = rows[(rows < self.shape[0]) & (rows ^ offset < self.shape[1])]
            return rows, rows, rows ^ offset
        states, blocks = self.sites.blocks()
        rows = rows[blocks == blocks[rows ^ offset]]
        return rows, states[rows], states[rows ^ offset]


class Fit(NamedTuple):
    """The arguments of the same names."""

    pad: bool = False
    levels: Levels = None
    encoding: str = "binary"

    @functools.lru_cache(maxsize=64)  # noqa: B019
    def place(self, shape: tuple[int, ...]) -> Placement:
        shape = _matrix_shape(shape)
        if self.levels is not None:
            placement = Placement.of_sites(Sites(_levels_for(shape, self.levels), self.encoding))
        else:
            placement = Placement(shape, max(ceil_log2(max(shape)), 1))
            if self.encoding != "binary":
                raise ValueError(
                    f'encoding="{self.encoding}" says how to write the levels of a site, so it'
                    " needs levels= with the number of states of each site."
                )
            if not (placement.is_plain or self.pad):
                raise _odd_shape(shape, 1 << placement.n_qubits)
        if placement.n_qubits > _MOST_QUBITS:
            raise ValueError(f"A stored matrix of shape {shape} is past the limit of 2^62 rows.")
        return placement

    def require_qubits(self, oracle: Any) -> None:
        if self.levels is not None or self.encoding != "binary":
            raise ValueError(
                f"levels= and encoding= are for stored matrices, but a {type(oracle).__name__} acts"
                " on qubits already. Leave them out."
            )


def check_levels(levels: Any) -> Levels:
    if levels is None:
        return None
    if not isinstance(levels, Iterable) or getattr(levels, "ndim", None) == 0:
        return check_count(levels, "levels", minimum=2)
    if isinstance(levels, str | bytes | set | frozenset | dict):
        raise TypeError(f"levels must be an integer or a list of them, but is {levels!r}.")
    counts = tuple(check_count(count, "Each number of levels") for count in levels)
    if max(counts, default=1) < 2:
        raise ValueError(f"levels={list(counts)} needs a site with at least 2 states.")
    return counts


def _matrix_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    shape = tuple(map(int, shape))
    if 0 in shape:
        raise ValueError(f"The matrix is empty: its shape is {shape}.")
    if len(shape) != 2:
        hints = {1: _FOR_A_VECTOR, 3: " For a stack of matrices use decompose_batch."}
        raise ValueError(
            f"The matrix must have two dimensions, but its shape is {shape}."
            + hints.get(len(shape), "")
        )
    return shape


def _levels_for(shape: tuple[int, ...], levels: int | tuple[int, ...]) -> tuple[int, ...]:
    if isinstance(levels, int):
        counts = (levels,) * max(round(math.log(shape[0], levels)), 1)
        need = f"levels={levels} needs a square matrix whose side is a power of {levels}"
    else:
        counts = levels
        need = f"levels={list(levels)} needs a square matrix whose side is their product"
    if shape != (math.prod(counts),) * 2:
        raise ValueError(
            f"{need}, but the shape is {shape}. List the number of states of each site, in the"
            " order of the Kronecker factors."
        )
    return counts


def _odd_shape(shape: tuple[int, ...], size: int) -> ValueError:
    cause = (
        "The matrix must be square with a side that is a power of two, at least 2, but its shape is"
        f" {shape}."
    )
    padding, side = f"Pass pad=True to pad it with zeros to {(size, size)}", shape[0]
    if side != shape[1] or side == 1:
        return ValueError(f"{cause} {padding}.")
    roots = [(round(side ** (1 / power)), power) for power in range(side.bit_length(), 1, -1)]
    examples = [f"{root} for {power} sites" for root, power in roots if root**power == side]
    example = examples[0] if examples else f"{side} for one site or a list for several"
    return ValueError(
        f"{cause} For a Hamiltonian, give the number of states of each site, such as"
        f" levels={example}. That keeps the ends of its spectrum, and local terms stay local."
        f" {padding} only if added eigenvalues of 0 do no harm."
    )
