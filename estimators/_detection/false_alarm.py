"""The chance that noise alone lifts the likelihood above a level somewhere in the window.

The search is continuous, so counting independent cells would understate it several times. Instead it
follows from the expected Euler characteristic of the region above the level u,

    Σ_j volume_j·He_j(√(2u))·exp(−u)/(2π)^(j/2),

with one term for the window's faces of each dimension j; He_j is a Hermite polynomial. In all
functions `volumes` is shaped (frames, 1 + dimensions), as `extent` measures it.
"""

import numpy as np
from numpy.polynomial.hermite_e import herme2poly
from scipy.special import gammaincc, gammaln

from waveforms._core import Array

_ALMOST_ALL = 1 - 1e-15


def known_noise_chance(volumes: Array, level: Array) -> Array:
    """P(max |aᴴy|²/(‖a‖²·N0) > level)."""
    powers = level[:, None] ** (np.arange(volumes.shape[1]) / 2)
    return _at_least_one(volumes, _cells(volumes, powers) * np.exp(-level))


def share_chance(volumes: Array, share: Array, size: Array | float) -> Array:
    """P(max |aᴴy|²/(‖a‖²·‖y‖²) > share) in `size` complex dimensions, whatever the noise power."""
    share = np.minimum(share, _ALMOST_ALL)
    return _at_least_one(volumes, _share_cells(volumes, share, size) * (1 - share) ** (size - 1))


def group_chance(volumes: Array, rest: Array, count: Array, size: Array) -> Array:
    """An upper estimate of P(some `count` echoes together leave under `rest` of the noise's energy).

    `size` is the mean of the dimensions that they are fitted in, one after the other. For fixed echoes
    −(size − 1)·log(rest) has a gamma distribution, and the window offers cells^count/count! sets of them.
    """
    rest = np.clip(rest, 1 - _ALMOST_ALL, 1)
    cells = _share_cells(volumes, 1 - rest ** (1 / count), size)
    sets = np.maximum(count * np.log(cells) - gammaln(count + 1), 0)
    with np.errstate(divide="ignore"):
        return np.exp(np.minimum(sets + np.log(gammaincc(count, (1 - size) * np.log(rest))), 0))


def _cells(volumes: Array, powers: Array) -> Array:
    """The Euler characteristic over the chance at one point, from `powers` u^(k/2), k = 0 … dimensions."""
    total = np.zeros(len(volumes))
    for j, volume in enumerate(volumes.T):
        weights = herme2poly(np.eye(j + 1)[j]) * 2 ** (np.arange(j + 1) / 2) / (2 * np.pi) ** (j / 2)
        total += volume * np.maximum(powers[:, : j + 1] @ weights, 0)
    return total


def _share_cells(volumes: Array, share: Array, size: Array | float) -> Array:
    """Dividing by ‖y‖² turns each u^p·exp(−u) into Γ(n)/Γ(n − p)·s^p·(1 − s)^(n − 1 − p)."""
    half, n = np.arange(volumes.shape[1]) / 2, np.reshape(size, (-1, 1))
    return _cells(volumes, (share / (1 - share))[:, None] ** half * np.exp(gammaln(n) - gammaln(n - half)))


def _at_least_one(volumes: Array, expected: Array) -> Array:
    """The chance of any of an `expected` number of excursions.

    That number is binomial: Poisson in a wide window, but 0 or 1 in one that has room for a single peak.
    """
    room = np.maximum(volumes @ np.pi ** -np.arange(volumes.shape[1]), 1)
    return -np.expm1(room * np.log1p(-np.minimum(expected / room, _ALMOST_ALL)))
