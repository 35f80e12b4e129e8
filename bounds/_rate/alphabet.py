"""The information that a constellation carries through Gaussian noise."""

from functools import cache, lru_cache

import numpy as np
from scipy.special import logsumexp, roots_hermite

from waveforms import Constellation
from waveforms._core import Array, batches, checks, power

MAX_POINTS = 256  # where the real and imaginary parts are not independent
_STEP_DB, _LOWEST_DB, _HIGHEST_DB = 0.5, -50, 150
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
        self.parts = _independent_parts(points, weights)
        self.logs = np.full(round((_HIGHEST_DB - _LOWEST_DB) / _STEP_DB) + 4, np.nan)

    def at(self, nodes: Array) -> Array:
        for node in np.unique(nodes[np.isnan(self.logs[nodes])]):
            snr_db = _LOWEST_DB + (node - 1) * _STEP_DB
            self.logs[node] = np.log(sum(_integral(*part, snr_db) for part in self.parts))
        return self.logs[nodes]


_table = lru_cache(maxsize=16)(_InformationTable)


def _independent_parts(points: bytes, weights: bytes) -> list[tuple[bytes, bytes]]:
    """The real and the imaginary levels, if those are independent as in QAM; else the whole alphabet."""
    values, chances = np.frombuffer(points, complex), np.frombuffer(weights)
    (across, column), (up, row) = (
        np.unique(each.round(10), return_inverse=True) for each in (values.real, values.imag)
    )
    marginals = np.bincount(column, chances), np.bincount(row, chances)
    if np.allclose(marginals[0][column] * marginals[1][row], chances, rtol=1e-9, atol=0):
        return [
            ((levels + 0j).tobytes(), own.tobytes())
            for levels, own in zip((across, up), marginals, strict=True)
        ]
    checks.size_limit("The points of a constellation that is no grid", len(values), MAX_POINTS, "pass fewer")
    return [(points, weights)]


@cache
def _noise(real: bool) -> tuple[Array, Array]:
    """Gauss-Hermite nodes and weights for the noise, or for its real part alone."""
    nodes, weights = roots_hermite(128 if real else 48)
    if not real:
        nodes, weights = (nodes[:, None] + 1j * nodes).ravel(), np.outer(weights, weights).ravel()
    kept = weights > 1e-12 * weights.max()
    return nodes[kept], weights[kept] / weights[kept].sum()


def _integral(points: bytes, weights: bytes, snr_db: float) -> float:
    """−E log Σ_j p_j·exp(|n|² − |√snr·(z − z_j) + n|²)."""
    values, chances = np.frombuffer(points, complex) * 10 ** (snr_db / 20), np.frombuffer(weights)
    (noise, shares), total = _noise(not values.imag.any()), 0.0
    for part in batches(len(values), len(values) * len(noise), 2**20):
        gaps = (values[part, None] - values)[:, None]
        exponents = -power(gaps) - 2 * (gaps * noise.conj()[:, None]).real
        total -= chances[part] @ logsumexp(exponents, axis=-1, b=chances) @ shares
    return float(total)
