"""The probability that a target's peak exceeds a threshold: Marcum's function, and its mean over fading.

Let S be the target's integrated SNR. At the true coordinates, twice the likelihood ratio is noncentral χ²
with 2 degrees of freedom and the noncentrality 2S (Kay, 1998). A search climbs to the top of the peak, and so
fits d more real numbers to the noise. The degrees of freedom become 2 + d, and the peak exceeds T with
probability Q_{1 + d/2}(√(2S), √(2T)). Divided by an estimate of the noise, it is noncentral F instead.

A fluctuating target has a power with a gamma distribution (Swerling, 1960), over which this is averaged.
"""

import numpy as np
from scipy.special import ndtr

from waveforms._core import Array

# A frame is one coherent look, so fading from pulse to pulse (2 and 4) equals that from scan to scan.
_GAMMA_SHAPES = {"steady": None, "swerling1": 1, "swerling2": 1, "swerling3": 2, "swerling4": 2}
FLUCTUATIONS = tuple(_GAMMA_SHAPES)

# The trapezoidal rule in decibels converges exponentially. These nodes leave an error of about 1e-6.
_FADES_DB = np.arange(-60, 14, 0.5)
_CERTAIN = 100  # a target this many times above the threshold is missed with a probability below 1e-20
_DETERMINISTIC = 1e6  # above this threshold, the noise in the peak no longer matters
_LEAST_FREEDOM = 0.5  # keeps the F distribution defined in a frame that a target's fit nearly uses up
_LEAST_SNR = 1e-12  # SciPy 1.12 does not take a noncentrality of 0


def fades(fluctuation: str) -> tuple[Array, Array]:
    """Return the nodes and the weights of a mean over a target's power, relative to its mean power."""
    shape = _GAMMA_SHAPES[fluctuation]
    if shape is None:
        return np.ones(1), np.ones(1)
    powers = 10 ** (_FADES_DB / 10)
    density = powers**shape * np.exp(-shape * powers)  # per decibel
    return powers, density / density.sum()


def exceedance(snr: Array, threshold: Array, searched: float, dimensions: float) -> Array:
    """Return the probability that the peak of a steady target exceeds `threshold`.

    Parameters
    ----------
    snr, threshold : ndarray
        The integrated SNR and the threshold, in units of the noise power. They broadcast together.
    searched : float
        The number d of real coordinates that the search fits, as `searched_coordinates` counts them.
    dimensions : float
        The number n of complex dimensions in which the noise is estimated, or infinity if it is known. The
        test then compares the peak with `threshold` times the residual's energy over n.
    """
    from scipy.stats import ncf, ncx2  # slow to import

    snr, threshold = np.broadcast_arrays(snr, threshold)
    probability = np.ones(snr.shape)
    uncertain = snr < _CERTAIN * (threshold + 1)
    scale = np.minimum(1, _DETERMINISTIC / threshold[uncertain])
    noncentrality = 2 * np.maximum(scale * snr[uncertain], _LEAST_SNR)
    level = scale * threshold[uncertain]
    in_peak = 2 + searched
    if np.isinf(dimensions):
        probability[uncertain] = ncx2.sf(2 * level, in_peak, noncentrality)
    else:
        in_residual = max(2 * dimensions - in_peak, _LEAST_FREEDOM)
        ratio = level / dimensions * in_residual / in_peak
        probability[uncertain] = ncf.sf(ratio, in_peak, in_residual, noncentrality)
    return probability


def searched_coordinates(metric: Array, room: Array, threshold: float) -> Array:
    """Count the real coordinates that a search fits to the noise, for targets near the `threshold`.

    A coordinate counts as 1 if the estimate is free to move, as 1/2 on the window's edge, and as 0 if it is
    known. In general it counts as the mean of z² − (z − z_inside)², where z is the free estimate's error in
    standard deviations and z_inside the nearest error that the window allows.

    Noise also bends the peak, which lets d coordinates fit a little more than d numbers. To second order in
    the noise, and for a Gaussian main lobe, they fit d·(1 + (d + 2)/(4T)) at the threshold T.

    Parameters
    ----------
    metric : ndarray, shape (D, D)
        The curvature of the ambiguity function, as `Echoes.metric` gives it.
    room : ndarray, shape (targets, 2, D)
        The distances from each target to the window's lower and upper edges, in working units.
    threshold : float
        The threshold in units of the noise power.

    Returns
    -------
    ndarray, shape (targets,)
    """
    metric = metric.copy()
    widths = room[0].sum(axis=0)
    count = np.zeros(len(room))
    for side in np.argsort(-np.diag(metric) * widths**2):
        curvature = metric[side, side]
        if curvature <= 0:
            continue
        reach = room[:, :, side] * np.sqrt(2 * threshold * curvature)  # in standard deviations
        density = np.exp(-(reach**2) / 2) / np.sqrt(2 * np.pi)
        fitted = (0.5 - (1 + reach**2) * ndtr(-reach) + reach * density).sum(axis=1)
        count += fitted
        # The next coordinates add only what this one has not fitted, which on a ridge is nothing.
        metric -= fitted.max() * np.outer(metric[side], metric[side]) / curvature
    return count * (1 + (count + 2) / (4 * threshold))
