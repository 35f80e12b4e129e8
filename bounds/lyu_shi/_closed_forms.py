"""The paper's Fisher information and bounds, as functions of η. Every argument may be an array.

They are large-N forms for one symbol of i.i.d. symbols in `ChirpChannel.lyu_shi()`, and warn below
N = 32. With the exact η at the paper's point, the root bounds are within 3% of `bounds.crb` from
C = 9, and within 9% below. η = 1 is OFDM. Signs follow this project: an approaching target has
positive Doppler, and I_τf and I_φτ are negative where the paper prints them positive.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bounds.lyu_shi._arguments import (
    bounded,
    counts,
    delay_in_samples,
    warn_unless,
    wrapped_samples,
    wraps_and_size,
)
from waveforms._core import SPEED_OF_LIGHT, Array, checks

_LEAST_SIZE = 32  # subcarriers: the large-N forms drop terms of relative size 1/N


class PhaseTerms(NamedTuple):
    """The phase's row of the Fisher information: I_φφ, I_φτ and I_φf."""

    phase: Array
    delay: Array
    doppler: Array


class Stds(NamedTuple):
    """The root bounds on delay and Doppler, in seconds and hertz."""

    delay_std: Array
    doppler_std: Array


def _checked_eta(eta: ArrayLike) -> Array:
    return bounded("eta", eta, 0.75, strictly=True)  # at 3/4 the profiled delay information vanishes


def _large_size(n_subcarriers: ArrayLike) -> Array:
    """Return the checked N, with a warning if it is too small for the large-N forms."""
    size = counts("n_subcarriers", n_subcarriers, 2)
    warn_unless(
        size >= _LEAST_SIZE, "n_subcarriers", size, "the range of the large-N forms (N ≥ 32); use bounds.crb."
    )
    return size


def _grid(n_subcarriers: ArrayLike, sample_rate: ArrayLike, snr_db: ArrayLike) -> tuple[Array, Array, Array]:
    """Return the integrated SNR (N times that per sample), the bandwidth 1/Δt and the duration T."""
    size = _large_size(n_subcarriers)
    rate = bounded("sample_rate", sample_rate, 0, strictly=True)
    return checks.snr(snr_db) * size, rate, size / rate


def _symmetric(delay: Array, cross: Array, doppler: Array) -> Array:
    """Assemble the matrices [[delay, cross], [cross, doppler]], shaped (..., 2, 2)."""
    entries = np.stack(np.broadcast_arrays(delay, cross, cross, doppler), axis=-1)
    return entries.reshape(*entries.shape[:-1], 2, 2)


def fisher_matrix(
    eta: ArrayLike, *, n_subcarriers: ArrayLike, sample_rate: ArrayLike, snr_db: ArrayLike
) -> Array:
    """Compute the paper's Fisher information on delay and Doppler, with the gain known.

    Its entries are I_ττ = η·8π²·SNR·N/(3Δt²), I_ff = 8π²·SNR·T²·N/3 and I_τf = −2π²·SNR·N².

    Parameters
    ----------
    eta : array_like
        The factor η, above 3/4, from `eta_exact` or `eta_total`. It is 1 for OFDM.
    n_subcarriers : array_like
        The number of subcarriers N.
    sample_rate : array_like
        The sample rate 1/Δt, in hertz.
    snr_db : array_like
        The SNR per sample.

    Returns
    -------
    ndarray, shape (..., 2, 2)
        The information on delay in seconds and Doppler in hertz.

    Examples
    --------
    >>> matrix = fisher_matrix(4.66, n_subcarriers=128, sample_rate=19.2e6, snr_db=15)
    >>> print(f"{matrix[0, 0] ** -0.5 * 1e12:.0f} ps")
    74 ps
    """
    integrated_snr, rate, duration = _grid(n_subcarriers, sample_rate, snr_db)
    common = 8 * np.pi**2 * integrated_snr / 3
    return _symmetric(
        _checked_eta(eta) * common * rate**2, -0.75 * common * rate * duration, common * duration**2
    )


