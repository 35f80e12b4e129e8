"""Draws of a scene's targets, the gain to which their SNR refers, and means over the draws.

Means use randomised quasi-Monte Carlo. A Sobol sequence fills the unit cube more evenly than independent
draws do, so a mean settles sooner. Several copies of the sequence, each under a random shift, give
independent means, and their spread gives the standard error. The fluctuating targets are those of Swerling
(1960).
"""

from collections.abc import Callable, Iterable, Sequence
from math import prod
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from waveforms import _checks as checks
from waveforms._arrays import Array, cis
from waveforms._link.link import Link, model_of
from waveforms._scene.scene import BatchScene, Scene, SceneLike, as_scene, batched
from waveforms._scene.target import as_targets, require_one_direction
from waveforms._scene.uniform import UniformTargets
from waveforms._scene.window import SearchWindow, steady_by_default

GAIN_PHASES = ("common", "independent", "fixed")
FLUCTUATIONS = ("steady", "swerling1", "swerling3")
_GAMMA_SHAPES = {"swerling1": 1, "swerling3": 2}  # the power |gain|² has a gamma distribution of this shape
_REPEATS = 16  # independent sets of draws, whose spread gives a mean's standard error


class Draw(NamedTuple):
    """The targets of some trials.

    Attributes
    ----------
    places : ndarray, shape (trials or 1, K, D)
        The targets' coordinates in SI. The first axis has length 1 if all trials share them.
    gains : ndarray, shape (trials, K)
        Their complex gains.
    reference : ndarray, shape (trials,)
        The |gain| to which the stated SNR refers.
    """

    places: Array
    gains: Array
    reference: Array

    def part(self, trials: slice) -> "Draw":
        """Return the targets of some `trials`."""
        places = self.places if len(self.places) == 1 else self.places[trials]
        return Draw(places, self.gains[trials], self.reference[trials])

    def by_trial(self) -> list[tuple[Array, Array, float]]:
        """List each trial's places, its gains, and the ratio of its first target's SNR to the stated SNR."""
        places = np.broadcast_to(self.places, (len(self.gains), *self.places.shape[1:]))
        relative_snrs = (np.abs(self.gains[:, 0]) / self.reference) ** 2
        return list(zip(places, self.gains, relative_snrs, strict=True))

    @property
    def noise_note(self) -> str | None:
        """A note for the user if the noise power changes between trials, or else None."""
        if np.ptp(self.reference) <= 1e-9 * self.reference[0]:
            return None
        return (
            "the first target's |gain| varies, and the noise follows it, so that target never fades; to keep "
            "the noise power constant, pass snr_reference=, the gain to which snr_db refers."
        )


class Mean(NamedTuple):
    """A mean over random draws, with its standard errors.

    Attributes
    ----------
    values : ndarray
        The mean.
    error : float
        The largest relative standard error among the values.
    draws : int
        The number of draws.
    errors : ndarray
        The absolute standard error of each value. It is empty if those are not known.
    """

    values: Array
    error: float
    draws: int
    errors: Array = np.empty(0)

    @classmethod
    def of(cls, samples: Array, draws: int, scale: Callable[[Array], Array]) -> Self:
        """Average independent `samples` over their first axis.

        The relative error is the standard error divided by ``scale(mean)``. An infinite mean counts as exact.
        """
        mean = samples.mean(axis=0)
        scales = scale(mean)
        has_error = np.isfinite(mean) & (scales > 0)
        errors = np.zeros(mean.shape)
        if len(samples) > 1:
            relative_samples = samples[:, has_error] / scales[has_error]
            errors[has_error] = relative_samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
        largest_relative_error = float(errors.max(initial=0))
        errors[has_error] *= scales[has_error]
        return cls(mean, largest_relative_error, draws, errors)


