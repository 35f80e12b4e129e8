"""The damped Newton loop, for many small problems at once.

Newton's method fits a quadratic to a function at the current point, and steps to the quadratic's optimum.
Far from the true optimum that step can make things worse. So each step is tried first, and is kept only if it
improves the function. A failure makes the next step more cautious, and a success makes it bolder.

A problem has only a few unknowns, so a Python loop over the problems would spend its time on calls. All
problems therefore step together as rows of arrays, and those that have finished are dropped from the arrays.
"""

from abc import ABC, abstractmethod
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from waveforms._arrays import Array

LocalT = TypeVar("LocalT", bound=NamedTuple)


class DampedNewton(ABC, Generic[LocalT]):
    """One run of the loop. A subclass says how to `propose` a step, and how to `attempt` it.

    Every attribute has one row for each problem that is still running. The arrays that are passed in are
    overwritten.

    Attributes
    ----------
    live : ndarray of int
        The index of each running problem among all problems.
    point : ndarray
        The best point so far.
    local : named tuple of ndarray
        What the subclass knows of the function at `point`, such as its value and its derivatives.
    """

    def __init__(self, point: Array, local: LocalT) -> None:
        self.live = np.arange(len(point))
        self.point = point
        self.local = local

    @abstractmethod
    def propose(self) -> tuple[Array, Array]:
        """Return each running problem's next step, and a mask of the problems that go on to try it."""

    @abstractmethod
    def attempt(self, step: Array) -> tuple[Array, LocalT, Array]:
        """Return the point that `step` leads to, the function there, and a mask of where that is better.

        It also adapts the damping of the next step to the outcome.
        """

    def keep(self, going: Array) -> None:
        """Drop all problems but those marked `going`. A subclass extends this to its own arrays."""
        self.live = self.live[going]
        self.point = self.point[going]
        self.local = self.local._make([field[going] for field in self.local])

    def run(self, max_steps: int) -> Array:
        """Iterate until no problem goes on, or for `max_steps`, and return every problem's best point."""
        ends = np.empty_like(self.point)
        for _ in range(max_steps):
            step, going = self.propose()
            if not going.any():
                break
            if not going.all():
                ends[self.live] = self.point
                self.keep(going)
                step = step[going]
            trial_point, trial_local, better = self.attempt(step)
            self.point[better] = trial_point[better]
            for field, trial_field in zip(self.local, trial_local, strict=True):
                field[better] = trial_field[better]
        ends[self.live] = self.point
        return ends
