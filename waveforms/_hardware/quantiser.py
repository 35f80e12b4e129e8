"""An analogue-to-digital converter of few bits.

Its levels are the Lloyd-Max levels, which have the least mean squared error for Gaussian input (Max, 1960).
Each level is the mean of the inputs that are nearest to it. Newton's method solves that condition, starting
from the companding law that is optimal for many levels.
"""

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
_NEWTON_STEPS = 12  # a fixed number is enough, since Newton's method converges quadratically
_LAST_EDGE = 40  # standard deviations: it stands for infinity, since the density there rounds to zero


@attrs.frozen
class Quantiser(LevelledImpairment):
    """An analogue-to-digital converter, which rounds I and Q after the noise.

    The levels have the least distortion for Gaussian input (Max, 1960). An ideal gain control scales them to
    each frame's power on each element while the echo is on, so idle time and silence do not lower them.

    Parameters
    ----------
    bits : int
        The resolution, from 1 to 16. I and Q have 2^bits levels each.

    Examples
    --------
    Two bits leave four levels in the real part:

    >>> import numpy as np
    >>> from waveforms import Link, Quantiser, SingleCarrier, Target
    >>> link = Link(SingleCarrier(n_subcarriers=64, sample_rate=1e6), impairments=[Quantiser(bits=2)])
    >>> rng = np.random.default_rng(0)
    >>> received = link.receive(link.random_symbols(rng), Target(delay=0), snr_db=0, rng=rng)
    >>> len(np.unique(received.real.round(6)))
    4
    """

    bits: int = attrs.field(validator=checks.field(checks.integer, 1, 16))

    at_receiver = True
    random = False

    def apply(self, samples: Array, waveform: Waveform, rng: np.random.Generator) -> Array:
        input_power = power(kept_samples(waveform, samples)).mean(axis=-1)
        if self._setting is not None:
            input_power = input_power * self._setting.level
        deviation = np.sqrt(input_power / 2)[..., None]
        levels = _levels(self.bits)
        thresholds = (levels[1:] + levels[:-1]) / 2
        i_and_q = np.ascontiguousarray(samples).view(float) / np.where(deviation > 0, deviation, 1)
        magnitudes = levels[np.searchsorted(thresholds, np.abs(i_and_q))]
        return (np.copysign(magnitudes, i_and_q) * deviation).view(complex)


@cache
def _levels(bits: int) -> Array:
    """Return the positive Lloyd-Max levels for Gaussian input of unit variance, in rising order."""
    # The companding law puts the levels at even quantiles of a Gaussian of variance 3.
    quantiles = 0.5 + (np.arange(2 ** (bits - 1)) + 0.5) / 2**bits
    levels = np.sqrt(3) * ndtri(quantiles)
    if bits > _NEWTON_BITS:
        return levels
    for _ in range(_NEWTON_STEPS):
        edges = np.concatenate([[0], (levels[1:] + levels[:-1]) / 2, [_LAST_EDGE]])
        density = np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi)
        probabilities = -np.diff(ndtr(-edges))
        means = -np.diff(density) / probabilities
        # A cell's mean moves with its two edges, and an edge moves half as far as a level next to it.
        by_lower_level = density[:-1] * (means - edges[:-1]) / probabilities / 2
        by_lower_level[0] = 0  # the edge at zero is fixed
        by_upper_level = density[1:] * (edges[1:] - means) / probabilities / 2
        # The Jacobian of levels − means has these three diagonals.
        diagonals = [
            -np.roll(by_upper_level, 1),
            1 - by_lower_level - by_upper_level,
            -np.roll(by_lower_level, -1),
        ]
        levels = levels + solve_banded((1, 1), diagonals, means - levels)
    return levels
