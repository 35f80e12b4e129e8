"""The physical channel: a pulse-shaped frame with silence around it."""

from functools import lru_cache, partial

import attrs
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import chebyshev
from scipy import fft

from waveforms import _checks as checks
from waveforms._arrays import Array, cis
from waveforms._channels.chart import Axis
from waveforms._channels.doppler import Timing
from waveforms._channels.echoes import Echoes
from waveforms._channels.fast import FastChannel
from waveforms._channels.pulse import convolution_lags, raised_cosine
from waveforms._channels.shift import ShiftEchoes, shift_average
from waveforms._modulation.linear import LinearWaveform
from waveforms._modulation.probes import modulator_adjoint, prefix_weights
from waveforms._modulation.pulse_shaped import PulseShaped
from waveforms._modulation.spread import band_edge
from waveforms._modulation.waveform import Waveform

_SERIES_LENGTH = 2**13


@attrs.frozen
class BandLimitedChannel(FastChannel):
    """r[t] = exp(j2π·v·t/N)·Σ_k s[k]·p(t − d − k): what a DAC, the air and an ADC do.

    s is the whole frame, prefixes included, and p the raised-cosine pulse of this `rolloff`
    (sinc at 0), not truncated. It carries any waveform, and any delay whose echo still
    reaches the receiver's samples: past the prefix, and negative. On a link with a `carrier`, the
    echo of a moving target is stretched as well.
    """

    rolloff: float = attrs.field(default=0.0, validator=checks.field(checks.real, 0, 1))

    @property
    def label(self) -> str:
        return "band-limited" + (f" (roll-off {self.rolloff:g})" if self.rolloff else "")

    def _echoes(self, waveform: Waveform, symbols: Array) -> Echoes:
        return BandLimitedEchoes(waveform, waveform._samples(symbols), self.rolloff)

    def propagate(self, waveform: Waveform, samples: Array, delay: Array, doppler: Array) -> Array:
        if not self._keeps("response"):
            return super().propagate(waveform, samples, delay, doppler)
        echoes, first = BandLimitedEchoes(waveform, samples, self.rolloff), -waveform._dropped
        shared = delay[:1] if np.all(delay == delay[0]) else delay
        delayed = echoes._convolve(echoes.spectrum, echoes.length, shared, 0, first, waveform.n_samples)[:, 0]
        times = first + np.arange(waveform.n_samples)
        return delayed * cis(np.outer(doppler, times) / waveform.n_subcarriers)

    @property
    def _carries_any_samples(self) -> bool:
        return self._keeps("response") or type(self).propagate is not BandLimitedChannel.propagate

    @property
    def _stretches(self) -> bool:
        own_samples = type(self).propagate is not BandLimitedChannel.propagate
        return self._keeps("response", "derivatives", "correlate") and not own_samples

    def _average(self, waveform: Waveform, coords: Array, variance: Array) -> Array | None:
        inner, factor, taps = waveform, 1, None
        if type(waveform) is PulseShaped:
            inner, factor, taps = waveform.waveform, waveform.oversampling, waveform.taps
        weights = prefix_weights(inner)
        if weights is None or np.ptp(variance) > 0:
            return None
        # White symbols give white samples, but for each prefix sample and the one it repeats.
        sent, timing = Timing.of(inner), Timing.of(waveform)
        powers, echoed = np.zeros((2, sent.count, sent.period, factor), complex)
        powers[..., 0] = 1
        powers[:, : weights.shape[1], 0], echoed[:, : weights.shape[1], 0] = np.abs(weights) ** 2, weights
        size = fft.next_fast_len(powers.size + timing.span - 1)
        forward = partial(fft.fft, n=size)
        own, paired, paired_conjugate = (
            forward(each.ravel() / size) for each in (powers, echoed, echoed.conj())
        )
        lags, times = convolution_lags(size, timing.span, waveform._dropped), timing.times.ravel()
        first, apart = lags.min() - factor * sent.length, factor * sent.length
        table = _shaped(np.arange(first, lags.max() + 1), coords[:, 0], self.rolloff, taps)
        pulses, repeats = (table.take(lags - first - each, axis=-1) for each in (0, apart))

        def covariance(k: int, other: int) -> Array:
            spectrum = own * forward(pulses[k, :, None].conj() * pulses[other])
            spectrum += paired_conjugate * forward(pulses[k, :, None].conj() * repeats[other])
            spectrum += paired * forward(repeats[k, :, None].conj() * pulses[other])
            return _inverse(spectrum)[..., times]

        average = shift_average(times, timing.subcarriers, coords[:, 1], covariance)
        return variance.flat[0] * average


def _shaped(lags: Array, delays: Array, rolloff: float, taps: Array | None) -> Array:
    """The response at consecutive `lags` to one sample sent, and its derivative: (delays, 2, lags)."""
    if taps is None:
        return raised_cosine(lags, delays, rolloff, 1)
    pulses = raised_cosine(np.arange(lags[0] - len(taps) + 1, lags[-1] + 1), delays, rolloff, 1)
    return np.apply_along_axis(np.convolve, -1, pulses, taps, "valid")


def _pulse_spectra(length: int, outputs: int, first: int, rolloff: float, order: int, delays: bytes) -> Array:
    """Return the spectra of the pulse and `order` derivatives at each delay, at the FFT of this `length`."""
    lags = convolution_lags(fft.next_fast_len(length), outputs, first)
    return fft.fft(raised_cosine(lags, np.frombuffer(delays), rolloff, order))


# Batch after batch asks for the same delays: the paths', the grid's fractions and the probes'. These are
# the caches, by the longest spectrum that each has the memory for.
_KEPT = {2**15: lru_cache(maxsize=32)(_pulse_spectra), 2**19: lru_cache(maxsize=8)(_pulse_spectra)}


