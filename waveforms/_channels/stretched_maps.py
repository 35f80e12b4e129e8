"""Delay-Doppler maps of stretched echoes, at one Doppler rate.

Each Doppler has its own stretch, so an exact map takes the Dopplers one by one. A search needs less: it
stretches the signal once for each band of Dopplers, and uses the fast narrow-band maps within the band.
"""

from collections.abc import Iterator
from functools import cached_property, partial

import attrs
import numpy as np
from scipy import fft

from waveforms._arrays import Array, batches
from waveforms._channels.band_limited import BandLimitedEchoes
from waveforms._channels.doppler import Timing
from waveforms._channels.echoes import Accuracy, Correlations
from waveforms._channels.motion import Motion
from waveforms._channels.shift import by_fraction, lag_maps
from waveforms._channels.variable_delay import DelayPolynomial, TimeSpan, scattered
from waveforms._modulation.waveform import Waveform
from waveforms._progress import tracked

HALF_BAND = 0.25
"""The samples by which a target may move against its band's signal. That costs its peak up to 1.7%."""
_PHASES = 8  # per sample, of which a band's signal takes the nearest. That costs a peak 0.4%.
_DELAY_ERROR = 1 / 32  # samples: how far the stretch may put a lag from its place on the grid


@attrs.frozen(eq=False, slots=False)
class StretchedMaps:
    """The maps for the time `samples` (frames, n_samples) that were sent.

    Both methods take `inputs` (frames, inputs, size) from which the Doppler rate's phase has been removed.
    """

    waveform: Waveform
    samples: Array
    rolloff: float
    motion: Motion

    def exact(self, inputs: Array, delays: Array, dopplers: Array, rate: float) -> Correlations:
        """Return the maps of the exact echoes.

        With s(t − d(t)) = Σ_q c_q[t − shift(t)]·u(t)^q, the sum over t is one correlation for each q:
        between c_q, and the inputs weighted by u^q and moved by the shifts. So is the energy, with |s|².
        """
        timing = Timing.of(self.waveform)
        times = timing.times.ravel()
        per_doppler, per_rate = self.motion.advance(times)
        extremes = -np.outer([dopplers.min(), dopplers.max()], per_doppler) - rate * per_rate
        polynomial = DelayPolynomial.covering(extremes, self.rolloff, squared=True)
        times = times + self.waveform._dropped
        reached = times - polynomial.split(extremes)[0]
        earliest = reached.min()

        products = np.empty((*inputs.shape[:2], len(delays), len(dopplers)), complex)
        energies = np.empty((len(inputs), len(delays), len(dopplers)))
        groups = list(by_fraction(delays))
        cost = len(inputs) * polynomial.n_terms * timing.span
        for batch in tracked(batches(len(groups), cost, 2**22), "map"):
            whole_delays = np.concatenate([group.whole_delays for group in groups[batch]])
            span = TimeSpan.covering(earliest - whole_delays.max(), reached.max() - whole_delays.min())
            size = fft.next_fast_len(span.count)
            spectra = [self._spectra(polynomial, group.fraction, span, size) for group in groups[batch]]
            for column, doppler in enumerate(dopplers):
                shifts, u = polynomial.split(-doppler * per_doppler - rate * per_rate)
                index = times - shifts - earliest
                powers = np.vander(u, polynomial.n_terms, increasing=True).T
                steady = inputs * timing.phases(dopplers[column, None]).conj()
                input_spectra = fft.fft(scattered(steady[:, :, None] * powers, index, size)).conj()
                window_spectra = fft.rfft(scattered(powers, index, size)).conj()
                for group, (signal_spectra, power_spectra) in zip(groups[batch], spectra, strict=True):
                    lags = earliest - group.whole_delays - span.start
                    product_by_lag = fft.ifft(np.einsum("fiqn,fqn->fin", input_spectra, signal_spectra))
                    energy_by_lag = fft.irfft((window_spectra * power_spectra).sum(axis=1), size)
                    products[:, :, group.rows, column] = product_by_lag[..., lags]
                    energies[:, group.rows, column] = energy_by_lag[:, lags]
        return Correlations(products, np.maximum(energies, 0))

    def _spectra(
        self, polynomial: DelayPolynomial, fraction: float, span: TimeSpan, size: int
    ) -> tuple[Array, Array]:
        """Return the spectra of the coefficients of s and of |s|², for a further delay of `fraction`."""
        later = polynomial._replace(low=polynomial.low + fraction)
        coefficients = np.stack(list(later.coefficients(self.samples, span))[::-1], axis=1)
        return fft.fft(coefficients, size), fft.rfft(later.of_power(coefficients), size)

    def by_bands(
        self, inputs: Array, delays: Array, dopplers: Array, rate: float, accuracy: Accuracy
    ) -> Correlations:
        """Return the maps of echoes that are stretched for the middle of their band of Dopplers."""
        timing = Timing.of(self.waveform)
        band_width = 2 * HALF_BAND / max(float(self.motion.moved(1.0)), 1e-100)
        bands = np.rint(dopplers / band_width)
        advance_by_rate = abs(rate) * self.motion.advance(np.zeros(1))[1, 0]
        if advance_by_rate < _DELAY_ERROR and not bands.any():
            products, energies = self._narrow_band.correlate(inputs, delays, dopplers, accuracy=accuracy)
            return Correlations(products, np.broadcast_to(energies, products[:, 0].shape))

        oversampled = self._oversampled(delays, np.abs(bands).max() * band_width, rate, accuracy)
        precision = np.complex64 if accuracy == "rough" else complex
        products = np.empty((*inputs.shape[:2], len(delays), len(dopplers)), precision)
        energies = np.empty((len(inputs), len(delays), len(dopplers)))
        for band in np.unique(bands):
            columns = np.flatnonzero(bands == band)
            extended = partial(self._extended, oversampled, np.array([band * band_width, rate]))
            for rows in self._runs(delays, band * band_width, rate):
                maps = lag_maps(timing, extended, inputs, delays[rows], dopplers[columns], accuracy)
                products[:, :, rows[:, None], columns] = maps.products
                energies[:, rows[:, None], columns] = maps.energies
        return Correlations(products, energies)

    @cached_property
    def _narrow_band(self) -> BandLimitedEchoes:
        """The echoes of the same samples without any stretch."""
        return BandLimitedEchoes(self.waveform, self.samples, self.rolloff)

    def _runs(self, delays: Array, doppler: float, rate: float) -> Iterator[Array]:
        """Yield the indices of `delays` in runs so short that one stretched signal serves each.

        A lag of the stretched signal is a delay only up to the factor of the stretch.
        """
        size = self.motion.n_subcarriers
        stretch = (abs(doppler) + abs(rate) * self.motion.middle / size) / size / self.motion.relative_carrier
        runs = np.floor((delays - delays.min()) * stretch / (2 * _DELAY_ERROR))
        return (np.flatnonzero(runs == run) for run in np.unique(runs))

    def _oversampled(
        self, delays: Array, doppler: float, rate: float, accuracy: Accuracy
    ) -> tuple[Array, int]:
        """Return the signal at `_PHASES` points per sample, (frames, points), and its first point's time.

        It reaches as far as `delays` do under Dopplers up to ±`doppler`.
        """
        span = Timing.of(self.waveform).span
        ends = np.array([-np.ptp(delays) - 2, span + np.ptp(delays) + 2])
        reach = (np.abs([doppler, rate]) @ np.abs(self.motion.advance(ends))).max() + 2
        first = int(np.floor(-delays.max() - reach))
        count = int(np.ceil(span - delays.min() + reach)) - first
        echoes = self._narrow_band.in_single_precision() if accuracy == "rough" else self._narrow_band
        phases = [echoes.over(-phase / _PHASES, first, count) for phase in range(_PHASES)]
        return np.stack(phases, axis=-1).reshape(len(self.samples), -1), first

    def _extended(
        self, oversampled: tuple[Array, int], motion: Array, fraction: float, first: int, last: int
    ) -> Array:
        """Return `ShiftEchoes.extended` of the signal, stretched by this Doppler and rate, the `motion`."""
        points, start = oversampled
        timing = Timing.of(self.waveform)
        times = np.arange(-last, timing.span - first)
        sent_times = times - fraction + motion @ self.motion.advance(times + (first + last) / 2)
        signal = points.take(np.rint((sent_times - start) * _PHASES).astype(int), axis=1)
        return timing.windows(signal, timing.length + last - first)
