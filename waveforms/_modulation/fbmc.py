"""Filter-bank multicarrier with offset QAM (Siohan et al. 2002) and the PHYDYAS pulse (Bellanger 2010).

The filter bank is in polyphase form, which needs only one FFT per row of the grid. The transmitter repeats
each row's inverse FFT under the pulse and adds the overlapping rows. The matched filter reverses the steps.
"""

import attrs
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from waveforms import _checks as checks
from waveforms._arrays import Array
from waveforms._modulation.linear import LinearWaveform
from waveforms._modulation.waveform import source_for
from waveforms._symbols.constellation import PSK
from waveforms._symbols.sources import SymbolSource

# The PHYDYAS prototype's frequency samples after the first, which is 1, by overlap.
_PROTOTYPES = {2: (0.5**0.5,), 3: (0.911438, 0.411438), 4: (0.971960, 0.5**0.5, 0.235147)}


@attrs.frozen(kw_only=True)
class FBMC(LinearWaveform):
    """Filter-bank multicarrier (FBMC) with offset QAM.

    For real symbols x, it sends s[n] = Σ_m Σ_k j^(m + k)·x[m, k]·g[n − m·N/2]·exp(j2π·k·(n − m·N/2)/N), where
    g is the PHYDYAS pulse of unit energy. Rows of the grid are half a symbol period apart, so two rows carry
    as much as one OFDM symbol, and the samples have twice the power of the symbols. The default symbols are
    ±1. See Siohan et al., 2002, and Bellanger, 2010.

    Parameters
    ----------
    n_subcarriers : int
        The number N of subcarriers. It must be even.
    sample_rate : float
        The sample rate, in hertz.
    prefix_length : int, default 0
        The number of silent samples that follow the frame. FBMC needs no prefix.
    n_symbols : int, default 1
        The number M of rows of real symbols in a frame.
    overlap : {2, 3, 4}, default 4
        The length of the pulse, in symbol periods of N samples.

    Examples
    --------
    A frame lasts (M − 1)·N/2 + overlap·N samples.

    >>> from waveforms import FBMC
    >>> FBMC(n_subcarriers=16, sample_rate=1e6, n_symbols=5).n_samples
    96
    """

    overlap: int = attrs.field(default=4, validator=checks.field(checks.integer, 2, 4))

    def __attrs_post_init__(self) -> None:
        if self.n_subcarriers % 2:
            raise ValueError(f"n_subcarriers={self.n_subcarriers} is odd; offset QAM needs an even number.")
        checks.integer("prefix_length", self.prefix_length, 0, checks.MAX_FRAME_SIZE)

    @property
    def real_symbols(self) -> bool:
        return True

    @property
    def default_source(self) -> SymbolSource:
        return source_for(self, PSK(2))

    def _pulse(self) -> Array:
        """Return the prototype pulse of unit energy, shaped (overlap·N,), from its cosine series."""
        length = self.overlap * self.n_subcarriers
        angles = 2 * np.pi * np.arange(length) / length
        harmonics = np.zeros(length)
        for k, coefficient in enumerate(_PROTOTYPES[self.overlap], start=1):
            harmonics += 2 * (-1) ** k * coefficient * np.cos(k * angles)
        pulse = 1 + harmonics
        return pulse / np.linalg.norm(pulse)

    def _phases(self) -> Array:
        """Return the phases j^(m + k) of offset QAM, shaped (M, N)."""
        exponents = np.arange(self.n_symbols)[:, None] + np.arange(self.n_subcarriers)
        return np.array([1, 1j, -1, -1j])[exponents % 4]

    def transmit(self, grid: Array) -> Array:
        rows = self.n_symbols
        half_period = self.n_subcarriers // 2
        periods = fft.ifft(grid * self._phases(), norm="forward")
        halves = periods.reshape(*np.shape(grid)[:-1], 2, half_period)

        # Each half period of the pulse weights the first or the second half of every row's period.
        sent = np.zeros((*halves.shape[:-3], rows + 2 * self.overlap - 1, half_period), complex)
        for k, pulse_segment in enumerate(self._pulse().reshape(-1, half_period)):
            sent[..., k : k + rows, :] += halves[..., k % 2, :] * pulse_segment
        sent = sent.reshape(*sent.shape[:-2], -1)
        silence = np.zeros((*sent.shape[:-1], self.prefix_length))
        return np.concatenate([sent, silence], axis=-1)

    def adjoint(self, samples: Array) -> Array:
        pulse = self._pulse()
        period = self.n_subcarriers
        windows = sliding_window_view(samples, len(pulse), axis=-1)[..., :: period // 2, :]
        windows = windows[..., : self.n_symbols, :]
        folded = (windows * pulse).reshape(*windows.shape[:-1], self.overlap, period).sum(axis=-2)
        return fft.fft(folded) * self._phases().conj()
