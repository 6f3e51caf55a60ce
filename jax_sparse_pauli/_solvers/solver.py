"""The protocol of all solvers, and the loop that drives them."""

from typing import Protocol, TypeVar

import numpy as np

from .._algebra.arrays import Array, Flag, namespace
from .._backend import control
from .outcome import Outcome

State = TypeVar("State")


class Solver(Protocol[State]):
    """A method for one source and one goal. All that changes is in its immutable state."""

    def init(self, key: Array) -> State:
        """The state before the first step. All random choices follow from `key`."""

    def step(self, state: State) -> State: ...

    def terminate(self, state: State) -> Flag:
        """Whether the solver has succeeded or failed."""

    def outcome(self, state: State) -> Outcome:
        """The terms of a final state, and what is known about them."""


def solve(solver: Solver[State], key: Array) -> Outcome:
    def running(state: State) -> Flag:
        done = solver.terminate(state)
        return namespace(done).logical_not(done)

    # A sum that overflows shows as a value that is not finite, and then fails a check.
    with np.errstate(all="ignore"):
        return solver.outcome(control.while_loop(running, solver.step, solver.init(key)))
