"""An analogue-to-digital converter of few bits."""

from functools import cache

import attrs
import numpy as np
from scipy.linalg import solve_banded
from scipy.special import ndtr, ndtri

from waveforms import _checks as checks
from waveforms._arrays import Array, power
from waveforms._modulation.impairment import LevelledImpairment
from waveforms._modulation.waveform import Waveform, kept_samples

_NEWTON_BITS = 10  # with more, the companding law is as good, and rounding would spoil Newton's steps


@attrs.frozen
class Quantiser(LevelledImpairment):
    """Rounds I and Q to 2^`bits` levels each, after the noise.

    The levels have the least distortion for Gaussian input (Max, 1960). An ideal gain control scales them to
    each frame's power on each element while the echo is on, so idle time and silence do not lower them.
    """

    bits: int = attrs.field(validator=checks.field(checks.integer, 1, 16))

    at_receiver, random = True, False

    def apply(self, samples: Array, waveform: Waveform, rng: np.random.Generator) -> Array:
        input_power = power(kept_samples(waveform, samples)).mean(axis=-1)
        if self._setting is not None:
            input_power = input_power * self._setting.level
        deviation = np.sqrt(input_power / 2)[..., None]
        levels = _levels(self.bits)
        parts = np.ascontiguousarray(samples).view(float) / np.where(deviation > 0, deviation, 1)
        rounded = levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, np.abs(parts))]
        return (np.copysign(rounded, parts) * deviation).view(complex)


@cache
def _levels(bits: int) -> Array:
    """The positive Lloyd-Max levels for unit variance: each is the mean of the inputs nearest to it."""
    levels = np.sqrt(3) * ndtri(0.5 + (np.arange(2 ** (bits - 1)) + 0.5) / 2**bits)
    for _ in range(12 if bits <= _NEWTON_BITS else 0):
        edges = np.concatenate([[0], (levels[1:] + levels[:-1]) / 2, [40]])
        density, mass = np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi), -np.diff(ndtr(-edges))
        means = -np.diff(density) / mass
        below = density[:-1] * (means - edges[:-1]) / mass / 2 * (edges[:-1] > 0)
        above = density[1:] * (edges[1:] - means) / mass / 2
        slopes = [-np.roll(above, 1), 1 - below - above, -np.roll(below, -1)]
        levels = levels + solve_banded((1, 1), slopes, means - levels)
    return levels
