"""Echoes in the chirp channel.

Between the two c2 chirps, and with the receiver's c1 chirp removed, sample n of the echo of
subcarrier m' is exp(j2π·m'·(n − d)/N)/√N times an envelope that all subcarriers share, times the
wrap factor of `Staircase`. With transmit wrap that factor sits in the inverse DFT, and the working
basis is the dechirped samples; with receive wrap it sits in the DFT, and the basis is its output.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from waveforms._arrays import CACHED_VALUES, Array, batches, cis, energy, ramp
from waveforms._channels.doppler import DopplerBank, Timing
from waveforms._channels.echoes import Accuracy, Correlations, Echoes
from waveforms._channels.staircase import Staircase
from waveforms._modulation.daft import chirp
from waveforms._modulation.waveform import Waveform


class Chirps(NamedTuple):
    """A waveform's chirps under one set of channel options.

    Attributes
    ----------
    size : int
        The number N of chirps, and of samples, in a symbol.
    c1, c2 : float
        The two chirp rates of the DAFT.
    wrap : str
        The option `ChirpChannel.wrap`.
    out_of_band : bool
        Whether `ChirpChannel.prefix` is "out-of-band".
    """

    size: int
    c1: float
    c2: float
    wrap: str
    out_of_band: bool

    @property
    def wraps(self) -> float:
        """The number C of wraps per symbol. A value within rounding of a whole number is that number."""
        wraps = 2.0 * self.size * self.c1
        if abs(wraps - round(wraps)) < 1e-12 * abs(wraps):
            return float(round(wraps))
        return wraps

    @property
    def wrapped(self) -> bool:
        """Whether wraps change the echo at all."""
        return self.wrap != "none" and self.c1 != 0

    @property
    def at_receiver(self) -> bool:
        """Whether the wraps are those of the receiver's chirps."""
        return self.wrapped and self.wrap == "receive"

    def staircase(self, delay: Array) -> Staircase:
        """Return the wrap counts at each `delay`, in samples."""
        return Staircase(self.size, self.wraps if self.wrapped else 0.0, self.out_of_band, delay)

    def envelope(self, base_counts: Array, delay: Array, doppler: Array) -> tuple[Array, Array]:
        """Return the factor that all subcarriers share, and its logarithm's derivative in delay.

        The factor is exp(j2π(c1·(u² − n²) + v·n/N + d·base_n)), with u = n − d and the `base_counts` of
        `Staircase`. Both results are shaped (delays, N).
        """
        # The counts take few values, so their phases are looked up. These include the constant c1·d².
        least = int(base_counts.min())
        n_values = int(base_counts.max()) - least + 1
        phase_of_count = ramp(delay, n_values) * cis(delay * (least + self.c1 * delay))[:, None]
        tone = ramp(doppler / self.size - 2 * self.c1 * delay, self.size)
        envelope = tone * np.take_along_axis(phase_of_count, base_counts - least, axis=1)
        log_slope = 2j * np.pi * (base_counts + 2 * self.c1 * (delay[:, None] - np.arange(self.size)))
        return envelope, log_slope


