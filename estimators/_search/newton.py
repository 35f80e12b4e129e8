"""Newton ascent inside a box, for many small problems at once."""

from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np

from waveforms._core import Array

MAX_ITERATIONS = 100  # an ascent that needs more has not converged
_REACH = 0.4  # the longest step, in cells: less than a main lobe's half-width
_SHORT = 0.1  # cells: a step that is safe to take unchecked
_RIDGE = 1e-11  # keeps the step finite where a coordinate has no curvature


class Local(NamedTuple):
    """A function near one point per problem: its value, gradient, and minus its Hessian."""

    value: Array
    gradient: Array
    curvature: Array


@attrs.frozen
class Objective:
    """`evaluate(frames, points)` expands each frame's function about its point.

    Coordinates are in resolution cells. `exact` says whether the curvature is the true one, or a
    Gauss-Newton stand-in that converges more slowly. A step that promises a rise under `enough` is the
    last, as is a short one that promises under `slack` of the energy left unexplained. `rounding` is
    how far the value itself can be trusted. `limits` (2, n) are those of n last columns that are not
    points.
    """

    evaluate: Callable[[Array, Array], Local]
    exact: bool
    enough: float = 1e-19
    rounding: float = 1e-13
    slack: float = 0.0
    limits: Array = attrs.field(factory=lambda: np.empty((2, 0)))

    def tolerance(self, value: Array) -> Array:
        """The step that is short enough to take unchecked, and stop.

        A true Newton step leaves about its square: under 1e-6 cells, or 1e-8 where the fit is nearly
        perfect (`value` is the log of the share explained) and noise would not hide more.
        """
        if self.rounding > 1e-9:  # and the value's own error would hide it
            return np.full(1, 3e-3)
        return np.where(value > -1e-3, 1e-4, 5e-4) if self.exact else np.full(1, 1e-6)


class Peak(NamedTuple):
    """Where each ascent ended."""

    point: Array
    value: Array
    converged: Array

    def take(self, index: Array) -> "Peak":
        return Peak(self.point[index], self.value[index], self.converged[index])

    def put(self, index: Array, other: "Peak") -> None:
        self.point[index], self.value[index], self.converged[index] = other


def ascend(
    objective: Objective,
    frames: Array,
    start: Array,
    low: Array,
    high: Array,
    to_beat: Array | None = None,
    patient: Array | None = None,
) -> Peak:
    """Climb from `start` (problems, n) to a local maximum between `low` and `high`.

    Problem i belongs to frame `frames[i]`. With `to_beat`, the value to beat for each frame, a
    problem is given up once it can no longer be the best of its frame, unless the frame is `patient`.
    """
    low, high = np.broadcast_to(low, start.shape), np.broadcast_to(high, start.shape)
    point = np.clip(start, low, high)
    value, gradient, curvature = objective.evaluate(frames, point)
    peak = Peak(point.copy(), value.copy(), np.zeros(len(point), bool))
    live, reach = np.arange(len(point)), np.full(len(point), _REACH)
    best = None if to_beat is None else to_beat.copy()
    for _ in range(MAX_ITERATIONS):
        step = _direction(point, gradient, curvature, low, high)
        length, rise = np.abs(step).max(axis=1), (step * gradient).sum(axis=1) / 2
        arrived = (length < objective.tolerance(value)) | (rise < objective.enough)
        if objective.slack:
            arrived |= (length < _SHORT) & (rise < objective.slack * np.clip(-value, 0, 1))
        peak.point[live] = np.where(
            (arrived & (length < _SHORT))[:, None], np.clip(point + step, low, high), point
        )
        peak.value[live] = value + rise * arrived
        peak.converged[live] = arrived & np.isfinite(value)
        going = ~arrived & (reach > 1e-9)
        if best is not None:
            np.maximum.at(best, frames, value)
            going &= (value + 3 * rise > best[frames]) | (patient is not None and patient[frames])
        if not going.any():
            break
        if not going.all():
            live, frames, point, value, gradient, curvature, low, high, reach, step, length = (
                each[going]
                for each in (live, frames, point, value, gradient, curvature, low, high, reach, step, length)
            )
        room = np.divide(np.where(step > 0, high, low) - point, step, out=np.ones_like(step), where=step != 0)
        share = np.minimum(np.minimum(room.min(axis=1), 1), reach / length)
        trial = np.clip(point + share[:, None] * step, low, high)
        new = objective.evaluate(frames, trial)
        if not objective.exact:
            new = new._replace(curvature=_secant(new.curvature, trial - point, gradient - new.gradient))
        better = new.value > value - objective.rounding * (length < _SHORT)  # long level steps could cycle
        reach = np.where(better, np.minimum(2 * reach, _REACH), share * length / 4)
        for kept, found in zip((point, value, gradient, curvature), (trial, *new), strict=True):
            kept[better] = found[better]
    return peak


def _direction(point: Array, gradient: Array, curvature: Array, low: Array, high: Array) -> Array:
    """The Newton step over the coordinates that no wall holds."""
    at_low, at_high = point <= low + 1e-12, point >= high - 1e-12
    if not (at_low.any() or at_high.any()):
        return _solve(curvature, gradient)
    free = ~(at_low & (gradient <= 0) | at_high & (gradient >= 0))
    identity = np.eye(point.shape[1])
    while True:
        step = _solve(np.where(free[:, :, None] & free[:, None], curvature, identity), gradient * free) * free
        outward = at_low & (step < 0) | at_high & (step > 0)
        if not outward.any():
            return step
        free &= ~outward


def _solve(curvature: Array, gradient: Array) -> Array:
    """curvature⁻¹·gradient, with the curvature first made positive so that the step climbs."""
    if gradient.shape[1] > 2:  # only Gauss-Newton gets here, and its curvature is never negative
        ridge = _RIDGE + 1e-14 * np.abs(curvature).max(axis=(1, 2), keepdims=True)
        return np.linalg.solve(curvature + ridge * np.eye(gradient.shape[1]), gradient[..., None])[..., 0]
    a, b, c = curvature[:, 0, 0], curvature[:, 0, 1], curvature[:, 1, 1]
    lift = np.maximum(0, np.hypot(a - c, 2 * b) - (a + c)) + _RIDGE * (1 + np.abs(a + c))
    a, c, (first, second) = a + lift, c + lift, gradient.T
    return np.stack([c * first - b * second, a * second - b * first], axis=1) / (a * c - b * b)[:, None]


def _secant(curvature: Array, step: Array, change: Array) -> Array:
    """Correct the curvature along the last step by what the gradient did there (a BFGS update)."""
    predicted = (curvature @ step[..., None])[..., 0]
    modelled, measured = (step * predicted).sum(axis=1), (step * change).sum(axis=1)
    trusted = (measured > 0.05 * modelled) & (modelled > 1e-17) & (np.abs(step).max(axis=1) < 0.02)

    def term(vector: Array, norm: Array) -> Array:
        weight = np.divide(1, norm, out=np.zeros_like(norm), where=trusted)
        return vector[:, :, None] * (vector * weight[:, None])[:, None]

    return curvature - term(predicted, modelled) + term(change, measured)
