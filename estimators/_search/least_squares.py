"""The `Likelihood` of several targets when the symbols are known and the noise is white.

Maximum likelihood is then nonlinear least squares (Kay 1993): the best fit is the one whose echoes explain
the most energy. This module tells the search of `targets.py` where to add a target, where to move one, and
whether a residual still holds an echo.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from estimators._search.grid import Grid, Starts, highest_maxima
from estimators._search.likelihood import fit_gains, objective
from estimators._search.newton import Objective, Peak
from estimators._search.search import Search
from estimators._search.targets import Likelihood, can_be_confused
from waveforms._core import Array, Echoes, batches, energy, normalised_power, power

# Rounding leaves this share of a frame's energy after a correct fit without noise.
ROUNDING = 1e-13
# While fits are only ranked, a rise below this share of the residual's energy is not worth another step.
_ROUGH_SLACK = 0.05
# This is the probability that noise on the grid is taken for an echo, which only wastes a search.
_FALSE_ALARM = 1e-4
# A target that moves by fewer cells than this has stayed on its peak.
_MIN_MOVE = 1e-3
# A factored search proposes further targets from the peaks above this share of the highest.
_PROPOSAL_SHARE = 0.1


class LeastSquares(Likelihood):
    """The energy that K echoes explain of each frame.

    `observed`, shaped (frames, size), holds frames of unit energy in the working basis of `echoes`.
    """

    def __init__(self, search: Search, echoes: Echoes, observed: Array) -> None:
        self.search = search
        self.echoes = echoes
        self.observed = observed
        self.n_frames = len(observed)
        # The last result of `fit` is kept, because the search asks for the same one several times.
        self._cached_fits = Starts(np.array([-1]), np.empty(0))
        self._cached_result: Any = None

    def objective(self, count: int, *, rough: bool) -> Objective:
        slack = _ROUGH_SLACK if rough else 0.0
        return objective(self.echoes, self.observed, self.search.cell, count, slack)

    def _select(self, frames: Array) -> tuple[Echoes, Array]:
        """Return the echoes and the samples of these `frames`, without a copy if they are all the frames."""
        if np.array_equal(frames, np.arange(self.n_frames)):
            return self.echoes, self.observed
        return self.echoes.take(frames), self.observed[frames]

    def take(self, frames: Array) -> "LeastSquares":
        """Return the likelihood of these `frames` alone."""
        return LeastSquares(self.search, *self._select(frames))

    def fit(self, fits: Starts) -> tuple[Array, Array, Array]:
        """Fit the gains of the targets in `fits` by least squares.

        Returns
        -------
        gains : ndarray, shape (fits, K)
            The gain of each target.
        unit_echoes : ndarray, shape (fits, K, size)
            The echo of each target at gain 1.
        residual : ndarray, shape (fits, size)
            What the fitted echoes leave of the frame.
        """
        cached = self._cached_fits
        if not (np.array_equal(fits.frames, cached.frames) and np.array_equal(fits.points, cached.points)):
            echoes, observed = self._select(fits.frames)
            gains, unit_echoes = fit_gains(echoes, observed, self.search.coords(fits.points))
            residual = observed - (gains[:, None] @ unit_echoes)[:, 0]
            self._cached_fits = Starts(np.copy(fits.frames), np.copy(fits.points))
            self._cached_result = (gains, unit_echoes, residual)
        return self._cached_result

    def additions(self, fits: Starts, count: int, width: int) -> Starts:
        """Add the strongest target of the residual or, in a wider beam, the peaks of the projected map."""
        if width == 1:
            echoes, residual = self._select(fits.frames)
            if count:
                _, _, residual = self.fit(fits)
            strongest = self.search.strongest(echoes, residual, _ROUGH_SLACK)
            return Starts(fits.frames, np.hstack([fits.points, strongest.point]))
        if self.search.factored(self.echoes) is not None:
            return self._factored_additions(fits, count, width)
        parent_rows = []
        new_targets = []
        for rows, grid, maps in self._projected_maps(fits, count):
            map_index, _, positions = highest_maxima(maps, width)
            parent_rows.append(rows[map_index])
            new_targets.append(grid.interpolate(maps, np.vstack([map_index, positions])) / self.search.cell)
        parents = np.concatenate(parent_rows)
        return Starts(fits.frames[parents], np.hstack([fits.points[parents], np.vstack(new_targets)]))

    def _factored_additions(self, fits: Starts, count: int, width: int) -> Starts:
        """Add the peaks of the projected map to each fit, in a search that goes factor by factor."""
        parents = []
        new_targets = []
        for group in self.search.frame_groups(self.echoes.take(fits.frames)):
            grid = self.search.factored(self.echoes, group.divisions)
            assert grid is not None
            for row in group.frames:
                fit = Starts(fits.frames[row, None], fits.points[row, None])
                echoes, residual = self._select(fit.frames)
                basis = []
                if count:
                    _, unit_echoes, residual = self.fit(fit)
                    basis = list(np.linalg.qr(unit_echoes[0].T)[0].T)
                coords = grid.peaks(echoes, residual[0], _PROPOSAL_SHARE, basis).coords[:width]
                parents += [row] * len(coords)
                new_targets.append(coords / self.search.cell)
        return Starts(fits.frames[parents], np.hstack([fits.points[parents], np.vstack(new_targets)]))

    def _projected_maps(self, fits: Starts, count: int) -> Iterator[tuple[Array, Grid, Array]]:
        """Yield some rows of `fits` at a time, their grid, and maps of what one more echo would explain.

        For an echo a that energy is |aᴴP⊥y|²/‖P⊥a‖², where P⊥ projects out the `count` fitted echoes. Without
        P⊥ in the divisor, a target that is similar to a fitted one would be hidden.
        """
        for group in self.search.frame_groups(self.echoes.take(fits.frames)):
            grid = self.search.whole_grid(group.divisions)
            for part in self.search.parts(len(group.frames), grid):
                rows = group.frames[part]
                echoes, residual = self._select(fits.frames[rows])
                energy_in_span = np.zeros(1)  # ‖a‖² − ‖P⊥a‖²
                if count:
                    _, unit_echoes, residual = self.fit(Starts(fits.frames[rows], fits.points[rows]))
                    basis, _ = np.linalg.qr(unit_echoes.swapaxes(1, 2))
                    for vector in basis.transpose(2, 0, 1).copy():
                        overlaps = echoes.products(vector, *grid.axes, accuracy="search")
                        energy_in_span = energy_in_span + power(overlaps)
                products, energies = echoes.correlate(residual[:, None], *grid.axes, accuracy="search")
                maps = normalised_power(products[:, 0], energies - energy_in_span)
                yield rows, grid, self.search.in_window(grid, maps)

    def moves(self, fits: Starts, count: int) -> Starts:
        """Return a start for each target that has a better place once the other echoes are subtracted."""
        points = fits.points.reshape(len(fits.frames), count, -1)
        best_points = self._search_each_target(fits, points)
        rows, targets = np.nonzero(np.abs(best_points - points).max(axis=2) > _MIN_MOVE)
        starts = points[rows]
        starts[np.arange(len(rows)), targets] = best_points[rows, targets]
        return Starts(fits.frames[rows], starts.reshape(len(rows), fits.points.shape[1]))

    def _search_each_target(self, fits: Starts, points: Array) -> Array:
        """Search the whole window again for each target, in the residual plus that target's own echo.

        `points` holds the targets of `fits`, shaped (fits, K, D). The result has the same shape.
        """
        search = self.search
        gains, unit_echoes, residual = self.fit(fits)
        log_energies = np.log(np.maximum(power(gains) * energy(unit_echoes), ROUNDING))
        echoes, _ = self._select(fits.frames)
        best_points = points.copy()
        for group in search.frame_groups(echoes):
            selection = group.selection
            group_echoes = echoes.take(selection)
            factored = search.factored(echoes, group.divisions)
            grid = search.whole_grid(group.divisions) if factored is None else factored.grid
            cost_per_target = len(group.frames) * max(search.model.size, grid.size // 8)
            for part in batches(points.shape[1], cost_per_target, 2**18):
                alone = (
                    residual[selection, None] + gains[selection, part, None] * unit_echoes[selection, part]
                )

                # Each pair of a fit and a target is now searched as if it were a frame with one target.
                members, targets = np.divmod(np.arange(alone.shape[0] * alone.shape[1]), alone.shape[1])
                rows = group.frames[members]
                targets += part.start
                row_echoes = echoes.take(rows)
                row_group = group.take(members)
                observed = alone.reshape(len(rows), -1)
                goal = objective(row_echoes, observed, search.cell)
                current = Peak(points[rows, targets], log_energies[rows, targets], np.ones(len(rows), bool))
                if factored is None:
                    products, energies = group_echoes.correlate(alone, *grid.axes, accuracy="rough")
                    maps = normalised_power(products, energies[:, None]).reshape(-1, *products.shape[2:])
                    peak = search.highest_peak(goal, grid, maps, row_group, current)
                else:
                    starts = search.factored_starts(factored, row_echoes, observed, row_group)
                    peak = search.highest_from(goal, *starts, row_group, current)
                best_points[rows, targets] = peak.point
        return best_points

    def may_be_local(self, fits: Starts, count: int) -> Array:
        gains, unit_echoes, _ = self.fit(fits)
        return can_be_confused(unit_echoes, gains) | self.has_sidelobes(fits.frames)

    def has_sidelobes(self, frames: Array) -> Array:
        """Return whether the signal of each of these frames is unevenly spread, so its sidelobes are high."""
        echoes, _ = self._select(frames)
        multimodal = np.zeros(len(frames), bool)
        for group in self.search.frame_groups(echoes):
            multimodal[group.frames] = group.multimodal
        return multimodal

    def mark_unconverged(self, peak: Peak, frames: Array) -> None:
        """Mark those of `frames` as not converged whose likelihood has fringes.

        `frames` are those whose best fit still leaves an echo. With fringes, a better fit may well exist.
        """
        if not len(frames):
            return
        for group in self.search.frame_groups(self.echoes.take(frames)):
            if self.search.has_fringes(group):
                peak.converged[frames[group.frames]] = False

    def leaves_an_echo(self, fits: Starts, count: int) -> Array:
        """Test whether one more echo explains more of the residual than it would of noise alone.

        At one grid point, noise in n complex dimensions exceeds the share s with probability (1 − s)ⁿ⁻¹.
        The threshold makes the sum of that over the grid equal to `_FALSE_ALARM`.
        """
        _, _, residual = self.fit(fits)
        grid = self.search.grid
        echoes, _ = self._select(fits.frames)
        factored = self.search.factored(echoes)
        if factored is None:
            maps = echoes.likelihood(residual, *self.search.whole_grid().axes, accuracy="rough")
            highest = self.search.in_window(grid, maps).reshape(len(residual), -1).max(axis=1)
        else:
            by_frame = (
                factored.peaks(echoes.take(slice(k, k + 1)), row, 0.9) for k, row in enumerate(residual)
            )
            highest = np.array([peaks.highest_on_grid for peaks in by_frame])

        # Each fitted target has used up a complex gain and D real coordinates.
        n_dimensions = residual.shape[1] - count * (1 + len(grid.axes) / 2)
        exponent = np.log(grid.size / _FALSE_ALARM) / max(n_dimensions - 1, 1)
        threshold_share = -np.expm1(-exponent)
        residual_energy = energy(residual)
        return (highest > threshold_share * residual_energy) & (residual_energy > ROUNDING)


def strongest_first(coords: Array, gains: Array) -> tuple[Array, Array]:
    """Sort each frame's `coords` (frames, K, D) and `gains` (frames, K) in order of falling |gain|."""
    order = np.argsort(-np.abs(gains), axis=1, kind="stable")
    return np.take_along_axis(coords, order[..., None], axis=1), np.take_along_axis(gains, order, axis=1)
