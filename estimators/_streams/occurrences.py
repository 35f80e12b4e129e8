"""Locating a known signal in a recording of any length: correlate, refine by ML, test, and diagnose."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from estimators._search.search import Search
from estimators._search.uniqueness import warn_if_ambiguous
from estimators._streams.diagnosis import STRONG, Flaw, clock_drift, flaw_of, is_tone, shares_only_part
from estimators._streams.excerpt import Excerpt, dc_level, levelled
from estimators._streams.fitting import MAX_MOVES, EchoFit
from estimators._streams.hypothesis_test import Decision, HypothesisTest
from estimators._streams.sliding import NO_PEAKS, Peaks, SlidingCorrelator
from waveforms import Link, SingleCarrier
from waveforms._core import Array, SearchWindow, checks, energy, model_of

Reader = Callable[[int, int], Array]

MIN_LENGTH = 16
MAX_DOPPLER_CELLS = 4096
_DEFAULT_CELLS = 8
_FALSE_ALARM = 1e-3  # for the whole recording, in white noise
_MAX_SNR = 1e12  # beyond it, the error bar would be smaller than the search's own precision
_FALSE_PEAK = 0.7  # a peak that refinement lowers to this share was interpolated from a loud neighbour
_MARGIN = 1.5  # times the noise's highest peak, for a candidate that is left out to be worth a word


class DelayDoppler(NamedTuple):
    """A start in samples, and a Doppler in hertz."""

    start: float
    doppler: float


class Match(NamedTuple):
    """A candidate that stands clear of the noise. It is an occurrence unless it has a `flaw`.

    Attributes
    ----------
    errors : the root CRBs of `place` at the power ratio `snr`.
    alternative : a place in the range that fits about as well, or one past the range that fits better.
    drift : the samples of delay gained with each sample, or 0 if none shows.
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

    `read(start, count)` gives NaN for the samples that are missing, or outside the `total` recorded.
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
        self.read, self.rate, self.last = read, rate, total - self.length + 1
        if not reference.any():
            raise ValueError("reference is all zeros; pass the signal that was sent.")
        top, cell = np.abs(reference).max(), rate / self.length
        self.rms = top * np.sqrt(energy(reference / top) / self.length)
        wanted = _DEFAULT_CELLS * cell if max_doppler is None else checks.positive("max_doppler", max_doppler)
        self.max_doppler = min(wanted, rate / 2)
        checks.size_limit(
            "max_doppler × the reference's duration",
            self.max_doppler / cell,
            MAX_DOPPLER_CELLS,
            "lower max_doppler",
        )
        self.threshold = None if threshold is None else checks.real("threshold", threshold, 0.01, 1)
        # The level that noise passes anywhere with the chance _FALSE_ALARM, in units of its mean; a
        # continuous search has about 20 times as many chances as it has cells.
        self.noise_peak = np.log(20 * (self.last + 1) * (2 * self.max_doppler / cell + 1) / _FALSE_ALARM)
        self.frame, self.edge = reference / self.rms, self.max_doppler / rate
        link = Link(SingleCarrier(n_subcarriers=self.length, sample_rate=rate))
        self.test = HypothesisTest(link, self.frame, self.edge)
        self.hidden = False
        """Whether DC was removed that the reference, being nearly constant, cannot be told from."""
        self.taken: list[float] = []  # the starts of the latest matches
        model, reach = model_of(link), min(self.max_doppler, 2 * _DEFAULT_CELLS * cell, 0.45 * rate)
        warn_if_ambiguous(
            Search(model, model.units.box(SearchWindow((0, 4 / rate), (-reach, reach)))), self.frame
        )

    def matches(self) -> Iterator[Match]:
        """Of candidates that overlap, the best.

        Only those whose alternatives are still unread are held back.
        """
        first, stop = -(self.length // 2), self.last + self.length // 2
        correlator = SlidingCorrelator.for_stream(self.frame, self.edge, stop - first)
        held, floor = NO_PEAKS, float(self._needed(np.zeros(1))[0]) * self.test.grid_loss
        for start in range(first, stop, correlator.chunk):
            horizon, samples = start + correlator.chunk, self.read(start, correlator.chunk + self.length - 1)
            level = dc_level(samples[max(-start, 0) : self.last + self.length - 1 - start], self.length)
            self.hidden |= bool(level) and abs(self.frame.mean()) ** 2 > 0.9
            peaks = correlator.peaks(levelled(samples, level), floor)
            peaks = peaks._replace(lags=peaks.lags + start)
            clear = peaks.values >= self._needed(peaks.background) * self.test.grid_loss
            held = held.join(peaks.take(clear & (peaks.lags < stop)))
            undecided = np.ones(len(held.lags), bool)
            ready = horizon - 2 * self.length if horizon < stop else stop
            yield from self._decide(held, undecided, ready, level)
            held = held.take(undecided)
            self.taken = [each for each in self.taken if each > horizon - 5 * self.length]

    def _needed(self, background: Array) -> Array:
        """The least squared correlation of a match among lags whose own is `background`."""
        if self.threshold is not None:
            return np.full(len(background), self.threshold**2)
        exponent = -self.noise_peak / (self.length - 1)
        clear = -np.expm1(exponent * np.maximum(1, background * self.length))
        return np.maximum(-np.expm1(exponent), np.minimum(clear, STRONG**2))

    def _decide(self, peaks: Peaks, undecided: Array, ready: float, level: complex) -> Iterator[Match]:
        """From the highest peak down, settle those before the lag `ready`, and clear them in `undecided`."""

        def overlapping(lag: float) -> slice:  # back-to-back frames may be measured a little too close
            apart = self.length - 2
            return slice(peaks.lags.searchsorted(lag - apart, "right"), peaks.lags.searchsorted(lag + apart))

        waiting, margin = np.zeros(len(undecided), bool), self.length + 2 * MAX_MOVES
        for top in np.argsort(-peaks.values, kind="stable").tolist():
            while undecided[top] and not waiting[top]:
                near = overlapping(peaks.lags[top])
                if peaks.lags[top] >= ready:
                    waiting[near] = True
                    break
                first = int(peaks.lags[top]) - margin
                excerpt = Excerpt.of(first, self.read(first, self.length + 2 * margin), level)
                needed, before = float(self._needed(peaks.background[top : top + 1])[0]), undecided.sum()
                decision = self.test.decide(
                    excerpt, peaks.take(near).take(undecided[near]), needed, self.taken
                )
                value = 0 if decision is None else (decision.beyond or decision.best).value
                if decision is None or value < max(_FALSE_PEAK * peaks.values[top], needed):
                    # The peaks that a false one outshone get their turn.
                    examined = peaks.values[top] * (self.test.grid_loss if value < needed else 1)
                    undecided[near] &= peaks.values[near] < examined
                    break
                undecided[overlapping(decision.best.start)] = False
                undecided[top] &= undecided.sum() < before
                match = self._as_match(excerpt, decision, needed)
                if match is not None:
                    self.taken.append(match.place.start)
                    yield match

    def _as_match(self, excerpt: Excerpt, decision: Decision, needed: float) -> Match | None:
        fit, alternative, beyond = decision
        flaw, drift = self._diagnose(excerpt, fit, needed)
        if flaw and flaw != "clock" and beyond and self._is_clear(beyond, needed):
            if is_tone(self.test.fitter.pair(excerpt, beyond)[1], beyond.value):
                return None
            if self._diagnose(excerpt, beyond, needed)[0] in (None, "paths"):
                fit, flaw = beyond, "past range"
        if flaw and (fit.value < needed or (flaw == "partial" and not self._is_clear(fit, needed))):
            return None
        snr = abs(fit.gain) ** 2 * max(fit.used - 2 - bool(fit.offset), 1) / max(fit.noise, 1e-30)
        snr = min(snr, _MAX_SNR)
        errors = np.array(fit.errors) / np.sqrt(snr)
        if alternative and np.all(
            np.abs([alternative.start - fit.start, alternative.doppler - fit.doppler]) < 3 * errors
        ):
            alternative = None  # the error bars already say as much
        other = beyond or alternative
        return Match(
            place=self._place(fit),
            errors=DelayDoppler(*(errors * (1, self.rate)).tolist()),
            gain=fit.gain * excerpt.scale / self.rms,
            snr=snr,
            correlation=fit.value**0.5,
            converged=fit.converged,
            alternative=None if other is None else self._place(other),
            drift=drift,
            flaw=flaw,
        )

    def _diagnose(self, excerpt: Excerpt, fit: EchoFit, needed: float) -> tuple[Flaw | None, float]:
        """What is wrong with it, if anything, and its drift."""
        if fit.value < needed:
            return "partial", 0
        if not -1.5 <= fit.start <= self.last + 0.5:
            return "cut off", 0
        echo, received = self.test.fitter.pair(excerpt, fit)
        drift = clock_drift(echo, received)
        if self.threshold is not None or fit.value > 0.8:  # then no fifth of it can be another signal
            return None, drift
        if fit.value >= STRONG**2:
            return "partial" if not drift and shares_only_part(echo, received) else None, drift
        flaw = flaw_of(echo, received)
        return "clock" if flaw and drift else flaw, drift

    def _is_clear(self, fit: EchoFit, needed: float) -> bool:
        """What barely passes the noise may be another signal's sidelobe."""
        return 1 - fit.value <= (1 - needed) ** (_MARGIN if self.threshold is None else 1)

    def _place(self, fit: EchoFit) -> DelayDoppler:
        return DelayDoppler(fit.start, fit.doppler * self.rate)
