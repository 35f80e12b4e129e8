"""The search for several targets, under any `Likelihood`.

A grid over all targets at once would be far too large. So targets are added one at a time, and all of them
climb together after each addition. That finds the maximum when their echoes differ enough. Otherwise an early
choice can lead to a wrong combination of peaks, which moving a single target cannot improve. Such frames are
searched again, keeping several fits at each step: a beam search.

A "fit" is one candidate set of targets for a frame. Fits are held as `Starts`, and `count` is their number of
targets.
"""

from abc import ABC, abstractmethod

import numpy as np

from estimators._search.grid import Starts, best_of
from estimators._search.newton import Objective, Peak
from estimators._search.search import Search
from waveforms._core import Array, batches, gram, power, tracked

# Targets fewer cells apart than this are on the same peak, since a rough climb stops about this near to it.
_SAME_PEAK = 0.1
# From this squared correlation on, one echo can mislead the search for another.
_SIMILAR_ECHOES = 0.1
# One echo fitted to a close pair leaves at most about this share of its energy. A fainter target may be only
# that remainder.
_FAINT_SHARE = 0.03


class Likelihood(ABC):
    """A log-likelihood of several targets in each frame, with the proposals that `find_targets` needs.

    A point holds the targets' coordinates in cells, one target after the other, and then any other unknowns.

    Attributes
    ----------
    search : Search
        The window and the link.
    n_frames : int
        The number of frames.
    first_width : int
        The number of fits per frame that the first pass keeps.
    margin : float
        How far the log-likelihood of a kept fit may be below the best one.
    beam_widths : tuple of int
        The widths of the later passes. The first is used where the first pass may have missed the maximum,
        and each further one where the best fit still leaves an echo.
    """

    search: Search
    n_frames: int
    first_width = 1
    margin = np.inf
    beam_widths: tuple[int, ...] = (4, 16)

    @abstractmethod
    def objective(self, count: int, *, rough: bool) -> Objective:
        """Return the function to climb. A `rough` one only ranks fits, which may still lack targets."""

    @abstractmethod
    def additions(self, fits: Starts, count: int, width: int) -> Starts:
        """Return the `width` most promising ways to add one target to each of `fits`."""

    @abstractmethod
    def moves(self, fits: Starts, count: int) -> Starts:
        """Return starts that differ from one of `fits` in one target, and may lead to a higher peak."""

    @abstractmethod
    def may_be_local(self, fits: Starts, count: int) -> Array:
        """Return, for each fit, whether a wrong combination of peaks could explain its frame as well."""

    @abstractmethod
    def leaves_an_echo(self, fits: Starts, count: int) -> Array:
        """Return, for each fit, whether its residual holds more than noise."""


def find_targets(likelihood: Likelihood, count: int) -> tuple[Peak, Array]:
    """Find the `count` most likely targets in each frame.

    Returns one peak per frame, and the indices of the frames whose residual still holds an echo.
    """
    frames = np.arange(likelihood.n_frames)
    peak = refine(likelihood, grow(likelihood, frames, count, likelihood.first_width), count)
    is_doubtful = likelihood.may_be_local(Starts(frames, peak.point), count)
    others = frames[~is_doubtful]
    if len(others):
        is_doubtful[others] = likelihood.leaves_an_echo(Starts(others, peak.point[others]), count)
    return peak, search_again(likelihood, frames[is_doubtful], peak, count)


def search_again(likelihood: Likelihood, frames: Array, peak: Peak, count: int) -> Array:
    """Improve the rows `frames` of `peak`, in place, by wider and wider beam searches.

    Returns the frames whose residual still holds an echo.
    """
    search = likelihood.search
    goal = likelihood.objective(count, rough=False)
    for width in likelihood.beam_widths:
        if not len(frames):
            break
        for part in tracked(batches(len(frames), search.model.size * width, 2**17), "search"):
            rows, candidate = search.best(goal, grow(likelihood, frames[part], count, width))
            is_higher = candidate.value > peak.value[rows] + 10 * goal.rounding
            if is_higher.any():
                improved = Starts(rows[is_higher], candidate.point[is_higher])
                peak.put(improved.frames, refine(likelihood, improved, count))
        frames = frames[likelihood.leaves_an_echo(Starts(frames, peak.point[frames]), count)]
    return frames


