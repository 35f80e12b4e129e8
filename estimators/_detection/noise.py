"""Is a peak more than noise? One test for a noise power that is known, and one for when it is not."""

from typing import NamedTuple

import numpy as np

from estimators._detection.decoys import Decoys
from estimators._detection.extent import WindowVolumes
from estimators._detection.false_alarm import group_chance, known_noise_chance, share_chance
from estimators._search.grid import Starts
from estimators._search.least_squares import LeastSquares
from estimators._search.newton import Peak
from estimators._search.search import Batch, Search
from estimators._search.targets import refine
from waveforms._core import Array, energy

ROUNDING = 1e-11  # of a frame's energy: what a fit leaves of a noise-free frame
MAX_CROWD = 32
_CROWD_RATE = 0.01  # of the false-alarm rate: what looking ahead may add to it
_SHORT = 100  # values in a frame so short that a few targets can pass for noise
_UNREFINED = 2  # peaks looked at before any is refined, since noise seldom lasts longer


class Candidate(NamedTuple):
    """The strongest peak `new` in what the `found` targets at `points` leave of some `frames` of a batch.

    `remaining` is the share of each frame's energy that they leave, as far as the test counts it.
    """

    frames: Array
    found: int
    points: Array
    remaining: Array
    new: Peak

    @property
    def explained(self) -> Array:
        """The peak's share of each frame's energy."""
        return np.exp(self.new.value)

    @property
    def share(self) -> Array:
        """Its share of what remains."""
        return self.explained / np.maximum(self.remaining, ROUNDING)

    def take(self, index: Array) -> "Candidate":
        return Candidate(
            self.frames[index], self.found, self.points[index], self.remaining[index], self.new.take(index)
        )


def next_candidate(likelihood: LeastSquares, fits: Starts, found: int, decoys: Decoys | None) -> Candidate:
    """Find the strongest peak in what `fits` of `found` targets leave of their frames."""
    search, left = likelihood.search, likelihood.fit(fits)[2]
    new = search.strongest(likelihood.take(fits.frames).echoes, left)
    return measured(likelihood, Candidate(fits.frames, found, fits.points, energy(left), new), decoys)


def measured(likelihood: LeastSquares, candidate: Candidate, decoys: Decoys | None) -> Candidate:
    """With `decoys`, count as remaining only the candidate itself and the noise that they pick up."""
    if decoys is None:
        return candidate
    fits = Starts(candidate.frames, np.hstack([candidate.points, candidate.new.point]))
    noise = decoys.noise_power(likelihood.fit(fits)[2], candidate.new.point * likelihood.search.cell)
    return candidate._replace(remaining=candidate.explained + decoys.dimensions * noise)


class KnownNoise:
    """The likelihood ratio test of a peak for a known N0: |aᴴy|²/(‖a‖²·N0) against a threshold."""

    def __init__(self, extent: WindowVolumes, batch: Batch, noise_power: float) -> None:
        self.extent, self.scale = extent, batch.received_norm**2 / noise_power

    def passes(self, candidate: Candidate) -> Array:
        level = candidate.explained * self.scale[candidate.frames]
        return self.extent.unlikely(candidate.frames, lambda volumes: known_noise_chance(volumes, level))


class EstimatedNoise:
    """The test of a peak for an unknown N0: |aᴴy|²/(‖a‖²·‖y‖²) against a threshold.

    Targets not yet fitted count as noise there, so a crowd of them hides each one. A peak that fails
    therefore gets a second test, against what is left when further peaks are fitted too, provided that
    together they explain far more than noise could.

    With `decoys`, ‖y‖² is the energy in their dimensions alone, which leaves unknown data out.
    """

    def __init__(self, extent: WindowVolumes, batch: Batch, search: Search, decoys: Decoys | None) -> None:
        self.extent, self.decoys = extent, decoys
        self.likelihood = LeastSquares(search, batch.echoes, batch.observed)
        count, size = batch.observed.shape
        self.short = size < _SHORT
        self.size = size if decoys is None else decoys.dimensions
        self.cost = 1 + len(extent.geometry.free) / 2
        """The complex dimensions that a fitted target takes from the noise."""
        self.depth, self.floor = np.zeros(count, int), np.ones(count)
        """The number of targets in each frame's last look ahead, and the energy that they left."""

    def passes(self, candidate: Candidate) -> Array:
        size = self.size - self.cost * candidate.found
        if size < self.cost:
            return np.zeros(len(candidate.frames), bool)
        passed = self.extent.unlikely(
            candidate.frames, lambda volumes: share_chance(volumes, candidate.share, size)
        )
        for test in (self._passes_in_crowd, self._look_ahead):
            failed = np.flatnonzero(~passed)
            if len(failed):
                passed[failed] = test(candidate.take(failed))
        return passed

    def _passes_in_crowd(self, candidate: Candidate) -> Array:
        """The second test, against the last look ahead."""
        depth, floor = self.depth[candidate.frames], self.floor[candidate.frames]
        count = np.maximum(depth - candidate.found, 1)
        share, rest = (
            candidate.explained / (candidate.explained + floor),
            floor / np.maximum(candidate.remaining, ROUNDING),
        )
        last = self.size - self.cost * (candidate.found + count - 1)
        mean = last + self.cost * (count - 1) / 2

        def chance(volumes: Array) -> Array:
            crowd = group_chance(volumes, rest, count, mean) / _CROWD_RATE
            return np.where(count > 1, np.maximum(crowd, share_chance(volumes, share, last)), 1)

        return self.extent.unlikely(candidate.frames, chance)

    def _look_ahead(self, candidate: Candidate) -> Array:
        """Fit further peaks until the second test passes, or they look like noise."""
        passed, live, ahead = (
            np.zeros(len(candidate.frames), bool),
            np.arange(len(candidate.frames)),
            candidate,
        )
        while ahead.found < min(candidate.found + MAX_CROWD, self.size // (2 * self.cost)):
            going = np.flatnonzero(~passed[live] & self._promising(ahead, candidate.found))
            if not len(going):
                break
            live, ahead = (
                live[going],
                self._next(ahead.take(going), ahead.found - candidate.found >= _UNREFINED),
            )
            self.depth[ahead.frames], self.floor[ahead.frames] = ahead.found, ahead.remaining + ROUNDING
            passed[live] = self._passes_in_crowd(candidate.take(live))
        return passed

    def _promising(self, candidate: Candidate, counted: int) -> Array:
        """Whether a peak stands out at all, and a crowd like it would add a fifth to the noise.

        Most frames hold no crowd, so the first steps past the `counted` targets ask the most. But once a
        short frame has shown a target, a badly fitted crowd can leave peaks that look quite ordinary.
        """
        step, short = candidate.found - counted, self.short
        ordinary = 0.99 if short and (counted or step > _UNREFINED) else 0.5 if step or short else 0.1
        volumes = self.extent.volumes[candidate.frames]
        chance = share_chance(volumes, candidate.share, self.size - self.cost * candidate.found)
        return (chance < ordinary) & (candidate.share * MAX_CROWD > 0.2) & (candidate.explained > ROUNDING)

    def _next(self, candidate: Candidate, jointly: bool) -> Candidate:
        """The candidate that follows once `candidate` is fitted."""
        likelihood = self.likelihood.take(candidate.frames)
        fits = Starts(np.arange(len(candidate.frames)), np.hstack([candidate.points, candidate.new.point]))
        if jointly:
            fits = fits._replace(points=refine(likelihood, fits, candidate.found + 1).point)
        following = next_candidate(likelihood, fits, candidate.found + 1, self.decoys)
        return following._replace(frames=candidate.frames)
