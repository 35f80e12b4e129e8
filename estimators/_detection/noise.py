"""The tests that decide whether a peak is more than noise.

Both are generalised likelihood ratio tests of one more target against none. `KnownNoise` compares the energy
of the peak with N0. `EstimatedNoise` compares it with the energy of the residual, so its false-alarm
probability does not depend on N0. The probabilities come from `false_alarm`.
"""

from typing import Any, NamedTuple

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

ROUNDING = 1e-11  # the fraction of a noise-free frame's energy that a fit may leave
MAX_CROWD = 32  # the most peaks that are fitted beyond a candidate, to limit the cost
_CROWD_RATE = 0.01  # looking ahead may add this fraction to the false-alarm probability
_SHORT_FRAME = 100  # in a frame with fewer values, a few targets together can look like noise
_UNREFINED = 2  # this many peaks are tried without a joint refinement, since noise seldom passes more


class Candidate(NamedTuple):
    """A possible further target in some frames of a batch: the strongest peak of their residuals.

    Attributes
    ----------
    frames : ndarray, shape (frames,)
        The indices of the frames in the batch.
    n_fitted : int
        The number of targets that were fitted before it.
    points : ndarray, shape (frames, n_fitted·D)
        The coordinates of those targets, in cells.
    remaining : ndarray, shape (frames,)
        The fraction of each frame's energy that they leave, as far as the test counts it.
    peak : Peak
        The candidate itself.
    """

    frames: Array
    n_fitted: int
    points: Array
    remaining: Array
    peak: Peak

    @property
    def explained(self) -> Array:
        """The fraction of each frame's energy that the peak explains."""
        return np.exp(self.peak.value)

    @property
    def share(self) -> Array:
        """The fraction of the remaining energy that the peak explains."""
        return self.explained / np.maximum(self.remaining, ROUNDING)

    @property
    def all_points(self) -> Array:
        """The coordinates of the fitted targets, followed by those of the peak."""
        return np.hstack([self.points, self.peak.point])

    def take(self, index: Array) -> "Candidate":
        """Return the candidate for the frames that `index` selects."""
        return Candidate(
            self.frames[index],
            self.n_fitted,
            self.points[index],
            self.remaining[index],
            self.peak.take(index),
        )


def next_candidate(likelihood: LeastSquares, fits: Starts, n_fitted: int, decoys: Decoys | None) -> Candidate:
    """Find the strongest peak in what `fits` of `n_fitted` targets leave of their frames."""
    _, _, residual = likelihood.fit(fits)
    peak = likelihood.search.strongest(likelihood.take(fits.frames).echoes, residual)
    candidate = Candidate(fits.frames, n_fitted, fits.points, energy(residual), peak)
    return with_decoy_noise(likelihood, candidate, decoys)


def with_decoy_noise(likelihood: LeastSquares, candidate: Candidate, decoys: Decoys | None) -> Candidate:
    """With `decoys`, count as remaining only the candidate itself and the noise that they pick up."""
    if decoys is None:
        return candidate
    _, _, residual = likelihood.fit(Starts(candidate.frames, candidate.all_points))
    noise_power = decoys.noise_power(residual, candidate.peak.point * likelihood.search.cell)
    return candidate._replace(remaining=candidate.explained + decoys.dimensions * noise_power)


class KnownNoise:
    """The likelihood ratio test of a peak for a known N0: |aᴴy|²/(‖a‖²·N0) against a threshold."""

    def __init__(self, extent: WindowVolumes, batch: Batch, noise_power: float) -> None:
        self.extent = extent
        self.energy_over_noise = batch.received_norm**2 / noise_power

    def passes(self, candidate: Candidate) -> Array:
        """Return whether the candidate is a target, for each of its frames."""
        level = candidate.explained * self.energy_over_noise[candidate.frames]
        return self.extent.unlikely(candidate.frames, lambda volumes: known_noise_chance(volumes, level))


