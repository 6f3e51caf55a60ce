"""Success rates and rows with `atol`."""

import models
import numpy as np
import truth

import jax_sparse_pauli as jp

from .measure import key, print_table


def _attempt(sigma: float, seed: int) -> tuple[jp.Result, bool, float]:
    magnitudes = np.random.default_rng(seed).uniform(0.3, 3, 60)
    terms = models.with_magnitudes(models.random_terms(seed, 30, 60), magnitudes)
    result = jp.decompose(models.noisy_oracle(terms, sigma), key(seed), atol=0.1, throw=False)
    found = result.terms.to_dict()
    assert not result.ok or models.meets_guarantee(found, terms, 0.1), (sigma, seed)
    error = max(abs(found.get(label, 0) - value) for label, value in terms.items())
    return result, bool(result.ok and found.keys() == terms.keys()), error


def levels() -> None:
    """n=30, k=60, magnitudes 0.3 to 3 and atol=0.1, against the noise on each entry."""
    rows, failure = [], ""
    for sigma, seeds in [(0.01, 100), (0.1, 500), (0.3, 100), (1, 20), (2, 10), (3, 10), (5, 10)]:
        runs = [_attempt(sigma, seed) for seed in range(seeds)]
        good = [(result, error) for result, exact, error in runs if exact]
        failure = next((result.message for result, *_ in runs if not result.ok), failure)
        off = [abs(result.residual / (sigma * 30**0.5) - 1) for result, _ in good]
        rows.append([
            sigma,
            f"{len(good)} of {seeds}",
            f"{np.median([result.stats.row_queries for result, *_ in runs]):,.0f}",
            f"{max(error for _, error in good):.3f}" if good else "",
            f"{max(off):.1%}" if good else "",
        ])  # fmt: skip
    print_table(["noise", "all 60 strings", "median rows", "worst error", "residual off by"], rows)
    print(f"\n{failure}")


def molecules() -> None:
    rows = []
    for name, seeds in [("n2_sto3g", 25), ("h2o_631g", 6)]:
        terms = truth.molecule(name)
        oracle = models.plain_oracle(terms)
        for atol in (None, 1e-3, 1e-2):
            results = [jp.decompose(oracle, key(s), atol=atol, throw=False) for s in range(seeds)]
            met = sum(
                result.ok and models.meets_guarantee(result.terms.to_dict(), terms, atol or 1e-9)
                for result in results
            )
            counts = [(len(result.terms), result.stats.row_queries) for result in results]
            medians = [f"{median:,.0f}" for median in np.median(counts, axis=0)]
            rows.append([name, atol, f"{met} of {seeds}", *medians])
    print_table(["", "atol", "guarantee met", "terms", "median rows"], rows)


JOBS = {"levels": levels, "molecules": molecules}
