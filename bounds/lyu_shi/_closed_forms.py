"""The paper's Fisher information and bounds, as functions of η. Every argument may be an array.

They are large-N forms for one symbol of i.i.d. symbols in `ChirpChannel.lyu_shi()`, and warn below
N = 32. With the exact η at the paper's point, the root bounds are within 3% of `bounds.crb` from
C = 9, and within 9% below. η = 1 is OFDM. Signs follow this project: an approaching target has
positive Doppler, and I_τf and I_φτ are negative where the paper prints them positive.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bounds.lyu_shi._eta import (
    bounded,
    counts,
    delay_in_samples,
    warn_unless,
    wrapped_samples,
    wraps_and_size,
)
from waveforms._core import SPEED_OF_LIGHT, Array, checks

_LEAST_SIZE = 32


class PhaseTerms(NamedTuple):
    """I_φφ, I_φτ and I_φf."""

    phase: Array
    delay: Array
    doppler: Array


class Stds(NamedTuple):
    """Root bounds, in seconds and hertz."""

    delay_std: Array
    doppler_std: Array


def _eta(eta: ArrayLike) -> Array:
    return bounded("eta", eta, 0.75, strictly=True)  # at 3/4 the profiled delay information vanishes


def _large(n_subcarriers: ArrayLike) -> Array:
    size = counts("n_subcarriers", n_subcarriers, 2)
    warn_unless(
        size >= _LEAST_SIZE, "n_subcarriers", size, "the range of the large-N forms (N ≥ 32); use bounds.crb."
    )
    return size


def _grid(n_subcarriers: ArrayLike, sample_rate: ArrayLike, snr_db: ArrayLike) -> tuple[Array, Array, Array]:
    """The integrated SNR, the bandwidth 1/Δt and the duration T."""
    size, rate = _large(n_subcarriers), bounded("sample_rate", sample_rate, 0, strictly=True)
    return checks.snr(snr_db) * size, rate, size / rate


def _symmetric(delay: Array, cross: Array, doppler: Array) -> Array:
    entries = np.stack(np.broadcast_arrays(delay, cross, cross, doppler), axis=-1)
    return entries.reshape(*entries.shape[:-1], 2, 2)


def fisher_matrix(
    eta: ArrayLike, *, n_subcarriers: ArrayLike, sample_rate: ArrayLike, snr_db: ArrayLike
) -> Array:
    """The information on (delay, Doppler) with the gain known, shaped (..., 2, 2).

    I_ττ = η·8π²·SNR·N/(3Δt²), I_ff = 8π²·SNR·T²·N/3 and I_τf = −2π²·SNR·N².
    """
    snr, rate, duration = _grid(n_subcarriers, sample_rate, snr_db)
    common = 8 * np.pi**2 * snr / 3
    return _symmetric(_eta(eta) * common * rate**2, -0.75 * common * rate * duration, common * duration**2)


def phase_terms(*, n_subcarriers: ArrayLike, sample_rate: ArrayLike, snr_db: ArrayLike) -> PhaseTerms:
    """I_φφ = 2·SNR·N, I_φτ = −2π·SNR·N/Δt and I_φf = 2π·SNR·T·N.

    I_φτ is OFDM's. In the paper's channel it depends on C, and is 29% smaller at C = 9.
    """
    snr, rate, duration = np.broadcast_arrays(*_grid(n_subcarriers, sample_rate, snr_db))
    return PhaseTerms(2 * snr, -2 * np.pi * snr * rate, 2 * np.pi * snr * duration)


def profiled_fisher_matrix(
    eta: ArrayLike, *, n_subcarriers: ArrayLike, sample_rate: ArrayLike, snr_db: ArrayLike
) -> Array:
    """The Schur complement I_ij − I_φi·I_φj/I_φφ, shaped (..., 2, 2).

    Its cross term is zero by these forms. In the paper's channel it is not: the normalised
    correlation is 0.20 at C = 9, and each root bound is 2% higher for it.
    """
    grid = {"n_subcarriers": n_subcarriers, "sample_rate": sample_rate, "snr_db": snr_db}
    phase, delay, doppler = phase_terms(**grid)
    return fisher_matrix(eta, **grid) - _symmetric(
        delay**2 / phase, delay * doppler / phase, doppler**2 / phase
    )


def coupling(eta: ArrayLike) -> Array:
    """ρ = 3/(4√η), with the gain known, the band [0, B) and t = 0 at the symbol's start.

    >>> coupling([1, 4]).tolist()
    [0.75, 0.375]
    """
    return 0.75 / np.sqrt(_eta(eta))


def inflation(eta: ArrayLike) -> Array:
    """1/(1 − ρ²) = 16η/(16η − 9): the factor by which coupling raises both gain-known CRBs."""
    return 1 / (1 - coupling(eta) ** 2)


def delay_std(
    eta: ArrayLike,
    *,
    n_subcarriers: ArrayLike,
    sample_rate: ArrayLike,
    snr_db: ArrayLike,
    gain_known: bool = False,
) -> Array:
    """The root of 3Δt²/(2π²·SNR·N·(4η − 3)); with the gain known, of 6Δt²/(π²·SNR·N·(16η − 9)).

    >>> print(f"{delay_std(1, n_subcarriers=128, sample_rate=19.2e6, snr_db=15) * 1e12:.0f} ps")
    319 ps
    """
    snr, rate, _ = _grid(n_subcarriers, sample_rate, snr_db)
    information = 4 * _eta(eta) - (9 / 4 if checks.flag("gain_known", gain_known) else 3)
    return np.sqrt(3 / (2 * np.pi**2 * snr * information)) / rate


def doppler_std(
    eta: ArrayLike,
    *,
    n_subcarriers: ArrayLike,
    sample_rate: ArrayLike,
    snr_db: ArrayLike,
    gain_known: bool = False,
) -> Array:
    """The root of 3/(2π²·SNR·T²·N), whatever η; with the gain known, of `inflation`/4 times that."""
    snr, _, duration = _grid(n_subcarriers, sample_rate, snr_db)
    factor = inflation(eta) / 4 if checks.flag("gain_known", gain_known) else np.ones_like(_eta(eta))
    return np.sqrt(3 * factor / (2 * np.pi**2 * snr)) / duration


def range_std(
    eta: ArrayLike,
    *,
    n_subcarriers: ArrayLike,
    sample_rate: ArrayLike,
    snr_db: ArrayLike,
    gain_known: bool = False,
) -> Array:
    """c/2 times `delay_std`, in metres."""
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
    """c/(2·carrier) times `doppler_std`, in m/s."""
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
    """The root of Δt²/(8π²·SNR·⌈l + ι⌉·C·(C − 2)): the large-C form of `delay_std`.

    It keeps only η_wrap, so it warns where that is under 10 and the result over 6% too high.
    """
    wraps, size = wraps_and_size(bounded("n_wraps", n_wraps, 2, strictly=True), n_subcarriers)
    folded = np.maximum(wrapped_samples(bounded("delay", delay, 0, strictly=True), sample_rate, size), 1)
    growth = folded * wraps * (wraps - 2)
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
    """l_eq = C·d − v: how many subcarriers below its own a symbol lands."""
    wraps, size = wraps_and_size(n_wraps, n_subcarriers)
    return wraps * delay_in_samples(delay, sample_rate, size) - checks.array(
        "doppler", doppler
    ) * size / np.asarray(sample_rate)


def equivalent_delay_std(*, n_subcarriers: ArrayLike, snr_db: ArrayLike) -> Array:
    """The root of 3/(8π²·SNR·N), in subcarriers, with the gain and all else known."""
    return np.sqrt(3 / (8 * np.pi**2 * checks.snr(snr_db) * _large(n_subcarriers)))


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
    """The classical bounds in `CyclicChannel(ici=ici)`, gain unknown, as (delay_std, doppler_std).

    Each variance is 1/(8π²·SNR·M·N·σ²), where σ² is the variance of the subcarrier frequencies,
    (1 − 1/N²)/(12Δt²), or of the sample times, ((M² − 1)(N + P)² + N² − 1)·Δt²/12. Without ICI the
    N² − 1 drops out. `exact=False` gives the large-N forms, with N² for N² − 1.
    """
    size = counts("n_subcarriers", n_subcarriers, 2) if checks.flag("exact", exact) else _large(n_subcarriers)
    rate, prefix = (
        bounded("sample_rate", sample_rate, 0, strictly=True),
        counts("prefix_length", prefix_length, 0),
    )
    count = counts("n_symbols", n_symbols, 1 if checks.flag("ici", ici) else 2)
    common, within = 8 * np.pi**2 * checks.snr(snr_db) * count * size / 12, size**2 - exact
    spread = (count**2 - 1) * (size + prefix) ** 2 + within * ici
    stds = np.broadcast_arrays(size / rate / np.sqrt(common * within), rate / np.sqrt(common * spread))
    return Stds(stds[0][()], stds[1][()])
