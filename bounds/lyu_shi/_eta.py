"""The factor η, the one number through which the chirp enters the paper's Fisher information.

η is the information on delay, relative to that of OFDM at large N. Lyu and Shi approximate it by the sum of
two terms. `eta_exact` takes it from the generic Fisher information instead, and so checks their formula.
"""

import numpy as np
from numpy.typing import ArrayLike

from bounds._fisher.information import fisher_information
from bounds.lyu_shi._arguments import delay_in_samples, warn_unless, wrapped_samples, wraps_and_size
from waveforms import AFDM, ChirpChannel, Link, Target
from waveforms._core import Array, checks


def eta_sawtooth(n_wraps: ArrayLike, *, n_subcarriers: ArrayLike) -> Array:
    """Compute the term of η that comes from the chirp's wrapping within the band.

    It is η_saw = 1 + (W − 1)(2W − 1)/(2W²), with W = N/C. It is 1 at C = 0, although it tends to 2 as C → 0.

    Parameters
    ----------
    n_wraps : array_like
        The number of times C = 2·N·c1 that a chirp wraps around the band, from 0 to N.
    n_subcarriers : array_like
        The number of subcarriers N.

    Returns
    -------
    ndarray
        The first term of `eta_total`.

    Examples
    --------
    >>> eta_sawtooth([0, 9], n_subcarriers=128).round(2).tolist()
    [1.0, 1.9]
    """
    wraps, size = wraps_and_size(n_wraps, n_subcarriers)
    return np.where(wraps > 0, 1 + (1 - wraps / size) * (2 - wraps / size) / 2, 1.0)[()]


def eta_wrap(
    n_wraps: ArrayLike, *, n_subcarriers: ArrayLike, sample_rate: ArrayLike, delay: ArrayLike
) -> Array:
    """Compute the term of η that comes from the out-of-band prefix.

    It is η_wrap = 3·⌈d⌉·C·(C − 2)/N, where d is the delay in samples.

    Parameters
    ----------
    n_wraps : array_like
        The number of times C = 2·N·c1 that a chirp wraps around the band, from 0 to N.
    n_subcarriers : array_like
        The number of subcarriers N.
    sample_rate : array_like
        The sample rate 1/Δt, in hertz.
    delay : array_like
        The target's delay, in seconds. It is at most one symbol.

    Returns
    -------
    ndarray
        The second term of `eta_total`.

    Examples
    --------
    >>> round(float(eta_wrap(9, n_subcarriers=128, sample_rate=19.2e6, delay=68e-9)), 2)
    2.95
    """
    wraps, size = wraps_and_size(n_wraps, n_subcarriers)
    n_wrapped = wrapped_samples(delay, sample_rate, size)
    return 3 * n_wrapped * wraps * (wraps - 2) / size + 0.0  # adding 0 turns −0 into 0


def eta_total(
    n_wraps: ArrayLike, *, n_subcarriers: ArrayLike, sample_rate: ArrayLike, delay: ArrayLike
) -> Array:
    """Approximate η by the paper's formula, η_saw + η_wrap.

    For N ≥ 64, C ≥ 9 and ⌈d⌉·C² ≥ 1.25·N, where d is the delay in samples, it is within about 15% of
    `eta_exact` (4% at the paper's point). Elsewhere it can be twice too high, and it gives an
    `ApproximationWarning`.

    Parameters
    ----------
    n_wraps : array_like
        The number of times C = 2·N·c1 that a chirp wraps around the band, from 0 to N.
    n_subcarriers : array_like
        The number of subcarriers N.
    sample_rate : array_like
        The sample rate 1/Δt, in hertz.
    delay : array_like
        The target's delay, in seconds. It is at most one symbol.

    Returns
    -------
    ndarray
        The approximate η. It is 1 at C = 0.

    Examples
    --------
    >>> round(float(eta_total(9, n_subcarriers=128, sample_rate=19.2e6, delay=68e-9)), 2)
    4.85
    """
    wraps, size = wraps_and_size(n_wraps, n_subcarriers)
    n_wrapped = wrapped_samples(delay, sample_rate, size)
    holds = (size >= 64) & (wraps >= 9) & (n_wrapped * wraps**2 >= 1.25 * size)
    region = "the range of the formula for η (N ≥ 64, C ≥ 9, ⌈delay in samples⌉·C² ≥ 1.25·N); use eta_exact."
    warn_unless(holds | (wraps == 0), "n_wraps", wraps, region)
    wrap = eta_wrap(wraps, n_subcarriers=size, sample_rate=sample_rate, delay=delay)
    return eta_sawtooth(wraps, n_subcarriers=size) + wrap


def eta_exact(
    n_wraps: ArrayLike,
    *,
    n_subcarriers: ArrayLike,
    sample_rate: ArrayLike,
    delay: ArrayLike,
    doppler: ArrayLike,
) -> Array:
    """Compute η from the generic Fisher information in the paper's channel.

    It is I_ττ divided by 8π²·SNR·N/(3Δt²). That divisor is the large-N form, so OFDM gives (N − 1)(2N −
    1)/(2N²), just under 1.

    Parameters
    ----------
    n_wraps : array_like
        The number of times C = 2·N·c1 that a chirp wraps around the band, from 0 to N.
    n_subcarriers : array_like
        The number of subcarriers N.
    sample_rate : array_like
        The sample rate 1/Δt, in hertz.
    delay : array_like
        The target's delay, in seconds. It is at most one symbol.
    doppler : array_like
        The target's Doppler shift, in hertz.

    Returns
    -------
    ndarray
        The exact η.

    Examples
    --------
    >>> eta = eta_exact(9, n_subcarriers=128, sample_rate=19.2e6, delay=1.31 / 19.2e6, doppler=-630e3)
    >>> round(float(eta), 2)
    4.66
    """
    wraps, size = wraps_and_size(n_wraps, n_subcarriers)
    delay_in_samples(delay, sample_rate, size)  # refuses a delay that is longer than a symbol

    def eta_at(wraps: float, size: float, rate: float, delay: float, doppler: float) -> float:
        afdm = AFDM.from_wraps(wraps, n_subcarriers=int(size), sample_rate=rate, prefix_length=int(size))
        information = fisher_information(Link(afdm, ChirpChannel.lyu_shi()), Target(delay, doppler), snr_db=0)
        row = information.parameters.index("delay")
        return information.matrix[row, row] / (8 * np.pi**2 * size * rate**2 / 3)

    dopplers = checks.array("doppler", doppler)
    return np.vectorize(eta_at, otypes=[float])(wraps, size, sample_rate, delay, dopplers)[()]
