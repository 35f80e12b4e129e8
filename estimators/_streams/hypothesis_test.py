"""A multiple hypothesis test among overlapping correlation peaks, each refined by maximum likelihood.

The highest point of the grid need not belong to the highest peak, because a peak between grid points loses
part of its score. So every peak that could be the highest is refined, and likelihood ratios decide among the
results. "The range" is the Doppler range that the user asked for.
"""

from typing import NamedTuple

import numpy as np

from estimators._streams.alternatives import SidelobeSearch
from estimators._streams.excerpt import Excerpt
from estimators._streams.fitting import EchoFit, Fitter
from estimators._streams.likelihood_ratio import are_distinct, guarded_ratio, most_likely
from estimators._streams.sliding import NO_PEAKS, Peaks
from waveforms import Link
from waveforms._core import Array

_MAX_CANDIDATES = 256  # the most peaks that are refined; with more, the result is marked as not converged
_HINT_CANDIDATES = 4  # enough if no peak in the range can match, since only a warning depends on them
_GRID_LOSS = 0.6  # the fraction of a score that half-sample and half-cell steps keep, for most references
_STEP_LOSS = 0.9  # the fraction that is kept after one linear step
_CLOSE = 6.0  # the log-likelihood ratio below which an alternative fits about as well
_BETTER = 2.0  # the ratio by which a fit beyond the range must lead, since the range is more probable


class Decision(NamedTuple):
    """The best fit in the range, its closest alternative there, and a better fit beyond the range."""

    best: EchoFit
    alternative: EchoFit | None
    beyond: EchoFit | None


class HypothesisTest:
    """Decides where `frame`, sent over `link`, lies, for Dopplers up to `max_doppler` cycles per sample."""

    def __init__(self, link: Link, frame: Array, max_doppler: float) -> None:
        self.length = len(frame)
        self.max_doppler = max_doppler
        self.fitter = Fitter(link, frame)
        self.sidelobes = SidelobeSearch(frame, max_doppler)
        self.grid_loss = min(_GRID_LOSS, 0.92 * self.sidelobes.grid_loss())

    def decide(self, excerpt: Excerpt, peaks: Peaks, min_score: float, taken: list[float]) -> Decision | None:
        """Return the most likely of `peaks`, or None if none of them could reach `min_score`.

        `taken` holds the starts of the matches already accepted.
        """
        peaks = self._candidates(excerpt, peaks, min_score, taken)
        if not len(peaks.lags):
            return None
        leading = peaks.take(slice(_MAX_CANDIDATES))
        fits = list(self.fitter.refine(excerpt, leading.lags, leading.dopplers))
        inside = [fit for fit in fits if abs(fit.doppler) <= self.max_doppler]
        outside = [fit for fit in fits if abs(fit.doppler) > self.max_doppler]

        # If the top of a peak is just outside the range, the best fit in the range may be on its edge.
        just_outside = [fit for fit in outside if abs(fit.doppler) < self.max_doppler + 1 / self.length]
        if just_outside or not inside:
            highest = max(just_outside or outside, key=lambda fit: fit.score)
            if all(highest.score > fit.score for fit in inside):
                edge = np.copysign(self.max_doppler, highest.doppler)
                inside.append(self.fitter.at_edge(excerpt, highest.start, edge))

        best = most_likely(excerpt, self.length, inside)
        alternative = self._close_alternative(excerpt, best, inside)
        beyond = most_likely(excerpt, self.length, outside) if outside else None
        if beyond and guarded_ratio(excerpt, self.length, beyond, best) < _BETTER:
            beyond = None
        converged = best.converged and len(peaks.lags) <= _MAX_CANDIDATES and not beyond
        return Decision(best._replace(converged=converged), alternative, beyond)

    def _close_alternative(self, excerpt: Excerpt, best: EchoFit, fits: list[EchoFit]) -> EchoFit | None:
        """Return the most likely other fit that overlaps `best`, if it fits about as well."""
        ratios = {}
        for fit in fits:
            overlaps = abs(fit.start - best.start) < 0.75 * self.length
            if overlaps and are_distinct(self.length, best, fit):
                ratios[fit] = guarded_ratio(excerpt, self.length, best, fit)
        if ratios and min(ratios.values()) < _CLOSE:
            return min(ratios, key=lambda fit: ratios[fit])
        return None

    def _candidates(self, excerpt: Excerpt, peaks: Peaks, min_score: float, taken: list[float]) -> Peaks:
        """Return every peak that could be the maximum or near it, in the range or not, highest first."""
        top = peaks.scores.argmax()
        floor = self.grid_loss * max(peaks.scores[top], min_score)
        sidelobes = self.sidelobes.around(excerpt, peaks.lags[top], peaks.dopplers[top], floor)
        is_free = np.all(np.abs(sidelobes.lags[:, None] - taken) >= self.length - 2, axis=1)
        sidelobes = sidelobes.take(is_free)
        grid_peaks = peaks.take(peaks.scores >= min(floor, peaks.scores[top]))
        candidates = grid_peaks.join(sidelobes)
        if len(candidates.lags) == 1 and candidates.scores[0] >= min_score:
            return candidates

        predicted = self.fitter.predicted_scores(excerpt, candidates.lags, candidates.dopplers)
        if predicted.max() < _STEP_LOSS * min_score:
            return NO_PEAKS
        n_grid_peaks = len(grid_peaks.lags)
        best = predicted[:n_grid_peaks].max()
        # A peak in the range matters if it is close to the best. One beyond it matters only if it could win.
        closeness = 2 * _CLOSE * max(1 - best, 0) / self.length
        thresholds = np.full(len(predicted), _STEP_LOSS * best - closeness)
        is_beyond = np.abs(sidelobes.dopplers) > self.max_doppler
        thresholds[n_grid_peaks:][is_beyond] = _STEP_LOSS * predicted.max()
        order = np.argsort(-predicted, kind="stable")
        order = order[predicted[order] >= np.minimum(thresholds[order], best)]
        if best < _STEP_LOSS * min_score:
            order = order[:_HINT_CANDIDATES]
        return candidates.take(order)
