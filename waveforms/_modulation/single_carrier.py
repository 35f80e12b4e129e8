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
    """The symbols are the samples, in blocks of `n_subcarriers` behind a cyclic prefix."""

    @property
    def label(self) -> str:
        return "single carrier" if type(self) is SingleCarrier else super().label

    def synthesize(self, grid: Array) -> Array:
        return grid

    def analyze(self, blocks: Array) -> Array:
        return blocks


def _subcarriers(name: str, value: Any, size: int) -> tuple[int, ...]:
    if np.ndim(value) == 0:
        count = checks.integer(name, value, 1, size)
        value = np.arange(count) - count // 2
    indices = chosen(name, value, size)
    return tuple(sorted(indices, key=lambda k: (k + size // 2) % size)) if is_mask(value) else indices


@attrs.frozen(kw_only=True)
class DFTSpreadOFDM(Waveform):
    """OFDM in which each group of adjacent subcarriers carries the DFT of its symbols.

    Parameters
    ----------
    n_groups : equal groups, as for that many uplink users. One group over the whole band gives the
        samples of a single carrier.
    subcarriers : a part of the band to spread onto, as LTE and NR do: a count, centred on DC; indices,
        in the order of the DFT's outputs; or a mask. The symbols with these same indices are spread,
        and every source leaves the others empty.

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
        notes = [f"{len(self.used_columns)} subcarriers"] * (self.subcarriers is not None)
        notes += [f"{self.n_groups} groups"] * (self.n_groups > 1)
        return name + (f" ({', '.join(notes)})" if notes else "")

    def _spread(self, values: Array, transform: Callable[..., Array]) -> Array:
        """`transform` of each group. Unused subcarriers pass through, which keeps the modulator unitary."""
        if self.subcarriers is None:
            groups = values.reshape(*values.shape[:-1], self.n_groups, -1)
            return transform(groups, norm="ortho").reshape(values.shape)
        spread, members = values.astype(complex), self.used_columns.reshape(self.n_groups, -1)
        spread[..., members] = transform(values[..., members], norm="ortho")
        return spread

    def synthesize(self, grid: Array) -> Array:
        return fft.ifft(self._spread(grid, fft.fft), norm="ortho")

    def analyze(self, blocks: Array) -> Array:
        return self._spread(fft.fft(blocks, norm="ortho"), fft.ifft)
