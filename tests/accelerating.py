"""A third coordinate that the product knows nothing of: the rate at which Doppler changes."""

import attrs
import numpy as np

from estimators import SearchWindow
from waveforms import Link, Target
from waveforms._core import Coordinate, Echoes, LinkModel


@attrs.frozen
class AcceleratingTarget(Target):
    drift: float = 0.0  # in Hz/s


@attrs.frozen
class DriftWindow(SearchWindow):
    drift: tuple[float, float] = (-1.0, 1.0)


class DriftEchoes(Echoes):
    """The plain echo's time samples, times exp(jπ·drift·t²) with t in frame lengths."""

    per_frame = ("frames",)

    def __init__(self, plain, count, times):
        self.plain, self.frames, self.slope = plain, np.arange(count), 1j * np.pi * times**2

    def project(self, frames):
        return self.plain.project(frames)

    def restore(self, vectors):
        return self.plain.restore(vectors)

    def echo(self, delay, doppler, drift):
        return self.plain.take(self.frames).echo(delay, doppler) * np.exp(drift[:, None] * self.slope)

    def jacobian(self, delay, doppler, drift):
        jacobian = self.plain.take(self.frames).jacobian(delay, doppler) * np.exp(
            drift[:, None, None] * self.slope
        )
        return np.concatenate([jacobian, jacobian[:, :1] * self.slope], axis=1)

    def correlate(self, observed, delays, dopplers, drifts):
        plain = self.plain.take(self.frames)
        each = [plain.correlate(observed * np.exp(-drift * self.slope), delays, dopplers) for drift in drifts]
        return tuple(np.stack(part, axis=-1) for part in zip(*each, strict=True))


class DriftModel(LinkModel):
    def __init__(self, waveform, channel):
        super().__init__(waveform, channel)
        self.times = waveform.sample_times / waveform.n_samples
        scale = (waveform.sample_rate / waveform.n_samples) ** 2
        drift = Coordinate(
            name="drift", title="drift", unit="Hz/s", units="hertz a second", scale=scale, cell=2.0, step=1.0
        )
        self.coordinates += (drift,)

    def echoes(self, symbols):
        return DriftEchoes(super().echoes(symbols), len(symbols), self.times)

    def closed_average(self, positions, variance):
        return None


@attrs.frozen
class DriftLink(Link):
    def _model(self):
        return DriftModel(self.waveform, self.channel)
