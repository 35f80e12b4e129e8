"""The search for one target: the global maximum of |aᴴy|²/‖a‖² in a window.

Here y is a received frame and a is the echo of a target of gain 1. In white Gaussian noise, that maximum is
the maximum-likelihood estimate (Kay 1993). The function has many peaks, so the search has three steps:

1. Evaluate the likelihood on a coarse grid, which gives a "map". `spread.py` chooses the grid's step.
2. Select every peak of the map that could be the highest between the grid points (`Grid.starts`).
3. Climb each of those peaks by Newton's method (`climb.py`), and keep the highest.

Step 3 needs the likelihood between the grid points. It can be computed from the echoes, at a cost that grows
with the frame. Some channels also offer a `CorrelationTable`, which interpolates it at a fixed cost. The
search uses the table where building it saves time, and finishes on the echoes if it is not accurate enough.
A study that needs no table climbs the echoes in single precision, and finishes in double on the same terms.

With large arrays the whole map would be too large, so `factored.py` takes steps 1 and 2 factor by factor.

`coords` are in working units, and `points` are in resolution cells. D is the number of coordinates.
"""

from collections.abc import Iterator
from math import prod
from typing import NamedTuple

import attrs
import numpy as np

from estimators._search.climb import LocalSearch
from estimators._search.factored import FactoredGrid
from estimators._search.grid import MAX_GRID_SIZE, Grid, Starts, best_of
from estimators._search.likelihood import objective, table_objective
from estimators._search.mixture import Mixture, unit
from estimators._search.newton import Objective, Peak
from estimators._search.spread import FrameGroup, group_by_grid, mark_sparse_frames
from waveforms._core import Array, ArrayScan, Echoes, LinkModel, Region, batches, normalised_power, tracked

# From this frame size on, a table saves time even for one frame whose last step is taken on the echoes.
_MIN_SIZE_FOR_TABLE = 4096
# These two limit the starts on the slopes of a frame's peaks. On a table, the cost of a start is fixed.
# On the echoes it grows with the frame, so the limit is on the number of starts times the frame's size.
_MAX_SLOPE_STARTS_ON_TABLE = 256
_MAX_SLOPE_WORK_ON_ECHOES = 2**14
# Single precision moves a sharp peak by less than so many cells.
_SINGLE_PRECISION = 5e-7
# That error, or a table's, is negligible below this fraction of the error that the noise causes.
_NEGLIGIBLE_ERROR = 1e-3
# A Gauss-Newton step shorter than this fraction of the noise's error leaves less than 1% of that error.
_LAST_STEP = 0.02
# With several coordinates in space, a grid of more points is searched factor by factor.
_MAX_WHOLE_GRID = 2**16
_MAX_WHOLE_WEIGHTS = 2**18  # the same for its points in space × the receive elements
_MAX_WHOLE_SIGNALS = 2**15  # and for those points × the symbols, if each point has its own sum of streams
# That search estimates each peak's height, and climbs those above this share of the highest.
_RIVAL_SHARE = 0.6
# It limits the climbs of a frame by their number times the frame's size, within these counts.
_MAX_CLIMB_WORK = 2**23
_CLIMBS = (8, 256)
# A peak above this share of the highest one might have won, if that limit leaves it out.
_CLOSE_RIVAL_SHARE = 0.85


class Batch(NamedTuple):
    """Frames that are ready to search. The received frames and the symbols are scaled to unit energy.

    Attributes
    ----------
    echoes : Echoes
        The echoes of the scaled symbols.
    observed : ndarray, shape (frames, size)
        The scaled received frames, in the working basis of `echoes`.
    gain_scale : ndarray, shape (frames,)
        The factor that turns a gain fitted to the scaled frames into the gain of the original ones.
    received_norm : ndarray, shape (frames,)
        The norm of each received frame before scaling.
    """

    echoes: Echoes
    observed: Array
    gain_scale: Array
    received_norm: Array


