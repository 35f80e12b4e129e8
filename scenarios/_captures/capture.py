"""A recording that is read a piece at a time."""

from collections.abc import Callable

import attrs
import numpy as np

from waveforms._core import Array, checks


@attrs.frozen(eq=False)
class Capture:
    """What `open_capture` returns: `n_samples` complex samples at `sample_rate` hertz (None if unknown)."""

    name: str
    n_samples: int
    sample_rate: float | None
    _reader: Callable[[int, int], Array] = attrs.field(repr=False)

    def read(self, start: int = 0, count: int | None = None) -> Array:
        """`count` samples from `start`, by default all the rest. Integers are scaled to ±1."""
        start = checks.integer("start", start, 0, self.n_samples)
        count = (
            self.n_samples - start
            if count is None
            else checks.integer("count", count, 0, self.n_samples - start)
        )
        checks.size_limit(
            f"The number of samples to read from {self.name}", count, checks.MAX_ELEMENTS, "read it in parts"
        )
        with np.errstate(invalid="ignore"):  # signalling NaNs, as when a file is read in the wrong format
            samples = np.array(self._reader(start, count) if count else (), complex)
        if len(samples) != count:
            raise ValueError(
                f"{self.name} ends at sample {start + len(samples)}, not {self.n_samples}: it is truncated; "
                "copy it again."
            )
        finite = np.isfinite(samples)
        if not finite.all():
            raise ValueError(
                f"{self.name}: sample {start + int(finite.argmin())} is NaN or infinite; check the file's "
                "format, or repair it."
            )
        return samples


def padded(capture: Capture, start: int, count: int) -> Array:
    """`count` samples from `start`, with silence outside the capture."""
    first, last = (min(max(edge, 0), capture.n_samples) for edge in (start, start + count))
    if last - first == count:
        return capture.read(first, count)
    samples = np.zeros(count, complex)
    samples[first - start : last - start] = capture.read(first, last - first)
    return samples


def vector_length(name: str, shape: tuple[int, ...], kind: str) -> int:
    """The length of a row or column of numbers."""
    if kind not in "iufc":
        raise ValueError(f"{name} does not hold numbers; save the samples as a complex vector.")
    length = max(shape, default=0)
    if length < 2 or length != np.prod(shape, dtype=object):
        raise ValueError(
            f"{name} has shape {shape}, which is not a row or column of samples; save one channel as a "
            "complex vector, I + 1j*Q."
        )
    return length


def in_memory(name: str, samples: Array, sample_rate: float | None) -> Capture:
    """A row or column as a capture."""
    length, flat = vector_length(name, samples.shape, samples.dtype.kind), samples.reshape(-1)
    return Capture(name, length, sample_rate, lambda start, count: to_unit_scale(flat[start : start + count]))


def to_unit_scale(values: Array) -> Array:
    """Integers as fractions of full scale, centred; anything else as it is."""
    if values.dtype.kind not in "iu":
        return values
    half = 2.0 ** (8 * values.dtype.itemsize - 1)
    return (values - (half - 0.5 if values.dtype.kind == "u" else 0.0)) / half
