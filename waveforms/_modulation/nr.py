"""The OFDM of 5G New Radio (3GPP TS 38.211)."""

from fractions import Fraction

import attrs
import numpy as np

from waveforms import _checks as checks
from waveforms._arrays import Array, cis
from waveforms._modulation.ofdm import OFDM
from waveforms._subclasses import once

_OCCUPANCY = 0.85  # with the default FFT size, the resource blocks fill at most this share of it
_EXTENDED_NUMEROLOGY = 2  # the only one with an extended prefix
_LONGER_PREFIX = Fraction(16, 30_720_000)  # seconds, once in each half millisecond


def _fft_size(waveform: "NewRadio") -> int:
    """Return the default FFT size: the least power of two that leaves a guard band, and at least 128."""
    used = 12 * checks.integer("resource_blocks", waveform.resource_blocks, 1, 275)
    return max(128, 1 << int(used / _OCCUPANCY).bit_length())


def _sample_rate(waveform: "NewRadio") -> float:
    spacing = 15e3 * 2 ** checks.integer("numerology", waveform.numerology, 0, 6)
    return spacing * checks.integer("n_subcarriers", waveform.n_subcarriers, 128)


def _prefix_length(waveform: "NewRadio") -> int:
    """Return the length of the normal prefix, which is 144 samples for an FFT of 2048."""
    return checks.integer("n_subcarriers", waveform.n_subcarriers, 128) * 144 // 2048


@attrs.frozen(kw_only=True)
class NewRadio(OFDM):
    """The OFDM of 5G New Radio (NR), as in 3GPP TS 38.211.

    The resource blocks are centred on DC, and the rest of the FFT is guard band. `used_columns` run from the
    lowest frequency up.

    All symbols have the same prefix length, whereas the standard lengthens the first normal prefix of each
    half millisecond by 0.52 µs. A signal within one half millisecond is exact. For one that spans a long
    prefix the Doppler bound is too high: by 0.1% over 10 ms, but for two symbols by 0.6% at 15 kHz and 38% at
    960 kHz. The delay bound does not change.

    Parameters
    ----------
    numerology : int
        The index µ, from 0 to 6. The subcarriers are 15·2^µ kHz apart.
    resource_blocks : int
        The number of resource blocks of 12 subcarriers, from 1 to 275.
    n_subcarriers : int, optional
        The size of the FFT, a multiple of 128. By default it is the least power of two that the resource
        blocks fill to 85% or less.
    sample_rate : float, optional
        The sample rate, in hertz. It follows from the spacing and the size of the FFT, so leave it out.
    prefix_length : int, optional
        The length of the prefix, in samples. By default it is the normal prefix, 144 samples for an FFT of
        2048. At 60 kHz, a quarter of the FFT size selects the extended prefix.
    n_symbols : int, default 14
        The number of symbols in a frame. A slot has 14 with the normal prefix, and 12 with the extended one.
    carrier : float, optional
        The carrier frequency, in hertz. With it, each symbol has the phase that upconversion gives it
        (TS 38.211, 5.4), for a frame that starts with a subframe. It changes no bound, but a real capture
        needs it.

    Examples
    --------
    >>> from waveforms import NewRadio
    >>> radio = NewRadio(numerology=1, resource_blocks=273)
    >>> radio.n_subcarriers, radio.prefix_length, radio.sample_rate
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
        """Whether the prefix is the extended one."""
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
            long_prefixes = 1 + 2 * symbol // per_subframe
            seconds += _LONGER_PREFIX * long_prefixes
        cycles.append(float(Fraction(carrier) * seconds % 1))
    return cis(-np.resize(cycles, (waveform.n_symbols, 1)))
