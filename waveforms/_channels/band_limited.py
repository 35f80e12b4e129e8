"""The physical channel: a pulse-shaped frame with silence around it.

A fractional delay is a linear convolution of the whole frame with the delayed pulse, which one FFT of about
twice the frame's length computes exactly. If each frame has its own delay, the pulse's spectrum comes from a
Chebyshev series in the fraction of a sample, so that no frame needs an FFT of its own pulse.
"""

from functools import lru_cache, partial

import attrs
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import chebyshev
from scipy import fft

from waveforms import _checks as checks
from waveforms._arrays import Array, batches, cis
from waveforms._channels.convolution import Convolution
from waveforms._channels.correlation_table import Axis
from waveforms._channels.doppler import Timing
from waveforms._channels.echoes import Echoes, NoAdjointError
from waveforms._channels.fast import FastChannel
from waveforms._channels.filter_bank import MAX_FILTER_VALUES, ROUNDING, TimeBasis
from waveforms._channels.pulse import convolution_lags, raised_cosine
from waveforms._channels.shift import ShiftEchoes, shift_average
from waveforms._modulation.linear import LinearWaveform
from waveforms._modulation.probes import modulator_adjoint, prefix_weights
from waveforms._modulation.pulse_shaped import PulseShaped
from waveforms._modulation.spread import band_edge
from waveforms._modulation.waveform import Waveform

_LONGEST_PULSE = 2**20  # lags; a longer pulse is computed in parts, to bound the temporaries
_SERIES_LENGTH = 2**13  # the longest convolution with a Chebyshev series, which stores a spectrum per term


@attrs.frozen
class BandLimitedChannel(FastChannel):
    """The physical channel, which models the converters at both ends and the path between them.

    The echo at the delay d and the Doppler v is

        r[t] = exp(j2π·v·t/N)·Σ_k s[k]·p(t − d − k),

    where s is the whole frame, prefixes included, and p is a raised-cosine pulse that is not truncated. The
    channel carries any waveform, and any delay whose echo still reaches the receiver's samples, even one that
    is negative or past the prefix. On a link with a `carrier`, a moving target also stretches the echo.

    Parameters
    ----------
    rolloff : float, default 0
        The roll-off of the pulse, from 0 to 1. At 0 the pulse is a sinc.

    Examples
    --------
    A delay of half a sample spreads one sample over its neighbours:

    >>> import numpy as np
    >>> from waveforms import BandLimitedChannel, Link, SingleCarrier, Target
    >>> link = Link(SingleCarrier(n_subcarriers=4, sample_rate=1e6), BandLimitedChannel())
    >>> echo = link.echo(np.array([0, 1, 0, 0]), Target(delay=0.5e-6))
    >>> echo.real.round(3).tolist()
    [-0.212, 0.637, 0.637, -0.212]
    """

    rolloff: float = attrs.field(default=0.0, validator=checks.field(checks.real, 0, 1))

    @property
    def label(self) -> str:
        return f"band-limited (roll-off {self.rolloff:g})" if self.rolloff else "band-limited"

    def _echoes(self, waveform: Waveform, symbols: Array) -> Echoes:
        return BandLimitedEchoes(waveform, waveform._samples(symbols), self.rolloff)

    def _convolution(self, waveform: Waveform) -> Convolution | None:
        return LinearConvolution(waveform, self.rolloff) if self._keeps("response") else None

    def propagate(self, waveform: Waveform, samples: Array, delay: Array, doppler: Array) -> Array:
        if not self._keeps("response"):
            return super().propagate(waveform, samples, delay, doppler)
        echoes = BandLimitedEchoes(waveform, samples, self.rolloff)
        if np.all(delay == delay[0]):
            delay = delay[:1]  # one pulse then serves all frames
        start = -waveform._dropped
        delayed = echoes._convolve(echoes.spectrum, echoes.length, delay, 0, start, waveform.n_samples)[:, 0]
        times = start + np.arange(waveform.n_samples)
        return delayed * cis(np.outer(doppler, times) / waveform.n_subcarriers)

    @property
    def _carries_any_samples(self) -> bool:
        return self._keeps("response") or type(self).propagate is not BandLimitedChannel.propagate

    @property
    def _stretches(self) -> bool:
        overrides_propagate = type(self).propagate is not BandLimitedChannel.propagate
        return self._keeps("response", "derivatives", "correlate") and not overrides_propagate

    def _average(self, waveform: Waveform, coords: Array, variance: Array) -> Array | None:
        unshaped = waveform
        oversampling = 1
        taps = None
        if type(waveform) is PulseShaped:
            unshaped = waveform.waveform
            oversampling = waveform.oversampling
            taps = waveform.taps
        weights = prefix_weights(unshaped)
        if weights is None or np.ptp(variance) > 0:
            return None

        # White symbols give white samples, except that a prefix sample is correlated with the one it repeats.
        sent = Timing.of(unshaped)
        received = Timing.of(waveform)
        prefix_length = weights.shape[1]
        powers = np.zeros((sent.count, sent.period, oversampling), complex)
        powers[..., 0] = 1
        powers[:, :prefix_length, 0] = np.abs(weights) ** 2
        correlations = np.zeros(powers.shape, complex)
        correlations[:, :prefix_length, 0] = weights

        # So the covariance of two echoes is those sequences convolved with products of two pulses.
        size = fft.next_fast_len(powers.size + received.span - 1)
        transform = partial(fft.fft, n=size)
        power_spectrum = transform(powers.ravel() / size)
        correlation_spectrum = transform(correlations.ravel() / size)
        conjugate_spectrum = transform(correlations.conj().ravel() / size)
        lags = convolution_lags(size, received.span, waveform._dropped)
        repeat_distance = oversampling * sent.length
        first_lag = lags.min() - repeat_distance
        responses = _impulse_responses(np.arange(first_lag, lags.max() + 1), coords[:, 0], self.rolloff, taps)
        pulses = responses.take(lags - first_lag, axis=-1)
        repeats = responses.take(lags - first_lag - repeat_distance, axis=-1)
        times = received.times.ravel()

        def covariance(first: int, second: int) -> Array:
            spectrum = power_spectrum * transform(pulses[first, :, None].conj() * pulses[second])
            spectrum += conjugate_spectrum * transform(pulses[first, :, None].conj() * repeats[second])
            spectrum += correlation_spectrum * transform(repeats[first, :, None].conj() * pulses[second])
            return _inverse(spectrum)[..., times]

        average = shift_average(waveform, times, coords[:, 1:], covariance)
        return variance.flat[0] * average


