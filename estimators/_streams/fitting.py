"""Measuring candidates by maximum likelihood, with a DC offset and missing samples as nuisances."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from estimators._search.search import Search
from estimators._streams.excerpt import Excerpt
from estimators._streams.linear import ROUNDING, linear_fit, unit_errors
from waveforms import Link
from waveforms._core import Array, SearchWindow, batches, cis, energy, model_of, ramp, tracked

MAX_MOVES = 32
_WORK = 2**15


class EchoFit(NamedTuple):
    """One echo fitted to the cut that begins at sample `first`, in the scale of its `Excerpt`.

    Attributes
    ----------
    start, doppler : in samples, and in cycles a sample.
    gain : with its phase at `start`.
    offset : the cut's own DC term, or 0 if it needs none.
    value : the squared normalised correlation.
    noise : the energy left over in the `used` samples, those that are present.
    errors : the standard errors of `start` and `doppler` at an SNR of 1.
    """

    first: int
    start: float
    doppler: float
    gain: complex
    offset: complex
    value: float
    noise: float
    used: int
    converged: bool
    errors: tuple[float, float]


class Fitter:
    """Fits `frame`, sent over `link`, to cuts of its own length.

    Only the samples under the reference count, since those around it may be another signal's. So
    the cut follows the estimate until that lies within it, as it may not at first on a broad peak.
    """

    def __init__(self, link: Link, frame: Array) -> None:
        self.model, self.length, self.rate = model_of(link), len(frame), link.waveform.sample_rate
        self.echoes = self.model.echoes(frame[None])
        self.search = self._search(-1 / self.length, 1 / self.length)
        self.known: dict[float, Array] = {}

    def predicted_values(self, excerpt: Excerpt, lags: Array, dopplers: Array) -> Array:
        """About what `EchoFit.value` would come to from each grid point, after one linear step."""
        parts = []
        for part in batches(len(lags), self.length, _WORK):
            firsts, coords = _split(lags[part])
            cut = self._cut(excerpt, firsts, dopplers[part])
            parts.append(linear_fit(self._on_grid(coords), *cut).shares)
        return np.concatenate(parts)

    def free(self, excerpt: Excerpt, lags: Array, dopplers: Array) -> Iterator[EchoFit]:
        """The peaks near the grid points."""
        for part in tracked(batches(len(lags), self.length, _WORK), "candidates"):
            yield from self._climb(excerpt, lags[part], dopplers[part], self.search, follow=True)

    def at_edge(self, excerpt: Excerpt, lag: float, edge: float) -> EchoFit:
        """The best fit near `lag` whose Doppler stops at `edge`."""
        search = self._search(*sorted((0, -np.sign(edge) * min(1 / self.length, 2 * abs(edge)))))
        (fit,) = self._climb(excerpt, np.array([round(2 * lag) / 2]), np.array([edge]), search, follow=False)
        return fit._replace(converged=False)

    def pair(self, excerpt: Excerpt, fit: EchoFit) -> tuple[Array, Array]:
        """The unit-gain echo and the samples under it, less the Doppler, and silent where missing."""
        (turn,), (received,), (present,) = self._cut(excerpt, np.array([fit.first]), np.array([fit.doppler]))
        echo = self.echoes.restore(self.echoes.echo(np.array([fit.start - fit.first]), np.zeros(1)))[0]
        return echo * present, (received - fit.offset * turn) * present

    def _search(self, low: float, high: float) -> Search:
        window = SearchWindow((-1.5 / self.rate, 1.5 / self.rate), (low * self.rate, high * self.rate))
        return Search(self.model, self.model.units.box(window))

    def _cut(self, excerpt: Excerpt, firsts: Array, centres: Array) -> tuple[Array, Array, Array]:
        """A constant and the cuts, both shifted down by `centres`; and which samples are present."""
        (raw, present), turn = excerpt.cuts(firsts, self.length), ramp(-centres, self.length)
        return turn, raw * turn, present

    def _jacobians(self, coords: Array) -> Array:
        jacobians = self.echoes.take(np.zeros(len(coords), int)).jacobian(*coords.T)
        return self.echoes.restore(jacobians.reshape(-1, self.length)).reshape(jacobians.shape)

    def _on_grid(self, coords: Array) -> Array:
        """`_jacobians` at −½, 0 or ½ of a sample and no Doppler, each worked out once."""
        fractions = coords[:, 0].tolist()
        for each in set(fractions) - set(self.known):
            self.known[each] = self._jacobians(np.array([[each, 0]]))[0]
        return np.stack([self.known[each] for each in fractions])

    def _climb(
        self, excerpt: Excerpt, lags: Array, centres: Array, search: Search, follow: bool
    ) -> list[EchoFit]:
        """Clean the cuts and climb, in turn. Unless told to `follow`, the Doppler window stays put."""
        fits, (firsts, coords) = [], _split(lags)
        reached: dict[tuple[int, int], float] = {}  # climbers along one ridge need not repeat each other
        jacobians = self._on_grid(coords)
        for moves_left in reversed(range(MAX_MOVES)):
            turn, received, present = self._cut(excerpt, firsts, centres)
            cleaned = linear_fit(jacobians, turn, received, present).samples
            echoes = self.echoes.take(np.zeros(len(firsts), int))
            observed = echoes.project(cleaned / np.sqrt(energy(cleaned) + 1e-300)[:, None])
            peak = search.polish(echoes, observed, coords / self.model.units.cell)
            coords = search.coords(peak.point)[:, 0]
            jacobians = self._jacobians(coords)
            final = linear_fit(jacobians, turn, received, present)
            echo, rest = jacobians[:, 0] * present, (received - final.offsets[:, None] * turn) * present
            products, least = (echo.conj() * rest).sum(axis=1), ROUNDING * energy(received) + 1e-300
            gains = products / np.maximum(energy(echo), 1e-12)
            noises = energy(rest - gains[:, None] * echo)
            values = np.abs(products) ** 2 / (
                energy(jacobians[:, 0]) * np.maximum(energy(rest), least) + 1e-300
            )
            shifts, dopplers = coords[:, 0], centres + coords[:, 1] / self.length
            inside = (np.abs(shifts) < 0.75) & (follow * np.abs(coords[:, 1]) < 0.99)
            done = inside & (energy(final.samples - cleaned) <= 1e-2 * (noises / self.length + least))
            for k in np.flatnonzero(done | (not moves_left)):
                delay_error, doppler_error = unit_errors(final.gram[k], bool(final.offsets[k]))
                fit = EchoFit(
                    first=int(firsts[k]),
                    start=float(firsts[k] + shifts[k]),
                    doppler=float(dopplers[k] - np.round(dopplers[k])),
                    gain=complex(gains[k] * cis((dopplers[k] - np.round(dopplers[k])) * shifts[k])),
                    offset=complex(final.offsets[k]),
                    value=min(float(values[k]), 1),
                    noise=float(noises[k]),
                    used=int(present[k].sum()),
                    converged=bool(peak.converged[k] and done[k]),
                    errors=(delay_error, doppler_error / self.length),
                )
                fits.append(fit)
            for place, value in zip(self._places(firsts, centres), values.tolist(), strict=True):
                reached[place] = max(value, reached.get(place, 0))
            steps = np.column_stack([np.round(shifts) * ~inside, coords[:, 1] * follow])
            firsts, centres = firsts + steps[:, 0].astype(int), centres + steps[:, 1] / self.length
            done |= (
                ~inside
                & follow
                & ([reached.get(each, 0) for each in self._places(firsts, centres)] > values + 1e-9)
            )
            if done.all():
                break
            firsts, centres, coords = (each[~done] for each in (firsts, centres, coords - steps))
            jacobians = self._jacobians(coords)
        return fits

    def _places(self, firsts: Array, centres: Array) -> Iterator[tuple[int, int]]:
        return zip(firsts.tolist(), np.round(centres * self.length).astype(int).tolist(), strict=True)


def _split(lags: Array) -> tuple[Array, Array]:
    """The first sample of each cut, and the position within it."""
    firsts = np.round(lags).astype(int)
    return firsts, np.column_stack([lags - firsts, np.zeros(len(lags))])
