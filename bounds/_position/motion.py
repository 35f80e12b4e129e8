"""A target that flies at nearly constant velocity: white noise accelerates it along each axis.

A state holds the position along every axis, and then the velocity.
"""

from collections.abc import Iterator
from typing import Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from waveforms._core import Array, checks

_MAX_INTERVAL = 1e6  # seconds
_MAX_DENSITY = 1e12  # m²/s³
_UNLIKELY = 3  # standard deviations, as a root mean square over a whole track
_ROUNDING = 1e-9  # relative to the largest value of a track


@attrs.frozen(eq=False)
class NearlyConstantVelocity:
    """The `intervals` (steps − 1,) in seconds, and the acceleration's `densities` (axes,) in m²/s³."""

    intervals: Array
    densities: Array

    @classmethod
    def of(cls, interval: ArrayLike, acceleration_density: ArrayLike, n_steps: int, n_axes: int) -> Self:
        """Check a user's arguments, for a track of `n_steps`."""
        intervals = checks.array("interval", interval)
        if intervals.shape not in ((), (n_steps - 1,)):
            raise ValueError(
                f"positions holds {n_steps} steps, but interval has shape {intervals.shape}; pass one "
                f"number, or the {n_steps - 1} times between them."
            )
        if np.any((intervals <= 0) | (intervals > _MAX_INTERVAL)):
            raise ValueError(
                f"interval={checks.show(interval)} is out of range; pass seconds above 0 and up to "
                f"{_MAX_INTERVAL:g}."
            )
        densities = checks.array("acceleration_density", acceleration_density)
        if densities.shape not in ((), (n_axes,)) or np.any((densities < 0) | (densities > _MAX_DENSITY)):
            raise ValueError(
                f"acceleration_density={checks.show(acceleration_density)} is not a density; pass m²/s³ from "
                f"0 to {_MAX_DENSITY:g}, as one number or one for each of the {n_axes} axes."
            )
        return cls(np.broadcast_to(intervals, n_steps - 1), np.broadcast_to(densities, n_axes))

    def backward_transitions(self) -> Array:
        """Return F⁻¹ of each interval, shaped (steps − 1, 2·axes, 2·axes)."""
        on_one_axis = np.eye(2) - np.multiply.outer(self.intervals, [[0, 1], [0, 0]])
        return np.kron(on_one_axis, np.eye(len(self.densities)))

    def noise_roots(self) -> Array:
        """Return the Cholesky factor of Q in each interval, shaped like the transitions."""
        on_one_axis = np.zeros((len(self.intervals), 2, 2))
        on_one_axis[:, 0, 0] = np.sqrt(self.intervals**3 / 3)
        on_one_axis[:, 1, 0] = np.sqrt(3 * self.intervals) / 2
        on_one_axis[:, 1, 1] = np.sqrt(self.intervals) / 2
        return np.kron(on_one_axis, np.diag(np.sqrt(self.densities)))

    def notes_on(self, positions: Array, velocities: Array) -> Iterator[str]:
        """Say so if a track (steps, axes) strays from straight flight far more than the noise allows."""
        if len(positions) < 2:
            return
        moved = np.diff(positions, axis=0) - velocities[:-1] * self.intervals[:, None]
        changes = np.hstack([moved, np.diff(velocities, axis=0)])
        rounding = _ROUNDING * max(np.abs(positions).max(), np.abs(velocities).max(), 1)
        deviations = changes / (np.linalg.norm(self.noise_roots(), axis=2) + rounding)
        if np.sqrt(np.mean(deviations**2, axis=0)).max() > _UNLIKELY:
            yield (
                "The track strays from straight flight far more than acceleration_density allows, so a "
                "filter with this model would lag behind it. Raise the density, or check that the positions, "
                "the velocities and the interval agree."
            )
