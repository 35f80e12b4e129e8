"""Doppler as a phase ramp over the samples that the receiver keeps."""

from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from waveforms._arrays import Array, batches, cis, ramp
from waveforms._channels.chart import Axis
from waveforms._modulation.waveform import Waveform, block_shape

_MAX_TABLE = 2**20
# Nanoseconds per input sample; only their ratio matters.
_COST_PER_DOPPLER, _COST_BY_FFT = 0.2, 16.0


class Timing(NamedTuple):
    """`count` blocks of `length` samples that start `period` apart; N is `subcarriers`."""

    count: int  # type: ignore[assignment]
    length: int
    period: int
    subcarriers: int

    @classmethod
    def of(cls, waveform: Waveform) -> Self:
        count, length = block_shape(waveform)
        return cls(count, length, length + waveform._dropped, waveform.n_subcarriers)

    @property
    def span(self) -> int:
        return (self.count - 1) * self.period + self.length

    @property
    def times(self) -> Array:
        """t, shaped (count, length)."""
        return np.arange(self.count)[:, None] * self.period + np.arange(self.length)

    @property
    def rates(self) -> Array:
        """j2π·t/N, flat: the factor that ∂/∂Doppler brings down."""
        return 2j * np.pi / self.subcarriers * self.times.ravel()

    def windows(self, signal: Array, length: int) -> Array:
        """View `length` samples of `signal` from the start of each block, as (..., count, length)."""
        if self.count == 1:
            return signal[..., None, :]
        return sliding_window_view(signal, length, axis=-1)[..., :: self.period, :]

    def by_symbol(self) -> "Timing":
        """One long block in pieces of N samples, the last perhaps padded; any other timing as it is."""
        if self.count > 1:
            return self
        return Timing(-(-self.length // self.subcarriers), *[self.subcarriers] * 3)

    def doppler_axis(self, box: Array, steps: Array) -> Axis:
        """For a chart. The times centre on the frame's middle."""
        return Axis.over(box[:, 1], steps[1], (self.span - 1) / 2 / self.subcarriers)

    def block_phases(self, doppler: Array) -> Array:
        """exp(j2π·v·t/N) at the start of each block, shaped (len(doppler), count)."""
        return ramp(doppler * (self.period / self.subcarriers), self.count)

    def phases(self, doppler: Array) -> Array:
        """exp(j2π·v·t/N), shaped (len(doppler), count·length)."""
        within = ramp(doppler / self.subcarriers, self.length)
        if self.count == 1:
            return within
        return (self.block_phases(doppler)[:, :, None] * within[:, None]).reshape(len(doppler), -1)


@lru_cache(maxsize=4)
def _table(timing: Timing, dopplers: bytes, dtype: str) -> Array:
    return timing.phases(np.frombuffer(dopplers)).T.astype(dtype, order="C")


class DopplerBank:
    """Σ_t p[t]·exp(j2π·v·t/N) for many v at once: a matrix product, or an FFT where that is cheaper."""

    def __init__(self, timing: Timing, dopplers: Array) -> None:
        self.timing, self.dopplers = timing, np.asarray(dopplers, float)
        self.cost = _COST_PER_DOPPLER * len(dopplers)
        self.tabled = timing.count * timing.length * len(dopplers) <= _MAX_TABLE
        if not self.tabled:
            self.cost *= 10
        self.fft_size = self._fft_size() if self.cost > _COST_BY_FFT else 0
        if self.fft_size:
            self.cost = _COST_BY_FFT * self.fft_size / (2 * timing.span)

    def _fft_size(self) -> int:
        """The length of an FFT whose bins fall on the Dopplers, or 0."""
        count, extent = len(self.dopplers), self.dopplers[-1] - self.dopplers[0]
        if extent <= 0:
            return 0
        size = round(self.timing.subcarriers * (count - 1) / extent)
        if not self.timing.span <= size <= 8 * self.timing.span:
            return 0
        bins = self.dopplers[0] + np.arange(count) * (self.timing.subcarriers / size)
        return size if np.allclose(bins, self.dopplers, rtol=0, atol=1e-12) else 0

    def __call__(self, products: Array) -> Array:
        """(..., count·length) to (..., dopplers)."""
        timing, flat = self.timing, products.reshape(-1, products.shape[-1])
        if self.fft_size:
            start = cis(self.dopplers[0] / timing.subcarriers * timing.times).astype(flat.dtype)
            padded = np.zeros((len(flat), max(self.fft_size, timing.count * timing.period)), flat.dtype)
            slots = padded[:, : timing.count * timing.period].reshape(len(flat), timing.count, -1)
            np.multiply(flat.reshape(len(flat), timing.count, -1), start, out=slots[..., : timing.length])
            spectrum = fft.ifft(padded[:, : self.fft_size], norm="forward", overwrite_x=True)
            sums = spectrum[:, np.arange(len(self.dopplers)) % self.fft_size]
        elif self.tabled:
            sums = flat @ _table(timing, self.dopplers.tobytes(), flat.dtype.str)
        else:
            parts = batches(len(self.dopplers), flat.shape[1], _MAX_TABLE)
            sums = np.concatenate([flat @ timing.phases(self.dopplers[part]).T for part in parts], axis=1)
        return sums.reshape(*products.shape[:-1], -1)