class Maximum(NamedTuple):
    """The most likely target in each row of a `Mixture`.

    Attributes
    ----------
    peak : Peak
        The points, shaped (rows, D), and the logarithm of the energy that each explains.
    gains : ndarray, shape (rows,), or None
        The gains, if they were requested. They are NaN where no table gave them accurately.
    """

    peak: Peak
    gains: Array | None


class Search(LocalSearch):
    """The global search in one window of one link.

    `window` is a `Region`, or the lower and upper corner of a box in working units, shaped (2, D). The
    attribute `grid` covers it with each coordinate's usual step.
    """

    def __init__(self, model: LinkModel, window: Region | Array) -> None:
        super().__init__(model, window)
        can_factor = ArrayScan.suits(model)
        self.grid = Grid.covering(model, self.outer_box, whole=not can_factor)
        self._factors = can_factor and _gains_by_factors(model, self.grid)
        self._factored_grids: dict[bytes, FactoredGrid] = {}
        # Smooth pieces that are wider than a grid step, but less than half a cell, look like ripples on a
        # peak. `walk` compares those one by one, so they need no starts of their own.
        piece_widths = np.diff(self.edges[1:-1]) * self.cell[0]
        self._walks_ripples = (
            len(piece_widths) > 0
            and piece_widths.min() > self.steps[0]
            and piece_widths.max() < self.cell[0] / 2
        )

    def parts(self, count: int, grid: Grid | None = None, n_inputs: int = 1) -> Iterator[slice]:
        """Split `count` frames into slices whose maps on `grid`, by default `self.grid`, fit in memory.

        Each frame has `n_inputs`, as in a `Mixture`.
        """
        cost_per_frame = max(n_inputs * self.model.size, (grid or self.grid).size // 6)
        return tracked(batches(count, cost_per_frame, 2**18), "search")

    def batch(self, received: Array, symbols: Array) -> Batch:
        """Prepare flat `received` frames and their `symbols` for the search."""
        observed, received_norm = unit(received)
        echoes, sent_norm = self.unit_echoes(symbols)
        return Batch(echoes, echoes.project(observed), received_norm / sent_norm, received_norm)

    def unit_echoes(self, symbols: Array) -> tuple[Echoes, Array]:
        """Return the echoes of flat `symbols` that are scaled to unit energy, and their norms before that."""
        sent, norms = unit(symbols)
        echoes = self.model.echoes(sent)
        mark_sparse_frames(echoes, sent)
        return echoes, norms

    def batches(self, received: Array, symbols: Array, grid: Grid | None = None) -> Iterator[Batch]:
        """Yield any number of flat frames as batches whose maps on `grid` fit in memory."""
        return (self.batch(received[part], symbols[part]) for part in self.parts(len(symbols), grid))

    def frame_groups(self, echoes: Echoes) -> Iterator[FrameGroup]:
        """Yield the frames of `echoes` in groups that need the same grid."""
        return group_by_grid(echoes, self.box, self.steps, self.cell, self._walks_ripples, self._metric)

    def _metric(self, echoes: Echoes, coord: Array) -> Array:
        """Return the metric in the window near `coord`, without the drift that the `margins` allow for."""
        if self.region is not None and self.model.units.directions:
            coord = self.region.clip(coord)
        metric = echoes.metric(coord)
        if not self.margins.any():
            return metric
        drifting = np.flatnonzero(self.margins)
        distance = self.model.names.index("distance")
        # The move along the ridge changes the distance, and the direction so as to make up for it.
        moves = np.tile(np.eye(len(coord)), (len(metric), 1, 1))
        of_direction = np.linalg.pinv(metric[:, drifting[:, None], drifting], hermitian=True)
        moves[:, drifting, distance] = -(of_direction @ metric[:, drifting, distance, None])[..., 0]
        return moves.swapaxes(1, 2) @ metric @ moves

    def has_fringes(self, group: FrameGroup) -> bool:
        """Return whether the signal of `group` needs a finer grid than usual.

        The distance does not count. Its peak is only narrower at broadside than towards end-fire.
        """
        return bool(group.divisions[np.array(self.model.names) != "distance"].max() > 1)

    def whole_grid(self, divisions: Array | int = 1) -> Grid:
        """Return the grid of a map of the whole window, with each usual step cut into `divisions` parts."""
        return Grid.covering(self.model, self.outer_box, divisions)

    def mask(self, grid: Grid) -> Array:
        """Mark the points of `grid` that are nearest to some point of the window, as `Region.mask` does."""
        if self.region is None or not self.model.units.directions:
            return np.ones((1,) * len(grid.axes), bool)
        steps = np.array([np.diff(axis).max(initial=0) for axis in grid.axes])
        slack = np.where(steps > 0, steps, self.box[1] - self.box[0]) / 2
        return self.region.mask(grid.axes, slack + self.margins + 1e-9 * self.cell)

    def in_window(self, grid: Grid, maps: Array) -> Array:
        """Return `maps` (..., *axes) with zeros where their `grid` lies outside a curved window."""
        return maps * self.mask(grid) if self.model.units.directions else maps

    def factored(self, echoes: Echoes, divisions: Array | int = 1) -> FactoredGrid | None:
        """Return the grid on which to search `echoes` factor by factor, or None if a whole map serves."""
        if not (self._factors and echoes.by_element):
            return None
        key = np.broadcast_to(divisions, self.cell.shape).astype(int).tobytes()
        if key not in self._factored_grids:
            grid = Grid.covering(self.model, self.outer_box, divisions, whole=False)
            lobe = None
            if self.margins.any():  # a ridge has a local maximum at each distance of the grid that it crosses
                lobe = self.steps + 4 * self.margins
                lobe[self.model.names.index("distance")] *= 2.01
            self._factored_grids[key] = FactoredGrid(self.model, grid, self.mask(grid), lobe)
        return self._factored_grids[key]

    def factored_starts(
        self, grid: FactoredGrid, echoes: Echoes, observed: Array, group: FrameGroup
    ) -> tuple[Starts, Array]:
        """Return what `Grid.starts` does, for the frames `observed` of `echoes` and of `group`."""
        max_climbs = int(np.clip(_MAX_CLIMB_WORK // self.model.size, *_CLIMBS))
        max_slopes = min(4 * _MAX_SLOPE_WORK_ON_ECHOES // self.model.size, 2 ** len(self.cell))
        points = []
        truncated = []
        for frame, samples in enumerate(observed):
            n_slopes = max_slopes if group.multimodal[frame] else 0
            one_frame = echoes.take(slice(frame, frame + 1))
            coords, heights, _ = grid.peaks(one_frame, samples, group.peak_share[frame], n_slopes=n_slopes)
            rivals = np.flatnonzero(heights >= _RIVAL_SHARE * heights[0])
            points.append(coords[rivals[:max_climbs]])
            if np.any(heights[rivals[max_climbs:]] > _CLOSE_RIVAL_SHARE * heights[0]):
                truncated.append(frame)
        frames = np.repeat(np.arange(len(points)), [len(coords) for coords in points])
        return Starts(frames, np.vstack(points)), np.array(truncated, int)

    def strongest(self, echoes: Echoes, observed: Array, slack: float = 0.0) -> Peak:
        """Find the one target that explains the most energy of each frame. `slack` is as for `Objective`."""
        return self.strongest_in_mixture(echoes, Mixture.single(observed), exact=True, slack=slack).peak

    def strongest_in_mixture(
        self, echoes: Echoes, mixture: Mixture, *, exact: bool, slack: float = 0.0, gains: bool = False
    ) -> Maximum:
        """Find the strongest target in every row of `mixture`, from one map for each of its inputs.

        Parameters
        ----------
        echoes : Echoes
            The echoes of each frame's symbols.
        mixture : Mixture
            The received frames, usually at several SNRs.
        exact : bool
            Whether every climb must finish on the echoes. If not, the rows must have unit energy, and an
            error far below the one that the noise causes may remain.
        slack : float
            As for `Objective`.
        gains : bool
            Whether to return the gains that a table provides.
        """
        n_rows = mixture.n_levels * len(mixture.inputs)
        peak = Peak(np.empty((n_rows, len(self.cell))), np.empty(n_rows), np.empty(n_rows, bool))
        maximum = Maximum(peak, np.full(n_rows, np.nan, complex) if gains else None)
        table_saves_time = mixture.n_levels > 1 or self.model.size >= _MIN_SIZE_FOR_TABLE
        rounded = echoes if exact or table_saves_time else echoes.in_single_precision()
        for group in self.frame_groups(rounded):
            # A multimodal frame has many starts, so a table saves time at any size.
            for_table = np.flatnonzero(group.multimodal | table_saves_time)
            solved = np.empty(0, int)
            if len(for_table):
                solved = self._search_table(echoes, mixture, group.take(for_table), exact, maximum)
            unsolved = np.delete(np.arange(len(group.frames)), np.searchsorted(group.frames, solved))
            if not len(unsolved):
                continue
            if rounded is echoes:
                self._search_echoes(echoes, mixture, group.take(unsolved), slack, peak)
            else:
                self._search_rounded(echoes, rounded, mixture, group.take(unsolved), peak)
        return maximum

    def _search_echoes(
        self, echoes: Echoes, mixture: Mixture, group: FrameGroup, slack: float, result: Peak
    ) -> None:
        """Search the frames of `group` on the exact likelihood, and write their rows of `result`."""
        group_echoes = echoes.take(group.selection)
        group_mixture = mixture.take(group.selection)
        factored = self.factored(echoes, group.divisions)
        if factored is not None:
            for level in range(mixture.n_levels):
                indices = group.frames * mixture.n_levels + level
                observed = mixture.received(indices)
                goal = objective(group_echoes, observed, self.cell, slack=slack)
                starts = self.factored_starts(factored, group_echoes, observed, group)
                result.put(indices, self.highest_from(goal, *starts, group))
            return
        grid = self.whole_grid(group.divisions)
        products, energies = group_echoes.correlate(group_mixture.inputs, *grid.axes, accuracy="rough")
        for rows, maps in group_mixture.likelihood_maps(products, energies, self.model.size):
            row_echoes = group_echoes
            if len(rows.frames) != len(group.frames):  # several SNRs share each frame's echoes
                row_echoes = group_echoes.take(rows.frames)
            indices = rows.indices_in(group.frames, mixture.n_levels)
            goal = objective(row_echoes, mixture.received(indices), self.cell, slack=slack)
            result.put(indices, self.highest_peak(goal, grid, maps, group.take(rows.frames)))

    def _search_rounded(
        self, echoes: Echoes, rounded: Echoes, mixture: Mixture, group: FrameGroup, result: Peak
    ) -> None:
        """Search the frames of `group` in single precision, and write their rows of `result`.

        `rounded` is `echoes` in that precision, and `mixture` has one level. A frame whose noise does not
        hide the rounding finishes on `echoes`.
        """
        group_echoes = rounded.take(group.selection)
        observed = mixture.received(group.frames).astype(np.complex64)
        grid = self.whole_grid(group.divisions)
        products, energies = group_echoes.correlate(observed[:, None], *grid.axes, accuracy="rough")
        goal = attrs.evolve(
            objective(group_echoes, observed, self.cell),
            enough=_SINGLE_PRECISION / 10,
            rounding=20 * _SINGLE_PRECISION,
        )
        peak = self.highest_peak(goal, grid, normalised_power(products[:, 0], energies), group)
        result.put(group.frames, peak)

        # An FFT's rounding is relative to the whole signal, so it counts for more where the echo fades.
        least_share = energies.min(axis=(1, 2)) / np.maximum(energies.max(axis=(1, 2)), 1e-30)
        is_accurate = self._noise_hides(_SINGLE_PRECISION, peak, group.sharpness * least_share)
        self._polish_rows(echoes, mixture, group.frames[~is_accurate], 0.0, result)

    def _search_table(
        self, echoes: Echoes, mixture: Mixture, group: FrameGroup, exact: bool, result: Maximum
    ) -> Array:
        """Search the frames of `group` on a correlation table, and write their rows of `result`.

        Returns the indices of the frames that were searched. There are none if the channel has no table.
        A frame whose echo fades within the window is left out, because the table is not accurate there.
        """
        steps = self.steps / group.divisions
        table = echoes.take(group.selection).correlation_table(
            mixture.inputs[group.selection], self.box, steps
        )
        if table is None:
            return np.empty(0, int)
        steady = table.steady()
        if not steady.any():
            return np.empty(0, int)
        if not steady.all():
            group = group.take(np.flatnonzero(steady))
            table = table.take(steady)

        # A stretched echo has no second derivatives, so without slack its last step would need another
        # one to confirm it.
        slack = 0.0
        if table.error_per_doppler and not exact:
            slack = _LAST_STEP**2 / 2 / self.model.size

        products, energies = table.on_grid()
        for rows, maps in mixture.take(group.selection).likelihood_maps(products, energies, row_cost=32):
            row_group = group.take(rows.frames)
            indices = rows.indices_in(group.frames, mixture.n_levels)
            goal = table_objective(table, rows.frames, rows.weights, self.cell)
            peak = self.highest_peak(
                goal, Grid(table.axes), maps, row_group, max_slope_starts=_MAX_SLOPE_STARTS_ON_TABLE
            )
            result.peak.put(indices, peak)
            table_error = table.PRECISION + table.error_per_doppler * np.abs(peak.point[:, 1] * self.cell[1])
            needs_polish = ~self._noise_hides(table_error, peak, row_group.sharpness) | exact
            if result.gains is not None:
                gains = table.gains(rows.frames, rows.weights, peak.point * self.cell)
                result.gains[indices] = np.where(needs_polish, np.nan, gains)
            self._polish_rows(echoes, mixture, indices[needs_polish], slack, result.peak)
        return group.frames

    def _noise_error(self, value: Array) -> Array:
        """Return the root Cramér-Rao bound in cells of a full, flat signal, at the SNR that a fit implies.

        `value` is the logarithm of the energy explained. The rows have unit energy, so the energy left over,
        divided by the energy explained, is exp(−value) − 1.
        """
        # The offset keeps the rounding of the value from being mistaken for noise.
        inverse_snr = np.expm1(np.minimum(-value, 100)) - 1e-4
        return np.sqrt(np.maximum(inverse_snr, 0) / (2 * np.pi**2 / 3 * self.model.size))

    def _noise_hides(self, error: Array | float, peak: Peak, sharpness: Array) -> Array:
        """Return, for each row, whether an `error` in cells is negligible beside the error due to noise."""
        # A broad peak divides the noise's variance by `sharpness`, and `error` too.
        negligible = _NEGLIGIBLE_ERROR * self._noise_error(peak.value)
        return peak.converged & (negligible**2 * sharpness > error**2)

    def _polish_rows(self, echoes: Echoes, mixture: Mixture, rows: Array, slack: float, peak: Peak) -> None:
        """Move the `rows` of `peak`, in place, to the nearest maximum of the exact likelihood."""
        for part in batches(len(rows), self.model.size):
            indices = rows[part]
            row_echoes = echoes.take(indices // mixture.n_levels)
            peak.put(indices, self.polish(row_echoes, mixture.received(indices), peak.point[indices], slack))

    def highest_peak(
        self,
        goal: Objective,
        grid: Grid,
        maps: Array,
        group: FrameGroup,
        known_peak: Peak | None = None,
        max_slope_starts: int | None = None,
    ) -> Peak:
        """Climb every peak of each frame's map that could be the highest, and return the highest.

        Parameters
        ----------
        goal : Objective
            The log-likelihood to climb.
        grid : Grid
            The grid of the maps.
        maps : ndarray, shape (frames, *axes)
            The likelihood on that grid, not in logarithms.
        group : FrameGroup
            The thresholds that select each frame's starts.
        known_peak : Peak, optional
            A local maximum that each frame is known to have. It needs no climb, and it is overwritten only
            where another peak is at least as high.
        max_slope_starts : int, optional
            As for `Grid.starts`. By default it is smaller for a larger frame.
        """
        if max_slope_starts is None:
            max_slope_starts = _MAX_SLOPE_WORK_ON_ECHOES // self.model.size
        maps = self.in_window(grid, maps)
        tops = self._highest_in_window(grid, maps)
        slope_floor = np.where(group.multimodal, group.slope_share * tops, np.inf)
        starts, truncated = grid.starts(maps, group.peak_share * tops, slope_floor, max_slope_starts)
        return self.highest_from(goal, starts, truncated, group, known_peak)

    def highest_from(
        self,
        goal: Objective,
        starts: Starts,
        truncated: Array,
        group: FrameGroup,
        known_peak: Peak | None = None,
    ) -> Peak:
        """Do the climbs of `highest_peak`, from the two results of `Grid.starts`."""
        n_frames = len(group.frames)
        frames, coords = self.add_starts_across_jumps(*starts)

        if known_peak is None:
            points = np.zeros((n_frames, len(self.cell)))
            peak = Peak(points, np.full(n_frames, -np.inf), np.zeros(n_frames, bool))
        else:
            peak = known_peak
            if not self.has_jumps:  # a start within a grid step of the known peak would only lead to it
                distances = np.abs(coords - known_peak.point[frames] * self.cell)
                elsewhere = (distances > self.steps / group.divisions).any(axis=1)
                frames = frames[elsewhere]
                coords = coords[elsewhere]

        if len(frames):
            climbed = self.climb(goal, frames, coords / self.cell, peak.value, patient=group.multimodal)
            best = best_of(frames, climbed.value)
            best = best[climbed.value[best] >= peak.value[frames[best]]]
            peak.put(frames[best], climbed.take(best))
        peak = self.walk(goal, np.arange(n_frames), peak)
        peak.converged[truncated] = False  # some of their peaks were never climbed
        return peak

    def _highest_in_window(self, grid: Grid, maps: Array) -> Array:
        """Return the highest value of each map, without the grid points past the window's upper corner."""
        inside = [
            slice(max(1, np.searchsorted(axis, upper_limit, "right")))
            for axis, upper_limit in zip(grid.axes, self.outer_box[1] + 1e-9 * self.cell, strict=True)
        ]
        return maps[:, *inside].max(axis=tuple(range(1, maps.ndim)))

    def polish(self, echoes: Echoes, observed: Array, points: Array, slack: float = 0.0) -> Peak:
        """Climb the exact likelihood from `points`, shaped (frames, D). `slack` is as for `Objective`."""
        goal = objective(echoes, observed, self.cell, slack=slack)
        _, peak = self.best(goal, Starts(np.arange(len(points)), points))
        return peak


def _gains_by_factors(model: LinkModel, grid: Grid) -> bool:
    """Return whether to search `grid` factor by factor. A whole map is quicker for many small frames."""
    if grid.size > MAX_GRID_SIZE or ArrayScan.follows_squint(model):
        return True
    if len(model.spatial) == 1:
        return False
    n_points = prod(grid.shape[column] for column in model.columns(model.spatial))
    if model.streams.count > 1 and n_points * model.waveform.frame_size > _MAX_WHOLE_SIGNALS:
        return True
    return grid.size > _MAX_WHOLE_GRID or n_points * prod(model.shapes.elements) > _MAX_WHOLE_WEIGHTS
