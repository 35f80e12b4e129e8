"""η: the one number through which the chirp enters the paper's Fisher information."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from bounds._fisher.information import fisher_information
from waveforms import AFDM, ChirpChannel, Link, Target
from waveforms._core import Array, checks


class ApproximationWarning(UserWarning):
    """A closed form is used outside the range where it holds."""


def warn_unless(holds: ArrayLike, name: str, values: Array, what: str) -> None:
    """Warn about the first of `values` for which the approximation does not hold."""
    outside, values = np.broadcast_arrays(~np.asarray(holds), values)
    if outside.any():
        warnings.warn(
            f"{name}={values[outside].flat[0]:g} is outside {what}", ApproximationWarning, stacklevel=3
        )


def bounded(name: str, value: ArrayLike, low: float, *, strictly: bool = False) -> Array:
    """`value` as an array of finite floats, none below `low`."""
    values = checks.array(name, value)
    wrong = values <= low if strictly else values < low
    if wrong.any():
        raise ValueError(
            f"{name}={values[wrong].flat[0]:g} is out of range; pass values "
            f"{'above' if strictly else 'of at least'} {low:g}."
        )
    return values


def counts(name: str, value: ArrayLike, low: int) -> Array:
    """`value` as an array of whole numbers, none below `low`."""
    values = bounded(name, value, low)
    if np.any(values % 1):
        raise ValueError(f"{name}={values[values % 1 > 0].flat[0]:g} is not whole; pass whole numbers.")
    return values


def wraps_and_size(n_wraps: ArrayLike, n_subcarriers: ArrayLike) -> tuple[Array, Array]:
    """C and N, within the paper's range 0 ≤ c1 ≤ 1/2."""
    wraps, size = np.broadcast_arrays(
        bounded("n_wraps", n_wraps, 0), counts("n_subcarriers", n_subcarriers, 2)
    )
    if np.any(wraps > size):
        raise ValueError(
            f"n_wraps={wraps[wraps > size].flat[0]:g} exceeds n_subcarriers; the closed forms need C ≤ N."
        )
    return wraps, size


def delay_in_samples(delay: ArrayLike, sample_rate: ArrayLike, size: ArrayLike) -> Array:
    """l + ι, which must lie within one symbol."""
    seconds, rate, size = np.broadcast_arrays(
        bounded("delay", delay, 0), bounded("sample_rate", sample_rate, 0, strictly=True), size
    )
    late = seconds * rate > size + 1e-9
    if late.any():
        raise ValueError(
            f"delay={seconds[late].flat[0]:g} s is longer than a symbol; pass seconds, not samples."
        )
    return seconds * rate


def wrapped_samples(delay: ArrayLike, sample_rate: ArrayLike, size: Array) -> Array:
    """⌈l + ι⌉: how many received samples come from the prefix."""
    return np.abs(np.ceil(delay_in_samples(delay, sample_rate, size) - 1e-10))


def eta_sawtooth(n_wraps: ArrayLike, *, n_subcarriers: ArrayLike) -> Array:
    """η_saw = 1 + (W − 1)(2W − 1)/(2W²), with W = N/C; and 1 at C = 0.

    It is one term of `eta_total`. It tends to 2, not 1, as C → 0.
    """
    wraps, size = wraps_and_size(n_wraps, n_subcarriers)
    return np.where(wraps > 0, 1 + (1 - wraps / size) * (2 - wraps / size) / 2, 1.0)[()]


def eta_wrap(
    n_wraps: ArrayLike, *, n_subcarriers: ArrayLike, sample_rate: ArrayLike, delay: ArrayLike
) -> Array:
    """η_wrap = 3·⌈l + ι⌉·C·(C − 2)/N: the other term of `eta_total`, from the out-of-band prefix."""
    wraps, size = wraps_and_size(n_wraps, n_subcarriers)
    return 3 * wrapped_samples(delay, sample_rate, size) * wraps * (wraps - 2) / size + 0.0


def eta_total(
    n_wraps: ArrayLike, *, n_subcarriers: ArrayLike, sample_rate: ArrayLike, delay: ArrayLike
) -> Array:
    """η ≈ η_saw + η_wrap.

    For N ≥ 64, C ≥ 9 and ⌈l + ι⌉·C² ≥ 1.25·N it is within about 15% of `eta_exact` (4% at the paper's
    point). It warns elsewhere, where it can be twice too high. C = 0 gives 1.

    >>> round(float(eta_total(9, n_subcarriers=128, sample_rate=19.2e6, delay=68e-9)), 2)
    4.85
    """
    wraps, size = wraps_and_size(n_wraps, n_subcarriers)
    folded = wrapped_samples(delay, sample_rate, size)
    holds = (size >= 64) & (wraps >= 9) & (folded * wraps**2 >= 1.25 * size)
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
    """The generic I_ττ in the paper's channel, over 8π²·SNR·N/(3Δt²).

    That divisor is the large-N form, so OFDM gives (N − 1)(2N − 1)/(2N²), just under 1.

    >>> eta = eta_exact(9, n_subcarriers=128, sample_rate=19.2e6, delay=1.31 / 19.2e6, doppler=-630e3)
    >>> round(float(eta), 2)
    4.66
    """
    wraps, size = wraps_and_size(n_wraps, n_subcarriers)
    delay_in_samples(delay, sample_rate, size)

    def one(wraps: float, size: float, rate: float, delay: float, doppler: float) -> float:
        afdm = AFDM.from_wraps(wraps, n_subcarriers=int(size), sample_rate=rate, prefix_length=int(size))
        information = fisher_information(Link(afdm, ChirpChannel.lyu_shi()), Target(delay, doppler), snr_db=0)
        row = information.parameters.index("delay")
        return information.matrix[row, row] / (8 * np.pi**2 * size * rate**2 / 3)

    return np.vectorize(one, otypes=[float])(
        wraps, size, sample_rate, delay, checks.array("doppler", doppler)
    )[()]
