"""The review, which looks beyond a sample: at rows of every weight, and at those read before.

Rows are not stored, since the key gives them again. An earlier sample is always read again, and a
round only if the terms predict another checksum for it.
"""

from collections.abc import Callable

import numpy as np

from ..._algebra.arrays import Array, Count, Flag, epsilon, namespace, norm
from ..._backend import control
from ..._backend.tables import taken
from ..outcome import Status
from ..queries import checksum
from ..queries.fold import Fold, numbers_from
from ..queries.reader import Queries
from ..queries.residual import no_residual
from ..queries.rows import WEIGHTS_STREAM, RowsAt, n_weighted_rows, uniform_rows, weighted_rows
from . import budget
from .compare import compare, send_back
from .config import Config
from .folding import draw_round
from .state import BY_WEIGHT, SAMPLED, Log, Recipe, State

_TRACED_STREAMS = 128
"""A traced call stalls, or runs out of attempts, before it has drawn so many."""
_CHECKSUM_SLACK = 16
_CHECKSUM_ROUNDING = 4
"""With these two a right round is rarely read again, which would only cost rows."""


def new_log(n_qubits: int) -> Log:
    """It begins with the rows of each weight."""
    xp, length = control.table_namespace(), control.length(0, _TRACED_STREAMS)
    log = Log(*(xp.zeros(length, dtype) for dtype in (int, int, int, int, complex)))
    return log.with_entry(Recipe(WEIGHTS_STREAM, degree=BY_WEIGHT), n_weighted_rows(n_qubits))


def _for_round(recipe: Recipe, folds: list[Fold], function: Callable[[Fold], Array]) -> Array:
    """`function` of the fold of the recipe's kind."""
    coded = len(folds) > 1 and recipe.degree > 0
    return control.cond(coded, lambda: function(folds[-1]), lambda: function(folds[0]))


def _differs(config: Config, state: State, entry: Log, predicted: Array) -> Flag:
    """The sample's residual and the rounding of the sum each add up like a random walk."""
    xp, size = namespace(predicted), norm(state.terms.weight) + state.survey.tolerance.scale
    step = state.certificate.residual + _CHECKSUM_ROUNDING * epsilon(config.reader.real) * size
    return ~(xp.abs(entry.checksum - predicted) <= _CHECKSUM_SLACK * step * xp.sqrt(entry.n_rows))


def _read_again(
    config: Config, state: State, rows_at: RowsAt, n_rows: Count, block_bits: int
) -> State:
    effort = budget.effort_of_rows(config, state, n_rows)
    state = budget.afford(
        config, state, n_rows, effort, lambda: f"the review would take {n_rows:,}."
    )
    unit = min(config.batch_rows, n_weighted_rows(config.source.n_qubits))
    queries = Queries(n_rows * state.running, rows_at, unit)
    # A traced call has one program for all kinds of rows, and so no use for blocks.
    block_bits = control.length(block_bits, 0)
    scale, nothing = state.survey.tolerance.scale, no_residual(config.reader, state.survey)
    state, residual, failed = compare(
        config, state, queries, nothing, uniform=False, block_bits=block_bits
    )
    # What only these rows show is rarer than the sample.
    n_rows = namespace(n_rows).maximum(state.certificate.n_sampled, n_rows)
    state = send_back(state, failed, residual, n_rows)
    # Where all terms add up an entry is no measure of the others, and must not blunt a round.
    survey = state.survey._replace(tolerance=state.survey.tolerance._replace(scale=scale))
    # The sample has just ruled out every difference that max_terms allows.
    bounded = config.repairs and config.goal.max_terms is not None
    return state._replace(survey=survey).stop(failed.any() & bounded, Status.TOO_MANY_TERMS)


def _review(config: Config, state: State, stream: Count, by_weight: RowsAt) -> State:
    """Hold the terms against the rows of one stream."""
    assert state.log is not None
    entry = taken(state.log, stream)
    if not config.repairs:
        return _read_again(config, state, by_weight, entry.n_rows, 0)
    recipe = Recipe(stream, entry.n_bits, entry.degree, entry.code)
    is_round, is_sample = entry.degree >= 0, entry.degree == SAMPLED
    may_be_coded: Flag = control.by_way(entry.degree > 0, True)
    kinds = [False, True] if config.degrees and may_be_coded else [False]
    folds = [draw_round(config, state.key, recipe, coded).fold for coded in kinds]
    block_bits = control.length(entry.n_bits * is_sample, config.block_bits(0, 0))
    sample_at = uniform_rows(state.key, stream, config.source.n_qubits, block_bits)

    def round_differs() -> Flag:
        predicted = _for_round(recipe, folds, lambda fold: checksum.predicted(fold, state.terms))
        return _differs(config, state, entry, predicted)

    def rows_at(start: Count, count: int) -> Array:
        return control.cond(
            is_round,
            lambda: _for_round(recipe, folds, lambda f: f.row_finder()(numbers_from(start, count))),
            lambda: control.cond(
                is_sample, lambda: sample_at(start, count), lambda: by_weight(start, count)
            ),
        )

    return control.cond(
        control.cond(is_round, round_differs, lambda: np.True_),
        lambda: _read_again(config, state, rows_at, entry.n_rows, block_bits),
        lambda: state,
    )


def run(config: Config, state: State) -> State:
    """Every stream in turn, but for the last, which is the sample that has just passed."""
    assert state.log is not None
    state = state.stop(state.passing & (state.stream > len(state.log.n_rows)), Status.NOT_CONVERGED)
    by_weight = weighted_rows(state.key, config.source.n_qubits)

    def unfinished(loop: tuple[State, Count]) -> Flag:
        return loop[0].passing & (loop[1] < state.stream - 1)

    def step(loop: tuple[State, Count]) -> tuple[State, Count]:
        return _review(config, *loop, by_weight), loop[1] + 1

    first: tuple[State, Count] = state, WEIGHTS_STREAM
    return control.while_loop(unfinished, step, first)[0]
