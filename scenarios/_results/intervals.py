"""Confidence intervals, all at 95%."""

from math import exp, inf, sqrt

import numpy as np
from scipy.special import stdtrit

from waveforms._core import Array

_Z = 1.959963984540054


def rmse_interval(errors: Array) -> tuple[float, float, float]:
    """The RMSE and its interval, from the spread of the squared errors themselves, on a log scale.

    It assumes no distribution, but cannot know of outliers too rare to have been drawn.
    """
    scale = float(np.abs(errors).max())
    if scale in (0, inf):
        return scale, scale, scale
    squares = (errors / scale) ** 2
    rmse = scale * sqrt(squares.mean())
    if len(errors) < 2:
        return rmse, 0.0, inf
    spread = stdtrit(len(errors) - 1, 0.975) * squares.std(ddof=1) / squares.mean() / sqrt(len(errors))
    return rmse, rmse * exp(-spread / 2), rmse * exp(spread / 2)


def rate_interval(rate: float, trials: float) -> tuple[float, float, float]:
    """A rate and its Wilson score interval."""
    pull = _Z**2 / trials
    centre, half = rate + pull / 2, sqrt(pull * rate * (1 - rate) + pull**2 / 4)
    low, high = (centre - half) / (1 + pull), (centre + half) / (1 + pull)
    return rate, low if rate > 0 else 0.0, high if rate < 1 else 1.0


def clustered_interval(total: float, squares: float, frames: int, bits: int) -> tuple[float, float, float]:
    """A bit error rate and its interval, from the sum of each frame's errors and of their squares.

    A fade spoils many bits at once, so only as many count as independent as the frames' spread shows.
    """
    rate = total / (frames * bits)
    variance = (squares - total**2 / frames) / max(frames - 1, 1) / frames / bits**2
    independent = rate * (1 - rate) / variance if variance > 0 else frames
    return rate_interval(rate, min(max(independent, frames), frames * bits))


def lead_interval(errors: Array, reference: Array) -> tuple[float, float, float]:
    """Return how far the RMSE of `errors` lies below that of `reference`, as a share of it, and the interval.

    The two hold the same trials, so what makes a trial hard for both cancels. The interval is that of the
    logarithm of the ratio, by the delta method.
    """
    ours = rmse_interval(errors)[0]
    theirs = rmse_interval(reference)[0]
    if ours == theirs:
        return 0.0, 0.0, 0.0
    lead = 1 - ours / theirs if theirs else -inf
    if len(errors) < 2 or {ours, theirs} & {0, inf}:
        return lead, -inf, 1.0
    influence = ((errors / ours) ** 2 - (reference / theirs) ** 2) / 2
    spread = stdtrit(len(errors) - 1, 0.975) * influence.std(ddof=1) / sqrt(len(errors))
    return lead, 1 - (1 - lead) * exp(spread), 1 - (1 - lead) * exp(-spread)
