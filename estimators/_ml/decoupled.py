"""The Gaussian likelihood of one target in a channel that is unitary but for a few directions.

A band-limited delay distorts only what lies at the edges of the frame and of the band. So GᴴG is a multiple
of the identity plus a matrix of low rank, whose range grows only slowly with the window. The data are white,
so any unitary mixture of the probes has the same likelihood. In a mixture whose first probes span that range,
the echoes of all the others are orthogonal, and only a small matrix is left to factorise.
"""

from functools import lru_cache
from math import ceil
from typing import NamedTuple, Self

import numpy as np

from estimators._ml.dense import Dense
from estimators._ml.frames import Data, Received
from waveforms._core import Array, Factored, LinkModel, gram, tracked

# Echoes count as orthogonal below this correlation. Between the sampled targets it can be about ten times as
# large, which is still 40 dB below the noise at the highest SNR that is left to single precision.
_NO_CORRELATION = 1e-5
# The range is sampled at so many targets, and at one more for each sample of delay in the window. A target
# shows about ten directions, and a sample adds about two.
_MIN_POINTS = 8
_FRAMES_PER_POINT = 2  # fewer frames do not repay the sampling
_MIN_PROBES = 48  # a smaller matrix takes only a small part of an evaluation's time
_MAX_COUPLED_SHARE = 0.7  # of the probes; with more, little is saved


class MixedProbes(NamedTuple):
    """Unitary `weights` (J, J) on the probes. The echoes of only the first `n_coupled` rows overlap."""

    weights: Array
    n_coupled: int


class Decoupled(Dense):
    """The likelihood of `dense` for one target, evaluated with a `mixture` of its probes."""

    def __init__(self, dense: Dense, mixture: MixedProbes) -> None:
        super().__init__(dense.model, dense.layout, dense.box, 1)
        self.dense = dense
        self.mixture = mixture

    @classmethod
    def instead_of(cls, dense: Dense, n_frames: int) -> Self | None:
        """Return this likelihood if the channel allows it and it is quicker for so many frames, or None."""
        first_delay, last_delay = dense.box[:, 0]
        n_points = _MIN_POINTS + ceil(last_delay - first_delay)
        if (
            dense.n_blocks > 1
            or dense.data_positions.size < _MIN_PROBES
            or n_frames < _FRAMES_PER_POINT * n_points
            or len(dense.model.delay_jumps(first_delay - 1e-6, last_delay + 1e-6))
        ):
            return None
        mixture = _find_mixture(dense.model, dense.layout.data_power.tobytes(), dense.box.tobytes(), n_points)
        return None if mixture is None else cls(dense, mixture)

    def _data_probes(self) -> Array:
        return self.mixture.weights @ super()._data_probes()

    def _covariance(self, columns: Array, noise: Array) -> Factored:
        """Ignore the slight correlations, unless the SNR is so high that it needs double precision."""
        return Factored(columns, noise, self.mixture.n_coupled if columns.dtype == np.complex64 else None)

    def data(self, received: Received, coords: Array, gains: Array) -> Data:
        """Estimate the data with the probes unmixed, since each symbol needs its own share."""
        return self.dense.data(received, coords, gains)


@lru_cache(maxsize=2)  # a study asks again for each batch and each SNR
def _find_mixture(model: LinkModel, data_power: bytes, box: bytes, n_points: int) -> MixedProbes | None:
    """Return the mixture for `n_points` targets across the window, or None if most probes stay coupled.

    `data_power` and `box` are the bytes of arrays of floats, so that the cache can use them as a key.
    """
    amplitudes = np.sqrt(np.frombuffer(data_power))
    probes = model.echoes(np.diag(amplitudes)[amplitudes > 0].astype(complex))
    identity = np.eye(int(np.count_nonzero(amplitudes)))
    max_coupled = _MAX_COUPLED_SHARE * len(identity)

    # The targets cover the delays evenly, at random fractions of a sample, and include both ends.
    low, high = np.frombuffer(box).reshape(2, -1)
    shares = np.random.default_rng(0).random((n_points, len(low)))
    shares[:, 0] = (shares[:, 0] + np.arange(n_points)) / n_points
    shares[[0, -1], 0] = 0, 1
    coords = low + shares * (high - low)

    # One target shows which multiple of the identity GᴴG is near to, if any.
    eigenvalues = np.linalg.eigvalsh(gram(probes.echo(*coords[1, :, None])))
    level = np.median(eigenvalues)
    if np.count_nonzero(np.abs(eigenvalues - level) >= _NO_CORRELATION * level) > max_coupled:
        return None

    # The range of a sum of squares holds the range of each term.
    squares = np.zeros(identity.shape, complex)
    for coord in tracked(list(coords), "probes"):
        excess = gram(probes.echo(*coord[:, None])) / level - identity
        squares += excess @ excess
    strengths, directions = np.linalg.eigh(squares)
    n_coupled = max(int(np.count_nonzero(strengths > _NO_CORRELATION**2)), 1)  # BLAS takes no empty matrix
    return MixedProbes(directions.T[::-1], n_coupled) if n_coupled <= max_coupled else None