class EstimatedNoise:
    """The test of a peak for an unknown N0: |aᴴy|²/(‖a‖²·‖y‖²) against a threshold.

    Targets not yet fitted count as noise there, so a crowd of them hides each one. A peak that fails
    therefore gets a second test, against what is left when further peaks are fitted too, provided that
    together they explain far more than noise could.

    With `decoys`, ‖y‖² is the energy in their dimensions alone, which leaves unknown data out.

    Attributes
    ----------
    dimensions : float
        The number of complex dimensions in which the noise is measured.
    dimensions_per_target : float
        The number that each fitted target removes: one for its gain, and half for each free coordinate.
    crowd_size, crowd_residual : ndarray, shape (frames,)
        The number of targets in each frame's last look ahead, and the fraction of the energy that they left.
    """

    def __init__(self, extent: WindowVolumes, batch: Batch, search: Search, decoys: Decoys | None) -> None:
        n_frames, frame_size = batch.observed.shape
        self.extent = extent
        self.decoys = decoys
        self.likelihood = LeastSquares(search, batch.echoes, batch.observed)
        self.is_short = frame_size < _SHORT_FRAME
        self.dimensions = frame_size if decoys is None else decoys.dimensions
        self.dimensions_per_target = 1 + len(extent.geometry.free) / 2
        self.crowd_size = np.zeros(n_frames, int)
        self.crowd_residual = np.ones(n_frames)

    def passes(self, candidate: Candidate) -> Array:
        """Return whether the candidate is a target, for each of its frames."""
        dimensions = self._dimensions_after(candidate.n_fitted)
        if dimensions < self.dimensions_per_target:
            return np.zeros(len(candidate.frames), bool)
        passed = self.extent.unlikely(
            candidate.frames, lambda volumes: share_chance(volumes, candidate.share, dimensions)
        )
        for test in (self._passes_in_crowd, self._look_ahead):
            failed = np.flatnonzero(~passed)
            if len(failed):
                passed[failed] = test(candidate.take(failed))
        return passed

    def _dimensions_after(self, n_fitted: Array | int) -> Any:
        """Return the number of dimensions that the noise keeps after `n_fitted` targets."""
        return self.dimensions - self.dimensions_per_target * n_fitted

    def _passes_in_crowd(self, candidate: Candidate) -> Array:
        """Apply the second test, against the residual of the last look ahead."""
        residual = self.crowd_residual[candidate.frames]
        n_further = np.maximum(self.crowd_size[candidate.frames] - candidate.n_fitted, 1)
        peak_share = candidate.explained / (candidate.explained + residual)
        residual_share = residual / np.maximum(candidate.remaining, ROUNDING)
        last_dimensions = self._dimensions_after(candidate.n_fitted + n_further - 1)
        mean_dimensions = last_dimensions + self.dimensions_per_target * (n_further - 1) / 2

        def chance(volumes: Array) -> Array:
            of_crowd = group_chance(volumes, residual_share, n_further, mean_dimensions) / _CROWD_RATE
            of_peak = share_chance(volumes, peak_share, last_dimensions)
            return np.where(n_further > 1, np.maximum(of_crowd, of_peak), 1)

        return self.extent.unlikely(candidate.frames, chance)

    def _look_ahead(self, candidate: Candidate) -> Array:
        """Fit further peaks until the second test passes, or they look like noise."""
        passed = np.zeros(len(candidate.frames), bool)
        active = np.arange(len(candidate.frames))
        # At least half of the dimensions are left to the noise.
        max_fitted = min(candidate.n_fitted + MAX_CROWD, self.dimensions // (2 * self.dimensions_per_target))
        ahead = candidate
        while ahead.n_fitted < max_fitted:
            continuing = np.flatnonzero(~passed[active] & self._is_promising(ahead, candidate.n_fitted))
            if not len(continuing):
                break
            active = active[continuing]
            jointly = ahead.n_fitted - candidate.n_fitted >= _UNREFINED
            ahead = self._following(ahead.take(continuing), jointly)
            self.crowd_size[ahead.frames] = ahead.n_fitted
            self.crowd_residual[ahead.frames] = ahead.remaining + ROUNDING
            passed[active] = self._passes_in_crowd(candidate.take(active))
        return passed

    def _is_promising(self, candidate: Candidate, n_accepted: int) -> Array:
        """Return whether a peak stands out at all, and a crowd like it would add a fifth to the noise.

        Most frames hold no crowd, so the first step beyond the accepted targets is the strictest. But once a
        short frame has shown a target, a badly fitted crowd can leave peaks that look like noise.
        """
        steps_ahead = candidate.n_fitted - n_accepted
        if self.is_short and (n_accepted > 0 or steps_ahead > _UNREFINED):
            max_chance = 0.99
        elif self.is_short or steps_ahead > 0:
            max_chance = 0.5
        else:
            max_chance = 0.1
        volumes = self.extent.volumes[candidate.frames]
        chance = share_chance(volumes, candidate.share, self._dimensions_after(candidate.n_fitted))
        return (chance < max_chance) & (candidate.share * MAX_CROWD > 0.2) & (candidate.explained > ROUNDING)

    def _following(self, candidate: Candidate, jointly: bool) -> Candidate:
        """Fit `candidate`, refine it `jointly` with the others if asked, and return the next candidate."""
        likelihood = self.likelihood.take(candidate.frames)
        fits = Starts(np.arange(len(candidate.frames)), candidate.all_points)
        n_fitted = candidate.n_fitted + 1
        if jointly:
            fits = fits._replace(points=refine(likelihood, fits, n_fitted).point)
        following = next_candidate(likelihood, fits, n_fitted, self.decoys)
        return following._replace(frames=candidate.frames)
