"""The one request that an approximation makes: the bins of a fold."""

import numpy as np
from jaxtyping import Inexact, UInt32

from ..._algebra.arrays import Array, Flag, namespace
from ..._backend import control
from ..outcome import Status
from ..queries.bins import Ranking, Request, read_bins
from ..queries.fold import Fold
from ..queries.reader import Survey
from .config import Config
from .state import State

_TRACED_CHUNK = 2**10


class TooManySlicesError(Exception):
    """Ends a step of an ordinary call, since a fold that lacks slices is of no use."""

    def __init__(self, survey: Survey) -> None:
        self.survey = survey


def _stopped_if(overflow: Flag, config: Config, state: State) -> State:
    control.raise_if(overflow, lambda: TooManySlicesError(state.survey))
    return state.stop(overflow, config.reader.overflow)


def read_ranked(
    config: Config, state: State, fold: Fold, ranking: Ranking, room: int
) -> tuple[State, Inexact[Array, "cells columns"]]:
    """The bins of up to `room` slices, in the order of their ranks."""
    unit = min(int(fold.n_rows), _TRACED_CHUNK)
    request = Request(fold, ranking, False, room << int(fold.n_bits), unit)
    survey, (bins, _) = read_bins(config.reader, state.survey, request)
    state = state._replace(survey=survey)
    state = state.stop(~namespace(state.key).isfinite(survey.tolerance.scale), Status.NON_FINITE)
    return _stopped_if(config.reader.overflowed(survey), config, state), bins


def read_all_slices(
    config: Config, state: State, fold: Fold
) -> tuple[State, Inexact[Array, "slices values"]]:
    """For each slice, the bins of a fold of one shift, or the entries of a fold of one bin."""
    survey = state.survey
    # Where each row brings new slices, an ordinary call has to stop at some number.
    room = control.length(2 * config.most_values // fold.n_rows + survey.n_slices, len(survey.x))
    known = namespace(survey.x).arange(len(survey.x)) < survey.n_slices
    ranking = Ranking.of(known.astype(np.int32), survey.n_slices, room)
    state, bins = read_ranked(config, state, fold, ranking, room)
    state = _stopped_if(state.survey.n_slices > room, config, state)
    return state, bins.reshape(-1, fold.n_rows)


def read_entries(
    config: Config, state: State, rows: UInt32[Array, "rows words"]
) -> tuple[State, Inexact[Array, "slices rows"]]:
    return read_all_slices(config, state, Fold(rows[None, :0], rows, 0))
