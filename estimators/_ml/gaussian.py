"""The `Likelihood` of pilots among unknown Gaussian data, for one target or several."""

from itertools import starmap

import numpy as np

from estimators._base.estimator import Paths
from estimators._ml.dense import Dense
from estimators._ml.frames import Received
from estimators._ml.gaussian_model import GaussianModel, QuadraticModel
from estimators._ml.posterior import Parameters
from estimators._ml.starts import SIGNIFICANT, PilotGrid, first_targets, next_targets
from estimators._ml.unitary import LogLikelihood, Unitary
from estimators._search.grid import Starts
from estimators._search.least_squares import LeastSquares
from estimators._search.newton import Local, Objective
from estimators._search.targets import Likelihood, can_be_confused, find_targets, grow, refine
from waveforms._core import Array, tracked

_ROUGH, _FINE = 1.0, 1e-2  # nats that a last step may still gain: to rank fits, and to report one
_LAST_STEP = 0.25  # cells: the longest step that may be taken unchecked
_REDUNDANCY = 4  # values free of data for each complex unknown: with fewer, a wrong fit leaves no trace
_ASIDE = 0.25  # cells: across a trench, and still on the peak that it cuts


def fit_one(grid: PilotGrid, link: Unitary, received: Received) -> Paths:
    """The one target of each frame."""
    frames, points = first_targets(link, grid, received, 1)
    _, peak = grid.search.best(link.objective(received, _FINE), Starts(frames, points[:, :-2]))
    return Paths(
        peak.point[:, None, :-1] * grid.search.cell, link.gains(received, peak.point), peak.converged
    )


def fit_several(grid: PilotGrid, link: GaussianModel, received: Received, count: int) -> Paths:
    """The `count` targets of each frame. Those that fit the pilots best are tried first, for speed."""
    likelihood, frames = GaussianData(grid, link, received, count), np.arange(len(received.frames))
    if likelihood.ambiguous and isinstance(link, Dense):
        peak, _ = find_targets(likelihood, count)
    else:
        peak = refine(likelihood, likelihood.by_pilots(frames, count), count)
        frames = frames[~likelihood.is_plain(Starts(frames, peak.point))]
        if len(frames):
            other, _ = find_targets(again := GaussianData(grid, link, received.take(frames), count), count)
            if not again.beams:  # a wider search might have found more
                other.converged[again.leaves_an_echo(Starts(np.arange(len(frames)), other.point), count)] = (
                    False
                )
            better = other.value > peak.value[frames] - 10 * link.rounding
            peak.put(frames[better], other.take(better))
    found = Parameters.at(peak.point, link.width)
    return Paths(grid.search.coords(found.places), found.gains, peak.converged)


