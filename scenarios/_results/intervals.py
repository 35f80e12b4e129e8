"""95% confidence intervals of an RMSE, of a rate, and of the ratio of two RMSEs.

Estimation errors are far from Gaussian near the threshold SNR, so the interval of an RMSE uses the sample
variance of the squared errors, with Student's t on a logarithmic scale (the delta method). A rate gets the
Wilson score interval, which stays within [0, 1] and is still informative when no event was seen.
"""

from math import exp, inf, sqrt

import numpy as np
from scipy.special import stdtrit

from waveforms._core import Array

_NORMAL_QUANTILE = 1.959963984540054  # 97.5% of a standard normal distribution lie below it


def t_quantile(trials: int) -> float:
    """Return the half-width of a 95% interval of the mean of so many `trials`, in standard errors."""
    return stdtrit(trials - 1, 0.975)


def rmse_interval(errors: Array) -> tuple[float, float, float]:
    """Return the RMSE of `errors`, shaped (trials,), and the lower and upper ends of its interval.

    The interval assumes no distribution, but it cannot allow for outliers that are too rare to have been
    drawn.
    """
    scale = float(np.abs(errors).max())
    if scale in (0, inf):
        return scale, scale, scale
    squares = (errors / scale) ** 2
    rmse = scale * sqrt(squares.mean())
    if len(errors) < 2:
        return rmse, 0.0, inf
    # The half-width of the interval of log(MSE). That of log(RMSE) is half as large.
    half_width = t_quantile(len(errors)) * squares.std(ddof=1) / squares.mean() / sqrt(len(errors))
    return rmse, rmse * exp(-half_width / 2), rmse * exp(half_width / 2)


def rate_interval(rate: float, trials: float) -> tuple[float, float, float]:
    """Return `rate`, and the lower and upper ends of its Wilson score interval after so many `trials`."""
    correction = _NORMAL_QUANTILE**2 / trials
    centre = rate + correction / 2
    half_width = sqrt(correction * rate * (1 - rate) + correction**2 / 4)
    low = (centre - half_width) / (1 + correction) if rate > 0 else 0.0
    high = (centre + half_width) / (1 + correction) if rate < 1 else 1.0
    return rate, low, high


def clustered_interval(total: float, squares: float, frames: int, bits: int) -> tuple[float, float, float]:
    """Return a bit error rate, and the lower and upper ends of its interval.

    There are so many `frames` of so many `bits` each. `total` is the sum of the frames' error counts, and
    `squares` is the sum of their squares. A fade corrupts many bits at once, so the interval uses the number
    of independent bits that would give the variance seen between the frames.
    """
    rate = total / (frames * bits)
    variance = (squares - total**2 / frames) / max(frames - 1, 1) / frames / bits**2
    independent_bits = rate * (1 - rate) / variance if variance > 0 else frames
    return rate_interval(rate, min(max(independent_bits, frames), frames * bits))


def lead_interval(errors: Array, reference: Array) -> tuple[float, float, float]:
    """Return 1 − RMSE(`errors`)/RMSE(`reference`), and the lower and upper ends of its interval.

    The two arrays hold the same trials, so whatever makes a trial hard for both cancels. The interval is that
    of the logarithm of the ratio, by the delta method.
    """
    rmse = rmse_interval(errors)[0]
    reference_rmse = rmse_interval(reference)[0]
    if rmse == reference_rmse:
        return 0.0, 0.0, 0.0
    lead = 1 - rmse / reference_rmse if reference_rmse else -inf
    if len(errors) < 2 or rmse in (0, inf) or reference_rmse in (0, inf):
        return lead, -inf, 1.0
    influence = ((errors / rmse) ** 2 - (reference / reference_rmse) ** 2) / 2
    half_width = t_quantile(len(errors)) * influence.std(ddof=1) / sqrt(len(errors))
    return lead, 1 - (1 - lead) * exp(half_width), 1 - (1 - lead) * exp(-half_width)
