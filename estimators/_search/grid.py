"""The coarse search: a grid over the window, and its highest peaks."""

from collections.abc import Sequence
from itertools import product, zip_longest
from math import prod
from typing import NamedTuple, Self

import attrs
import numpy as np

from waveforms._core import Array, LinkModel, checks

MAX_GRID_SIZE = 2**24
MAX_STARTS = 4096  # a frame: bounds the time and memory that a very ambiguous window takes


class Starts(NamedTuple):
    """`points` to climb from, and the frame that each belongs to."""

    frames: Array
    points: Array


def local_maxima(values: Array, among: Array | None = None, periodic: Sequence[bool] = ()) -> Array:
    """The indices (1 + axes, n) of the points of each frame's `values` that no neighbour exceeds.

    Only those where the mask `among` holds are tried. They come in order of frame. On an axis that is
    `periodic`, the first point and the last are neighbours.
    """
    flat = np.arange(values.size) if among is None else np.flatnonzero(among)
    index = np.array(np.unravel_index(flat, values.shape))
    heights = values[*index]
    for move in _moves(values.ndim - 1):
        kept = np.flatnonzero(heights >= values[*_moved(index, move, values.shape, periodic)])
        index, heights = index.take(kept, axis=1), heights[kept]
    return index


def highest_maxima(
    values: Array, count: int, among: Array | None = None, periodic: Sequence[bool] = ()
) -> tuple[Array, Array, Array]:
    """Each frame's `count` highest `local_maxima`: their frames, their ranks from 0, and indices (axes,
    n)."""
    index = local_maxima(values, among, periodic)
    index = index[:, best_of(index[0], values[*index], count)]
    return index[0], np.arange(index.shape[1]) - np.searchsorted(index[0], index[0]), index[1:]


@attrs.frozen(eq=False)
class Grid:
    """One rising axis for each coordinate, in working units. Values on it are (frames, *axes)."""

    axes: tuple[Array, ...]

    @classmethod
    def covering(cls, model: LinkModel, box: Array, divisions: Array | int = 1) -> Self:
        """A grid over `box`, with each coordinate's usual step cut into `divisions`."""
        steps = np.array([each.step for each in model.coordinates]) / divisions
        counts = np.round((box[1] - box[0]) / steps)
        # A channel models no delay outside the window, and shares work among delays whole samples apart.
        counts[0] = np.ceil((box[1, 0] - box[0, 0]) / steps[0] - 1e-6)
        check_size(np.prod(counts + 1))
        delays = np.append(box[0, 0] + steps[0] * np.arange(counts[0]), box[1, 0])
        others = zip(box.sum(axis=0)[1:] / 2, steps[1:], counts[1:], strict=True)
        return cls((delays, *(middle + step * (np.arange(n + 1) - n / 2) for middle, step, n in others)))

    @property
    def size(self) -> int:
        return prod(map(len, self.axes))

    def coords(self, index: Array) -> Array:
        """The points (n, coordinates) at `index` (coordinates, n), which may be fractional."""
        each = zip(index, self.axes, strict=True)
        return np.stack([np.interp(own, np.arange(len(axis)), axis) for own, axis in each], axis=1)

    def starts(self, values: Array, floor: Array, slopes: Array, most: int = 0) -> tuple[Starts, Array]:
        """Each frame's local maxima above its `floor`, interpolated, and its points above `slopes`.

        Where those are more than `most`, as on a broad peak, only the maxima's neighbours count.
        A frame whose floor is 0, as a silent one's is, has its first point. The second result lists
        the frames that had more than `MAX_STARTS`.
        """
        flat = values.reshape(len(values), -1)
        high = flat > floor[:, None].astype(flat.dtype)
        high[:, 0] |= floor <= 0
        index = local_maxima(values, high)
        if len(rows := np.flatnonzero(slopes < np.inf)):
            steep = np.array(np.nonzero(values[rows] > slopes[rows].reshape(-1, *[1] * len(self.axes))))
            steep[0] = rows[steep[0]]
            beside = index[:, np.isin(index[0], rows)]
            around = np.hstack([_moved(beside, move, values.shape) for move in _moves(len(self.axes))])
            few = steep[:, np.bincount(steep[0])[steep[0]] <= most]
            index = np.hstack([index, few, around[:, values[*around] > slopes[around[0]]]])
            index = np.array(
                np.unravel_index(np.unique(np.ravel_multi_index(tuple(index), values.shape)), values.shape)
            )
        cut = np.flatnonzero(np.bincount(index[0]) > MAX_STARTS)
        if len(cut):
            index = index[:, best_of(index[0], values[*index], MAX_STARTS)]
        return Starts(index[0], self.interpolate(values, index)), cut

    def interpolate(self, values: Array, index: Array) -> Array:
        """Peak points from a parabola through three magnitudes along each axis.

        `index` is shaped (1 + coordinates, n), the frame first.
        """
        centre, found = np.sqrt(np.abs(values[*index])), index[1:].astype(float)
        for own, axis, move in zip(found, self.axes, np.eye(len(self.axes), dtype=int), strict=True):
            before, after = (
                np.sqrt(np.abs(values[*_moved(index, tuple(sign * move), values.shape)])) for sign in (-1, 1)
            )
            bend = 2 * centre - before - after
            inside = (own > 0) & (own < len(axis) - 1) & (bend > 0) & (centre >= np.maximum(before, after))
            own += np.divide(after - before, 2 * bend, out=np.zeros(len(bend)), where=inside)
        return self.coords(found)


def best_of(frames: Array, values: Array, count: int = 1) -> Array:
    """The indices of each frame's `count` highest values, in order of frame."""
    order = np.lexsort((-values, frames))
    return order[np.arange(len(order)) - np.searchsorted(frames[order], frames[order]) < count]


def check_size(points: float) -> None:
    """Refuse a grid that is too large."""
    remedy = "narrow the window (delay is in seconds, Doppler in hertz)"
    checks.size_limit("The number of grid points in the window", points, MAX_GRID_SIZE, remedy)


def _moves(axes: int) -> list[tuple[int, ...]]:
    """To each neighbour of a point, the nearest first."""
    return sorted(product((0, 1, -1), repeat=axes), key=np.count_nonzero)[1:]


def _moved(
    index: Array, move: tuple[int, ...], shape: tuple[int, ...], periodic: Sequence[bool] = ()
) -> list[Array]:
    """`index` after one `move`. It is held at the grid's edge, unless the axis is `periodic`."""
    return [
        own
        if not step
        else (own + step) % length
        if wraps
        else own + step * (own != (length - 1) * (step > 0))
        for own, step, length, wraps in zip_longest(index, (0, *move), shape, (False, *periodic))
    ]
