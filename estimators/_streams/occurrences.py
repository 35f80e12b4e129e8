"""Locating a known signal in a recording of any length: correlate, refine by ML, test, and diagnose.

The recording is read in chunks, so memory does not grow with its length. The test statistic is the normalised
correlation, which needs no noise power. Its threshold follows from a false-alarm probability for the whole
recording, and rises where the lags around a peak show coloured noise or interference.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from estimators._search.search import Search
from estimators._search.uniqueness import warn_if_ambiguous
from estimators._streams.diagnosis import STRONG, Flaw, clock_drift, flaw_of, is_tone, shares_only_part
from estimators._streams.excerpt import Excerpt, dc_level, without_dc
from estimators._streams.fitting import MAX_MOVES, EchoFit
from estimators._streams.hypothesis_test import Decision, HypothesisTest
from estimators._streams.sliding import NO_PEAKS, Peaks, SlidingCorrelator
from waveforms import Link, SingleCarrier
from waveforms._core import Array, SearchWindow, checks, energy, model_of

Reader = Callable[[int, int], Array]

MIN_LENGTH = 16  # the diagnosis cuts the reference into this many parts
MAX_DOPPLER_CELLS = 4096  # the time of a search grows in proportion to this number
_DEFAULT_CELLS = 8  # the Doppler cells searched on each side, if no range is given
_FALSE_ALARM = 1e-3  # the probability for the whole recording, in white noise
_MAX_SNR = 1e12  # beyond it, the error bar would be smaller than the search's own precision
_FALSE_PEAK = 0.7  # a peak that refinement lowers to this fraction was interpolated from a strong neighbour
_MARGIN = 1.5  # a rejected candidate is reported only if it is this many times the noise's highest peak
_WHOLE_MATCH = 0.8  # above this score, no fifth of the segment can be another signal


class DelayDoppler(NamedTuple):
    """A start in samples, and a Doppler in hertz."""

    start: float
    doppler: float


class Match(NamedTuple):
    """A candidate that is clearly above the noise. It is an occurrence unless it has a `flaw`.

    Attributes
    ----------
    place : DelayDoppler
        The estimated start and Doppler.
    errors : DelayDoppler
        The root CRBs of `place` at this `snr`.
    gain : complex
        The gain from the reference to the recording, with its phase at the start.
    snr : float
        The SNR per sample, as a power ratio.
    correlation : float
        The normalised correlation, from 0 to 1.
    converged : bool
        Whether the search ended on the highest peak.
    alternative : DelayDoppler or None
        A place in the Doppler range that fits about as well, or one beyond the range that fits better.
    drift : float
        The growth of the delay in samples per sample, or 0 if none is seen.
    flaw : str or None
        The reason why the candidate is not an occurrence.
    """

    place: DelayDoppler
    errors: DelayDoppler
    gain: complex
    snr: float
    correlation: float
    converged: bool
    alternative: DelayDoppler | None
    drift: float
    flaw: Flaw | None


class Locator:
    """Finds each occurrence of a reference signal in a stream of samples.

    Any samples are a frame of a single carrier, so the reference becomes the symbols of a `Link`.

    Parameters
    ----------
    reference : ndarray, shape (length,)
        The signal to find.
    read : callable
        `read(start, count)` returns samples, with NaN for those that are missing or outside the recording.
    total : int
        The number of samples in the recording.
    rate : float
        The sample rate, in hertz.
    max_doppler : float or None
        The largest Doppler to search, in hertz. None gives a few cells.
    threshold : float or None
        The smallest correlation of a match. None derives it from the noise.

    Attributes
    ----------
    hidden : bool
        Whether DC was removed that cannot be told from the reference, because that is nearly constant.
    """

    def __init__(
        self,
        reference: Array,
        read: Reader,
        total: int,
        rate: float,
        max_doppler: float | None,
        threshold: float | None,
    ) -> None:
        self.length = checks.integer("The length of the reference", len(reference), MIN_LENGTH)
        self.read = read
        self.rate = rate
        self.total = total
        self.n_lags = total - self.length + 1
        if not reference.any():
            raise ValueError("reference is all zeros; pass the signal that was sent.")
        largest = np.abs(reference).max()
        self.rms = largest * np.sqrt(energy(reference / largest) / self.length)
        self.frame = reference / self.rms

        cell = rate / self.length
        wanted = _DEFAULT_CELLS * cell if max_doppler is None else checks.positive("max_doppler", max_doppler)
        self.max_doppler = min(wanted, rate / 2)
        n_cells = self.max_doppler / cell
        checks.size_limit(
            "max_doppler × the reference's duration", n_cells, MAX_DOPPLER_CELLS, "lower max_doppler"
        )
        self.threshold = None if threshold is None else checks.real("threshold", threshold, 0.01, 1)
        # The level that noise exceeds anywhere with the probability _FALSE_ALARM, in units of its mean. A
        # continuous search has about 20 times as many chances as it has cells.
        self.noise_peak = np.log(20 * (self.n_lags + 1) * (2 * n_cells + 1) / _FALSE_ALARM)

        link = Link(SingleCarrier(n_subcarriers=self.length, sample_rate=rate))
        self.test = HypothesisTest(link, self.frame, self.max_doppler / rate)
        self.hidden = False
        self.recent_starts: list[float] = []
        model = model_of(link)
        reach = min(self.max_doppler, 2 * _DEFAULT_CELLS * cell, 0.45 * rate)
        probe_window = SearchWindow((0, 4 / rate), (-reach, reach))
        warn_if_ambiguous(Search(model, model.units.box(probe_window)), self.frame)

    def matches(self) -> Iterator[Match]:
        """Yield the best candidate of each group that overlaps.

        A peak waits for the next chunk only if that may hold an alternative to it.
        """
        # Half a reference beyond each end is searched too, to notice an occurrence that is cut off.
        first = -(self.length // 2)
        stop = self.n_lags + self.length // 2
        correlator = SlidingCorrelator.for_stream(self.frame, self.test.max_doppler, stop - first)
        floor = float(self._min_scores(np.zeros(1))[0]) * self.test.grid_loss
        pending = NO_PEAKS
        for start in range(first, stop, correlator.chunk):
            samples = self.read(start, correlator.chunk + self.length - 1)
            level = dc_level(samples[max(-start, 0) : self.total - start], self.length)
            if level and abs(self.frame.mean()) ** 2 > 0.9:
                self.hidden = True
            peaks = correlator.peaks(without_dc(samples, level), floor)
            peaks = peaks._replace(lags=peaks.lags + start)
            could_match = peaks.scores >= self._min_scores(peaks.background) * self.test.grid_loss
            pending = pending.join(peaks.take(could_match & (peaks.lags < stop)))

            chunk_end = start + correlator.chunk
            ready = chunk_end - 2 * self.length if chunk_end < stop else stop
            undecided = np.ones(len(pending.lags), bool)
            yield from self._decide(pending, undecided, ready, level)
            pending = pending.take(undecided)
            self.recent_starts = [lag for lag in self.recent_starts if lag > chunk_end - 5 * self.length]

    def _min_scores(self, background: Array) -> Array:
        """Return the smallest score of a match, among lags whose mean score is `background`."""
        if self.threshold is not None:
            return np.full(len(background), self.threshold**2)
        exponent = -self.noise_peak / (self.length - 1)
        in_white_noise = -np.expm1(exponent)
        in_background = -np.expm1(exponent * np.maximum(1, background * self.length))
        return np.maximum(in_white_noise, np.minimum(in_background, STRONG**2))

    def _decide(self, peaks: Peaks, undecided: Array, ready: float, level: complex) -> Iterator[Match]:
        """Decide the peaks before the lag `ready`, highest first, and clear them in the mask `undecided`."""

        def overlapping(lag: float) -> slice:
            reach = self.length - 2  # back-to-back frames may be measured a little too close
            return slice(peaks.lags.searchsorted(lag - reach, "right"), peaks.lags.searchsorted(lag + reach))

        waiting = np.zeros(len(undecided), bool)
        margin = self.length + 2 * MAX_MOVES
        for top in np.argsort(-peaks.scores, kind="stable").tolist():
            # The winner of a group may not overlap its highest peak, which is then tested again.
            while undecided[top] and not waiting[top]:
                group = overlapping(peaks.lags[top])
                if peaks.lags[top] >= ready:
                    waiting[group] = True
                    break
                first = int(peaks.lags[top]) - margin
                excerpt = Excerpt.of(first, self.read(first, self.length + 2 * margin), level)
                min_score = float(self._min_scores(peaks.background[top : top + 1])[0])
                rivals = peaks.take(group).take(undecided[group])
                decision = self.test.decide(excerpt, rivals, min_score, self.recent_starts)
                score = 0 if decision is None else (decision.beyond or decision.best).score
                if decision is None or score < max(_FALSE_PEAK * peaks.scores[top], min_score):
                    # This peak was false. The lower ones that it hid stay undecided.
                    lowest_examined = peaks.scores[top]
                    if score < min_score:
                        lowest_examined = lowest_examined * self.test.grid_loss
                    undecided[group] &= peaks.scores[group] < lowest_examined
                    break
                n_undecided = undecided.sum()
                undecided[overlapping(decision.best.start)] = False
                if undecided.sum() == n_undecided:  # testing it again would repeat this decision for ever
                    undecided[top] = False
                match = self._as_match(excerpt, decision, min_score)
                if match is not None:
                    self.recent_starts.append(match.place.start)
                    yield match

    def _as_match(self, excerpt: Excerpt, decision: Decision, min_score: float) -> Match | None:
        """Diagnose a decision and convert it to the user's units. Return None if it is too weak."""
        fit, alternative, beyond = decision
        flaw, drift = self._diagnose(excerpt, fit, min_score)
        if flaw and flaw != "clock" and beyond and self._is_clear(beyond, min_score):
            _, received = self.test.fitter.echo_and_samples(excerpt, beyond)
            if is_tone(received, beyond.score):
                return None
            flaw_beyond, _ = self._diagnose(excerpt, beyond, min_score)
            if flaw_beyond in (None, "paths"):
                fit = beyond
                flaw = "past range"
        if flaw and fit.score < min_score:
            return None
        if flaw == "partial" and not self._is_clear(fit, min_score):
            return None

        n_parameters = 3 if fit.offset else 2  # complex ones: the gain, the position, and any DC term
        snr = abs(fit.gain) ** 2 * max(fit.n_present - n_parameters, 1) / max(fit.residual_energy, 1e-30)
        snr = min(snr, _MAX_SNR)
        errors = np.array(fit.errors) / np.sqrt(snr)
        if alternative:
            distances = np.abs([alternative.start - fit.start, alternative.doppler - fit.doppler])
            if np.all(distances < 3 * errors):
                alternative = None  # the error bars already cover it
        other = beyond or alternative
        return Match(
            place=self._place(fit),
            errors=DelayDoppler(*(errors * (1, self.rate)).tolist()),
            gain=fit.gain * excerpt.scale / self.rms,
            snr=snr,
            correlation=fit.score**0.5,
            converged=fit.converged,
            alternative=None if other is None else self._place(other),
            drift=drift,
            flaw=flaw,
        )

    def _diagnose(self, excerpt: Excerpt, fit: EchoFit, min_score: float) -> tuple[Flaw | None, float]:
        """Return the flaw of `fit`, or None, and its clock drift."""
        if fit.score < min_score:
            return "partial", 0
        if not -1.5 <= fit.start <= self.n_lags + 0.5:
            return "cut off", 0
        echo, received = self.test.fitter.echo_and_samples(excerpt, fit)
        drift = clock_drift(echo, received)
        if self.threshold is not None or fit.score > _WHOLE_MATCH:
            return None, drift
        if fit.score >= STRONG**2:
            if not drift and shares_only_part(echo, received):
                return "partial", drift
            return None, drift
        flaw = flaw_of(echo, received)
        if flaw and drift:
            return "clock", drift
        return flaw, drift

    def _is_clear(self, fit: EchoFit, min_score: float) -> bool:
        """Return whether `fit` passes with a margin. A weaker one may be another signal's sidelobe."""
        margin = _MARGIN if self.threshold is None else 1
        return 1 - fit.score <= (1 - min_score) ** margin

    def _place(self, fit: EchoFit) -> DelayDoppler:
        return DelayDoppler(fit.start, fit.doppler * self.rate)
