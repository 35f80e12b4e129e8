"""Orthogonal time frequency space modulation (Hadani et al. 2017)."""

import attrs
from scipy import fft

from waveforms import _checks as checks
from waveforms._arrays import Array
from waveforms._modulation.waveform import Waveform


@attrs.frozen(kw_only=True)
class OTFS(Waveform):
    """Orthogonal time frequency space (OTFS) modulation, with rectangular pulses.

    The symbols lie on a grid of M Doppler bins by N delay bins. The inverse symplectic Fourier transform
    followed by OFDM is one inverse DFT along Doppler: s[b, n] = Σ_k x[k, n]·exp(j2π·b·k/M)/√M. With one
    symbol it is a single carrier. See Hadani et al., 2017.

    Parameters
    ----------
    n_subcarriers : int
        The number N of delay bins, at least 2.
    sample_rate : float
        The sample rate, in hertz.
    prefix_length : int, default 0
        The length P of the prefix, in samples.
    n_symbols : int, default 1
        The number M of Doppler bins, which is also the number of symbols in time.
    prefix_per : {"symbol", "frame"}, default "symbol"
        Whether a cyclic prefix is sent before every symbol, or once before the whole frame.

    Examples
    --------
    >>> from waveforms import OTFS
    >>> grid = dict(n_subcarriers=16, sample_rate=1e6, prefix_length=4, n_symbols=8)
    >>> OTFS(**grid).n_samples, OTFS(**grid, prefix_per="frame").n_samples
    (160, 132)
    """

    prefix_per: str = attrs.field(
        default="symbol", validator=checks.field(checks.choice, ("symbol", "frame"))
    )

    @property
    def symbols_per_prefix(self) -> int:
        return self.n_symbols if self.prefix_per == "frame" else 1

    @property
    def label(self) -> str:
        return type(self).__name__ + (" (one prefix)" if self.prefix_per == "frame" else "")

    def synthesize(self, grid: Array) -> Array:
        return fft.ifft(grid, axis=-2, norm="ortho")

    def analyze(self, blocks: Array) -> Array:
        return fft.fft(blocks, axis=-2, norm="ortho")
