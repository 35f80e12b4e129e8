"""The targets of each trial: fixed, or drawn."""

from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from waveforms import Target
from waveforms._core import (
    COORDINATES,
    MAX_TARGETS,
    Array,
    SearchWindow,
    Targets,
    as_targets,
    as_window,
    checks,
    cis,
    corners,
)

GAIN_PHASES = ("common", "independent", "fixed")


def _gains(name: str, value: Any) -> tuple[complex, ...]:
    gains = tuple(checks.gain(name, each) for each in np.ravel(value).tolist())
    checks.integer(f"The length of {name}", len(gains), 1, MAX_TARGETS)
    return gains


@attrs.frozen
class UniformTargets:
    """Targets drawn anew in each trial, uniformly over `window`: one for each of `gains`.

    With a single target, the results include the Ziv-Zakai bound for this prior.
    """

    window: SearchWindow = attrs.field(validator=checks.field(as_window))
    gains: Sequence[complex] = attrs.field(default=(1 + 0j,), validator=checks.field(_gains))


Scene = Targets | UniformTargets | Callable[[np.random.Generator], Targets]


def as_scene(name: str, value: Any) -> Scene:
    """`value`, with any sequence of targets as a tuple."""
    if isinstance(value, Target | UniformTargets) or callable(value):
        return value
    return as_targets(value, allow_none=True)


def draw_scene(scene: Scene, rng: np.random.Generator, trials: int) -> tuple[Array, Array]:
    """(seconds, hertz) shaped (trials, K, 2) and gains (trials, K); a first axis is 1 if trials share it."""
    if isinstance(scene, UniformTargets):
        low, high = corners(scene.window)
        return rng.uniform(low, high, (trials, len(scene.gains), len(low))), np.array([scene.gains])
    drawn = [
        as_targets(each, allow_none=True)
        for each in ([scene(rng) for _ in range(trials)] if callable(scene) else [scene])
    ]
    counts = sorted({len(each) for each in drawn})
    if len(counts) > 1:
        raise ValueError(
            f"targets gave {counts[0]} and then {counts[-1]} targets; return the same number in every trial."
        )
    places = np.array([[(target.delay, target.doppler) for target in each] for each in drawn])
    gains = np.array([[target.gain for target in each] for each in drawn], complex)
    return places.reshape(*gains.shape, len(COORDINATES)), gains


def turn_gains(gains: Array, gain_phase: str, rng: np.random.Generator, trials: int) -> Array:
    """The gains of each trial, (trials, K), under one of `GAIN_PHASES`."""
    turns = rng.uniform(size=(trials, gains.shape[1] if gain_phase == "independent" else 1))
    return gains * cis(turns * (gain_phase != "fixed"))
