"""Echoes in the chirp channel.

Between the two c2 chirps, and with the receiver's c1 chirp removed, sample n of the echo of
subcarrier m' is exp(j2π·m'·(n − d)/N)/√N times an envelope that all subcarriers share, times the
wrap factor of `Staircase`. With transmit wrap that factor sits in the inverse DFT, and the working
basis is the dechirped samples; with receive wrap it sits in the DFT, and the basis is its output.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from waveforms._arrays import Array, batches, cis, energy, ramp
from waveforms._channels.doppler import DopplerBank, Timing
from waveforms._channels.echoes import Accuracy, Correlations, Echoes
from waveforms._channels.staircase import Staircase
from waveforms._modulation.daft import chirp
from waveforms._modulation.waveform import Waveform


class Chirps(NamedTuple):
    """A waveform's chirps under one set of channel options."""

    size: int
    c1: float
    c2: float
    wrap: str
    out_of_band: bool

    @property
    def wraps(self) -> float:
        """C; a value within rounding of a whole number is that number."""
        wraps = 2.0 * self.size * self.c1
        return float(round(wraps)) if abs(wraps - round(wraps)) < 1e-12 * abs(wraps) else wraps

    @property
    def wrapped(self) -> bool:
        return self.wrap != "none" and self.c1 != 0

    @property
    def at_receiver(self) -> bool:
        return self.wrapped and self.wrap == "receive"

    def staircase(self, delay: Array) -> Staircase:
        return Staircase(self.size, self.wraps if self.wrapped else 0.0, self.out_of_band, delay)

    def envelope(self, steps: Array, delay: Array, doppler: Array) -> tuple[Array, Array]:
        """exp(j2π(c1·(u² − n²) + v·n/N + d·steps)) and its log-derivative in d, each (delays, N)."""
        least = int(steps.min())
        table = ramp(delay, int(steps.max()) - least + 1) * cis(delay * (least + self.c1 * delay))[:, None]
        envelope = ramp(doppler / self.size - 2 * self.c1 * delay, self.size)
        envelope = envelope * np.take_along_axis(table, steps - least, axis=1)
        return envelope, 2j * np.pi * (steps + 2 * self.c1 * (delay[:, None] - np.arange(self.size)))


