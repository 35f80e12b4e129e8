"""Why a candidate's correlation is low, if noise is not the reason.

A true match has the same gain all along the reference, and a single path. The tests here cut the segment into
equal parts and compare the parts' gains or delays. `echo` is the fitted echo with unit gain, and `received`
is its segment. Both are without Doppler, and zero where a sample is missing.
"""

from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.special import fdtrc

from waveforms._core import Array, energy, power

STRONG = 0.7  # at this correlation the echo explains about half of the segment's energy
_PATH_REACH = 16  # the number of lags on each side that count as paths of one occurrence
_GAIN_PARTS = 16  # the number of parts whose gains are compared
_DELAY_PARTS = 8  # the number of parts whose delays are compared
_RUN_STARTS, _RUN_ENDS = np.triu_indices(_GAIN_PARTS, 1)  # a run holds the parts after its start, to its end
_UNEVEN = 1e-3  # the probability that a true weak match is rejected as uneven
_MAX_DRIFT = 2e-3  # the largest clock error that is searched, in samples per sample
_MIN_SLIP = 0.05  # a drift is not reported below this many samples over the whole reference
_OVERSAMPLING = 4  # of the correlation from which the delay of a part is read
_BLOCK = 4096  # samples multiplied at a time, which limits the memory

Flaw = Literal["past range", "cut off", "clock", "phase", "partial", "paths"]
"""The reason why a strong candidate is not a match."""


def flaw_of(echo: Array, received: Array) -> Flaw | None:
    """Return the candidate's flaw, or None if it is one echo of the whole reference in noise."""
    products, echo_energies, received_energies = _sums_by_part(echo, received)
    degrees_of_freedom = int(np.count_nonzero(received)) - 2
    if _has_even_gain(products, echo_energies, received_energies.sum(), degrees_of_freedom):
        return None if _is_one_path(echo, received) else "paths"
    has_signal = echo_energies > echo_energies.mean() / 4
    magnitudes = np.abs(products[has_signal]) / echo_energies[has_signal]
    # If the gain varies but its magnitude is steady, then the phase is what varies.
    return "phase" if magnitudes.std() < magnitudes.mean() / 3 else "partial"


def shares_only_part(echo: Array, received: Array) -> bool:
    """Return whether some other signal replaces the reference for a fifth of it or more.

    Silence or a change of gain there does not count, since a receiver that is settling gives those.
    """
    # Each array has a row for the runs and a row for the rest, so [::-1] gives the other side.
    products, echo_energies, received_energies = map(_sums_by_run, _sums_by_part(echo, received))
    n_samples = _sums_by_run(np.full(_GAIN_PARTS, len(echo) / _GAIN_PARTS))
    gains = products / np.maximum(echo_energies, 1e-9)
    residual_powers = (received_energies - power(gains) * echo_energies) / n_samples
    is_long = echo_energies.min(axis=0) > 0.2 * echo_energies.sum(axis=0)
    has_other_signal = residual_powers > 0.35 * (received_energies / n_samples)[::-1]
    lacks_reference = power(gains) < 0.1 * power(gains[::-1])
    is_significant = power(gains - gains[::-1]) * echo_energies > 14 * residual_powers
    return bool(np.any(is_long & has_other_signal & lacks_reference & is_significant))


def _sums_by_part(echo: Array, received: Array) -> list[Array]:
    """Return the inner product, the echo's energy and the received energy in each part."""
    starts = np.arange(_GAIN_PARTS) * len(echo) // _GAIN_PARTS
    return [
        np.add.reduceat(terms, starts) for terms in (echo.conj() * received, power(echo), power(received))
    ]


def _sums_by_run(by_part: Array) -> Array:
    """Return the sum over each run of consecutive parts, and in a second row the sum over the other parts."""
    cumulative = by_part.cumsum()
    inside = cumulative[_RUN_ENDS] - cumulative[_RUN_STARTS]
    return np.stack([inside, cumulative[-1] - inside])


