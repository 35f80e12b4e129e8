"""Single-carrier waveforms: plain and DFT-spread."""

from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np
from scipy import fft

from waveforms import _checks as checks
from waveforms._arrays import Array
from waveforms._modulation.waveform import Waveform
from waveforms._symbols.sources import chosen, is_mask


@attrs.frozen(kw_only=True)
class SingleCarrier(Waveform):
    """A single carrier: the symbols are the samples, sent in blocks with a cyclic prefix.

    Parameters
    ----------
    n_subcarriers : int
        The number N of samples in a block, at least 2.
    sample_rate : float
        The sample rate, in hertz.
    prefix_length : int, default 0
        The length P of the prefix, in samples.
    n_symbols : int, default 1
        The number M of blocks in a frame.

    Examples
    --------
    >>> from waveforms import SingleCarrier
    >>> SingleCarrier(n_subcarriers=4, sample_rate=1e6, prefix_length=2).modulate([1, 2, 3, 4]).real
    array([3., 4., 1., 2., 3., 4.])
    """

    @property
    def label(self) -> str:
        return "single carrier" if type(self) is SingleCarrier else super().label

    def synthesize(self, grid: Array) -> Array:
        return grid

    def analyze(self, blocks: Array) -> Array:
        return blocks


def _subcarriers(name: str, value: Any, size: int) -> tuple[int, ...]:
    """Turn a count, a mask or indices into indices. A count or a mask gives them in order of frequency."""
    if np.ndim(value) == 0:
        count = checks.integer(name, value, 1, size)
        value = np.arange(count) - count // 2
    indices = chosen(name, value, size)
    if is_mask(value):
        return tuple(sorted(indices, key=lambda index: (index + size // 2) % size))
    return indices


@attrs.frozen(kw_only=True)
class DFTSpreadOFDM(Waveform):
    """DFT-spread OFDM, in which each group of adjacent subcarriers carries the DFT of its symbols.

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
    n_groups : int, default 1
        The number of equal groups, as for that many uplink users. One group over the whole band gives the
        samples of a single carrier.
    subcarriers : int or array_like, optional
        The part of the band to spread onto, as in LTE and NR. It is a count of subcarriers centred on DC,
        their indices in the order of the DFT's outputs, or a mask. The symbols with these same indices are
        spread, and every source leaves the others empty. By default the whole band is used.

    Examples
    --------
    >>> from waveforms import DFTSpreadOFDM
    >>> DFTSpreadOFDM(n_subcarriers=8, sample_rate=1.0, subcarriers=4).subcarriers
    (6, 7, 0, 1)
    """

    n_groups: int = attrs.field(default=1, validator=checks.field(checks.integer, 1))
    subcarriers: int | Sequence[int] | Array | None = None

    def __attrs_post_init__(self) -> None:
        if self.subcarriers is not None:
            indices = _subcarriers("subcarriers", self.subcarriers, self.n_subcarriers)
            object.__setattr__(self, "subcarriers", indices)
        if len(self.used_columns) % self.n_groups:
            raise ValueError(
                f"n_groups={self.n_groups} does not divide the {len(self.used_columns)} subcarriers in use; "
                "pass a divisor."
            )

    @property
    def used_columns(self) -> Array:
        return super().used_columns if self.subcarriers is None else np.array(self.subcarriers)

    @property
    def label(self) -> str:
        name = "DFT-s-OFDM" if type(self) is DFTSpreadOFDM else super().label
        notes = []
        if self.subcarriers is not None:
            notes.append(f"{len(self.used_columns)} subcarriers")
        if self.n_groups > 1:
            notes.append(f"{self.n_groups} groups")
        return f"{name} ({', '.join(notes)})" if notes else name

    def _spread(self, values: Array, transform: Callable[..., Array]) -> Array:
        """Apply `transform` to each group. Unused subcarriers pass through, so the modulator is unitary."""
        if self.subcarriers is None:
            groups = values.reshape(*values.shape[:-1], self.n_groups, -1)
            return transform(groups, norm="ortho").reshape(values.shape)
        members = self.used_columns.reshape(self.n_groups, -1)
        spread = values.astype(complex)
        spread[..., members] = transform(values[..., members], norm="ortho")
        return spread

    def synthesize(self, grid: Array) -> Array:
        return fft.ifft(self._spread(grid, fft.fft), norm="ortho")

    def analyze(self, blocks: Array) -> Array:
        return self._spread(fft.fft(blocks, norm="ortho"), fft.ifft)
