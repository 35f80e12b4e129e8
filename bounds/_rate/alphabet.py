"""The mutual information that a constellation carries through Gaussian noise.

The information has no closed form, so the mean over the noise is taken by Gauss-Hermite quadrature. A rate
needs it at the SINR of every symbol, so it is tabulated and interpolated. An alphabet whose real and
imaginary parts are independent, such as square QAM, needs only two one-dimensional integrals.
"""

from functools import cache, lru_cache

import numpy as np
from scipy.special import logsumexp, roots_hermite

from waveforms import Constellation
from waveforms._core import Array, batches, checks, power

MAX_POINTS = 256  # where the real and imaginary parts are not independent
# The spacing and the range of the table of SNRs.
_STEP_DB = 0.5
_LOWEST_DB = -50
_HIGHEST_DB = 150
_CUBIC = np.linalg.inv(np.vander([-1, 0, 1, 2], increasing=True))  # from four values to their polynomial


def information(constellation: Constellation, snr: Array) -> tuple[Array, Array]:
    """Return I(z; √snr·z + n) in nats for each power ratio in `snr`, and its derivative by that ratio.

    The noise n is circular with power 1. The information is integrated at every half decibel that is needed,
    and its logarithm is interpolated by cubics.
    """
    used = constellation.probabilities > 0
    table = _table((constellation.points[used] + 0j).tobytes(), constellation.probabilities[used].tobytes())
    snr = np.maximum(snr, 1e-300)
    decibels = 10 * np.log10(snr)
    steps = (np.clip(decibels, _LOWEST_DB, _HIGHEST_DB) - _LOWEST_DB) / _STEP_DB
    logs = table.at(steps.astype(int)[..., None] + np.arange(4))
    constant, linear, square, cube = np.moveaxis(logs @ _CUBIC.T, -1, 0)
    t = steps % 1
    nats = np.exp(constant + t * (linear + t * (square + t * cube)))
    exponent = (linear + t * (2 * square + 3 * t * cube)) * 10 / np.log(10) / _STEP_DB  # d log I / d log snr

    # Below the table, the information is proportional to the SNR.
    nats *= 10 ** (np.minimum(decibels - _LOWEST_DB, 0) / 10)
    exponent = np.where(decibels < _LOWEST_DB, 1, exponent)
    return nats, nats * exponent / snr


class _InformationTable:
    """The logarithm of an alphabet's information, from a step below the lowest SNR, filled as needed."""

    def __init__(self, points: bytes, weights: bytes) -> None:
        self.alphabets = _independent_parts(points, weights)
        self.logs = np.full(round((_HIGHEST_DB - _LOWEST_DB) / _STEP_DB) + 4, np.nan)

    def at(self, nodes: Array) -> Array:
        """Return the logarithms at the indices `nodes`, and integrate those that are still missing."""
        for node in np.unique(nodes[np.isnan(self.logs[nodes])]):
            snr_db = _LOWEST_DB + (node - 1) * _STEP_DB
            self.logs[node] = np.log(sum(_integral(*alphabet, snr_db) for alphabet in self.alphabets))
        return self.logs[nodes]


# The points and probabilities are passed as bytes, because a cache cannot hash arrays.
_table = lru_cache(maxsize=16)(_InformationTable)


def _independent_parts(points: bytes, weights: bytes) -> list[tuple[bytes, bytes]]:
    """Return the real and the imaginary levels if they are independent, or else the whole alphabet."""
    values = np.frombuffer(points, complex)
    probabilities = np.frombuffer(weights)
    real_levels, real_index = np.unique(values.real.round(10), return_inverse=True)
    imag_levels, imag_index = np.unique(values.imag.round(10), return_inverse=True)
    real_marginal = np.bincount(real_index, probabilities)
    imag_marginal = np.bincount(imag_index, probabilities)
    if np.allclose(real_marginal[real_index] * imag_marginal[imag_index], probabilities, rtol=1e-9, atol=0):
        return [
            ((real_levels + 0j).tobytes(), real_marginal.tobytes()),
            ((imag_levels + 0j).tobytes(), imag_marginal.tobytes()),
        ]
    checks.size_limit(
        "The number of points in a constellation that is not a grid", len(values), MAX_POINTS, "pass fewer"
    )
    return [(points, weights)]


@cache
def _noise(real: bool) -> tuple[Array, Array]:
    """Return the Gauss-Hermite nodes and weights for the noise, or for its real part alone."""
    nodes, weights = roots_hermite(128 if real else 48)
    if not real:
        nodes = (nodes[:, None] + 1j * nodes).ravel()
        weights = np.outer(weights, weights).ravel()
    kept = weights > 1e-12 * weights.max()
    return nodes[kept], weights[kept] / weights[kept].sum()


def _integral(points: bytes, weights: bytes, snr_db: float) -> float:
    """Return the information −E log Σ_j p_j·exp(|n|² − |√snr·(z − z_j) + n|²), in nats."""
    values = np.frombuffer(points, complex) * 10 ** (snr_db / 20)
    probabilities = np.frombuffer(weights)
    noise, noise_weights = _noise(not values.imag.any())
    nats = 0.0
    for batch in batches(len(values), len(values) * len(noise), 2**20):
        differences = (values[batch, None] - values)[:, None]
        exponents = -power(differences) - 2 * (differences * noise.conj()[:, None]).real
        nats -= probabilities[batch] @ logsumexp(exponents, axis=-1, b=probabilities) @ noise_weights
    return float(nats)
