"""Hard decisions: the point of a constellation that is nearest to each value."""

import numpy as np

from waveforms._core import Array, batches, power

_ROUNDING = 1e-12  # points of mean power 1 that differ by less have the same level on an axis


def nearest_points(points: Array, values: Array) -> Array:
    """Return the index in `points` of the one nearest to each of `values`, in the shape of `values`.

    If the points fill an evenly spaced grid, as in QAM, each axis is decided alone. The time then does not
    depend on their number.
    """
    real_levels = _even_levels(points.real)
    imaginary_levels = _even_levels(points.imag)
    if len(real_levels) * len(imaginary_levels) != len(points):
        return _by_distance(points, values)

    def cells(numbers: Array) -> Array:
        rows = _nearest_level(real_levels, numbers.real)
        return rows * len(imaginary_levels) + _nearest_level(imaginary_levels, numbers.imag)

    filled, point_of_cell = np.unique(cells(points), return_index=True)
    if len(filled) < len(points):  # two points all but coincide, and leave a gap in the grid
        return _by_distance(points, values)
    return point_of_cell.take(cells(values))


def _by_distance(points: Array, values: Array) -> Array:
    """Do the work of `nearest_points` for any points."""
    flat = values.ravel()
    parts = batches(len(flat), len(points), 2**15)
    indices = [power(flat[part, None] - points).argmin(axis=1) for part in parts]
    return np.concatenate(indices).reshape(values.shape)


def _even_levels(positions: Array) -> Array:
    """Return the distinct `positions` in order if they are evenly spaced, and otherwise none."""
    ordered = np.sort(positions)
    steps = np.diff(ordered)
    is_step = steps > _ROUNDING
    if is_step.any() and np.ptp(steps[is_step]) > _ROUNDING:
        return np.empty(0)
    return np.append(ordered[0], ordered[1:][is_step])


def _nearest_level(levels: Array, positions: Array) -> Array:
    """Return the index of the nearest of the evenly spaced `levels` to each of `positions`."""
    if len(levels) == 1:
        return np.zeros(positions.shape, int)
    steps = (positions - levels[0]) / (levels[1] - levels[0])
    return np.rint(steps).clip(0, len(levels) - 1).astype(int)
