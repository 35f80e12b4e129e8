"""What a receiver makes of each data symbol's SINR."""

from typing import NamedTuple

import numpy as np

from bounds._rate.alphabet import information
from waveforms import Constellation
from waveforms._core import Array

RECEIVERS = ("optimal", "lmmse")


class Receiver(NamedTuple):
    """One of the `RECEIVERS`, for data from an `alphabet` (None: Gaussian) that may be `real`.

    `distortion` is the share of what arrives as data that hardware has turned into noise.
    """

    kind: str
    alphabet: Constellation | None
    real: bool
    distortion: float = 0.0

    @property
    def dimensions(self) -> float:
        """Complex ones to a symbol. Real data see a real channel, with half of the noise."""
        return 0.5 if self.real else 1.0

    def nats(self, sinr: Array) -> Array:
        """Return what symbols of this `sinr` carry, summed over the last axis."""
        return self.by_symbol(sinr)[0].sum(axis=-1)

    def by_symbol(self, sinr: Array) -> tuple[Array, Array]:
        """Return each symbol's nats and their derivative by its `sinr`, in which distortion is signal."""
        effective = (1 - self.distortion) * sinr / (1 + self.distortion * sinr)
        by_sinr = (1 - self.distortion) / (1 + self.distortion * sinr) ** 2
        if self.alphabet is None:
            return self.dimensions * np.log1p(effective), self.dimensions * by_sinr / (1 + effective)
        nats, slope = information(self.alphabet, self.dimensions * effective)
        return nats, self.dimensions * by_sinr * slope
