"""The textbook channel: a phase ramp on each block's DFT."""

import attrs
import numpy as np
from scipy import fft

from waveforms import _checks as checks
from waveforms._arrays import Array, batches, cis, energy, gram, ramp
from waveforms._channels.doppler import Timing
from waveforms._channels.echoes import Echoes, Expander, Expansion
from waveforms._channels.fast import FastChannel
from waveforms._channels.shift import ShiftEchoes, shift_average
from waveforms._probes import TOLERANCE, prefix_weights
from waveforms._waveform import Waveform, from_blocks, to_blocks


@attrs.frozen
class CyclicChannel(FastChannel):
    """Multiply each symbol's DFT by exp(−j2π·f·d), then apply Doppler sample by sample.

    It needs a truly cyclic prefix, and models delays 0 ≤ d ≤ P.

    Parameters
    ----------
    band : "centered" takes f = fftfreq(N); "positive" takes f = m/N.
    ici : False holds the Doppler phase at each symbol's first sample, so that there is no
        inter-carrier interference: the classical OFDM radar model.
    """

    band: str = attrs.field(
        default="centered", validator=checks.field(checks.choice, ("centered", "positive"))
    )
    ici: bool = attrs.field(default=True, validator=checks.field(checks.flag))

    @property
    def label(self) -> str:
        notes = ["positive band"] * (self.band == "positive") + ["no ICI"] * (not self.ici)
        return "cyclic" + (f" ({', '.join(notes)})" if notes else "")

    def validate(self, waveform: Waveform) -> None:
        weights = prefix_weights(waveform)
        if weights is None or np.any(np.abs(weights - 1) > TOLERANCE):
            raise ValueError(
                f"waveform={waveform.label} with n_subcarriers={waveform.n_subcarriers} has a prefix that "
                "is not cyclic, which CyclicChannel needs (a chirp prefix is cyclic only for whole C and "
                "even C·N); choose such a C, or use BandLimitedChannel or ChirpChannel."
            )
        if not self.ici and waveform.symbols_per_prefix != 1:
            raise ValueError(
                f"ici=False needs a prefix before every symbol, but waveform={waveform.label} has one for "
                f"{waveform.symbols_per_prefix} symbols; pass ici=True."
            )

    def delay_range(self, waveform: Waveform) -> tuple[float, float]:
        return 0.0, float(waveform.prefix_length)

    def _echoes(self, waveform: Waveform, symbols: Array) -> Echoes:
        blocks = to_blocks(waveform, symbols)
        kind = _CyclicEchoes if self.ici else _HeldEchoes
        return kind(waveform, _Band(blocks.shape[-1], self.band), blocks)

    def _average(self, waveform: Waveform, positions: Array, variance: Array) -> Array | None:
        if np.ptp(variance) > 0:
            return None
        # White symbols stay white under a unitary modulator, so the waveform drops out.
        timing = Timing.of(waveform)
        band = _Band(timing.length, self.band)
        filters = band.phases(positions[:, 0])[:, None] * band.slopes[:2]
        count = len(positions)
        inner = gram(filters.reshape(2 * count, -1)).reshape(count, 2, count, 2) / timing.length
        times = timing.times if self.ici else timing.times[:, :1].repeat(timing.length, axis=1)
        average = shift_average(
            times.ravel(), timing.subcarriers, positions[:, 1], lambda k, other: inner[k, :, other, :, None]
        )
        return variance.flat[0] * average


class _Band:
    """The DFT's frequencies, and what a delay does to them."""

    def __init__(self, size: int, band: str) -> None:
        self.size = size
        self.negative = (size + 1) // 2 if band == "centered" else size
        frequencies = np.arange(size) / size
        frequencies[self.negative :] -= 1
        self.slopes = np.vander(-2j * np.pi * frequencies, 3, increasing=True).T.copy()

    def phases(self, delay: Array) -> Array:
        """exp(−j2π·f·d), shaped (len(delay), size)."""
        phases = ramp(-delay / self.size, self.size)
        phases[:, self.negative :] *= cis(delay)[:, None]
        return phases


