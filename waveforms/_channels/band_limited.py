"""The physical channel: a pulse-shaped frame with silence around it."""

import attrs
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from waveforms import _checks as checks
from waveforms._arrays import Array
from waveforms._channels.chart import Axis
from waveforms._channels.doppler import Timing
from waveforms._channels.echoes import Echoes
from waveforms._channels.fast import FastChannel
from waveforms._channels.pulse import raised_cosine
from waveforms._channels.shift import ShiftEchoes, shift_average
from waveforms._modulation.probes import prefix_weights
from waveforms._modulation.waveform import Waveform, add_prefixes, to_blocks


@attrs.frozen
class BandLimitedChannel(FastChannel):
    """r[t] = exp(j2π·v·t/N)·Σ_k s[k]·p(t − d − k): what a DAC, the air and an ADC do.

    s is the whole frame, prefixes included, and p the raised-cosine pulse of this `rolloff`
    (sinc at 0), not truncated. It carries any waveform, and any delay whose echo still
    reaches the receiver's samples: past the prefix, and negative.
    """

    rolloff: float = attrs.field(default=0.0, validator=checks.field(checks.real, 0, 1))

    @property
    def label(self) -> str:
        return "band-limited" + (f" (roll-off {self.rolloff:g})" if self.rolloff else "")

    def _echoes(self, waveform: Waveform, symbols: Array) -> Echoes:
        return _BandLimitedEchoes(
            waveform, add_prefixes(waveform, to_blocks(waveform, symbols)), self.rolloff
        )

    def _average(self, waveform: Waveform, positions: Array, variance: Array) -> Array | None:
        weights = prefix_weights(waveform)
        if weights is None or np.ptp(variance) > 0:
            return None
        # White symbols give white samples, but for each prefix sample and the one it repeats.
        timing = Timing.of(waveform)
        powers, echoed = (
            np.ones((timing.count, timing.period)),
            np.zeros((timing.count, timing.period), complex),
        )
        powers[:, : weights.shape[1]], echoed[:, : weights.shape[1]] = np.abs(weights) ** 2, weights
        size = fft.next_fast_len(powers.size + timing.span - 1)
        own, paired, paired_conjugate = (
            fft.fft(each.ravel(), size) for each in (powers, echoed, echoed.conj())
        )
        lags, times = _lags(size, timing.span, waveform.prefix_length), timing.times.ravel()
        pulses = raised_cosine(lags, positions[:, 0], self.rolloff, 1)
        repeats = raised_cosine(lags - timing.length, positions[:, 0], self.rolloff, 1)

        def covariance(k: int, other: int) -> Array:
            spectrum = own * fft.fft(pulses[k, :, None] * pulses[other])
            spectrum += paired_conjugate * fft.fft(pulses[k, :, None] * repeats[other])
            spectrum += paired * fft.fft(repeats[k, :, None] * pulses[other])
            return fft.ifft(spectrum)[..., times]

        average = shift_average(times, timing.subcarriers, positions[:, 1], covariance)
        return variance.flat[0] * average


def _lags(size: int, outputs: int, first: int) -> Array:
    """The lag of each tap of a circular convolution whose first `outputs` results must be linear.

    Output i combines input k with the tap of lag first + i − k.
    """
    taps = np.arange(size)
    taps[outputs:] -= size
    return taps + first


class _BandLimitedEchoes(ShiftEchoes):
    per_frame = ("spectrum",)

    def __init__(self, waveform: Waveform, samples: Array, rolloff: float) -> None:
        super().__init__(waveform)
        self.rolloff = rolloff
        # The slack lets `extended` reach across the prefix, and a chart's margins, with this same spectrum.
        self.size = fft.next_fast_len(2 * samples.shape[-1] + 7)
        self.spectrum = fft.fft(samples, self.size, norm="forward")

    def _convolve(self, spectrum: Array, delay: Array, order: int, start: int, outputs: int) -> Array:
        """The delayed frame at times start … start + outputs − 1, (frames, order + 1, outputs)."""
        lags = _lags(spectrum.shape[-1], outputs, self.waveform.prefix_length + start)
        filtered = fft.fft(raised_cosine(lags, delay, self.rolloff, order)) * spectrum[:, None]
        return fft.ifft(filtered, norm="forward", overwrite_x=True)[..., :outputs]

    def delay_axis(self, box: Array, steps: Array) -> Axis:
        # A roll-off widens the band, and the step stays a whole part of a sample.
        return Axis.over(box[:, 0], 1 / np.ceil(max(2 + 2 * self.rolloff, 1 / steps[0]) - 1e-9), 0)

    def _blocks(self, signal: Array, length: int) -> Array:
        return sliding_window_view(signal, length, axis=-1)[..., :: self.timing.period, :]

    def delayed(self, delay: Array, order: int) -> Array:
        signal = self._convolve(self.spectrum, delay, order, 0, self.timing.span)
        return self._blocks(signal, self.timing.length).copy().reshape(len(signal), order + 1, -1)

    def extended(self, fraction: float, first: int, last: int) -> Array:
        spectrum, outputs = self.spectrum, self.timing.span + last - first
        needed = self.waveform.n_samples + outputs - 1
        if needed > self.size:
            samples = fft.ifft(spectrum, norm="forward")[:, : self.waveform.n_samples]
            spectrum = fft.fft(samples, fft.next_fast_len(needed), norm="forward")
        signal = self._convolve(spectrum, np.array([fraction]), 0, -last, outputs)[:, 0]
        return self._blocks(signal, self.timing.length + last - first)
