"""The arguments that the entry points share, checked once."""

import math
import sys
from typing import Any, NamedTuple

from .._algebra.arrays import in_transformation
from .._algebra.checks import check_between, check_choice, check_count, check_flag
from .._solvers.outcome import Goal
from .._sources.fit import Fit, Levels, check_levels
from .._sources.levels import ENCODINGS
from .._sources.source import Source

MAX_BYTES = 2**30
METHODS = ("auto", "sparse", "exact", "paper")
VERIFY = ("auto", "all", "sample")
READABLE_ROWS = 2**16
"""An oracle up to this size is read in full, unless the call says what it knows of it."""
_PAPER_QUERIES = 10**9


class Options(NamedTuple):
    max_terms: int | None
    delta: float
    atol: float | None
    method: str
    verify: str
    pad: bool
    levels: Levels
    encoding: str
    throw: bool
    max_queries: int | None
    max_bytes: int
    paper_c: float
    progress: bool

    @property
    def fit(self) -> Fit:
        return Fit(self.pad, self.levels, self.encoding)

    def goal(self, default_queries: int) -> Goal:
        default = _PAPER_QUERIES if self.method == "paper" else default_queries
        # Traced counts may be 32-bit integers.
        queries = min(self.max_queries or default, 2**30 if in_transformation() else sys.maxsize)
        return Goal(self.max_terms, self.delta, self.atol, queries, self.max_bytes)

    def reads_all(self, source: Source) -> bool:
        if self.verify != "auto" or source.stored:
            return self.verify != "sample"
        rows = min(READABLE_ROWS, self.max_queries or READABLE_ROWS)
        return self.max_terms is None and 1 << source.n_qubits <= rows


def check_options(
    *,
    max_terms: Any = None,
    delta: Any = 1e-6,
    atol: Any = None,
    method: Any = "auto",
    verify: Any = "auto",
    pad: Any = False,
    levels: Any = None,
    encoding: Any = "binary",
    throw: Any = True,
    max_queries: Any = None,
    max_bytes: Any = MAX_BYTES,
    paper_c: Any = 8,
    progress: Any = False,
) -> Options:
    options = Options(
        max_terms=None if max_terms is None else check_count(max_terms, "max_terms"),
        delta=check_between(delta, "delta", 0, 1),
        atol=None if atol is None else check_between(atol, "atol", 0, math.inf),
        method=check_choice(method, "method", METHODS),
        verify=check_choice(verify, "verify", VERIFY),
        pad=check_flag(pad, "pad"),
        levels=check_levels(levels),
        encoding=check_choice(encoding, "encoding", ENCODINGS),
        throw=check_flag(throw, "throw"),
        max_queries=None if max_queries is None else check_count(max_queries, "max_queries"),
        max_bytes=check_count(max_bytes, "max_bytes"),
        paper_c=check_between(paper_c, "paper_c", 1, math.inf),
        progress=check_flag(progress, "progress"),
    )
    if options.pad and options.levels is not None:
        raise ValueError(
            "pad=True and levels= are two ways to put a matrix on qubits. Drop one: for a"
            " Hamiltonian, the first."
        )
    if method == "paper" and max_terms is None:
        raise ValueError('method="paper" sizes its steps by k, so it needs max_terms.')
    if method == "paper" and atol is not None:
        raise ValueError('method="paper" is exact only. Drop atol, or choose another method.')
    return options
