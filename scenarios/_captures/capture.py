"""A recording that is read a piece at a time."""

from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np

from waveforms._core import Array, checks

Reader = Callable[[int, int], Array]
"""A function of (start, count) that returns those samples, real or complex, in a flat array."""


class Dropout(NamedTuple):
    """A gap in a recording: `lost` samples are missing just before the file's sample `before`."""

    before: int
    lost: int


@attrs.frozen(eq=False)
class Capture:
    """A recording of complex samples, as `open_capture` returns it.

    Attributes
    ----------
    name : str
        The name that messages use: the path, and the variable or recording if one was chosen.
    n_samples : int
        The number of complex samples.
    sample_rate : float or None
        The sample rate in hertz, or None if it is unknown.

    Examples
    --------
    >>> import tempfile
    >>> from scenarios import open_capture
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.save(f"{folder}/rx.npy", [1, 1j, 2, 2j])
    ...     capture = open_capture(f"{folder}/rx.npy")
    ...     capture.read(start=1, count=2)
    array([0.+1.j, 2.+0.j])
    """

    name: str
    n_samples: int
    sample_rate: float | None
    _reader: Reader = attrs.field(repr=False)
    _dropouts: tuple[Dropout, ...] = attrs.field(default=(), repr=False)

    def read(self, start: int = 0, count: int | None = None) -> Array:
        """Read consecutive samples from the recording.

        Parameters
        ----------
        start : int, default 0
            The index of the first sample.
        count : int, optional
            The number of samples. By default, all from `start` to the end.

        Returns
        -------
        ndarray of complex, shape (count,)
            The samples. Integers from an analogue-to-digital converter are scaled so that full scale is ±1.

        Raises
        ------
        ValueError
            If a sample is NaN or infinite, or if the file is truncated.
        """
        start = checks.integer("start", start, 0, self.n_samples)
        remaining = self.n_samples - start
        count = remaining if count is None else checks.integer("count", count, 0, remaining)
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
    """Read `count` samples from `start`, with NaN for those that are outside the capture or not finite."""
    first = min(max(start, 0), capture.n_samples)
    stop = min(max(start + count, 0), capture.n_samples)
    samples = np.empty(count, complex)
    if stop - first < count:
        samples.fill(np.nan)
    if stop > first:
        with np.errstate(invalid="ignore"):  # signalling NaNs, as when a file is read in the wrong format
            recorded = capture._reader(first, stop - first)
            if len(recorded) != stop - first:
                raise ValueError(
                    f"{capture.name} ends at sample {first + len(recorded)}, not {capture.n_samples}: it is "
                    "truncated; copy it again."
                )
            samples[first - start : stop - start] = recorded
            if not np.isfinite(samples.view(float)).all():
                samples[~np.isfinite(samples)] = np.nan
    return samples


def dropouts_of(capture: Capture) -> tuple[Dropout, ...]:
    """Return the gaps that the capture's metadata states, in time order."""
    return capture._dropouts


def vector_length(name: str, shape: tuple[int, ...], kind: str) -> int:
    """Return the length of a row or column of numbers, and refuse any other array. `kind` is its dtype's."""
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
    """Return the reader of a row or column in memory."""
    flat = values.reshape(-1)
    return lambda start, count: flat[start : start + count]


def chosen_channel(name: str, channel: int | None, count: int) -> int:
    """Return the index of the channel to read. It must be given if the file has more than one."""
    if channel is None and count > 1:
        raise ValueError(
            f"{name} has {count} channels; choose one, from 0 to {count - 1}, with --channel or "
            "--reference-channel (channel= in Python)."
        )
    return checks.integer(f"{name}: channel", 0 if channel is None else channel, 0, count - 1)
