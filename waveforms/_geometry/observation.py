"""The one map from a target's motion to a link's coordinates, with its Jacobian.

A node sees the target at the distance R in the direction e. For the velocity u and the acceleration a, with
w = u − (e·u)·e the velocity across the line of sight, that leg of the path has

    length R,    rate e·u,    second derivative e·a + |w|²/R.

The delay, the Doppler and the Doppler rate are the sums of these over both legs, in other units.
"""

from collections.abc import Sequence

import numpy as np

from waveforms._arrays import Array
from waveforms._geometry.node import ALIGNED, Node

POSITION, VELOCITY, ACCELERATION = range(3)
"""The rows of a motion, which is shaped (..., 3, 3). Its columns are x, y and z."""


def observe(
    nodes: tuple[Node, Node], motion: Array, names: Sequence[str], wave_speed: float, carrier: float
) -> tuple[Array, Array]:
    """Compute what a transmitter and a receiver measure of some targets.

    Parameters
    ----------
    nodes : (Node, Node)
        The transmitter and the receiver. For a target on one of them, the direction from it counts as zero.
    motion : ndarray, shape (..., 3, 3)
        Each target's position, velocity and acceleration, in SI.
    names : sequence of str
        The D coordinates to return.
    wave_speed, carrier : float
        In metres per second, and in hertz.

    Returns
    -------
    places : ndarray, shape (..., D)
        The coordinates in SI. The delay is that of the whole path.
    jacobian : ndarray, shape (..., D, 3, 3)
        Their derivatives with respect to the motion.
    """
    position, velocity, acceleration = np.moveaxis(motion, -2, 0)
    places = np.zeros((*motion.shape[:-2], len(names)))
    jacobian = np.zeros((*places.shape, 3, 3))
    # These are views, through which the two results are filled.
    values = {name: places[..., k] for k, name in enumerate(names)}
    slopes = {name: jacobian[..., k, :, :] for k, name in enumerate(names)}
    wavelength = wave_speed / carrier

    bisector = np.zeros(position.shape)
    for node in nodes:
        direction, distance = node.sight(position)
        inverse_distance = 1 / np.where(distance > 0, distance, np.inf)[..., None]
        # This is how fast the line of sight turns, and also the gradient of e·u in the position.
        turning = _across(velocity, direction) * inverse_distance
        bisector += direction
        values["delay"] += distance / wave_speed
        slopes["doppler"][..., POSITION, :] -= turning / wavelength
        for name, (angle, by_direction) in node.expand_angles(direction).items():
            values[name][...] = angle
            slopes[name][..., POSITION, :] = _across(by_direction, direction) * inverse_distance
        if "doppler_rate" in names:
            by_position = (
                _across(acceleration, direction) - 2 * _dot(direction, velocity) * turning
            ) * inverse_distance - _dot(turning, turning) * direction
            values["doppler_rate"] -= _dot(turning, velocity)[..., 0] / wavelength
            slopes["doppler_rate"][..., POSITION, :] -= by_position / wavelength
            slopes["doppler_rate"][..., VELOCITY, :] -= 2 * turning / wavelength

    # The gradient of the path's length is e_t + e_r. It vanishes on the line between the two nodes.
    bisector *= _dot(bisector, bisector) > ALIGNED**2
    slopes["delay"][..., POSITION, :] = bisector / wave_speed
    for name, row in (("doppler", VELOCITY), ("doppler_rate", ACCELERATION)):
        if name in names:
            values[name] -= _dot(bisector, motion[..., row, :])[..., 0] / wavelength
            slopes[name][..., row, :] = -bisector / wavelength
    if "distance" in names:
        _, receiver = nodes
        slopes["distance"][..., POSITION, :], values["distance"][...] = receiver.sight(position)
    return places, jacobian


def _dot(first: Array, second: Array) -> Array:
    """Return the inner products of two sets of vectors (..., 3), shaped (..., 1)."""
    return np.einsum("...i,...i", first, second)[..., None]


def _across(vectors: Array, directions: Array) -> Array:
    """Return the part of the `vectors` that is perpendicular to the unit `directions`."""
    return vectors - _dot(vectors, directions) * directions
