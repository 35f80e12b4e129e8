"""The coarse search of a long recording: normalised correlation over all lags and a bank of Dopplers.

The correlations are computed by overlap-save, in single precision. A Doppler shift of whole FFT bins is a
shift of the reference's spectrum, so each Doppler costs one inverse FFT. Half-sample lags are interpolated,
and only next to the whole lags that are high enough to belong to a peak.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from estimators._search.grid import local_maxima
from waveforms._core import Array, batches, power, tracked

_RIM = 4  # the number of lags on each side that interpolation uses
_TAPS = np.arange(-_RIM, _RIM + 1)
_DISTANCES = _TAPS[:, None] - np.array([-0.5, 0, 0.5])
# A windowed sinc, shaped (taps, 3), that gives the correlation half a sample early, on time, and half late.
_INTERPOLATOR = (np.sinc(_DISTANCES) * np.cos(np.pi * _DISTANCES / 10) * (np.abs(_DISTANCES) < _RIM)).astype(
    np.complex64
)
_WHOLE_SAMPLE_LOSS = 0.35  # a little under sinc²(½), the smallest fraction of a peak that whole lags keep
_BATCH_VALUES = 2**16  # values transformed at a time, which limits the memory
_SMALL_LOSS = 0.1  # a peak that loses this fraction of its energy is still found


class Peaks(NamedTuple):
    """Peaks of the cross-ambiguity function. Each array has one entry per peak.

    Attributes
    ----------
    lags, dopplers : ndarray
        The position, in samples and in cycles per sample.
    scores : ndarray
        The squared normalised correlation.
    background : ndarray
        The mean score of the lags around. It is 1/length in white noise, and more in coloured noise.
    """

    lags: Array
    dopplers: Array
    scores: Array
    background: Array

    def take(self, index: Array | slice) -> "Peaks":
        """Return the peaks that `index` selects."""
        return Peaks(*(column[index] for column in self))

    def join(self, other: "Peaks") -> "Peaks":
        """Return these peaks, followed by the `other` ones."""
        return Peaks(*map(np.concatenate, zip(self, other, strict=True)))


NO_PEAKS = Peaks(*np.empty((4, 0)))


class _BestByLag:
    """The highest score above `floor` at each half lag, and the Doppler shift in FFT bins that gave it.

    Slot k is the lag k/2.
    """

    def __init__(self, n_lags: int, floor: float) -> None:
        self.floor = floor
        self.scores = np.zeros(2 * n_lags, np.float32)
        self.shifts = np.zeros(2 * n_lags, np.float32)

    def update(self, lags: Array, shifts: Array, products: Array, energies: Array) -> None:
        """Enter `lags` and the half lags beside them, from the `products` (lags, taps) around each."""
        slots = np.maximum(2 * lags[:, None] + (-1, 0, 1), 0).ravel()
        scores = (power(products @ _INTERPOLATOR).ravel() / energies[slots // 2]).astype(np.float32)
        high = np.flatnonzero(scores > self.floor)
        np.maximum.at(self.scores, slots[high], scores[high])
        winners = high[scores[high] == self.scores[slots[high]]]
        self.shifts[slots[winners]] = shifts[winners // 3]

    def maxima(self, bins_per_cell: float) -> Array:
        """Return the slots of the local maxima."""
        slots = np.flatnonzero(self.scores > self.floor)
        if not len(slots):
            return slots
        # Lags are neighbours only if their Dopplers are near too. A gap in the row keeps the others apart.
        apart = (np.diff(slots) > 1) | (np.abs(np.diff(self.shifts[slots])) > bins_per_cell)
        columns = np.cumsum(np.append(0, 1 + apart))
        row = np.zeros((1, columns[-1] + 1))
        row[0, columns] = self.scores[slots]
        return slots[np.searchsorted(columns, local_maxima(row, row > 0)[1])]


class SlidingCorrelator:
    """The cross-ambiguity function of a stream and a reference, at half-sample and half-cell steps.

    Attributes
    ----------
    hop : int
        The number of lags that one FFT block gives.
    chunk : int
        The number of lags that one call of `peaks` covers.
    shifts : ndarray
        The Dopplers that are searched, in FFT bins.
    filters : ndarray, shape (fft_size + 1, fft_size)
        The spectrum of the matched filter. Row k is shifted down by k bins.
    """

    def __init__(self, reference: Array, max_doppler: float, fft_size: int, n_blocks: int = 1) -> None:
        self.length = len(reference)
        self.fft_size = fft_size
        self.hop = _hop(fft_size, self.length)
        self.chunk = self.hop * n_blocks
        step = max(1, fft_size // (2 * self.length))  # half a cell, rounded down to whole bins
        reach = min(int(np.ceil(max_doppler * fft_size / step - 0.5)), (fft_size // 2) // step)
        self.shifts = step * np.arange(-reach, reach + 1)
        spectrum = fft.fft(reference / np.linalg.norm(reference), fft_size).conj().astype(np.complex64)
        self.filters = sliding_window_view(np.tile(spectrum, 2), fft_size)

    @classmethod
    def for_stream(cls, reference: Array, max_doppler: float, n_lags: int) -> Self:
        """Return a correlator that is efficient for `n_lags` lags in all."""
        # With at least three times the reference's length, the overlap wastes a third of an FFT at most.
        fft_size = 1 << max(11, (3 * len(reference)).bit_length())
        blocks_needed = math.ceil(n_lags / _hop(fft_size, len(reference)))
        return cls(reference, max_doppler, fft_size, min(max(1, _BATCH_VALUES // fft_size), blocks_needed))

    def peaks(self, samples: Array, floor: float) -> Peaks:
        """Return the local maxima with a score above `floor` in chunk + length − 1 `samples`, by lag.

        If some segment has a mean that noise does not explain, each segment's mean is projected out.
        The filters that would lose much by that, such as those of an on-off reference, are tried both ways.
        """
        largest = np.abs(samples.view(float)).max()
        if largest == 0:
            return NO_PEAKS
        samples = samples * (1 / max(largest, 1e-300))
        powers = power(samples)
        # Single precision cannot see a signal 100 dB under its neighbours, nor tell it from silence.
        faintest = 1e-10 * powers.sum()
        energies = np.maximum(self._segment_sums(powers), faintest)
        dc_energies = power(self._segment_sums(samples)) / self.length
        padded = np.zeros(len(samples) + 2 * _RIM, np.complex64)
        padded[_RIM:-_RIM] = samples
        spectra = fft.fft(sliding_window_view(padded, self.fft_size)[:: self.hop])

        best = _BestByLag(self.chunk, floor)
        # This allows a small loss, plus the share that white noise's mean exceeds with probability exp(−18).
        harmless_dc_share = 1 - (1 - _SMALL_LOSS) * np.exp(-18 / (self.length - 1))
        if (dc_energies / energies).max() < harmless_dc_share:
            mean_powers = self._scan(spectra, self.shifts, energies, best)
        else:
            has_mean = power(self.filters[-self.shifts % self.fft_size, 0]) > _SMALL_LOSS * self.length
            self._scan(spectra, self.shifts[has_mean], energies, best)
            energies = np.maximum(energies - dc_energies, faintest)
            mean_powers = self._scan(spectra, self.shifts, energies, best, remove_mean=True)

        slots = best.maxima(self.fft_size / self.length)
        if not len(slots):
            return NO_PEAKS
        return Peaks(
            lags=slots / 2,
            dopplers=best.shifts[slots].astype(float) / self.fft_size,
            scores=best.scores[slots].astype(float),
            background=self._mean_around(mean_powers / energies, slots // 2),
        )

    def _mean_around(self, scores: Array, lags: Array) -> Array:
        """Return the mean of `scores` within half a reference, and at least 32 lags, of each of `lags`."""
        cumulative = np.concatenate([[0], np.cumsum(scores)])
        reach = max(self.length // 2, 32)
        first = np.maximum(lags - reach, 0)
        stop = np.minimum(lags + reach, self.chunk)
        return (cumulative[stop] - cumulative[first]) / (stop - first)

    def _segment_sums(self, values: Array) -> Array:
        """Return the sum of `values` over the segment at each lag."""
        cumulative = np.cumsum(values)
        sums = cumulative[self.length - 1 :].copy()
        sums[1:] -= cumulative[: -self.length]
        return sums

    def _scan(
        self, spectra: Array, shifts: Array, energies: Array, best: _BestByLag, remove_mean: bool = False
    ) -> Array:
        """Correlate `spectra` (blocks, fft_size) at each of `shifts`, and enter the high scores in `best`.

        `energies` are those of the segments. The result is the correlation's power at each whole lag,
        averaged over the Dopplers.
        """
        valid = np.s_[:, _RIM : _RIM + self.hop]  # the other outputs of a block overlap or wrap around
        thresholds = np.full(spectra.shape, np.inf, np.float32)
        thresholds[valid] = np.sqrt(energies * (_WHOLE_SAMPLE_LOSS * best.floor)).reshape(-1, self.hop)
        if remove_mean:
            mean_filter = fft.fft(np.full(self.length, 1 / self.length, np.float32), self.fft_size).conj()
        total_power = np.zeros(spectra.shape, np.float32)
        n_summed = 0
        pending = []  # promising outputs are collected, since interpolating many at once is quicker
        n_pending = 0
        for k, batch in enumerate(tracked(batches(len(shifts), spectra.size, _BATCH_VALUES), "correlation")):
            filters = self.filters[-shifts[batch] % self.fft_size]
            if remove_mean:
                dc_gains = filters[:, :1]
                norms = np.sqrt(np.maximum(1 - power(dc_gains) / self.length, 0.02))
                filters = (filters - dc_gains * mean_filter) / norms
            products = fft.ifft(spectra * filters[:, None], overwrite_x=True)
            magnitudes = np.abs(products)
            promising = np.flatnonzero(magnitudes > thresholds)
            pending.append(
                (promising + batch.start * spectra.size, products.take(promising[:, None] + _TAPS))
            )
            n_pending += len(promising)
            if len(magnitudes) > 1 or k % 2 == 0:  # half a cell further, the powers are much the same
                powers = np.square(magnitudes, out=magnitudes)
                total_power += powers[0] if len(powers) == 1 else powers.sum(axis=0)
                n_summed += len(powers)
            if n_pending > _BATCH_VALUES // 8 or batch.stop == len(shifts):
                index, neighbourhoods = map(np.concatenate, zip(*pending, strict=True))
                rows, blocks, outputs = np.unravel_index(index, (len(shifts), *spectra.shape))
                best.update(blocks * self.hop + outputs - _RIM, shifts[rows], neighbourhoods, energies)
                pending = []
                n_pending = 0
        return total_power[valid].ravel() / max(n_summed, 1)


def _hop(fft_size: int, length: int) -> int:
    """Return the number of lags that one block gives, for a reference of `length` samples."""
    return fft_size - length + 1 - 2 * _RIM
