"""The search for several targets, under any `Likelihood`.

Targets are added one at a time, and all climb together after each. That finds the maximum when their
echoes are unlike. Otherwise an early choice can lead to a wrong combination of peaks, which no target
can leave alone. Such frames are searched again, keeping several fits at each step: a beam search.
"""

from abc import ABC, abstractmethod

import numpy as np

from estimators._search.grid import Starts, best_of
from estimators._search.newton import Objective, Peak
from estimators._search.search import Search
from waveforms._core import Array, batches, gram, power, tracked

_SAME = 0.1  # cells between two fits of one peak: a rough climb stops about this near to it
_ALIKE = 0.1  # the squared correlation from which two echoes can mislead each other
_FAINT = 0.03  # of the strongest echo's energy: about the most that one echo fitted to a close pair leaves


class Likelihood(ABC):
    """A log-likelihood of each of `n_frames` frames, over `count` targets in the window of `search`.

    A point holds their coordinates in cells, flattened, and then whatever else the likelihood fits.
    """

    search: Search
    n_frames: int
    width, margin = 1, np.inf
    """How many fits of each frame the first pass keeps, and how far below the best they may be."""
    beams: tuple[int, ...] = 4, 16
    """How many are kept where a miss is possible, and then where the best still leaves an echo."""

    @abstractmethod
    def objective(self, count: int, *, rough: bool) -> Objective:
        """The function to climb. A `rough` one only ranks fits, which may still lack targets."""

    @abstractmethod
    def additions(self, fits: Starts, count: int, width: int) -> Starts:
        """The `width` most promising ways to give each of `fits` one more target."""

    @abstractmethod
    def moves(self, fits: Starts, count: int) -> Starts:
        """Starts that differ from one of `fits` in one target, and may lead higher."""

    @abstractmethod
    def may_be_local(self, fits: Starts, count: int) -> Array:
        """Whether a wrong combination of peaks could explain a frame about as well as the right one."""

    @abstractmethod
    def leaves_an_echo(self, fits: Starts, count: int) -> Array:
        """Whether what a fit leaves of its frame is more than noise."""


def find_targets(likelihood: Likelihood, count: int) -> tuple[Peak, Array]:
    """The `count` targets that are most likely in each frame; and the frames where they leave an echo."""
    frames = np.arange(likelihood.n_frames)
    peak = refine(likelihood, grow(likelihood, frames, count, likelihood.width), count)
    doubtful = likelihood.may_be_local(Starts(frames, peak.point), count)
    if len(rest := frames[~doubtful]):
        doubtful[rest] = likelihood.leaves_an_echo(Starts(rest, peak.point[rest]), count)
    return peak, search_again(likelihood, frames[doubtful], peak, count)


def search_again(likelihood: Likelihood, frames: Array, peak: Peak, count: int) -> Array:
    """Raise the rows `frames` of `peak` by the beam search. Returns those that still leave an echo."""
    goal = likelihood.objective(count, rough=False)
    for width in likelihood.beams:
        if not len(frames):
            break
        for part in tracked(batches(len(frames), likelihood.search.model.size * width, 2**17), "search"):
            rows, found = likelihood.search.best(goal, grow(likelihood, frames[part], count, width))
            higher = found.value > peak.value[rows] + 10 * goal.rounding
            if higher.any():
                peak.put(rows[higher], refine(likelihood, Starts(rows[higher], found.point[higher]), count))
        frames = frames[likelihood.leaves_an_echo(Starts(frames, peak.point[frames]), count)]
    return frames


def refine(likelihood: Likelihood, starts: Starts, count: int) -> Peak:
    """For each frame that has `starts`, the highest peak that they lead to, moving one target at a time."""
    goal = likelihood.objective(count, rough=False)
    frames, peak = likelihood.search.best(goal, starts)
    moving = np.arange(len(frames))
    while len(moving):
        moves = likelihood.moves(Starts(frames[moving], peak.point[moving]), count)
        if not len(moves.frames):
            break
        moved, other = likelihood.search.best(goal, moves)
        moving = np.searchsorted(frames, moved)
        higher = other.value > peak.value[moving] + 10 * goal.rounding
        moving = moving[higher]
        peak.put(moving, other.take(higher))
    return peak


def can_be_confused(echoes: Array, gains: Array) -> Array:
    """Whether two of a fit's `echoes` (fits, K, size) are alike, or one may only mend another's misfit."""
    inner = power(gram(echoes))
    own = np.sqrt(np.einsum("fkk->fk", inner))
    alike = np.triu(inner > _ALIKE * own[:, :, None] * own[:, None], 1).any(axis=(1, 2))
    explained = power(gains) * own
    return alike | (explained.min(axis=1) < _FAINT * explained.max(axis=1))


def grow(likelihood: Likelihood, frames: Array, count: int, width: int) -> Starts:
    """Up to `width` fits of `count` targets for each of `frames`."""
    fits = Starts(frames, np.empty((len(frames), 0)))
    for found in range(count):
        # A fit that still lacks targets may catch up, so the wider beams keep it however far behind.
        margin = likelihood.margin if width == likelihood.width or found == count - 1 else np.inf
        fits = likelihood.additions(fits, found, width)
        if width > 1 or 0 < found < count - 1:  # a lone first target has climbed, and a last one will
            peak = likelihood.search.climb(likelihood.objective(found + 1, rough=True), *fits)
            places = peak.point[:, : (found + 1) * len(likelihood.search.cell)]
            kept = _best_distinct(
                fits.frames, places.reshape(len(places), found + 1, -1), peak.value, width, margin
            )
            fits = Starts(fits.frames[kept], peak.point[kept])
    return fits


def _best_distinct(frames: Array, places: Array, values: Array, width: int, margin: float) -> Array:
    """The indices of each frame's `width` highest fits that differ in more than their targets' order."""
    left, chosen = np.arange(len(places)), list[Array]()
    while len(left) and len(chosen) < width:
        chosen.append(top := left[best_of(frames[left], values[left])])
        leader = top[np.searchsorted(frames[top], frames[left])]
        near = np.abs(places[left, :, None] - places[leader, None]).max(axis=-1) < _SAME
        same = near.any(axis=1).all(axis=1) & near.any(axis=2).all(axis=1)
        left = left[~same & (values[left] >= values[leader] - margin)]
    return np.concatenate(chosen)
