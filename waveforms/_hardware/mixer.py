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
    gain_db : float, default 0
        The gain g of the Q branch over that of the I branch, in dB.
    phase : float, default 0
        The phase error φ, in radians.
    at_receiver : bool, default False
        Whether it is the receiver's mixer, after the noise, instead of the transmitter's.

    Examples
    --------
    With 1 dB and 5° of imbalance, the image of a subcarrier is 22.8 dB below it:

    >>> import numpy as np
    >>> from waveforms import OFDM, IQImbalance, Link, Target
    >>> link = Link(OFDM(n_subcarriers=8, sample_rate=1e6), impairments=[IQImbalance(1, np.radians(5))])
    >>> received = link.receive(np.eye(8)[1], Target(delay=0), snr_db=200, rng=np.random.default_rng(0))
    >>> print(f"{20 * np.log10(abs(received[1] / received[-1])):.1f} dB")
    22.8 dB
    """

    gain_db: float = attrs.field(default=0.0, validator=checks.field(checks.real, -40, 40))
    phase: float = attrs.field(default=0.0, validator=checks.field(checks.real, -np.pi / 2, np.pi / 2))
    at_receiver: bool = attrs.field(default=False, kw_only=True, validator=checks.field(checks.flag))

    random = False

    def apply(self, samples: Array, waveform: Waveform, rng: np.random.Generator) -> Array:
        q_gain = 10 ** (self.gain_db / 20) * np.exp(1j * self.phase)
        if not self.at_receiver:
            return samples.real + 1j * q_gain * samples.imag
        return (1 + q_gain) / 2 * samples + (1 - q_gain.conjugate()) / 2 * samples.conj()


@attrs.frozen
class FrequencyOffset(Impairment):
    """An error in the receiver's carrier frequency, which adds to the Doppler of every target.

    It multiplies the received samples by exp(j2π·offset·t), with the same time t as for Doppler.

    Parameters
    ----------
    offset : float
        The shift of the received signal, in hertz. Its size must not exceed the sample rate.

    Examples
    --------
    An offset of one subcarrier spacing moves each symbol to the next subcarrier:

    >>> import numpy as np
    >>> from waveforms import OFDM, FrequencyOffset, Link, Target
    >>> link = Link(OFDM(n_subcarriers=4, sample_rate=1e6), impairments=[FrequencyOffset(250e3)])
    >>> received = link.receive(np.eye(4)[0], Target(delay=0), snr_db=200, rng=np.random.default_rng(0))
    >>> np.abs(received).round(3).tolist()
    [0.0, 1.0, 0.0, 0.0]
    """

    offset: float = attrs.field(validator=checks.field(checks.real))

    at_receiver = True
    random = False

    def _validate(self, waveform: Waveform) -> None:
        checks.real("offset", self.offset, -waveform.sample_rate, waveform.sample_rate)

    def apply(self, samples: Array, waveform: Waveform, rng: np.random.Generator) -> Array:
        times = np.arange(samples.shape[-1]) - waveform._dropped
        return samples * cis(self.offset / waveform.sample_rate * times)