class GaussianData(Likelihood):
    """The log-likelihood of y ~ CN(H·p, H·diag(w)·Hᴴ + N0·I), as the search for several targets needs it.

    Its points are those of `Parameters`. A rough fit may raise the noise, to cover missing targets.
    """

    width, margin = 2, SIGNIFICANT

    def __init__(self, grid: PilotGrid, link: GaussianModel, received: Received, count: int) -> None:
        self.search, self.grid, self.link, self.received, self.count = (
            grid.search,
            grid,
            link,
            received,
            count,
        )
        self.observed, self.n_frames = link.observe(received), len(received.frames)
        self.ambiguous, self.best = grid.ambiguous, dict[int, QuadraticModel]()
        """Each frame's highest expansion of a full fit so far, which its tests go by."""
        if not isinstance(link, Dense):  # a large frame's peaks stand out, and each step is costly
            self.width, self.beams, self.ambiguous = 1, (), False

    def by_pilots(self, frames: Array, count: int) -> Starts:
        """The least-squares fit of the pilots' echoes, the data counting as noise."""
        received = self.received.frames[frames]
        batch = self.search.batch(received, np.tile(self.link.layout.pilots, (len(frames), 1)))
        squares = LeastSquares(self.search, batch.echoes, batch.observed)
        places = self.search.climb(
            squares.objective(count, rough=True), *grow(squares, np.arange(len(frames)), count, 1)
        ).point
        gains = squares.fit(Starts(np.arange(len(frames)), places))[0] * batch.gain_scale[:, None]
        excess = np.zeros((len(frames), 1))
        return Starts(frames, Parameters(places, np.abs(gains), np.angle(gains) / (2 * np.pi), excess).point)

    def is_plain(self, fits: Starts) -> Array:
        """Whether no other fit need be sought: every target stands out, apart, and no echo is left."""
        evidence = np.array([self.best[frame].evidence for frame in fits.frames])
        doubtful = self.may_be_local(fits, self.count) | self.leaves_an_echo(fits, self.count)
        return (evidence > np.log(self.grid.grid.size) + 2 * SIGNIFICANT) & ~doubtful

    def objective(self, count: int, *, rough: bool) -> Objective:
        limits = np.array([[-np.inf] * 2 * count + [0], [np.inf] * 2 * count + [np.inf if rough else 0]])
        rounding = max((_ROUGH if rough else _FINE) / 10, self.link.rounding)
        enough = max(_ROUGH if rough else _FINE, rounding / 10)

        def expand(frame: int, point: Array) -> QuadraticModel:
            found = self.link.expand(self.observed, frame, Parameters.at(point, self.link.width))
            if not rough and found.value >= self.best.setdefault(frame, found).value:
                self.best[frame] = found
            return found

        def evaluate(frames: Array, points: Array) -> Local:
            each = tracked(zip(frames, points, strict=True), "likelihood")
            value, gradient, curvature, _ = map(np.array, zip(*starmap(expand, each), strict=True))
            # The last step is taken unchecked, so damping keeps it short where the likelihood is flat.
            return Local(value, gradient, curvature + 2 * enough / _LAST_STEP**2 * np.eye(points.shape[1]))

        return LogLikelihood(evaluate, exact=False, enough=enough, rounding=rounding, limits=limits)

    def additions(self, fits: Starts, count: int, width: int) -> Starts:
        """The narrower the beam, the more of the best one's promise another must have."""
        if not count and not isinstance(self.link, Dense):
            return self.by_pilots(fits.frames, 1)
        if not count and isinstance(self.link, Dense):
            received = self.received.take(fits.frames)
            rows, points = first_targets(
                self.link, self.grid, received, self.count, width, quick=width == self.width
            )
            return Starts(fits.frames[rows], points)
        frames, each = list[int](), list[Array]()
        for frame, point in tracked(zip(*fits, strict=True), "next target"):
            now = Parameters.at(point, self.link.width)
            found, rises = next_targets(self.link, self.grid.grid, self.observed, frame, now, width)
            each.append(found[rises >= min(rises[0] / width, rises[0] - SIGNIFICANT)])
            frames += [frame] * len(each[-1])
        return Starts(np.array(frames, int), np.concatenate(each))

    def moves(self, fits: Starts, count: int) -> Starts:
        """Each target to either side, where the likelihood has peaks too close for a map to show.

        In delay, if the pilots leave the peak broad: where H is nearly singular, as at half a sample
        in a band-limited channel, a narrow trench cuts it in two. And a beam away in angle: targets of
        about one delay and Doppler are coherent, and several sets of angles then fit almost alike.
        """
        sizes = np.tile([_ASIDE * self.ambiguous, 0, count > 1][: self.link.width], count)
        steps = np.eye(len(sizes), fits.points.shape[1])[sizes > 0] * sizes[sizes > 0, None]
        steps = np.vstack([steps, -steps])
        return Starts(
            fits.frames.repeat(len(steps)), (fits.points[:, None] + steps).reshape(-1, steps.shape[1])
        )

    def may_be_local(self, fits: Starts, count: int) -> Array:
        powers = self.link.layout.data_power
        free = self.search.model.size - np.count_nonzero(powers > powers.mean() / 10)
        if self.ambiguous or free < _REDUNDANCY * count * (1 + self.link.width / 2):
            return np.ones(len(fits.frames), bool)
        found, pilots = Parameters.at(fits.points, self.link.width), self.link.layout.pilots
        echoes = self.search.model.echoes(np.tile(pilots, (len(fits.frames), 1)))
        coords = self.search.coords(found.places).swapaxes(0, 1)
        return can_be_confused(np.stack([echoes.echo(*each.T) for each in coords], axis=1), found.gains)

    def leaves_an_echo(self, fits: Starts, count: int) -> Array:
        """Whether more noise than N0 would be far more likely, by the score test. `fits` are the best yet."""
        best = (self.best[frame] for frame in fits.frames)
        return np.array(
            [max(each.gradient[-1], 0) ** 2 > 2 * SIGNIFICANT * each.curvature[-1, -1] for each in best]
        )
