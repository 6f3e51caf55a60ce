"""Drawing a fold and reading it within the budget, for a round or for a vote."""

from collections.abc import Callable
from typing import NamedTuple

from jaxtyping import Int, UInt32

from ..._algebra import bits
from ..._algebra.arrays import Array, namespace
from ..._backend import control
from ..._backend.tables import joined
from ..outcome import Status
from ..queries import checksum
from ..queries.bins import Ranking, Request, read_bins
from ..queries.fold import Fold
from ..queries.rows import draw_subspaces
from . import budget, codes
from .config import Config
from .state import Recipe, State


class Drawn(NamedTuple):
    """The fold of a round."""

    fold: Fold
    basis: UInt32[Array, "basis words"]
    """Its offset and R, for the strings that its bins spell out."""
    code: codes.Code | None = None


def draw_round(config: Config, key: Array, recipe: Recipe, coded: bool) -> Drawn:
    """A fold that reads z bit by bit, by the shifts 0, e_1, ..., e_n, or one that is coded."""
    (stream, n_bits, degree, _), n_qubits = recipe, config.source.n_qubits
    most_bits = control.length(n_bits, config.sizes.most_bits)
    if coded:
        code = codes.draw_code(key, recipe.code, degree, n_qubits, config.most_degree(degree))
        return Drawn(*codes.draw_fold(key, stream, code, n_bits, most_bits), code)
    fold = draw_subspaces(key, stream, n_bits, most_bits=most_bits, n_qubits=n_qubits)
    shifts = fold.shifts ^ bits.unit_shifts(namespace(fold.shifts), n_qubits)
    return Drawn(fold._replace(shifts=shifts), joined(fold.shifts, fold.hashes[0]))


class Reading(NamedTuple):
    fold: Fold
    ranking: Ranking
    bins: Array
    checksum: Array


def with_fold(
    config: Config,
    state: State,
    fold: Fold,
    need: Int[Array, "slices"],
    most_cells: int,
    use: Callable[[State, Reading], State],
) -> State:
    """`use` the bins of the slices in `need`, unless the budget or the memory forbids the fold."""
    source, xp = config.source, namespace(need)
    ranking = Ranking.of(need, state.survey.n_slices, most_cells >> fold.n_bits)
    n_slices = ranking.n_ranks(ranking.n_known)
    n_entries = 1.0 * fold.n_rows * n_slices
    # Entries count against the budget one by one, so several slices may take only a part of it.
    few = (n_slices == 1) | ((n_slices > 1) & (n_entries <= budget.queries_left(config, state) / 4))
    # Only whole rows show the values before they cancel, which set the rounding.
    few &= state.survey.rows > 0
    by_entries = source.entry_cost < 1 and few & (n_slices * source.entry_cost < 1)

    by_rows = 1.0 * fold.n_rows, budget.effort_of_rows(config, state, fold.n_rows)
    queries, effort = control.select(
        by_entries, (n_entries, budget.ENTRY_EFFORT * n_entries), by_rows
    )
    ready = budget.afford(
        config, state, queries, effort, lambda: f"the next round would take {queries:,.0f}."
    )
    ready = ready.stop(
        ranking.room == 0,
        Status.MEMORY_LIMIT,
        lambda: budget.too_large(
            config, f"A round of {1 << fold.n_bits:,} bins on {source.n_qubits:,} qubits"
        ),
    )
    coded = fold.columns is not None or config.begins_coded
    unit = config.sizes.coded_rows if coded else len(fold.shifts) << config.sizes.fewest_bits

    def unread() -> Array:
        """The slices that were not read stand in the checksum as their terms have them now."""
        skipped = ranking.rank_of(state.terms.slice) >= ranking.room
        return checksum.predicted(fold, state.terms._replace(weight=state.terms.weight * skipped))

    def read() -> State:
        request = Request(fold, ranking, by_entries, most_cells, unit, config.reviews)
        survey, (bins, total) = read_bins(config.reader, state.survey, request)
        if config.reviews:
            total = total + control.cond(by_entries, unread, lambda: xp.zeros_like(total))
        return use(budget.after_request(config, ready, survey), Reading(fold, ranking, bins, total))

    return control.cond(ready.running, read, lambda: ready)
