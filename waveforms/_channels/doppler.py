"""Doppler as a phase ramp over the samples that the receiver keeps."""

from functools import lru_cache
from math import ceil
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from waveforms._arrays import Array, batches, cis, ramp
from waveforms._channels.correlation_table import Axis
from waveforms._modulation.waveform import Waveform, block_shape

_MAX_TABLE = 2**20  # phases in one matrix, which then takes up to 16 MiB
# Rough nanoseconds per input sample. Only their ratios matter.
_COST_PER_DOPPLER = 0.2
_COST_BY_FFT = 16.0  # for an FFT of twice the frame's span
_UNCACHED_FACTOR = 10  # a matrix too large to keep must be computed at each call


class Timing(NamedTuple):
    """The times t of the samples that the receiver keeps, counted in samples from the first one.

    Attributes
    ----------
    count : int
        The number of blocks.
    length : int
        The number of samples kept in each block.
    period : int
        The distance between the starts of two blocks, in samples.
    subcarriers : int
        The number N of subcarriers, which sets the unit of Doppler.
    """

    count: int  # type: ignore[assignment]
    length: int
    period: int
    subcarriers: int

    @classmethod
    def of(cls, waveform: Waveform) -> Self:
        """Return the timing of a frame of `waveform`."""
        count, length = block_shape(waveform)
        return cls(count, length, length + waveform._dropped, waveform.n_subcarriers)

    @property
    def span(self) -> int:
        """The number of samples from the first one kept to the last, including the prefixes between."""
        return (self.count - 1) * self.period + self.length

    @property
    def times(self) -> Array:
        """The times t, shaped (count, length)."""
        return np.arange(self.count)[:, None] * self.period + np.arange(self.length)

    @property
    def rates(self) -> Array:
        """The factors j2π·t/N that a derivative in Doppler brings down, shaped (count·length,)."""
        return 2j * np.pi / self.subcarriers * self.times.ravel()

    @property
    def block_rates(self) -> Array:
        """The `rates` at the start of each block, shaped (count,)."""
        return 2j * np.pi / self.subcarriers * (np.arange(self.count) * self.period)

    def windows(self, signal: Array, length: int) -> Array:
        """View `length` samples of `signal` from the start of each block, as (..., count, length)."""
        if self.count == 1:
            return signal[..., None, :]
        return sliding_window_view(signal, length, axis=-1)[..., :: self.period, :]

    def by_symbol(self) -> "Timing":
        """Cut a single block into pieces of N samples, the last perhaps padded. Keep any other timing."""
        if self.count > 1:
            return self
        size = self.subcarriers
        return Timing(count=ceil(self.length / size), length=size, period=size, subcarriers=size)

    def doppler_axis(self, box: Array, steps: Array) -> Axis:
        """Return the Doppler axis of a `CorrelationTable`, whose carrier is the frame's middle in time."""
        return Axis.over(box[:, 1], steps[1], (self.span - 1) / 2 / self.subcarriers)

    def block_phases(self, doppler: Array) -> Array:
        """Return exp(j2π·v·t/N) at the start of each block, shaped (len(doppler), count)."""
        return ramp(doppler * (self.period / self.subcarriers), self.count)

    def phases(self, doppler: Array) -> Array:
        """Return exp(j2π·v·t/N), shaped (len(doppler), count·length)."""
        within = ramp(doppler / self.subcarriers, self.length)
        if self.count == 1:
            return within
        return (self.block_phases(doppler)[:, :, None] * within[:, None]).reshape(len(doppler), -1)


@lru_cache(maxsize=4)
def _phase_matrix(timing: Timing, dopplers: bytes, dtype: str) -> Array:
    """Return the Doppler phases, shaped (samples, dopplers). The cache needs hashable arguments."""
    return timing.phases(np.frombuffer(dopplers)).T.astype(dtype, order="C")


class DopplerBank:
    """The sums Σ_t p[t]·exp(j2π·v·t/N) for many Dopplers v, by a matrix product or, if cheaper, by an FFT.

    Attributes
    ----------
    cost : float
        The estimated nanoseconds per input sample.
    keeps_matrix : bool
        Whether the matrix of phases is small enough to be cached.
    fft_size : int
        The length of the FFT, or 0 if a matrix product is used.
    """

    def __init__(self, timing: Timing, dopplers: Array) -> None:
        self.timing = timing
        self.dopplers = np.asarray(dopplers, float)
        self.cost = _COST_PER_DOPPLER * len(dopplers)
        self.keeps_matrix = timing.count * timing.length * len(dopplers) <= _MAX_TABLE
        if not self.keeps_matrix:
            self.cost *= _UNCACHED_FACTOR
        self.fft_size = self._fft_size() if self.cost > _COST_BY_FFT else 0
        if self.fft_size:
            self.cost = _COST_BY_FFT * self.fft_size / (2 * timing.span)

    def _fft_size(self) -> int:
        """Return the length of an FFT whose bins fall on the Dopplers, or 0 if none is suitable."""
        count = len(self.dopplers)
        extent = self.dopplers[-1] - self.dopplers[0]
        if extent <= 0:
            return 0
        size = round(self.timing.subcarriers * (count - 1) / extent)
        if not self.timing.span <= size <= 8 * self.timing.span:
            return 0
        bins = self.dopplers[0] + np.arange(count) * (self.timing.subcarriers / size)
        return size if np.allclose(bins, self.dopplers, rtol=0, atol=1e-12) else 0

    def __call__(self, products: Array) -> Array:
        """Return the sums of the `products` p, (..., count·length), shaped (..., dopplers)."""
        flat = products.reshape(-1, products.shape[-1])
        if self.fft_size:
            sums = self._by_fft(flat)
        elif self.keeps_matrix:
            sums = flat @ _phase_matrix(self.timing, self.dopplers.tobytes(), flat.dtype.str)
        else:
            columns = batches(len(self.dopplers), flat.shape[1], _MAX_TABLE)
            pieces = [flat @ self.timing.phases(self.dopplers[batch]).T for batch in columns]
            sums = np.concatenate(pieces, axis=1)
        return sums.reshape(*products.shape[:-1], -1)

    def _by_fft(self, products: Array) -> Array:
        """Shift `products` (rows, samples) to the first Doppler, put zeros in the gaps, and transform."""
        timing = self.timing
        n_rows = len(products)
        n_times = timing.count * timing.period
        first_phases = cis(self.dopplers[0] / timing.subcarriers * timing.times).astype(products.dtype)
        padded = np.zeros((n_rows, max(self.fft_size, n_times)), products.dtype)
        kept = padded[:, :n_times].reshape(n_rows, timing.count, -1)[..., : timing.length]
        np.multiply(products.reshape(n_rows, timing.count, -1), first_phases, out=kept)
        spectrum = fft.ifft(padded[:, : self.fft_size], norm="forward", overwrite_x=True)
        return spectrum[:, np.arange(len(self.dopplers)) % self.fft_size]