@lru_cache(maxsize=8)
def _pulse_series(length: int, outputs: int, first: int, rolloff: float, order: int) -> Array:
    """`_pulse_spectra` for a delay of 0 to 1 as a Chebyshev series, to rounding: (terms, real numbers)."""
    nodes = chebyshev.chebpts1(20 if rolloff else 16)
    spectra = _pulse_spectra(length, outputs, first, rolloff, order, ((nodes + 1) / 2).tobytes())
    return np.linalg.solve(
        chebyshev.chebvander(nodes, len(nodes) - 1), spectra.reshape(len(nodes), -1).view(float)
    )


class BandLimitedEchoes(ShiftEchoes):
    per_frame = ("spectrum",)

    def __init__(self, waveform: Waveform, samples: Array, rolloff: float) -> None:
        super().__init__(waveform)
        self.rolloff = rolloff
        # The slack lets `extended` reach across the prefix, and a chart's margins, with this same spectrum.
        self.length = 2 * samples.shape[-1] + 8
        self.spectrum = _spectrum(samples, self.length)

    def _convolve(
        self, spectrum: Array, length: int, delay: Array, order: int, start: int, outputs: int
    ) -> Array:
        """The delayed frame at times start … start + outputs − 1, (frames, order + 1, outputs)."""
        pulses = self._pulses(length, delay, order, start, outputs).astype(spectrum.dtype, copy=False)
        return _inverse(pulses * spectrum[:, None])[..., :outputs]

    def _pulses(self, length: int, delay: Array, order: int, start: int, outputs: int) -> Array:
        kept = (cache for longest, cache in _KEPT.items() if len(delay) == 1 and length <= longest)
        first = self.waveform._dropped + start
        return next(kept, _pulse_spectra)(
            length, outputs, first, self.rolloff, order, delay.astype(float).tobytes()
        )

    def advanced(self, signals: Array, delay: Array) -> Array:
        timing, batch = self.timing, signals.shape[:2]
        spaced = np.zeros((*batch, timing.count, timing.period), complex)
        spaced[..., : timing.length] = signals.reshape(*batch, timing.count, -1)
        spectra = fft.fft(spaced.reshape(*batch, -1), self.spectrum.shape[1])
        spectra *= self._pulses(self.length, delay, batch[1] - 1, 0, timing.span).conj()
        return spectra[:, 0] if batch[1] == 1 else spectra.sum(axis=1)

    def symbols_of(self, spectra: Array) -> Array | None:
        samples = fft.ifft(spectra, overwrite_x=True)[:, : self.waveform.n_samples]
        return modulator_adjoint(self.waveform, samples)

    def delay_axis(self, box: Array, steps: Array) -> Axis:
        if isinstance(self.waveform, LinearWaveform) and not self.rolloff:  # it may fill a part of the band
            whole = np.floor(min(0.25 / max(band_edge(self.waveform), 1e-9), steps[0]))
            if whole:
                return Axis.over(box[:, 0], whole, 0)
        # A roll-off widens the band, and the step stays a whole part of a sample.
        return Axis.over(box[:, 0], 1 / np.ceil(max(2 + 2 * self.rolloff, 1 / steps[0]) - 1e-9), 0)

    def delayed(self, delay: Array, order: int) -> Array:
        wholes = np.floor(delay).astype(int)
        last = max(int(wholes.max()), self.waveform._dropped)
        reach = self.length - self.waveform.n_samples - self.timing.span
        if len(delay) == 1 or self.length > _SERIES_LENGTH or last - wholes.min() > reach:
            signal = self._convolve(self.spectrum, self.length, delay, order, 0, self.timing.span)
        else:  # one series serves every fraction, and the whole samples only move the output
            series = _pulse_series(
                self.length, self.timing.span + reach, self.waveform._dropped - last, self.rolloff, order
            )
            terms = np.cos(np.arccos(2 * (delay - wholes) - 1)[:, None] * np.arange(len(series)))
            filtered = (terms @ series).view(complex).reshape(len(delay), order + 1, -1)
            filtered *= self.spectrum[:, None]
            windows = sliding_window_view(_inverse(filtered), self.timing.span, axis=-1)
            signal = windows[np.arange(len(delay)), :, last - wholes]
        return np.require(self.timing.windows(signal, self.timing.length), requirements=["C", "W"]).reshape(
            len(signal), order + 1, -1
        )

    def extended(self, fraction: float, first: int, last: int) -> Array:
        signal = self.over(fraction, -last, self.timing.span + last - first)
        return self.timing.windows(signal, self.timing.length + last - first)

    def over(self, delay: float, start: int, count: int) -> Array:
        """Return s(t − delay) at `count` consecutive times from `start`, shaped (frames, count)."""
        spectrum = self.spectrum
        length = max(self.waveform.n_samples + count - 1, self.length)
        if fft.next_fast_len(length) > spectrum.shape[1]:
            samples = _inverse(spectrum.copy())[:, : self.waveform.n_samples]
            spectrum = _spectrum(samples, length)
        return self._convolve(spectrum, length, np.array([delay]), 0, start, count)[:, 0]


def _spectrum(samples: Array, length: int) -> Array:
    """Return the spectrum of `samples`, scaled for `_inverse`, at the fastest FFT that holds `length`."""
    size = fft.next_fast_len(length)
    return fft.fft(samples / size, size)


def _inverse(spectrum: Array) -> Array:
    """Return the unscaled inverse FFT, which may overwrite `spectrum`."""
    return fft.ifft(spectrum, norm="forward", overwrite_x=True)
