"""Is a peak more than noise? One test for a noise power that is known, and one for when it is not."""

from typing import NamedTuple

import numpy as np

from estimators._detection.extent import Extent
from estimators._detection.false_alarm import group_chance, known_noise_chance, share_chance
from estimators._search.newton import Summit
from estimators._search.pursuit import add_target, residual
from estimators._search.search import Batch, Search
from waveforms._core import Array, energy

ROUNDING = 1e-11  # of a frame's energy: what a fit leaves of a noise-free frame
MAX_CROWD = 32
_CROWD_RATE = 0.01  # of the false-alarm rate: what looking ahead may add to it
_SHORT = 100  # values in a frame so short that a few targets can pass for noise
_UNREFINED = 2  # peaks looked at before any is refined, since noise seldom lasts longer


class Candidate(NamedTuple):
    """The strongest peak `new` in what the `found` targets at `points` leave of some `frames` of a batch.

    `remaining` is the share of each frame's energy that they leave.
    """

    frames: Array
    found: int
    points: Array
    remaining: Array
    new: Summit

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


class KnownNoise:
    """Compares a peak with the noise power given."""

    def __init__(self, extent: Extent, batch: Batch, noise_power: float) -> None:
        self.extent, self.scale = extent, batch.received_norm**2 / noise_power

    def passes(self, peak: Candidate) -> Array:
        level = peak.explained * self.scale[peak.frames]
        return self.extent.unlikely(peak.frames, lambda volumes: known_noise_chance(volumes, level))


class EstimatedNoise:
    """Compares a peak with the rest of the frame.

    Targets not yet fitted count as noise there, so a crowd of them hides each one. A peak that fails
    therefore gets a second test, against what is left when further peaks are fitted too, provided that
    together they explain far more than noise could.
    """

    def __init__(self, extent: Extent, batch: Batch, search: Search) -> None:
        self.extent, self.batch, self.search = extent, batch, search
        count, self.size = batch.observed.shape
        self.cost = 1 + len(extent.ruler.free) / 2
        """The complex dimensions that a fitted target takes from the noise."""
        self.depth, self.floor = np.zeros(count, int), np.ones(count)
        """The number of targets in each frame's last look ahead, and the energy that they left."""

    def passes(self, peak: Candidate) -> Array:
        size = self.size - self.cost * peak.found
        if size < self.cost:
            return np.zeros(len(peak.frames), bool)
        passed = self.extent.unlikely(peak.frames, lambda volumes: share_chance(volumes, peak.share, size))
        for test in (self._passes_in_crowd, self._look_ahead):
            failed = np.flatnonzero(~passed)
            if len(failed):
                passed[failed] = test(peak.take(failed))
        return passed

    def _passes_in_crowd(self, peak: Candidate) -> Array:
        """The second test, against the last look ahead."""
        depth, floor = self.depth[peak.frames], self.floor[peak.frames]
        count = np.maximum(depth - peak.found, 1)
        share, rest = peak.explained / (peak.explained + floor), floor / np.maximum(peak.remaining, ROUNDING)
        last = self.size - self.cost * (peak.found + count - 1)
        mean = last + self.cost * (count - 1) / 2

        def chance(volumes: Array) -> Array:
            crowd = group_chance(volumes, rest, count, mean) / _CROWD_RATE
            return np.where(count > 1, np.maximum(crowd, share_chance(volumes, share, last)), 1)

        return self.extent.unlikely(peak.frames, chance)

    def _look_ahead(self, peak: Candidate) -> Array:
        """Fit further peaks until the second test passes, or they look like noise."""
        passed, live, ahead = np.zeros(len(peak.frames), bool), np.arange(len(peak.frames)), peak
        while ahead.found < min(peak.found + MAX_CROWD, self.size // (2 * self.cost)):
            going = np.flatnonzero(~passed[live] & self._promising(ahead, peak.found))
            if not len(going):
                break
            live, ahead = live[going], self._next(ahead.take(going), ahead.found - peak.found >= _UNREFINED)
            self.depth[ahead.frames], self.floor[ahead.frames] = ahead.found, ahead.remaining + ROUNDING
            passed[live] = self._passes_in_crowd(peak.take(live))
        return passed

    def _promising(self, peak: Candidate, counted: int) -> Array:
        """Whether a peak stands out at all, and a crowd like it would add a fifth to the noise.

        Most frames hold no crowd, so the first steps past the `counted` targets ask the most. But once a
        short frame has shown a target, a badly fitted crowd can leave peaks that look quite ordinary.
        """
        step, short = peak.found - counted, self.size < _SHORT
        ordinary = 0.99 if short and (counted or step > _UNREFINED) else 0.5 if step or short else 0.1
        volumes = self.extent.volumes[peak.frames]
        chance = share_chance(volumes, peak.share, self.size - self.cost * peak.found)
        return (chance < ordinary) & (peak.share * MAX_CROWD > 0.2) & (peak.explained > ROUNDING)

    def _next(self, peak: Candidate, refine: bool) -> Candidate:
        """The candidate that follows once `peak` is fitted."""
        echoes, observed = self.batch.echoes.take(peak.frames), self.batch.observed[peak.frames]
        if refine:
            summit = add_target(self.search, echoes, observed, peak.new._replace(point=peak.points), peak.new)
        else:
            summit = peak.new._replace(point=np.hstack([peak.points, peak.new.point]))
        left = residual(self.search, echoes, observed, summit)
        new = self.search.strongest(echoes, left)
        return Candidate(peak.frames, peak.found + 1, summit.point, energy(left), new)
