"""The search for other peaks of the cross-ambiguity function near a candidate.

The coarse search keeps only the best Doppler at each lag, and only within the Doppler range. But a chirp or a
periodic reference has high sidelobes, so a candidate may be the sidelobe of an echo at another Doppler. This
search finds those alternatives, so that `hypothesis_test` can compare them.
"""

from functools import cached_property

import numpy as np
from scipy import fft

from estimators._streams.excerpt import Excerpt
from estimators._streams.sliding import Peaks, SlidingCorrelator
from waveforms._core import Array, cis, energy, power

_PROBED_CELLS = 8  # the number of Doppler cells in which the reference is compared with itself
_LOW_SIDELOBE = 0.15  # a sidelobe with a lower score is never taken for a match
_MAX_VALUES = 2**22  # the most values transformed for one search, unless the Doppler range needs more


class SidelobeSearch:
    """Finds the other peaks of the cross-ambiguity function |Σ y[n]·conj(s[n − lag])·exp(−j2π·f·n)|².

    It searches near one candidate, and includes Dopplers f beyond `max_doppler` cycles per sample.
    """

    def __init__(self, frame: Array, max_doppler: float) -> None:
        self.frame = frame
        self.length = len(frame)
        self.max_doppler = max_doppler
        self.fft_size = fft.next_fast_len(2 * self.length + 12)

    def grid_loss(self) -> float:
        """Return the straddle loss: the score a quarter of a sample and of a cell away from the peak."""
        in_delay = np.average(cis(fft.fftfreq(self.fft_size) / 4), weights=power(self._spectrum))
        in_doppler = np.average(cis(np.arange(self.length) / self.length / 4), weights=power(self.frame))
        return float(abs(in_delay * in_doppler) ** 2)

    def around(self, excerpt: Excerpt, lag: float, doppler: float, floor: float) -> Peaks:
        """Return other peaks above `floor`: at `lag` for any Doppler, and near it beyond the Doppler range.

        The second search is costly, and runs only if the reference has high sidelobes.
        """
        at_same_lag = self._at_same_lag(excerpt, lag, doppler, floor)
        if self._peak_sidelobe < max(_LOW_SIDELOBE, floor) or self.max_doppler >= 0.5:
            return at_same_lag
        correlator = self._wide_correlator
        first = round(lag) - correlator.chunk // 2
        (samples,), _ = excerpt.segments(np.array([first]), correlator.chunk + self.length - 1)
        nearby = correlator.peaks(samples, floor)
        nearby = nearby._replace(lags=nearby.lags + first)
        return at_same_lag.join(nearby.take(np.abs(nearby.dopplers) > self.max_doppler))

    def _at_same_lag(self, excerpt: Excerpt, lag: float, doppler: float, floor: float) -> Peaks:
        """Return the peaks above `floor` at `lag` that are more than half a cell from `doppler`."""
        (received,), _ = excerpt.segments(np.array([np.floor(lag)], int), self.length)
        received = received - received.mean()
        frame = self._half_sample_late if lag % 1 else self.frame
        size = 2 * self.fft_size
        products = (received * frame.conj()).astype(np.complex64)
        scores = power(fft.fft(products, size)) / float(energy(received) * self.length + 1e-30)
        bins = np.flatnonzero(scores > floor)
        is_maximum = (scores[bins] >= scores[bins - 1]) & (scores[bins] >= scores[(bins + 1) % size])
        cells_away = np.abs(_wrapped(bins / size - doppler)) * self.length
        bins = bins[is_maximum & (cells_away > 0.5)]
        return Peaks(np.full(len(bins), lag), _wrapped(bins / size), scores[bins], np.zeros(len(bins)))

    @cached_property
    def _spectrum(self) -> Array:
        """The spectrum of the reference, padded to about two bins per Doppler cell."""
        return fft.fft(self.frame.astype(np.complex64), self.fft_size)

    @cached_property
    def _half_sample_late(self) -> Array:
        """The reference, delayed by half a sample."""
        return fft.ifft(self._spectrum * cis(-fft.fftfreq(self.fft_size) / 2))[: self.length]

    @cached_property
    def _peak_sidelobe(self) -> float:
        """The highest score of the reference with itself outside the main lobe, in a few Doppler cuts."""

        def doppler_cut(cells: int) -> Array:
            return np.abs(fft.ifft(np.roll(self._spectrum, 2 * cells) * self._spectrum.conj()))

        autocorrelation = doppler_cut(0)[: self.length]
        first_minimum = np.argmax(np.diff(autocorrelation, append=np.inf) > 0)
        sidelobes = [autocorrelation[first_minimum:].max()]
        sidelobes.extend(doppler_cut(cells).max() for cells in range(1, _PROBED_CELLS + 1))
        return float(max(sidelobes) / self.length) ** 2

    @cached_property
    def _wide_correlator(self) -> SlidingCorrelator:
        """A correlator that reaches one bandwidth beyond the Doppler range, as far as the cost allows.

        A signal that is shifted by more than its own bandwidth no longer correlates with itself.
        """
        cumulative = np.cumsum(fft.fftshift(power(self._spectrum)), dtype=float)
        band_edges = np.searchsorted(cumulative, cumulative[-1] * np.array([0.03, 0.97]))
        bandwidth = np.ptp(band_edges) / self.fft_size
        affordable = max(_MAX_VALUES / self.fft_size**2 / 2, 2 * self.max_doppler + 8 / self.length)
        return SlidingCorrelator(self.frame, min(self.max_doppler + bandwidth, affordable), self.fft_size)


def _wrapped(frequencies: Array) -> Array:
    """Wrap frequencies, in cycles per sample, to the range from −½ to ½."""
    return (frequencies + 0.5) % 1 - 0.5