def _impulse_responses(lags: Array, delays: Array, rolloff: float, taps: Array | None) -> Array:
    """Return the echo of one sample at consecutive `lags`, and its derivative, shaped (delays, 2, lags).

    The sample first passes the waveform's own filter, if that has `taps`.
    """
    if taps is None:
        return raised_cosine(lags, delays, rolloff, 1)
    pulses = raised_cosine(np.arange(lags[0] - len(taps) + 1, lags[-1] + 1), delays, rolloff, 1)
    return np.apply_along_axis(np.convolve, -1, pulses, taps, "valid")


def _pulse_spectra(length: int, outputs: int, first: int, rolloff: float, order: int, delays: bytes) -> Array:
    """Return the spectra of the pulse and `order` derivatives, shaped (delays, order + 1, FFT size).

    They serve a convolution of this `length` with so many `outputs`, from the lag `first` on. The `delays`
    are the bytes of an array of floats, so that a cache can use them as a key.
    """
    lags = convolution_lags(fft.next_fast_len(length), outputs, first)
    if len(lags) <= _LONGEST_PULSE:
        return fft.fft(raised_cosine(lags, np.frombuffer(delays), rolloff, order))
    pulses = np.empty((len(np.frombuffer(delays)), order + 1, len(lags)))
    for part in batches(len(lags), 1, 2**16):
        pulses[..., part] = raised_cosine(lags[part], np.frombuffer(delays), rolloff, order)
    return fft.fft(pulses)


# Batch after batch asks for the same delays: the paths', the grid's fractions and the probes'. These are
# the caches, by the longest spectrum that each has the memory for.
_PULSE_CACHES = {2**15: lru_cache(maxsize=32)(_pulse_spectra), 2**19: lru_cache(maxsize=8)(_pulse_spectra)}

