"""Continuous chirps whose frequency wraps: the channel of the AFDM literature."""

from typing import Self

import attrs
import numpy as np

from waveforms import _checks as checks
from waveforms._arrays import Array
from waveforms._channels import staircase
from waveforms._channels.chirp_average import chirp_average
from waveforms._channels.chirp_echoes import ChirpEchoes, Chirps
from waveforms._channels.echoes import Echoes
from waveforms._channels.fast import FastChannel
from waveforms._modulation.daft import chirp_prefix
from waveforms._modulation.probes import TOLERANCE, daft_rates, probe, relative_error
from waveforms._modulation.waveform import Waveform

MAX_SUBCARRIERS = 8192
MAX_JUMPS = 2**24


@attrs.frozen
class ChirpChannel(FastChannel):
    """H[m, m'] = Σ_n conj(φ_m(n))·exp(j2π·v·n/N)·φ_m'(u)·exp(j2π·d·Q) per symbol, u = n − d.

    Q = floor(2·c1·w + i/N) counts how often a chirp has wrapped. It carries the DAFT family
    (AFDM, OFDM, OCDM of even N), for delays 0 ≤ d ≤ P. The echo jumps where Q does; there, value
    and derivatives are those reached from smaller delays (for c1 > 0).

    Parameters
    ----------
    wrap : "transmit" takes i = m', so each chirp wraps when its own frequency reaches the band's
        edge. "receive" takes i = m, as Lyu and Shi write it. "none" takes Q = 0.
    prefix : "in-band" takes w = u, the signal's own continuation. "out-of-band" takes
        w = u mod N, as Lyu and Shi write it; the prefix then lies C bandwidths below the band.
    """

    wrap: str = attrs.field(
        default="transmit",
        validator=checks.field(checks.choice, ("transmit", "receive", "none")),
    )
    prefix: str = attrs.field(
        default="in-band", validator=checks.field(checks.choice, ("in-band", "out-of-band"))
    )

    _positive_band = True

    @classmethod
    def lyu_shi(cls) -> Self:
        """The channel of Lyu and Shi, "A Cancellation Mechanism in AFDM Radar Sensing"."""
        return cls(wrap="receive", prefix="out-of-band")

    @property
    def label(self) -> str:
        if (self.wrap, self.prefix) == ("receive", "out-of-band"):
            return "Lyu-Shi chirp"
        return "chirp (no wrap)" if self.wrap == "none" else f"chirp ({self.wrap} wrap, {self.prefix} prefix)"

    def validate(self, waveform: Waveform) -> None:
        remedy = "its cost grows as N², so use BandLimitedChannel"
        checks.size_limit("ChirpChannel's n_subcarriers", waveform.n_subcarriers, MAX_SUBCARRIERS, remedy)
        if (rates := daft_rates(waveform)) is None:
            raise ValueError(
                f"waveform={waveform.label} is not of the DAFT family (AFDM, OFDM, OCDM of even N), which "
                "ChirpChannel needs; use BandLimitedChannel or CyclicChannel."
            )
        block = probe(waveform.n_symbols, waveform.n_subcarriers)
        chirped = (
            waveform.prefix_length <= block.shape[1]
            and relative_error(
                np.asarray(waveform.prefix(block)), chirp_prefix(block, rates[0], waveform.prefix_length)
            )
            < TOLERANCE
        )
        if not chirped and self._keeps("response"):
            raise ValueError(
                f"{type(waveform).__name__}.prefix is not the chirps' own continuation, which ChirpChannel "
                "would put in its place; use BandLimitedChannel, or the prefix of AFDM."
            )

    def delay_range(self, waveform: Waveform) -> tuple[float, float]:
        return 0.0, float(waveform.prefix_length)

    def delay_jumps(self, waveform: Waveform, low: float, high: float) -> Array:
        chirps = self._chirps(waveform)
        if not chirps.wrapped:
            return np.empty(0)
        count = abs(chirps.wraps) * (high - low) * (1 if chirps.wraps.is_integer() else chirps.size)
        checks.size_limit("The number of jumps in the window", count, MAX_JUMPS, "narrow it or use a whole C")
        return staircase.jumps(chirps.size, chirps.wraps, chirps.out_of_band, low, high)

    def delay_step(self, waveform: Waveform) -> float:
        # Signal outside the band, C bandwidths away, ripples the likelihood with period 1/C.
        wraps = abs(self._chirps(waveform).wraps)
        return 1 / (3 * max(wraps, 1.0)) if wraps else 0.5

    def _chirps(self, waveform: Waveform) -> Chirps:
        rates = waveform.chirp_rates
        if rates is None:
            self.validate(waveform)
        c1, c2 = rates or (0.0, 0.0)
        return Chirps(waveform.n_subcarriers, c1, c2, self.wrap, self.prefix == "out-of-band")

    def _echoes(self, waveform: Waveform, symbols: Array) -> Echoes:
        return ChirpEchoes(waveform, self._chirps(waveform), symbols)

    def _average(self, waveform: Waveform, coords: Array, variance: Array) -> Array:
        return chirp_average(waveform, self._chirps(waveform), coords, variance)
