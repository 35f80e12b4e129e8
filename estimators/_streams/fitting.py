"""Refining candidates by maximum likelihood (Kay, 1993), with a DC offset and missing samples as nuisances.

Two steps alternate. A linear fit removes the DC term and fills the gaps of a segment, and then the usual
Newton search climbs the likelihood of the cleaned segment. Each segment is first shifted down by the
candidate's Doppler, so that one small search window serves all candidates.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from estimators._search.search import Search
from estimators._streams.excerpt import Excerpt
from estimators._streams.linear import ROUNDING, LinearFit, linear_fit, unit_errors
from waveforms import Link
from waveforms._core import Array, SearchWindow, batches, cis, energy, model_of, ramp, tracked

MAX_MOVES = 32  # the most times that a segment moves to follow its estimate
_BATCH_VALUES = 2**15  # samples fitted at a time, which limits the memory


class EchoFit(NamedTuple):
    """One echo fitted to a segment, in the scale of its `Excerpt`.

    Attributes
    ----------
    first : int
        The first sample of the segment.
    start, doppler : float
        The echo's start in samples, and its Doppler in cycles per sample.
    gain : complex
        The gain, with its phase at `start`.
    offset : complex
        The segment's own DC term, or 0 if it needs none.
    score : float
        The squared normalised correlation.
    residual_energy : float
        The energy that the fit leaves in the samples present.
    n_present : int
        The number of those samples.
    converged : bool
        Whether the search ended on a peak.
    errors : (float, float)
        The root CRBs of `start` and `doppler` at an SNR of 1.
    """

    first: int
    start: float
    doppler: float
    gain: complex
    offset: complex
    score: float
    residual_energy: float
    n_present: int
    converged: bool
    errors: tuple[float, float]


class _Segments(NamedTuple):
    """Segments shifted down in frequency, each array shaped (segments, length).

    `constant` is a DC term of 1 after the same shift, and `present` is False where a sample is missing.
    """

    constant: Array
    received: Array
    present: Array

    def fit(self, jacobians: Array) -> LinearFit:
        """Fit the echoes and their derivatives, `jacobians` (segments, 3, length)."""
        return linear_fit(jacobians, self.constant, self.received, self.present)

    def fit_gains(self, echoes: Array, offsets: Array, rounding: Array) -> tuple[Array, Array, Array]:
        """Return the gain, residual energy and score of `echoes`, once the DC `offsets` are removed."""
        visible = echoes * self.present
        samples = (self.received - offsets[:, None] * self.constant) * self.present
        products = (visible.conj() * samples).sum(axis=1)
        gains = products / np.maximum(energy(visible), 1e-12)
        residual_energies = energy(samples - gains[:, None] * visible)
        scores = np.abs(products) ** 2 / (energy(echoes) * np.maximum(energy(samples), rounding) + 1e-300)
        return gains, residual_energies, scores


class Fitter:
    """Fits `frame`, sent over `link`, to segments of its own length.

    Only the samples under the reference count, since those around it may belong to another signal. On a broad
    peak the estimate may lie several samples from the grid point, so the segment moves to follow it.
    """

    def __init__(self, link: Link, frame: Array) -> None:
        self.model = model_of(link)
        self.length = len(frame)
        self.sample_rate = link.waveform.sample_rate
        self.echoes = self.model.echoes(frame[None])
        self.search = self._search(-1 / self.length, 1 / self.length)
        self._jacobian_at_delay: dict[float, Array] = {}

    def predicted_scores(self, excerpt: Excerpt, lags: Array, dopplers: Array) -> Array:
        """Predict from one linear step the score that refining each grid point would reach."""
        scores = []
        for batch in batches(len(lags), self.length, _BATCH_VALUES):
            firsts, coords = _split_lags(lags[batch])
            segments = self._segments(excerpt, firsts, dopplers[batch])
            scores.append(segments.fit(self._grid_jacobians(coords)).scores)
        return np.concatenate(scores)

    def refine(self, excerpt: Excerpt, lags: Array, dopplers: Array) -> Iterator[EchoFit]:
        """Yield the peaks near the grid points, at any Doppler."""
        for batch in tracked(batches(len(lags), self.length, _BATCH_VALUES), "candidates"):
            yield from self._climb(excerpt, lags[batch], dopplers[batch], self.search, follow_doppler=True)

    def at_edge(self, excerpt: Excerpt, lag: float, edge: float) -> EchoFit:
        """Return the best fit near `lag` whose Doppler does not go beyond `edge`."""
        inwards = -np.sign(edge) * min(1 / self.length, 2 * abs(edge))
        search = self._search(*sorted((0, inwards)))
        grid_lag = round(2 * lag) / 2
        (fit,) = self._climb(excerpt, np.array([grid_lag]), np.array([edge]), search, follow_doppler=False)
        return fit._replace(converged=False)

    def echo_and_samples(self, excerpt: Excerpt, fit: EchoFit) -> tuple[Array, Array]:
        """Return the unit-gain echo and its segment, without Doppler and DC, and zero where missing."""
        segments = self._segments(excerpt, np.array([fit.first]), np.array([fit.doppler]))
        (constant,), (received,), (present,) = segments
        echo = self.echoes.restore(self.echoes.echo(np.array([fit.start - fit.first]), np.zeros(1)))[0]
        return echo * present, (received - fit.offset * constant) * present

    def _search(self, low: float, high: float) -> Search:
        """Return a search of ±1.5 samples, and of Dopplers from `low` to `high` cycles per sample."""
        rate = self.sample_rate
        window = SearchWindow((-1.5 / rate, 1.5 / rate), (low * rate, high * rate))
        return Search(self.model, self.model.units.box(window))

    def _segments(self, excerpt: Excerpt, firsts: Array, centres: Array) -> _Segments:
        """Return the segments that begin at `firsts`, shifted down by the Dopplers `centres`."""
        samples, present = excerpt.segments(firsts, self.length)
        phase_ramp = ramp(-centres, self.length)
        return _Segments(phase_ramp, samples * phase_ramp, present)

    def _jacobians(self, coords: Array) -> Array:
        """Return the echo and its two derivatives at `coords` (points, 2), shaped (points, 3, length)."""
        jacobians = self.echoes.take(np.zeros(len(coords), int)).jacobian(*coords.T)
        return self.echoes.restore(jacobians.reshape(-1, self.length)).reshape(jacobians.shape)

    def _grid_jacobians(self, coords: Array) -> Array:
        """Return `_jacobians` at delays of −½, 0 or ½ sample and no Doppler, computing each only once."""
        delays = coords[:, 0].tolist()
        for delay in set(delays) - set(self._jacobian_at_delay):
            self._jacobian_at_delay[delay] = self._jacobians(np.array([[delay, 0]]))[0]
        return np.stack([self._jacobian_at_delay[delay] for delay in delays])

    def _polish(self, search: Search, samples: Array, coords: Array) -> tuple[Array, Array]:
        """Climb the likelihood of each segment from `coords`. Return the peaks, and which converged."""
        echoes = self.echoes.take(np.zeros(len(samples), int))
        observed = echoes.project(samples / np.sqrt(energy(samples) + 1e-300)[:, None])
        peak = search.polish(echoes, observed, coords / self.model.units.cell)
        return search.coords(peak.point)[:, 0], peak.converged

    def _climb(
        self, excerpt: Excerpt, lags: Array, centres: Array, search: Search, follow_doppler: bool
    ) -> list[EchoFit]:
        """Clean the segments and climb, in turn, from `lags` and the Dopplers `centres`.

        `coords` are relative to each segment's first sample and centre, in samples and cells. The centres
        move only with `follow_doppler`. A candidate is dropped if it moves to where another has done better.
        """
        fits = []
        best_score_at: dict[tuple[int, int], float] = {}
        firsts, coords = _split_lags(lags)
        jacobians = self._grid_jacobians(coords)
        for moves_left in reversed(range(MAX_MOVES)):
            segments = self._segments(excerpt, firsts, centres)
            cleaned = segments.fit(jacobians).samples
            coords, converged = self._polish(search, cleaned, coords)
            jacobians = self._jacobians(coords)
            final = segments.fit(jacobians)
            rounding = ROUNDING * energy(segments.received) + 1e-300
            gains, residual_energies, scores = segments.fit_gains(jacobians[:, 0], final.offsets, rounding)

            # A fit is done when it lies well inside the search, and cleaning again changes almost nothing.
            delays = coords[:, 0]
            dopplers = centres + coords[:, 1] / self.length
            inside = np.abs(delays) < 0.75
            if follow_doppler:
                inside &= np.abs(coords[:, 1]) < 0.99
            noise_powers = residual_energies / self.length + rounding
            done = inside & (energy(final.samples - cleaned) <= 1e-2 * noise_powers)
            for k in np.flatnonzero(done | (moves_left == 0)):
                delay_error, doppler_error = unit_errors(final.gram[k], bool(final.offsets[k]))
                doppler = dopplers[k] - np.round(dopplers[k])
                fit = EchoFit(
                    first=int(firsts[k]),
                    start=float(firsts[k] + delays[k]),
                    doppler=float(doppler),
                    gain=complex(gains[k] * cis(doppler * delays[k])),
                    offset=complex(final.offsets[k]),
                    score=min(float(scores[k]), 1),
                    residual_energy=float(residual_energies[k]),
                    n_present=int(segments.present[k].sum()),
                    converged=bool(converged[k] and done[k]),
                    errors=(delay_error, doppler_error / self.length),
                )
                fits.append(fit)

            for cell, score in zip(self._cells(firsts, centres), scores.tolist(), strict=True):
                best_score_at[cell] = max(score, best_score_at.get(cell, 0))
            steps = np.zeros_like(coords)
            steps[~inside, 0] = np.round(delays[~inside])
            if follow_doppler:
                steps[:, 1] = coords[:, 1]
            firsts = firsts + steps[:, 0].astype(int)
            centres = centres + steps[:, 1] / self.length
            if follow_doppler:  # candidates that climb the same ridge need not repeat each other
                scores_ahead = np.array([best_score_at.get(cell, 0) for cell in self._cells(firsts, centres)])
                done |= ~inside & (scores_ahead > scores + 1e-9)
            if done.all():
                break
            firsts = firsts[~done]
            centres = centres[~done]
            coords = (coords - steps)[~done]
            jacobians = self._jacobians(coords)
        return fits

    def _cells(self, firsts: Array, centres: Array) -> Iterator[tuple[int, int]]:
        """Return the first sample and the nearest Doppler cell of each segment."""
        return zip(firsts.tolist(), np.round(centres * self.length).astype(int).tolist(), strict=True)


def _split_lags(lags: Array) -> tuple[Array, Array]:
    """Return the first sample of each segment, and the coordinates (lags, 2) of the lag within it."""
    firsts = np.round(lags).astype(int)
    return firsts, np.column_stack([lags - firsts, np.zeros(len(lags))])
