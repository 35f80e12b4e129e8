"""A stretch of a recording, less the receiver's DC offset. A sample that is missing is NaN."""

from typing import NamedTuple

import numpy as np

from waveforms._core import Array, power

# A DC level is removed only if it is both real and harmful. Its square must exceed these multiples of:
_SIGNIFICANT = 8  # the variance of its own estimate
_HARMFUL = 0.7  # the variance of the noise's mean over one segment


def dc_level(samples: Array, length: int) -> complex:
    """Return the level that most of `samples` rest on, or 0 if it is lost in the noise.

    It is a trimmed mean of blocks shorter than the reference's `length`, so that bursts with a mean
    of their own do not move it.
    """
    block_size = max(1, min(length // 4, len(samples) // 32))
    blocks = samples[: len(samples) // block_size * block_size].reshape(-1, block_size)
    means = (blocks / block_size).sum(axis=1)  # dividing first avoids overflow
    means = means[~np.isnan(means)]
    if len(means) * block_size < 2 * length:  # one burst could fill most of the blocks
        return 0
    distances = np.abs(means - complex(np.median(means.real), np.median(means.imag)))
    spread = np.median(distances)
    level = means[distances <= 3 * spread].mean()
    deviation = 1.2 * spread  # the median magnitude of complex Gaussian noise is 1/1.2 of its deviation
    threshold = deviation * np.sqrt(max(_SIGNIFICANT / len(means), _HARMFUL * block_size / length))
    return complex(level) if abs(level) > threshold else 0


def without_dc(samples: Array, level: complex) -> Array:
    """Subtract `level` from `samples`. Missing samples, and differences within rounding, become zero."""
    if not level:
        return np.where(np.isnan(samples), 0, samples)
    differences = samples - level
    return np.where(np.abs(differences) > 1e-12 * abs(level), differences, 0)


class Excerpt(NamedTuple):
    """The samples around a candidate, without DC and scaled to a peak of about 1.

    Attributes
    ----------
    first : int
        The index in the recording of the first sample.
    samples : ndarray
        The samples, divided by `scale`, with zero where one is missing.
    present : ndarray of bool
        False where a sample is missing.
    scale : float
        The largest real or imaginary part before scaling.
    """

    first: int
    samples: Array
    present: Array
    scale: float

    @classmethod
    def of(cls, first: int, raw: Array, level: complex) -> "Excerpt":
        """Make the excerpt of the `raw` samples that begin at `first` and have this DC `level`."""
        samples = without_dc(raw, level)
        scale = max(float(np.abs(samples.view(float)).max()), 1e-300)
        return cls(first, samples / scale, ~np.isnan(raw), scale)

    def segments(self, firsts: Array, length: int) -> tuple[Array, Array]:
        """Return the `length` samples from each of `firsts`, and which are present, each (firsts, length)."""
        index = firsts[:, None] + (np.arange(length) - self.first)
        return self.samples.take(index, mode="clip"), self.present.take(index, mode="clip")

    def energy(self, start: int, stop: int, offset: complex) -> tuple[float, int]:
        """Return the energy about `offset`, and the count, of the samples present in [start, stop)."""
        span = slice(max(start - self.first, 0), max(stop - self.first, 0))
        samples = self.samples[span][self.present[span]]
        return float(power(samples - offset).sum()), len(samples)