def phase_terms(*, n_subcarriers: ArrayLike, sample_rate: ArrayLike, snr_db: ArrayLike) -> PhaseTerms:
    """Compute the entries of the Fisher information that involve the gain's phase.

    They are I_φφ = 2·SNR·N, I_φτ = −2π·SNR·N/Δt and I_φf = 2π·SNR·T·N. This I_φτ is OFDM's. In the paper's
    channel it depends on C, and is 29% smaller at C = 9.

    Parameters
    ----------
    n_subcarriers : array_like
        The number of subcarriers N.
    sample_rate : array_like
        The sample rate 1/Δt, in hertz.
    snr_db : array_like
        The SNR per sample.

    Returns
    -------
    PhaseTerms
        A named tuple of `phase` (I_φφ), `delay` (I_φτ) and `doppler` (I_φf), in SI units.

    Examples
    --------
    >>> float(phase_terms(n_subcarriers=128, sample_rate=19.2e6, snr_db=0).phase)
    256.0
    """
    integrated_snr, rate, duration = np.broadcast_arrays(*_grid(n_subcarriers, sample_rate, snr_db))
    return PhaseTerms(
        2 * integrated_snr, -2 * np.pi * integrated_snr * rate, 2 * np.pi * integrated_snr * duration
    )


def profiled_fisher_matrix(
    eta: ArrayLike, *, n_subcarriers: ArrayLike, sample_rate: ArrayLike, snr_db: ArrayLike
) -> Array:
    """Compute the paper's Fisher information on delay and Doppler, with the gain unknown.

    It is the Schur complement I_ij − I_φi·I_φj/I_φφ, whose cross term is zero by these forms. In the paper's
    channel it is not: the normalised correlation is 0.20 at C = 9, which raises each root bound by 2%.

    Parameters
    ----------
    eta : array_like
        The factor η, above 3/4, from `eta_exact` or `eta_total`. It is 1 for OFDM.
    n_subcarriers : array_like
        The number of subcarriers N.
    sample_rate : array_like
        The sample rate 1/Δt, in hertz.
    snr_db : array_like
        The SNR per sample.

    Returns
    -------
    ndarray, shape (..., 2, 2)
        The information on delay in seconds and Doppler in hertz.

    Examples
    --------
    >>> matrix = profiled_fisher_matrix(4.66, n_subcarriers=128, sample_rate=19.2e6, snr_db=15)
    >>> print(f"{matrix[0, 0] ** -0.5 * 1e12:.0f} ps")
    81 ps
    """
    grid = {"n_subcarriers": n_subcarriers, "sample_rate": sample_rate, "snr_db": snr_db}
    phase, delay, doppler = phase_terms(**grid)
    lost_to_phase = _symmetric(delay**2 / phase, delay * doppler / phase, doppler**2 / phase)
    return fisher_matrix(eta, **grid) - lost_to_phase


def coupling(eta: ArrayLike) -> Array:
    """Compute the coupling of delay and Doppler, ρ = 3/(4√η).

    It holds with the gain known, the band [0, B), and t = 0 at the symbol's start.

    Parameters
    ----------
    eta : array_like
        The factor η, above 3/4, from `eta_exact` or `eta_total`. It is 1 for OFDM.

    Returns
    -------
    ndarray
        The magnitude ρ of the correlation between the two errors.

    Examples
    --------
    >>> coupling([1, 4]).tolist()
    [0.75, 0.375]
    """
    return 0.75 / np.sqrt(_checked_eta(eta))


def inflation(eta: ArrayLike) -> Array:
    """Compute the factor by which coupling raises both CRBs, with the gain known.

    Parameters
    ----------
    eta : array_like
        The factor η, above 3/4, from `eta_exact` or `eta_total`. It is 1 for OFDM.

    Returns
    -------
    ndarray
        The factor 1/(1 − ρ²) = 16η/(16η − 9) on each variance.

    Examples
    --------
    >>> inflation([1, 4]).round(2).tolist()
    [2.29, 1.16]
    """
    return 1 / (1 - coupling(eta) ** 2)