class _CyclicEchoes(ShiftEchoes):
    per_frame = ("spectrum", "energy")

    def __init__(self, waveform: Waveform, band: _Band, blocks: Array) -> None:
        super().__init__(waveform)
        self.band, self.spectrum = band, fft.fft(blocks, norm="forward")
        self.energy = energy(blocks).sum(axis=1)

    def delayed(self, delay: Array, order: int) -> Array:
        spectra = np.empty((len(self.spectrum), order + 1, *self.spectrum.shape[1:]), complex)
        np.multiply(self.spectrum, self.band.phases(delay)[:, None], out=spectra[:, 0])
        for k in range(order):
            np.multiply(spectra[:, k], self.band.slopes[1], out=spectra[:, k + 1])
        return fft.ifft(spectra, norm="forward", overwrite_x=True).reshape(len(spectra), order + 1, -1)

    def extended(self, fraction: float, first: int, last: int) -> Array:
        blocks = self.delayed(np.array([fraction]), 0).reshape(self.spectrum.shape)
        return blocks.take(np.arange(-last, self.band.size - first) % self.band.size, axis=-1)

    def energy_expansion(self, delayed: Array) -> Array:
        return self.energy[:, None] * (1, 0, 0)


class _HeldEchoes(Echoes):
    """Without ICI the channel is diagonal in the basis of each symbol's DFT."""

    per_frame = ("spectrum",)

    def __init__(self, waveform: Waveform, band: _Band, blocks: Array) -> None:
        self.waveform, self.band, self.timing = waveform, band, Timing.of(waveform)
        self.spectrum = fft.fft(blocks, norm="ortho")
        self.rates = self.timing.rates[:: self.timing.length]

    def project(self, frames: Array) -> Array:
        return fft.fft(to_blocks(self.waveform, frames), norm="ortho", overwrite_x=True).reshape(frames.shape)

    def restore(self, vectors: Array) -> Array:
        blocks = fft.ifft(vectors.reshape(len(vectors), self.timing.count, -1), norm="ortho")
        return from_blocks(self.waveform, blocks)

    def echo(self, delay: Array, doppler: Array) -> Array:
        phases = self.timing.block_phases(doppler)[:, :, None] * self.band.phases(delay)[:, None]
        return (self.spectrum * phases).reshape(len(self.spectrum), -1)

    def jet(self, delay: Array, doppler: Array) -> Array:
        echo = self.echo(delay, doppler).reshape(self.spectrum.shape)
        factors = np.stack(np.broadcast_arrays(1, self.band.slopes[1], self.rates[:, None]))
        return (echo[:, None] * factors).reshape(len(echo), 3, -1)

    def _mix(self, observed: Array) -> tuple[Array, Array]:
        mixed = observed.reshape(self.spectrum.shape).conj()
        mixed *= self.spectrum
        return mixed, energy(self.spectrum).sum(axis=1)

    def correlate(self, observed: Array, delays: Array, dopplers: Array) -> tuple[Array, Array]:
        mixed, energies = self._mix(observed)
        lags = np.empty((*mixed.shape[:2], len(delays)), complex)
        for part in batches(len(delays), self.band.size, 2**20):
            sums = mixed.reshape(-1, self.band.size) @ self.band.phases(delays[part]).T
            lags[..., part] = sums.reshape(*mixed.shape[:2], -1)
        products = lags.swapaxes(1, 2) @ self.timing.block_phases(dopplers).T
        return products.conj(), energies[:, None, None]

    def expander(self, observed: Array) -> Expander:
        mixed, energies = self._mix(observed)
        moments = np.vander(self.rates - self.rates.mean(), 3, increasing=True)

        def expand(index: Array | slice, delay: Array, doppler: Array) -> Expansion:
            by_delay = self.band.phases(delay)[:, None] * self.band.slopes
            by_doppler = self.timing.block_phases(doppler)[:, :, None] * moments
            product = by_delay @ (mixed[index].swapaxes(1, 2) @ by_doppler)
            return Expansion(product, energies[index, None] * (1, 0, 0))

        return expand
