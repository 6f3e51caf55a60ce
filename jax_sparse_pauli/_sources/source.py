"""The protocol through which every decoder sees a matrix.

A source in host memory answers in NumPy. Any other is a pytree whose methods are pure JAX.
"""

import abc
import math
from typing import NamedTuple, Protocol

import numpy as np
from jax.sharding import Mesh
from jaxtyping import Bool, Complex, Inexact, Int, Num, Shaped, UInt32

from .._algebra.arrays import Array, Count, Real, namespace
from .._algebra.sites import to_words
from .fit import Placement

BYTES_PER_ROW = 64
"""The working memory of a pass over a whole slice or vector, for each of its 2^n elements."""


class NonFiniteError(ValueError):
    """The matrix holds NaN or infinity."""


def row_name(row: int) -> str:
    """Python refuses to print very long decimals."""
    return f"{row}" if row.bit_length() <= 4096 else f"{row:#x}"


def non_finite(value: complex | Array, row: int, transposed: bool) -> NonFiniteError:
    return NonFiniteError(
        f"The matrix has a non-finite value ({'NaN' if np.isnan(value) else 'infinity'}) in"
        f" {'column' if transposed else 'row'} {row_name(int(row))}. Only finite matrices have"
        " a Pauli decomposition: correct that entry."
    )


class TooLargeError(Exception):
    """Going on would take more memory than `max_bytes`. Its argument says what would."""

    def explain(self, max_bytes: int, remedy: str = "Raise max_bytes.") -> str:
        return f"{self} takes more than max_bytes={max_bytes:,}. {remedy}".strip()


class Block(NamedTuple):
    """The entries of some rows. Zeros are padding, and entries with equal `x` in a row add up.

    `values[s, i]` lies in row number `first[s] + i` of those asked for. So a slot can hold one X
    part in all rows, and other entries are a list of depth 1.
    """

    x: UInt32[Array, "slots words"]
    """Packed column ⊕ row."""
    values: Shaped[Array, "slots depth"]
    first: Int[Array, "slots"] | None = None
    part: Int[Array, "slots"] | None = None
    """If many slots share few X parts, `x` has only those, and this is each slot's number in it."""
    sites: Int[Array, "rows width d"] | None = None
    """The X parts as lists in normal form, in which case `x` is empty."""
    flawed: Bool[Array, "rows"] | None = None
    """The rows whose answer was malformed, for which the source has a `complaint`."""

    def slot_parts(self, n_qubits: int) -> UInt32[Array, "slots words"]:
        if self.sites is not None:
            return to_words(self.sites.reshape(len(self.values), -1), n_qubits)
        return self.x if self.part is None else self.x[self.part]


class Dropped(NamedTuple):
    """What is left out of some slices: the 2-norm of its coefficients, and its largest entry."""

    norm: Real = 0.0
    peak: Real = 0.0

    def merged(self, other: "Dropped") -> "Dropped":
        xp = namespace(*self, *other)
        return Dropped(xp.hypot(self.norm, other.norm), xp.maximum(self.peak, other.peak))


class Slices(Protocol):
    """Every entry of a matrix, to be read a few slices at a time."""

    @property
    def skipped(self) -> Dropped:
        """The slices that were left out as too small."""

    def occupied(self) -> tuple[Array, Count]:
        """The X parts that may hold entries, as ascending integers, and their number."""

    def table(self, offsets: Int[Array, "slices"]) -> Inexact[Array, "slices size"]:
        """For a tile of occupied X parts x, the entries at `(v, v ^ x)`, finite or not."""

    def peak(self) -> Real:
        """The largest part of any entry. It is not finite if any is not."""

    def rough_norm(self) -> Real:
        """An estimate of the Frobenius norm, at far less than the cost of a pass."""

    def flaw(self) -> tuple[Count, Array]:
        """The row and the value of an entry that is not finite."""


class Source(abc.ABC):
    """A matrix that answers queries."""

    n_qubits: int
    dtype: np.dtype
    """The dtype whose rounding the values carry."""
    width: int
    """About how many entries a row has."""
    transposed: bool
    """Whether the answers are those of the transpose, as with a rule for columns."""
    placement: Placement | None = None
    """How the matrix as it was given lies on the qubits. An oracle needs none."""
    on_host = False
    is_complex = False
    """Whether tables have to be complex from the start. A host table widens when it has to."""
    mesh: Mesh | None = None
    """The devices that share the rows of a query."""
    x64 = True
    """The setting of `jax_enable_x64` under which its methods run in an ordinary call."""
    fixed_layout = False
    """Whether every block has the X parts of `layout`."""
    work: int = 1
    """About how many numbers it computes for a row."""
    has_effects: bool = False
    """Whether it can tell how often it is asked, as a rule with a callback can."""
    names_flips = False
    """Whether an entry costs a few numbers at any n."""
    stored = False
    """Whether it has `times`, and can be read in full without a promise of sparsity."""
    pass_is_queried = True
    """Whether `all_slices` has to ask for the rows one by one."""
    entry_cost = math.inf
    """The cost of one entry query, in row queries."""
    row_cost = 1.0
    """The least cost of a row query, in entries of the exact transform."""
    exact_cost = math.inf
    """About how many entries the exact transform has to process."""

    @property
    def default_queries(self) -> int:
        """The budget of a call that names none. Reading from memory costs next to nothing."""
        # A term takes about n + 1 rows, and this leaves room for all pairs of 160 qubits.
        queried = min(max(20_000 * (self.n_qubits + 1), 2_000_000), 4_000_000)
        return queried + (0 if self.pass_is_queried else 16 << self.n_qubits)

    def rows_within(self, n_bytes: int) -> int:
        """How many rows to ask for at once."""
        # A value, its slice's number, and a column that is spelled out and then packed.
        return max(n_bytes // (self.width * (16 + self.n_qubits)), 1)

    def query_for(self, rows: UInt32[Array, "rows words"]) -> Array:
        """Packed rows in the form that `rows` takes."""
        return rows

    @abc.abstractmethod
    def rows(self, query: Array, /) -> Block:
        """The entries of some rows."""

    @abc.abstractmethod
    def entries(
        self, x: UInt32[Array, "#entries words"], rows: UInt32[Array, "entries words"]
    ) -> Num[Array, "entries"]:
        """The entries at `(row, row ⊕ x)`, for one X part or for one in each row."""

    @abc.abstractmethod
    def all_slices(self, max_bytes: int, least: float) -> Slices:
        """All slices, perhaps without those in which no coefficient can reach `least`."""

    def complaint(self, value: Array, row: int) -> Exception:
        """The error for a row that is flawed, or holds a `value` that is not finite."""
        row = self.placement.given_row(row) if self.placement else row
        return non_finite(value, row, self.transposed)

    def layout(self) -> Block:
        raise NotImplementedError

    def times(self, vector: Complex[Array, "size"]) -> Array:
        """A stored matrix itself, never its transpose, times a complex vector."""
        raise NotImplementedError
