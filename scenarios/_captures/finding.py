"""Finding every occurrence of a known signal in a capture.

The search itself is the `Locator` of the estimators package: a correlation over delay and Doppler finds
candidates, and maximum likelihood measures each (Kay 1993). This module checks the inputs, gives the samples
to the search piece by piece, and converts its matches to SI units.
"""

import os

import attrs
import numpy as np
from numpy.typing import ArrayLike

from estimators._core import Locator, Match
from scenarios._captures.capture import Capture, dropouts_of, slices_of, vector_length, with_gaps
from scenarios._captures.reading import with_rate
from scenarios._captures.remarks import Remarks
from waveforms._core import Array, checks, progress_bar, showing

MAX_REFERENCE = 2**20


@attrs.frozen
class Occurrence:
    """One occurrence of the reference in a capture, as `find_occurrences` reports it.

    Attributes
    ----------
    delay : float
        The time of the reference's first sample, in seconds from the start of the capture.
    doppler : float
        The frequency offset, in hertz.
    gain : complex
        The ratio of the capture to the reference. Its phase is that at the reference's first sample.
    snr_db : float
        The SNR per sample, in decibels. All that one echo does not explain counts as noise, including other
        paths.
    delay_std, doppler_std : float
        The root Cramér-Rao bounds at that SNR, in seconds and hertz.
    correlation : float
        The normalised correlation, from 0 to 1.
    converged : bool
        False if the search stopped early, if a Doppler shift outside its range fits better, or if samples
        were dropped during the occurrence.
    rival_delay, rival_doppler : float or None
        A second solution, in seconds and hertz: the better one outside the range, or one inside it that fits
        about as well. They are None if there is no such solution.

    Examples
    --------
    >>> reference = np.exp(2j * np.pi * np.random.default_rng(0).uniform(size=64))
    >>> (occurrence,) = find_occurrences(0.5 * reference, reference, sample_rate=1e6)
    >>> round(abs(occurrence.gain), 3), round(occurrence.correlation, 3)
    (0.5, 1.0)
    """

    delay: float
    doppler: float
    gain: complex
    snr_db: float
    delay_std: float
    doppler_std: float
    correlation: float
    converged: bool
    rival_delay: float | None = None
    rival_doppler: float | None = None


def find_occurrences(
    capture: Capture | ArrayLike,
    reference: Capture | ArrayLike,
    *,
    sample_rate: float | None = None,
    max_doppler: float | None = None,
    threshold: float | None = None,
    progress: bool | None = None,
) -> list[Occurrence]:
    """Find every occurrence of a known signal in a capture, and estimate its delay and Doppler shift.

    A correlation search finds candidates, and maximum likelihood on a band-limited `Link` measures each. Of
    matches that overlap, only the best is reported. The capture may have a DC offset and NaN samples, and
    memory use does not grow with its length. Warnings report a second solution that fits about as well, a
    strong candidate that was left out, and missing samples.

    Parameters
    ----------
    capture : Capture or array_like, shape (n_samples,)
        The recording to search.
    reference : Capture or array_like, shape (length,)
        The known signal, at the sample rate of the capture. It has at most 2²⁰ samples.
    sample_rate : float, optional
        The sample rate in hertz. It is needed if the capture does not state it.
    max_doppler : float, optional
        The search covers ± this many hertz. The default is 8 divided by the duration of the reference.
    threshold : float, optional
        The lowest normalised correlation to report. The default is a level that noise is unlikely to reach
        anywhere in the capture, which is above 0.7 for a short reference. A match must span the reference.
        Below 0.7, it must also stand out from its surroundings, fit evenly along the reference, and consist
        mostly of one path.
    progress : bool, optional
        Whether to show a progress bar. By default, one appears only on a terminal.

    Returns
    -------
    list of Occurrence
        The occurrences, in time order.

    Examples
    --------
    >>> reference = np.exp(2j * np.pi * np.random.default_rng(0).uniform(size=64))
    >>> capture = np.concatenate([np.zeros(100), reference])
    >>> occurrences = find_occurrences(capture, reference, sample_rate=1e6)
    >>> [round(occurrence.delay, 9) for occurrence in occurrences]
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
    remarks = Remarks(recording, known.n_samples)
    dropouts = np.array(dropouts_of(recording), float).reshape(-1, 2)
    occurrences = []
    with showing(progress), progress_bar(progress, recording.n_samples, "sample", scaled=True) as bar:

        def read(start: int, count: int) -> Array:
            bar.update(max(0, min(start, recording.n_samples) - bar.n))
            samples = with_gaps(recording, start, count)
            remarks.gaps.note(start, samples)
            return samples

        locator = Locator(
            known.read(), read, recording.n_samples, recording.sample_rate, max_doppler, threshold
        )
        for match in locator.matches():
            if match.flaw is None:
                occurrences.append(_occurrence(locator, match, dropouts))
            remarks.note(match, locator.max_doppler)
    remarks.warn(bool(occurrences), locator.hidden)
    return sorted(occurrences, key=lambda occurrence: occurrence.delay)


def _as_capture(name: str, value: Capture | ArrayLike) -> Capture:
    """Wrap an array as a capture of unknown sample rate. `name` is the argument's, for messages."""
    if isinstance(value, Capture):
        return value
    if isinstance(value, str | os.PathLike):
        raise TypeError(f"{name}={str(value)!r} is a path; pass open_capture({str(value)!r}).")
    samples = np.asarray(value)
    return Capture(name, vector_length(name, samples.shape, samples.dtype.kind), None, slices_of(samples))


def _occurrence(locator: Locator, match: Match, dropouts: Array) -> Occurrence:
    """Convert a match to SI units. Each row of `dropouts` is a `Dropout`, whose lost time adds to delays."""
    gap_positions, gap_lengths = dropouts.T

    def lost_before(sample: float) -> int:
        return int(gap_lengths[gap_positions <= sample + 0.5].sum())

    def seconds(start: float) -> float:
        return (start + lost_before(start)) / locator.rate

    start = match.place.start
    rival = match.alternative
    spans_gap = lost_before(start + locator.length - 1) > lost_before(start)
    return Occurrence(
        delay=seconds(start),
        doppler=match.place.doppler,
        gain=match.gain,
        snr_db=float(10 * np.log10(match.snr)),
        delay_std=match.errors.start / locator.rate,
        doppler_std=match.errors.doppler,
        correlation=match.correlation,
        converged=match.converged and not spans_gap,
        rival_delay=None if rival is None else seconds(rival.start),
        rival_doppler=None if rival is None else rival.doppler,
    )
