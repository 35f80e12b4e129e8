"""A Doppler rate, as a factor of a narrow-band echo."""

from functools import cached_property

import numpy as np

from waveforms._arrays import Array, cis
from waveforms._channels.doppler import Timing
from waveforms._link.coordinates import Coordinate
from waveforms._link.factor import At, Factor
from waveforms._link.propagation import Propagation
from waveforms._modulation.waveform import from_blocks


class Acceleration(Factor):
    """Turns the echo that leaves `propagation` by the quadratic phase of `Motion`.

    A channel that holds the Doppler's phase over each symbol holds this phase too.
    """

    def __init__(self, propagation: Propagation, rate: Coordinate) -> None:
        self.propagation = propagation
        self.coordinates = (rate,)

    def apply(self, signals: Array, at: At) -> Array:
        return self._from_time(self._to_time(signals) * self._phases(at))

    def expand(self, signals: Array, at: At) -> list[Array]:
        echo = self._to_time(signals) * self._phases(at)
        return [self._from_time(echo), self._from_time(echo * (2j * np.pi * self._cycles))]

    def adjoint(self, signals: Array, at: At, weights: Array) -> Array:
        phases = self._phases(at)
        factor = weights[:, :1, None] * phases
        if weights.shape[1] > 1:
            factor = factor + weights[:, 1:, None] * (2j * np.pi * self._cycles) * phases
        return self._from_time(self._to_time(signals) * factor.conj())

    def on_samples(self, samples: Array, at: At) -> Array:
        waveform = self.propagation.waveform
        times = np.arange(waveform.n_samples)
        cycles = self._cycles_at(times, times - waveform._dropped)
        return samples * cis(at["doppler_rate"][:, None, None] * cycles)

    @cached_property
    def _cycles(self) -> Array:
        """The phase per unit of rate at each sample that the receiver keeps."""
        times = Timing.of(self.propagation.waveform).times.ravel()
        return self._cycles_at(times, times)

    def _cycles_at(self, index: Array, times: Array) -> Array:
        """Return the phase per unit of rate at `times`, whose `index` counts from a symbol's start."""
        if self.propagation.channel._holds_phase:
            period = Timing.of(self.propagation.waveform).period
            times = index // period * period
        return self.propagation.motion.cycles(times)[1]

    def _phases(self, at: At) -> Array:
        return cis(at["doppler_rate"][:, None, None] * self._cycles)

    def _to_time(self, signals: Array) -> Array:
        basis = self.propagation.basis
        if basis.in_time:
            return signals
        frames = basis.restore(signals.reshape(-1, signals.shape[-1]))
        return self.propagation.waveform._received_blocks(frames).reshape(signals.shape)

    def _from_time(self, samples: Array) -> Array:
        basis = self.propagation.basis
        waveform = self.propagation.waveform
        if basis.in_time:
            return samples
        timing = Timing.of(waveform)
        frames = from_blocks(waveform, samples.reshape(-1, timing.count, timing.length))
        return basis.project(frames).reshape(samples.shape)
