"""Small links with every kind of array, in units where a sample lasts 1 s and a wavelength is 1 m."""

import numpy as np

from waveforms import OFDM, AntennaArray, LinearArray, Link, PlanarArray, Target
from waveforms._core import model_of

WAVEFORM = OFDM(n_subcarriers=8, sample_rate=1.0, prefix_length=3)
WIDE = {"carrier": 3.0, "wave_speed": 3.0}
SOLID = AntennaArray([(0, 0, 0), (0.4, 0.1, 0), (-0.1, 0.5, 0.2), (0.1, -0.2, 0.6)])


class Coupled(LinearArray):
    """A user's array, with coupling between neighbours and an element pattern."""

    def __init__(self, n_elements, coupling=0.3j):
        super().__init__(n_elements)
        self.matrix = np.eye(n_elements) + coupling * (np.eye(n_elements, k=1) + np.eye(n_elements, k=-1))

    def steering(self, angle):
        return super().steering(angle) @ self.matrix * (1 + np.cos(angle))[..., None] / 2


BISTATIC = {"rx_array": PlanarArray(2, 2), "tx_array": PlanarArray(2, 2), "bistatic": True}
MIXED = [[1, 2j], [0, -1], [3, 1]]
LINKS = {
    "panel": Link(WAVEFORM, rx_array=PlanarArray(2, 3)),
    "solid": Link(WAVEFORM, rx_array=SOLID, tx_array=LinearArray(2)),
    "near field": Link(WAVEFORM, rx_array=PlanarArray(3, 3), near_field=True, carrier=1e4, wave_speed=1e4),
    "bistatic": Link(WAVEFORM, **BISTATIC),
    "own": Link(WAVEFORM, rx_array=Coupled(3), tx_array=Coupled(2)),
    "squinting own": Link(WAVEFORM, rx_array=Coupled(3), **WIDE),
    "squinting near field": Link(WAVEFORM, rx_array=LinearArray(5), near_field=True, **WIDE),
    "squinting transmitter": Link(WAVEFORM, tx_array=LinearArray(3), precoder=MIXED, **WIDE),
    "squinting bistatic": Link(WAVEFORM, **BISTATIC, **WIDE),
    "everything": Link(
        WAVEFORM, rx_array=SOLID, tx_array=LinearArray(3), precoder=MIXED, near_field=True, **WIDE
    ),
}
_PLACES = {
    "delay": (1.31, 2.4),
    "doppler": (0.03, -0.05),
    "angle": (0.6, -0.4),
    "elevation": (0.5, -0.2),
    "distance": (6.0, 4.0),
    "departure": (-0.7, 0.3),
    "departure_elevation": (0.4, -0.6),
}


def target_for(link, index=0):
    """The first or the second of two targets, with every coordinate that `link` measures."""
    return Target(gain=(1, 0.7j)[index], **{name: _PLACES[name][index] for name in model_of(link).names})
