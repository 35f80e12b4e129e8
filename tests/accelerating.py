"""A third coordinate that the product knows nothing of: the rate at which Doppler changes."""

import attrs
import numpy as np

from estimators import SearchWindow
from waveforms import Link, Target
from waveforms._link.coordinates import Coordinate
from waveforms._link.factor import Factor


@attrs.frozen
class AcceleratingTarget(Target):
    drift: float = 0.0  # in Hz/s


@attrs.frozen
class DriftWindow(SearchWindow):
    drift: tuple[float, float] = (-1.0, 1.0)


class Drift(Factor):
    """Multiplies the echo's time samples by exp(jπ·drift·t²), with t in frame lengths."""

    def __init__(self, waveform):
        self.slope = 1j * np.pi * (waveform.sample_times / waveform.n_samples) ** 2
        scale = (waveform.sample_rate / waveform.n_samples) ** 2
        drift = Coordinate(
            name="drift", title="drift", unit="Hz/s", units="hertz a second", scale=scale, cell=2.0, step=1.0
        )
        self.coordinates = (drift,)

    def phases(self, at):
        return np.exp(at["drift"][:, None, None] * self.slope)

    def apply(self, signals, at):
        return signals * self.phases(at)

    def expand(self, signals, at):
        echo = self.apply(signals, at)
        return [echo, echo * self.slope]

    def adjoint(self, signals, at, weights):
        combined = weights @ np.stack([self.slope**0, self.slope])[: weights.shape[1]]
        return signals * (combined[:, None] * self.phases(at)).conj()


@attrs.frozen
class DriftLink(Link):
    def _further_factors(self):
        return (Drift(self.waveform),)
