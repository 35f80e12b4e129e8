"""One end of a radar pair: where it stands, which way it faces, and the angles that its array measures.

Directions are unit vectors from the node, in the site's axes. The node's own axes are x ahead, y to the left
and level, and z up.
"""

from functools import cached_property

import attrs
import numpy as np

from waveforms._arrays import Array
from waveforms._geometry.pattern import Pattern, gain_db
from waveforms._link.coordinates import Radians
from waveforms._link.wavefront import Wavefront

ALIGNED = 1e-9  # radians: a smaller angle is rounding
# At end-fire and at the zenith the angles have no derivative, so directions stay this many radians in front.
# The cosine of such an angle can still be recovered from its sine, to six digits.
_LEAST_AHEAD = 1e-5


def facing_axes(broadside: float, tilt: float) -> Array:
    """Return the unit vectors ahead, to the left and up, as the rows of a rotation matrix."""
    ahead = [np.cos(tilt) * np.cos(broadside), np.cos(tilt) * np.sin(broadside), np.sin(tilt)]
    left = [-np.sin(broadside), np.cos(broadside), 0]
    return np.array([ahead, left, np.cross(ahead, left)])


@attrs.frozen(eq=False, slots=False)
class Node:
    """A transmitter or a receiver.

    Attributes
    ----------
    position : ndarray, shape (3,)
        Its place in metres. In a plane the height is 0.
    axes : ndarray, shape (3, 3)
        Its own axes, as `facing_axes` gives them.
    pattern : str, callable or None
        The pattern of its elements.
    wavefront : Wavefront or None
        Its array, and the coordinates that the link measures there.
    """

    position: Array
    axes: Array
    pattern: Pattern | None
    wavefront: Wavefront | None

    @property
    def is_directional(self) -> bool:
        """Whether it matters which way the node faces."""
        return self.wavefront is not None or self.pattern not in (None, "isotropic")

    @property
    def has_depth(self) -> bool:
        """Whether the link's directions tell front from back, as they do if any element lies off x = 0."""
        return self.wavefront is not None and isinstance(self.wavefront.angle, Radians)

    @cached_property
    def aperture(self) -> float:
        """The diameter of the array about its centre, in wavelengths. It is 0 for one antenna."""
        if self.wavefront is None:
            return 0.0
        positions = self.wavefront.positions
        return 2 * float(np.linalg.norm(positions - positions.mean(axis=0), axis=1).max())

    def sight(self, positions: Array) -> tuple[Array, Array]:
        """Return the directions (..., 3) and the distances (...) of `positions` (..., 3).

        The direction of the node's own position is zero.
        """
        offsets = positions - self.position
        distances = np.sqrt(np.einsum("...i,...i", offsets, offsets))
        return offsets / np.where(distances > 0, distances, 1)[..., None], distances

    def gain_db(self, directions: Array) -> Array:
        """Return an element's gain in dBi in the `directions` (..., 3)."""
        if self.pattern is None:
            return np.zeros(directions.shape[:-1])
        ahead, left, up = (directions.reshape(-1, 3) @ self.axes.T).T
        gains = gain_db(self.pattern, np.arctan2(left, ahead), np.arctan2(up, np.hypot(ahead, left)))
        return gains.reshape(directions.shape[:-1])

    def behind(self, directions: Array) -> Array:
        """Mark the `directions` (..., 3) that lie behind the node."""
        return directions @ self.axes[0] < -ALIGNED

    def hidden(self, directions: Array) -> Array:
        """Mark the `directions` (..., 3) that the link cannot express: those behind an array with depth."""
        return self.behind(directions) & self.has_depth

    def angles(self, directions: Array) -> dict[str, Array]:
        """Return the angles (...) that the link measures of the `directions` (..., 3), by their names."""
        return {name: angle for name, (angle, _) in self.expand_angles(directions).items()}

    def expand_angles(self, directions: Array) -> dict[str, tuple[Array, Array]]:
        """Return each of the `angles`, with its gradient (..., 3) in the direction.

        A flat array sees a target behind it as its mirror image in front. A level line sees only the angle of
        the cone about itself.
        """
        if self.wavefront is None:
            return {}
        ahead_axis, left_axis, up_axis = self.axes
        ahead, left, up = np.moveaxis(directions @ self.axes.T, -1, 0)[..., None]
        side = 1 if self.has_depth else np.where(np.abs(ahead) > ALIGNED, np.sign(ahead), 0)
        front = (np.maximum(np.abs(ahead), _LEAST_AHEAD), side * ahead_axis)
        if self.wavefront.elevation is None:
            return {self.wavefront.angle.name: _arctan2((left, left_axis), _hypot(front, (up, up_axis)))}
        return {
            self.wavefront.angle.name: _arctan2((left, left_axis), front),
            self.wavefront.elevation.name: _arctan2((up, up_axis), _hypot(front, (left, left_axis))),
        }


def _hypot(first: tuple[Array, Array], second: tuple[Array, Array]) -> tuple[Array, Array]:
    """Return √(a² + b²) and its gradient, from the values (..., 1) and the gradients of a and of b."""
    a, a_gradient = first
    b, b_gradient = second
    length = np.hypot(a, b)
    return length, (a * a_gradient + b * b_gradient) / length


def _arctan2(opposite: tuple[Array, Array], adjacent: tuple[Array, Array]) -> tuple[Array, Array]:
    """Return the angle (...) of a right triangle and its gradient, from sides given as for `_hypot`."""
    y, y_gradient = opposite
    x, x_gradient = adjacent
    return np.arctan2(y, x)[..., 0], (x * y_gradient - y * x_gradient) / (x**2 + y**2)
