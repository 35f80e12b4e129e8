"""Faults of a mixer and of its oscillator's frequency."""

import attrs
import numpy as np

from waveforms import _checks as checks
from waveforms._arrays import Array, cis
from waveforms._modulation.impairment import Impairment
from waveforms._modulation.waveform import Waveform


@attrs.frozen
class IQImbalance(Impairment):
    """A mixer whose Q branch has the gain g and the phase error φ, which adds the signal's image.

    A transmitter sends I + j·g·exp(jφ)·Q. A receiver gives μ·s + ν·conj(s), with μ = (1 + g·exp(jφ))/2 and
    ν = (1 − g·exp(−jφ))/2.

    Parameters
    ----------
    gain_db : g, the gain of the Q branch over that of the I branch.
    phase : φ, in radians.
    at_receiver : True puts it after the noise.
    """

    gain_db: float = attrs.field(default=0.0, validator=checks.field(checks.real, -40, 40))
    phase: float = attrs.field(default=0.0, validator=checks.field(checks.real, -np.pi / 2, np.pi / 2))
    at_receiver: bool = attrs.field(default=False, kw_only=True, validator=checks.field(checks.flag))

    random = False

    def apply(self, samples: Array, waveform: Waveform, rng: np.random.Generator) -> Array:
        skew = 10 ** (self.gain_db / 20) * np.exp(1j * self.phase)
        if not self.at_receiver:
            return samples.real + 1j * skew * samples.imag
        return (1 + skew) / 2 * samples + (1 - skew.conjugate()) / 2 * samples.conj()


@attrs.frozen
class FrequencyOffset(Impairment):
    """exp(j2π·offset·t) at the receiver, with t as for Doppler. It adds `offset` hertz to every Doppler."""

    offset: float = attrs.field(validator=checks.field(checks.real))

    at_receiver, random = True, False

    def _validate(self, waveform: Waveform) -> None:
        checks.real("offset", self.offset, -waveform.sample_rate, waveform.sample_rate)

    def apply(self, samples: Array, waveform: Waveform, rng: np.random.Generator) -> Array:
        times = np.arange(samples.shape[-1]) - waveform._dropped
        return samples * cis(self.offset / waveform.sample_rate * times)
