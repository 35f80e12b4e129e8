"""An oscillator whose phase wanders.

A linewidth gives a random walk of the phase. A table of the spectrum gives a sum of sinusoids with Gaussian
amplitudes: an FFT's bins at high offsets, and logarithmic steps at the low offsets that the bins cannot
resolve. Each sinusoid has the exact power of its band, so the variance is right for any length of frame.
"""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from scipy import fft
from scipy.special import exprel

from waveforms import _checks as checks
from waveforms._arrays import Array, batches, cis, complex_normal
from waveforms._modulation.impairment import Impairment
from waveforms._modulation.waveform import Waveform

_PADDING = 4  # frame lengths in the FFT, so that the phase is not periodic in a frame
_FIRST_BIN = 8  # below it the spectrum is too steep for the bins, and sinusoids stand for it
_PER_DECADE = 16  # sinusoids below the first bin, so that each stands for a band of about 15% in frequency


def _table(name: str, value: Any) -> tuple[tuple[float, float], ...]:
    """Check a mapping, or pairs, of offsets in hertz and levels in dBc/Hz, and return it as pairs."""
    rows = checks.array(name, sorted(value.items()) if isinstance(value, Mapping) else value)
    holds_pairs = rows.ndim == 2 and rows.shape[1] == 2 and len(rows) > 0
    if not holds_pairs or np.any(np.diff(rows[:, 0], prepend=0) <= 0):
        raise ValueError(
            f"{name}={checks.show(value)} is not a table; pass pairs of an offset in hertz, above 0 and "
            "rising, and a level in dBc/Hz, as in [(1e3, -80), (1e6, -110)]."
        )
    pairs = []
    for offset, level in rows:
        offset = checks.real(f"An offset in {name}", offset, 1e-6)
        level = checks.real(f"A level in {name}", level, -300, 100)
        pairs.append((offset, level))
    return tuple(pairs)


