"""Echoes that are a time shift followed by a Doppler ramp: the cyclic and band-limited channels."""

from abc import abstractmethod
from collections.abc import Callable, Iterator

import numpy as np
from scipy import fft

from waveforms._arrays import Array, batches, power, real_inner
from waveforms._channels.doppler import DopplerBank, Timing
from waveforms._channels.echoes import Echoes, Expander, Expansion
from waveforms._modulation.waveform import Waveform, from_blocks, to_blocks


class ShiftEchoes(Echoes):
    """a[t] = exp(j2π·v·t/N)·s(t − d), in the basis of the time samples kept."""

    def __init__(self, waveform: Waveform) -> None:
        self.waveform, self.timing = waveform, Timing.of(waveform)

    @abstractmethod
    def delayed(self, delay: Array, order: int) -> Array:
        """s(t − d) and its first `order` derivatives in d: a new array (frames, order + 1, size)."""

    @abstractmethod
    def extended(self, fraction: float, first: int, last: int) -> Array:
        """s(n − fraction) for n = −last … length − first − 1 about each block, (frames, blocks, ·).

        The echoes at the delays fraction + first … fraction + last are all windows of it.
        """

    def project(self, frames: Array) -> Array:
        return to_blocks(self.waveform, frames).reshape(frames.shape)

    def restore(self, vectors: Array) -> Array:
        return from_blocks(self.waveform, vectors.reshape(len(vectors), self.timing.count, -1))

    def echo(self, *position: Array) -> Array:
        delay, doppler = position
        return self.delayed(delay, 0)[:, 0] * self.timing.phases(doppler)

    def jet(self, *position: Array) -> Array:
        delay, doppler = position
        delayed = self.delayed(delay, 1)
        jet = np.empty((len(delayed), 3, delayed.shape[-1]), complex)
        np.multiply(delayed, self.timing.phases(doppler)[:, None], out=jet[:, :2])
        np.multiply(jet[:, 0], self.timing.rates, out=jet[:, 2])
        return jet

    def energy_expansion(self, delayed: Array) -> Array:
        """‖a‖² and its two derivatives in delay, from `delayed(delay, 2)`."""
        inner = real_inner(delayed[:, :1], delayed)
        inner[:, 2] += real_inner(delayed[:, 1], delayed[:, 1])
        return inner * (1, 2, 2)

    def expander(self, observed: Array) -> Expander:
        conjugate, rates = observed.conj(), self.timing.rates
        moments = np.vander(rates - rates.mean(), 3, increasing=True)

        def expand(index: Array | slice, delay: Array, doppler: Array) -> Expansion:
            chosen = self.take(index)
            delayed = chosen.delayed(delay, 2)
            energy = chosen.energy_expansion(delayed)
            delayed *= (self.timing.phases(doppler) * conjugate[index])[:, None]
            return Expansion((delayed.reshape(-1, len(rates)) @ moments).reshape(-1, 3, 3), energy)

        return expand

    def rough(self, observed: Array, *axes: Array) -> tuple[Array, Array]:
        return self._conjugate_grid(observed.astype(np.complex64), *axes)

    def correlate(self, observed: Array, *axes: Array) -> tuple[Array, Array]:
        products, energies = self._conjugate_grid(observed, *axes)
        return products.conj(), energies

    def _conjugate_grid(self, observed: Array, delays: Array, dopplers: Array) -> tuple[Array, Array]:
        """yᴴa and ‖a‖², in the precision of `observed`."""
        frames, (count, length) = len(observed), self.timing[:2]
        conjugate = observed.conj().reshape(frames, count, length)
        products = np.empty((frames, len(delays), len(dopplers)), observed.dtype)
        energies = np.empty((frames, len(delays), 1))
        bank = DopplerBank(self.timing, dopplers)
        for fraction, rows, shifts in _by_fraction(delays):
            last = int(shifts.max())
            signal, starts = self.extended(fraction, int(shifts.min()), last), last - shifts
            running = np.zeros((frames, signal.shape[-1] + 1))
            np.cumsum(power(signal).sum(axis=1), axis=-1, out=running[:, 1:])
            energies[:, rows, 0] = running[:, starts + length] - running[:, starts]
            signal = signal.astype(observed.dtype, copy=False)
            # Rough nanoseconds for one FFT pair a Doppler, against one Doppler bank a delay.
            if 12 * len(dopplers) * signal.shape[-1] < len(rows) * length * (2 + bank.cost):
                products[:, rows] = self._lags_by_fft(signal, conjugate, starts, dopplers)
                continue
            for part in batches(len(rows), observed.size, 2**18):
                mixed = np.empty((part.stop - part.start, frames, count, length), observed.dtype)
                for target, start in zip(mixed, starts[part], strict=True):
                    np.multiply(signal[..., start : start + length], conjugate, out=target)
                products[:, rows[part]] = bank(mixed.reshape(len(mixed), frames, -1)).swapaxes(0, 1)
        return products, energies

    def _lags_by_fft(self, signal: Array, conjugate: Array, starts: Array, dopplers: Array) -> Array:
        size = fft.next_fast_len(signal.shape[-1])
        spectrum = fft.fft(signal, size)[:, None]
        sums = np.empty((len(signal), len(starts), len(dopplers)), signal.dtype)
        for part in batches(len(dopplers), spectrum.size):
            phases = self.timing.phases(dopplers[part]).astype(signal.dtype).reshape(-1, *conjugate.shape[1:])
            cross = fft.ifft(conjugate[:, None] * phases, size, norm="forward")
            cross *= spectrum
            sums[:, :, part] = fft.ifft(cross.sum(axis=2), overwrite_x=True)[..., starts].swapaxes(1, 2)
        return sums


def _by_fraction(delays: Array) -> Iterator[tuple[float, Array, Array]]:
    """Delays that differ by whole samples: their fraction, their indices and their whole parts."""
    wholes = np.floor(delays + 1e-11).astype(int)
    fractions = np.round(delays - wholes, 11)
    for fraction in np.unique(fractions):
        rows = np.flatnonzero(fractions == fraction)
        yield float(fraction), rows, wholes[rows]


def shift_average(
    times: Array, subcarriers: int, dopplers: Array, covariance: Callable[[int, int], Array]
) -> Array:
    """E[JᴴJ] of K jets, from the covariances of the delayed signals.

    `covariance(k, l)[i, j, t]` is E[conj(∂ⁱs(t − d_k))·∂ʲs(t − d_l)]; its last axis may have length 1.
    """
    rates = 2j * np.pi / subcarriers * times
    factors, orders = np.stack([rates**0, rates**0, rates]), np.ix_([0, 1, 0], [0, 1, 0])
    weights = factors.conj()[:, None] * factors

    def block(k: int, other: int) -> Array:
        return (weights * covariance(k, other)[orders]) @ np.exp(rates * (dopplers[other] - dopplers[k]))

    targets = range(len(dopplers))
    return np.block([[block(k, other) for other in targets] for k in targets])
