"""The raised-cosine pulse and its derivatives, accurate through the removable singularities."""

from math import factorial

import numpy as np
from numpy.polynomial import polynomial

from waveforms._arrays import Array

_NEAR_ZERO = 0.05  # nearer to 0, the quotients for sinc's derivatives lose digits, and a series replaces them
# The Taylor series of sinc about 0, and then those of sinc and two derivatives as columns.
_SERIES = np.array([0 if k % 2 else (-1) ** (k // 2) * np.pi**k / factorial(k + 1) for k in range(13)])
_SERIES_DERIVATIVES = np.stack([np.pad(polynomial.polyder(_SERIES, k), (0, k)) for k in range(3)], axis=1)


def _sinc(x: Array, sine: Array, cosine: Array, order: int) -> Array:
    """Return sinc of the matrix `x` and `order` derivatives, shaped (order + 1, *x.shape).

    The caller supplies `sine` = sin(πx)/π and `cosine` = cos(πx), which it can compute more cheaply.
    """
    near = np.nonzero(np.abs(x) < _NEAR_ZERO)
    safe = x.copy()
    safe[near] = 1
    inverse = np.reciprocal(safe, out=safe)
    values = np.empty((order + 1, *x.shape))
    np.multiply(sine, inverse, out=values[0])
    if order > 0:
        np.multiply(cosine - values[0], inverse, out=values[1])
    if order > 1:
        np.subtract(-(np.pi**2) * values[0], 2 * values[1] * inverse, out=values[2])
    if len(near[0]):
        series = np.vander(x[near], len(_SERIES), increasing=True) @ _SERIES_DERIVATIVES
        values[:, near[0], near[1]] = series.T[: order + 1]
    return values


def raised_cosine(lags: Array, delay: Array, rolloff: float, order: int) -> Array:
    """Return p(lag − delay) and its first `order` ≤ 2 derivatives in delay, shaped (delays, order + 1, lags).

    `lags` are whole numbers. p(x) = sinc(x)·(π/4)·(sinc(βx + ½) + sinc(βx − ½)) is the usual
    sinc(x)·cos(πβx)/(1 − 4β²x²) without its 0/0.
    """
    x = delay[:, None] - lags  # p is even, and this way round ∂x/∂delay = 1
    # A whole sample only changes the sign of sin(πx) and cos(πx), so each delay needs them once.
    whole = np.round(delay)
    angle = np.pi * (delay - whole)
    delay_signs = 1 - 2 * (whole % 2)
    lag_signs = 1.0 - 2 * (lags % 2)
    sine = delay_signs * np.sin(angle) / np.pi
    cosine = delay_signs * np.cos(angle)
    values = _sinc(x, sine[:, None] * lag_signs, cosine[:, None] * lag_signs, order)
    if rolloff:
        x = rolloff * x
        sine = np.sin(np.pi * x)
        cosine = np.cos(np.pi * x) / np.pi
        # A shift by ±½ exchanges the sine and the cosine.
        taper = _sinc(x + 0.5, cosine, -sine, order) + _sinc(x - 0.5, -cosine, sine, order)
        taper *= np.pi / 4 * rolloff ** np.arange(order + 1.0)[:, None, None]
        # The product rule gives the derivatives of sinc times the taper.
        sinc = values
        values = sinc * taper[0]
        if order > 0:
            values[1] += sinc[0] * taper[1]
        if order > 1:
            values[2] += 2 * sinc[1] * taper[1] + sinc[0] * taper[2]
    return values.swapaxes(0, 1)


def convolution_lags(size: int, outputs: int, first: int) -> Array:
    """Return the lag of each tap of a circular convolution whose first `outputs` results must be linear.

    Output i combines input k with the tap of lag first + i − k.
    """
    taps = np.arange(size)
    taps[outputs:] -= size
    return taps + first
