"""The probability that noise alone lifts the likelihood above a level somewhere in the window.

The search is continuous, so counting independent cells would understate that probability several times.
Instead it follows from the expected Euler characteristic of the region above the level u (Adler and Taylor,
2007), which for a high level is the expected number of peaks above it:

    Σ_j volume_j·He_j(√(2u))·exp(−u)/(2π)^(j/2),

with one term for the window's faces of each dimension j; He_j is a Hermite polynomial. In all
functions `volumes` is shaped (frames, 1 + dimensions), as `extent` measures it.
"""

import numpy as np
from numpy.polynomial.hermite_e import herme2poly
from scipy.special import gammaincc, gammaln

from waveforms._core import Array

_ALMOST_ONE = 1 - 1e-15  # keeps log(1 − x) finite


def known_noise_chance(volumes: Array, level: Array) -> Array:
    """Return P(max |aᴴy|²/(‖a‖²·N0) > level) for each frame, where y is noise and a is an echo."""
    level_powers = level[:, None] ** (np.arange(volumes.shape[1]) / 2)
    return _at_least_one(volumes, _effective_cells(volumes, level_powers) * np.exp(-level))


def share_chance(volumes: Array, share: Array, size: Array | float) -> Array:
    """Return P(max |aᴴy|²/(‖a‖²·‖y‖²) > share) for noise y of any power in `size` complex dimensions."""
    share = np.minimum(share, _ALMOST_ONE)
    at_one_point = (1 - share) ** (size - 1)
    return _at_least_one(volumes, _effective_cells_at_share(volumes, share, size) * at_one_point)


def group_chance(volumes: Array, remaining: Array, count: Array, size: Array) -> Array:
    """Return an upper estimate of P(some `count` echoes leave less than the share `remaining` of the noise).

    The echoes are fitted one after the other, and `size` is the mean number of dimensions of those fits. For
    fixed echoes, −(size − 1)·log(remaining) has a gamma distribution. The window offers cells^count/count!
    sets of echoes.
    """
    remaining = np.clip(remaining, 1 - _ALMOST_ONE, 1)
    cells = _effective_cells_at_share(volumes, 1 - remaining ** (1 / count), size)
    log_sets = np.maximum(count * np.log(cells) - gammaln(count + 1), 0)
    with np.errstate(divide="ignore"):
        log_chance_per_set = np.log(gammaincc(count, (1 - size) * np.log(remaining)))
        return np.exp(np.minimum(log_sets + log_chance_per_set, 0))


def _effective_cells(volumes: Array, level_powers: Array) -> Array:
    """Return the expected Euler characteristic, divided by the probability at a single point.

    `level_powers` holds u^(k/2) for k = 0 … dimensions, and is shaped like `volumes`.
    """
    cells = np.zeros(len(volumes))
    for j, volume in enumerate(volumes.T):
        hermite = herme2poly(np.eye(j + 1)[j])
        coefficients = hermite * 2 ** (np.arange(j + 1) / 2) / (2 * np.pi) ** (j / 2)
        cells += volume * np.maximum(level_powers[:, : j + 1] @ coefficients, 0)
    return cells


def _effective_cells_at_share(volumes: Array, share: Array, size: Array | float) -> Array:
    """Return `_effective_cells` for the statistic that is divided by ‖y‖², at the level s = `share`.

    In n dimensions, the division turns each u^p·exp(−u) into Γ(n)/Γ(n − p)·s^p·(1 − s)^(n − 1 − p).
    """
    p = np.arange(volumes.shape[1]) / 2
    n = np.reshape(size, (-1, 1))
    odds = share / (1 - share)
    return _effective_cells(volumes, odds[:, None] ** p * np.exp(gammaln(n) - gammaln(n - p)))


def _at_least_one(volumes: Array, expected: Array) -> Array:
    """Return the probability of at least one peak above the level, given their `expected` number.

    That number is binomial: Poisson in a wide window, but 0 or 1 in one that has room for a single peak.
    """
    max_peaks = np.maximum(volumes @ np.pi ** -np.arange(volumes.shape[1]), 1)
    return -np.expm1(max_peaks * np.log1p(-np.minimum(expected / max_peaks, _ALMOST_ONE)))