@attrs.frozen
class Sampler:
    """Draws a user's `targets`, whether fixed or random. The options are those of `MonteCarlo`."""

    targets: SceneLike
    gain_phase: str = "fixed"
    fluctuation: str = "steady"
    snr_reference: float | None = None

    @classmethod
    def of(
        cls,
        targets: SceneLike,
        links: Iterable[Link],
        snr_reference: float | None = None,
        gain_phase: str = "fixed",
        fluctuation: str = "steady",
    ) -> Self:
        """Return the sampler that all of `links` share, and refuse a scene that one of them cannot model."""
        scene = as_scene("targets", targets)
        links = list(links)
        if isinstance(scene, UniformTargets) and scene.separation and scene.resolution is None:
            scene = attrs.evolve(scene, resolution=_coarsest_resolution(links))
        if snr_reference is not None:
            snr_reference = abs(checks.gain("snr_reference", snr_reference))
        sampler = cls(scene, gain_phase, fluctuation, snr_reference)
        if fluctuation != "steady" and np.any(sampler.scene._fading):
            raise ValueError(f"fluctuation={fluctuation!r} would fade paths that fade already; leave it out.")
        extent = scene.extent if isinstance(scene, Scene) else None
        for model in map(model_of, links):
            if model.units.one_direction:
                sampler._require_one_direction(extent)
            if isinstance(scene, UniformTargets):
                model.units.require_measured(scene.window, "The window of UniformTargets")
                model.units.box(extent)
            elif extent is not None:
                sampler.first(model.names)  # the scene has the clearest message for a missing coordinate
                model.units.box(steady_by_default(extent), "paths ")
        return sampler

    def _require_one_direction(self, extent: SearchWindow | None) -> None:
        """Refuse a scene that states a direction of departure, in its `extent` or in a draw."""
        require_one_direction(extent, "The scene")
        targets: Any = self.targets
        if isinstance(targets, BatchScene) and type(targets).draw is BatchScene.draw:
            return
        if self.random:
            draw = targets.draw if isinstance(targets, Scene) else targets
            targets = draw(np.random.default_rng(0))
        for target in as_targets(targets, allow_none=True):
            require_one_direction(target, "A target")

    @property
    def scene(self) -> BatchScene:
        """The targets as a scene that draws many trials at once."""
        return batched(self.targets)

    @property
    def random(self) -> bool:
        """Whether the targets are drawn from a scene or a function, and are not fixed."""
        return isinstance(self.targets, Scene) or callable(self.targets)

    @property
    def mean_loss(self) -> Array:
        """The factor by which fading raises each target's mean CRB: E[mean power / power]."""
        shape = _GAMMA_SHAPES.get(self.fluctuation)
        if shape is None:
            loss = 1.0
        elif shape == 1:
            loss = np.inf
        else:
            loss = shape / (shape - 1)
        return np.where(self.scene._fading, np.inf, loss)

    def _n_phases(self, n_targets: int) -> int:
        """Return the number of random phases per trial. Targets that fluctuate each have their own."""
        fluctuating = self.fluctuation != "steady" and self.gain_phase == "common"
        return n_targets if fluctuating or self.gain_phase == "independent" else 1

    def _as_draw(self, places: Array, gains: Array, phases: Array) -> Draw:
        """Turn the `gains` by `phases` in cycles, unless they are fixed, and add the SNR's reference."""
        if self.gain_phase == "fixed":
            phases = np.zeros(phases.shape)
        gains = gains * cis(phases)
        reference = self.snr_reference
        if reference is None and isinstance(self.targets, Scene) and self.targets.snr_reference is not None:
            name = f"{type(self.targets).__name__}.snr_reference"
            reference = abs(checks.gain(name, self.targets.snr_reference))
        if reference is None and gains.size:
            return Draw(places, gains, np.abs(gains[:, 0]))
        return Draw(places, gains, np.full(len(gains), reference or 1.0))

    def steady(
        self, rng: np.random.Generator, phase_rng: np.random.Generator, trials: int, names: Sequence[str]
    ) -> Draw:
        """Draw independent trials, with the coordinates `names`, before any fluctuation of the power."""
        places, gains = self.scene._sample(rng, trials, names)
        phases = phase_rng.random((trials, self._n_phases(gains.shape[1])))
        return self._as_draw(places, gains, phases)

    def first(self, names: Sequence[str], trials: int = 1) -> Draw:
        """Return some `steady` draws to inspect, which are the same on every call."""
        return self.steady(np.random.default_rng(0), np.random.default_rng(1), trials, names)

    def spread(self, rng: np.random.Generator, trials: int, names: Sequence[str]) -> Draw:
        """Draw steady trials that cover the scene evenly. Their number must be a power of two."""
        from scipy.stats import qmc  # slow to import, and most scenes need none

        point_shape = self._point_shape(names)
        points = qmc.Sobol(prod(point_shape), seed=rng).random(trials)
        return self._at_points(points.reshape(-1, *point_shape), rng, names)

    def _point_shape(self, names: Sequence[str]) -> tuple[int, int]:
        """Return the shape of a point of the cube: per target, its phase and then the scene's numbers."""
        return self.first(names).gains.shape[1], 1 + self.scene._cube_width(names)

    def _at_points(self, points: Array, rng: np.random.Generator, names: Sequence[str]) -> Draw:
        """Return the steady draws that some `points` of the unit cube stand for."""
        places, gains = self.scene._from_cube(points[..., 1:], rng, names)
        return self._as_draw(places, gains, points[:, : self._n_phases(points.shape[1]), 0])

    def fluctuated(self, draw: Draw, rng: np.random.Generator) -> Draw:
        """Give the targets of `draw` random powers about their present ones. The noise stays as it is."""
        if self.fluctuation == "steady":
            return draw
        shape = _GAMMA_SHAPES[self.fluctuation]
        relative_powers = rng.gamma(shape, 1 / shape, draw.gains.shape)
        return draw._replace(gains=draw.gains * np.sqrt(relative_powers))

    def mean(
        self,
        evaluate: Callable[[Draw], Array],
        names: Sequence[str],
        seed: int,
        *,
        error: float,
        enough: Callable[[Array], bool],
        scale: Callable[[Array], Array] = np.abs,
        least: int = 64,
        statistic: Callable[[Array], Array] = np.asarray,
    ) -> Mean:
        """Average a function over steady draws, and double their number until the mean has settled.

        Parameters
        ----------
        evaluate : callable
            The function of a `Draw`. The first axis of its result follows the trials.
        names : sequence of str
            The coordinates to draw.
        seed : int
            The seed of the random shifts.
        error : float
            The relative standard error at which to stop.
        enough : callable
            It is given all the values so far, and returns whether to stop whatever the error is.
        scale : callable
            It gives the size of a mean, to which errors are relative.
        least : int
            The number of draws to start with.
        statistic : callable
            It may turn the means of the shifted sequences, on a first axis, into samples of another quantity.
        """
        from scipy.stats import qmc  # slow to import, and most scenes need none

        rng = np.random.default_rng(seed)
        point_shape = self._point_shape(names)
        shifts = rng.random((_REPEATS, *point_shape))
        value_batches = []
        n_done = 0
        n_wanted = least // _REPEATS  # both count the points of one repeat
        while True:
            new_points = qmc.Sobol(prod(point_shape), scramble=False).random(n_wanted)[n_done:]
            shifted_points = (new_points.reshape(-1, 1, *point_shape) + shifts) % 1
            points = shifted_points.reshape(-1, *point_shape)
            value_batches.append(evaluate(self._at_points(points, rng, names)))

            values = np.concatenate(value_batches)
            repeat_means = values.reshape(-1, _REPEATS, *values.shape[1:]).mean(axis=0)
            mean = Mean.of(statistic(repeat_means), len(values), scale)
            if mean.error <= error or enough(values):
                return mean
            n_done = len(values) // _REPEATS
            n_wanted = 2 * n_done


def _coarsest_resolution(links: list[Link]) -> list[float]:
    """Return the widest cell of `links` in each of the leading coordinates that all of them measure."""
    cells = []
    for axis, names in enumerate(zip(*(model_of(link).names for link in links), strict=False)):
        if len(set(names)) > 1:
            break
        cells.append(max(link.resolution[axis] for link in links))
    return cells