def delay_std(
    eta: ArrayLike,
    *,
    n_subcarriers: ArrayLike,
    sample_rate: ArrayLike,
    snr_db: ArrayLike,
    gain_known: bool = False,
) -> Array:
    """Compute the paper's root CRB on delay.

    The CRB is 3Δt²/(2π²·SNR·N·(4η − 3)). With the gain known it is 6Δt²/(π²·SNR·N·(16η − 9)).

    Parameters
    ----------
    eta : array_like
        The factor η, above 3/4, from `eta_exact` or `eta_total`. It is 1 for OFDM.
    n_subcarriers : array_like
        The number of subcarriers N.
    sample_rate : array_like
        The sample rate 1/Δt, in hertz.
    snr_db : array_like
        The SNR per sample.
    gain_known : bool
        Whether the receiver knows the target's complex gain.

    Returns
    -------
    ndarray
        The root CRB, in seconds.

    Examples
    --------
    >>> print(f"{delay_std(1, n_subcarriers=128, sample_rate=19.2e6, snr_db=15) * 1e12:.0f} ps")
    319 ps
    """
    integrated_snr, rate, _ = _grid(n_subcarriers, sample_rate, snr_db)
    information = 4 * _checked_eta(eta) - (9 / 4 if checks.flag("gain_known", gain_known) else 3)
    return np.sqrt(3 / (2 * np.pi**2 * integrated_snr * information)) / rate


def doppler_std(
    eta: ArrayLike,
    *,
    n_subcarriers: ArrayLike,
    sample_rate: ArrayLike,
    snr_db: ArrayLike,
    gain_known: bool = False,
) -> Array:
    """Compute the paper's root CRB on the Doppler shift.

    The CRB is 3/(2π²·SNR·T²·N), for any η. With the gain known it is `inflation`/4 times that.

    Parameters
    ----------
    eta : array_like
        The factor η, above 3/4, from `eta_exact` or `eta_total`. It is 1 for OFDM.
    n_subcarriers : array_like
        The number of subcarriers N.
    sample_rate : array_like
        The sample rate 1/Δt, in hertz.
    snr_db : array_like
        The SNR per sample.
    gain_known : bool
        Whether the receiver knows the target's complex gain.

    Returns
    -------
    ndarray
        The root CRB, in hertz.

    Examples
    --------
    >>> print(f"{doppler_std(1, n_subcarriers=128, sample_rate=19.2e6, snr_db=15):.0f} Hz")
    919 Hz
    """
    integrated_snr, _, duration = _grid(n_subcarriers, sample_rate, snr_db)
    factor = inflation(eta) / 4 if checks.flag("gain_known", gain_known) else np.ones_like(_checked_eta(eta))
    return np.sqrt(3 * factor / (2 * np.pi**2 * integrated_snr)) / duration


def range_std(
    eta: ArrayLike,
    *,
    n_subcarriers: ArrayLike,
    sample_rate: ArrayLike,
    snr_db: ArrayLike,
    gain_known: bool = False,
) -> Array:
    """Compute the paper's root CRB on a monostatic radar's range.

    Parameters
    ----------
    eta : array_like
        The factor η, above 3/4, from `eta_exact` or `eta_total`. It is 1 for OFDM.
    n_subcarriers : array_like
        The number of subcarriers N.
    sample_rate : array_like
        The sample rate 1/Δt, in hertz.
    snr_db : array_like
        The SNR per sample.
    gain_known : bool
        Whether the receiver knows the target's complex gain.

    Returns
    -------
    ndarray
        Half the speed of light times `delay_std`, in metres.

    Examples
    --------
    >>> print(f"{range_std(1, n_subcarriers=128, sample_rate=19.2e6, snr_db=15):.3f} m")
    0.048 m
    """
    std = delay_std(
        eta, n_subcarriers=n_subcarriers, sample_rate=sample_rate, snr_db=snr_db, gain_known=gain_known
    )
    return SPEED_OF_LIGHT / 2 * std


