"""The highest peak of the Gaussian likelihood, over one target or several."""

from typing import NamedTuple

import numpy as np

from estimators._base.estimator import Fit
from estimators._ml.dense import Dense, Scene
from estimators._ml.frames import Heard
from estimators._ml.starts import Starts, first_targets, next_targets
from estimators._ml.unitary import Unitary
from estimators._search.grid import Grid
from estimators._search.newton import Objective, Summit
from estimators._search.search import Search
from waveforms._core import Array

_OFF_GRID = 0.1  # the share of an echo that the nearest grid point typically misses
_ROUGH, _FINE = 1.0, 1e-2  # nats that a last step may still gain
_DOUBT = 6.0  # nats behind the best, from which a scene or a new target may yet win
_ALIKE = 0.3  # cells
_BEAM = 2
_ROUNDS = 3


class Survey(NamedTuple):
    """The `grid` that the pilots need, and whether their peaks are `tangled` in fringes or ridges."""

    search: Search
    grid: Grid
    tangled: bool

    @classmethod
    def of(cls, search: Search, pilots: Array) -> "Survey":
        needs = next(search.needs(search.model.echoes(pilots[None] / np.linalg.norm(pilots))))
        return cls(
            search, Grid.covering(search.model, search.box, needs.divisions), bool(needs.slopes[0] < 1)
        )

    @property
    def peaks(self) -> int:
        """The most grid peaks to climb for one target."""
        return 64 if self.tangled else 8


def fit_one(survey: Survey, link: Unitary, heard: Heard) -> Fit:
    """The one target of each frame."""
    frames, points = first_targets(link, survey.grid, heard, _OFF_GRID, survey.peaks)
    search = survey.search
    rivals = np.full(len(heard.frames), np.nan if survey.tangled else -np.inf)
    amplitudes = np.array([[-np.inf], [np.inf]])
    summit = search.climb(link.objective(heard, _FINE), frames, points[:, :-2], rivals, amplitudes)
    summit = summit.take(_leaders(frames, summit, 1))
    return Fit(summit.point[:, None, :-1] * search.cell, link.gains(heard, summit.point), summit.converged)


class Beam(NamedTuple):
    """Rival scenes with the same number of targets, in order of frame and then of falling likelihood."""

    frames: Array
    summit: Summit


class SceneSearch:
    """Adds targets one at a time, keeping close rivals, and then searches for each again."""

    def __init__(self, survey: Survey, link: Dense, heard: Heard) -> None:
        self.survey, self.search, self.grid, self.link, self.heard = survey, *survey[:2], link, heard
        self.rough = link.objective(heard, _ROUGH)

    def fit(self, count: int) -> Fit:
        """The `count` targets of each frame."""
        unfitted, peaks = (_OFF_GRID, self.survey.peaks) if count == 1 else (0.5, _BEAM)
        starts = first_targets(self.link, self.grid, self.heard, unfitted, peaks)
        if count > 1:
            beam = self._climb(self.rough, starts, _BEAM)
            for _ in range(1, count):
                beam = self._climb(self.rough, self._extended(beam), _BEAM)
            starts = Starts(beam.frames, beam.summit.point)
        fine = self.link.objective(self.heard, _FINE)
        summit = self._climb(fine, starts, 1, most_noise=0).summit
        summit = self.search.walk(fine, summit, self._limits(summit.point, 0))
        scene = Scene.at(summit.point, self.link.width)
        positions = scene.places.reshape(len(summit.point), count, -1) * self.search.cell
        return Fit(positions, scene.gains, summit.converged)

    def _limits(self, points: Array, most_noise: float) -> Array:
        free = 2 * Scene.at(points, self.link.width).phases.shape[1]
        return np.array([[-np.inf] * free + [0], [np.inf] * free + [most_noise]])

    def _climb(self, goal: Objective, starts: Starts, keep: int, most_noise: float = np.inf) -> Beam:
        rivals = np.full(len(self.heard.frames), -np.inf)
        summit = self.search.climb(goal, *starts, rivals, self._limits(starts.points, most_noise))
        chosen = _leaders(starts.frames, summit, len(starts.frames))
        chosen = chosen[_distinct(starts.frames[chosen], summit.point[chosen], self.link.width)]
        chosen = chosen[_leaders(starts.frames[chosen], summit.take(chosen), keep)]
        return Beam(starts.frames[chosen], summit.take(chosen))

    def _extended(self, beam: Beam) -> Starts:
        frames, points = [], []
        for frame, point in zip(beam.frames, beam.summit.point, strict=True):
            found, rises = next_targets(
                self.link, self.grid, self.heard, frame, Scene.at(point, self.link.width)
            )
            for each in found[rises >= min(0.5 * rises[0], rises[0] - _DOUBT)][:3]:
                frames.append(frame)
                points.append(each)
        fresh = _distinct(np.array(frames), np.array(points), self.link.width)
        return Starts(np.array(frames)[fresh], np.array(points)[fresh])


def _leaders(frames: Array, summit: Summit, keep: int) -> Array:
    """The indices of each frame's `keep` highest summits that are within `_DOUBT` of its best."""
    order = np.lexsort((-summit.value, frames))
    first = np.searchsorted(frames[order], frames[order])
    values = summit.value[order]
    return order[(np.arange(len(order)) - first < keep) & (values >= values[first] - _DOUBT)]


def _distinct(frames: Array, points: Array, width: int) -> Array:
    """A mask of the scenes that repeat no earlier one of their frame, in whatever order of targets."""
    places = Scene.at(points, width).places.reshape(len(points), -1, width)
    later, earlier = np.nonzero(np.tril(frames[:, None] == frames, -1))
    near = np.abs(places[later, :, None] - places[earlier, None]).max(axis=-1) < _ALIKE
    fresh = np.ones(len(points), bool)
    fresh[later[near.any(axis=1).all(axis=1) & near.any(axis=2).all(axis=1)]] = False
    return fresh
