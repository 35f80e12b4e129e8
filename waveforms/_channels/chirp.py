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

MAX_SUBCARRIERS = 8192  # the cost of an echo grows as N²
MAX_JUMPS = 2**24  # a list of this many delays takes 128 MiB


@attrs.frozen
class ChirpChannel(FastChannel):
    """The channel of the AFDM literature, which delays continuous chirps whose frequency wraps.

    With u = n − d, the matrix of each symbol is

        H[m, m'] = Σ_n conj(φ_m(n))·exp(j2π·v·n/N)·φ_m'(u)·exp(j2π·d·Q),

    where φ_m is chirp m, and Q = floor(2·c1·w + i/N) counts how often a chirp has wrapped (Bemani et al.,
    2023; Lyu and Shi). The channel carries the DAFT family (AFDM, OFDM, and OCDM of even N), for delays d
    from 0 to the prefix length. The echo jumps where Q does. At a jump, its value and derivatives are the
    limits from smaller delays (for c1 > 0).

    Parameters
    ----------
    wrap : {"transmit", "receive", "none"}, default "transmit"
        Which chirp's wraps count. "transmit" takes i = m', so each chirp wraps when its own frequency reaches
        the band's edge. "receive" takes i = m, as Lyu and Shi write it. "none" takes Q = 0.
    prefix : {"in-band", "out-of-band"}, default "in-band"
        How the chirps continue into the prefix. "in-band" takes w = u, the signal's own continuation.
        "out-of-band" takes w = u mod N, as Lyu and Shi write it. The prefix then lies C = 2·N·c1 bandwidths
        below the band.

    Examples
    --------
    With C = 4 wraps per symbol, the echo jumps four times per sample of delay:

    >>> from waveforms import AFDM, ChirpChannel
    >>> waveform = AFDM.from_wraps(4, n_subcarriers=16, prefix_length=2, sample_rate=1e6)
    >>> ChirpChannel().delay_jumps(waveform, 0.1, 1.0).tolist()
    [0.25, 0.5, 0.75, 1.0]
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
        """Return the channel of Lyu and Shi, "A Cancellation Mechanism in AFDM Radar Sensing".

        Returns
        -------
        ChirpChannel
            The channel with ``wrap="receive"`` and ``prefix="out-of-band"``.
        """
        return cls(wrap="receive", prefix="out-of-band")

    @property
    def label(self) -> str:
        if (self.wrap, self.prefix) == ("receive", "out-of-band"):
            return "Lyu-Shi chirp"
        if self.wrap == "none":
            return "chirp (no wrap)"
        return f"chirp ({self.wrap} wrap, {self.prefix} prefix)"

    def validate(self, waveform: Waveform) -> None:
        remedy = "its cost grows as N², so use BandLimitedChannel"
        checks.size_limit("ChirpChannel's n_subcarriers", waveform.n_subcarriers, MAX_SUBCARRIERS, remedy)
        rates = daft_rates(waveform)
        if rates is None:
            raise ValueError(
                f"waveform={waveform.label} is not of the DAFT family (AFDM, OFDM, OCDM of even N), which "
                "ChirpChannel needs; use BandLimitedChannel or CyclicChannel."
            )
        if not _has_chirp_prefix(waveform, rates[0]) and self._keeps("response"):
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
        count = abs(chirps.wraps) * (high - low)
        if not chirps.wraps.is_integer():  # each sample may then jump at its own delays
            count *= chirps.size
        checks.size_limit("The number of jumps in the window", count, MAX_JUMPS, "narrow it or use a whole C")
        return staircase.jumps(chirps.size, chirps.wraps, chirps.out_of_band, low, high)

    def delay_step(self, waveform: Waveform) -> float:
        # Signal outside the band, C bandwidths away, ripples the likelihood with period 1/C.
        wraps = abs(self._chirps(waveform).wraps)
        return 1 / (3 * max(wraps, 1.0)) if wraps else 0.5

    def _chirps(self, waveform: Waveform) -> Chirps:
        """Return the waveform's chirps under this channel's options."""
        rates = waveform.chirp_rates
        if rates is None:
            self.validate(waveform)
        c1, c2 = rates or (0.0, 0.0)
        return Chirps(waveform.n_subcarriers, c1, c2, self.wrap, self.prefix == "out-of-band")

    def _echoes(self, waveform: Waveform, symbols: Array) -> Echoes:
        return ChirpEchoes(waveform, self._chirps(waveform), symbols)

    def _average(self, waveform: Waveform, coords: Array, variance: Array) -> Array | None:
        if coords.shape[1] > 2:
            return None
        return chirp_average(waveform, self._chirps(waveform), coords, variance)


def _has_chirp_prefix(waveform: Waveform, c1: float) -> bool:
    """Return whether the waveform's prefix is the continuation of chirps with the rate `c1`."""
    if waveform.prefix_length > waveform.n_subcarriers:
        return False
    blocks = probe(waveform.n_symbols, waveform.n_subcarriers)
    prefix = np.asarray(waveform.prefix(blocks))
    return relative_error(prefix, chirp_prefix(blocks, c1, waveform.prefix_length)) < TOLERANCE