# The paths of a profile keep their delays from frame to frame, and are asked for all at once.
_profile_spectra = lru_cache(maxsize=2)(_pulse_spectra)


@lru_cache(maxsize=8)
def _pulse_series(length: int, outputs: int, first: int, rolloff: float, order: int) -> Array:
    """Return `_pulse_spectra` as a Chebyshev series in a delay of 0 to 1, shaped (terms, real numbers)."""
    # So many terms are exact to rounding. A roll-off widens the band, and so needs more.
    nodes = chebyshev.chebpts1(20 if rolloff else 16)
    spectra = _pulse_spectra(length, outputs, first, rolloff, order, ((nodes + 1) / 2).tobytes())
    at_nodes = spectra.reshape(len(nodes), -1).view(float)
    return np.linalg.solve(chebyshev.chebvander(nodes, len(nodes) - 1), at_nodes)


class LinearConvolution(Convolution):
    """A filter on the whole frame, with enough silence after it that no echo wraps round.

    The transform has room for `slack` more outputs than the receiver keeps.
    """

    joins_blocks = True

    def __init__(self, waveform: Waveform, rolloff: float, slack: int = 0) -> None:
        super().__init__(waveform)
        self.rolloff = rolloff
        self.length = waveform.n_samples + self.timing.span + slack

    @property
    def n_bins(self) -> int:
        return int(fft.next_fast_len(self.length))

    def filters(self, delays: Array) -> Array:
        arguments = (self.length, self.timing.span, self.waveform._dropped, self.rolloff, 0)
        return _profile_spectra(*arguments, delays.astype(float).tobytes())[:, 0]

    def spectra(self, symbols: Array, precision: type) -> Array:
        return _spectrum(self.waveform._samples(symbols).astype(precision, copy=False), self.length)[:, None]

    def spectra_adjoint(self, spectra: Array) -> Array:
        samples = fft.ifft(spectra[:, 0], overwrite_x=True)[:, : self.waveform.n_samples]
        symbols = modulator_adjoint(self.waveform, samples)
        if symbols is None:
            raise NoAdjointError
        return symbols

    def samples(self, spectra: Array) -> Array:
        return self._kept(_inverse(spectra))

    def samples_adjoint(self, blocks: Array) -> Array:
        signal = np.zeros((*blocks.shape[:-2], 1, self.n_bins), blocks.dtype)
        self._kept(signal)[...] = blocks
        return fft.fft(signal, overwrite_x=True)

    def _kept(self, signal: Array) -> Array:
        """View the samples that the receiver keeps of `signal` (..., 1, bins) as (..., blocks, length)."""
        timing = self.timing
        periods = signal[..., 0, : timing.count * timing.period]
        return periods.reshape(*signal.shape[:-2], timing.count, timing.period)[..., : timing.length]

    @property
    def prefix(self) -> Array | None:
        return prefix_weights(self.waveform)

    def impulse_responses(self, filters: Array, lags: Array) -> Array:
        return fft.ifft(filters).take(lags - self.waveform._dropped, axis=-1, mode="wrap")


