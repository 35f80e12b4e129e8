"""Orthogonal chirp division multiplexing (Ouyang and Zhao 2016).

The modulator is the inverse discrete Fresnel transform. Its matrix is circulant, so two FFTs apply it.
"""

import attrs
import numpy as np
from scipy import fft

from waveforms._arrays import Array
from waveforms._modulation.waveform import Waveform


@attrs.frozen(kw_only=True)
class OCDM(Waveform):
    """Orthogonal chirp division multiplexing (OCDM), with a cyclic prefix.

    The modulator is the inverse discrete Fresnel transform. Subcarrier m is
    exp(jπ/4)·exp(−jπ(n − m + (N mod 2)/2)²/N)/√N. For even N that is `AFDM` at c1 = c2 = −1/(2N), times a
    constant phase. See Ouyang and Zhao, 2016.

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
    >>> from waveforms import OCDM
    >>> OCDM(n_subcarriers=8, sample_rate=1e6).chirp_rates
    (-0.0625, -0.0625)
    """

    @property
    def chirp_rates(self) -> tuple[float, float] | None:
        rate = -1 / (2 * self.n_subcarriers)
        return None if self.n_subcarriers % 2 else (rate, rate)

    def _eigenvalues(self) -> Array:
        """Return the N eigenvalues of the circulant modulator, which are the DFT of its first column."""
        size = self.n_subcarriers
        times = np.arange(size) + (size % 2) / 2
        half_cycles = 1 / 4 - (times**2 / size) % 2
        return fft.fft(np.exp(1j * np.pi * half_cycles), norm="ortho")

    def synthesize(self, grid: Array) -> Array:
        return fft.ifft(fft.fft(grid) * self._eigenvalues())

    def analyze(self, blocks: Array) -> Array:
        return fft.ifft(fft.fft(blocks) * self._eigenvalues().conj())
