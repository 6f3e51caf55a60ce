from math import ceil, log, log2

import jax
import models
import numpy as np
import pytest
import truth
from truth import assert_same_terms

import jax_sparse_pauli as jp


@pytest.mark.parametrize(("n", "c"), [(2, 8), (3, 8), (6, 8), (6, 2), (9, 3.5)])
def test_terms_and_counts_match_the_published_formulas(n, c):
    k, delta = 2 * n, 0.1
    terms = models.random_terms(n, n, k)
    rule = models.Python(terms)
    oracle = jp.HostOracle(rule.row, n, entry=rule.entry)
    result = jp.decompose(oracle, method="paper", max_terms=k, delta=delta, paper_c=c)
    assert_same_terms(result.terms, terms)

    sizes = {part: len(members) for part, members in rule.slices.items()}
    unique, degenerate = (
        x @ 2 ** np.arange(n)[::-1] for x in (result.unique_x, result.degenerate_x)
    )
    assert unique.tolist() == sorted(part for part in sizes if sizes[part] == 1)
    assert degenerate.tolist() == sorted(part for part in sizes if sizes[part] > 1)

    share = delta / (3 * k)
    bins, rounds = 2 ** min(ceil(log2(c * k)), n), ceil(log(3 * k / share, c))
    shifts = ceil((k + 1) * log(3 * bins * rounds / share))
    per_unique = 1 + n + ceil((k + 1) * log(1 / share))
    per_degenerate = 1 + n + (n + 1 + shifts) * bins * rounds + ceil(k * log(3 / share))
    assert result.stats == (rule.rows, rule.entries)
    for_the_peak = 2 * (n + 1)
    assert rule.rows == ceil(k * log(3 * k / delta)) + for_the_peak
    assert rule.entries == len(unique) * per_unique + len(degenerate) * per_degenerate


def test_every_kind_of_source():
    terms = {"XIYZ": 1, "YIYZ": -1j, "ZZII": 0.5, "IYII": 2j}
    sources = [
        models.plain_oracle(terms),
        jp.PauliSum.from_dict(terms).oracle(),
        models.Python(terms).oracle(),
        truth.dense(terms),
        truth.sparse(terms).tocsc(),
    ]
    for source in sources:
        assert_same_terms(jp.decompose(source, method="paper", max_terms=4).terms, terms)


def test_it_can_fail():
    oracle = models.Python(models.random_terms(0, 12, 200, 1)).oracle()
    with pytest.raises(jp.DecompositionError, match="returned Fail"):
        jp.decompose(oracle, jax.random.key(1), method="paper", max_terms=2, delta=0.1)


def test_a_stored_matrix_is_still_checked_in_full():
    matrix = np.zeros((512, 512))
    matrix[300, 300] = 1
    assert not jp.decompose(matrix, method="paper", max_terms=1, delta=0.5, throw=False).ok


def test_what_it_cannot_do_is_refused():
    oracle = models.Python(models.random_terms(0, 20, 4, 2)).oracle()
    with pytest.raises(ValueError, match="needs max_terms"):
        jp.decompose(oracle, method="paper")
    with pytest.raises(ValueError, match="atol"):
        jp.decompose(oracle, method="paper", max_terms=4, atol=0.1)
    with pytest.raises(jp.DecompositionError, match="parameters call for"):
        jp.decompose(oracle, method="paper", max_terms=2000, delta=0.1)
