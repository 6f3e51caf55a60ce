"""The sparse decoder in an ordinary call: a Python loop whose shapes follow the data."""

import math
from typing import NamedTuple

import numpy as np

from .._algebra.arrays import norm
from .._sources.source import TooLargeError
from . import certify, fold, peel
from .fold import Fold
from .host_run import Run, Stop, largest_first
from .outcome import Outcome, Status
from .peel import FEWEST_BITS, Reading
from .probe import probe
from .terms import merge
from .tolerance import advise_largest, advise_precision, round_up

_FEWEST_BITS_TO_KEEP = 4
_MOST_PASSES = 64
_MOST_STALLS = 3


class _Round(NamedTuple):
    fold: Fold
    owners: np.ndarray
    bins: np.ndarray

    def of(self, wanted: np.ndarray) -> "_Round":
        """The same round for those of its slices where `wanted` holds."""
        kept = wanted[self.owners]
        shape = len(self.owners), 1 << self.fold.n_bits, len(self.fold.shifts)
        bins = self.bins.reshape(shape)[kept].reshape(-1, shape[2])
        return _Round(self.fold, self.owners[kept], bins)


class _Decoder:
    def __init__(self, run: Run, read_all: bool, truncate: bool) -> None:
        self.run, self.goal, self.read_all = run, run.goal, read_all
        self.wanted = np.full(len(run.slices), FEWEST_BITS, np.int32)
        self.strikes = np.zeros(0, np.int32)
        self.truncate = truncate
        self.history: list[_Round] = []
        self.largest: tuple[int, Reading] | None = None
        self.certified: float = 0
        self.stalls = 0

    def decode(self) -> None:
        self._round(FEWEST_BITS)
        for attempt in range(1, certify.MOST_ATTEMPTS + 1):
            while self.wanted.any():
                self._round(int(self.wanted.max()))
            self.history.clear()
            if self._check(attempt):
                return
        raise Stop(Status.NOT_CONVERGED)

    def _round(self, n_bits: int) -> None:
        run = self.run
        n_bits, known = min(n_bits, run.n_qubits), len(run.slices)
        if n_bits > certify.MOST_BITS or run.n_qubits + 1 << n_bits > run.most_rows():
            raise TooLargeError(f"A round of 2^{n_bits} bins on {run.n_qubits:,} qubits")
        folded = fold.decoding_fold(run.random(n_bits + 1), n_bits, run.n_qubits)
        latest = _Round(folded, *run.bins(folded, largest_first(self.wanted)))
        self.wanted = run.per_slice(self.wanted)
        self.wanted[known:] = FEWEST_BITS
        if advice := advise_precision(self.goal.atol, run.slices.scale):
            raise Stop(Status.TOO_NOISY, advice)
        if not len(latest.owners):
            return

        # Finished slices leave the computation.
        inside = run.slices.ranks(latest.owners)[run.terms.slice] < len(latest.owners)
        finished, run.terms = run.terms.take(~inside), run.terms.take(inside)
        reading = self._peel(latest)
        advanced = reading.terms.weight.any()
        if self.largest is None or n_bits >= self.largest[0]:
            self.largest = n_bits, reading
        self.wanted[latest.owners] = 0
        remaining = self._revisit(latest, reading) if advanced else reading
        run.terms = finished.join(run.terms)
        if remaining.collided.any():
            wanted = peel.wanted_bits(remaining, n_bits, run.limits, advanced, len(run.slices))
            self.wanted = np.maximum(self.wanted, wanted)
            self._give_up_if_hopeless(remaining, n_bits, advanced)
        if self.goal.atol is None and n_bits >= _FEWEST_BITS_TO_KEEP:
            self._remember(latest)

    def _peel(self, past: _Round) -> Reading:
        run, limits = self.run, self.run.limits
        bins = fold.subtract(past.bins, past.fold, run.slices.ranks(past.owners), run.terms)
        reading = peel.read_bins(bins, past.fold, past.owners, limits, self.goal.atol is None)
        found = reading.terms.take(reading.terms.weight != 0)
        if len(found.weight):
            run.terms = merge(run.terms.join(found), limits.term)
        return reading

    def _revisit(self, latest: _Round, reading: Reading) -> Reading:
        """Peel earlier rounds again, at no cost in queries: each new term may free another."""
        for _ in range(_MOST_PASSES if self.history else 0):
            unfinished = np.zeros(len(self.run.slices), bool)
            unfinished[reading.owner[reading.collided]] = True
            earlier = [past.of(unfinished) for past in self.history]
            freed = [self._peel(past).terms.weight.any() for past in earlier if len(past.owners)]
            if not any(freed):
                break
            reading = self._peel(latest.of(unfinished))
        return reading

    def _remember(self, latest: _Round) -> None:
        rounds = [past.of(self.wanted > 0) for past in [*self.history, latest]]
        self.history = [past for past in rounds if len(past.owners)]
        while sum(past.bins.nbytes for past in self.history) > self.goal.max_bytes // 8:
            del self.history[0]

    def _give_up_if_hopeless(self, reading: Reading, n_bits: int, advanced: bool) -> None:
        run, max_terms = self.run, self.goal.max_terms
        if self.goal.atol is None and run.slices.fewest_terms() > self.goal.most_terms(
            run.n_qubits
        ):
            raise TooLargeError(f"Holding the terms of {len(run.slices):,} sparse slices")
        if max_terms is not None:
            # Waiting for roomy bins lets the error quote a noise floor.
            roomy = n_bits == run.n_qubits or 1 << n_bits >= min(4 * max_terms, 1024)
            proved = self.goal.atol is None and peel.exceeds(
                reading, run.terms, run.limits, max_terms
            )
            if (roomy and proved) or run.terms.n_above(2 * run.limits.bin) > 2 * max_terms + 64:
                raise Stop(Status.TOO_MANY_TERMS)
        self.stalls += n_bits == run.n_qubits and not advanced
        if self.stalls >= _MOST_STALLS:
            raise Stop(Status.NOT_CONVERGED)

    def _check(self, attempt: int) -> bool:
        run, goal = self.run, self.goal
        run.terms = run.terms.take(abs(run.terms.weight) > run.limits.term)
        vote_bits = certify.affordable_vote(self.largest[0] if self.largest else 0, run.n_qubits)
        # A full pass follows, so a few rows will do: they only save it from likely failures.
        seen = run.sample(attempt, vote_bits, most=1 if self.read_all else math.inf)
        self.certified = certify.promised_terms(run.terms, run.limits, goal)
        if goal.atol is None:
            failed = seen.peak > run.limits.entry
        else:
            run.terms = certify.refit(run.terms, seen)
            failed = run.vote(seen, vote_bits)
        if self.read_all and not failed.any():
            run.spend(1, run.source.exact_cost / 32 if run.source.stored else 0)
            wrong = probe(run)
            if wrong is None:
                self.certified = math.inf
                return True
            seen, failed = wrong, wrong.peak > run.limits.entry
        if not failed.any():
            if goal.atol is not None:
                least = goal.atol * self.truncate
                run.terms, run.residual = certify.truncate(run.terms, seen, goal.atol, least)
            return True

        self.strikes = run.per_slice(self.strikes)
        self.wanted = failed * certify.bits_to_reopen(run.widened(seen), self.strikes)
        self.strikes += failed
        return False

    def explain(self, stop: Stop) -> tuple[Status, str | None]:
        """The status of a failure, with the noise floor and an `atol` that would work."""
        status, atol = stop.status, self.goal.atol
        if self.largest is None or stop.detail:
            return status, stop.detail
        n_bits, reading = self.largest
        typical = np.median(reading.misfit.reshape(-1, 1 << n_bits), axis=1).max()
        # The largest of n + 1 normal deviates is about this many standard deviations.
        spread = math.sqrt(2 * math.log(self.run.n_qubits + 1)) * 0.8
        floor = float(typical) * 2 ** (n_bits / 2) / spread
        if floor <= (self.run.limits.entry if atol is None else atol / 4):
            return status, None
        advice = floor * max(32 / 2 ** (n_bits / 2), atol is None)
        if atol is None and advice > self.run.slices.scale / 8:
            return status, None
        if atol is not None:
            status, advice = Status.TOO_NOISY, max(advice, 2 * atol)
        return status, (
            f"The noise floor measured is about {floor:.2g} in each entry;"
            f" atol={round_up(advice)} would work."
        )

    def last_residual(self) -> float:
        """An estimate for a run that stopped before any check."""
        return math.nan if self.largest is None else float(norm(self.largest[1].misfit))


def decode_sparse(run: Run, read_all: bool, truncate: bool = True) -> Outcome:
    """With `read_all` and no `atol`, the terms are checked against every entry.

    Without `truncate`, the terms found under `atol` are kept.
    """
    decoder, goal = _Decoder(run, read_all and run.goal.atol is None, truncate), run.goal
    status, detail = Status.OK, None
    try:
        decoder.decode()
    except TooLargeError as error:
        status, detail = decoder.explain(Stop(Status.MEMORY_LIMIT))
        detail = detail or error.explain(goal.max_bytes)
    except Stop as stop:
        status, detail = decoder.explain(stop)
    x, z, coeffs = run.packed_terms()
    if status == Status.OK and truncate and len(coeffs) > (goal.max_terms or len(coeffs)):
        status = Status.TOO_MANY_TERMS
        detail = f"It has {len(coeffs):,}. {advise_largest(coeffs, goal.max_terms or 0)}".strip()
    residual = decoder.last_residual() if math.isnan(run.residual) else run.residual
    return Outcome(x, z, coeffs, status, float(residual), decoder.certified, detail)
