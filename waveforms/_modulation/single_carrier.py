"""Single-carrier waveforms: plain, DFT-spread, and chirped."""

import attrs
import numpy as np
from scipy import fft

from waveforms import _checks as checks
from waveforms._arrays import Array, cis
from waveforms._modulation.waveform import Waveform
from waveforms._symbols.sources import Constant, SymbolSource


@attrs.frozen(kw_only=True)
class SingleCarrier(Waveform):
    """The symbols are the samples, in blocks of `n_subcarriers` behind a cyclic prefix."""

    @property
    def label(self) -> str:
        return "single carrier" if type(self) is SingleCarrier else super().label

    def synthesize(self, grid: Array) -> Array:
        return grid

    def analyze(self, blocks: Array) -> Array:
        return blocks


@attrs.frozen(kw_only=True)
class DFTSpreadOFDM(Waveform):
    """OFDM in which each group of adjacent subcarriers carries the DFT of its symbols.

    Parameters
    ----------
    n_groups : equal groups, as for that many uplink users. One group spreads over the whole band,
        which gives the samples of a single carrier.
    """

    n_groups: int = attrs.field(default=1, validator=checks.field(checks.integer, 1))

    def __attrs_post_init__(self) -> None:
        if self.n_subcarriers % self.n_groups:
            raise ValueError(
                f"n_groups={self.n_groups} does not divide n_subcarriers={self.n_subcarriers}; "
                "pass a divisor."
            )

    @property
    def label(self) -> str:
        name = "DFT-s-OFDM" if type(self) is DFTSpreadOFDM else super().label
        return name + (f" ({self.n_groups} groups)" if self.n_groups > 1 else "")

    def _groups(self, values: Array) -> Array:
        return values.reshape(*values.shape[:-1], self.n_groups, -1)

    def synthesize(self, grid: Array) -> Array:
        return fft.ifft(fft.fft(self._groups(grid), norm="ortho").reshape(grid.shape), norm="ortho")

    def analyze(self, blocks: Array) -> Array:
        return fft.ifft(self._groups(fft.fft(blocks, norm="ortho")), norm="ortho").reshape(blocks.shape)


@attrs.frozen(kw_only=True)
class LinearChirp(Waveform):
    """An FMCW-like baseline: each symbol is one sweep up the band, exp(jπ(n − N/2)²/N).

    Its default symbols are all 1, so it carries no data; other symbols multiply the sweep sample by
    sample. One sweep couples delay with Doppler: use several symbols, or a narrow window.
    """

    @property
    def default_source(self) -> SymbolSource:
        return Constant()

    @property
    def label(self) -> str:
        return "linear chirp" if type(self) is LinearChirp else super().label

    def _sweep(self) -> Array:
        size = self.n_subcarriers
        return cis((np.arange(size) - size / 2) ** 2 / (2 * size) % 1)

    def synthesize(self, grid: Array) -> Array:
        return grid * self._sweep()

    def analyze(self, blocks: Array) -> Array:
        return blocks * self._sweep().conj()
