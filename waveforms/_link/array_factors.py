"""Antenna arrays in the far field, as factors of the echo. Element positions are in wavelengths."""

import attrs
import numpy as np

from waveforms._arrays import Array, cis
from waveforms._link.coordinates import Angle, Coordinate
from waveforms._link.factor import At, Mixing


@attrs.frozen(eq=False)
class TransmitArray(Mixing):
    """The row a_tx(θ)ᵀ·W, which adds up the streams as they arrive at the target.

    `positions` are shaped (elements,), and the `precoder` W is (elements, streams).
    """

    coordinates: tuple[Coordinate, ...]
    positions: Array
    precoder: Array

    def matrices(self, at: At) -> Array:
        return (_steering(self.positions, at["angle"]) @ self.precoder)[:, :, None]

    def on_samples(self, samples: Array, at: At) -> Array:
        # Impairments act on each element, so these samples have passed the precoder already.
        return _steering(self.positions, at["angle"])[:, :1] @ samples


@attrs.frozen(eq=False)
class ReceiveArray(Mixing):
    """The column a_rx(θ), which spreads one echo over the elements at `positions` (elements,)."""

    coordinates: tuple[Coordinate, ...]
    positions: Array

    def matrices(self, at: At) -> Array:
        return _steering(self.positions, at["angle"])[..., None]


class SingleAntenna(Mixing):
    """The end of a link that has no array there."""

    coordinates = ()

    def matrices(self, at: At) -> Array:
        return np.ones((1, 1, 1, 1), complex)

    def apply(self, signals: Array, at: At) -> Array:
        return signals


def _steering(positions: Array, sine: Array) -> Array:
    """Return the steering vector and its derivative in sin θ, shaped (len(sine), 2, elements)."""
    vector = cis(sine[:, None] * positions)
    return np.stack([vector, 2j * np.pi * positions * vector], axis=1)


def array_factors(rx: Array | None, tx: Array | None, precoder: Array) -> tuple[Mixing, Mixing]:
    """Return the transmit and the receive factor, which share one angle.

    `rx` and `tx` are the elements' positions, or None for no array. The `precoder` is (elements, streams).
    """
    if rx is None and tx is None:
        return SingleAntenna(), SingleAntenna()
    origin = np.zeros(1)
    cell = _angle_cell(origin if rx is None else rx, origin if tx is None else tx, precoder)
    angle = Angle(
        name="angle",
        title="angle",
        unit="rad",
        units="radians",
        scale=1.0,
        cell=cell,
        step=cell / 2,
        limits=(-1.0, 1.0),
    )
    transmit = SingleAntenna() if tx is None else TransmitArray((angle,), tx, precoder)
    receive = SingleAntenna() if rx is None else ReceiveArray((angle,), rx)
    return transmit, receive


def _angle_cell(rx: Array, tx: Array, precoder: Array) -> float:
    """Return 1/(aperture + smallest spacing) of the virtual array in sin θ, or 2 if it is one element.

    A single beam only scales the target's gain, which is unknown, so its elements add no resolution.
    """
    sending = tx[precoder.any(axis=1)] if np.linalg.matrix_rank(precoder) > 1 else tx[:1]
    virtual = np.unique(np.round(rx[:, None] + sending, 9))
    if len(virtual) == 1:
        return 2.0
    return float(min(2, 1 / (np.ptp(virtual) + np.diff(virtual).min())))
