"""The coarse search of a long recording: normalised correlation over all lags and a bank of Dopplers."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from waveforms._core import Array, power

_TAPS = np.arange(-3, 5)
_HALF_SAMPLE = np.sinc(_TAPS - 0.5) * np.cos(np.pi * (_TAPS - 0.5) / 10)
_WHOLE_SAMPLE_LOSS = 0.35  # a little under sinc²(½), the worst that whole lags keep of a peak


class Peaks(NamedTuple):
    """Lags in samples, Dopplers in cycles a sample, and squared normalised correlations.

    `background` is that of the lags around, which is 1/length in white noise and more in coloured.
    """

    lags: Array
    dopplers: Array
    values: Array
    background: Array


class SlidingCorrelator:
    """Overlap-save in single precision, at half-sample and half-cell steps."""

    def __init__(self, reference: Array, max_doppler: float) -> None:
        self.length = length = len(reference)
        self.size = 1 << max(11, (3 * length).bit_length())
        self.hop = self.size - length + 1
        # Half a cell, rounded down to whole bins so that a Doppler shift is a shift of the spectrum.
        step = max(1, self.size // (2 * length))
        reach = min(int(np.ceil(max_doppler * self.size / step - 0.5)), (self.size // 2) // step)
        self.shifts = step * np.arange(-reach, reach + 1)
        spectrum = fft.fft(reference / np.linalg.norm(reference), self.size).conj().astype(np.complex64)
        self.spectra = np.tile(spectrum, 2)
        self.chunk = self.hop * max(1, 2**16 // self.size)
        """How many lags `peaks` takes at a time."""

    def peaks(self, samples: Array, floor: float) -> Peaks:
        """The best Doppler at each lag of `samples` (chunk + length − 1 of them) that reaches `floor`."""
        levels = power(samples)
        top = levels.max()
        if top == 0:
            return Peaks(*np.empty((4, 0)))
        running = np.concatenate([[0], np.cumsum(levels / top)])
        # Single precision cannot see a signal 100 dB under its neighbours, nor tell it from silence.
        energies = np.maximum(running[self.length :] - running[: -self.length], 1e-10 * running[-1])
        scaled = (samples / np.sqrt(top)).astype(np.complex64)
        spectra = fft.fft(sliding_window_view(scaled, self.size)[:: self.hop])
        limits = (energies * (_WHOLE_SAMPLE_LOSS * floor)).astype(np.float32)
        best, which = np.zeros((2, 2 * self.chunk))
        total = np.zeros(self.chunk, np.float32)
        for shift in self.shifts:
            turned = self.spectra[-shift % self.size :][: self.size]
            products = fft.ifft(spectra * turned, overwrite_x=True)[:, : self.hop]
            values = power(products).ravel()
            total += values
            lags = np.flatnonzero(values > limits)
            # Half-sample lags are interpolated, and only beside whole ones that show promise.
            gaps = np.concatenate([np.maximum(lags - 1, 0), lags])
            around = np.clip(gaps[:, None] + _TAPS, 0, self.chunk - 1)
            between = power(products[np.divmod(around, self.hop)] @ _HALF_SAMPLE)
            slots = np.concatenate([2 * lags, 2 * gaps + 1])
            found = np.concatenate([values[lags], between]) / energies[slots // 2]
            higher = found > best[slots]
            best[slots[higher]], which[slots[higher]] = found[higher], shift / self.size
        slots = np.flatnonzero(best > floor)
        sums, half = np.concatenate([[0], np.cumsum(total / energies)]), max(self.length // 2, 32)
        first, last = np.maximum(slots // 2 - half, 0), np.minimum(slots // 2 + half, self.chunk)
        background = (sums[last] - sums[first]) / (last - first) / len(self.shifts)
        return Peaks(slots / 2, which[slots], best[slots], background)