class ChirpEchoes(Echoes):
    """The echoes of `symbols`, whose `spectrum` (frames, M, N) is the symbols times the c2 chirp."""

    per_frame = ("spectrum",)

    def __init__(self, waveform: Waveform, chirps: Chirps, symbols: Array) -> None:
        self.chirps = chirps
        self.timing = Timing.of(waveform)
        self.spectrum = self._grid(symbols) * chirp(chirps.c2, chirps.size)

    def _grid(self, frames: Array) -> Array:
        """Reshape flat `frames` to (frames, M, N)."""
        return frames.reshape(len(frames), -1, self.chirps.size)

    def project(self, frames: Array) -> Array:
        grid = self._grid(frames) * chirp(self.chirps.c2, self.chirps.size)
        if not self.chirps.at_receiver:
            grid = fft.ifft(grid, norm="ortho")
        return grid.reshape(frames.shape)

    def restore(self, vectors: Array) -> Array:
        grid = self._grid(vectors)
        if not self.chirps.at_receiver:
            grid = fft.fft(grid, norm="ortho")
        return (grid * chirp(self.chirps.c2, self.chirps.size).conj()).reshape(vectors.shape)

    def echo(self, *coord: Array) -> Array:
        return self._evaluate(*coord, with_slopes=False)[:, 0]

    def jacobian(self, *coord: Array) -> Array:
        return self._evaluate(*coord, with_slopes=True)

    def _evaluate(self, delay: Array, doppler: Array, *, with_slopes: bool) -> Array:
        """Return the echo, and `with_slopes` its two derivatives too, shaped (frames, 1 or 3, size)."""
        chirps = self.chirps
        n_frames, n_symbols, size = self.spectrum.shape
        staircase = chirps.staircase(delay)
        wrap_phase = cis(delay)[:, None, None]

        def add_wraps(plain_sums: Array, masked_sums: Array) -> None:
            """Give the terms under the mask the phase exp(j2πd), in place. Row 1 gets its derivative."""
            if with_slopes:
                plain_sums[:, 1] += 2j * np.pi * wrap_phase * masked_sums[:, 0]
            masked_sums *= wrap_phase[:, None] - 1
            plain_sums += masked_sums

        # Delay each subcarrier. Row 0 is the signal, and row 1 is its derivative in delay.
        n_delay_rows = 2 if with_slopes else 1
        spectra = np.empty((n_frames, n_delay_rows, n_symbols, size), complex)
        np.multiply(self.spectrum, ramp(-delay / size, size)[:, None], out=spectra[:, 0])
        if with_slopes:
            np.multiply(spectra[:, 0], -2j * np.pi / size * np.arange(size), out=spectra[:, 1])
        signal = fft.ifft(spectra, norm="ortho")
        if chirps.wrapped and not chirps.at_receiver:
            add_wraps(signal, staircase.masked_idft(spectra))

        # Apply the envelope, which holds the Doppler. Row 2 is the derivative in Doppler.
        envelope, log_slope = chirps.envelope(staircase.base_counts, delay, doppler)
        envelope = envelope[:, None]
        if self.timing.count > 1:
            envelope = envelope * self.timing.block_phases(doppler)[:, :, None]
        n_rows = 3 if with_slopes else 1
        rows = np.empty((n_frames, n_rows, n_symbols, size), complex)
        np.multiply(signal, envelope[:, None], out=rows[:, :n_delay_rows])
        if with_slopes:
            rows[:, 1] += log_slope[:, None] * rows[:, 0]
            np.multiply(rows[:, 0], self.timing.rates.reshape(-1, size), out=rows[:, 2])

        if chirps.at_receiver:
            masked_sums = staircase.masked_dft(rows)
            rows = fft.fft(rows, norm="ortho", overwrite_x=True)
            add_wraps(rows, masked_sums)
        return rows.reshape(n_frames, n_rows, -1)

    def correlate(self, inputs: Array, *axes: Array, accuracy: Accuracy = "exact") -> Correlations:
        precision = np.complex64 if accuracy == "rough" else complex
        by_input = inputs.swapaxes(0, 1).astype(precision, order="C")
        maps = [self._map(observed, *axes) for observed in by_input]
        products = np.stack([input_products for input_products, _ in maps], axis=1)
        energies = maps[0][1]
        # With receive wrap, Doppler acts before the wrap and changes the energy by a few percent.
        if self.chirps.at_receiver and accuracy != "rough":
            energies = self._wrapped_energies(*axes)
        return Correlations(products, energies)

    def _wrapped_energies(self, delays: Array, dopplers: Array) -> Array:
        """Return ‖a‖² with a wrap at the receiver, shaped (frames, delays, dopplers).

        The Dopplers of one delay share its delayed signal and its mask. The phase that Doppler adds from one
        symbol to the next is left out, since it changes no energy.
        """
        chirps = self.chirps
        energies = np.empty((len(self.spectrum), len(delays), len(dopplers)))
        for row, delay in enumerate(delays[:, None]):
            staircase = chirps.staircase(delay)
            signal = fft.ifft(self.spectrum * ramp(-delay / chirps.size, chirps.size), norm="ortho")
            for part in batches(len(dopplers), signal.size, CACHED_VALUES):
                envelopes, _ = chirps.envelope(staircase.base_counts, delay, dopplers[part])
                samples = signal[:, None] * envelopes[:, None]  # (frames, dopplers, M, N)
                echoes = staircase.masked_dft(samples)
                echoes *= cis(delay) - 1
                echoes += fft.fft(samples, norm="ortho", overwrite_x=True)
                energies[:, row, part] = energy(echoes).sum(axis=2)
        return energies

    def products(self, observed: Array, *axes: Array, accuracy: Accuracy = "exact") -> Array:
        return self._map(observed, *axes)[0]

    def _map(self, observed: Array, delays: Array, dopplers: Array) -> tuple[Array, Array]:
        """Return yᴴa (frames, delays, dopplers) in the precision of `observed`, and ‖a‖² (frames, delays, 1).

        For each delay, the echo without Doppler is multiplied by conj(y) sample by sample, and a Doppler bank
        sums the product. A wrap at the receiver is applied to y instead, so the energy leaves it out.
        """
        chirps = self.chirps
        size = chirps.size
        dtype = observed.dtype
        bank = DopplerBank(self.timing, dopplers)
        sent = self.spectrum.astype(dtype)
        wrap_changes = (cis(delays) - 1).astype(dtype)
        grid = self._grid(observed)
        conjugate = (fft.ifft(grid, norm="ortho") if chirps.at_receiver else grid).conj()
        products = np.empty((len(observed), len(delays), len(dopplers)), dtype)
        energies = np.tile(energy(self.spectrum).sum(axis=1)[:, None, None], (1, len(delays), 1))

        # Neighbouring delays are often in the same group, so the latest group's sums are kept.
        latest_group = None
        shared_sums = grid
        for batch in batches(len(delays), size):
            batch_delays = delays[batch]
            batch_staircase = chirps.staircase(batch_delays)
            envelopes, _ = chirps.envelope(batch_staircase.base_counts, batch_delays, np.zeros(1))
            envelopes = envelopes.astype(dtype)
            delay_phases = ramp(-batch_delays / size, size).astype(dtype)
            for k, row in enumerate(range(batch.start, batch.stop)):
                staircase = batch_staircase.of_delay(k)
                spectra = sent * delay_phases[k]
                signal = fft.ifft(spectra, norm="ortho")
                weights = conjugate
                if chirps.at_receiver:
                    if staircase.group_keys != latest_group:
                        latest_group = staircase.group_keys
                        shared_sums = staircase.shared_idft(grid)
                    weights = staircase.add_carries(shared_sums, grid).conj()
                    weights *= wrap_changes[row]
                    weights += conjugate
                elif chirps.wrapped:
                    signal += wrap_changes[row] * staircase.masked_idft(spectra)
                    energies[:, row, 0] = energy(signal).sum(axis=1)
                signal *= envelopes[k]
                signal *= weights
                products[:, row] = bank(signal.reshape(observed.shape))
        return products, energies