def _has_even_gain(products: Array, energies: Array, total_energy: float, degrees_of_freedom: int) -> bool:
    """Test by F tests whether the gain is the same in every run as in the rest, and in all parts.

    A signal that only shares stretches with the reference, such as one training symbol of two, fails.
    """
    explained_by_one = abs(products.sum()) ** 2 / max(energies.sum(), 1e-9)

    def p_value(group_products: Array, group_energies: Array) -> float:
        """Test a separate gain for each row against one common gain, in the column that fits best."""
        explained = (power(group_products) / np.maximum(group_energies, 1e-9)).sum(axis=0).max()
        extra_gains = len(group_products) - 1
        noise_dimensions = degrees_of_freedom - extra_gains
        if noise_dimensions <= 0:
            return 1
        noise_power = max((total_energy - explained) / noise_dimensions, 1e-30)
        statistic = max(explained - explained_by_one, 0) / extra_gains / noise_power
        return float(fdtrc(2 * extra_gains, 2 * noise_dimensions, statistic))

    # Runs overlap, so they count as about half as many tests.
    by_runs = p_value(_sums_by_run(products), _sums_by_run(energies)) * len(_RUN_STARTS) / 2
    by_parts = 2 * p_value(products, energies)
    return min(by_runs, by_parts) > _UNEVEN


def _is_one_path(echo: Array, received: Array) -> bool:
    """Return whether the echo alone explains a large share of what all nearby lags explain together."""
    reach = min(_PATH_REACH, len(received) // 8)
    paths = sliding_window_view(np.pad(echo, reach), len(received))
    gram = np.zeros((len(paths), len(paths)), complex)
    products = np.zeros(len(paths), complex)
    for start in range(0, len(received), _BLOCK):
        block = paths[:, start : start + _BLOCK].copy()
        gram += block.conj() @ block.T
        products += block.conj() @ received[start : start + _BLOCK]
    explained_by_all = np.vdot(products, np.linalg.lstsq(gram, products, rcond=1e-9)[0]).real
    explained_by_echo = abs(products[reach]) ** 2 / gram[reach, reach].real
    noise_power = (energy(received) - explained_by_all) / max(np.count_nonzero(received) - len(paths), 1)
    # Each of the other lags also explains one dimension of the noise.
    return bool(explained_by_echo >= STRONG**2 * (explained_by_all - 2 * reach * noise_power))


def is_tone(received: Array, score: float) -> bool:
    """Return whether a single tone fits clearly better than `score`.

    A spur matches any spectral line of a periodic reference, and so can look like an echo.
    """
    strongest_line = power(fft.fft(received, 2 * len(received))).max()
    return bool(strongest_line > 1.2 * score * len(received) * energy(received))


def clock_drift(echo: Array, received: Array) -> float:
    """Return the slope of the parts' delays in samples per sample, or 0 if they show no clear slope."""
    part_length = len(echo) // _DELAY_PARTS
    if part_length < 32:
        return 0
    delays = _delays_by_part(echo, received, part_length)
    times = part_length * (np.arange(_DELAY_PARTS) - (_DELAY_PARTS - 1) / 2)
    slope = delays @ times / (times @ times)
    standard_error = np.sqrt(np.var(delays - slope * times, ddof=2) / (times @ times))
    min_slope = max(12 * standard_error, _MIN_SLIP / len(echo))
    return float(slope) if min_slope < abs(slope) < _MAX_DRIFT else 0


def _delays_by_part(echo: Array, received: Array, part_length: int) -> Array:
    """Return the delay of each part in samples, up to a constant, from a parabola on its correlation peak."""
    reach = int(_MAX_DRIFT * len(echo)) + 2
    fft_size = fft.next_fast_len(part_length + reach)

    def spectra(samples: Array) -> Array:
        parts = samples[: _DELAY_PARTS * part_length].reshape(_DELAY_PARTS, -1)
        return fft.fft(parts.astype(np.complex64), fft_size)

    echo_spectra = spectra(echo)
    received_spectra = spectra(received)
    cross_spectra = fft.fftshift(received_spectra * echo_spectra.conj(), axes=1)
    lags = np.arange(-_OVERSAMPLING * reach, _OVERSAMPLING * reach + 1)
    correlations = np.abs(fft.ifft(cross_spectra, _OVERSAMPLING * fft_size)[:, lags])
    highest = correlations[:, 1:-1].argmax(axis=1)
    before, peak, after = (correlations[np.arange(_DELAY_PARTS), highest + k] for k in range(3))
    curvature = np.maximum(4 * peak - 2 * (before + after), 1e-3 * peak + 1e-30)
    return (highest + (after - before) / curvature) / _OVERSAMPLING
