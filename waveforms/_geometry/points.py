"""Points and vectors as users give them: (x, y) in a plane, or (x, y, z) in space."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from waveforms import _checks as checks
from waveforms._arrays import Array

_MAX_COORDINATE = 1e15


def as_points(name: str, value: Any, n_dimensions: int | None = None) -> Array:
    """Return the argument `name` as points shaped (..., 2) or (..., 3), or with just `n_dimensions`."""
    if isinstance(value, list | tuple):
        lengths = {len(point) for point in value if isinstance(point, list | tuple | np.ndarray)}
        if lengths == {2, 3}:
            raise ValueError(
                f"{name}={checks.show(value)} mixes two and three coordinates; give every point a z, or none."
            )
    points = checks.array(name, value)
    if points.shape[-1:] not in ((2,), (3,)) or not points.size or np.abs(points).max() > _MAX_COORDINATE:
        raise ValueError(
            f"{name}={checks.show(value)} is not in a plane or in space; pass (x, y) or (x, y, z), each "
            "within ±1e15."
        )
    if n_dimensions not in (None, points.shape[-1]):
        raise ValueError(
            f"{name}={checks.show(value)} has {points.shape[-1]} coordinates, but tx has {n_dimensions}; "
            "pass (x, y, z) everywhere, or (x, y) everywhere for a plane."
        )
    return points


def as_point(name: str, value: Any, n_dimensions: int | None = None) -> tuple[float, ...]:
    """Return the argument `name` as one point."""
    points = as_points(name, value, n_dimensions)
    if points.ndim > 1:
        raise ValueError(f"{name} has shape {points.shape}; pass one (x, y) or one (x, y, z).")
    return tuple(points.tolist())


def in_space(points: ArrayLike) -> Array:
    """Return `points` (..., 2 or 3) with three coordinates. The plane is z = 0."""
    given = np.asarray(points)
    padded = np.zeros((*given.shape[:-1], 3))
    padded[..., : given.shape[-1]] = given
    return padded
