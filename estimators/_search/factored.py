"""The coarse step of the search for a link with arrays, without the product of all its grids.

An `ArrayScan` correlates each element in each *cell* of delay and Doppler. A cell's energy over the elements
bounds the likelihood at all of its *points* in space. So the cells are visited in order of falling energy,
and the search stops at the first that cannot hold the highest peak: branch and bound. A clear target leaves a
few cells to visit. Near the threshold SNR any cell may hold the peak, and all are visited, a batch at a time.

An `index` lists entries of the whole grid as in `grid.py`, without the row of the frame.
"""

from collections.abc import Sequence
from functools import partial
from math import prod
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from estimators._search.grid import Grid, neighbour_moves
from waveforms._core import Array, ArrayScan, CellMaps, Echoes, LinkModel, batches, checks, power

MAX_POINTS = 2**33  # in the whole grid; it limits the time of a frame in which no cell can be ruled out
_CELL_SHARE = 0.4  # of a peak's height, which the nearest cell keeps at the peak's exact place in space
_MISS = 1e-6  # the probability that the noise in a cell is so weak that its peak is wrongly ruled out
_BATCH = 2**21  # values of the likelihood that are computed at once
_MAX_KEPT = 2**14  # the highest of those values, among which the local maxima are found
_MAX_PEAKS = 512  # the highest of those maxima, whose heights between the grid points are estimated
_LEAST_NEW = 0.05  # an echo counts as having this share outside the fitted ones, since the maps are rough


class RankedStarts(NamedTuple):
    """Points from which to climb, highest first.

    Attributes
    ----------
    coords : ndarray, shape (n, D)
        Their coordinates in working units.
    heights : ndarray, shape (n,)
        The estimated likelihood |aᴴy|²/‖a‖² there.
    highest_on_grid : float
        The highest value at any grid point.
    """

    coords: Array
    heights: Array
    highest_on_grid: float


