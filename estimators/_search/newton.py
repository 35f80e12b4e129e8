"""Newton ascent inside a box, for many small problems at once.

A grid search finds the lobe of the likelihood that holds a peak, and this ascent finds the peak itself. It is
a projected Newton method with a trust region. A coordinate that presses against a wall of the box is held
there, and the others take Newton's step. The step is cut to a reach that shrinks after a failure, so that the
ascent stays on the lobe where it starts. A Gauss-Newton curvature is corrected by a BFGS update.
"""

from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np

from waveforms._core import Array, DampedNewton

MAX_ITERATIONS = 100  # an ascent that needs more has not converged
_REACH = 0.4  # the longest step, in cells: less than a main lobe's half-width
_LEAST_REACH = 1e-9  # cells: an ascent whose steps fail down to this length is stuck
_SHORT = 0.1  # cells: a step that is safe to take unchecked
# An interpolated echo, such as a stretched one, is not accurate enough to confirm a step of so few cells and
# so small a rise.
_UNRESOLVED = 1e-4
_UNRESOLVED_RISE = 1e-7
_RIDGE = 1e-11  # keeps the step finite where a coordinate has no curvature
_ON_WALL = 1e-12  # cells: a point this near to a wall is on it, but for rounding
_OPTIMISM = 3  # an ascent is given up only if this many times its predicted rise would not make it the best


class Local(NamedTuple):
    """A function near one point per problem.

    Attributes
    ----------
    value : ndarray, shape (problems,)
        The function's value.
    gradient : ndarray, shape (problems, n)
        Its gradient.
    curvature : ndarray, shape (problems, n, n)
        Minus its Hessian.
    """

    value: Array
    gradient: Array
    curvature: Array


@attrs.frozen
class Objective:
    """A function to maximise for each frame, and when to stop. Coordinates are in resolution cells.

    Attributes
    ----------
    evaluate : callable
        `evaluate(frames, points)` expands the function of each of `frames` about its point.
    exact : bool
        Whether the curvature is the true one. The Gauss-Newton approximation converges more slowly.
    enough : float
        A step that predicts a smaller rise than this is the last.
    rounding : float
        The rounding error of the function's value.
    slack : float
        A short step is also the last if it predicts less than this share of the unexplained energy.
    quadratic_length : float
        Over a step of fewer cells than this, the gradient's change corrects a curvature that is not `exact`.
    limits : ndarray, shape (2, m)
        The lowest and highest values of the last m columns of a point, which are not a target's coordinates.
    """

    evaluate: Callable[[Array, Array], Local]
    exact: bool
    enough: float = 1e-19
    rounding: float = 1e-13
    slack: float = 0.0
    quadratic_length: float = 0.02
    limits: Array = attrs.field(factory=lambda: np.empty((2, 0)))

    def tolerance(self, value: Array) -> Array:
        """Return the length, in cells, of a step that is short enough to take unchecked and then stop.

        A true Newton step leaves an error of about its square. That is under 1e-6 cells, which noise hides,
        or 1e-8 where the fit is nearly perfect. `value` is the logarithm of the share of energy explained.
        """
        if self.rounding > 1e-9:  # the value's own error would hide the gain of a shorter step
            return np.full(1, 3e-3)
        if self.exact:
            return np.where(value > -1e-3, 1e-4, 5e-4)
        return np.full(1, 1e-6)


class Peak(NamedTuple):
    """Where each ascent ended: its `point` (problems, n), the `value` there, and whether it `converged`."""

    point: Array
    value: Array
    converged: Array

    def take(self, index: Array) -> "Peak":
        """Return the peaks of the problems `index`."""
        return Peak(self.point[index], self.value[index], self.converged[index])

    def put(self, index: Array, other: "Peak") -> None:
        """Overwrite the peaks of the problems `index` with `other`."""
        self.point[index] = other.point
        self.value[index] = other.value
        self.converged[index] = other.converged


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
    ascent = _BoxAscent(objective, frames, start, low, high, to_beat, patient)
    ascent.run(MAX_ITERATIONS)
    return ascent.peak