class BandLimitedEchoes(ShiftEchoes):
    """The narrow-band echoes of the time `samples` (frames, n_samples) that were sent."""

    per_frame = ("spectrum",)

    def __init__(self, waveform: Waveform, samples: Array, rolloff: float) -> None:
        super().__init__(waveform)
        self.rolloff = rolloff
        # The slack lets `extended` reach across the prefix, and a table's margins, with the same spectrum.
        self.convolution = LinearConvolution(waveform, rolloff, waveform.n_samples - self.timing.span + 8)
        self.length = self.convolution.length
        self.spectrum = _spectrum(samples, self.length)

    def superpose(self, coords: Array, gains: Array) -> Array:
        """Sum paths of close Dopplers with fewer convolutions than paths, as a `FilterBank` does."""
        n_paths = gains.shape[1]
        delays, dopplers = np.moveaxis(coords, 2, 0)
        basis = None
        if 1 < n_paths <= MAX_FILTER_VALUES // self.spectrum.shape[1] and np.all(delays == delays[0]):
            basis = TimeBasis.covering(self.timing, dopplers.min(), dopplers.max(), ROUNDING, n_paths - 1)
        if basis is None:
            return super().superpose(coords, gains)
        by_path = self.convolution.filters(delays[0])
        weights = gains[:, None] * basis.weights(dopplers)
        total = np.zeros((max(len(self.spectrum), len(weights)), *self.timing.times.shape), complex)
        windows = basis.windows
        for terms in batches(len(windows), total.size, 2**15):
            filtered = self.spectrum[:, None] * np.tensordot(weights[:, terms], by_path, 1)
            total += (self.convolution.samples(filtered[:, :, None]) * windows[terms]).sum(axis=1)
        return total.reshape(len(total), -1)

    def _convolve(
        self, spectrum: Array, length: int, delay: Array, order: int, start: int, outputs: int
    ) -> Array:
        """Return the delayed frame at `outputs` times from `start`, shaped (frames, order + 1, outputs)."""
        pulses = self._pulses(length, delay, order, start, outputs).astype(spectrum.dtype, copy=False)
        is_spare = length > max(_PULSE_CACHES) and len(pulses) == len(
            spectrum
        )  # so a long frame saves memory
        return _inverse(np.multiply(pulses, spectrum[:, None], out=pulses if is_spare else None))[
            ..., :outputs
        ]

    def _pulses(self, length: int, delay: Array, order: int, start: int, outputs: int) -> Array:
        """Return the pulse's spectra for `_convolve`. Those of a single delay come from a cache."""
        first = self.waveform._dropped + start
        arguments = (length, outputs, first, self.rolloff, order, delay.astype(float).tobytes())
        if len(delay) == 1:
            for longest, cached_spectra in _PULSE_CACHES.items():
                if length <= longest:
                    return cached_spectra(*arguments)
        return _pulse_spectra(*arguments)

    def advanced(self, signals: Array, delay: Array) -> Array:
        timing = self.timing
        count, n_rows = signals.shape[:2]
        spectra = self.convolution.samples_adjoint(signals.reshape(count, n_rows, timing.count, -1))[:, :, 0]
        spectra *= self._pulses(self.length, delay, n_rows - 1, 0, timing.span).conj()
        return spectra[:, 0] if n_rows == 1 else spectra.sum(axis=1)

    def symbols_of(self, spectra: Array) -> Array:
        return self.convolution.spectra_adjoint(spectra[:, None])

    def delay_axis(self, box: Array, steps: Array) -> Axis:
        if isinstance(self.waveform, LinearWaveform) and not self.rolloff:
            # A signal that fills only a part of the band allows a step of several samples.
            widest_step = 0.25 / max(band_edge(self.waveform), 1e-9)
            whole_step = np.floor(min(widest_step, steps[0]))
            if whole_step:
                return Axis.over(box[:, 0], whole_step, 0)
        # A roll-off widens the band. A whole number of points per sample lets the delays share fractions.
        points_per_sample = np.ceil(max(2 + 2 * self.rolloff, 1 / steps[0]) - 1e-9)
        return Axis.over(box[:, 0], 1 / points_per_sample, 0)

    def delayed(self, delay: Array, order: int) -> Array:
        timing = self.timing
        whole_delays = np.floor(delay).astype(int)
        latest = max(int(whole_delays.max()), self.waveform._dropped)
        slack = self.length - self.waveform.n_samples - timing.span
        if len(delay) == 1 or self.length > _SERIES_LENGTH or latest - whole_delays.min() > slack:
            signal = self._convolve(self.spectrum, self.length, delay, order, 0, timing.span)
        else:  # one series serves every fraction, and the whole samples only move the output
            first_lag = self.waveform._dropped - latest
            series = _pulse_series(self.length, timing.span + slack, first_lag, self.rolloff, order)
            angles = np.arccos(2 * (delay - whole_delays) - 1)
            chebyshev_terms = np.cos(angles[:, None] * np.arange(len(series)))
            filtered = (chebyshev_terms @ series).view(complex).reshape(len(delay), order + 1, -1)
            filtered *= self.spectrum[:, None]
            windows = sliding_window_view(_inverse(filtered), timing.span, axis=-1)
            signal = windows[np.arange(len(delay)), :, latest - whole_delays]
        blocks = np.require(timing.windows(signal, timing.length), requirements=["C", "W"])
        return blocks.reshape(len(signal), order + 1, -1)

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