class FactoredGrid:
    """The `grid` of a link with arrays, of which the points in `mask` are searched.

    `mask` is as `Region.mask` gives it. Maxima that are within `lobe` (D,) of a higher one are its own.
    """

    def __init__(self, model: LinkModel, grid: Grid, mask: Array, lobe: Array | None) -> None:
        checks.size_limit(
            "The number of grid points in the window", grid.size, MAX_POINTS, "narrow the window"
        )
        self.grid = grid
        self.lobe = lobe
        self.scan = ArrayScan(model, grid.axes)
        self.time_shape = [grid.shape[column] for column in self.scan.in_time]
        self.space_shape = [grid.shape[column] for column in self.scan.in_space]
        in_space = [length if column in self.scan.in_space else 1 for column, length in enumerate(grid.shape)]
        self.allowed = np.broadcast_to(mask, in_space).ravel()

    def peaks(
        self, echoes: Echoes, observed: Array, share: float, fitted: Sequence[Array] = (), n_slopes: int = 0
    ) -> RankedStarts:
        """Find the local maxima of one frame that exceed a `share` of the highest grid value.

        Parameters
        ----------
        echoes : Echoes
            The echoes of that frame alone.
        observed : ndarray, shape (size,)
            The frame, in their working basis.
        fitted : sequence of ndarray
            Orthonormal vectors that `observed` has no part of. They are projected out of each echo too.
        n_slopes : int
            So many of the highest grid points are added, even if they are not local maxima.
        """
        maps = [self.scan.maps(echoes, vector) for vector in (observed, *fitted)]
        flat, values = self._high_values(maps, share)
        is_maximum = self._is_local_maximum(flat, values)
        by_height = np.argsort(-values, kind="stable")
        maxima = by_height[is_maximum[by_height]][:_MAX_PEAKS]
        index = np.array(np.unravel_index(flat[maxima], self.grid.shape))
        coords, magnitudes = self.grid.vertices(partial(self._magnitudes, maps), index)
        heights = magnitudes**2
        order = np.argsort(-heights, kind="stable")
        order = order[self._is_own_lobe(coords[order])]

        slopes = by_height[~is_maximum[by_height]][:n_slopes]
        on_slopes = self.grid.coords(np.array(np.unravel_index(flat[slopes], self.grid.shape)))
        return RankedStarts(
            np.vstack([coords[order], on_slopes]),
            np.append(heights[order], values[slopes]),
            float(values.max()),
        )

    def _high_values(self, maps: list[CellMaps], share: float) -> tuple[Array, Array]:
        """Visit the cells that may hold the peak. Return the high entries' flat indices and values."""
        bounds = maps[0].bounds()
        order = np.argsort(-bounds, kind="stable")
        most_cells = max(1, _BATCH // self.scan.n_points)
        cells = points = np.empty(0, int)
        values = np.empty(0, np.float32)
        floor = highest = noise_energy = 0.0
        n_visited = 0
        while n_visited < len(order) and bounds[order[n_visited]] - noise_energy >= _CELL_SHARE * highest:
            batch = order[n_visited : n_visited + min(max(8, n_visited), most_cells)]
            likelihood = _likelihood([part.in_cells(batch) for part in maps])
            if not n_visited:
                noise_energy = self._least_noise_energy(maps[0].dimensions, likelihood, bounds)
            n_visited += len(batch)
            if not self.allowed.all():
                likelihood[~self.allowed] = 0
            highest = max(highest, float(likelihood.max()))
            if not highest:  # a silent frame starts anywhere
                break
            floor = max(floor, share * highest)
            new_points, new_cells = np.divmod(np.flatnonzero(likelihood > floor), len(batch))
            cells = np.append(cells, batch[new_cells])
            points = np.append(points, new_points)
            values = np.append(values, likelihood[new_points, new_cells])
            if len(values) > _MAX_KEPT:
                floor = max(floor, float(np.partition(values, -_MAX_KEPT)[-_MAX_KEPT]))
            kept = values >= floor
            cells = cells[kept]
            points = points[kept]
            values = values[kept]
        if not len(values):
            return np.zeros(1, int), np.zeros(1)

        index = np.empty((len(self.grid.axes), len(values)), int)
        index[self.scan.in_time] = np.unravel_index(cells, self.time_shape)
        index[self.scan.in_space] = np.unravel_index(points, self.space_shape)
        flat = np.asarray(np.ravel_multi_index(tuple(index), self.grid.shape))
        rising = np.argsort(flat)
        return flat[rising], values[rising]

    def _least_noise_energy(self, dimensions: int, likelihood: Array, bounds: Array) -> float:
        """Return an energy that noise adds to a cell's bound beside its peak, with probability 1 − `_MISS`.

        The noise across a peak's own steering vector has a gamma distribution. Its power is taken from the
        median over the points of some cells, or over the cells if that is lower. Echoes raise the first only
        if the window is narrow in space, and such a window is quick to search without this.
        """
        if dimensions == 1 or self.scan.n_points < 2 * dimensions:
            return 0.0
        over_points = np.median(likelihood, axis=0).min() / np.log(2)
        noise_power = min(over_points, np.median(bounds) / dimensions)
        return float(noise_power * gammaincinv(dimensions - 1, _MISS))

    def _is_local_maximum(self, flat: Array, values: Array) -> Array:
        """Mark the entries that no neighbour exceeds. `flat` is sorted, and all other entries are lower."""
        shape = np.array(self.grid.shape)
        index = np.array(np.unravel_index(flat, self.grid.shape))
        strides = np.array([prod(self.grid.shape[axis + 1 :]) for axis in range(len(shape))])
        searched = np.flatnonzero(shape > 1)
        remaining = np.arange(len(flat))
        for move in neighbour_moves(len(searched)):
            if np.count_nonzero(move) > 3:  # an entry that only such a far neighbour exceeds costs one climb
                break
            moved = index[searched[:, None], remaining] + np.array(move)[:, None]
            on_grid = ((moved >= 0) & (moved < shape[searched, None])).all(axis=0)
            wanted = flat[remaining] + strides[searched] @ move
            neighbour = np.minimum(np.searchsorted(flat, wanted), len(flat) - 1)
            is_listed = on_grid & (flat[neighbour] == wanted)
            remaining = remaining[~(is_listed & (values[neighbour] > values[remaining]))]
        return np.isin(np.arange(len(flat)), remaining)

    def _magnitudes(self, maps: list[CellMaps], index: Array) -> Array:
        """Return the square root of the likelihood at the entries `index` (D, n)."""
        cells = np.ravel_multi_index(tuple(index[self.scan.in_time]), self.time_shape)
        points = np.ravel_multi_index(tuple(index[self.scan.in_space]), self.space_shape)
        magnitudes = np.empty(len(cells))
        for part in batches(len(cells), maps[0].dimensions, _BATCH):
            correlations = [cell_maps.at(cells[part], points[part]) for cell_maps in maps]
            magnitudes[part] = np.sqrt(_likelihood(correlations))
        return magnitudes

    def _is_own_lobe(self, coords: Array) -> Array:
        """Mark the maxima, which come highest first, that lie on no higher one's tilted lobe."""
        is_own = np.ones(len(coords), bool)
        if self.lobe is not None:
            for row in range(len(coords)):
                if is_own[row]:
                    is_own[row + 1 :] &= (np.abs(coords[row + 1 :] - coords[row]) > self.lobe).any(axis=1)
        return is_own


def _likelihood(correlations: list[Array]) -> Array:
    """Return |aᴴy|²/‖P⊥a‖² from the correlations of unit echoes with y, and with the vectors of P."""
    of_frame, *of_fitted = correlations
    likelihood = np.abs(of_frame) ** 2
    if of_fitted:
        likelihood /= np.maximum(1 - sum(map(power, of_fitted)), _LEAST_NEW)
    return likelihood
