"""Echoes in the cyclic channel, with and without inter-carrier interference (ICI).

A delay is a phase ramp on each block's DFT. With ICI, Doppler then acts on the time samples. Without it,
Doppler is one phase per symbol, and the correlation separates into a transform over the subcarriers and one
over the symbols, as in OFDM radar (Sturm and Wiesbeck, 2011).
"""

import copy
from functools import lru_cache
from typing import Self

import numpy as np
from scipy import fft

from waveforms._arrays import CACHED_VALUES, Array, batches, cis, energy, ramp
from waveforms._channels.correlation_table import Axis, CorrelationTable, Expansion
from waveforms._channels.doppler import Timing
from waveforms._channels.echoes import Accuracy, Correlations, Echoes, Expander
from waveforms._channels.shift import ShiftEchoes
from waveforms._modulation.ofdm import OFDM
from waveforms._modulation.waveform import Waveform, block_shape, from_blocks, to_blocks

# Without ICI, the rows of the Jacobian are the echo times 1, j·frequency and j·time. These are the exponents
# and the phase in the product of one row's conjugate with another.
_FREQUENCY_ORDERS = np.add.outer([0, 1, 0], [0, 1, 0])
_TIME_ORDERS = np.add.outer([0, 0, 1], [0, 0, 1])
_POWERS_OF_J = np.outer([1, -1j, -1j], [1, 1j, 1j])


class _Band:
    """The frequencies f of a DFT, in cycles per sample, and what a delay does to them.

    Attributes
    ----------
    size : int
        The length of the DFT.
    first_negative : int
        The first bin whose frequency is negative, or `size` if there is none.
    slopes : ndarray, shape (3, size)
        Row k is (−j2π·f)^k, the factor of the k-th derivative in delay.
    moment_weights : ndarray, shape (2·size, 4)
        Column k is (−2π·f)^k, once for a bin's real part and once for its imaginary part. Three columns
        would do, but BLAS is quicker with four.
    """

    def __init__(self, size: int, band: str) -> None:
        self.size = size
        self.first_negative = (size + 1) // 2 if band == "centered" else size
        frequencies = np.arange(size) / size
        frequencies[self.first_negative :] -= 1
        self.slopes = np.vander(-2j * np.pi * frequencies, 3, increasing=True).T.copy()
        self.moment_weights = np.vander(-2 * np.pi * frequencies.repeat(2), 4, increasing=True)

    def axis(self, box: Array, steps: Array) -> Axis:
        """Return the delay axis of a `CorrelationTable`, whose carrier is the middle of the band."""
        carrier = 0.5 - (self.first_negative - 0.5) / self.size
        return Axis.over(box[:, 0], min(steps[0], 0.5), carrier)

    def phases(self, delay: Array) -> Array:
        """Return exp(−j2π·f·d) for each `delay` in samples, shaped (len(delay), size)."""
        phases = ramp(-delay / self.size, self.size)
        phases[:, self.first_negative :] *= cis(delay)[:, None]
        return phases


band_of = lru_cache(maxsize=8)(_Band)


def _to_spectra(waveform: Waveform, frames: Array) -> Array:
    """Return the unitary DFT of each block, (frames, blocks, length). For OFDM it is the symbols."""
    if type(waveform) is OFDM:
        return frames.reshape(len(frames), *block_shape(waveform))
    return fft.fft(to_blocks(waveform, frames), norm="ortho", overwrite_x=True)


def _from_spectra(waveform: Waveform, spectra: Array) -> Array:
    """Return the demodulated frames whose blocks have these `spectra`."""
    if type(waveform) is OFDM:
        return spectra.reshape(len(spectra), -1)
    return from_blocks(waveform, fft.ifft(spectra, norm="ortho"))


class CyclicEchoes(ShiftEchoes):
    """The echoes with ICI. A cyclic shift keeps each frame's `energy`, whatever the delay."""

    per_frame = ("spectrum", "energy")

    def __init__(self, waveform: Waveform, band: _Band, symbols: Array) -> None:
        super().__init__(waveform)
        self.band = band
        self.spectrum = _to_spectra(waveform, symbols)
        self.energy = energy(symbols)

    def delayed(self, delay: Array, order: int) -> Array:
        dtype = self.spectrum.dtype
        spectra = np.empty((len(self.spectrum), order + 1, *self.spectrum.shape[1:]), dtype)
        phases = self.band.phases(delay).astype(dtype, copy=False)
        np.multiply(self.spectrum, phases[:, None], out=spectra[:, 0])
        for k in range(order):
            np.multiply(spectra[:, k], self.band.slopes[1].astype(dtype), out=spectra[:, k + 1])
        return fft.ifft(spectra, norm="ortho", overwrite_x=True).reshape(len(spectra), order + 1, -1)

    def advanced(self, signals: Array, delay: Array) -> Array:
        blocks = signals.reshape(*signals.shape[:2], self.timing.count, -1)
        spectra = fft.fft(blocks, norm="ortho", overwrite_x=True)
        spectra *= (self.band.phases(delay) * self.band.slopes[: signals.shape[1]]).conj()[:, None]
        return spectra[:, 0] if signals.shape[1] == 1 else spectra.sum(axis=1)

    def symbols_of(self, spectra: Array) -> Array:
        return _from_spectra(self.waveform, spectra)

    def extended(self, fraction: float, first: int, last: int) -> Array:
        blocks = self.delayed(np.array([fraction]), 0).reshape(self.spectrum.shape)
        return blocks.take(np.arange(-last, self.band.size - first) % self.band.size, axis=-1)

    def delay_axis(self, box: Array, steps: Array) -> Axis:
        return self.band.axis(box, steps)

    def energies(self, delays: Array, at_delays: Array) -> Array:
        return self.energy[:, None]

    def energy_expansion(self, delayed: Array) -> Array:
        return self.energy[:, None] * (1, 0, 0)


