"""Checks that a user's source really draws what it states.

An averaged bound uses a source's `moments` in place of its draws. A subclass can change `draw` and inherit
moments that no longer hold, which would make the bound silently wrong. So seeded draws are tested for their
power, their repeatability and their moments. A deviation counts only if it is both statistically certain and
large enough to matter.
"""

from typing import Any, NamedTuple

import numpy as np

from waveforms._arrays import Array, gram, power
from waveforms._subclasses import built_in, once

Moments = tuple[Array, Array]

_VALUES = 2**18  # the number of symbols that a probe aims to draw
_SURE = 10  # standard errors; so many, because the statistics of a sparse source are far from normal
_MATTERS = 0.01  # the least relative error in a power that deserves a warning
_LEAST_FRAMES = 16  # with fewer frames, the variances and correlations are not tested
_MOST_FRAMES = 512  # the test for correlation compares every pair of frames


class Sample(NamedTuple):
    """What some draws of a source show.

    Attributes
    ----------
    columns : ndarray of bool, shape (N,)
        The columns that the draws fill.
    wrong_power : float or None
        The mean power, if it is not 1.
    repeatable : bool
        Whether the same seed gives the same draws.
    wrong_moments : bool
        Whether the draws contradict the moments that the source states.
    """

    columns: Array
    wrong_power: float | None
    repeatable: bool
    wrong_moments: bool


@once
def sample_of(source: Any, shape: tuple[int, int]) -> Sample:
    """Test seeded draws of grids of this `shape`. If `draw` fails, no fault is reported."""
    size = shape[0] * shape[1]
    least_frames = _LEAST_FRAMES if size <= _VALUES else 2
    count = int(np.clip(_VALUES // size, least_frames, _MOST_FRAMES))
    try:
        grids = np.asarray(source.draw(np.random.default_rng(0), (count, *shape)), complex)
        repeated = np.asarray(source.draw(np.random.default_rng(0), (count, *shape)), complex)
        frames = grids.reshape(count, size)
    except Exception:  # the code that needs the draws will meet the same error, and report it
        return Sample(np.ones(shape[1], bool), wrong_power=None, repeatable=True, wrong_moments=False)

    powers = power(frames).mean(axis=1)
    moments = source.moments(shape)
    wrong_moments = False
    if moments is not None:
        mean, variance = (np.broadcast_to(moment, shape).ravel() for moment in moments)
        wrong_moments = not _has_moments(frames, mean, variance)
    return Sample(
        columns=np.asarray(grids.reshape(-1, shape[1]).any(axis=0)),
        wrong_power=float(powers.mean()) if _mean_is_nonzero(powers[:, None] - 1, _MATTERS) else None,
        repeatable=np.array_equal(grids, repeated),
        wrong_moments=wrong_moments,
    )


def _mean_is_nonzero(samples: Array, least: float) -> bool:
    """Return whether the mean of any column of `samples` is surely not 0, and exceeds `least` in size.

    The columns are taken to have the same standard deviation.
    """
    means = np.abs(samples.mean(axis=0))
    sure_limit = _SURE * samples.std() / np.sqrt(len(samples))
    return bool(np.any((means > sure_limit) & (means > least)))


def _has_moments(frames: Array, mean: Array, variance: Array) -> bool:
    """Return whether the symbols of `frames` are uncorrelated, and have this mean and variance.

    Let standardised frames z of n symbols have E[z·zᴴ] = C. For two independent frames a and b,
    |aᴴb|² − ‖a‖² − ‖b‖² + n has the mean ‖C − I‖². So this one statistic detects any correlation.
    """
    is_random = variance > 0
    if not np.allclose(frames[:, ~is_random], mean[~is_random], atol=1e-6):
        return False
    if not is_random.any() or len(frames) < _LEAST_FRAMES:
        return True
    standardised = (frames[:, is_random] - mean[is_random]) / np.sqrt(variance[is_random])
    n_frames, size = standardised.shape
    inner_products = gram(standardised) / size
    frame_powers = inner_products.diagonal().real
    statistics = size * power(inner_products) - frame_powers - frame_powers[:, None] + 1
    pair_statistics = statistics[np.triu_indices(n_frames, 1)]

    wrong_variance = _mean_is_nonzero(power(standardised) - 1, _MATTERS)
    wrong_total_power = _mean_is_nonzero(frame_powers[:, None] - 1, _MATTERS)
    correlated = _mean_is_nonzero(pair_statistics[:, None], 5 * _MATTERS)
    return not (wrong_variance or wrong_total_power or correlated)


def moments_of(source: Any, shape: tuple[int, int]) -> Moments | None:
    """Return the moments that `source` states, or None if it states none or its draws contradict them."""
    moments = source.moments(shape)
    if moments is None or built_in(source):
        return moments
    return None if sample_of(source, shape).wrong_moments else moments


def source_faults(source: Any, shape: tuple[int, int]) -> list[str]:
    """Return the warnings that the user of `source` should get, for grids of this `shape`."""
    if built_in(source):
        return []
    sample = sample_of(source, shape)
    user_source = source  # it may be wrapped in built-in sources, such as an Allocation
    while type(user_source).__module__.startswith("waveforms."):
        user_source = user_source.source
    name = type(user_source).__name__
    faults = []
    if sample.wrong_power is not None:
        faults.append(
            f"{name}.draw gives a mean power of {sample.wrong_power:.3g}, but snr_db is for a power of 1; "
            "scale it, or use Constellation(points, probabilities=...), which does."
        )
    if not sample.repeatable:
        faults.append(
            f"{name}.draw differs for the same seed, so no run can be repeated; draw from rng alone."
        )
    if sample_of(user_source, shape).wrong_moments:
        faults.append(
            f"{name}.moments does not describe what its draw gives, so it is not used, and averaged bounds "
            "are sampled; override moments to match, or to return None."
        )
    return faults
