"""What a user's source really draws, set against what it states."""

from typing import Any, NamedTuple

import numpy as np

from waveforms._arrays import Array, gram, power
from waveforms._subclasses import built_in, once

Moments = tuple[Array, Array]

_VALUES = 2**18  # drawn for a probe
_SURE = 10  # standard errors; far out, since a sparse source's statistics are far from normal
_MATTERS = 0.01  # the least relative error in a power that is worth a word


class Sample(NamedTuple):
    """What some draws show: the `columns` that they fill, and what is amiss."""

    columns: Array
    wrong_power: float | None
    repeatable: bool
    wrong_moments: bool


@once
def sample_of(source: Any, shape: tuple[int, int]) -> Sample:
    """From seeded draws of grids of this `shape`. A `draw` that fails shows nothing."""
    size = shape[0] * shape[1]
    count = int(np.clip(_VALUES // size, 16 if size <= _VALUES else 2, 512))
    try:
        drawn, again = (
            np.asarray(source.draw(np.random.default_rng(0), (count, *shape)), complex) for _ in range(2)
        )
        flat = drawn.reshape(count, size)
    except Exception:  # whoever needs its draws will meet the error itself
        return Sample(np.ones(shape[1], bool), None, True, False)
    powers, stated = power(flat).mean(axis=1), source.moments(shape)
    return Sample(
        np.asarray(drawn.reshape(-1, shape[1]).any(axis=0)),
        float(powers.mean()) if _differs(powers[:, None] - 1, _MATTERS) else None,
        np.array_equal(drawn, again),
        stated is not None and not _white(flat, *(np.broadcast_to(each, shape).ravel() for each in stated)),
    )


def _differs(samples: Array, least: float) -> bool:
    """Whether any column's mean is surely not 0, and is more than `least`. The columns are alike in
    spread."""
    means = np.abs(samples.mean(axis=0))
    return bool(np.any((means > _SURE * samples.std() / np.sqrt(len(samples))) & (means > least)))


def _white(frames: Array, mean: Array, variance: Array) -> bool:
    """Whether the symbols are uncorrelated, and have this mean and variance.

    Standardised frames z have E[z·zᴴ] = C, and for two of them |aᴴb|² − ‖a‖² − ‖b‖² + n has the mean
    ‖C − I‖². So one statistic sees any correlation.
    """
    random = variance > 0
    if not np.allclose(frames[:, ~random], mean[~random], atol=1e-6):
        return False
    if not random.any():
        return True
    z = (frames[:, random] - mean[random]) / np.sqrt(variance[random])
    inner, size = gram(z) / z.shape[1], z.shape[1]
    own = inner.diagonal().real
    pairs = (size * power(inner) - own - own[:, None] + 1)[np.triu_indices(len(z), 1)]
    tests = (power(z) - 1, _MATTERS), (own[:, None] - 1, _MATTERS), (pairs[:, None], 5 * _MATTERS)
    return len(z) < 16 or not any(_differs(*each) for each in tests)


def moments_of(source: Any, shape: tuple[int, int]) -> Moments | None:
    """The moments that `source` states, unless its draws belie them."""
    stated = source.moments(shape)
    return (
        stated if stated is None or built_in(source) or not sample_of(source, shape).wrong_moments else None
    )


def source_faults(source: Any, shape: tuple[int, int]) -> list[str]:
    """What the user of `source` should be told."""
    if built_in(source):
        return []
    sample, own = sample_of(source, shape), source
    while type(own).__module__.startswith("waveforms."):
        own = own.source
    name, faults = type(own).__name__, []
    if sample.wrong_power is not None:
        faults.append(
            f"{name}.draw gives a mean power of {sample.wrong_power:.3g}, but snr_db is for a power of 1; "
            "scale it, or use Constellation(points, probabilities=...), which does."
        )
    if not sample.repeatable:
        faults.append(
            f"{name}.draw differs for the same seed, so no run can be repeated; draw from rng alone."
        )
    if sample_of(own, shape).wrong_moments:
        faults.append(
            f"{name}.moments does not describe what its draw gives, so it is not used, and averaged bounds "
            "are sampled; override moments to match, or to return None."
        )
    return faults
