"""How a target's path shortens during a frame.

With Doppler v in subcarrier spacings, its rate a in spacings per N samples, and t_c the middle of the
samples that are received, the path has shortened since t = 0 by

    ψ(t) = v·t/N + a·((t − t_c)² − t_c²)/(2N²)

wavelengths. That turns the echo's phase by ψ(t) cycles, and brings it (ψ(t) − ψ(t_c))/κ samples early, κ
being the carrier over the sample rate. So delay and Doppler are those of the frame's middle, which is what a
narrow-band receiver measures, and the gain keeps its phase at t = 0.
"""

from typing import NamedTuple, Self

import numpy as np

from waveforms._arrays import Array
from waveforms._channels.doppler import Timing
from waveforms._modulation.waveform import Waveform


class Motion(NamedTuple):
    """The constants N, t_c and κ of one link, in that order. Without a carrier κ is infinite.

    Both ψ and the advance are linear in (v, a), so each method gives the two coefficients as rows.
    """

    n_subcarriers: int
    middle: float
    relative_carrier: float

    @classmethod
    def of(cls, waveform: Waveform, carrier: float | None) -> Self:
        """Return the constants of `waveform` on a `carrier` in hertz."""
        relative_carrier = np.inf if carrier is None else carrier / waveform.sample_rate
        return cls(waveform.n_subcarriers, (Timing.of(waveform).span - 1) / 2, relative_carrier)

    def cycles(self, times: Array) -> Array:
        """Return ∂ψ/∂v and ∂ψ/∂a at `times` in samples, shaped (2, times)."""
        size = self.n_subcarriers
        return np.stack([times / size, times * (times - 2 * self.middle) / (2 * size**2)])

    def advance(self, times: Array) -> Array:
        """Return the samples by which the echo is early, per unit of v and of a: (2, times)."""
        from_middle = (times - self.middle) / self.n_subcarriers
        return np.stack([from_middle, from_middle**2 / 2]) / self.relative_carrier

    def moved(self, doppler: Array | float) -> Array:
        """Return the samples by which a target of this Doppler moves from the frame's start to its end."""
        return np.multiply(doppler, 2 * self.middle / self.n_subcarriers / self.relative_carrier)
