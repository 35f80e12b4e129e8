"""The coarse step of the search: a grid over the window, and the points on it from which to climb.

A "map" holds one frame's likelihood at every grid point, so the maps of a batch are shaped (frames, *axes).
An `index` lists n of their entries as an integer array shaped (1 + D, n). Its first row is the frame, and
the other rows are the positions on the D axes, so `maps[*index]` gives the n values.

A start is a local maximum of a map. A parabola through it and its two neighbours on each axis moves it nearer
to the true peak, which shortens the climb.
"""

from collections.abc import Callable, Sequence
from itertools import product, zip_longest
from math import prod
from typing import NamedTuple, Self

import attrs
import numpy as np

from waveforms._core import Array, LinkModel, checks

MAX_GRID_SIZE = 2**24  # points; it limits the memory that one frame's map takes
MAX_STARTS = 4096  # per frame; it limits the time and memory that a very ambiguous window takes
# This power of a flat signal's likelihood, sinc², is nearly a parabola over three points half a cell apart.
# Its vertex is within 0.001 cells of the peak, against 0.013 for the square root, which saves a Newton step.
_PARABOLIC_POWER = 0.22


class Starts(NamedTuple):
    """Points from which to climb. A frame may have any number of them.

    Attributes
    ----------
    frames : ndarray, shape (n,)
        The frame that each point belongs to.
    points : ndarray, shape (n, columns)
        The coordinates of one target, or of several targets one after the other.
    """

    frames: Array
    points: Array


