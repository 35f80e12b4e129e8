"""Antenna arrays in a narrow band, as factors of the echo. `squint.py` gives each element its own delay."""

import attrs
import numpy as np

from waveforms._arrays import Array
from waveforms._link.coordinates import Coordinate
from waveforms._link.factor import At, Mixing
from waveforms._link.wavefront import Wavefront


@attrs.frozen(eq=False)
class TransmitArray(Mixing):
    """The row a_txᵀ·W, which adds up the streams as they arrive at the target.

    The `precoder` W is shaped (elements, streams).
    """

    coordinates: tuple[Coordinate, ...]
    wavefront: Wavefront
    precoder: Array

    def matrices(self, at: At) -> Array:
        return (self.wavefront.expand(at) @ self.precoder)[:, :, None]

    def on_samples(self, samples: Array, at: At) -> Array:
        # Impairments act on each element, so these samples have passed the precoder already.
        return self.wavefront.expand(at)[:, :1] @ samples


@attrs.frozen(eq=False)
class ReceiveArray(Mixing):
    """The column a_rx, which spreads one echo over the elements."""

    coordinates: tuple[Coordinate, ...]
    wavefront: Wavefront

    def matrix(self, at: At) -> Array:
        return self.wavefront.steering(at)[..., None]

    def matrices(self, at: At) -> Array:
        return self.wavefront.expand(at)[..., None]


@attrs.frozen(eq=False)
class SingleAntenna(Mixing):
    """The end of a link that has no array there. It passes `n_signals` signals on as they are."""

    n_signals: int = 1
    coordinates = ()

    def matrices(self, at: At) -> Array:
        return np.eye(self.n_signals, dtype=complex)[None, None]

    def apply(self, signals: Array, at: At) -> Array:
        return signals

    def expand(self, signals: Array, at: At) -> list[Array]:
        return [signals]


def array_factors(rx: Wavefront | None, tx: Wavefront | None, precoder: Array) -> tuple[Mixing, Mixing]:
    """Return the transmit and the receive factor. None stands for no array."""
    transmit = SingleAntenna() if tx is None else TransmitArray(tx.coordinates, tx, precoder)
    receive = SingleAntenna() if rx is None else ReceiveArray(rx.coordinates, rx)
    return transmit, receive