def refine(likelihood: Likelihood, starts: Starts, count: int) -> Peak:
    """Climb from `starts`, and then move one target at a time for as long as that raises the likelihood.

    Returns one peak for each frame that has a start, in order of frame.
    """
    goal = likelihood.objective(count, rough=False)
    frames, peak = likelihood.search.best(goal, starts)
    moving = np.arange(len(frames))
    while len(moving):
        moves = likelihood.moves(Starts(frames[moving], peak.point[moving]), count)
        if not len(moves.frames):
            break
        moved_frames, candidate = likelihood.search.best(goal, moves)
        rows = np.searchsorted(frames, moved_frames)
        is_higher = candidate.value > peak.value[rows] + 10 * goal.rounding
        moving = rows[is_higher]
        peak.put(moving, candidate.take(is_higher))
    return peak


def can_be_confused(echoes: Array, gains: Array) -> Array:
    """Return whether two of a fit's echoes are similar, or one is so faint that it may be another's misfit.

    `echoes` is shaped (fits, K, size), and `gains` (fits, K).
    """
    squared_products = power(gram(echoes))
    energies = np.sqrt(np.einsum("fkk->fk", squared_products))
    is_similar = squared_products > _SIMILAR_ECHOES * energies[:, :, None] * energies[:, None]
    has_similar_pair = np.triu(is_similar, 1).any(axis=(1, 2))
    explained = power(gains) * energies
    has_faint_target = explained.min(axis=1) < _FAINT_SHARE * explained.max(axis=1)
    return has_similar_pair | has_faint_target


def grow(likelihood: Likelihood, frames: Array, count: int, width: int) -> Starts:
    """Build up to `width` fits of `count` targets for each of `frames`, adding one target at a time."""
    search = likelihood.search
    fits = Starts(frames, np.empty((len(frames), 0)))
    for n_targets in range(1, count + 1):
        fits = likelihood.additions(fits, n_targets - 1, width)
        is_complete = n_targets == count
        if width == 1 and (n_targets == 1 or is_complete):
            continue  # a single first target has already climbed, and the caller climbs a complete fit

        # A fit that still lacks targets may catch up, so the wider beams keep it however far behind it is.
        margin = likelihood.margin if width == likelihood.first_width or is_complete else np.inf
        peak = search.climb(likelihood.objective(n_targets, rough=True), *fits)
        targets = peak.point[:, : n_targets * len(search.cell)].reshape(len(peak.point), n_targets, -1)
        kept = _best_distinct(fits.frames, targets, peak.value, width, margin)
        fits = Starts(fits.frames[kept], peak.point[kept])
    return fits


def _best_distinct(frames: Array, targets: Array, values: Array, width: int, margin: float) -> Array:
    """Return the indices of each frame's `width` highest fits that differ in more than their targets' order.

    `targets` is shaped (fits, K, D), in cells. Each round keeps every frame's best remaining fit, its leader.
    It then drops the fits that have the same targets as the leader, or are more than `margin` below it.
    """
    remaining = np.arange(len(targets))
    kept: list[Array] = []
    while len(remaining) and len(kept) < width:
        leaders = remaining[best_of(frames[remaining], values[remaining])]
        kept.append(leaders)
        leader = leaders[np.searchsorted(frames[leaders], frames[remaining])]
        is_near = np.abs(targets[remaining, :, None] - targets[leader, None]).max(axis=-1) < _SAME_PEAK
        is_same = is_near.any(axis=1).all(axis=1) & is_near.any(axis=2).all(axis=1)
        remaining = remaining[~is_same & (values[remaining] >= values[leader] - margin)]
    return np.concatenate(kept)
