"""The `Likelihood` of known symbols in white noise: the energy that the fitted echoes explain."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from estimators._search.grid import Grid, Starts, highest_maxima
from estimators._search.likelihood import fit_gains, objective
from estimators._search.newton import Objective, Peak
from estimators._search.search import Search
from estimators._search.targets import Likelihood, can_be_confused
from waveforms._core import Array, Echoes, batches, energy, normalised_power, power

ROUNDING = 1e-13  # of a frame's energy: what a right fit leaves without noise
_ROUGH = 0.05  # of the energy left: a rise that is not worth another step while fits are only ranked
_CHANCE = 1e-4  # that noise on the grid is taken for an echo, and a search is wasted


class LeastSquares(Likelihood):
    """The energy of y that K echoes explain, for unit-energy frames `observed` in their working basis."""

    def __init__(self, search: Search, echoes: Echoes, observed: Array) -> None:
        self.search, self.echoes, self.observed, self.n_frames = search, echoes, observed, len(observed)
        self._last: tuple[Starts, Any] = Starts(np.array([-1]), np.empty(0)), None  # several tests ask for it

    def objective(self, count: int, *, rough: bool) -> Objective:
        return objective(self.echoes, self.observed, self.search.cell, count, _ROUGH * rough)

    def _rows(self, frames: Array) -> tuple[Echoes, Array]:
        if np.array_equal(frames, np.arange(self.n_frames)):
            return self.echoes, self.observed
        return self.echoes.take(frames), self.observed[frames]

    def take(self, frames: Array) -> "LeastSquares":
        """That of these `frames` alone."""
        return LeastSquares(self.search, *self._rows(frames))

    def fit(self, fits: Starts) -> tuple[Array, Array, Array]:
        """The gains (fits, K) and the echoes (fits, K, size) of `fits`, and what they leave."""
        if not all(map(np.array_equal, fits, self._last[0])):
            echoes, observed = self._rows(fits.frames)
            gains, each = fit_gains(echoes, observed, self.search.coords(fits.points))
            found = gains, each, observed - (gains[:, None] @ each)[:, 0]
            self._last = Starts(*map(np.copy, fits)), found
        return self._last[1]

    def additions(self, fits: Starts, count: int, width: int) -> Starts:
        if width == 1:
            echoes, observed = self._rows(fits.frames)
            new = self.search.strongest(echoes, self.fit(fits)[2] if count else observed, _ROUGH)
            return Starts(fits.frames, np.hstack([fits.points, new.point]))
        rows, places = [], []
        for chosen, grid, values in self._projected_maps(fits, count):
            own, _, index = highest_maxima(values, width)
            rows.append(chosen[own])
            places.append(grid.interpolate(values, np.vstack([own, index])) / self.search.cell)
        index = np.concatenate(rows)
        return Starts(fits.frames[index], np.hstack([fits.points[index], np.vstack(places)]))

    def _projected_maps(self, fits: Starts, count: int) -> Iterator[tuple[Array, Grid, Array]]:
        """For some of `fits` at a time, the energy that one more echo a would explain: |aᴴP⊥y|²/‖P⊥a‖².

        P⊥ takes out the fitted echoes. Without it in the divisor, a target like a fitted one would be hidden.
        """
        for group in self.search.sampling(self.echoes.take(fits.frames)):
            grid = Grid.covering(self.search.model, self.search.box, group.divisions)
            for part in self.search.parts(len(group.frames), grid):
                rows = group.frames[part]
                (echoes, left), fitted = self._rows(fits.frames[rows]), np.zeros(1)
                if count:
                    _, each, left = self.fit(Starts(fits.frames[rows], fits.points[rows]))
                    for column in np.linalg.qr(each.swapaxes(1, 2))[0].transpose(2, 0, 1).copy():
                        fitted = fitted + power(echoes.products(column, *grid.axes, accuracy="search"))
                products, energies = echoes.correlate(left[:, None], *grid.axes, accuracy="search")
                yield rows, grid, normalised_power(products[:, 0], energies - fitted)

    def moves(self, fits: Starts, count: int) -> Starts:
        """Each target at the best place in the whole window, once the others' echoes are subtracted."""
        search, frames, (gains, each, left) = self.search, fits.frames, self.fit(fits)
        points = fits.points.reshape(len(frames), count, -1)
        again, explained = points.copy(), np.log(np.maximum(power(gains) * energy(each), ROUNDING))
        echoes = self._rows(frames)[0]
        for group in search.sampling(echoes):
            some, grid = echoes.take(group.index), Grid.covering(search.model, search.box, group.divisions)
            for part in batches(count, len(group.frames) * max(search.model.size, grid.size // 8), 2**18):
                alone = left[group.index, None] + gains[group.index, part, None] * each[group.index, part]
                products, energies = some.correlate(alone, *grid.axes, accuracy="rough")
                values = normalised_power(products, energies[:, None]).reshape(-1, *products.shape[2:])
                rows, targets = np.divmod(np.arange(len(values)), alone.shape[1])
                index = group.frames[rows], targets + part.start
                goal = objective(echoes.take(index[0]), alone.reshape(len(rows), -1), search.cell)
                held = Peak(points[index], explained[index], np.ones(len(rows), bool))
                again[index] = search.highest(goal, grid, values, group.take(rows), held).point
        which, targets = np.nonzero(np.abs(again - points).max(axis=2) > 1e-3)
        starts = points[which]
        starts[np.arange(len(which)), targets] = again[which, targets]
        return Starts(frames[which], starts.reshape(len(which), fits.points.shape[1]))

    def may_be_local(self, fits: Starts, count: int) -> Array:
        gains, each, _ = self.fit(fits)
        return can_be_confused(each, gains) | self.has_sidelobes(fits.frames)

    def has_sidelobes(self, frames: Array) -> Array:
        """Whether the signal of these frames is unevenly spread, so that its sidelobes are high."""
        uneven = np.zeros(len(frames), bool)
        for group in self.search.sampling(self._rows(frames)[0]):
            uneven[group.frames] = group.slopes < 1
        return uneven

    def mark_unconverged(self, peak: Peak, frames: Array) -> None:
        """Of `frames` whose best fit leaves an echo, those with fringes may well have a better one."""
        for group in self.search.sampling(self.echoes.take(frames)) if len(frames) else ():
            peak.converged[frames[group.frames]] &= group.divisions.max() == 1

    def leaves_an_echo(self, fits: Starts, count: int) -> Array:
        left, grid = self.fit(fits)[2], self.search.grid
        top = (
            self._rows(fits.frames)[0]
            .likelihood(left, *grid.axes, accuracy="rough")
            .reshape(len(left), -1)
            .max(axis=1)
        )
        level = np.log(grid.size / _CHANCE) / max(left.shape[1] - count * (1 + len(grid.axes) / 2) - 1, 1)
        return (top > -np.expm1(-level) * energy(left)) & (energy(left) > ROUNDING)


def strongest_first(coords: Array, gains: Array) -> tuple[Array, Array]:
    """Points (frames, K, D) and gains (frames, K) in order of falling |gain|."""
    order = np.argsort(-np.abs(gains), axis=1, kind="stable")
    return np.take_along_axis(coords, order[..., None], axis=1), np.take_along_axis(gains, order, axis=1)