class _BoxAscent(DampedNewton[Local]):
    """One run of `ascend`. Its `peak` holds the result of all problems, with each one's unchecked last step.

    The damping is `reach`, the longest step that a problem may take next. `length` is that of the step
    proposed. Both are in cells, along the coordinate that moves most.
    """

    def __init__(
        self,
        objective: Objective,
        frames: Array,
        start: Array,
        low: Array,
        high: Array,
        to_beat: Array | None,
        patient: Array | None,
    ) -> None:
        self.objective = objective
        self.frames = frames
        self.low = np.broadcast_to(low, start.shape)
        self.high = np.broadcast_to(high, start.shape)
        self.best_of_frame = None if to_beat is None else to_beat.copy()
        self.patient = patient
        point = np.clip(start, self.low, self.high)
        super().__init__(point, objective.evaluate(frames, point))
        self.peak = Peak(point.copy(), self.local.value.copy(), np.zeros(len(point), bool))
        self.reach = np.full(len(point), _REACH)
        self.length = np.zeros(len(point))

    def propose(self) -> tuple[Array, Array]:
        objective = self.objective
        value, gradient, curvature = self.local
        step = _direction(self.point, gradient, curvature, self.low, self.high)
        self.length = np.abs(step).max(axis=1)
        short = self.length < _SHORT
        rise = (step * gradient).sum(axis=1) / 2
        arrived = (self.length < objective.tolerance(value)) | (rise < objective.enough)
        if objective.slack:
            arrived |= short & (rise < objective.slack * np.clip(-value, 0, 1))

        stepped = np.clip(self.point + step, self.low, self.high)
        self.peak.point[self.live] = np.where((arrived & short)[:, None], stepped, self.point)
        self.peak.value[self.live] = value + rise * arrived
        # If even so slight a step has failed, the point before it is the peak.
        arrived |= (self.reach < self.length) & (self.length < _UNRESOLVED) & (rise < _UNRESOLVED_RISE)
        self.peak.converged[self.live] = arrived & np.isfinite(value)

        going = ~arrived & (self.reach > _LEAST_REACH)
        if self.best_of_frame is not None:
            np.maximum.at(self.best_of_frame, self.frames, value)
            hopeful = value + _OPTIMISM * rise > self.best_of_frame[self.frames]
            if self.patient is not None:
                hopeful |= self.patient[self.frames]
            going &= hopeful
        return step, going

    def attempt(self, step: Array) -> tuple[Array, Local, Array]:
        # The share of the step that is taken ends at the first wall, or at the reach.
        to_wall = np.where(step > 0, self.high, self.low) - self.point
        room = np.divide(to_wall, step, out=np.ones_like(step), where=step != 0)
        share = np.minimum(np.minimum(room.min(axis=1), 1), self.reach / self.length)
        point = np.clip(self.point + share[:, None] * step, self.low, self.high)
        local = self.objective.evaluate(self.frames, point)
        if not self.objective.exact:
            change = self.local.gradient - local.gradient
            curvature = _secant(local.curvature, point - self.point, change, self.objective.quadratic_length)
            local = local._replace(curvature=curvature)
        # Only a short step may lose as much as the rounding error, since long level steps could cycle.
        better = local.value > self.local.value - self.objective.rounding * (self.length < _SHORT)
        self.reach = np.where(better, np.minimum(2 * self.reach, _REACH), share * self.length / 4)
        return point, local, better

    def keep(self, going: Array) -> None:
        super().keep(going)
        self.frames = self.frames[going]
        self.low = self.low[going]
        self.high = self.high[going]
        self.reach = self.reach[going]
        self.length = self.length[going]


def _direction(point: Array, gradient: Array, curvature: Array, low: Array, high: Array) -> Array:
    """Return the Newton step (problems, n) over the coordinates that no wall holds."""
    at_low = point <= low + _ON_WALL
    at_high = point >= high - _ON_WALL
    step = _solve(curvature, gradient)
    rows = np.unique(np.nonzero(at_low | at_high)[0])
    if len(rows):
        step[rows] = _along_walls(gradient[rows], curvature[rows], at_low[rows], at_high[rows])
    return step


def _along_walls(gradient: Array, curvature: Array, at_low: Array, at_high: Array) -> Array:
    """Return the `_direction` of points with some coordinates on their lower or upper walls."""
    free = ~(at_low & (gradient <= 0) | at_high & (gradient >= 0))
    identity = np.eye(gradient.shape[1])
    # The step can point out of the box even where the gradient points in. Such a coordinate is held too.
    while True:
        free_curvature = np.where(free[:, :, None] & free[:, None], curvature, identity)
        step = _solve(free_curvature, gradient * free) * free
        outward = at_low & (step < 0) | at_high & (step > 0)
        if not outward.any():
            return step
        free &= ~outward


def _solve(curvature: Array, gradient: Array) -> Array:
    """Return curvature⁻¹·gradient, with the curvature first made positive so that the step climbs."""
    if gradient.shape[1] > 2:  # only Gauss-Newton gets here, and its curvature is never negative
        ridge = _RIDGE + 1e-14 * np.abs(curvature).max(axis=(1, 2), keepdims=True)
        return np.linalg.solve(curvature + ridge * np.eye(gradient.shape[1]), gradient[..., None])[..., 0]
    # The matrix [[a, b], [b, c]] is inverted in closed form. The lift flips a negative eigenvalue's sign.
    a = curvature[:, 0, 0]
    b = curvature[:, 0, 1]
    c = curvature[:, 1, 1]
    lift = np.maximum(0, np.hypot(a - c, 2 * b) - (a + c)) + _RIDGE * (1 + np.abs(a + c))
    a = a + lift
    c = c + lift
    first, second = gradient.T
    determinant = a * c - b * b
    return np.stack([c * first - b * second, a * second - b * first], axis=1) / determinant[:, None]


def _secant(curvature: Array, step: Array, change: Array, longest: float) -> Array:
    """Correct the curvature along the last `step` by the gradient's `change` over it (a BFGS update)."""
    predicted = (curvature @ step[..., None])[..., 0]
    modelled = (step * predicted).sum(axis=1)
    measured = (step * change).sum(axis=1)
    # The update must keep the curvature positive, and the function is quadratic only over a short step.
    trusted = (measured > 0.05 * modelled) & (modelled > 1e-17) & (np.abs(step).max(axis=1) < longest)

    def rank_one(vector: Array, norm: Array) -> Array:
        weight = np.divide(1, norm, out=np.zeros_like(norm), where=trusted)
        return vector[:, :, None] * (vector * weight[:, None])[:, None]

    return curvature - rank_one(predicted, modelled) + rank_one(change, measured)
