"""A stretch of a recording, less the receiver's DC offset. A sample that is missing is NaN."""

from typing import NamedTuple

import numpy as np

from waveforms._core import Array, power

_SURE = 8  # how many times its own variance the square of a level must be, to count
_HARMLESS = 0.7  # and how many times that of the noise's mean under the reference, to matter


def dc_level(samples: Array, length: int) -> complex:
    """The level that most of `samples` rest on, or 0 if it is lost in the noise.

    It is a trimmed mean of blocks shorter than the reference's `length`, so that bursts with a mean
    of their own do not move it.
    """
    width = max(1, min(length // 4, len(samples) // 32))
    means = (samples[: len(samples) // width * width].reshape(-1, width) / width).sum(axis=1)
    means = means[~np.isnan(means)]
    if len(means) * width < 2 * length:  # a burst could be most of them
        return 0
    distances = np.abs(means - complex(np.median(means.real), np.median(means.imag)))
    spread = np.median(distances)
    level = means[distances <= 3 * spread].mean()
    least = 1.2 * spread * np.sqrt(max(_SURE / len(means), _HARMLESS * width / length))
    return complex(level) if abs(level) > least else 0


def levelled(samples: Array, level: complex) -> Array:
    """`samples` less `level`, with silence for those that are missing or differ from it by rounding alone."""
    if not level:
        return np.where(np.isnan(samples), 0, samples)
    rest = samples - level
    return np.where(np.abs(rest) > 1e-12 * abs(level), rest, 0)


class Excerpt(NamedTuple):
    """Levelled `samples` from sample `first` on, divided by `scale`. `present` is false where missing."""

    first: int
    samples: Array
    present: Array
    scale: float

    @classmethod
    def of(cls, first: int, raw: Array, level: complex) -> "Excerpt":
        samples = levelled(raw, level)
        scale = max(float(np.abs(samples.view(float)).max()), 1e-300)
        return cls(first, samples / scale, ~np.isnan(raw), scale)

    def cuts(self, firsts: Array, length: int) -> tuple[Array, Array]:
        """The `length` samples from each of `firsts`, and which are present."""
        index = firsts[:, None] + (np.arange(length) - self.first)
        return self.samples.take(index, mode="clip"), self.present.take(index, mode="clip")

    def energy(self, start: int, stop: int, offset: complex) -> tuple[float, int]:
        """The energy about `offset` of the samples present from `start` to `stop`, and their number."""
        part = slice(max(start - self.first, 0), max(stop - self.first, 0))
        present = self.samples[part][self.present[part]]
        return float(power(present - offset).sum()), len(present)