@attrs.frozen
class PhaseNoise(Impairment):
    """An oscillator's phase noise, which multiplies the samples by exp(jθ(t)).

    The phase θ is the same on every element, and is drawn anew for each frame. Pass exactly one of
    `linewidth` and `spectrum`.

    Parameters
    ----------
    linewidth : float, optional
        The full width of the carrier's Lorentzian line, in hertz. The phase is then a random walk, whose
        variance grows by 2π·linewidth/sample_rate per sample.
    spectrum : mapping or sequence of (float, float), optional
        Pairs of an offset in hertz and a level in dBc/Hz. The phase is then Gaussian with that two-sided
        density. The density is straight between the points on logarithmic axes, is flat beyond them, and ends
        at half the sample rate.
    at_receiver : bool, default True
        Whether it is the receiver's oscillator, instead of the transmitter's.
    shared : bool, default False
        Whether one oscillator serves both ends, as in a monostatic radar. A path of delay τ then keeps only
        the phase θ(t − τ) − θ(t).

    Examples
    --------
    A shared oscillator's noise cancels for a target at zero delay:

    >>> import numpy as np
    >>> from waveforms import OFDM, Link, PhaseNoise, Target
    >>> oscillator = PhaseNoise(spectrum={1e3: -60, 1e5: -90}, shared=True)
    >>> link = Link(OFDM(n_subcarriers=8, sample_rate=1e6), impairments=[oscillator])
    >>> received = link.receive(np.ones(8), Target(delay=0), snr_db=200, rng=np.random.default_rng(0))
    >>> np.allclose(received, 1)
    True
    """

    linewidth: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(checks.field(checks.real, 0))
    )
    spectrum: Any = attrs.field(
        default=None, kw_only=True, validator=attrs.validators.optional(checks.field(_table))
    )
    at_receiver: bool = attrs.field(default=True, kw_only=True, validator=checks.field(checks.flag))
    shared: bool = attrs.field(default=False, kw_only=True, validator=checks.field(checks.flag))

    def __attrs_post_init__(self) -> None:
        if (self.linewidth is None) == (self.spectrum is None):
            raise ValueError(
                f"linewidth={self.linewidth} and spectrum={checks.show(self.spectrum)}; pass exactly one of "
                "them."
            )

    def _validate(self, waveform: Waveform) -> None:
        checks.real("linewidth", self.linewidth or 0, 0, waveform.sample_rate)

    def apply(self, samples: Array, waveform: Waveform, rng: np.random.Generator) -> Array:
        frames, _, length = samples.shape
        rate = waveform.sample_rate
        if self.linewidth is None:
            phase = self._coloured(rng, frames, length, rate)
        else:
            step_deviation = np.sqrt(2 * np.pi * self.linewidth / rate)
            phase = rng.normal(0, step_deviation, (frames, length)).cumsum(axis=1)
        return samples * np.exp(1j * phase)[:, None]

    def _stages(self) -> tuple[Impairment, ...]:
        if self.shared:
            return _Conversion(self, at_receiver=False), _Conversion(self, at_receiver=True)
        return (self,)

    def _coloured(self, rng: np.random.Generator, frames: int, length: int, rate: float) -> Array:
        """Draw the phase, (frames, length), as a sum of sinusoids with Gaussian amplitudes.

        Each sinusoid has the whole power of one band of the table. The bands are the bins of an FFT, and
        logarithmic steps below them.
        """
        size = fft.next_fast_len(max(_PADDING * length, 8 * _FIRST_BIN))
        bin_edges = (np.arange(_FIRST_BIN, size // 2 + 2) - 0.5).clip(max=size / 2) * rate / size
        amplitudes = _amplitudes(rng, frames, _band_integrals(self.spectrum, bin_edges))
        phase = fft.ifft(np.pad(amplitudes, [(0, 0), (_FIRST_BIN, 0)]), size, norm="forward")[:, :length]

        lowest = min(self.spectrum[0][0], bin_edges[0]) / 100
        edges = np.geomspace(lowest, bin_edges[0], int(_PER_DECADE * np.log10(bin_edges[0] / lowest)))
        edges[0] *= 1e-12  # the first band reaches down to the carrier
        powers = _band_integrals(self.spectrum, edges)
        rms_offsets = np.sqrt(_band_integrals(self.spectrum, edges, moment=2) / powers)
        amplitudes = _amplitudes(rng, frames, powers)
        for batch in batches(length, len(edges), 2**20):
            times = np.arange(batch.start, batch.stop) / rate
            phase[:, batch] += amplitudes @ cis(np.outer(rms_offsets, times))
        return phase.real


def _amplitudes(rng: np.random.Generator, frames: int, powers: Array) -> Array:
    """Draw complex amplitudes whose real sinusoids have these `powers` at both signs of frequency."""
    return 2 * np.sqrt(powers) * complex_normal(rng, (frames, len(powers)))


def _band_integrals(table: Any, edges: Array, moment: int = 0) -> Array:
    """Integrate f^`moment` times the density of `table` over each band between the rising `edges`, in hertz.

    Between two points of the table the density is a power of f, so the integral is exact, and holds any
    spur however narrow.
    """
    offsets, levels_db = np.array(table).T
    knots = np.union1d(edges, offsets[(offsets > edges[0]) & (offsets < edges[-1])])
    log_knots = np.log(knots)
    log_density = np.interp(log_knots, np.log(offsets), levels_db) * np.log(10) / 10
    # Over log f the integrand is the exponential of a straight line.
    log_integrand = log_density + (moment + 1) * log_knots
    highest = np.maximum(log_integrand[:-1], log_integrand[1:])
    pieces = np.diff(log_knots) * np.exp(highest) * exprel(-np.abs(np.diff(log_integrand)))
    return np.add.reduceat(pieces, np.searchsorted(knots, edges[:-1]))


@attrs.frozen
class _Conversion(Impairment):
    """One end of a shared `oscillator`. The transmitter adds its phase, and the receiver subtracts it."""

    oscillator: Impairment
    at_receiver: bool = attrs.field()

    def apply(self, samples: Array, waveform: Waveform, rng: np.random.Generator) -> Array:
        if self.at_receiver:
            return self.oscillator.apply(samples.conj(), waveform, rng).conj()
        return self.oscillator.apply(samples, waveform, rng)
