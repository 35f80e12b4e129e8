"""The targets of each trial: fixed or drawn, steady or fluctuating, and the gain that the SNR is of."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from waveforms import Target
from waveforms._core import MAX_TARGETS, Array, SearchWindow, Targets, as_targets, as_window, checks, cis

GAIN_PHASES = ("common", "independent", "fixed")
FLUCTUATIONS = ("steady", "swerling1", "swerling3")
_GAMMA_SHAPES = {"swerling1": 1, "swerling3": 2}  # of the power |gain|²
_PLANE = 2  # the coordinates that every link has


def _gains(name: str, value: ArrayLike) -> tuple[complex, ...]:
    gains = tuple(checks.gain(name, each) for each in np.ravel(value).tolist())
    checks.integer(f"The length of {name}", len(gains), 1, MAX_TARGETS)
    return gains


@attrs.frozen
class UniformTargets:
    """Targets drawn anew in each trial, uniformly over `window`: one for each of `gains`.

    For a link with an array that includes the angle, which is uniform in radians. With a single
    target, the results include the Ziv-Zakai bound for this prior.
    """

    window: SearchWindow = attrs.field(validator=checks.field(as_window))
    gains: Sequence[complex] = attrs.field(default=(1 + 0j,), validator=checks.field(_gains))

    def _places(self, shares: Array, names: Sequence[str]) -> Array:
        """The places at `shares`, from 0 to 1, of the way along the window's sides `names`."""
        low, high = np.array([getattr(self.window, name) for name in names]).T
        return low + (high - low) * shares


Scene = Targets | UniformTargets | Callable[[np.random.Generator], Targets]


def as_scene(name: str, value: Scene) -> Scene:
    """`value`, with any sequence of targets as a tuple."""
    if isinstance(value, Target | UniformTargets) or callable(value):
        return value
    return as_targets(value, allow_none=True)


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


@attrs.frozen
class Scenery:
    """How a study draws its targets. The fields are those of `MonteCarlo`."""

    targets: Scene
    gain_phase: str
    fluctuation: str
    snr_reference: float | None

    @property
    def phases(self) -> str:
        """`gain_phase` in effect: targets that fluctuate do so each with its own phase."""
        fluctuating = self.fluctuation != "steady" and self.gain_phase == "common"
        return "independent" if fluctuating else self.gain_phase

    @property
    def mean_loss(self) -> float:
        """The mean of (stated power)/(fluctuating power), by which fluctuation raises a mean CRB."""
        shape = _GAMMA_SHAPES.get(self.fluctuation)
        return 1.0 if shape is None else np.inf if shape == 1 else shape / (shape - 1)

    def stated(self, rng: np.random.Generator, trials: int, names: Sequence[str]) -> tuple[Array, Array]:
        """Places along the coordinates `names`, and gains before any turn or fluctuation.

        A first axis is 1 if the trials share it.
        """
        scene = self.targets
        if isinstance(scene, UniformTargets):
            # Further coordinates are drawn last, so that links with and without them share the rest.
            shape = (trials, len(scene.gains))
            shares = np.dstack([rng.random((*shape, _PLANE)), *(rng.random(shape) for _ in names[_PLANE:])])
            return scene._places(shares, names), np.array([scene.gains])
        drawn = [
            as_targets(each, allow_none=True)
            for each in ([scene(rng) for _ in range(trials)] if callable(scene) else [scene])
        ]
        counts = sorted({len(each) for each in drawn})
        if len(counts) > 1:
            raise ValueError(
                f"targets gave {counts[0]} and then {counts[-1]} targets; return the same number in every "
                "trial."
            )
        places = np.array([[[getattr(one, name) for name in names] for one in each] for each in drawn], float)
        gains = np.array([[target.gain for target in each] for each in drawn], complex)
        return places.reshape(*gains.shape, len(names)), gains

    def turned(self, places: Array, gains: Array, turns: Array) -> Draw:
        """What `stated` gave, with the gains turned by `turns` (trials, K or 1), in cycles."""
        gains = gains * cis(turns * (self.phases != "fixed"))
        if self.snr_reference is None and gains.size:
            return Draw(places, gains, np.abs(gains[:, 0]))
        return Draw(places, gains, np.full(len(gains), self.snr_reference or 1.0))

    def turn_count(self, targets: int) -> int:
        """How many random phases a trial takes."""
        return targets if self.phases == "independent" else 1

    def fluctuated(self, draw: Draw, rng: np.random.Generator) -> Draw:
        """`draw` with random powers, whose means are its own. The noise stays as it is."""
        if self.fluctuation == "steady":
            return draw
        shape = _GAMMA_SHAPES[self.fluctuation]
        return draw._replace(gains=draw.gains * np.sqrt(rng.gamma(shape, 1 / shape, draw.gains.shape)))
