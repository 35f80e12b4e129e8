"""The linear maps of which an echo is made.

    streams ─► precoder and transmit array ─► delay and Doppler ─► receive array ─► elements

Each factor knows only its own action and its own derivatives. `Chain` combines them.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from waveforms._arrays import Array
from waveforms._link.coordinates import Coordinate

At = Mapping[str, Array]
"""The value of each coordinate by name, in working units: (frames,), or (1,) if all frames share it."""


class Factor(ABC):
    """A linear map on signals shaped (frames, elements, samples), which depends on a target's coordinates.

    A factor that comes after the channel acts in the channel's working basis, and accepts further leading
    axes. It must scale the energy of every signal alike, as a phase ramp or a steering vector does, because
    a search takes an echo's energy from the channel.

    Attributes
    ----------
    coordinates : tuple of Coordinate
        Those that the factor reads. Two factors may share one.
    """

    coordinates: tuple[Coordinate, ...]

    @abstractmethod
    def apply(self, signals: Array, at: At) -> Array:
        """Return F·x for the `signals` x."""

    @abstractmethod
    def expand(self, signals: Array, at: At) -> list[Array]:
        """Return F·x, followed by ∂F/∂c·x for each coordinate c of this factor."""

    @abstractmethod
    def adjoint(self, signals: Array, at: At, weights: Array) -> Array:
        """Return Gᴴ·y for the `signals` y, where G = w₀·F + Σ w_c·∂F/∂c.

        The `weights` w are shaped (frames or 1, 1 + coordinates), or (frames or 1, 1) for F alone.
        """

    @abstractmethod
    def on_samples(self, samples: Array, at: At) -> Array:
        """Apply the factor to time samples with their prefixes, as a link with impairments needs."""


class Mixing(Factor):
    """A factor that combines the elements in the same way at every sample, so it commutes with a delay."""

    @abstractmethod
    def matrices(self, at: At) -> Array:
        """Return F and its derivatives, shaped (frames or 1, 1 + coordinates, outputs, inputs)."""

    def matrix(self, at: At) -> Array:
        """Return F alone, shaped (frames or 1, outputs, inputs)."""
        return self.matrices(at)[:, 0]

    def apply(self, signals: Array, at: At) -> Array:
        return _product(self.matrix(at), signals)

    def expand(self, signals: Array, at: At) -> list[Array]:
        return [_product(matrix, signals) for matrix in self.matrices(at).swapaxes(0, 1)]

    def adjoint(self, signals: Array, at: At, weights: Array) -> Array:
        matrices = self.matrices(at)[:, : weights.shape[1]]
        combined = (weights[:, :, None, None] * matrices).sum(axis=1)
        return _product(combined.conj().swapaxes(1, 2), signals)

    def on_samples(self, samples: Array, at: At) -> Array:
        return self.apply(samples, at)


def _product(matrices: Array, signals: Array) -> Array:
    """Return matrices @ signals. With one input that is an outer product, which `*` does faster."""
    return matrices * signals if matrices.shape[-1] == 1 else matrices @ signals


UNWEIGHTED = np.ones((1, 1))
"""The weights that make `Factor.adjoint` the adjoint of `Factor.apply`."""
