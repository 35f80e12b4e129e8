"""Choosing among the peaks that overlap, once each that could win has been refined."""

from typing import NamedTuple

import numpy as np

from estimators._streams.excerpt import Excerpt
from estimators._streams.fitting import Fit, Fitter
from estimators._streams.rivals import Lookout, are_distinct, best_of, sure_lead
from estimators._streams.sliding import NO_PEAKS, Peaks
from waveforms import Link
from waveforms._core import Array

_MAX_CONTENDERS = 256
_GRID_LOSS = 0.6  # of the squared correlation, at half-sample and half-cell steps, for most references
_STEP_LOSS = 0.9  # and what is left of that loss after one linear step
_CLOSE = 6.0  # the log-likelihood ratio under which a rival fits about as well
_BETTER = 2.0  # and the one by which a place past the range must lead, since the range is likelier


class Contest(NamedTuple):
    """The best fit in the range, its closest rival there, and a better one past the range."""

    best: Fit
    rival: Fit | None
    beyond: Fit | None


class Referee:
    """For `frame`, sent over `link`, and a range of Dopplers up to `edge` cycles a sample."""

    def __init__(self, link: Link, frame: Array, edge: float) -> None:
        self.length, self.edge = len(frame), edge
        self.fitter, self.lookout = Fitter(link, frame), Lookout(frame, edge)
        self.grid_loss = min(_GRID_LOSS, 0.92 * self.lookout.grid_loss())

    def contest(self, excerpt: Excerpt, peaks: Peaks, needed: float, taken: list[float]) -> Contest | None:
        """None if no peak could reach `needed`. `taken` holds the starts of matches that are settled."""
        peaks = self._contenders(excerpt, peaks, needed, taken)
        if not len(peaks.lags):
            return None
        fits = list(self.fitter.free(excerpt, peaks.lags[:_MAX_CONTENDERS], peaks.dopplers[:_MAX_CONTENDERS]))
        within, past = ([each for each in fits if (abs(each.doppler) > self.edge) == side] for side in (0, 1))
        near = [each for each in past if abs(each.doppler) < self.edge + 1 / self.length]
        if near or not within:
            fit = max(near or past, key=lambda each: each.value)
            if all(fit.value > each.value for each in within):
                within.append(self.fitter.at_edge(excerpt, fit.start, np.copysign(self.edge, fit.doppler)))
        best = best_of(excerpt, self.length, within)
        leads = {
            each: sure_lead(excerpt, self.length, best, each)
            for each in within
            if are_distinct(self.length, best, each) and abs(each.start - best.start) < 0.75 * self.length
        }
        rival = min(leads, key=leads.__getitem__) if leads and min(leads.values()) < _CLOSE else None
        beyond = best_of(excerpt, self.length, past) if past else None
        if beyond and sure_lead(excerpt, self.length, beyond, best) < _BETTER:
            beyond = None
        sure = best.converged and len(peaks.lags) <= _MAX_CONTENDERS and not beyond
        return Contest(best._replace(converged=sure), rival, beyond)

    def _contenders(self, excerpt: Excerpt, peaks: Peaks, needed: float, taken: list[float]) -> Peaks:
        """Every peak that could win or come close, in the range or past it, the most promising first."""
        top = peaks.values.argmax()
        floor = self.grid_loss * max(peaks.values[top], needed)
        others = self.lookout.around(excerpt, peaks.lags[top], peaks.dopplers[top], floor)
        others = others.take(np.all(np.abs(others.lags[:, None] - taken) >= self.length - 2, axis=1))
        own = peaks.take(peaks.values >= min(floor, peaks.values[top]))
        peaks = own.join(others)
        if len(peaks.lags) == 1 and peaks.values[0] >= needed:
            return peaks
        shares = self.fitter.promise(excerpt, peaks.lags, peaks.dopplers)
        if shares.max() < _STEP_LOSS * needed:
            return NO_PEAKS
        best, count = shares[: len(own.lags)].max(), len(own.lags)
        bars = np.full(len(shares), _STEP_LOSS * best - 2 * _CLOSE * max(1 - best, 0) / self.length)
        bars[count:][np.abs(others.dopplers) > self.edge] = _STEP_LOSS * shares.max()
        order = np.argsort(-shares, kind="stable")
        order = order[shares[order] >= np.minimum(bars[order], best)]
        return peaks.take(order if best >= _STEP_LOSS * needed else order[:4])  # then only a hint is at stake
