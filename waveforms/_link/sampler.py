"""A scene as some links see it: its draws, the gain that the SNR is of, and means over the draws."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Self

import attrs
import numpy as np

from waveforms import _checks as checks
from waveforms._arrays import Array, cis
from waveforms._link.link import Link, model_of
from waveforms._scene.scene import BatchScene, Scene, SceneLike, as_scene, batched
from waveforms._scene.target import require_measured
from waveforms._scene.uniform import UniformTargets
from waveforms._scene.window import steady_by_default

GAIN_PHASES = ("common", "independent", "fixed")
FLUCTUATIONS = ("steady", "swerling1", "swerling3")
_GAMMA_SHAPES = {"swerling1": 1, "swerling3": 2}  # of the power |gain|²
_REPEATS = 16  # independent sets of draws, whose spread gives a mean's standard error


class Draw(NamedTuple):
    """The targets of some trials.

    Attributes
    ----------
    places : in SI, (trials, K, coordinates); the first axis is 1 if the trials share them.
    gains : (trials, K).
    reference : the |gain| whose SNR is the one stated, (trials,).
    """

    places: Array
    gains: Array
    reference: Array

    def part(self, trials: slice) -> "Draw":
        """Those of `trials`."""
        places = self.places if len(self.places) == 1 else self.places[trials]
        return Draw(places, self.gains[trials], self.reference[trials])

    def each(self) -> list[tuple[Array, Array, float]]:
        """Each trial's places, its gains, and its first target's SNR over the stated one."""
        places = np.broadcast_to(self.places, (len(self.gains), *self.places.shape[1:]))
        return list(zip(places, self.gains, (np.abs(self.gains[:, 0]) / self.reference) ** 2, strict=True))

    @property
    def noise_note(self) -> str | None:
        """What to tell the user if the noise changes with the trial."""
        if np.ptp(self.reference) <= 1e-9 * self.reference[0]:
            return None
        return (
            "the first target's |gain| varies, and the noise follows it, so that target never fades; to hold "
            "the noise still, pass snr_reference=, the gain that snr_db is of."
        )


class Mean(NamedTuple):
    """`values` averaged over some `draws`, with the worst relative standard `error` among them.

    `errors` are the standard errors of all the values, where they are known.
    """

    values: Array
    error: float
    draws: int
    errors: Array = np.empty(0)

    @classmethod
    def of(cls, samples: Array, draws: int, scale: Callable[[Array], Array]) -> Self:
        """Of independent `samples` on the first axis. Errors are relative to `scale` of the mean, and an
        infinite mean is certain."""
        mean = samples.mean(axis=0)
        ordinary = np.isfinite(mean) & (scale(mean) > 0)
        errors = np.zeros(mean.shape)
        if len(samples) > 1:
            relative = samples[:, ordinary] / scale(mean)[ordinary]
            errors[ordinary] = relative.std(axis=0, ddof=1) / np.sqrt(len(samples))
        worst = float(errors.max(initial=0))
        errors[ordinary] *= scale(mean)[ordinary]
        return cls(mean, worst, draws, errors)


@attrs.frozen
class Sampler:
    """How `targets`, which are what the user passed, are drawn. The options are those of `MonteCarlo`."""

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
        """The one that all of `links` share, if each can model the scene."""
        scene, links = as_scene("targets", targets), list(links)
        if isinstance(scene, UniformTargets) and scene.separation and scene.resolution is None:
            scene = attrs.evolve(scene, resolution=_coarsest_resolution(links))
        given = None if snr_reference is None else abs(checks.gain("snr_reference", snr_reference))
        sampler = cls(scene, gain_phase, fluctuation, given)
        if fluctuation != "steady" and np.any(sampler.scene._fading):
            raise ValueError(f"fluctuation={fluctuation!r} would fade paths that fade already; leave it out.")
        extent = scene.extent if isinstance(scene, Scene) else None
        if extent is None:
            return sampler
        for model in map(model_of, links):
            if isinstance(scene, UniformTargets):
                require_measured(scene.window.doppler_rate, model.names, "The window of UniformTargets")
                model.units.box(extent)
            else:
                sampler.first(model.names)  # a scene words a missing coordinate best itself
                model.units.box(steady_by_default(extent), "paths ")
        return sampler

    @property
    def scene(self) -> BatchScene:
        return batched(self.targets)

    @property
    def random(self) -> bool:
        """False for fixed targets."""
        return isinstance(self.targets, Scene) or callable(self.targets)

    @property
    def mean_loss(self) -> Array:
        """The factor by which fading raises each target's mean CRB: the mean of 1/(its share of power)."""
        shape = _GAMMA_SHAPES.get(self.fluctuation)
        loss = 1.0 if shape is None else np.inf if shape == 1 else shape / (shape - 1)
        return np.where(self.scene._fading, np.inf, loss)

    def _turns(self, targets: int) -> int:
        """How many random phases a trial takes. Targets that fluctuate do so each with its own."""
        fluctuating = self.fluctuation != "steady" and self.gain_phase == "common"
        return targets if fluctuating or self.gain_phase == "independent" else 1

    def _turned(self, places: Array, gains: Array, turns: Array) -> Draw:
        gains, reference = gains * cis(turns * (self.gain_phase != "fixed")), self.snr_reference
        if reference is None and isinstance(self.targets, Scene) and self.targets.snr_reference is not None:
            name = f"{type(self.targets).__name__}.snr_reference"
            reference = abs(checks.gain(name, self.targets.snr_reference))
        if reference is None and gains.size:
            return Draw(places, gains, np.abs(gains[:, 0]))
        return Draw(places, gains, np.full(len(gains), reference or 1.0))

    def steady(
        self, rng: np.random.Generator, phase_rng: np.random.Generator, trials: int, names: Sequence[str]
    ) -> Draw:
        """Independent draws along the coordinates `names`, before any fluctuation."""
        places, gains = self.scene._sample(rng, trials, names)
        return self._turned(places, gains, phase_rng.random((trials, self._turns(gains.shape[1]))))

    def first(self, names: Sequence[str], trials: int = 1) -> Draw:
        """Some `steady` draws to look at, the same on every call."""
        return self.steady(np.random.default_rng(0), np.random.default_rng(1), trials, names)

    def fluctuated(self, draw: Draw, rng: np.random.Generator) -> Draw:
        """`draw` with random powers, whose means are its own. The noise stays as it is."""
        if self.fluctuation == "steady":
            return draw
        shape = _GAMMA_SHAPES[self.fluctuation]
        return draw._replace(gains=draw.gains * np.sqrt(rng.gamma(shape, 1 / shape, draw.gains.shape)))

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
        """The mean over steady draws of `evaluate`, which gives a first axis of draws.

        Draws start at `least` and double, until the mean's `error` is that small or the values so far are
        `enough`. They fill the unit cube evenly: each repeat is a Sobol sequence under a random shift.
        `statistic` may turn the repeats' means, on a first axis, into samples of another quantity.
        """
        from scipy.stats import qmc  # slow to import, and most scenes need none

        rng, scene, count = np.random.default_rng(seed), self.scene, self.first(names).gains.shape[1]
        shifts, found = rng.random((_REPEATS, count, 1 + scene._cube_width(names))), list[Array]()
        while True:
            done = sum(map(len, found)) // _REPEATS
            points = qmc.Sobol(shifts[0].size, scramble=False).random(2 * done or least // _REPEATS)[done:]
            points = ((points.reshape(-1, 1, *shifts.shape[1:]) + shifts) % 1).reshape(-1, *shifts.shape[1:])
            drawn = scene._from_cube(points[..., 1:], rng, names)
            found.append(evaluate(self._turned(*drawn, points[:, : self._turns(count), 0])))
            values = np.concatenate(found)
            by_repeat = values.reshape(-1, _REPEATS, *values.shape[1:]).mean(axis=0)
            mean = Mean.of(statistic(by_repeat), len(values), scale)
            if mean.error <= error or enough(values):
                return mean


def _coarsest_resolution(links: list[Link]) -> list[float]:
    """Return the widest cell of `links` in each of the leading coordinates that all of them measure."""
    cells = []
    for axis, names in enumerate(zip(*(model_of(link).names for link in links), strict=False)):
        if len(set(names)) > 1:
            break
        cells.append(max(link.resolution[axis] for link in links))
    return cells
