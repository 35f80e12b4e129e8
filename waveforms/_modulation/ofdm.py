"""Orthogonal frequency division multiplexing."""

import attrs
from scipy import fft

from waveforms._arrays import Array
from waveforms._modulation.waveform import Waveform


@attrs.frozen(kw_only=True)
class OFDM(Waveform):
    """Orthogonal frequency division multiplexing (OFDM), with a cyclic prefix.

    Subcarrier m is the tone φ_m(t) = exp(j2π·m·t/N)/√N, with t in samples. This is `AFDM` at c1 = c2 = 0.
    Subcarriers are in FFT order: index 0 is DC, and the edge of the band lies at N/2.

    Parameters
    ----------
    n_subcarriers : int
        The number N of subcarriers in a symbol, at least 2.
    sample_rate : float
        The sample rate, in hertz.
    prefix_length : int, default 0
        The length P of the prefix, in samples.
    n_symbols : int, default 1
        The number M of symbols in a frame.

    Examples
    --------
    >>> from waveforms import OFDM
    >>> ofdm = OFDM(n_subcarriers=64, sample_rate=20e6, prefix_length=16, n_symbols=2)
    >>> ofdm.subcarrier_spacing, ofdm.n_samples
    (312500.0, 160)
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