@attrs.frozen(eq=False)
class Grid:
    """A rectangular grid. It has one rising axis for each coordinate, in working units."""

    axes: tuple[Array, ...]

    @classmethod
    def covering(
        cls, model: LinkModel, box: Array, divisions: Array | int = 1, *, whole: bool = True
    ) -> Self:
        """Return a grid over `box` (2, D), with each coordinate's usual step cut into `divisions` parts.

        Its size is limited if the `whole` map is to be formed, and otherwise only that of each axis is.
        """
        low, high = box
        steps = np.array([coordinate.step for coordinate in model.coordinates]) / divisions
        n_steps = np.round((high - low) / steps)
        n_steps[0] = np.ceil((high[0] - low[0]) / steps[0] - 1e-6)
        check_size(np.prod(n_steps + 1) if whole else np.max(n_steps + 1))

        # The delay axis starts and ends on the window's limits, because a channel models no delay outside
        # them. Only its last step is shortened, since a channel shares work among delays whole samples apart.
        axes = [np.append(low[0] + steps[0] * np.arange(n_steps[0]), high[0])]
        # The other axes are centred on the window.
        centres = (low + high) / 2
        for centre, step, count in zip(centres[1:], steps[1:], n_steps[1:], strict=True):
            axes.append(centre + step * (np.arange(count + 1) - count / 2))
        return cls(tuple(axes))

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of points on each axis."""
        return tuple(map(len, self.axes))

    @property
    def size(self) -> int:
        """The number of points in the whole grid."""
        return prod(self.shape)

    def coords(self, index: Array) -> Array:
        """Return the coordinates (n, D) at the positions `index` (D, n), which may be fractional."""
        columns = [
            np.interp(positions, np.arange(len(axis)), axis)
            for positions, axis in zip(index, self.axes, strict=True)
        ]
        return np.stack(columns, axis=1)

    def starts(
        self, maps: Array, peak_floor: Array, slope_floor: Array, max_slope_starts: int = 0
    ) -> tuple[Starts, Array]:
        """Select the points of each frame's map from which to climb.

        Parameters
        ----------
        maps : ndarray, shape (frames, *axes)
            The likelihood on this grid.
        peak_floor : ndarray, shape (frames,)
            Every local maximum above this value is a start. A silent frame has a floor of 0 and no such
            maximum, so it starts from its first grid point.
        slope_floor : ndarray, shape (frames,)
            Every point above this value is a start, even on the slope of a peak. It may be infinite.
        max_slope_starts : int
            If more points than this are above `slope_floor`, as on a broad peak, then only those next to a
            local maximum are used.

        Returns
        -------
        starts : Starts
            The points in working units, in order of frame.
        truncated : ndarray
            The indices of the frames that had more than `MAX_STARTS` starts, and kept only the highest.
        """
        flat_maps = maps.reshape(len(maps), -1)
        is_high = flat_maps > peak_floor[:, None].astype(flat_maps.dtype)
        is_high[:, 0] |= peak_floor <= 0
        index = local_maxima(maps, is_high)
        index = _add_slope_points(maps, index, slope_floor, max_slope_starts)
        truncated = np.flatnonzero(np.bincount(index[0]) > MAX_STARTS)
        if len(truncated):
            index = index[:, best_of(index[0], maps[*index], MAX_STARTS)]
        return Starts(index[0], self.interpolate(maps, index, _PARABOLIC_POWER)), truncated

    def interpolate(self, values: Array, index: Array, exponent: float = 0.5) -> Array:
        """Return the coordinates (n, D) of the peaks near the entries `index` (1 + D, n) of `values`.

        They are the `vertices` of the values, raised to `exponent`.
        """
        frames = index[0]
        coords, _ = self.vertices(lambda positions: np.abs(values[frames, *positions]) ** exponent, index[1:])
        return coords

    def vertices(self, height_at: Callable[[Array], Array], index: Array) -> tuple[Array, Array]:
        """Return the coordinates (n, D) and the heights (n,) of the peaks near the positions `index` (D, n).

        `height_at` takes such positions to their heights. On each axis, a parabola is fitted to three of
        them. A point stays where it is on an axis along which it is not a maximum, or on whose end it lies.
        """
        centre = height_at(index)
        positions = index.astype(float)
        tops = centre.astype(float)
        for axis, length in enumerate(self.shape):
            is_interior = (index[axis] > 0) & (index[axis] < length - 1)
            if not is_interior.any():
                continue
            move = np.zeros_like(index)
            move[axis] = is_interior
            before = height_at(index - move)
            after = height_at(index + move)
            curvature = 2 * centre - before - after
            is_maximum = is_interior & (curvature > 0) & (centre >= np.maximum(before, after))
            offsets = np.divide(after - before, 2 * curvature, out=np.zeros(len(centre)), where=is_maximum)
            positions[axis] += offsets
            tops *= 1 + offsets * (after - before) / np.maximum(4 * centre, 1e-30)
        return self.coords(positions), tops


def local_maxima(values: Array, among: Array | None = None, periodic: Sequence[bool] = ()) -> Array:
    """Find the entries of each frame's map that no neighbour exceeds, diagonal neighbours included.

    Parameters
    ----------
    values : ndarray, shape (frames, *axes)
        The maps.
    among : ndarray of bool, optional
        A mask with as many entries as `values`. Only the entries where it is True are tested.
    periodic : sequence of bool
        For each axis, whether its first and its last point are neighbours. By default they are not.

    Returns
    -------
    ndarray, shape (1 + D, n)
        The index of the maxima, in order of frame.
    """
    candidates = np.arange(values.size) if among is None else np.flatnonzero(among)
    index = np.array(np.unravel_index(candidates, values.shape))
    heights = values[*index]
    for move in neighbour_moves(values.ndim - 1):
        kept = np.flatnonzero(heights >= values[*_neighbours(index, move, values.shape, periodic)])
        index = index.take(kept, axis=1)
        heights = heights[kept]
    return index


def highest_maxima(
    values: Array, count: int, among: Array | None = None, periodic: Sequence[bool] = ()
) -> tuple[Array, Array, Array]:
    """Find the `count` highest local maxima of each frame. The other arguments are as for `local_maxima`.

    Returns
    -------
    frames : ndarray, shape (n,)
        The frame of each maximum.
    ranks : ndarray, shape (n,)
        Its rank within that frame, where 0 is the highest.
    positions : ndarray, shape (D, n)
        Its position on each axis.
    """
    index = local_maxima(values, among, periodic)
    index = index[:, best_of(index[0], values[*index], count)]
    return index[0], _rank_within_frame(index[0]), index[1:]


def best_of(frames: Array, values: Array, count: int = 1) -> Array:
    """Return the indices of each frame's `count` highest `values`, by frame and then highest first.

    Both arrays are shaped (n,), and `values[i]` belongs to the frame `frames[i]`.
    """
    order = np.lexsort((-values, frames))
    return order[_rank_within_frame(frames[order]) < count]


def check_size(points: float) -> None:
    """Raise `SizeLimitError` if a grid of so many `points` is too large."""
    remedy = "narrow the window (delay is in seconds, Doppler in hertz)"
    checks.size_limit("The number of grid points in the window", points, MAX_GRID_SIZE, remedy)


def _rank_within_frame(sorted_frames: Array) -> Array:
    """Count the entries of each frame from 0. For example, [4, 4, 4, 7, 7] gives [0, 1, 2, 0, 1]."""
    return np.arange(len(sorted_frames)) - np.searchsorted(sorted_frames, sorted_frames)


def _add_slope_points(maps: Array, maxima: Array, slope_floor: Array, max_count: int) -> Array:
    """Extend the index `maxima` by the points above `slope_floor`, as `Grid.starts` describes."""
    frames = np.flatnonzero(slope_floor < np.inf)
    if not len(frames):
        return maxima
    n_axes = maps.ndim - 1

    # All the points above the floor, in the frames that have few enough of them.
    floors = slope_floor[frames].reshape(-1, *[1] * n_axes)
    high_points = np.array(np.nonzero(maps[frames] > floors))
    high_points[0] = frames[high_points[0]]
    count_per_frame = np.bincount(high_points[0])
    high_points = high_points[:, count_per_frame[high_points[0]] <= max_count]

    # The neighbours of the maxima that are above the floor, however many there are.
    centres = maxima[:, np.isin(maxima[0], frames)]
    neighbours = np.hstack([_neighbours(centres, move, maps.shape) for move in neighbour_moves(n_axes)])
    neighbours = neighbours[:, maps[*neighbours] > slope_floor[neighbours[0]]]

    index = np.hstack([maxima, high_points, neighbours])
    distinct = np.unique(np.ravel_multi_index(tuple(index), maps.shape))
    return np.array(np.unravel_index(distinct, maps.shape))


def neighbour_moves(n_axes: int) -> list[tuple[int, ...]]:
    """List the moves from a point to its neighbours, nearest first. A move is −1, 0 or 1 on each axis."""
    moves = sorted(product((0, 1, -1), repeat=n_axes), key=np.count_nonzero)
    return moves[1:]  # the first is no move at all


def _neighbours(
    index: Array, move: tuple[int, ...], shape: tuple[int, ...], periodic: Sequence[bool] = ()
) -> list[Array]:
    """Return the rows of `index` after one `move` in maps of this `shape`.

    A point that would leave the grid stays on its edge, unless that axis is `periodic`.
    """
    rows = [index[0]]
    for positions, step, length, wraps in zip_longest(index[1:], move, shape[1:], periodic):
        if step == 0:
            rows.append(positions)
        elif wraps:
            rows.append((positions + step) % length)
        elif step > 0:
            rows.append(np.minimum(positions + 1, length - 1))
        else:
            rows.append(np.maximum(positions - 1, 0))
    return rows
