"""Algorithms 1 to 3 of Spencer, Bharti and Gorshkov, with their published parameters.

Names follow the paper. Its loops over shifts and samples are batched queries, its equality tests
allow for rounding, and the bound on every degeneracy is k.
"""

import math
from typing import NamedTuple

import numpy as np

from .._algebra import bits
from .._algebra.arrays import norm
from . import fold
from .fold import Fold
from .host_run import Run, Stop
from .outcome import Outcome, Status
from .terms import Terms, canonical


class Parameters(NamedTuple):
    R_X: int
    L_cert: int
    m: int
    T: int
    L: int
    q: int


def parameters(n: int, k: int, delta: float, c: float) -> Parameters:
    eta_X = delta / 3
    eta_x = delta_x = delta / (3 * k)
    m = min(math.ceil(math.log2(c * k)), n)
    T = math.ceil(math.log(3 * k / delta_x, c))
    return Parameters(
        R_X=math.ceil(k * math.log(k / eta_X)),
        L_cert=math.ceil((k + 1) * math.log(1 / eta_x)),
        m=m,
        T=T,
        L=math.ceil((k + 1) * math.log(3 * 2**m * T / delta_x)),
        q=math.ceil(k * math.log(3 / delta_x)),
    )


class _Slice:
    """b_x(u) = M[x ⊕ u, u] for one X part, with the set S of its terms recovered so far."""

    def __init__(self, run: Run, number: int) -> None:
        self.run, self.number = run, np.array([number], np.int32)
        self.S = run.terms.take(slice(0))

    def b(self, u: np.ndarray) -> np.ndarray:
        self.run.spend(len(u), 0)
        return self.run.slices.read_entries(u ^ self.run.slices.x[self.number], self.number)[0]

    def residual(self, u: np.ndarray) -> np.ndarray:
        return self.b(u) - self.S.weight @ bits.character(self.S.z[:, None], u)

    def add(self, z: np.ndarray, beta: np.ndarray) -> None:
        self.S = self.S.join(Terms(self.number.repeat(len(z)), z, beta))

    def is_zero(self, values: np.ndarray) -> np.ndarray:
        return abs(values) <= self.run.limits.entry

    def read_z(self, g: np.ndarray, shifted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """ẑ from the ratios r_j = shifted / g, and whether all of those are ±1."""
        plus, minus = self.is_zero(shifted - g[:, None]), self.is_zero(shifted + g[:, None])
        return bits.pack(minus), (plus | minus).all(axis=1)


def _unique(part: _Slice, p: Parameters) -> bool:
    """Algorithm 2."""
    basis = fold.unit_shifts(part.run.n_qubits)
    beta = part.b(basis[:1])
    if part.is_zero(beta)[0]:
        return False
    z, clean = part.read_z(beta, part.b(basis[1:])[None])
    if not clean[0]:
        return False
    u = part.run.random(p.L_cert)
    if not part.is_zero(part.b(u) - beta * bits.character(z, u)).all():
        return False
    part.add(z, beta)
    return True


def _degenerate(part: _Slice, p: Parameters) -> tuple[bool, float]:
    """Algorithm 3: whether it passed, and the size of the residual in its last test."""
    run, n = part.run, part.run.n_qubits
    for _ in range(p.T):
        w = run.random(p.L)
        folded = Fold(run.random(1, p.m), np.concatenate([fold.unit_shifts(n), w]), p.m)
        y = part.b(fold.rows_at(folded, np.arange(2**p.m, dtype=np.int32)))
        rank = run.slices.ranks(part.number)
        spectra = fold.subtract(fold.host_bins(folded, y[None]), folded, rank, part.S)

        s = (~part.is_zero(spectra[:, 0])).nonzero()[0]
        g, at_basis, at_w = spectra[s, 0], spectra[s, 1 : n + 1], spectra[s, n + 1 :]
        z, accepted = part.read_z(g, at_basis)
        accepted &= fold.bin_of(folded, z)[:, 0] == s
        accepted &= part.is_zero(at_w - g[:, None] * bits.character(z[:, None], w)).all(axis=1)
        accepted &= ~bits.equal(z[:, None], part.S.z).any(axis=1)
        part.add(z[accepted], g[accepted])
    left = part.residual(run.random(p.q))
    return bool(part.is_zero(left).all()), float(norm(left)) / math.sqrt(p.q)


def _discover(run: Run, p: Parameters) -> list[_Slice]:
    seen = run.compare(run.random(p.R_X))
    active = (seen.peak > run.limits.entry).nonzero()[0]
    return [_Slice(run, active[i]) for i in np.lexsort(bits.sort_keys(run.slices.x[active]))]


def decode_paper(run: Run, c: float) -> tuple[Outcome, np.ndarray, np.ndarray]:
    """Algorithm 1: the outcome, and the packed X parts that were unique and degenerate."""
    goal, k = run.goal, run.goal.max_terms
    assert k is not None
    p = parameters(run.n_qubits, k, goal.delta, c)
    X: list[_Slice] = []
    X_unique: list[_Slice] = []
    X_deg: list[_Slice] = []
    status, detail, residual = Status.OK, None, 0.0
    try:
        X = _discover(run, p)
        if len(X) > k:
            raise Stop(Status.TOO_MANY_TERMS, f"It has {len(X):,} X parts or more.")
        for part in X:
            (X_unique if _unique(part, p) else X_deg).append(part)
        _refuse_if_too_large(run, p, len(X_deg))
        for part in X_deg:
            passed, left = _degenerate(part, p)
            residual = math.hypot(residual, left)
            if not passed:
                raise Stop(Status.NOT_CONVERGED, "The paper's algorithm returned Fail.")
    except Stop as stop:
        status, detail, residual = stop.status, stop.detail, residual or math.nan

    found = run.terms
    for part in X:
        found = found.join(part.S)
    # b_x runs down a column, so β is the weight that a term has in the transpose.
    x, z, coeffs = canonical(found, run.slices.x, not run.source.transposed, run.limits.dust)
    if status == Status.OK and len(coeffs) > k:
        status, detail = Status.TOO_MANY_TERMS, f"It has {len(coeffs):,} or more."
    unique, degenerate = (
        run.slices.x[[part.number[0] for part in group]] for group in (X_unique, X_deg)
    )
    return Outcome(x, z, coeffs, status, residual, k, detail), unique, degenerate


def _refuse_if_too_large(run: Run, p: Parameters, n_degenerate: int) -> None:
    per_round = (run.n_qubits + 1 + p.L) << p.m
    queries = n_degenerate * (p.T * per_round + p.q)
    if queries > run.queries_left:
        raise Stop(Status.QUERY_LIMIT, f"The paper's parameters call for {queries:,} queries.")
    if n_degenerate and 64 * per_round > run.goal.max_bytes:
        raise Stop(Status.MEMORY_LIMIT, f"One of the paper's rounds has {per_round:,} entries.")
