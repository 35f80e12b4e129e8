"""An oscillator whose phase wanders."""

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
_PER_DECADE = 16


def _table(name: str, value: Any) -> tuple[tuple[float, float], ...]:
    rows = checks.array(name, sorted(value.items()) if isinstance(value, Mapping) else value)
    if rows.ndim != 2 or rows.shape[1] != 2 or not len(rows) or np.any(np.diff(rows[:, 0], prepend=0) <= 0):
        raise ValueError(
            f"{name}={checks.show(value)} is not a table; pass pairs of an offset in hertz, above 0 and "
            "rising, and a level in dBc/Hz, as in [(1e3, -80), (1e6, -110)]."
        )
    return tuple(
        (checks.real(f"An offset in {name}", at, 1e-6), checks.real(f"A level in {name}", level, -300, 100))
        for at, level in rows
    )


@attrs.frozen
class PhaseNoise(Impairment):
    """exp(jθ(t)), the same on every element and drawn anew for each frame. Give `linewidth` or `spectrum`.

    Parameters
    ----------
    linewidth : the full width, in hertz, of the carrier's Lorentzian line. θ is then a random walk, of
        variance 2π·linewidth/sample_rate a sample.
    spectrum : pairs of an offset in hertz and dBc/Hz. θ is then Gaussian with that two-sided density:
        straight between the points on logarithmic axes, flat beyond them, and cut at half the sample rate.
    at_receiver : False makes it the transmitter's oscillator.
    shared : one oscillator serves both ends, as in a monostatic radar. A path of delay τ keeps θ(t − τ) −
        θ(t).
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
        (frames, _, length), rate = samples.shape, waveform.sample_rate
        if self.linewidth is None:
            phase = self._coloured(rng, frames, length, rate)
        else:
            phase = rng.normal(0, np.sqrt(2 * np.pi * self.linewidth / rate), (frames, length)).cumsum(axis=1)
        return samples * np.exp(1j * phase)[:, None]

    def _stages(self) -> tuple[Impairment, ...]:
        return (_Conversion(self, False), _Conversion(self, True)) if self.shared else (self,)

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
        for part in batches(length, len(edges), 2**20):
            times = np.arange(part.start, part.stop) / rate
            phase[:, part] += amplitudes @ cis(np.outer(rms_offsets, times))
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
    """Up by the `oscillator`'s phase at the transmitter, or down by it at the receiver."""

    oscillator: Impairment
    at_receiver: bool = attrs.field()

    def apply(self, samples: Array, waveform: Waveform, rng: np.random.Generator) -> Array:
        if self.at_receiver:
            return self.oscillator.apply(samples.conj(), waveform, rng).conj()
        return self.oscillator.apply(samples, waveform, rng)
