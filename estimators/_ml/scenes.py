"""The highest peak of the Gaussian likelihood, over one target or several."""

from typing import NamedTuple

import numpy as np

from estimators._base.estimator import Fit
from estimators._ml.dense import Dense
from estimators._ml.frames import Heard
from estimators._ml.posterior import Scene
from estimators._ml.starts import Starts, first_targets, next_targets
from estimators._ml.unitary import Unitary
from estimators._search.grid import Grid
from estimators._search.newton import Objective, Summit
from estimators._search.search import Search
from waveforms._core import Array, tracked

_OFF_GRID = 0.1  # the share of an echo that the nearest grid point typically misses
_ROUGH, _FINE = 1.0, 1e-2  # nats that a last step may still gain
_DOUBT = 6.0  # nats behind the best, from which a scene or a new target may yet win
_ALIKE = 0.3  # cells


class Effort(NamedTuple):
    """How many rival scenes to keep, and how far `behind` the best: as a share of its rise, and in nats."""

    width: int
    behind: float
    doubt: float


_QUICK, _THOROUGH = Effort(2, 0.2, _DOUBT), Effort(5, 0.9, np.inf)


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
    frames, points = first_targets(link, survey.grid, heard, _OFF_GRID, survey.peaks, 0.5)
    search = survey.search
    rivals = None if survey.tangled else np.full(len(heard.frames), -np.inf)
    amplitudes = np.array([[-np.inf], [np.inf]])
    summit = search.climb(link.objective(heard, _FINE), frames, points[:, :-2], rivals, amplitudes)
    summit = summit.take(_leaders(frames, summit, 1))
    return Fit(summit.point[:, None, :-1] * search.cell, link.gains(heard, summit.point), summit.converged)


class Beam(NamedTuple):
    """Rival scenes with the same number of targets, in order of frame and then of falling likelihood."""

    frames: Array
    summit: Summit

    def take(self, index: Array) -> "Beam":
        return Beam(self.frames[index], self.summit.take(index))


def fit_scenes(survey: Survey, link: Dense, heard: Heard, count: int) -> Fit:
    """The `count` targets of each frame. One that asks for more noise than it has is searched again."""
    summit, wanting = SceneSearch(survey, link, heard, _QUICK).best(count)
    again = np.flatnonzero(wanting > _DOUBT)
    if len(again):
        other = SceneSearch(survey, link, heard.take(again), _THOROUGH).best(count)[0]
        better = other.value > summit.value[again]
        summit.put(again[better], other.take(better))
    scene = Scene.at(summit.point, link.width)
    return Fit(scene.places.reshape(-1, count, link.width) * link.model.cell, scene.gains, summit.converged)


class SceneSearch:
    """Adds targets one at a time, climbs with all of them after each, and keeps close rivals."""

    def __init__(self, survey: Survey, link: Dense, heard: Heard, effort: Effort) -> None:
        self.survey, self.link, self.heard, self.effort = survey, link, heard, effort
        self.observed = link.observe(heard)
        self.rough = link.objective(self.observed, _ROUGH)

    def best(self, count: int) -> tuple[Summit, Array]:
        """Each frame's best scene of `count` targets, and the nats that more noise would add to it."""
        survey, fine, width = self.survey, self.link.objective(self.observed, _FINE), self.effort.width
        if count == 1:
            starts = first_targets(self.link, survey.grid, self.heard, _OFF_GRID, survey.peaks, 0.5)
            loose: Array = np.full(1, -np.inf)
        else:
            starts = first_targets(self.link, survey.grid, self.heard, 0.5, width, self.effort.behind)
            beam = self._climb(self.rough, starts, width)
            for _ in range(1, count):
                beam = self._climb(self.rough, self._extended(beam), width)
            starts, loose = Starts(beam.frames, beam.summit.point), beam.summit.value[_leaders(*beam, 1)]
        summit = self._climb(fine, starts, 1, most_noise=0).summit
        summit = survey.search.walk(fine, summit, self._limits(summit.point, 0))
        return summit, loose - summit.value

    def _limits(self, points: Array, most_noise: float) -> Array:
        free = 2 * Scene.at(points, self.link.width).phases.shape[1]
        return np.array([[-np.inf] * free + [0], [np.inf] * free + [most_noise]])

    def _climb(self, goal: Objective, starts: Starts, keep: int, most_noise: float = np.inf) -> Beam:
        patient = self.survey.tangled or self.effort is _THOROUGH
        rivals = None if patient else np.full(len(self.heard.frames), -np.inf)
        limits = self._limits(starts.points, most_noise)
        beam = Beam(starts.frames, self.survey.search.climb(goal, *starts, rivals, limits))
        beam = beam.take(_leaders(*beam, len(beam.frames), self.effort.doubt))
        beam = beam.take(_distinct(beam.frames, beam.summit.point, self.link.width))
        return beam.take(_leaders(*beam, keep))

    def _extended(self, beam: Beam) -> Starts:
        """The most promising scenes with one more target."""
        frames, points = list[int](), list[Array]()
        for frame, point in tracked(zip(beam.frames, beam.summit.point, strict=True), "next target"):
            scene = Scene.at(point, self.link.width)
            found, rises = next_targets(self.link, self.survey.grid, self.observed, frame, scene)
            found = found[rises >= min(0.5 * rises[0], rises[0] - self.effort.doubt)][:3]
            frames += [frame] * len(found)
            points.append(found)
        starts = Starts(np.array(frames, int), np.concatenate(points))
        fresh = _distinct(*starts, self.link.width)
        return Starts(starts.frames[fresh], starts.points[fresh])


def _leaders(frames: Array, summit: Summit, keep: int, doubt: float = np.inf) -> Array:
    """The indices of each frame's `keep` highest summits that are within `doubt` of its best."""
    order = np.lexsort((-summit.value, frames))
    first = np.searchsorted(frames[order], frames[order])
    values = summit.value[order]
    return order[(np.arange(len(order)) - first < keep) & (values >= values[first] - doubt)]


def _distinct(frames: Array, points: Array, width: int) -> Array:
    """A mask of the scenes that repeat no earlier one of their frame, in whatever order of targets."""
    places = Scene.at(points, width).places.reshape(len(points), -1, width)
    later, earlier = np.nonzero(np.tril(frames[:, None] == frames, -1))
    near = np.abs(places[later, :, None] - places[earlier, None]).max(axis=-1) < _ALIKE
    fresh = np.ones(len(points), bool)
    fresh[later[near.any(axis=1).all(axis=1) & near.any(axis=2).all(axis=1)]] = False
    return fresh
