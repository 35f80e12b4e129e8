"""A recording that is read a piece at a time."""

from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np

from waveforms._core import Array, checks

Reader = Callable[[int, int], Array]


class Dropout(NamedTuple):
    """`lost` samples are missing just before the file's sample `before`."""

    before: int
    lost: int


@attrs.frozen(eq=False)
class Capture:
    """What `open_capture` returns: `n_samples` complex samples at `sample_rate` hertz (None if unknown)."""

    name: str
    n_samples: int
    sample_rate: float | None
    _reader: Reader = attrs.field(repr=False)
    _dropouts: tuple[Dropout, ...] = attrs.field(default=(), repr=False)

    def read(self, start: int = 0, count: int | None = None) -> Array:
        """`count` samples from `start`, by default all the rest. A converter's are scaled to ±1."""
        start = checks.integer("start", start, 0, self.n_samples)
        count = (
            self.n_samples - start
            if count is None
            else checks.integer("count", count, 0, self.n_samples - start)
        )
        checks.size_limit(
            f"The number of samples to read from {self.name}", count, checks.MAX_ELEMENTS, "read it in parts"
        )
        samples = with_gaps(self, start, count)
        missing = np.isnan(samples)
        if missing.any():
            raise ValueError(
                f"{self.name}: sample {start + int(missing.argmax())} is NaN or infinite; check the file's "
                "format, or repair it."
            )
        return samples


def with_gaps(capture: Capture, start: int, count: int) -> Array:
    """`count` samples from `start`, with NaN for those that are outside the capture or not finite."""
    first, last = (min(max(edge, 0), capture.n_samples) for edge in (start, start + count))
    samples = np.empty(count, complex)
    if last - first < count:
        samples.fill(np.nan)
    if last > first:
        with np.errstate(invalid="ignore"):  # signalling NaNs, as when a file is read in the wrong format
            found = capture._reader(first, last - first)
            if len(found) != last - first:
                raise ValueError(
                    f"{capture.name} ends at sample {first + len(found)}, not {capture.n_samples}: it is "
                    "truncated; copy it again."
                )
            samples[first - start : last - start] = found
            if not np.isfinite(samples.view(float)).all():
                samples[~np.isfinite(samples)] = np.nan
    return samples


def dropouts_of(capture: Capture) -> tuple[Dropout, ...]:
    """The losses that its metadata states, in order."""
    return capture._dropouts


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


def slices_of(values: Array) -> Reader:
    """The reader of a row or column in memory."""
    flat = values.reshape(-1)
    return lambda start, count: flat[start : start + count]


def chosen_channel(name: str, channel: int | None, count: int) -> int:
    """The index of the channel to read, of `count`."""
    if channel is None and count > 1:
        raise ValueError(
            f"{name} has {count} channels; choose one, from 0 to {count - 1}, with --channel or "
            "--reference-channel (channel= in Python)."
        )
    return checks.integer(f"{name}: channel", 0 if channel is None else channel, 0, count - 1)
