from typing import NamedTuple

import numpy as np

from waveforms._core import DampedNewton


class Height(NamedTuple):
    value: np.ndarray


class Hyperbola(DampedNewton):
    """Minimises √(1 + x²), on which undamped Newton steps diverge from any |x| > 1."""

    def __init__(self, starts):
        super().__init__(np.array(starts), Height(np.hypot(1, starts)))
        self.share = np.ones(len(starts))
        self.attempts = np.zeros(len(starts), int)

    def propose(self):
        step = -self.point * (1 + self.point**2)
        return self.share[self.live] * step, abs(step) > 1e-6

    def attempt(self, step):
        self.attempts[self.live] += 1
        point = self.point + step
        local = Height(np.hypot(1, point))
        better = local.value < self.local.value
        self.share[self.live] = np.where(better, 1, self.share[self.live] / 2)
        return point, local, better


def test_each_problem_ends_as_it_would_alone():
    starts = [0.0, 7.0, 0.1, -2.0]
    together = Hyperbola(starts)
    ends = together.run(100)
    assert abs(ends).max() < 1e-6
    for start, end, attempts in zip(starts, ends, together.attempts, strict=True):
        alone = Hyperbola([start])
        assert alone.run(100)[0] == end
        assert alone.attempts[0] == attempts
    assert together.attempts[0] == 0


def test_the_last_step_is_kept_only_where_it_is_better():
    assert Hyperbola([0.0, 0.5, 2.0]).run(1).tolist() == [0.0, -0.125, 2.0]