class ChirpEchoes(Echoes):
    per_frame = ("spectrum",)

    def __init__(self, waveform: Waveform, chirps: Chirps, symbols: Array) -> None:
        self.chirps, self.timing = chirps, Timing.of(waveform)
        self.spectrum = self._grid(symbols) * chirp(chirps.c2, chirps.size)

    def _grid(self, frames: Array) -> Array:
        return frames.reshape(len(frames), -1, self.chirps.size)

    def project(self, frames: Array) -> Array:
        grid = self._grid(frames) * chirp(self.chirps.c2, self.chirps.size)
        return (grid if self.chirps.at_receiver else fft.ifft(grid, norm="ortho")).reshape(frames.shape)

    def restore(self, vectors: Array) -> Array:
        grid = self._grid(vectors) if self.chirps.at_receiver else fft.fft(self._grid(vectors), norm="ortho")
        return (grid * chirp(self.chirps.c2, self.chirps.size).conj()).reshape(vectors.shape)

    def echo(self, *coord: Array) -> Array:
        return self._evaluate(False, *coord)[:, 0]

    def jacobian(self, *coord: Array) -> Array:
        return self._evaluate(True, *coord)

    def _evaluate(self, slopes: bool, delay: Array, doppler: Array) -> Array:
        chirps, size, frames = self.chirps, self.chirps.size, len(self.spectrum)
        stairs, turn = chirps.staircase(delay), cis(delay)[:, None, None]

        def wrap(whole: Array, masked: Array) -> None:
            if slopes:
                whole[:, 1] += 2j * np.pi * turn * masked[:, 0]
            masked *= turn[:, None] - 1
            whole += masked

        spectra = np.empty((frames, 1 + slopes, *self.spectrum.shape[1:]), complex)
        np.multiply(self.spectrum, ramp(-delay / size, size)[:, None], out=spectra[:, 0])
        if slopes:
            np.multiply(spectra[:, 0], -2j * np.pi / size * np.arange(size), out=spectra[:, 1])
        signal = fft.ifft(spectra, norm="ortho")
        if chirps.wrapped and not chirps.at_receiver:
            wrap(signal, stairs.masked_idft(spectra))
        envelope, drift = chirps.envelope(stairs.steps, delay, doppler)
        envelope = envelope[:, None]
        if self.timing.count > 1:
            envelope = envelope * self.timing.block_phases(doppler)[:, :, None]
        result = np.empty((frames, 1 + 2 * slopes, *self.spectrum.shape[1:]), complex)
        np.multiply(signal, envelope[:, None], out=result[:, : 1 + slopes])
        if slopes:
            result[:, 1] += drift[:, None] * result[:, 0]
            np.multiply(result[:, 0], self.timing.rates.reshape(-1, size), out=result[:, 2])
        if chirps.at_receiver:
            masked = stairs.masked_dft(result)
            result = fft.fft(result, norm="ortho", overwrite_x=True)
            wrap(result, masked)
        return result.reshape(frames, result.shape[1], -1)

    def correlate(self, inputs: Array, *axes: Array, accuracy: Accuracy = "exact") -> Correlations:
        vectors = inputs.swapaxes(0, 1).astype(np.complex64 if accuracy == "rough" else complex, order="C")
        maps = [self._map(observed, *axes) for observed in vectors]
        products = np.stack([products for products, _ in maps], axis=1)
        energies = maps[0][1]
        # With receive wrap, Doppler acts before the wrap and changes the energy by a few percent.
        if self.chirps.at_receiver and accuracy != "rough":
            delays, dopplers = axes
            energies = np.empty(products[:, 0].shape)
            for i, j in np.ndindex(len(delays), len(dopplers)):
                energies[:, i, j] = energy(self.echo(delays[i : i + 1], dopplers[j : j + 1]))
        return Correlations(products, energies)

    def products(self, observed: Array, *axes: Array, accuracy: Accuracy = "exact") -> Array:
        return self._map(observed, *axes)[0]

    def _map(self, observed: Array, delays: Array, dopplers: Array) -> tuple[Array, Array]:
        """yᴴa in the precision of `observed`, and the energy before any wrap at the receiver."""
        chirps, dtype, size = self.chirps, observed.dtype, self.chirps.size
        bank, grid = DopplerBank(self.timing, dopplers), self._grid(observed)
        sent, turns = self.spectrum.astype(dtype), (cis(delays) - 1).astype(dtype)
        received = (fft.ifft(grid, norm="ortho") if chirps.at_receiver else grid).conj()
        products = np.empty((len(observed), len(delays), len(dopplers)), dtype)
        energies = np.tile(energy(self.spectrum).sum(axis=1)[:, None, None], (1, len(delays), 1))
        group, shared = None, grid
        for part in batches(len(delays), size):
            lags = delays[part]
            every = chirps.staircase(lags)
            envelopes = chirps.envelope(every.steps, lags, np.zeros(1))[0].astype(dtype)
            shifts = ramp(-lags / size, size).astype(dtype)
            for k, i in enumerate(range(part.start, part.stop)):
                stairs, spectra, weights = every.of_delay(k), sent * shifts[k], received
                signal = fft.ifft(spectra, norm="ortho")
                if chirps.at_receiver:
                    if stairs.keys != group:
                        group, shared = stairs.keys, stairs.shared_idft(grid)
                    weights = stairs.add_extra(shared, grid).conj()
                    weights *= turns[i]
                    weights += received
                elif chirps.wrapped:
                    signal += turns[i] * stairs.masked_idft(spectra)
                    energies[:, i, 0] = energy(signal).sum(axis=1)
                signal *= envelopes[k]
                signal *= weights
                products[:, i] = bank(signal.reshape(observed.shape))
        return products, energies