class NoIciEchoes(Echoes):
    """Without ICI the channel is diagonal in the basis of each symbol's DFT."""

    per_frame = ("spectrum",)

    def __init__(self, waveform: Waveform, band: _Band, symbols: Array) -> None:
        self.waveform = waveform
        self.band = band
        self.timing = Timing.of(waveform)
        self.spectrum = _to_spectra(waveform, symbols)
        self.rates = self.timing.block_rates

    def in_single_precision(self) -> Self:
        single = copy.copy(self)
        single.spectrum = self.spectrum.astype(np.complex64)
        return single

    def project(self, frames: Array) -> Array:
        return _to_spectra(self.waveform, frames).reshape(frames.shape)

    def restore(self, vectors: Array) -> Array:
        return _from_spectra(self.waveform, vectors.reshape(len(vectors), self.timing.count, -1))

    def echo(self, *coord: Array) -> Array:
        delay, doppler = coord
        phases = self.timing.block_phases(doppler)[:, :, None] * self.band.phases(delay)[:, None]
        return (self.spectrum * phases).reshape(-1, phases[0].size)

    def jacobian(self, *coord: Array) -> Array:
        echo = self.echo(*coord).reshape(self.spectrum.shape)
        factors = np.stack(np.broadcast_arrays(1, self.band.slopes[1], self.rates[:, None]))
        return (echo[:, None] * factors).reshape(len(echo), 3, -1)

    def adjoint(self, vectors: Array, coords: Array, weights: Array) -> Array:
        # The diagonal of the channel is the echo of a spectrum of ones.
        ones = copy.copy(self)
        ones.spectrum = np.ones((1, *self.spectrum.shape[1:]))
        rows = ones.jacobians(coords[None])[0] if weights.shape[2] > 1 else ones.echo(*coords.T)
        diagonal = weights.reshape(len(weights), -1) @ rows.reshape(-1, vectors.shape[1])
        return self.restore(diagonal.conj() * vectors)

    def gram(self, coords: Array) -> Array:
        if coords.shape[1] > 1:
            return super().gram(coords)
        # One target's phases cancel, which leaves moments of the symbols' powers in time and frequency.
        time_powers = np.vander(self.rates.imag, 3, increasing=True)
        parts = np.ascontiguousarray(self.spectrum).view(self.spectrum.real.dtype)  # real and imaginary
        weights = self.band.moment_weights.astype(parts.dtype, copy=False)
        by_symbol = np.square(parts).reshape(-1, len(weights)) @ weights
        moments = time_powers.T @ by_symbol.reshape(len(parts), self.timing.count, -1)
        return moments[:, _TIME_ORDERS, _FREQUENCY_ORDERS] * _POWERS_OF_J

    def sum_and_gram(self, coords: Array, gains: Array) -> tuple[Array, Array]:
        if gains.shape[1] > 1:
            return super().sum_and_gram(coords, gains)
        total = self.echo(*coords[:, 0].T)
        total *= gains
        return total, self.gram(coords)

    def correlate(self, inputs: Array, *axes: Array, accuracy: Accuracy = "exact") -> Correlations:
        precision = np.complex64 if accuracy == "rough" else complex
        delays, dopplers = axes
        doppler_phases = self.timing.block_phases(dopplers).T.astype(precision)
        spectra = inputs.reshape(*inputs.shape[:2], *self.spectrum.shape[1:])
        products = np.empty((*inputs.shape[:2], len(delays), len(dopplers)), precision)
        for rows in batches(len(delays), self.band.size, 2**20):
            delay_phases = self.band.phases(delays[rows]).T.astype(precision)
            for frames in batches(len(inputs), inputs[0].size, CACHED_VALUES):
                mixed = np.conjugate(spectra[frames], dtype=precision)
                mixed *= self.spectrum[frames, None].astype(precision, copy=False)
                by_delay = (mixed.reshape(-1, self.band.size) @ delay_phases).reshape(*mixed.shape[:3], -1)
                np.matmul(by_delay.swapaxes(2, 3), doppler_phases, out=products[frames, :, rows])
        return Correlations(products, self._energies()[:, None, None])

    def _energies(self) -> Array:
        """Return ‖a‖² of each frame, which is the same for every target."""
        flat = self.spectrum.reshape(len(self.spectrum), -1)
        return self.cached(b"energy", lambda: energy(flat).astype(float))

    def correlation_table(self, inputs: Array, box: Array, steps: Array) -> CorrelationTable:
        delay = self.band.axis(box, steps)
        doppler = self.timing.doppler_axis(box, steps)
        products, energies = self.correlate(inputs, delay.points, doppler.points, accuracy="rough")
        return CorrelationTable.of(delay, doppler, products, energies[:, 0])

    def expander(self, observed: Array) -> Expander:
        mixed = observed.reshape(self.spectrum.shape).conj()
        mixed *= self.spectrum
        energies = self._energies()
        rate_powers = np.vander(self.rates - self.rates.mean(), 3, increasing=True)
        slopes = self.band.slopes.T.astype(mixed.dtype)

        def expand(index: Array | slice, delay: Array, doppler: Array) -> Expansion:
            by_doppler = self.timing.block_phases(doppler)[:, None] * rate_powers.T
            by_tone = by_doppler.astype(mixed.dtype, copy=False) @ mixed[index]
            by_tone *= self.band.phases(delay).astype(mixed.dtype, copy=False)[:, None]
            sums = by_tone.reshape(-1, self.band.size) @ slopes
            product = sums.astype(complex, copy=False).reshape(-1, 3, 3).swapaxes(1, 2)
            return Expansion(product, energies[index, None] * (1, 0, 0))

        return expand
