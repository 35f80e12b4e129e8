"""Checks on the arguments of the closed forms, each of which may be an array."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from waveforms._core import Array, checks


class ApproximationWarning(UserWarning):
    """A closed form is used outside the range where it holds.

    Examples
    --------
    >>> import warnings
    >>> from bounds.lyu_shi import eta_total
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     eta = eta_total(2, n_subcarriers=128, sample_rate=19.2e6, delay=68e-9)
    >>> caught[0].category.__name__
    'ApproximationWarning'
    """


def warn_unless(holds: ArrayLike, name: str, values: Array, valid_range: str) -> None:
    """Warn about the first of `values` for which the approximation does not hold."""
    outside, values = np.broadcast_arrays(~np.asarray(holds), values)
    if outside.any():
        warnings.warn(
            f"{name}={values[outside].flat[0]:g} is outside {valid_range}", ApproximationWarning, stacklevel=3
        )


def bounded(name: str, value: ArrayLike, low: float, *, strictly: bool = False) -> Array:
    """Return `value` as an array of finite floats that are at least `low`, or `strictly` above it."""
    values = checks.array(name, value)
    wrong = values <= low if strictly else values < low
    if wrong.any():
        raise ValueError(
            f"{name}={values[wrong].flat[0]:g} is out of range; pass values "
            f"{'above' if strictly else 'of at least'} {low:g}."
        )
    return values


def counts(name: str, value: ArrayLike, low: int) -> Array:
    """Return `value` as an array of whole numbers, none below `low`."""
    values = bounded(name, value, low)
    if np.any(values % 1):
        raise ValueError(f"{name}={values[values % 1 > 0].flat[0]:g} is not whole; pass whole numbers.")
    return values


def wraps_and_size(n_wraps: ArrayLike, n_subcarriers: ArrayLike) -> tuple[Array, Array]:
    """Return C and N, checked to lie within the paper's range 0 ≤ c1 ≤ 1/2."""
    wraps, size = np.broadcast_arrays(
        bounded("n_wraps", n_wraps, 0), counts("n_subcarriers", n_subcarriers, 2)
    )
    if np.any(wraps > size):
        raise ValueError(
            f"n_wraps={wraps[wraps > size].flat[0]:g} exceeds n_subcarriers; the closed forms need C ≤ N."
        )
    return wraps, size


def delay_in_samples(delay: ArrayLike, sample_rate: ArrayLike, size: ArrayLike) -> Array:
    """Return the delay in samples, d = l + ι, which must lie within one symbol of `size` samples."""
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
    """Return ⌈d⌉, the number of received samples that come from the prefix."""
    # The margin keeps rounding from adding a sample to a whole delay, and `abs` turns −0 into 0.
    return np.abs(np.ceil(delay_in_samples(delay, sample_rate, size) - 1e-10))
