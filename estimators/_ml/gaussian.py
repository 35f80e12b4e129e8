"""The `Likelihood` of pilots among unknown Gaussian data, for one target or several."""

import numpy as np

from estimators._base.estimator import Fit
from estimators._ml.dense import Dense
from estimators._ml.frames import Received
from estimators._ml.posterior import Parameters
from estimators._ml.starts import DOUBT, PilotGrid, first_targets, next_targets
from estimators._ml.unitary import Unitary
from estimators._search.grid import Starts
from estimators._search.newton import Objective
from estimators._search.targets import Likelihood, can_mislead, find_targets
from waveforms._core import Array, tracked

_ROUGH, _FINE = 1.0, 1e-2  # nats that a last step may still gain: to rank fits, and to report one
_ASIDE = 0.25  # cells: across a trench, and still on the peak that it cuts


def fit_one(grid: PilotGrid, link: Unitary, heard: Received) -> Fit:
    """The one target of each frame."""
    frames, points = first_targets(link, grid, heard, 1)
    _, peak = grid.search.best(link.objective(heard, _FINE), Starts(frames, points[:, :-2]))
    return Fit(peak.point[:, None, :-1] * grid.search.cell, link.gains(heard, peak.point), peak.converged)


def fit_several(grid: PilotGrid, link: Dense, heard: Received, count: int) -> Fit:
    """The `count` targets of each frame."""
    peak, _ = find_targets(GaussianData(grid, link, heard, count), count)
    found = Parameters.at(peak.point, link.width)
    return Fit(grid.search.positions(found.places), found.gains, peak.converged)


class GaussianData(Likelihood):
    """Its points are those of `Parameters`. A rough fit may raise the noise, to cover missing targets."""

    width, doubt = 2, DOUBT

    def __init__(self, grid: PilotGrid, link: Dense, heard: Received, count: int) -> None:
        self.search, self.grid, self.link, self.heard, self.count = grid.search, grid, link, heard, count
        self.observed, self.n_frames = link.observe(heard), len(heard.frames)
        self.vague = grid.uneven or bool(np.any(link.layout.pilots * link.layout.data_power))
        """Whether the pilots place a target badly: they are unevenly spread, or data lie on them."""

    def objective(self, count: int, *, rough: bool) -> Objective:
        limits = np.array([[-np.inf] * 2 * count + [0], [np.inf] * 2 * count + [np.inf if rough else 0]])
        return self.link.objective(self.observed, _ROUGH if rough else _FINE, limits)

    def additions(self, fits: Starts, count: int, width: int) -> Starts:
        """The narrower the beam, the more of the best one's promise another must have."""
        if not count:
            heard = self.heard.take(fits.frames)
            rows, points = first_targets(
                self.link, self.grid, heard, self.count, width, quick=width == self.width
            )
            return Starts(fits.frames[rows], points)
        frames, each = list[int](), list[Array]()
        for frame, point in tracked(zip(*fits, strict=True), "next target"):
            now = Parameters.at(point, self.link.width)
            found, rises = next_targets(self.link, self.grid.grid, self.observed, frame, now, width)
            each.append(found[rises >= min(rises[0] / width, rises[0] - DOUBT)])
            frames += [frame] * len(each[-1])
        return Starts(np.array(frames, int), np.concatenate(each))

    def moves(self, fits: Starts, count: int) -> Starts:
        """Each target to either side, where the likelihood has peaks too close for a map to show.

        In delay, if the pilots leave the peak broad: where H is nearly singular, as at half a sample
        in a band-limited channel, a narrow trench cuts it in two. And a beam away in angle: targets of
        about one delay and Doppler are coherent, and several sets of angles then fit almost alike.
        """
        sizes = np.tile([_ASIDE * self.vague, 0, count > 1][: self.link.width], count)
        steps = np.eye(len(sizes), fits.points.shape[1])[sizes > 0] * sizes[sizes > 0, None]
        steps = np.vstack([steps, -steps])
        return Starts(
            fits.frames.repeat(len(steps)), (fits.points[:, None] + steps).reshape(-1, steps.shape[1])
        )

    def is_deceptive(self, fits: Starts, count: int) -> Array:
        if self.vague:
            return np.ones(len(fits.frames), bool)
        found, pilots = Parameters.at(fits.points, self.link.width), self.link.layout.pilots
        echoes = self.search.model.echoes(np.tile(pilots, (len(fits.frames), 1)))
        positions = self.search.positions(found.places).swapaxes(0, 1)
        return can_mislead(np.stack([echoes.echo(*each.T) for each in positions], axis=1), found.gains)

    def leaves_an_echo(self, fits: Starts, count: int) -> Array:
        """Whether more noise than N0 would be far more likely, by the score test."""
        _, slope, curvature = self.objective(count, rough=False).evaluate(*fits)
        return np.maximum(slope[:, -1], 0) ** 2 > 2 * DOUBT * curvature[:, -1, -1]
