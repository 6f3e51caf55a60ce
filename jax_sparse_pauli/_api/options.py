"""The arguments that the entry points share, checked once."""

import math
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

from .._algebra.checks import check_between, check_choice, check_count, check_flag
from .._backend import control
from .._solvers.outcome import Goal
from .._sources.fit import Fit, Levels, check_levels
from .._sources.levels import ENCODINGS
from .._sources.source import Source

DELTA = 1e-6
MAX_BYTES = 2**30
METHODS = ("auto", "sparse", "exact", "paper")
VERIFY = ("auto", "all", "sample")
READABLE_ROWS = 2**16
"""An oracle up to this size is read in full, unless the call says what it knows of it."""
_PAPER_QUERIES = 10**9


class Options(NamedTuple):
    max_terms: int | None = None
    delta: float = DELTA
    atol: float | None = None
    method: str = "auto"
    verify: str = "auto"
    pad: bool = False
    levels: Levels = None
    encoding: str = "binary"
    throw: bool = True
    max_queries: int | None = None
    max_bytes: int = MAX_BYTES
    paper_c: float = 8
    progress: bool = False
    rtol: float | None = None
    largest: int | None = None
    """With either of these two the call is an approximation, and `max_terms` equals `largest`."""

    @property
    def approximate(self) -> bool:
        return self.rtol is not None or self.largest is not None

    @property
    def fit(self) -> Fit:
        return Fit(self.pad, self.levels, self.encoding)

    @property
    def exact_if_small(self) -> bool:
        """Whether a small stored matrix takes the exact transform, in any call."""
        return self.method == "exact" or (self.method == "auto" and self.verify != "sample")

    def goal(self, default_queries: int) -> Goal:
        default = _PAPER_QUERIES if self.method == "paper" else default_queries
        # Traced counts may be 32-bit integers.
        queries = min(self.max_queries or default, control.by_way(sys.maxsize, 2**30))
        limits = queries, self.max_bytes
        return Goal(self.max_terms, self.delta, self.atol, *limits, self.rtol, self.largest)

    def reads_all(self, source: Source) -> bool:
        if self.verify != "auto" or source.stored:
            return self.verify != "sample"
        rows = min(READABLE_ROWS, self.max_queries or READABLE_ROWS)
        return (self.max_terms is None or self.approximate) and 1 << source.n_qubits <= rows


_CHECKS: dict[str, Callable[[Any, str], Any]] = {
    "delta": lambda value, name: check_between(value, name, 0, 1),
    "atol": lambda value, name: check_between(value, name, 0, math.inf),
    "rtol": lambda value, name: check_between(value, name, 0, 1),
    "paper_c": lambda value, name: check_between(value, name, 1, math.inf),
    "method": lambda value, name: check_choice(value, name, METHODS),
    "verify": lambda value, name: check_choice(value, name, VERIFY),
    "encoding": lambda value, name: check_choice(value, name, ENCODINGS),
    "levels": lambda value, _: check_levels(value),
    **dict.fromkeys(["max_terms", "largest", "max_queries", "max_bytes"], check_count),
    **dict.fromkeys(["pad", "throw", "progress"], check_flag),
}


def check_options(**arguments: Any) -> Options:
    """The options among an entry point's arguments. One left at its default needs no check."""
    checked = {
        name: _CHECKS[name](arguments[name], name)
        for name, default in Options._field_defaults.items()
        if arguments.get(name, default) is not default
    }
    options = Options(**checked)
    if options.pad and options.levels is not None:
        raise ValueError(
            "pad=True and levels= are two ways to put a matrix on qubits. Drop one: for a"
            " Hamiltonian, the first."
        )
    if options.approximate:
        return _approximating(options)
    if options.method == "paper" and options.max_terms is None:
        raise ValueError('method="paper" sizes its steps by k, so it needs max_terms.')
    if options.method == "paper" and options.atol is not None:
        raise ValueError('method="paper" is exact only. Drop atol, or choose another method.')
    return options


def _approximating(options: Options) -> Options:
    """The options with one bound on the terms, under both its names."""
    name = "largest" if options.rtol is None else "rtol"
    if options.atol is not None:
        raise ValueError(
            f"Pass atol or {name}, not both. atol keeps every term of at least that size and treats"
            " the rest as noise. rtol keeps as few terms as leave that relative error in the whole"
            " matrix, and largest keeps that many."
        )
    if options.method == "paper":
        raise ValueError(f'method="paper" is exact only. Drop {name}, or choose another method.')
    most = options.largest or options.max_terms
    if most and options.max_terms and most > options.max_terms:
        raise ValueError(
            f"largest={most:,} asks for more terms than max_terms={options.max_terms:,} allows."
            " Drop max_terms: largest bounds the terms itself."
        )
    return options._replace(max_terms=most, largest=most)