def speed_std(
    eta: ArrayLike,
    *,
    n_subcarriers: ArrayLike,
    sample_rate: ArrayLike,
    snr_db: ArrayLike,
    carrier: ArrayLike,
    gain_known: bool = False,
) -> Array:
    """Compute the paper's root CRB on the radial speed that a monostatic radar measures.

    Parameters
    ----------
    eta : array_like
        The factor η, above 3/4, from `eta_exact` or `eta_total`. It is 1 for OFDM.
    n_subcarriers : array_like
        The number of subcarriers N.
    sample_rate : array_like
        The sample rate 1/Δt, in hertz.
    snr_db : array_like
        The SNR per sample.
    carrier : array_like
        The carrier frequency, in hertz.
    gain_known : bool
        Whether the receiver knows the target's complex gain.

    Returns
    -------
    ndarray
        Half the wavelength times `doppler_std`, in m/s.

    Examples
    --------
    >>> print(f"{speed_std(1, n_subcarriers=128, sample_rate=19.2e6, snr_db=15, carrier=28e9):.1f} m/s")
    4.9 m/s
    """
    std = doppler_std(
        eta, n_subcarriers=n_subcarriers, sample_rate=sample_rate, snr_db=snr_db, gain_known=gain_known
    )
    return SPEED_OF_LIGHT / (2 * bounded("carrier", carrier, 0, strictly=True)) * std


def delay_std_asymptote(
    n_wraps: ArrayLike,
    *,
    n_subcarriers: ArrayLike,
    sample_rate: ArrayLike,
    snr_db: ArrayLike,
    delay: ArrayLike,
) -> Array:
    """Compute the large-C form of `delay_std`.

    The CRB is Δt²/(8π²·SNR·⌈d⌉·C·(C − 2)), where d is the delay in samples. It keeps only η_wrap. Where that
    is under 10 the result is over 6% too high, and it gives an `ApproximationWarning`.

    Parameters
    ----------
    n_wraps : array_like
        The number of times C = 2·N·c1 that a chirp wraps around the band, above 2 and at most N.
    n_subcarriers : array_like
        The number of subcarriers N.
    sample_rate : array_like
        The sample rate 1/Δt, in hertz.
    snr_db : array_like
        The SNR per sample.
    delay : array_like
        The target's delay, in seconds. It is above 0 and at most one symbol.

    Returns
    -------
    ndarray
        The root CRB, in seconds.

    Examples
    --------
    >>> std = delay_std_asymptote(20, n_subcarriers=128, sample_rate=19.2e6, snr_db=15, delay=68e-9)
    >>> print(f"{std * 1e12:.0f} ps")
    39 ps
    """
    wraps, size = wraps_and_size(bounded("n_wraps", n_wraps, 2, strictly=True), n_subcarriers)
    n_wrapped = np.maximum(wrapped_samples(bounded("delay", delay, 0, strictly=True), sample_rate, size), 1)
    growth = n_wrapped * wraps * (wraps - 2)
    warn_unless(
        3 * growth / size >= 10,
        "n_wraps",
        wraps,
        "the range of the large-C form (η_wrap ≥ 10); use delay_std.",
    )
    return 1 / (np.sqrt(8 * np.pi**2 * checks.snr(snr_db) * growth) * np.asarray(sample_rate))


