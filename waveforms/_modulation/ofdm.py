"""Orthogonal frequency division multiplexing."""

import attrs
from scipy import fft

from waveforms._arrays import Array
from waveforms._modulation.waveform import Waveform


@attrs.frozen(kw_only=True)
class OFDM(Waveform):
    """Tones φ_m(t) = exp(j2π·m·t/N)/√N behind a cyclic prefix: AFDM at c1 = c2 = 0.

    Subcarriers are in FFT order: index 0 is DC, and the band's edge lies at N/2.
    """

    @property
    def chirp_rates(self) -> tuple[float, float]:
        return 0.0, 0.0

    @property
    def _symbols_are_tones(self) -> bool:
        return type(self) is OFDM

    def synthesize(self, grid: Array) -> Array:
        return fft.ifft(grid, norm="ortho")

    def analyze(self, blocks: Array) -> Array:
        return fft.fft(blocks, norm="ortho")
