"""The OFDM of 5G New Radio."""

from fractions import Fraction

import attrs
import numpy as np

from waveforms import _checks as checks
from waveforms._arrays import Array, cis
from waveforms._modulation.ofdm import OFDM
from waveforms._subclasses import once

_OCCUPANCY = 0.85  # the most of the FFT that the default size lets the resource blocks fill
_EXTENDED_NUMEROLOGY = 2  # the only one with an extended prefix
_LONGER_PREFIX = Fraction(16, 30_720_000)  # seconds, once in each half millisecond


def _fft_size(waveform: "NewRadio") -> int:
    used = 12 * checks.integer("resource_blocks", waveform.resource_blocks, 1, 275)
    return max(128, 1 << int(used / _OCCUPANCY).bit_length())


def _sample_rate(waveform: "NewRadio") -> float:
    spacing = 15e3 * 2 ** checks.integer("numerology", waveform.numerology, 0, 6)
    return spacing * checks.integer("n_subcarriers", waveform.n_subcarriers, 128)


def _prefix_length(waveform: "NewRadio") -> int:
    return checks.integer("n_subcarriers", waveform.n_subcarriers, 128) * 144 // 2048


@attrs.frozen(kw_only=True)
class NewRadio(OFDM):
    """OFDM as in 3GPP TS 38.211: `resource_blocks` of 12 subcarriers about DC, 15·2^`numerology` kHz apart.

    The rest of the FFT is guard band, and `used_columns` run from the lowest frequency up. All symbols have
    one prefix length, whereas the standard lengthens the first normal prefix of each half millisecond by
    0.52 µs. A signal within one half millisecond is exact. For one that spans a long prefix the Doppler
    bound is too high: by 0.1% over 10 ms, but for two symbols by 0.6% at 15 kHz and 38% at 960 kHz. The delay
    bound does not change.

    Parameters
    ----------
    n_subcarriers : the FFT's size. By default the least power of two that they fill to 85% or less.
    n_symbols : by default 14, which is a slot with the normal prefix. With the extended one a slot has 12.
    prefix_length : by default the normal prefix, 144 samples in 2048. At 60 kHz, a quarter of the FFT is
        the extended one.
    sample_rate : follows from the rest.
    carrier : in hertz. With it each symbol has the phase that upconversion gives it (TS 38.211, 5.4), for a
        frame that starts with a subframe. It changes no bound, but a real capture needs it.

    >>> carrier = NewRadio(numerology=1, resource_blocks=273)
    >>> carrier.n_subcarriers, carrier.prefix_length, carrier.sample_rate
    (4096, 288, 122880000.0)
    """

    numerology: int = attrs.field(validator=checks.field(checks.integer, 0, 6))
    resource_blocks: int = attrs.field(validator=checks.field(checks.integer, 1, 275))
    n_subcarriers: int = attrs.field(
        default=attrs.Factory(_fft_size, takes_self=True), validator=checks.field(checks.integer, 128)
    )
    sample_rate: float = attrs.field(
        default=attrs.Factory(_sample_rate, takes_self=True), validator=checks.field(checks.positive)
    )
    prefix_length: int = attrs.field(
        default=attrs.Factory(_prefix_length, takes_self=True), validator=checks.field(checks.integer)
    )
    n_symbols: int = attrs.field(default=14, validator=checks.field(checks.integer, 1))
    carrier: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(checks.field(checks.positive))
    )

    def __attrs_post_init__(self) -> None:
        self._check_sizes(None, 0)
        if self.n_subcarriers % 128 or self.n_subcarriers < 12 * self.resource_blocks:
            raise ValueError(
                f"n_subcarriers={self.n_subcarriers} does not suit {self.resource_blocks} resource blocks; "
                f"pass a multiple of 128 of at least {12 * self.resource_blocks}, or leave it out."
            )
        if self.sample_rate != _sample_rate(self):
            raise ValueError(
                f"sample_rate={self.sample_rate:g} is not the standard's {_sample_rate(self):g}; leave it "
                "out."
            )
        if self.prefix_length != _prefix_length(self) and not self._extended:
            raise ValueError(
                f"prefix_length={self.prefix_length} is not the standard's {_prefix_length(self)}; leave it "
                f"out, or for the extended prefix pass {self.n_subcarriers // 4} and numerology=2."
            )

    @property
    def _extended(self) -> bool:
        return self.numerology == _EXTENDED_NUMEROLOGY and 4 * self.prefix_length == self.n_subcarriers

    @property
    def _symbols_per_slot(self) -> int:
        return 12 if self._extended else 14

    @property
    def chirp_rates(self) -> tuple[float, float] | None:  # type: ignore[override]
        return super().chirp_rates if self.carrier is None else None

    def synthesize(self, grid: Array) -> Array:
        blocks = super().synthesize(grid)
        return blocks if self.carrier is None else blocks * _upconversion(self, self.carrier)

    def analyze(self, blocks: Array) -> Array:
        grid = super().analyze(blocks)
        return grid if self.carrier is None else grid * _upconversion(self, self.carrier).conj()

    @property
    def used_columns(self) -> Array:
        return np.arange(-6 * self.resource_blocks, 6 * self.resource_blocks) % self.n_subcarriers

    @property
    def label(self) -> str:
        prefix = ", extended prefix" if self._extended else ""
        return f"NR ({15 * 2**self.numerology} kHz, {self.resource_blocks} RB{prefix})"


@once
def _upconversion(waveform: NewRadio, carrier: float) -> Array:
    """Return exp(−j2π·carrier·t) for each symbol, shaped (n_symbols, 1).

    t is the end of the symbol's prefix, counted from its subframe's start with the standard's long prefixes.
    It is kept as a fraction, since the phase runs to many millions of cycles.
    """
    per_subframe = waveform._symbols_per_slot * 2**waveform.numerology
    cycles = []
    for symbol in range(min(waveform.n_symbols, per_subframe)):
        samples = symbol * (waveform.n_subcarriers + waveform.prefix_length) + waveform.prefix_length
        seconds = samples / Fraction(waveform.sample_rate)
        if not waveform._extended:
            seconds += _LONGER_PREFIX * (1 + 2 * symbol // per_subframe)
        cycles.append(float(Fraction(carrier) * seconds % 1))
    return cis(-np.resize(cycles, (waveform.n_symbols, 1)))
