"""Every occurrence of a known signal in a capture."""

import os

import attrs
import numpy as np
from numpy.typing import ArrayLike

from bounds import crb
from estimators._core import Locator, Match
from scenarios._captures.capture import Capture, in_memory, padded
from scenarios._captures.reading import with_rate
from waveforms import Target
from waveforms._core import Array, checks, progress_bar

MAX_REFERENCE = 2**20
_MAX_SNR = 1e12  # beyond it, the error bar would be smaller than the search's own precision


@attrs.frozen
class Occurrence:
    """One occurrence of the reference.

    Attributes
    ----------
    delay : of the reference's first sample, in seconds from the capture's start.
    doppler : the frequency offset, in hertz.
    gain : capture over reference, with its phase at the reference's first sample.
    snr_db : per sample. All that one echo does not explain counts as noise, other paths included.
    delay_std, doppler_std : the root CRB at that SNR.
    correlation : the normalised correlation, from 0 to 1.
    converged : False if the search stopped short or at the edge of its Doppler range.
    """

    delay: float
    doppler: float
    gain: complex
    snr_db: float
    delay_std: float
    doppler_std: float
    correlation: float
    converged: bool


def find_occurrences(
    capture: Capture | ArrayLike,
    reference: Capture | ArrayLike,
    *,
    sample_rate: float | None = None,
    max_doppler: float | None = None,
    threshold: float | None = None,
    progress: bool | None = None,
) -> list[Occurrence]:
    """Find `reference` in `capture`, in time order, in bounded memory.

    A correlation search finds candidates, and `MaximumLikelihood` on a band-limited `Link` measures
    each. Of matches that overlap, only the best is reported.

    Parameters
    ----------
    sample_rate : in hertz, if the capture does not state it. The reference must share it.
    max_doppler : search ± this many hertz; by default 8 over the reference's duration.
    threshold : the least normalised correlation to report. By default 0.7, or less where noise
        alone is the reason: the match stands clear of its surroundings, is even along the
        reference, and has most of its power in one path.

    >>> known = np.exp(2j * np.pi * np.random.default_rng(0).uniform(size=64))
    >>> found = find_occurrences(np.r_[np.zeros(100), known], known, sample_rate=1e6)
    >>> [round(each.delay, 9) for each in found]
    [0.0001]
    """
    recording = with_rate(_as_capture("capture", capture), sample_rate)
    if recording.sample_rate is None:
        raise ValueError(
            f"{recording.name} does not state its sample rate; pass --sample-rate HZ (sample_rate= in "
            "Python)."
        )
    known = _as_capture("reference", reference)
    if known.sample_rate is not None and abs(known.sample_rate / recording.sample_rate - 1) > 1e-6:
        raise ValueError(
            f"{known.name} has a sample rate of {known.sample_rate:.9g} Hz, but {recording.name} has "
            f"{recording.sample_rate:.9g} Hz; resample the reference."
        )
    checks.size_limit(
        f"The length of {known.name}", known.n_samples, MAX_REFERENCE, "use part of it as the reference"
    )
    if known.n_samples > recording.n_samples:
        raise ValueError(
            f"{known.name} has {known.n_samples} samples, more than the {recording.n_samples} of "
            f"{recording.name}; pass the capture first, and the known signal as the reference."
        )
    locator = Locator(known.read(), recording.sample_rate, max_doppler, threshold)
    with progress_bar(progress, recording.n_samples, "sample", scaled=True) as bar:

        def read(start: int, count: int) -> Array:
            bar.update(max(0, min(start, recording.n_samples) - bar.n))
            return padded(recording, start, count)

        return [_with_bound(locator, match) for match in locator.matches(read, recording.n_samples)]


def _as_capture(name: str, value: Capture | ArrayLike) -> Capture:
    if isinstance(value, str | os.PathLike):
        raise TypeError(f"{name}={str(value)!r} is a path; pass open_capture({str(value)!r}).")
    return value if isinstance(value, Capture) else in_memory(name, np.asarray(value), None)


def _with_bound(locator: Locator, match: Match) -> Occurrence:
    snr_db = float(10 * np.log10(min(match.snr, _MAX_SNR)))
    fraction = (match.start - round(match.start)) / locator.rate
    bound = crb(locator.link, Target(fraction, match.doppler), snr_db=snr_db, symbols=locator.frame)
    stds = float(bound.delay_std), float(bound.doppler_std)
    return Occurrence(
        match.start / locator.rate,
        match.doppler,
        match.gain,
        snr_db,
        *stds,
        match.correlation,
        match.converged,
    )
