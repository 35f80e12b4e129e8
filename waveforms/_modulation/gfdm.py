"""Generalised frequency division multiplexing (Michailow et al. 2014).

The pulse is shifted cyclically by whole subsymbols, which is a circular convolution across them. A DFT across
the subsymbols turns that into a product with the pulse's Zak transform, so no matrix is needed.
"""

import attrs
import numpy as np
from scipy import fft

from waveforms import _checks as checks
from waveforms._arrays import Array
from waveforms._modulation.linear import LinearWaveform


@attrs.frozen(kw_only=True)
class GFDM(LinearWaveform):
    """Generalised frequency division multiplexing (GFDM), with one cyclic prefix per frame.

    It sends s[n] = Σ_m Σ_k x[m, k]·g[(n − m·N) mod M·N]·exp(j2π·k·n/N), where g is a raised cosine that is
    cut to the length of the block and has unit energy. The matrix is not unitary, and has no inverse when M
    and N are both even. See Michailow et al., 2014.

    Parameters
    ----------
    n_subcarriers : int
        The number N of subcarriers in a symbol, at least 2.
    sample_rate : float
        The sample rate, in hertz.
    prefix_length : int, default 0
        The length P of the prefix, in samples.
    n_symbols : int, default 1
        The number M of subsymbols. Each is a row of the grid.
    rolloff : float, default 0.5
        The roll-off factor of the raised cosine, from 0 to 1.

    Examples
    --------
    >>> from waveforms import GFDM
    >>> GFDM(n_subcarriers=16, sample_rate=1e6, prefix_length=4, n_symbols=5, rolloff=0.3).n_samples
    84
    """

    rolloff: float = attrs.field(default=0.5, validator=checks.field(checks.real, 0, 1))

    def __attrs_post_init__(self) -> None:
        checks.integer("prefix_length", self.prefix_length, 0, self.frame_size)

    @property
    def label(self) -> str:
        return f"{type(self).__name__} (roll-off {self.rolloff:g})"

    def _zak(self) -> Array:
        """Return the pulse's Zak transform, which is its DFT across the subsymbols, shaped (M, N)."""
        t = fft.fftfreq(self.frame_size, 1 / self.n_symbols)  # in subsymbols, from −M/2 to M/2
        pulse = np.sinc(t) * (np.sinc(self.rolloff * t + 0.5) + np.sinc(self.rolloff * t - 0.5))
        return fft.fft(pulse.reshape(self.n_symbols, -1), axis=0) / np.linalg.norm(pulse)

    def transmit(self, grid: Array) -> Array:
        subsymbols = fft.ifft(grid, norm="forward")
        filtered = fft.ifft(fft.fft(subsymbols, axis=-2) * self._zak(), axis=-2)
        block = filtered.reshape(*filtered.shape[:-2], -1)
        prefix = block[..., self.frame_size - self.prefix_length :]
        return np.concatenate([prefix, block], axis=-1)

    def adjoint(self, samples: Array) -> Array:
        block = np.array(samples[..., self.prefix_length :], complex)
        block[..., self.frame_size - self.prefix_length :] += samples[..., : self.prefix_length]
        subsymbols = block.reshape(*block.shape[:-1], self.n_symbols, -1)
        filtered = fft.ifft(fft.fft(subsymbols, axis=-2) * self._zak().conj(), axis=-2)
        return fft.fft(filtered)