def equivalent_delay(
    n_wraps: ArrayLike,
    *,
    n_subcarriers: ArrayLike,
    sample_rate: ArrayLike,
    delay: ArrayLike,
    doppler: ArrayLike,
) -> Array:
    """Compute how many subcarriers below its own a symbol is received.

    This is the paper's equivalent delay l_eq = C·d − v, for a delay of d samples and a Doppler shift of v
    subcarrier spacings.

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
        The equivalent delay, in subcarriers.

    Examples
    --------
    >>> float(equivalent_delay(9, n_subcarriers=128, sample_rate=128, delay=2 / 128, doppler=3))
    15.0
    """
    wraps, size = wraps_and_size(n_wraps, n_subcarriers)
    samples = delay_in_samples(delay, sample_rate, size)
    spacings = checks.array("doppler", doppler) * size / np.asarray(sample_rate)
    return wraps * samples - spacings


def equivalent_delay_std(*, n_subcarriers: ArrayLike, snr_db: ArrayLike) -> Array:
    """Compute the root CRB on the equivalent delay, with the gain and all else known.

    The CRB is 3/(8π²·SNR·N).

    Parameters
    ----------
    n_subcarriers : array_like
        The number of subcarriers N.
    snr_db : array_like
        The SNR per sample.

    Returns
    -------
    ndarray
        The root CRB, in subcarriers.

    Examples
    --------
    >>> round(float(equivalent_delay_std(n_subcarriers=128, snr_db=15)), 4)
    0.0031
    """
    return np.sqrt(3 / (8 * np.pi**2 * checks.snr(snr_db) * _large_size(n_subcarriers)))


def ofdm_std(
    *,
    n_subcarriers: ArrayLike,
    sample_rate: ArrayLike,
    snr_db: ArrayLike,
    n_symbols: ArrayLike = 1,
    prefix_length: ArrayLike = 0,
    ici: bool = True,
    exact: bool = True,
) -> Stds:
    """Compute the classical root CRBs of OFDM, with the gain unknown.

    They hold in `CyclicChannel(ici=ici)`. Each variance is 1/(8π²·SNR·M·N·σ²). For delay, σ² is the variance
    of the subcarrier frequencies, (1 − 1/N²)/(12Δt²). For Doppler it is that of the sample times, ((M² − 1)(N
    + P)² + N² − 1)·Δt²/12, from which N² − 1 drops out without ICI.

    Parameters
    ----------
    n_subcarriers : array_like
        The number of subcarriers N.
    sample_rate : array_like
        The sample rate 1/Δt, in hertz.
    snr_db : array_like
        The SNR per sample.
    n_symbols : array_like
        The number of symbols M. Without ICI it must be 2 or more.
    prefix_length : array_like
        The length P of the cyclic prefix, in samples.
    ici : bool
        Whether the Doppler shift acts within a symbol, which gives inter-carrier interference (ICI).
    exact : bool
        If False, the large-N forms are used, with N² in place of N² − 1.

    Returns
    -------
    Stds
        A named tuple of `delay_std` in seconds and `doppler_std` in hertz.

    Examples
    --------
    >>> stds = ofdm_std(n_subcarriers=128, sample_rate=19.2e6, snr_db=15)
    >>> print(f"{stds.delay_std * 1e12:.0f} ps, {stds.doppler_std:.0f} Hz")
    319 ps, 919 Hz
    """
    size = (
        counts("n_subcarriers", n_subcarriers, 2)
        if checks.flag("exact", exact)
        else _large_size(n_subcarriers)
    )
    rate = bounded("sample_rate", sample_rate, 0, strictly=True)
    prefix = counts("prefix_length", prefix_length, 0)
    count = counts("n_symbols", n_symbols, 1 if checks.flag("ici", ici) else 2)
    common = 8 * np.pi**2 * checks.snr(snr_db) * count * size / 12
    # Each spread is 12 times a variance, of the subcarriers' indices or of the samples' indices.
    subcarrier_spread = size**2 - 1 if exact else size**2
    time_spread = (count**2 - 1) * (size + prefix) ** 2
    if ici:
        time_spread = time_spread + subcarrier_spread
    delay, doppler = np.broadcast_arrays(
        size / rate / np.sqrt(common * subcarrier_spread), rate / np.sqrt(common * time_spread)
    )
    return Stds(delay[()], doppler[()])
