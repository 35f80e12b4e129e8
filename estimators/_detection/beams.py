"""How the echo of a link with transmit beams turns with the direction, without forming the frame's echo.

Near a null of the beams the echo turns fast, and elsewhere slowly. With beam squint even a single beam does
so, because its null lies elsewhere at each frequency. In the direction alone, the echo depends on the frame
only through its band and the covariance of its streams. So a few frequencies stand for the whole frame.
"""

from typing import Self

import attrs
import numpy as np
from numpy.polynomial.legendre import leggauss

from waveforms import Link
from waveforms._core import Array, LinkModel, cis, energy, model_of, power

_TINY = 1e-300  # it keeps a perfect null from dividing by zero
_LEAST_FREQUENCIES = 3  # the echo at a null varies with frequency, and where two nulls cross with its square


@attrs.frozen(eq=False)
class BeamEchoes:
    """A short stand-in for the echoes of one frame, at any delay and Doppler.

    Attributes
    ----------
    model : LinkModel
        The link.
    beams : ndarray, shape (transmit elements, streams)
        A square root of the covariance of what the elements send.
    offsets, amplitudes : ndarray, shape (frequencies,)
        The frequencies, as fractions of the carrier from it, and the roots of their shares of the power.
    """

    model: LinkModel
    beams: Array
    offsets: Array
    amplitudes: Array

    @classmethod
    def of(cls, link: Link, frame: Array, bandwidth: float) -> Self | None:
        """Return the stand-in for a `frame` that fills the `bandwidth` in hertz, or None without beams."""
        if link.precoder is None:
            return None
        model = model_of(link)
        streams = frame.reshape(model.streams.count, -1)
        powers, modes = np.linalg.eigh(streams @ streams.conj().T)
        beams = link.precoder.reshape(len(link.precoder), -1) @ (modes * np.sqrt(np.maximum(powers, 0)))
        if link.carrier is None or not model.squints:
            return cls(model, beams, np.zeros(1), np.ones(1))
        nodes, weights = leggauss(_LEAST_FREQUENCIES + int(np.pi * model.squint))
        return cls(model, beams, nodes * bandwidth / 2 / link.carrier, np.sqrt(weights / 2))

    @property
    def size(self) -> int:
        """The number of values in an echo."""
        n_elements = 1 if self.model.at_receiver is None else len(self.model.at_receiver.positions)
        return len(self.offsets) * n_elements * self.beams.shape[1]

    def echo(self, *coords: Array) -> Array:
        """Return the echoes (count, size) at the working `coords`, each with `count` values or with one."""
        at = self.model.chain.at(np.array(np.broadcast_arrays(*coords)))
        sent, received = (
            np.ones((1, 1, 1))
            if end is None
            else end.steering(at)[:, None] * cis(self.offsets[:, None] * end.leads(at)[:, None])
            for end in (self.model.at_transmitter, self.model.at_receiver)
        )
        by_stream = sent @ self.beams * self.amplitudes[:, None]
        return (received[..., None] * by_stream[:, :, None]).reshape(-1, self.size)

    def likelihood(self, probe: Array, *coords: Array) -> Array:
        """Return the energy of one `probe` (1, size) along each `echo` at the `coords`, shaped (1, count)."""
        echoes = self.echo(*coords)
        return power(probe @ echoes.conj().T) / np.maximum(energy(echoes), _TINY)
